"""The power of swtorch's own test, from its equations on simulated cell means.

The textbook's estimate is normal, and independent of its residuals. Those residuals alone decide swtorch's standard
error, and how far its estimate lies from the textbook's. So each analysis of simulated residuals gives a chance of
rejecting, and not just a yes or a no, and a few hundred settle the power to about half a point.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from swtorch.analysis.specification import automatic_bases, validate_qif, with_bases
from swtorch.equations import correlation
from swtorch.equations.cells import Cells, Within
from swtorch.equations.estimator import fit_bases
from swtorch.errors import DesignError
from swtorch.inference.model import Model
from swtorch.planning.scenario import Scenario

ANALYSES, FEWEST_ANALYSES = 2000, 8  # the first is divided by the clusters, since more of them vary less
MOST_ANALYSES = 200
POOL = 30  # simulated trials for each one that is analysed
POOL_NUMBERS = 10**7


class OwnPower(NamedTuple):
    """The power, and the test that it is of."""

    power: float
    test: str  # its correlation and its correction, or why there is none


def own_power(scenario: Scenario, effort: float = 1.0) -> OwnPower:
    """The same scenario always gives the same figure. Less `effort` gives a rougher one, for a curve."""
    assumed, rng = scenario.assumed, np.random.default_rng(0)
    model = Model(scenario.effects, assumed.options)
    bases = automatic_bases(model) if assumed.correlation == "auto" else correlation.NAMED[assumed.correlation]
    model = with_bases(model, bases)
    analyses = max(FEWEST_ANALYSES, int(effort * min(ANALYSES / len(scenario.size), MOST_ANALYSES)))
    chances = []
    for residual in _typical_residuals(scenario, analyses, rng):
        try:
            validate_qif(model)
            model.variance.validate(model.effects, bases)
            with model.threads():
                cells = _cells(model, scenario, residual, rng)
                fit = fit_bases(cells, bases, model.options.center, model.options.solver)
                found = model.average([fit]).estimates.headline()
        except DesignError as error:
            return OwnPower(0.0, f"none. {error}")
        if np.isnan(found.std_error):
            return OwnPower(0.0, "none. The effect rests on one cluster, and gets no standard error.")
        critical = stats.t.isf(assumed.alpha / 2, found.df) * found.std_error
        # The residuals' negatives are as likely, and either sign of the estimate may be significant.
        centres = np.outer([1, -1], assumed.effect + np.array([found.estimate, -found.estimate]))
        chances.append(stats.norm.cdf((centres - critical) / scenario.std_error).sum() / 2)
    test = f"{correlation.keyword(correlation.names(bases))} correlation, {model.variance.name} correction"
    return OwnPower(float(np.mean(chances)), test)


def _typical_residuals(scenario: Scenario, count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, clusters, periods) From a larger pool, at evenly spaced ranks of a plain sandwich variance."""
    used = scenario.effects.used
    pool_each = max(1, min(POOL, POOL_NUMBERS // (count * used.size)))
    standard = rng.normal(size=(*used.shape, count * pool_each))  # (clusters, periods, trials)
    noise = np.linalg.cholesky(scenario.covariance) @ standard * used[:, :, None]
    coefficients = np.tensordot(scenario.least_squares, noise, ((0, 1), (0, 1)))
    residual = noise - scenario.regressors @ coefficients
    influence = np.einsum("ij,ijn->in", scenario.headline, residual)  # (clusters, trials)
    sandwich = (influence**2).sum(0)
    chosen = np.argsort(sandwich)[pool_each // 2 :: pool_each]
    return np.moveaxis(residual[:, :, chosen], 2, 0)


def _cells(model: Model, scenario: Scenario, residual: np.ndarray, rng: np.random.Generator) -> Cells:
    """With the sums of squares within cells that the rows of such a trial would give."""
    size, variances = scenario.design.size, scenario.variances
    cells = model.cells(residual)
    if size.max() == 1:
        return cells
    cluster_df = (size - 1).clip(min=0).sum(1)
    if scenario.assumed.iac:
        # A cohort has a sum of squares between people for each length of follow-up, and last one within people.
        visits = (size > 0).sum(1)
        between_df = np.bincount(visits, cluster_df / visits)
        df = np.append(between_df, cluster_df.sum() - between_df.sum())
        person_loading = np.append(np.arange(len(between_df)), 0.0)
        overlap = np.sqrt(size[:, :, None] * size[:, None, :])
        cells = replace(cells, overlap=model.tensor(overlap[model.effects.clusters]))
    else:
        df = np.array([cluster_df.sum()])
        person_loading = np.zeros(1)
    present = df > 1e-6
    df, person_loading = df[present], person_loading[present]
    squares = rng.chisquare(df) * (variances.row + person_loading * variances.person)
    return replace(cells, within=Within(squares, df, person_loading))

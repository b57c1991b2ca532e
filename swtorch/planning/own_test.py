"""The power of swtorch's own test, from its equations on simulated cell means.

The textbook's estimate is normal, and independent of its residuals. Those residuals alone decide swtorch's standard
error, and how far its estimate lies from the textbook's. So each analysis of simulated residuals gives a chance of
rejecting, and not just a yes or a no, and a few hundred settle the power to about half a point.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from swtorch.analysis.model import EffectModel
from swtorch.analysis.settle import automatic_bases, settle_correction
from swtorch.equations import correlation
from swtorch.equations.cells import Cells, Within
from swtorch.errors import DesignError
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
    model = EffectModel(scenario.design, scenario.effects, assumed.options)
    bases = automatic_bases(model) if assumed.correlation == "auto" else correlation.NAMED[assumed.correlation]
    correction = settle_correction(model, bases)
    analyses = max(FEWEST_ANALYSES, int(effort * min(ANALYSES / len(scenario.size), MOST_ANALYSES)))
    chances = []
    for residual in _typical_residuals(scenario, analyses, rng):
        try:
            with model.threads():
                cells = _cells(model, scenario, residual, rng)
                found = model.solve_cells([cells], 1, bases, correction).inference.headline()
        except DesignError as error:
            return OwnPower(0.0, f"none. {error}")
        if np.isnan(found.std_error):
            return OwnPower(0.0, "none. The effect rests on one cluster, and gets no standard error.")
        critical = stats.t.isf(assumed.alpha / 2, found.df) * found.std_error
        # The residuals' negatives are as likely, and either sign of the estimate may be significant.
        centres = np.outer([1, -1], assumed.effect + np.array([found.estimate, -found.estimate]))
        chances.append(stats.norm.cdf((centres - critical) / scenario.std_error).sum() / 2)
    test = f"{correlation.keyword(correlation.names(bases))} correlation, {correction} correction"
    return OwnPower(float(np.mean(chances)), test)


def _typical_residuals(scenario: Scenario, count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, clusters, periods) From a larger pool, at evenly spaced ranks of a plain sandwich variance."""
    used = scenario.effects.used
    each = max(1, min(POOL, POOL_NUMBERS // (count * used.size)))
    noise = np.linalg.cholesky(scenario.covariance) @ rng.normal(size=(*used.shape, count * each)) * used[:, :, None]
    residual = noise - scenario.regressors @ np.tensordot(scenario.least_squares, noise, ((0, 1), (0, 1)))
    sandwich = (np.einsum("ij,ijn->in", scenario.headline, residual) ** 2).sum(0)
    return np.moveaxis(residual[:, :, np.argsort(sandwich)[each // 2 :: each]], 2, 0)


def _cells(model: EffectModel, scenario: Scenario, residual: np.ndarray, rng: np.random.Generator) -> Cells:
    """With the sums of squares within cells that the rows of such a trial would give."""
    size, (_, person, row) = scenario.design.size, scenario.variances
    cells, visits = model.cells(residual), (size > 0).sum(1)
    if size.max() == 1:
        return cells
    others = (size - 1).clip(min=0).sum(1)
    df, loading = np.array([others.sum()]), np.zeros(1)
    if scenario.assumed.iac:  # between people, for each length of follow-up, and last within people
        between = np.bincount(visits, others / visits)
        df, loading = np.append(between, others.sum() - between.sum()), np.append(np.arange(len(between)), 0.0)
        cells = replace(cells, overlap=model.tensor(np.sqrt(size[:, :, None] * size[:, None, :])[model.clusters]))
    df, loading = df[df > 1e-6], loading[df > 1e-6]
    return replace(cells, within=Within(rng.chisquare(df) * (row + loading * person), df, loading))

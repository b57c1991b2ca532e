"""The power of swtorch's own test, from its equations on simulated cell means.

The textbook's estimate is normal, and independent of its residuals. Those residuals alone decide swtorch's standard
error, and how far its estimate lies from the textbook's. So each analysis of simulated residuals gives a chance of
rejecting, and not just a yes or a no, and a few hundred settle the power to about half a point.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from swtorch.analysis.refusals import validate_qif
from swtorch.analysis.specification import automatic_bases, with_bases
from swtorch.equations import correlation
from swtorch.equations.cells import Cells, Within
from swtorch.equations.estimator import fit_bases
from swtorch.errors import DesignError
from swtorch.inference.model import Model
from swtorch.inference.randomization.permuted import PermutedScore, can_permute
from swtorch.inference.randomization.score import needs_standardising
from swtorch.inference.randomization.sharp_null import Shuffling, most_as_extreme
from swtorch.inference.randomization.weights import blind_covariance
from swtorch.options import DRAWS
from swtorch.planning.scenario import Scenario

ANALYSES, FEWEST_ANALYSES = 2000, 8  # the first is divided by the clusters, since more of them vary less
MOST_ANALYSES = 200
POOL = 30  # simulated trials for each one that is analysed
POOL_NUMBERS = 10**7
STEPS = (0, 0.6, 1.4, 2.2, 3, 4, 6, 10)  # standard errors, at which the permuted score is tried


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
    residuals, name = _typical_residuals(scenario, analyses, rng), correlation.keyword(correlation.names(bases))
    is_robust = assumed.inference == "robust"
    try:
        validate_qif(model)
        model.variance.validate(model.effects, bases)
        with model.threads():
            trials = (_cells(model, scenario, residual, rng) for residual in residuals)
            reaches = (
                _robust_reaches(model, scenario, trials) if is_robust else _permuted_reaches(model, scenario, trials)
            )
    except DesignError as error:
        return OwnPower(0.0, f"none. {error}")
    power = float(np.mean(assumed.chance_beyond(np.array(reaches), scenario.std_error)))
    return OwnPower(
        power, f"{name} correlation, {f'{model.variance.name} correction' if is_robust else 'permuted score'}"
    )


def _robust_reaches(model: Model, scenario: Scenario, trials: Iterable[Cells]) -> list[float]:
    """For each set of residuals and its negative, how large the textbook's estimate must be to be significant."""
    reaches = []
    for cells in trials:
        found = model.average([fit_bases(cells, model.bases, True, model.options.solver)]).estimates.headline()
        if np.isnan(found.std_error):
            raise DesignError("The effect rests on one cluster, and gets no standard error.")
        critical = stats.t.isf(scenario.assumed.alpha / 2, found.df) * found.std_error
        reaches += [critical - found.estimate, critical + found.estimate]
    return reaches


def _permuted_reaches(model: Model, scenario: Scenario, trials: Iterable[Cells]) -> list[float]:
    """The same for the permuted score. Each takes a search, so a set of residuals serves for one side only."""
    design, basis, reaches = model.design, correlation.single_basis(model.bases), []
    shuffling = Shuffling(design.stratum, design.start, np.empty(0), None, DRAWS, seed=0)
    standardise, others = needs_standardising(model), shuffling.others()
    allowed = most_as_extreme(others.number, others.exact, 1 - scenario.assumed.alpha)
    if allowed is None:
        raise DesignError(f"{others.number:,} allocations are too few to reject at this level.")
    # How the effects move with the textbook's estimate of their headline.
    moves = np.einsum("ija,ijk,ik->a", scenario.least_squares, scenario.covariance, scenario.headline)
    direction = model.effects.to_terms(moves[: model.effects.n_coefficients]) / scenario.std_error**2
    permutes = can_permute(design, shuffling, standardise)
    score = PermutedScore(model.effects, direction, model.effects, shuffling, standardise, permutes)
    regressor = model.tensor(model.effects.in_cells(direction))

    def excess(estimate: float, cells: Cells) -> float:
        shifted = replace(cells, residual=cells.less(cells.residual, -estimate * regressor))
        return score.of(shifted, blind_covariance(shifted, basis)).excess(allowed)

    for cells in trials:
        reaches.append(_first_rejected(partial(excess, cells=cells), scenario.std_error))
    return reaches


def _first_rejected(excess: Callable[[float], float], std_error: float) -> float:
    """Where a nearly straight function turns positive, between the steps on either side; infinite if it never does."""
    steps, place = std_error * np.array(STEPS), STEPS.index(2.2)
    known = {place: excess(steps[place])}
    way = -1 if known[place] > 0 else 1
    while 0 <= place + way < len(steps):
        known[place + way] = excess(steps[place + way])
        if (known[place + way] > 0) != (known[place] > 0):
            low, high = sorted([place, place + way])
            return float(np.interp(0, [known[low], known[high]], steps[[low, high]]))
        place += way
    return float(steps[0]) if way < 0 else np.inf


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

"""The randomization test.

Under the sharp null the outcomes are the same under every allocation. So the test is exact if nothing but
the statistic itself looks at the starts: predictions and covariance are made afresh with the starts hidden.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from swtorch.analysis.allocations import listed_allocations, reference_set
from swtorch.analysis.model import EffectModel
from swtorch.analysis.predictions import Predictions
from swtorch.effects.identification import identify
from swtorch.effects.structures import CONSTANT
from swtorch.equations import fitted
from swtorch.equations.bases import identity
from swtorch.equations.correlation import BasisSpec
from swtorch.equations.estimator import Fit, fit_covariance
from swtorch.equations.moments import Moments
from swtorch.equations.solvers import solve
from swtorch.notes import info
from swtorch.nuisance.crossfit import cross_fit
from swtorch.options import Options
from swtorch.progress import progress_bar
from swtorch.results.inference import RandomizationTest
from swtorch.settings import Setting
from swtorch.trial.build import TrialData
from swtorch.trial.design import Design

CORRECTED_UP_TO = 100  # clusters; beyond that the leverage correction costs time and changes nothing


def randomization_test(
    data: TrialData,
    predictions: Predictions,
    options: Options,
    bases: Sequence[BasisSpec],
    draws: int,
    allocations: Any,
    seed: int,
) -> RandomizationTest:
    """`Result.randomization_test` explains the last three arguments."""
    draws = Setting("draws", kind="integer", minimum=1).clean(draws)
    sample, in_transition, notes, training = data.sample, None, [], predictions.training
    if data.untrimmed and training:
        sample, in_transition = data.untrimmed.sample, data.untrimmed.in_transition
    design = sample.design
    start, lags = _with_transitions(design, in_transition)
    listed = None if allocations is None else listed_allocations(allocations, design, start)
    others, tried, exact = reference_set(design, start, listed, draws, np.random.default_rng(seed))

    columns = predictions.columns
    if training:
        blind = replace(sample, design=replace(design, start=np.full(len(start), np.inf)))
        columns = [repeat.prediction for repeat in cross_fit(blind, training.setup, options)]
    else:
        message = "The test is exact only if the supplied predictions were made without the starts."
        notes.append(info("supplied_predictions", message))
    if not design.observed.all():
        message = "Missing cells stay where they are, so the test is exact only if the starts did not cause them."
        notes.append(info("missing_cells", message))
    means = sample.cell_means(sample.outcome - np.mean(columns, axis=0))
    constant = EffectModel(design, identify(design, CONSTANT), options)

    def statistic(starts: np.ndarray) -> float:
        moved = replace(design, start=starts, size=design.size * ~np.isin(starts[:, None] - design.time, lags))
        return _studentised(EffectModel(moved, identify(moved, options.structure), options), means, covariance)

    with constant.threads(), progress_bar("Re-randomizing", options.progress) as advance:
        covariance = None
        if tuple(bases) != ("identity",):
            covariance = fit_covariance(constant.cells(means), center=True, effect_free=True)[0]
        observed, extreme = statistic(start), 0
        for starts in others:
            extreme += abs(statistic(starts)) >= abs(observed) * (1 - 1e-9)
            advance(1 / tried)
    p_value = extreme / tried if exact else (extreme + 1) / (tried + 1)
    return RandomizationTest(observed, p_value, tried, exact, tuple(notes))


def _studentised(model: EffectModel, means: np.ndarray, covariance: fitted.Covariance | None) -> float:
    """The headline effect over its standard error, or 0 under an allocation that gives none."""
    if not model.effects.terms:
        return 0.0
    cells = model.cells(means)
    basis = identity(cells) if covariance is None else fitted.Patterns(cells).basis(covariance.matrix)
    moments = Moments(cells, [basis], center=True)
    fit = Fit(moments, solve(moments), covariance)
    influence = fit.influence("md" if cells.n_clusters <= CORRECTED_UP_TO else "none")
    std_error = float((influence @ cells.headline).norm())
    floor = 1e-10 * float(np.abs(means).max())
    return float(fit.solution.beta @ cells.headline) / max(std_error, floor) if floor else 0.0


def _with_transitions(design: Design, in_transition: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The starts, and how many periods before a start the transition cells lie, so that they move with it."""
    if in_transition is None:
        return design.start, np.empty(0)
    lags = (design.start[:, None] - design.time)[in_transition]
    lags = np.unique(lags[np.isfinite(lags)])
    # A cluster that ends the trial in transition starts just after it.
    due = np.where(in_transition, design.time, np.inf).min(1) + lags.max(initial=1)
    return np.where(np.isinf(design.start), due, design.start), lags

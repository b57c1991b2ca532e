"""The randomization test.

Under the sharp null the outcomes are the same under every allocation. So the test is exact if nothing but
the statistic itself looks at the starts: predictions and covariance are made afresh with the starts hidden.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from swtorch._utils.settings import Setting
from swtorch.equations import correlation
from swtorch.inference.model import Model, Solved
from swtorch.inference.randomization.allocations import listed_allocations, read_if_file, reference_set
from swtorch.inference.randomization.inversion import interval
from swtorch.inference.randomization.sharp_null import TIE, SharpNull, Shuffling
from swtorch.notes import Note, info
from swtorch.nuisance.predictions import Predictions
from swtorch.options import Randomizing
from swtorch.results.randomization import RandomizationTest, intervals_of
from swtorch.trial.build import TrialData
from swtorch.trial.design import Design


def randomization_test(
    data: TrialData,
    predictions: Predictions,
    solved: Solved,
    own: Randomizing,
    draws: int | None,
    allocations: Any,
    seed: int,
) -> RandomizationTest:
    """`Result.randomization_test` explains the last three arguments. What they leave open is the analysis's `own`."""
    draws = own.randomization_draws if draws is None else Setting("draws", kind="integer", minimum=1).clean(draws)
    allocations = own.allocations if allocations is None else allocations

    sample, in_transition = data.sample, None
    if data.untrimmed and predictions.training:  # supplied predictions cover only the rows that were analysed
        sample, in_transition = data.untrimmed.sample, data.untrimmed.in_transition
    start, lags = with_transitions(sample.design, in_transition)
    listed = None if allocations is None else listed_allocations(allocations, sample.design, start)
    shuffling = Shuffling(sample.design.stratum, start, lags, listed, draws, seed)

    model = solved.model
    null = SharpNull(sample, predictions, model.options, correlation.single_basis(model.bases), shuffling)
    test = _test(null, model)
    intervals_of(test).find = partial(interval, null, model, solved.estimates.headline().estimate)
    return test


def validate_randomizing(data: TrialData, randomizing: Randomizing) -> Any:
    """Refuse a test that cannot be made, before the wait for the analysis. Return the allocations, any file read."""
    design = data.sample.design if data.untrimmed is None else data.untrimmed.sample.design
    allocations = read_if_file(randomizing.allocations)
    listed = None if allocations is None else listed_allocations(allocations, design, design.start)
    if randomizing.randomization_test:
        reference_set(design.stratum, design.start, listed, randomizing.randomization_draws, np.random.default_rng(0))
    return allocations


def _test(null: SharpNull, model: Model) -> RandomizationTest:
    statistics = null.at_zero.statistics
    own, others = statistics[0], statistics[1:]
    as_extreme = int((np.abs(others) >= abs(own) * (1 - TIE)).sum())
    # Random draws need not include the trial's own allocation, so it is counted beside them.
    p_value = as_extreme / null.tried if null.exact else (as_extreme + 1) / (null.tried + 1)
    return RandomizationTest(float(own), p_value, null.tried, null.exact, tuple(_notes(null, model)))


def _notes(null: SharpNull, model: Model) -> Iterator[Note]:
    if model.bases != (null.basis,):
        yield info("test_basis_instead", f"The test takes a single basis, so its statistic is under {null.basis!r}.")
    if null.predictions.training is None:
        message = "The test is exact only if the supplied predictions were made without the starts."
        yield info("supplied_predictions", message)
    if null.predictions.completion is not None:
        message = "The test leaves out the missing outcomes, so it is exact only if the starts did not cause them."
        yield info("missing_outcomes_dropped", message)
    if not null.sample.design.observed.all():
        message = "Missing cells stay where they are, so the test is exact only if the starts did not cause them."
        yield info("missing_cells", message)


def with_transitions(design: Design, in_transition: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The starts, and how many periods before a start the transition cells lie, so that they move with it."""
    if in_transition is None:
        return design.start, np.empty(0)
    lags = (design.start[:, None] - design.time)[in_transition]
    lags = np.unique(lags[np.isfinite(lags)])
    # A cluster that ends the trial in transition starts just after it.
    due = np.where(in_transition, design.time, np.inf).min(1) + lags.max(initial=1)
    return np.where(np.isinf(design.start), due, design.start), lags

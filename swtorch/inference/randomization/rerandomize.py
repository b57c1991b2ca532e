"""Randomization inference: the studentised test, and the headline by the permuted score.

Under the sharp null the outcomes are the same under every allocation. So the test is exact if nothing but
the statistic itself looks at the starts: predictions and covariance are made afresh with the starts hidden.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from swtorch._utils.fingerprint import fingerprint
from swtorch._utils.settings import Setting
from swtorch.errors import DesignError
from swtorch.inference.model import Model, Solved
from swtorch.inference.randomization.allocations import listed_allocations, read_if_file, reference_set
from swtorch.inference.randomization.inversion import get_ready, headline_interval, interval, no_interval
from swtorch.inference.randomization.permuted import can_permute
from swtorch.inference.randomization.score import Score
from swtorch.inference.randomization.sharp_null import SharpNull, Shuffling
from swtorch.inference.randomization.studentised import Studentised
from swtorch.notes import Note, info
from swtorch.nuisance.predictions import Predictions
from swtorch.options import Options, Randomizing
from swtorch.results.randomization import (
    AtMargin,
    Interval,
    PermutedScores,
    RandomizationTest,
    Randomized,
    intervals_of,
)
from swtorch.trial.build import TrialData
from swtorch.trial.design import Design
from swtorch.trial.sample import Sample

_DEALING = ("stratum", "start", "listed", "draws", "seed")  # what decides the allocations of a `Shuffling`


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

    model = solved.model
    refuse_as_received(model.options)
    sample, shuffling = _shuffling(data, predictions, allocations, draws, seed)
    null = Studentised(sample, predictions, solved, shuffling)
    return _test(null, model, partial(interval, null, model, solved.estimates.headline().estimate))


def score_null(data: TrialData, predictions: Predictions, solved: Solved, own: Randomizing) -> Score:
    """The permuted score of an analysis."""
    sample, shuffling = _shuffling(data, predictions, own.allocations, own.randomization_draws, seed=0)
    if len(shuffling.lags) and not can_permute(sample.design, shuffling, standardise=True):
        sample = data.sample  # the normal approximation moves no transitions
        shuffling = replace(shuffling, stratum=sample.design.stratum, start=sample.design.start, lags=np.empty(0))
    return Score(sample, predictions, solved, shuffling)


def permuted_scores(null: Score) -> PermutedScores | None:
    """None if the score was taken as normal."""
    if not null.permutes:
        return None
    identity = fingerprint([null.sample.design.clusters, *(getattr(null.shuffling, name) for name in _DEALING)])
    return PermutedScores(null.at(0.0).statistics, identity)


def randomized_headline(null: Score, solved: Solved) -> Randomized:
    """The headline's test, interval and standard error under `inference="randomization"`."""
    model = solved.model
    get_ready(null)
    estimates, margin, std_error = solved.estimates, model.options.margin, null.at(null.estimate).own[1]
    cause = None if math.isfinite(std_error) else "the estimate leaves no residuals"
    if estimates.eventless[estimates.headline_weights != 0].all():
        cause = "the outcomes do not vary under one condition, so the score would miss their noise under any effect"
    if cause:
        test = _test(null, model, partial(_withheld, cause))
        return Randomized(test, math.nan, null.permutes, None if margin is None else AtMargin(math.nan, math.nan))
    test = _test(null, model, partial(headline_interval, null, estimates.headline().estimate))
    if margin is None:
        return Randomized(test, std_error, null.permutes)
    effect = float(model.scale.coefficient(margin))
    at_margin = AtMargin(float(null.at(effect).statistics[0]), null.p_value(effect))
    return Randomized(test, std_error, null.permutes, at_margin)


def _withheld(cause: str, level: float) -> Interval:
    return no_interval(cause)


def _shuffling(
    data: TrialData, predictions: Predictions, allocations: Any, draws: int, seed: int
) -> tuple[Sample, Shuffling]:
    """The rows that a test takes, with any in transition put back, and how their starts are drawn again."""
    sample, in_transition = data.sample, None
    if data.untrimmed and predictions.training:  # supplied predictions cover only the rows that were analysed
        sample, in_transition = data.untrimmed.sample, data.untrimmed.in_transition
    start, lags = with_transitions(sample.design, in_transition)
    listed = None if allocations is None else listed_allocations(allocations, sample.design, start)
    return sample, Shuffling(sample.design.stratum, start, lags, listed, draws, seed)


def refuse_as_received(options: Options) -> None:
    """What was received was not dealt out at random."""
    if options.exposure == "received":
        raise DesignError(
            "The treatment that was received was not randomized, so there is nothing to permute. Use "
            "exposure='assigned' or 'complier'."
        )


def validate_randomizing(data: TrialData, randomizing: Randomizing, is_used: bool) -> tuple[Any, int | None]:
    """Refuse a test that cannot be made, before the wait for the analysis.

    Returns any listed allocations, with their file read, and their number.
    """
    design = data.sample.design if data.untrimmed is None else data.untrimmed.sample.design
    allocations = read_if_file(randomizing.allocations)
    listed = None if allocations is None else listed_allocations(allocations, design, design.start)
    if is_used:
        reference_set(design.stratum, design.start, listed, randomizing.randomization_draws, np.random.default_rng(0))
    return allocations, None if listed is None else len(listed)


def _test(null: SharpNull, model: Model, find: Callable[[float], Interval]) -> RandomizationTest:
    """Of no effect. `find` gives its interval at any level."""
    statistic = float(null.at(0.0).statistics[0])
    test = RandomizationTest(statistic, null.p_value(0.0), null.tried, null.exact, tuple(_notes(null, model)))
    intervals_of(test).find, intervals_of(test).level = find, model.options.level
    return test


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
    """The starts, and the `Design.lags` of the cells in transition or in washout, so that those move with them."""
    if in_transition is None:
        return design.start, np.empty(0)
    lags = design.lags(design.start)[in_transition]
    lags = np.unique(lags[np.isfinite(lags)])
    if design.patterns is not None:
        return design.start, lags
    # A cluster that ends the trial in transition starts just after it.
    due = np.where(in_transition, design.time, np.inf).min(1) + lags.max(initial=1)
    return np.where(np.isinf(design.start), due, design.start), lags

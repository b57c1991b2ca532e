"""The randomization test.

Under the sharp null the outcomes are the same under every allocation. So the test is exact if nothing but
the statistic itself looks at the starts: predictions and covariance are made afresh with the starts hidden.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from swtorch.analysis.predictions import CrossFit
from swtorch.analysis.question import Question
from swtorch.data import values
from swtorch.data.sample import Design
from swtorch.data.treatment import NEVER
from swtorch.data.trial import Trial
from swtorch.effects import identify
from swtorch.equations import bases, fitted
from swtorch.equations.correlation import Choice
from swtorch.equations.estimator import Fit, fit_covariance
from swtorch.equations.moments import Moments
from swtorch.equations.solvers import solve
from swtorch.errors import DataError, listing
from swtorch.nuisance.crossfit import cross_fit
from swtorch.options import Options
from swtorch.progress import progress_bar
from swtorch.results.inference import RandomizationTest

CORRECTED_UP_TO = 100  # clusters; beyond that the leverage correction costs time and changes nothing


def randomization_test(
    trial: Trial,
    predictions: CrossFit | list[np.ndarray],
    options: Options,
    choices: Sequence[Choice],
    draws: int,
    allocations: Any,
    seed: int,
) -> RandomizationTest:
    if not isinstance(draws, int | np.integer) or draws < 1:
        raise ValueError(f"draws must be a whole number of at least 1, not {draws!r}.")
    sample, in_transition, notes = trial._sample, None, []
    if trial._untrimmed and isinstance(predictions, CrossFit):
        sample, in_transition = trial._untrimmed
    design = sample.design
    start, lags = _with_transitions(design, in_transition)
    listed = None if allocations is None else _listed(allocations, design, start)
    others, exact = _reference_set(design, start, listed, draws, np.random.default_rng(seed))

    if isinstance(predictions, CrossFit):
        blind = replace(sample, design=replace(design, start=np.full(len(start), np.inf)))
        predictions = [split.prediction for split in cross_fit(blind, predictions._plan, options)]
    else:
        notes.append("The test is exact only if the supplied predictions were made without the starts.")
    if not design.observed.all():
        notes.append("Missing cells stay where they are, so the test is exact only if the starts did not cause them.")
    means = sample.cell_means(sample.outcome - np.mean(predictions, axis=0))
    covariance = None
    if tuple(choices) != ("identity",):
        everything = Question(design, identify(design, "constant"), options).cells(means)
        covariance = fit_covariance(everything, center=True, effect_free=True)[0]

    def statistic(starts: np.ndarray) -> float:
        moved = replace(design, start=starts, size=design.size * ~np.isin(starts[:, None] - design.time, lags))
        return _studentised(Question(moved, identify(moved, options.effect), options), means, covariance)

    observed, extreme, tried = statistic(start), 0, 0
    with progress_bar("Re-randomizing", options.progress) as advance:
        for starts in others:
            extreme, tried = extreme + (abs(statistic(starts)) >= abs(observed) * (1 - 1e-9)), tried + 1
            advance(1 / draws)
    p_value = extreme / tried if exact else (extreme + 1) / (tried + 1)
    return RandomizationTest(observed, p_value, tried, exact, tuple(notes))


def _studentised(question: Question, means: np.ndarray, covariance: fitted.Covariance | None) -> float:
    """The headline effect over its standard error, or 0 under an allocation that gives none."""
    if not question.effects.terms:
        return 0.0
    cells = question.cells(means)
    basis = bases.identity(cells) if covariance is None else fitted.Patterns(cells).basis(covariance.matrix)
    moments = Moments(cells, [basis], center=True)
    fit = Fit(moments, solve(moments), covariance)
    spread = float(fit.influence("md" if cells.n_clusters <= CORRECTED_UP_TO else "none").mean(1).norm())
    floor = 1e-10 * float(np.abs(means).max())
    return float(fit.solution.beta.mean()) / max(spread, floor) if floor else 0.0


def _with_transitions(design: Design, in_transition: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The starts, and how many periods before a start the transition cells lie, so that they move with it."""
    if in_transition is None:
        return design.start, np.empty(0)
    lags = (design.start[:, None] - design.time)[in_transition]
    lags = np.unique(lags[np.isfinite(lags)])
    # A cluster that ends the trial in transition starts just after it.
    due = np.where(in_transition, design.time, np.inf).min(1) + lags.max(initial=1)
    return np.where(np.isinf(design.start), due, design.start), lags


def _reference_set(
    design: Design, start: np.ndarray, listed: np.ndarray | None, draws: int, rng: np.random.Generator
) -> tuple[Iterator[np.ndarray], bool]:
    """Allocations to compare with, and whether they are all that there are."""
    if listed is not None:
        exact = len(listed) <= draws
        return iter(listed if exact else listed[rng.integers(len(listed), size=draws)]), exact
    members = [np.flatnonzero(design.stratum == stratum) for stratum in range(len(design.strata))]
    place = np.argsort(np.concatenate(members))
    counts = [np.unique(start[own], return_counts=True)[1] for own in members]
    log_total = sum(math.lgamma(own.sum() + 1) - sum(math.lgamma(n + 1) for n in own) for own in counts)
    if log_total <= math.log(draws + 0.5):
        every = product(*(list(_orderings(start[own])) for own in members))
        return (np.concatenate(parts)[place] for parts in every), True
    return (np.concatenate([rng.permutation(start[own]) for own in members])[place] for _ in range(draws)), False


def _orderings(starts: np.ndarray) -> Iterator[np.ndarray]:
    """Each distinct ordering of some starts, once."""
    rest = starts[starts != starts.min()]
    if len(rest) == 0:
        yield starts
        return
    for places in combinations(range(len(starts)), len(rest)):
        for tail in _orderings(rest):
            ordering = np.full(len(starts), starts.min())
            ordering[list(places)] = tail
            yield ordering


def _listed(allocations: Any, design: Design, start: np.ndarray) -> np.ndarray:
    """(allocations, clusters) The user's allocations as times."""
    if not isinstance(allocations, pd.DataFrame):
        allocations = list(allocations)
        named = all(isinstance(item, Mapping | pd.Series) for item in allocations)
        if not named and {len(item) for item in allocations} != {len(design.clusters)}:
            raise DataError(f"Each allocation needs a start for each of the {len(design.clusters)} clusters.")
        if named and len({frozenset(dict(item)) for item in allocations}) > 1:
            raise DataError("Each allocation must name the same clusters. Give None as the start for never treated.")
        allocations = pd.DataFrame(allocations, columns=None if named else design.clusters)
    table = allocations.rename(columns=values.text)
    if absent := [name for name in design.clusters if name not in table.columns]:
        raise DataError(f"The allocations need a column for each cluster, but lack {listing(absent)}.")
    times = {values.meaning(label): float(time) for label, time in zip(design.periods, design.time, strict=True)}
    last = values.meaning(design.periods[-1])

    def time(label: Any) -> float:
        key = np.inf if pd.isna(label) else values.meaning(label)
        if key in times:
            return times[key]
        if key in NEVER or key == 0 or (isinstance(key, float) and isinstance(last, float) and key > last):
            return np.inf
        early = [item for item in map(values.meaning, design.periods[:2]) if isinstance(item, float)]
        if isinstance(key, float) and len(early) == 2 and key < early[0]:
            return float(design.time[0] + np.ceil((key - early[0]) / (early[1] - early[0])))
        raise DataError(f"An allocation has the start {values.text(label)!r}, which is not a period of the trial.")

    listed = table[list(design.clusters)].map(time).to_numpy(dtype=float)
    actual = (listed == design.start).all(1)
    if not actual.any():
        raise DataError(
            "The allocations must include the one that the trial drew, but none of them matches its starts."
        )
    return np.where(np.isinf(listed) & actual[:, None], start, listed)

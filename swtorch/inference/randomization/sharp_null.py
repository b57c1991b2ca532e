"""A statistic under every allocation, once a supposed effect is taken out of the treated outcomes.

The randomization test supposes no effect, and its interval tries others. `studentised.py` and `score.py` each have a
statistic.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swtorch.effects.identification import identify
from swtorch.effects.scales import RATIO, SCALES
from swtorch.effects.structures import CONSTANT
from swtorch.equations import correlation
from swtorch.inference.model import Solved
from swtorch.inference.randomization.allocations import ReferenceSet, reference_set
from swtorch.inference.randomization.blind import Blind
from swtorch.inference.randomization.supposed import Supposed
from swtorch.nuisance.predictions import Predictions
from swtorch.trial.sample import Sample

TIE = 1e-9  # statistics that are this close, relatively, count as equal


@dataclass(frozen=True, eq=False)
class Shuffling:
    """How the starts are drawn again. Every pass gives the same allocations."""

    stratum: np.ndarray  # (clusters,)
    start: np.ndarray  # (clusters,) the trial's own
    lags: np.ndarray  # the `Design.lags` of the cells in transition or in washout
    listed: np.ndarray | None  # (allocations, clusters) after constrained randomization, those that were allowed
    draws: int
    seed: int

    def others(self) -> ReferenceSet:
        return reference_set(self.stratum, self.start, self.listed, self.draws, np.random.default_rng(self.seed))

    def own_and_others(self) -> Iterator[np.ndarray]:
        yield self.start
        yield from self.others().allocations


def most_as_extreme(tried: int, exact: bool, level: float) -> int | None:
    """A test rejects if at most this many of the allocations tried are as extreme as the trial's own; None if never."""
    own = 0 if exact else 1  # it is counted beside random draws, and a full set holds it
    allowed = math.floor((1 - level) * (tried + own) + 1e-9) - own
    return allowed if allowed >= 1 - own else None


class Refits(NamedTuple):
    """Each is (1 + allocations,), and begins with the trial's own starts."""

    estimates: np.ndarray
    std_errors: np.ndarray

    @property
    def statistics(self) -> np.ndarray:
        return np.asarray(self.estimates / self.std_errors)

    @property
    def own(self) -> tuple[float, float]:
        """The estimate and its standard error under the trial's own starts."""
        return float(self.estimates[0]), float(self.std_errors[0])

    def excess(self, allowed: int) -> float:
        """Positive if at most `allowed` of the other allocations are as extreme as the trial's own."""
        sizes = np.abs(self.statistics)
        return float(sizes[0] * (1 - TIE) - np.partition(sizes[1:], -1 - allowed)[-1 - allowed])


class SharpNull(ABC):
    """Hypotheses about the headline effect, as a difference or the logarithm of a ratio."""

    divides_ratios: bool  # out of the outcomes that the learner sees

    def __init__(self, sample: Sample, predictions: Predictions, solved: Solved, shuffling: Shuffling) -> None:
        """`solved` is the analysis itself."""
        self.supposed, model = Supposed.of(sample, predictions.sample, solved), solved.model
        self.sample, self.predictions, self.shuffling = self.supposed.sample, predictions, shuffling
        self.basis, self.scale = correlation.single_basis(model.bases), SCALES[model.options.scale]
        others = shuffling.others()
        self.tried, self.exact = others.number, others.exact
        options = model.options.updated({"scale": "difference", "missing_outcomes": "drop"})
        self.blind = Blind(
            self.supposed, predictions.observed(), options, self.scale, self.divides_ratios and self.scale is RATIO
        )
        self.residual_df = identify(sample.design, CONSTANT).residual_df
        self._known: dict[float, Refits] = {}

    def at(self, effect: float) -> Refits:
        """What is left to estimate without this effect."""
        if effect not in self._known:
            (estimates, std_errors), uptake = self._refits(effect), self.supposed.uptake
            self._known[effect] = Refits(estimates / uptake, std_errors / abs(uptake))
        return self._known[effect]

    def p_value(self, effect: float) -> float:
        """The share of the allocations whose statistic is as far from 0 as the trial's own."""
        statistics = self.at(effect).statistics
        as_extreme = int((np.abs(statistics[1:]) >= abs(statistics[0]) * (1 - TIE)).sum())
        # Random draws need not include the trial's own allocation, so it is counted beside them.
        return as_extreme / self.tried if self.exact else (as_extreme + 1) / (self.tried + 1)

    @abstractmethod
    def _refits(self, effect: float) -> Refits:
        """As `at`."""

    @abstractmethod
    def first_guess(self) -> tuple[float, float]:
        """An effect that the test should accept, and its standard error."""

    def approximation(self) -> str | None:
        """Why the interval is approximate even for an effect that is the same in everyone, if it is."""
        if self.sample.derived:
            return "the derived numbers are interpolated between those without an effect and those at the estimate"
        return None

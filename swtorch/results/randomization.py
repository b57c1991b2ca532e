"""A randomization test, and the interval that inverts it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from swtorch._utils.settings import USUAL_LEVEL, checked_level
from swtorch.effects.scales import SCALES
from swtorch.errors import DesignError
from swtorch.notes import Note, note_from_dict, note_to_dict, raise_warnings
from swtorch.results.inference import Contrast

NO_INTERVAL = "no_randomization_interval"  # the code of the note that says why both limits are NaN


@dataclass(frozen=True)
class Interval:
    """The constant effects that a test does not reject."""

    low: float
    high: float
    notes: tuple[Note, ...]


@dataclass
class Intervals:
    """Each level's interval is found when it is first asked for, since that takes many tests."""

    find: Callable[[float], Interval] | None = None  # None in a saved result
    found: dict[float, Interval] = field(default_factory=dict)
    level: float = USUAL_LEVEL  # that of the analysis

    def at(self, level: float | None = None) -> Interval:
        level = self.level if level is None else checked_level(level)
        if level not in self.found:
            if self.find is None:
                raise DesignError(
                    f"A saved result holds no rows, so it has no randomization interval at the level {level:g}. "
                    "Fit the trial again."
                )
            self.found[level] = self.find(level)
        return self.found[level]


@dataclass(frozen=True)
class RandomizationTest:
    """A test of the sharp null that treatment changed no outcome.

    Attributes
    ----------
    statistic : float
        The headline effect over its standard error.
    p_value : float
        The share of allocations that give a statistic at least as far from 0.
    allocations : int
        How many allocations were tried.
    exact : bool
        Whether those are all that were possible, and not a random sample of them.
    notes : tuple of Note
        What could make the test inexact.

    Examples
    --------
    >>> import swtorch as sw
    >>> test = sw.fit(sw.simulation.Wedge(effect=2).draw().trial, learner="linear").randomization_test(199)
    >>> low, high = test.conf_int()
    >>> test.p_value, low < 2 < high
    (0.005, True)
    """

    statistic: float
    p_value: float
    allocations: int
    exact: bool
    notes: tuple[Note, ...]

    def conf_int(self, level: float | None = None) -> tuple[float, float]:
        """The effects that the test does not reject, once they are taken out of every treated outcome.

        It takes several times as long as the test. `interval_notes` says how exact it is.

        Parameters
        ----------
        level : float, optional
            The confidence level. By default that of the analysis.

        Returns
        -------
        tuple of float
            The lower and the upper limit. With too few allocations they are infinite, and where the interval
            would not be one for the headline they are NaN. A warning says so.
        """
        interval = intervals_of(self).at(level)
        raise_warnings(interval.notes)
        return interval.low, interval.high

    @property
    def interval_notes(self) -> tuple[Note, ...]:
        """Notes that say when the interval is exact, and why it is unbounded if it is."""
        return intervals_of(self).at().notes

    def to_dict(self) -> dict[str, Any]:
        """The test and its interval as plain values.

        Returns
        -------
        dict
            The attributes, with `conf_low`, `conf_high` and `interval_notes`.
        """
        interval = intervals_of(self).at()
        numbers = {name: getattr(self, name) for name in ("statistic", "p_value", "allocations", "exact")}
        limits = {"conf_low": interval.low, "conf_high": interval.high}
        return {**numbers, **limits, "notes": list(self.notes), "interval_notes": list(interval.notes)}


@dataclass(frozen=True)
class AtMargin:
    """The two-sided test that the effect is the margin of non-inferiority."""

    statistic: float
    p_value: float


@dataclass(frozen=True)
class Randomized:
    """What the permuted score says of the headline."""

    test: RandomizationTest
    std_error: float
    permutes: bool  # or else the trial is so large that the score was taken as normal
    at_margin: AtMargin | None = None


@dataclass(frozen=True, eq=False)
class PermutedScores:
    """The score at no effect under each allocation, by which several outcomes are tested together."""

    values: np.ndarray  # (1 + allocations,) beginning with the trial's own
    allocations: str  # a fingerprint, which is the same for tests that tried the same ones


@dataclass(frozen=True)
class RandomizedContrast(Contrast):
    """A headline whose test and interval come from permuting the starts."""

    test: RandomizationTest = field(kw_only=True, repr=False)
    factor: float = field(default=1.0, kw_only=True, repr=False)  # by which it multiplies the headline's coefficient

    def times(self, factor: float) -> "RandomizedContrast":
        """A multiple of it, on the link's scale."""
        estimate = float(SCALES[self.scale].shown(factor * self.coefficient))
        return replace(self, estimate=estimate, std_error=abs(factor) * self.std_error, factor=factor * self.factor)

    @property
    def statistic(self) -> float:
        """The score at no effect, over its standard deviation."""
        return math.copysign(1, self.factor) * self.test.statistic

    @property
    def p_value(self) -> float:
        """The two-sided p-value of the randomization test against no effect."""
        return self.test.p_value

    def conf_int(self, level: float | None = None) -> tuple[float, float]:
        """The effects that the test does not reject.

        Parameters
        ----------
        level : float, optional
            The confidence level. By default that of the analysis.

        Returns
        -------
        tuple of float
            The lower and the upper limit, which are infinite if the allocations are too few.
        """
        interval, scale = intervals_of(self.test).at(level), SCALES[self.scale]
        if level not in (None, self.level):  # those at the analysis's own level are among its notes
            raise_warnings(interval.notes)
        if self.factor == 1:
            return interval.low, interval.high
        with np.errstate(divide="ignore"):
            low, high = np.sort(scale.shown(self.factor * scale.coefficient(np.array([interval.low, interval.high]))))
        return float(low), float(high)


def intervals_of(test: RandomizationTest) -> Intervals:
    """They are kept beside the test's fields, so that copies and comparisons of those stay plain."""
    intervals: Intervals = vars(test).setdefault("_intervals", Intervals())
    return intervals


def to_stored(test: RandomizationTest) -> dict[str, Any]:
    """As values that JSON can hold, once limits that are not finite become None."""
    stored: dict[str, Any] = test.to_dict() | {"level": intervals_of(test).level}
    return stored | {name: [note_to_dict(note) for note in stored[name]] for name in ("notes", "interval_notes")}


def from_stored(stored: dict[str, Any]) -> RandomizationTest:
    """The reverse of `to_stored`."""
    notes, interval_notes = (tuple(map(note_from_dict, stored[name])) for name in ("notes", "interval_notes"))
    test = RandomizationTest(stored["statistic"], stored["p_value"], stored["allocations"], stored["exact"], notes)
    low = -float("inf") if stored["conf_low"] is None else float(stored["conf_low"])
    high = float("inf") if stored["conf_high"] is None else float(stored["conf_high"])
    if any(note.code == NO_INTERVAL for note in interval_notes):
        low = high = float("nan")
    intervals = intervals_of(test)
    intervals.level = stored.get("level", USUAL_LEVEL)
    intervals.found[intervals.level] = Interval(low, high, interval_notes)
    return test

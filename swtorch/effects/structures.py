"""The effect structures: what the effect of treatment may vary with.

To add one, write its class here and put it into `STRUCTURES`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from swtorch.words import count

Axis = Literal["period", "duration"]


@dataclass(frozen=True)
class Term:
    """One effect that a result reports: that of the treated cells in a period, at a duration, both or neither."""

    period: int | None  # a place among the design's periods
    duration: int | None


@dataclass(frozen=True)
class Structure:
    """A structure sorts the treated cells into terms, ties those to coefficients, and averages them into a headline.

    The defaults give each value of the `axes` an effect of its own, and take the mean of those.
    """

    name: ClassVar[str]
    axes: ClassVar[tuple[Axis, ...]]  # what the terms differ in
    assumption: ClassVar[str]  # completes "The effect was taken ..."

    def term_duration(self, duration: np.ndarray) -> np.ndarray:
        """The duration of the term to which cells at these durations belong. A structure may pool some."""
        return duration

    def columns(self, terms: Sequence[Term]) -> np.ndarray | None:
        """(terms, coefficients) Each term as a weighted sum of fewer coefficients, in independent columns.

        None makes every term a coefficient.
        """
        return None

    def headline_weights(self, terms: Sequence[Term]) -> np.ndarray:
        """(terms,) The weights of the one effect that a result leads with."""
        return np.full(len(terms), 1 / len(terms))

    def term_name(self, term: Term, period_names: Sequence[str]) -> str:
        """What a term is called in tables and contrasts."""
        period = [] if term.period is None else [f"period {period_names[term.period]}"]
        duration = [] if term.duration is None else [f"duration {term.duration}"]
        return ", ".join(period + duration) or self.name

    def headline_name(self, terms: Sequence[Term]) -> str:
        """What the headline is called at the top of a summary."""
        return f"Mean of {count(len(terms), 'effect')} by {' and '.join(self.axes)}"

    def methods_sentence(self) -> str:
        """The structure and its headline, for a methods paragraph."""
        return f"The effect was taken {self.assumption}, and we report the unweighted mean of the effects."


class Constant(Structure):
    name = "constant"
    axes = ()
    assumption = "to be constant"

    def headline_name(self, terms: Sequence[Term]) -> str:
        return "Constant effect"

    def methods_sentence(self) -> str:
        return f"The effect was taken {self.assumption}."


class ByDuration(Structure):
    name = "duration"
    axes = ("duration",)
    assumption = "to vary with the duration of treatment"


class ByPeriod(Structure):
    name = "period"
    axes = ("period",)
    assumption = "to vary with the period"


class Saturated(Structure):
    name = "saturated"
    axes = ("period", "duration")
    assumption = "to vary with both the period and the duration of treatment"


CONSTANT, BY_DURATION, BY_PERIOD = Constant(), ByDuration(), ByPeriod()
STRUCTURES: dict[str, Structure] = {item.name: item for item in (CONSTANT, BY_DURATION, BY_PERIOD, Saturated())}

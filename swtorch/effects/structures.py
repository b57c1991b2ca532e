"""The effect structures: what the effect of treatment may vary with.

To add one, write its class here and put it into `STRUCTURES`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from swtorch._utils.words import count
from swtorch.effects import spans

Axis = Literal["period", "duration"]


@dataclass(frozen=True)
class Term:
    """One effect that a result reports: that of the treated cells in a period, at a duration, both or neither."""

    period: int | None  # a place among the design's periods
    duration: int | None


@dataclass(frozen=True)
class Structure:
    """A structure sorts the treated cells into terms, ties those to coefficients, and averages them into a headline.

    The defaults give each value of the `axes` an effect of its own, and take the mean of those. The fields are the
    options of the same names, and each structure reads those that concern it.
    """

    name: ClassVar[str]
    axes: ClassVar[tuple[Axis, ...]]  # what the terms differ in
    assumption: ClassVar[str]  # completes "The effect was taken ..."

    delay: int = 1
    knots: int = 3
    durations: tuple[spans.Span, ...] | None = None

    def columns(self, terms: Sequence[Term]) -> np.ndarray | None:
        """(terms, coefficients) Each term as a weighted sum of fewer coefficients, in independent columns.

        None makes every term a coefficient.
        """
        return None

    def headline_weights(self, terms: Sequence[Term]) -> np.ndarray:
        """(terms,) The weights of the one effect that a result leads with; all 0 if it has none of these terms."""
        wanted = self.headline_durations
        chosen = np.array([not wanted or term.duration is None or spans.holds(wanted, term.duration) for term in terms])
        return np.asarray(chosen / max(chosen.sum(), 1))

    @property
    def headline_durations(self) -> tuple[spans.Span, ...] | None:
        """Those that the headline averages, or None for all."""
        return self.durations

    def term_name(self, term: Term, period_names: Sequence[str]) -> str:
        """What a term is called in tables and contrasts."""
        period = [] if term.period is None else [f"period {period_names[term.period]}"]
        duration = [] if term.duration is None else [f"duration {term.duration}"]
        return ", ".join(period + duration) or self.name

    def headline_name(self, terms: Sequence[Term]) -> str:
        """What the headline is called at the top of a summary."""
        if self.durations:
            return f"Mean effect at durations {spans.in_words(self.durations)}"
        return f"Mean of {count(len(terms), 'effect')} by {' and '.join(self.axes)}"

    def methods_sentence(self) -> str:
        """The structure and its headline, for a methods paragraph."""
        which = f" at durations {spans.in_words(self.durations)}" if self.durations else ""
        assumption = self.assumption.format(delay=count(self.delay, "period"), knots=self.knots)
        return f"The effect was taken {assumption}, and we report the unweighted mean of the effects{which}."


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


class Delayed(Structure):
    name = "delayed"
    axes = ("duration",)
    assumption = "to be free for the first {delay} of treatment and constant after that"

    def columns(self, terms: Sequence[Term]) -> np.ndarray:
        pooled = np.minimum(_durations(terms), self.delay + 1)
        return (pooled[:, None] == np.unique(pooled)).astype(float)

    @property
    def headline_durations(self) -> tuple[spans.Span, ...]:
        return self.durations or (f"{self.delay + 1}-",)

    def headline_name(self, terms: Sequence[Term]) -> str:
        return super().headline_name(terms) if self.durations else f"Effect after {count(self.delay, 'period')}"

    def methods_sentence(self) -> str:
        if self.durations:
            return super().methods_sentence()
        assumption = self.assumption.format(delay=count(self.delay, "period"))
        return f"The effect was taken {assumption}, and we report that lasting effect."


class Spline(Structure):
    """A natural cubic spline, whose knots are evenly spaced from the first duration to the last."""

    name = "spline"
    axes = ("duration",)
    assumption = "to follow a natural cubic spline in the duration of treatment, with up to {knots} evenly spaced knots"

    def columns(self, terms: Sequence[Term]) -> np.ndarray | None:
        from scipy.interpolate import CubicSpline

        if self.knots >= len(terms):
            return None
        durations = _durations(terms)
        knots = np.linspace(durations.min(), durations.max(), self.knots)
        curves = CubicSpline(knots, np.eye(self.knots), bc_type="natural")(durations)
        directions, lengths, _ = np.linalg.svd(curves, full_matrices=False)
        return np.asarray(directions[:, lengths > 1e-8 * lengths[0]])  # gaps among the durations may leave fewer


def _durations(terms: Sequence[Term]) -> np.ndarray:
    return np.array([term.duration for term in terms], dtype=int)


CONSTANT, BY_DURATION, BY_PERIOD = Constant(), ByDuration(), ByPeriod()
STRUCTURES: dict[str, Structure] = {
    item.name: item for item in (CONSTANT, BY_DURATION, BY_PERIOD, Saturated(), Delayed(), Spline())
}


def structure_of(options: Mapping[str, Any]) -> Structure:
    """The one that the options of an analysis describe."""
    settings = {name: options[name] for name in ("delay", "knots", "durations") if options.get(name) is not None}
    return replace(STRUCTURES[options["effect"]], **settings)

"""Numbers as a journal prints them: counts with percentages, and effects with two digits of their standard errors."""

import math
from dataclasses import dataclass

from swtorch.display import text
from swtorch.effects.scales import SCALES
from swtorch.outcomes.kind import OutcomeKind
from swtorch.results.description import Observed
from swtorch.results.diagnostics import ICC
from swtorch.results.inference import Contrast
from swtorch.results.several import unbounded
from swtorch.results.variants import Headline

IN_POINTS = "risk difference"  # the measure that is given in percentage points


@dataclass(frozen=True)
class Effect:
    """An estimate and its limits, in the units in which they are printed."""

    estimate: float
    low: float
    high: float
    rounding: float  # as `text.number` takes it

    @classmethod
    def of(cls, contrast: Contrast, measure: str, limits: tuple[float, float] | None = None) -> "Effect":
        """With the contrast's own limits, unless others are given."""
        low, high = limits or contrast.conf_int()
        if measure == IN_POINTS:
            return cls(100 * contrast.estimate, 100 * low, 100 * high, points_rounding(contrast.std_error))
        if not SCALES[contrast.scale].is_ratio:
            return cls(contrast.estimate, low, high, 10 * contrast.std_error)
        # A ratio has two decimals, unless its limits would then be hard to tell from it, or from 0.
        return cls(contrast.estimate, low, high, min(1.0, 100 * contrast.estimate * min(contrast.std_error, 0.1)))

    @classmethod
    def of_headline(cls, own: Headline, beside: Headline) -> "Effect":
        """Rounded like another, if that has the same measure."""
        low, high = unbounded([own.conf_low, own.conf_high]).tolist()
        std_error = beside.std_error if beside.measure == own.measure and beside.std_error > 0 else own.std_error
        return cls.of(Contrast(own.estimate, std_error, math.nan, own.scale), own.measure, (low, high))

    @property
    def value(self) -> str:
        return text.number(self.estimate, self.rounding)

    @property
    def limits(self) -> str:
        return "no interval" if math.isnan(self.low) else text.between(self.low, self.high, self.rounding)

    def cell(self, between: str = " ") -> str:
        """As in '1.2 (-0.4 to 2.8)'."""
        return "-" if math.isnan(self.estimate) else f"{self.value}{between}({self.limits})"


def points_rounding(std_error: float) -> float:
    """What percentage points are rounded by: two digits of the standard error, and at least one decimal."""
    return min(1000 * std_error, 10) if math.isfinite(std_error) else 10


def with_units(measure: str) -> str:
    """A measure as a heading, such as 'Risk difference, percentage points'."""
    return capitalised(measure) + ", percentage points" * (measure == IN_POINTS)


def capitalised(words: str) -> str:
    """With the other letters as they are."""
    return words[:1].upper() + words[1:]


def percent(share: float) -> str:
    """With one decimal, but never 0.0% for some or 100.0% for not quite all."""
    if 0 < share < 0.0005:
        return "<0.1%"
    return ">99.9%" if 0.9995 <= share < 1 - 1e-12 else f"{share:.1%}"


def observed(own: Observed, kind: OutcomeKind, between: str = " ") -> str:
    """As in '12/40 (30.0%)'; events in person-time with their rate; or the mean (SD) or median (IQR) and n."""
    if own.quartiles:
        low, median, high = own.quartiles
        return f"{median} ({low} to {high}),{between}n = {own.n:,.0f}"
    if kind.observed_as == "rate":
        time = text.number(own.n, min(own.n, 100))
        return f"time {time}" if math.isnan(own.mean) else f"{own.total:,.0f} in {time}{between}({own.mean:.3g})"
    if math.isnan(own.mean):
        return f"n = {own.n:,.0f}"
    if kind.observed_as == "n/N":
        return f"{own.total:,.0f}/{own.n:,.0f}{between}({percent(own.mean)})"
    spread = "" if math.isnan(own.sd) else f" ({text.number(own.sd, own.sd)})"
    return f"{text.number(own.mean, own.sd)}{spread},{between}n = {own.n:,.0f}"


def observed_legend(kinds: list[OutcomeKind]) -> str:
    """What `observed` gives for these kinds."""
    forms = {
        "n/N": "n/N (%)",
        "rate": "events in person-time (rate)",
        "mean": "mean (SD) and n",
        "median": "median (IQR) and n",
    }
    return ", or ".join(dict.fromkeys(forms[kind.observed_as] for kind in kinds))


def icc(own: ICC, between: str = " ") -> str:
    """As in '0.058 (0.021 to 0.140)'."""
    if math.isnan(own.icc):
        return "-"
    limits = "" if math.isnan(own.conf_low) else f"{between}({own.conf_low:.3f} to {own.conf_high:.3f})"
    return f"{own.icc:.3f}{limits}"

"""What is assumed of a planned trial: the arguments of `power`."""

import math
from dataclasses import dataclass
from os import PathLike
from typing import Any

from scipy import special

from swtorch._utils.limits import MAX_PERIODS
from swtorch._utils.settings import normalise, option
from swtorch.effects.estimands import ESTIMANDS
from swtorch.effects.scales import DIFFERENCE
from swtorch.options import INFERENCES, Options
from swtorch.results.diagnostics import ICC

DESIGN, OUTCOME, ANALYSIS = "The design", "The outcome", "The analysis"


def _share(help: str) -> Any:
    return option(None, kind="number", minimum=0, maximum=1, group=OUTCOME, help=help)


@dataclass(frozen=True, eq=False, kw_only=True)
class Assumptions:
    """The planning assumptions. Those that a pilot can supply are None until they are filled from it."""

    clusters: Any = option(None, kind="list", group=DESIGN, help="How many clusters each sequence has.")
    cell_size: Any = option(
        None,
        kind="list",
        group=DESIGN,
        help="People in a cluster in a period: a number, one for each cluster in the order of the sequences, or "
        "clusters by periods.",
    )
    pattern: Any = option(
        None,
        kind="list",
        group=DESIGN,
        help="Sequences by periods of 0 (control), 1 (treated) and None (unobserved), or for each sequence a text "
        "such as 0.11. Treatment may stop. By default the classic wedge, with one more period than sequences.",
    )
    effect: float = option(kind="number", group=OUTCOME, help="The true difference in means or in risks.")
    sd: float | None = option(
        None, kind="number", minimum=0, group=OUTCOME, help="The outcome's total standard deviation, not the residual."
    )
    risk: float | None = _share("The risk of a binary outcome under control, in place of sd.")
    icc: float | None = _share("The correlation of two people of a cluster in the same period.")
    cac: float | None = _share("The cluster autocorrelation: the share of the ICC that lasts beyond a period; else 1.")
    decay: float = option(
        1.0,
        kind="number",
        minimum=0,
        maximum=1,
        group=OUTCOME,
        help="The factor by which the CAC decays with each period.",
    )
    iac: float | None = _share("In a cohort, the individual autocorrelation; else 0.")
    r_squared: float | None = _share("The share of the variance within cells that baseline covariates explain; else 0.")
    pilot: Any = option(
        None,
        kind="name",
        group=OUTCOME,
        help="A result, or its saved file. It supplies sd, icc, cac, iac and r_squared, where those are not given.",
    )
    durations: Any = option(
        None,
        kind="list",
        group=ANALYSIS,
        help="Estimate an effect for each duration, and test the mean over these. Duration 1 is the first treated "
        "period that is observed. By default the effect is constant.",
    )
    estimand: str = option("cluster", choices=ESTIMANDS, group=ANALYSIS, help="As in the analysis.")
    correlation: str = option(
        "auto",
        choices=("auto", "mixed", "nested", "fitted", "independence"),
        group=ANALYSIS,
        help="As in the analysis.",
    )
    correction: str = option(
        "auto", choices=("auto", "md", "blend", "kc", "none"), group=ANALYSIS, help="As in the analysis."
    )
    inference: str = option("robust", choices=INFERENCES, group=ANALYSIS, help="As in the analysis.")
    margin: float | None = option(
        None,
        kind="number",
        group=ANALYSIS,
        help="Plan to show non-inferiority at this difference, one-sided at half of alpha. The effect may then be 0.",
    )
    alpha: float = option(0.05, kind="number", minimum=0, maximum=1, group=ANALYSIS, help="The two-sided test's level.")

    def __post_init__(self) -> None:
        if isinstance(self.icc, ICC):
            found = self.icc
            object.__setattr__(self, "icc", None)
            self._fill(found)
        if self.pilot is not None:
            self._fill_from_pilot()
        for name, default in {"cac": 1.0, "iac": 0.0, "r_squared": 0.0}.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, default)
        normalise(self)
        self._check()

    def _fill(self, found: ICC) -> None:
        """Take from a fitted ICC whatever was not given."""
        if self.icc is None and math.isnan(found.icc):
            raise ValueError("The pilot has no ICC, since its cells have one row each. Give icc= as a number.")
        names = ["icc", "cac", "iac"]
        if self.risk is None:
            names.append("sd")
        for name in names:
            if getattr(self, name) is None and not math.isnan(getattr(found, name)):
                object.__setattr__(self, name, getattr(found, name))

    def _fill_from_pilot(self) -> None:
        from swtorch.analysis.loading import load
        from swtorch.results.result import Result

        result = load(self.pilot) if isinstance(self.pilot, str | PathLike) else self.pilot
        if not isinstance(result, Result):
            raise TypeError(f"pilot must be a swtorch.Result or its saved file, not a {type(result).__name__}.")
        plain, adjusted = result.icc, result.icc.adjusted
        self._fill(plain)
        if self.r_squared is None and adjusted is not None and plain.icc < 1 and adjusted.icc < 1:
            left = adjusted.sd**2 * (1 - adjusted.icc) / (plain.sd**2 * (1 - plain.icc))
            object.__setattr__(self, "r_squared", max(1 - left, 0.0))
        object.__setattr__(self, "pilot", None)

    def _check(self) -> None:
        if self.icc is None:
            raise ValueError("Give icc= (--icc), or a pilot= that has one.")
        if (self.sd is None) == (self.risk is None):
            raise ValueError("Give sd= (--sd) for a continuous outcome or risk= (--risk) for a binary one, not both.")
        for name in ("icc", "iac", "r_squared"):
            if getattr(self, name) == 1:
                raise ValueError(f"{name} must be below 1, or the residual variance would be 0.")
        if self.sd == 0:
            raise ValueError("sd must be above 0.")
        if not 0 < self.alpha < 1:
            raise ValueError(f"alpha must lie between 0 and 1, not {self.alpha}.")
        if self.margin is not None:
            DIFFERENCE.validate_margin(self.margin)
            if self.distance <= 0:
                raise ValueError(f"An effect of {self.effect:g} is no better than the margin {self.margin:g}.")
        if self.risk is not None and not (0 < self.risk < 1 and 0 <= self.risk + self.effect <= 1):
            raise ValueError(
                f"A risk must lie between 0 and 1, but risk={self.risk:g} and effect={self.effect:g} give "
                f"{self.risk:g} under control and {self.risk + self.effect:g} under treatment."
            )

    @property
    def distance(self) -> float:
        """Of the effect from the hypothesis that is tested, in the direction in which that is rejected."""
        return abs(self.effect) if self.margin is None else math.copysign(1, self.margin) * (self.margin - self.effect)

    def chance_beyond(self, reach: Any, std_error: float) -> Any:
        """That a normal estimate lies so far from that hypothesis, on a side on which it is rejected."""
        chance = special.ndtr((self.distance - reach) / std_error)
        return chance + special.ndtr((-self.distance - reach) / std_error) if self.margin is None else chance

    @property
    def options(self) -> Options:
        """Those of the planned analysis."""
        shared = {name: getattr(self, name) for name in ("estimand", "correlation", "correction", "durations")}
        return Options(effect="constant" if self.durations is None else "duration", device="cpu", **shared)


@dataclass(frozen=True, kw_only=True)
class Target:
    """What `sample_size` takes besides."""

    power: float = option(0.8, kind="number", minimum=0, maximum=1, group=DESIGN, help="The power to reach.")
    sequences: int | None = option(
        None,
        kind="integer",
        minimum=2,
        maximum=MAX_PERIODS - 1,
        group=DESIGN,
        help="Those of a classic wedge whose clusters are to be found.",
    )
    equal: bool = option(False, kind="switch", group=DESIGN, help="Give every sequence the same number of clusters.")

    def __post_init__(self) -> None:
        normalise(self)
        if not 0 < self.power < 1:
            raise ValueError(f"power must lie between 0 and 1, not {self.power}.")

"""The scales on which treated and control outcomes are compared. Each owns its link, its null value and its words."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np


class Boundary(NamedTuple):
    """An end of the outcome's range at which a link is infinite."""

    value: float
    inward: int  # the sign of a step from it into the range
    counted: str  # what the outcomes away from it are called
    lack: str  # the words for having none of those


NO_EVENTS, ALL_EVENTS = Boundary(0, 1, "events", "no events"), Boundary(1, -1, "non-events", "nothing but events")


class Scale(ABC):
    """How two means are compared. An *effect* is what is printed, and its *coefficient* is on the link's scale."""

    name: str
    link: str  # "identity", or a key of `equations.links.LINKS`
    null: float  # the effect of a treatment that does nothing
    boundaries: tuple[Boundary, ...] = ()
    is_ratio = False  # whether effects are estimated, averaged, tested and drawn as their logarithms
    compares_means = True  # if not, `apply` and the methods after it say nothing of the outcome

    verb: str  # as in "treatment changed the risk by"
    sharp_effect: str  # what treatment does if its effect is the same for everyone
    headings: tuple[str, str]  # of the columns of estimates and of standard errors

    @property
    def is_linear(self) -> bool:
        """Whether the equations take the coefficient as a difference of the numbers that they see."""
        return self.link == "identity"

    @abstractmethod
    def measure(self, mean_name: str) -> str:
        """What the effect is called, if the outcome's mean is called a "mean", a "risk" or a "rate"."""

    def quantity(self, mean_name: str) -> str:
        """What the effect acts on."""
        return mean_name

    def validate_margin(self, margin: float) -> None:
        """Refuse a margin of non-inferiority that is no effect on this scale, or no harm."""
        if self.is_ratio and margin <= 0:
            raise ValueError(f"On scale={self.name!r}, margin is a ratio, such as 1.25 or 0.8, not {margin:g}.")
        if margin == self.null:
            raise ValueError(
                f"margin must differ from no effect, which is {self.null:g}: above it if a rise is harm, and below it "
                "if a fall is."
            )

    @abstractmethod
    def shown(self, coefficient: Any) -> Any:
        """The effect that a coefficient stands for."""

    @abstractmethod
    def coefficient(self, effect: Any) -> Any:
        """The reverse of `shown`."""

    @abstractmethod
    def apply(self, control: Any, effect: Any) -> Any:
        """The mean under treatment."""

    @abstractmethod
    def between(self, control: Any, treated: Any) -> Any:
        """The effect that turns one mean into the other."""

    @abstractmethod
    def mean_derivative(self, mean: Any) -> Any:
        """The derivative of the mean in its link."""

    @abstractmethod
    def control_limits(self, effect: float, low: float, high: float) -> tuple[float, float]:
        """The control means that lie within limits both with and without this effect."""


class Difference(Scale):
    """Of means, risks or rates."""

    name, link, null = "difference", "identity", 0.0
    verb, sharp_effect, headings = "changed", "adds to every outcome the same amount", ("Estimate", "SE")

    def measure(self, mean_name: str) -> str:
        return "difference in means" if mean_name == "mean" else f"{mean_name} difference"

    def shown(self, coefficient: Any) -> Any:
        return coefficient

    def coefficient(self, effect: Any) -> Any:
        return effect

    def apply(self, control: Any, effect: Any) -> Any:
        return control + effect

    def between(self, control: Any, treated: Any) -> Any:
        return treated - control

    def mean_derivative(self, mean: Any) -> Any:
        return np.ones_like(mean)

    def control_limits(self, effect: float, low: float, high: float) -> tuple[float, float]:
        return low + max(-effect, 0), high - max(effect, 0)


class Ratio(Scale):
    """Of means, risks or rates."""

    name, link, null, is_ratio = "ratio", "log", 1.0, True
    boundaries: tuple[Boundary, ...] = (NO_EVENTS,)
    verb, sharp_effect, headings = "multiplied", "multiplies every outcome by the same amount", ("Ratio", "SE of log")

    def measure(self, mean_name: str) -> str:
        return "ratio of means" if mean_name == "mean" else f"{mean_name} ratio"

    def shown(self, coefficient: Any) -> Any:
        return np.exp(coefficient)

    def coefficient(self, effect: Any) -> Any:
        return np.log(effect)

    def apply(self, control: Any, effect: Any) -> Any:
        return control * effect

    def between(self, control: Any, treated: Any) -> Any:
        return treated / control

    def mean_derivative(self, mean: Any) -> Any:
        return mean

    def control_limits(self, effect: float, low: float, high: float) -> tuple[float, float]:
        return low, high / max(effect, 1)


class OddsRatio(Ratio):
    """Of the odds of risks."""

    name, link = "odds", "logit"
    boundaries = (NO_EVENTS, ALL_EVENTS)

    def measure(self, mean_name: str) -> str:
        return "odds ratio"

    def quantity(self, mean_name: str) -> str:
        return "odds"

    def apply(self, control: Any, effect: Any) -> Any:
        return control * effect / (1 - control + control * effect)

    def between(self, control: Any, treated: Any) -> Any:
        return treated * (1 - control) / (control * (1 - treated))

    def mean_derivative(self, mean: Any) -> Any:
        return mean * (1 - mean)

    def control_limits(self, effect: float, low: float, high: float) -> tuple[float, float]:
        return low, high


class RestrictedMean(Difference):
    """The difference in the mean time without the event, up to a horizon."""

    name = "restricted_mean"


class HazardRatio(Ratio):
    """The equations see derived numbers, which differ between the conditions by its logarithm."""

    name, link, boundaries, compares_means = "hazard", "identity", (), False
    sharp_effect = "multiplies every hazard by the same amount"


class WinOdds(Ratio):
    """The odds that a treated person's outcome is above a control's, with ties counting half. Derived likewise."""

    name, link, boundaries, compares_means = "win", "identity", (), False
    sharp_effect, headings = "gives the same win odds in every cluster", ("Win odds", "SE of log")

    def measure(self, mean_name: str) -> str:
        return "win odds"


DIFFERENCE, RATIO, ODDS = Difference(), Ratio(), OddsRatio()
HAZARD, RESTRICTED_MEAN, WIN = HazardRatio(), RestrictedMean(), WinOdds()
SCALES: dict[str, Scale] = {scale.name: scale for scale in (DIFFERENCE, RATIO, ODDS, HAZARD, RESTRICTED_MEAN, WIN)}

"""The scales on which treated and control outcomes are compared."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

Kind = Literal["number", "binary", "rate"]  # of an outcome
MEAN_NAMES = {"number": "mean", "binary": "risk", "rate": "rate"}


@dataclass(frozen=True)
class Scale:
    """How two means are compared. Ratios are estimated, averaged and tested as their logarithms."""

    name: str
    link: Literal["identity", "log", "logit"]

    @property
    def is_ratio(self) -> bool:
        return self.link != "identity"

    @property
    def null(self) -> float:
        """The effect of a treatment that does nothing."""
        return float(self.is_ratio)

    def measure(self, kind: Kind) -> str:
        """What the effect is called."""
        if self.link == "logit":
            return "odds ratio"
        if kind == "number":
            return "ratio of means" if self.is_ratio else "difference in means"
        return f"{MEAN_NAMES[kind]} {self.name}"

    def shown(self, coefficient: Any) -> Any:
        """The effect that a coefficient stands for."""
        return np.exp(coefficient) if self.is_ratio else coefficient

    def coefficient(self, effect: Any) -> Any:
        """The reverse of `shown`."""
        return np.log(effect) if self.is_ratio else effect

    def apply(self, control: Any, effect: Any) -> Any:
        """The mean under treatment."""
        if self.link == "logit":
            return control * effect / (1 - control + control * effect)
        return control * effect if self.is_ratio else control + effect

    def mean_derivative(self, mean: Any) -> Any:
        """How fast a mean changes with its link."""
        if self.link == "logit":
            return mean * (1 - mean)
        return mean if self.is_ratio else np.ones_like(mean)

    def between(self, control: Any, treated: Any) -> Any:
        """The effect that turns one mean into the other."""
        if self.link == "logit":
            return treated * (1 - control) / (control * (1 - treated))
        return treated / control if self.is_ratio else treated - control


DIFFERENCE, RATIO, ODDS = Scale("difference", "identity"), Scale("ratio", "log"), Scale("odds", "logit")
SCALES = {scale.name: scale for scale in (DIFFERENCE, RATIO, ODDS)}

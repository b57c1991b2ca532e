"""What an analysis and its report need to know of a kind of outcome. `kinds.py` has the kinds."""

import math
from abc import ABC, abstractmethod
from typing import Literal

import numpy as np

from swtorch.effects.scales import DIFFERENCE, Scale
from swtorch.notes import Note
from swtorch.trial.sample import Sample
from swtorch.trial.spec import Spec


class OutcomeKind(ABC):
    """What an analysis needs to know of an outcome, beside its numbers."""

    name: str
    mean_name: str  # what its mean is called
    unit: str = "person"  # what counts equally under the individual estimand
    is_continuous = False  # if not, a report gives both a difference and a ratio, and no effect can be the same for all
    in_percent = False  # how its means are printed
    value_name: str  # what one value is called
    observed_as: Literal["n/N", "rate", "mean", "median"]  # how a table gives the outcomes under a condition

    @abstractmethod
    def describes(self, sample: Sample) -> bool:
        """Whether this is the sample's kind, if none before it in `KINDS` is."""

    @abstractmethod
    def event_counts(self, sample: Sample, scale: Scale) -> dict[str, np.ndarray]:
        """(clusters, periods) What can be counted in each cell, under its name."""

    @abstractmethod
    def summary(self, sample: Sample, spec: Spec) -> str:
        """The outcomes in a line, for `swtorch check`."""

    def usual_scale(self, horizon: float | None) -> Scale:
        """That of an analysis which names none."""
        return DIFFERENCE

    def measure(self, scale: Scale) -> str:
        """What its effect is called, such as "risk ratio"."""
        return scale.measure(self.mean_name)

    def departures(self, sample: Sample) -> list[np.ndarray]:
        """(clusters, periods) For each end of the outcome's range, how many outcomes in each cell leave it."""
        return list(self.event_counts(sample, DIFFERENCE).values())

    def mean_limits(self, sample: Sample) -> tuple[float, float]:
        """Between which a mean must lie."""
        if sample.outcome.min() < 0:
            return -math.inf, math.inf
        return 0.0, 1.0 if sample.outcome.max() <= 1 else math.inf

    def validate(self, sample: Sample, scale: Scale) -> None:  # noqa: B027  every scale may suit a kind
        """Refuse a scale on which such outcomes cannot be compared."""

    def notes(self, sample: Sample, scale: Scale) -> list[Note]:
        """What a reader must know of its effect on this scale."""
        return []

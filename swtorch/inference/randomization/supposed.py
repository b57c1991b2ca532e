"""The outcomes that a randomization test takes, when it supposes an effect."""

from dataclasses import dataclass, replace

import numpy as np

from swtorch.inference.deriving import derivation_of
from swtorch.inference.model import Solved
from swtorch.trial.sample import Sample


@dataclass(frozen=True, eq=False)
class Supposed:
    """An outcome is the same for every effect of assignment. A derived number is not.

    Without an effect the conditions are pooled, so that it owes nothing to the starts and the test is exact. At the
    estimate and beyond, it is the analysis's own. Between the two it is interpolated.
    """

    sample: Sample  # without an effect
    shift: np.ndarray | None = None  # (rows,) from there to the estimate
    estimate: float = 0.0  # on the link's scale
    unreceived: np.ndarray | None = None  # (rows,) for a complier effect, assignment less receipt
    uptake: float = 1.0  # how much of an effect assignment brings

    @classmethod
    def of(cls, sample: Sample, analysed: Sample, solved: Solved) -> "Supposed":
        """`sample` has the outcomes that were read, perhaps with transition rows that are not `analysed`."""
        if solved.compliance and sample.received is not None:
            return cls(
                sample, unreceived=sample.treated - sample.received, uptake=solved.compliance.on_receipt.estimate
            )
        if analysed.derived is None:
            return cls(sample)
        # If treatment does nothing, nobody need be censored at a switch.
        derivation = derivation_of(sample, solved.model.options.updated({"crossing": "entry"}))
        numbers = derivation.pooled(derivation.weight)
        rows = analysed.places_in(sample)

        usable = np.isin(sample.design.block, sample.block[rows[analysed.from_cells(analysed.usable)]])
        pooled = derivation.as_sample(numbers, usable)
        shift, difference = np.zeros(len(sample.source)), analysed.outcome - pooled.outcome[rows]
        # A link needs the periods' levels. Otherwise they would only set these rows apart from those in transition.
        shift[rows] = difference - analysed.period_means(difference) * solved.model.scale.is_linear
        return cls(pooled, shift, solved.estimates.headline().coefficient)

    def at(self, effect: float) -> Sample:
        """With the effect still in its outcomes, as if all had had what they were assigned."""
        if self.unreceived is not None:
            return replace(self.sample, outcome=self.sample.outcome + effect * self.unreceived)
        if self.shift is None or effect * self.estimate <= 0:
            return self.sample
        return replace(self.sample, outcome=self.sample.outcome + min(effect / self.estimate, 1) * self.shift)

"""Predictions made with the starts hidden, for outcomes from which a supposed effect has been taken."""

from dataclasses import dataclass, field, replace

import numpy as np

from swtorch.analysis.predictions import Predictions
from swtorch.nuisance.crossfit import cross_fit
from swtorch.options import Options
from swtorch.trial.sample import Sample


@dataclass(eq=False)
class Blind:
    """Cross-fits at a few supposed effects, between which the predictions are interpolated.

    An effect here is an amount that treatment added, or if `proportional`, the share of each outcome that it added.
    """

    sample: Sample
    predictions: Predictions
    options: Options
    proportional: bool
    made: dict[float, np.ndarray] = field(default_factory=dict)

    @property
    def is_linear(self) -> bool:
        """Whether the predictions are linear in the outcomes, so that two cross-fits give all others exactly."""
        return self.predictions.training is None or self.predictions.training.setup.is_parametric

    def prepare(self, low: float, high: float) -> None:
        """Get ready for effects near these limits. Later calls change nothing, so that results never drift."""
        if len(self.made) == 1:
            for effect in [max(low, high, key=abs)] if self.is_linear else [low, high]:
                self.made[effect] = self._predict(effect)

    def residual(self, effect: float) -> np.ndarray:
        """(rows,) The outcome without the effect, less its prediction."""
        if not self.made:
            self.made[0.0] = self._predict(0.0)
        knots = sorted(self.made)
        if self.is_linear and len(knots) == 2:
            share = (effect - knots[0]) / (knots[1] - knots[0])
            weights = np.array([1 - share, share])
        else:  # two trainings differ by chance too, which must not be extrapolated
            weights = np.array([np.interp(effect, knots, row) for row in np.eye(len(knots))])
        return self._without(effect) - sum(w * self.made[knot] for w, knot in zip(weights, knots, strict=True))

    def _without(self, effect: float) -> np.ndarray:
        outcome, treated = self.sample.outcome, self.sample.treated
        return outcome - effect * treated * (outcome if self.proportional else 1)

    def _predict(self, effect: float) -> np.ndarray:
        training, design = self.predictions.training, self.sample.design
        columns = self.predictions.columns
        if training:
            never = replace(design, start=np.full(len(design.start), np.inf))
            hidden = replace(self.sample, design=never, outcome=self._without(effect))
            columns = [repeat.prediction for repeat in cross_fit(hidden, training.setup, self.options)]
        return np.asarray(np.mean(columns, axis=0))

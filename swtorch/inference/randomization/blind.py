"""Predictions made with the starts hidden, for outcomes from which a supposed effect has been taken."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from swtorch.effects.scales import Scale
from swtorch.effects.standardising import control_levels
from swtorch.inference.deriving import cell_weights
from swtorch.inference.randomization.supposed import Supposed
from swtorch.nuisance.crossfit import cross_fit
from swtorch.nuisance.guards.shrinking import restrained
from swtorch.nuisance.predictions import Predictions
from swtorch.options import Options
from swtorch.trial.derived import damping
from swtorch.trial.sample import Sample

LARGEST_LOG_RATIO = 20


@dataclass(eq=False)
class Blind:
    """Cross-fits at a few supposed effects, between which the predictions are interpolated.

    An effect is on the link's scale. A difference is taken from each treated outcome. A ratio changes each period's
    mean by an amount of its own, which is taken from them, unless it is `divided` out of them.
    """

    supposed: Supposed
    predictions: Predictions
    options: Options
    scale: Scale
    divided: bool  # only for a ratio of means
    made: dict[float, np.ndarray] = field(default_factory=dict)  # by the effect's place, as `_place` gives it
    was_bounded: bool = False  # whether any of those predictions were cut off or shrunk

    @property
    def sample(self) -> Sample:
        return self.supposed.sample

    @property
    def is_linear(self) -> bool:
        """Whether the predictions are linear in the effect's place, so that two cross-fits give all others exactly."""
        training = self.predictions.training
        if training is None or training.setup.learner.name == "none":
            return True
        return training.setup.is_parametric and not self._by_period and not self.was_bounded

    @property
    def _by_period(self) -> bool:
        return not (self.scale.is_linear or self.divided)

    def prepare(self, low: float, high: float) -> None:
        """Get ready for effects near these limits. Later calls change nothing, so that results never drift."""
        if len(self.made) > 1:
            return
        further, nearer = sorted([low, high], key=lambda effect: -abs(self._place(effect)))
        self._predict(further)
        if not self.is_linear:
            self._predict(nearer)

    def residual(self, effect: float) -> np.ndarray:
        """(rows,) The outcome without the effect, less its prediction."""
        return np.asarray(self._without(effect, self.supposed.at(effect)) - self.prediction(effect))

    def prediction(self, effect: float) -> np.ndarray:
        """(rows,) Of the outcome without the effect."""
        if not self.made:
            self._predict(0.0)
        knots, place = sorted(self.made), self._place(effect)
        if self.is_linear and len(knots) == 2:
            share = (place - knots[0]) / (knots[1] - knots[0])
            weights = np.array([1 - share, share])
        else:  # two trainings differ by chance too, which must not be extrapolated
            weights = np.array([np.interp(place, knots, row) for row in np.eye(len(knots))])
        return np.asarray(sum(w * self.made[knot] for w, knot in zip(weights, knots, strict=True)))

    def unit(self, effect: float) -> float:
        """About how much the treated outcomes change for each unit of the effect, near this one."""
        sample = self.sample
        if self.divided:
            return float(np.average(sample.outcome, weights=sample.people))
        if not self._by_period:
            return 1.0
        design, step = sample.design, 1e-3
        effect = float(np.clip(effect, step - LARGEST_LOG_RATIO, LARGEST_LOG_RATIO - step))
        change = (self._mean_added(effect + step) - self._mean_added(effect - step)) / (2 * step)
        compared = design.comparing_cells(design.observed, design.exposure.treated)
        return max(float(change[design.stratum][compared].mean()), 1e-12)

    def _place(self, effect: float) -> float:
        """For a ratio that is divided out, the share of each treated outcome that it added. They are linear in it."""
        return -math.expm1(-max(effect, -LARGEST_LOG_RATIO)) if self.divided else effect

    def _without(self, effect: float, sample: Sample) -> np.ndarray:
        if self._by_period:
            added = self._mean_added(effect)[sample.design.stratum[sample.cluster], sample.period]
        else:
            added = self._place(effect) * (sample.outcome if self.divided else 1)
        return np.asarray(sample.outcome - added * sample.treated)

    def _mean_added(self, log_ratio: float) -> np.ndarray:
        """(strata, periods) The treated mean less the control mean, if the two have this ratio."""
        design = self.sample.design
        if log_ratio == 0:
            return np.zeros((len(design.strata), len(design.periods)))
        bounded = float(np.clip(log_ratio, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO))
        weight = cell_weights(self.sample, self.options)
        control = control_levels(self.sample, self.scale, weight, bounded * design.exposure.treated)
        return np.asarray(self.scale.apply(control, math.exp(bounded)) - control)

    def _predict(self, effect: float) -> None:
        training, design = self.predictions.training, self.sample.design
        columns = self.predictions.columns
        if training:
            never = design.reallocated(np.full(len(design.start), np.inf))
            seen = self.sample if self.sample.derived else self.supposed.at(effect)  # either is linear in the effect
            hidden = replace(self.sample, design=never, outcome=self._without(effect, seen))
            hidden = _for_learning(hidden)
            repeats = cross_fit(hidden, training.setup, self.options, "predictions on the side")
            columns, shrinking = restrained(hidden, repeats, training.setup, self.options)
            codes = {note.code for repeat in repeats for note in repeat.log.notes}
            self.was_bounded |= bool(shrinking) or "bounded_predictions" in codes
        self.made[self._place(effect)] = np.asarray(np.mean(columns, axis=0))


def _for_learning(sample: Sample) -> Sample:
    """Any derived numbers as its targets. The test is exact whichever clusters they were derived from."""
    if sample.derived is None:
        return sample
    information = sample.derived.information
    outcome = sample.outcome if information is None else sample.outcome * sample.from_cells(damping(information))
    return replace(sample, outcome=outcome, derived=replace(sample.derived, targets=None))

"""Predictions that run far outside the outcomes, which are cut off."""

import numpy as np

from swtorch.nuisance.task import Task

# Shares of the targets' range, on each side of it: no prediction goes beyond the first, and one that goes beyond the
# second is suspect. Linear predictions of events and ranks often leave their range, so only the first applies to them.
LIMIT, SUSPECT = 0.5, 0.1
SHORT_TIME = 1 / 4  # of the mean person-time; an event in less widens the range no further


class Bounds:
    """How far predictions may go, from the range of the targets of all rows."""

    def __init__(self, task: Task) -> None:
        self.task, sample = task, task.sample
        self.margin = LIMIT if sample.is_binary or sample.derived else SUSPECT
        self.extremes = None  # (2, groups, periods) of the outcomes, from which those of any split's target follow
        if sample.rows_are != "rates" and task.loss_weight.all() and not task.outcomes:
            least = sample.over_groups(np.minimum, sample.outcome, np.inf)
            greatest = sample.over_groups(np.maximum, sample.outcome, -np.inf)
            self.extremes = np.where(least <= greatest, [least, greatest], np.nan)

    def _middle_and_width(self, split: int) -> tuple[float, float]:
        task, sample = self.task, self.task.sample
        extremes = self.extremes
        if task.outcomes:  # one pair serves all cells
            extremes = np.array([task.outcome(split).min(), task.outcome(split).max()])[:, None, None]
        if extremes is not None:
            ends = (extremes - (task.effect[split] + task.mean[split])) / task.scale[split]
        else:
            ends = task.target(split) * ((sample.people / SHORT_TIME).clip(max=1) if sample.rows_are == "rates" else 1)
        low, high = np.fmin.reduce(ends, axis=None), np.fmax.reduce(ends, axis=None)
        return (high + low) / 2, high - low

    def limits(self, split: int) -> tuple[float, float]:
        """Beyond which no prediction goes."""
        middle, width = self._middle_and_width(split)
        reach = (0.5 + LIMIT) * width
        return middle - reach, middle + reach

    def apply(self, split: int, prediction: np.ndarray) -> np.ndarray:
        """(rows,) Predictions of a split's target, cut off where they run far outside all targets; else the same array.

        Such a prediction comes from outlying covariates. If it misses by half the targets' range, and 0 is nearer, it
        becomes 0.
        """
        middle, width = self._middle_and_width(split)
        reach = (0.5 + self.margin) * width
        if max(prediction.max() - middle, middle - prediction.min()) <= reach:
            return prediction
        suspect = np.flatnonzero(np.abs(prediction - middle) > reach)
        own, cut = self.task.target(split)[suspect], prediction[suspect].clip(*self.limits(split))
        is_wild = np.abs(own - prediction[suspect]) > np.maximum(np.abs(own), width / 2)
        prediction = prediction.copy()
        prediction[suspect] = np.where(is_wild, 0, cut)
        return prediction

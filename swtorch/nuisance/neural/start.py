"""The ridge regression that the networks start from, and what it leaves for them to learn."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swtorch.nuisance.features import Features
from swtorch.nuisance.neural.ridge import fit_ridge
from swtorch.nuisance.regression import LinearModel
from swtorch.nuisance.task import Task

TRUSTED_RANGE = 1.5  # times that of the training targets; a network's output is cut off there
SMALLEST_SD = 1e-3  # of a start's predictions; less is not blown up into an input


class Outcomes(NamedTuple):
    """What training needs of each row, beside its features."""

    start: np.ndarray  # (splits, rows) the start's prediction, standardised
    target: np.ndarray  # (splits, rows) what the start leaves over, standardised
    weight: np.ndarray  # (rows,)


@dataclass(frozen=True, eq=False)
class Start:
    """One split's. Every statistic is of its training rows."""

    model: LinearModel | None  # without one, the start predicts 0
    mean: float  # of the predictions
    sd: float  # of the predictions
    scale: float  # of what they leave over
    bounds: tuple[float, float]  # within which a network's output is trusted

    def predict(self, features: Features, period: np.ndarray, stratum: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The prediction for each of `rows`."""
        if self.model is None:
            return np.zeros(len(rows))
        return self.model.predict(features.without_summaries(), period, stratum, rows)

    def as_input(self, prediction: np.ndarray) -> np.ndarray:
        """Its prediction as the networks see it."""
        return ((prediction - self.mean) / self.sd).astype(np.float32)

    def correction(self, output: np.ndarray) -> np.ndarray:
        """What the networks' output adds to its prediction."""
        return self.scale * output.astype(float).clip(*self.bounds)


def fit_starts(task: Task, linear: bool, rescales: bool) -> tuple[list[Start], Outcomes]:
    """The start of each split, which is 0 unless it is `linear`. `rescales` standardises what it leaves over."""
    sample = task.sample
    shape, starts = (len(task), len(sample.cluster)), []
    outcomes = Outcomes(np.zeros(shape, np.float32), np.zeros(shape, np.float32), task.loss_weight)
    for split in range(len(task)):
        rows, plain = task.rows(task.train[split]), task.features.of_split(split).without_summaries()
        model = fit_ridge(task, split, plain) if linear else None
        fitted = model.predict(plain, sample.period, sample.design.stratum, rows) if model else np.zeros(len(rows))
        residual = task.target(split)[rows] - fitted
        scale = max(float(residual.std()), 1e-6) if rescales else 1.0
        start = Start(
            model=model,
            mean=float(fitted.mean()),
            sd=max(float(fitted.std()), SMALLEST_SD),
            scale=scale,
            bounds=(TRUSTED_RANGE * residual.min() / scale, TRUSTED_RANGE * residual.max() / scale),
        )
        starts.append(start)
        outcomes.start[split, rows] = start.as_input(fitted)
        outcomes.target[split, rows] = residual / scale
    return starts, outcomes

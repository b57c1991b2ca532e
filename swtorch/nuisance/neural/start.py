"""The ridge regression that the networks start from, and what it leaves for them to learn."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from swtorch._utils.devices import resident, to_device
from swtorch.nuisance.regression.matrix import RawMatrix, device_for, matrices
from swtorch.nuisance.regression.ridge import fit_ridge
from swtorch.nuisance.regression.sums import LinearModel
from swtorch.nuisance.task import Task
from swtorch.trial.sample import Sample

TRUSTED_RANGE = 1.5  # times that of the training targets; a network's output is cut off there
SMALLEST_SD = 1e-3  # of a start's predictions; less is not blown up into an input


class Outcomes(NamedTuple):
    """What training needs of each row, beside its features."""

    start: Tensor  # (splits, rows) the start's prediction, standardised
    target: Tensor  # (splits, rows) what the start leaves over, standardised
    weight: np.ndarray  # (rows,)


@dataclass(frozen=True, eq=False)
class Start:
    """One split's. Every statistic is of its training rows."""

    model: LinearModel | None  # without one, the start predicts 0
    mean: float  # of the predictions
    sd: float  # of the predictions
    scale: float  # of what they leave over
    bounds: tuple[float, float]  # within which a network's output is trusted

    def predict(self, matrix: RawMatrix, sample: Sample, rows: Tensor) -> Tensor:
        """The prediction for each of `rows`."""
        return (
            torch.zeros_like(rows, dtype=torch.float64)
            if self.model is None
            else self.model.predict(matrix, sample, rows)
        )

    def as_input(self, prediction: Tensor) -> Tensor:
        """Its prediction as the networks see it."""
        return ((prediction - self.mean) / self.sd).float()

    def correction(self, output: Tensor) -> Tensor:
        """What the networks' output adds to its prediction."""
        return self.scale * output.double().clamp(*self.bounds)


def fit_starts(task: Task, linear: bool, rescales: bool) -> tuple[list[Start], Outcomes]:
    """The start of each split, which is 0 unless it is `linear`. `rescales` standardises what it leaves over."""
    sample, plain, starts = task.sample, task.features.without_summaries(), []
    device = device_for(plain, task.device)
    as_inputs, targets = torch.zeros(2, len(task), len(sample.cluster), dtype=torch.float32, device=device)
    cell = to_device(sample.design.group * len(sample.design.periods), device)
    cell = cell.index_select(0, resident(sample.cluster, device)).add_(resident(sample.period, device))
    for split, matrix in zip(range(len(task)), matrices(plain, task.device), strict=False):
        rows = matrix.tensor(task.rows(task.train[split]))
        target = _target(task, split, cell).to(matrix.device)
        model = fit_ridge(task, split, plain.of_split(split), matrix, target) if linear else None
        residual = target.index_select(0, rows)
        fitted = model.predict(matrix, sample, rows) if model else torch.zeros_like(residual)
        residual -= fitted
        scale = max(float(residual.std(correction=0)), 1e-6) if rescales else 1.0
        start = Start(
            model=model,
            mean=float(fitted.mean()),
            sd=max(float(fitted.std(correction=0)), SMALLEST_SD),
            scale=scale,
            bounds=(TRUSTED_RANGE * float(residual.min()) / scale, TRUSTED_RANGE * float(residual.max()) / scale),
        )
        starts.append(start)
        as_inputs[split].index_copy_(0, rows.to(device), start.as_input(fitted).to(device))
        targets[split].index_copy_(0, rows.to(device), residual.div_(scale).float().to(device))
    return starts, Outcomes(as_inputs, targets, task.loss_weight)


def _target(task: Task, split: int, cell: Tensor) -> Tensor:
    """`Task.target`, on the device of each row's flat index into (groups, periods)."""
    level = to_device((task.effect[split] + task.mean[split]).ravel(), cell.device).index_select(0, cell)
    target = torch.sub(resident(task.sample.outcome, cell.device), level, out=level).div_(task.scale[split])
    return target if task.loss_weight.all() else target.masked_fill_(resident(task.loss_weight, cell.device) == 0, 0)

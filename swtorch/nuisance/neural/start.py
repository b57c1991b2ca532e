"""The ridge regressions that the networks start from, and what they leave for them to learn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from swtorch._utils.devices import resident, to_device
from swtorch._utils.threads import in_threads
from swtorch.nuisance.features import Features
from swtorch.nuisance.regression.matrix import RawMatrix, device_for, matrices
from swtorch.nuisance.regression.ridge import fit_ridge
from swtorch.nuisance.regression.sums import LinearModel, Predictor
from swtorch.nuisance.task import Task
from swtorch.trial.sample import Sample

TRUSTED_RANGE = 1.5  # times that of the training targets; a network's output is cut off there
SMALLEST_SD = 1e-3  # of a start's linear predictor; less is not blown up into an input


class Targets(NamedTuple):
    """What training needs of each row, beside its features."""

    start: Tensor  # (splits, outcomes, rows) the start's linear predictor, standardised
    target: Tensor  # (splits, outcomes, rows) what the start leaves over, standardised
    weight: Tensor  # (outcomes, rows) with a mean of 1 for each outcome


class Fitted(NamedTuple):
    """A start's (outcomes, rows) values for some rows."""

    prediction: Tensor
    # The same without the periods' intercepts, which is what the networks see. The target is centred in each period,
    # so those hold only who happened to be seen there. A curve in them would make a person's predictions jitter from
    # period to period, and no covariance model could remove that.
    linear_predictor: Tensor


@dataclass(frozen=True, eq=False)
class Start:
    """One split's, for each outcome. Every statistic is (outcomes, 1), and of its training rows."""

    models: list[LinearModel]  # without any, the start predicts 0
    mean: Tensor  # of the linear predictor
    sd: Tensor  # of the linear predictor
    scale: Tensor  # of what the predictions leave over
    low: Tensor  # from which a network's output is trusted
    high: Tensor

    def on(self, matrix: RawMatrix, sample: Sample) -> Callable[[Tensor], Fitted]:
        """What gives its values for some of a matrix's rows."""
        return _predictor(self.models, len(self.mean), matrix, sample)

    def as_input(self, fitted: Fitted) -> Tensor:
        """Its linear predictor, standardised."""
        linear = fitted.linear_predictor
        return (linear - self.mean.to(linear)).div_(self.sd.to(linear)).float()

    def correction(self, output: Tensor) -> Tensor:
        """What the networks' (outcomes, rows) output adds to its prediction."""
        output = output.double()
        return output.clamp(self.low.to(output), self.high.to(output)).mul_(self.scale.to(output))


def fit_starts(tasks: Sequence[Task], linear: bool, rescales: bool) -> tuple[list[Start], Targets]:
    """The start of each split, which is 0 unless it is `linear`. `rescales` standardises what it leaves over.

    There is a task for each outcome, all with the same rows and splits.
    """
    first, starts = tasks[0], []
    sample, plain = first.sample, first.features.without_summaries()
    device = device_for(plain, first.device)
    shape = len(first), len(tasks), len(sample.cluster)
    as_inputs, left_over = torch.zeros(2, *shape, dtype=torch.float32, device=device)
    cell = to_device(sample.design.group * len(sample.design.periods), device)
    cell = cell.index_select(0, resident(sample.cluster, device)).add_(resident(sample.period, device))
    weight = torch.stack([to_device(task.loss_weight / task.loss_weight.mean(), device).float() for task in tasks])
    for split, matrix in zip(range(len(first)), matrices(plain, first.device), strict=False):
        rows = matrix.tensor(first.rows(first.train[split]))
        residual = torch.empty(len(tasks), len(rows), dtype=torch.float64, device=matrix.device)
        regress = partial(_regress, split, plain.of_split(split) if linear else None, matrix, cell, rows)
        models = [model for model in in_threads(regress, tasks, list(residual)) if model]
        fitted = _predictor(models, len(tasks), matrix, sample)(rows)
        residual -= fitted.prediction
        start = _start(models, fitted, residual, weight[:, rows.to(device)] if len(tasks) > 1 else None, rescales)
        starts.append(start)
        as_inputs[split].index_copy_(1, rows.to(device), start.as_input(fitted).to(device))
        left_over[split].index_copy_(1, rows.to(device), residual.div_(start.scale.to(residual)).float().to(device))
    return starts, Targets(as_inputs, left_over, weight)


def _regress(
    split: int, features: Features | None, matrix: RawMatrix, cell: Tensor, rows: Tensor, task: Task, out: Tensor
) -> LinearModel | None:
    """One outcome's regression on any `features`. The target of the `rows` goes into `out`."""
    target = _target(task, split, cell).to(matrix.device)
    torch.index_select(target, 0, rows, out=out)
    return None if features is None else fit_ridge(task, split, features, matrix, target)


def _start(models: list[LinearModel], fitted: Fitted, residual: Tensor, weight: Tensor | None, rescales: bool) -> Start:
    """From the (outcomes, rows) of training. A row that only pads an outcome has no `weight`, nor a residual."""
    share: Tensor | float = 1.0
    if weight is not None and not weight.all():
        residual.masked_fill_(weight.to(residual.device) == 0, 0)
        share = (weight > 0).float().mean(1, keepdim=True).cpu()
    spread = (residual.std(1, correction=0, keepdim=True).cpu() / share**0.5).clamp(min=1e-6)
    scale = spread if rescales else torch.ones_like(spread)
    return Start(
        models=models,
        mean=fitted.linear_predictor.mean(1, keepdim=True).cpu(),
        sd=fitted.linear_predictor.std(1, correction=0, keepdim=True).clamp(min=SMALLEST_SD).cpu(),
        scale=scale,
        low=TRUSTED_RANGE * residual.amin(1, keepdim=True).cpu() / scale,
        high=TRUSTED_RANGE * residual.amax(1, keepdim=True).cpu() / scale,
    )


def _predictor(
    models: list[LinearModel], outcomes: int, matrix: RawMatrix, sample: Sample
) -> Callable[[Tensor], Fitted]:
    if not models:
        return lambda rows: Fitted(*torch.zeros(2, outcomes, len(rows), dtype=torch.float64, device=rows.device))
    predict = Predictor(models, matrix, sample)

    def fitted(rows: Tensor) -> Fitted:
        prediction = predict(rows)
        if not predict.is_pooled:  # each period has networks of its own, which see one intercept
            return Fitted(prediction, prediction)
        return Fitted(prediction, predict.intercept(rows).neg_().add_(prediction))

    return fitted


def _target(task: Task, split: int, cell: Tensor) -> Tensor:
    """`Task.target`, on the device of each row's flat index into (groups, periods)."""
    level = to_device((task.effect[split] + task.mean[split]).ravel(), cell.device).index_select(0, cell)
    target = torch.sub(resident(task.outcome(split), cell.device), level, out=level).div_(task.scale[split])
    return target if task.loss_weight.all() else target.masked_fill_(resident(task.loss_weight, cell.device) == 0, 0)

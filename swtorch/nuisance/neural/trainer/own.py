"""Train a researcher's LightningModule by its own steps and optimizers, in a Trainer for each network."""

import copy
import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.utilities.model_helpers import is_overridden
from torch import Tensor

from swtorch.errors import LearnerError
from swtorch.nuisance.neural.custom import flat_inputs, one_per_row
from swtorch.nuisance.neural.inputs import Rows
from swtorch.nuisance.neural.members import Members
from swtorch.nuisance.neural.recipe import Recipe
from swtorch.nuisance.neural.trainer import callbacks
from swtorch.nuisance.neural.trainer.logs import Labels
from swtorch.nuisance.neural.trainer.running import run_trainer
from swtorch.nuisance.task import Log

LOG_EVERY = 10  # steps
GATHERED = 2**15  # rows at a time

Curve = list[tuple[int, float, float]]  # a step, the module's mean training loss, and its held-out squared error


class Loader:
    """One network's rows in batches of `x`, `period`, `y` and `weight`. With a generator, shuffled in each epoch."""

    def __init__(self, rows: Rows, own: np.ndarray, split: int, size: int, generator: torch.Generator | None) -> None:
        self.rows, self.own, self.split, self.generator = rows, torch.as_tensor(own), torch.tensor([split]), generator
        self.bounds = [*range(0, len(own), size), len(own)]
        if len(self.bounds) > 2 and size > 1 and len(own) % size == 1:  # batch normalisation fails on a single row
            del self.bounds[-2]

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __iter__(self) -> Iterator[dict[str, Tensor]]:
        order = self.own[torch.randperm(len(self.own), generator=self.generator)] if self.generator else self.own
        ahead = max(1, GATHERED // self.bounds[1])
        for first in range(0, len(self), ahead):
            bounds = self.bounds[first : first + ahead + 1]
            block = self.rows.gather(order[None, bounds[0] : bounds[-1]], self.split)
            x = flat_inputs(block, self.rows.scaling.n_levels).contiguous()
            columns = {"x": x[0], "period": block.period[0], "y": block.target[0, 0], "weight": block.weight[0, 0]}
            for begin, end in pairwise(bounds):
                yield {name: column[begin - bounds[0] : end - bounds[0]] for name, column in columns.items()}


class Keeper(Callback):
    """Keeps the weights of the best epoch, and stops when patience runs out. It goes before all other callbacks.

    If the module logs no `val_loss`, the held-out squared error takes that name.
    """

    def __init__(self, held_out: Loader, watched: tuple[str, str], patience: float) -> None:
        self.held_out, (self.metric, self.mode), self.patience = held_out, watched, patience
        self.curve: Curve = []
        self.losses: list[Tensor] = []  # since the last epoch ended
        self.step = self.best_step = 0
        self.best_value = math.inf
        self.best_state: dict[str, Tensor] | None = None
        self.supplies_loss = self.ran_out = False

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self.step += 1
        loss = outputs.get("loss") if isinstance(outputs, dict) else outputs
        if isinstance(loss, Tensor):
            self.losses.append(loss.detach().float().mean())

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        error = self._squared_error(module)
        self.curve.append(
            (self.step, float(torch.stack(self.losses).mean()) if self.losses else math.nan, float(error))
        )
        self.losses = []
        self.supplies_loss |= "val_loss" not in trainer.callback_metrics
        if self.supplies_loss:
            trainer.callback_metrics["val_loss"] = error
            for logger in trainer.loggers:
                logger.log_metrics({"val_loss": float(error), "epoch": trainer.current_epoch}, trainer.global_step)

    def judge(self, trainer: Trainer, module: LightningModule) -> None:
        """At the end of an epoch."""
        if self.metric not in trainer.callback_metrics:
            logged = sorted(trainer.callback_metrics)
            raise LearnerError(f"A callback watches {self.metric!r}, but the module logs only {logged}.")
        value = float(trainer.callback_metrics[self.metric]) * (1 if self.mode == "min" else -1)
        if value < self.best_value:
            self.best_value, self.best_step, self.best_state = value, self.step, copy.deepcopy(module.state_dict())
        elif self.step - self.best_step >= self.patience:
            trainer.should_stop = self.ran_out = True

    @torch.no_grad()
    def _squared_error(self, module: LightningModule) -> Tensor:
        was_training = {layer: layer.training for layer in module.modules()}
        module.eval()
        total = weight = torch.zeros((), device=module.device)
        for gathered in self.held_out:
            batch = {name: column.to(module.device) for name, column in gathered.items()}
            residual = batch["y"] - one_per_row(module, module(batch["x"], batch["period"]), len(batch["y"]))
            total, weight = total + batch["weight"] @ residual.square(), weight + batch["weight"].sum()
        for layer, training in was_training.items():
            layer.training = training
        return total / weight


class _AfterTheModule(Checkpoint):
    """Lightning calls a checkpoint after the module's own hook, in which that may log the metric."""

    def __init__(self, keeper: Keeper) -> None:
        self.keeper = keeper

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.keeper.judge(trainer, pl_module)


def train_alone(
    module: LightningModule,
    rows: Rows,
    members: Members,
    network: int,
    recipe: Recipe,
    device: torch.device,
    labels: Labels | None,
    log: Log,
) -> Curve:
    """Leave the module with the weights that are to predict. The curve is empty if it has no rows to train on."""
    assert rows.targets is not None
    has_outcome = (rows.targets.weight[0] > 0).cpu().numpy()
    held_rows = members.validation[network][members.validation[network] >= 0]
    training, held_rows = (own[has_outcome[own]] for own in (members.training_rows(network), held_rows))
    if len(training) == 0 or len(held_rows) == 0:
        return []
    split, size = int(members.split[network]), int(recipe.batch_size)
    loader = Loader(rows, training, split, size, torch.Generator().manual_seed(torch.initial_seed()))
    held_out = Loader(rows, held_rows, split, size, None)

    its_own = callbacks.listed(module.configure_callbacks())
    callbacks.validate(its_own, recipe.logger, trains_itself=True)
    given = callbacks.listed(recipe.callbacks) + its_own
    keeps_final = callbacks.needs_final_weights(given)
    patience = math.inf if keeps_final else int(recipe.patience)
    run, keeper = callbacks.RunCallbacks(given, labels), Keeper(held_out, callbacks.watched(given), patience)
    stand_ins: dict[str, Any] = {"configure_callbacks": list}  # they are among the run's already
    if not is_overridden("validation_step", module):  # without one, the Trainer has no validation loop
        stand_ins["validation_step"] = _no_validation_step
    vars(module).update(stand_ins)
    per_epoch = min(len(loader), int(recipe.steps))
    trainer = run_trainer(
        module,
        (loader, held_out),
        recipe,
        device,
        [keeper, *run.callbacks, _AfterTheModule(keeper)],
        labels,
        max_epochs=int(recipe.steps) // per_epoch,
        limit_train_batches=per_epoch,
        log_every_n_steps=min(LOG_EVERY, per_epoch),
    )
    for name in stand_ins:
        del vars(module)[name]
    if trainer.should_stop and not keeper.ran_out:
        log.notes += callbacks.stopped_by_own(given)
    if keeper.best_state is None and keeper.curve and not keeps_final:
        raise LearnerError(f"{type(module).__name__} diverged: its {keeper.metric} was never a finite number.")
    if keeper.best_state is not None and not keeps_final:
        module.load_state_dict(keeper.best_state)
    run.finish(trainer, best_is_used=not keeps_final and keeper.best_state is not None)
    module.trainer = None  # which holds all the rows
    return keeper.curve


def _no_validation_step(batch: Any, batch_idx: int) -> None:
    """`Keeper` does the work."""

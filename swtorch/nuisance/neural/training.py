"""Train a task's networks: all at once, a fold at a time, or each by its own steps."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.loggers import CSVLogger
from torch import nn

from swtorch._utils.progress import Advance, part_of
from swtorch._utils.words import listing
from swtorch.errors import LearnerError
from swtorch.notes import Note, info
from swtorch.nuisance.neural.custom import Separate, make_module
from swtorch.nuisance.neural.generator import seeded
from swtorch.nuisance.neural.inputs import Rows, Scaling
from swtorch.nuisance.neural.members import Members
from swtorch.nuisance.neural.network import only
from swtorch.nuisance.neural.recipe import Recipe, idle_settings
from swtorch.nuisance.neural.trainer import callbacks
from swtorch.nuisance.neural.trainer.batched import Batches, EnsembleModule
from swtorch.nuisance.neural.trainer.logs import Labels
from swtorch.nuisance.neural.trainer.own import train_alone
from swtorch.nuisance.neural.trainer.running import run_trainer
from swtorch.nuisance.task import Log, Task


def inspect_recipe(recipe: Recipe, kind: type) -> tuple[bool, tuple[Note, ...]]:
    """Whether networks of this class train themselves, and notes on what will do nothing.

    Callbacks that cannot act are refused.
    """
    notes = []
    if any(base.__module__.startswith("pytorch_lightning.") for base in kind.__mro__):
        raise ValueError(f"{kind.__name__} derives from pytorch_lightning. Import from lightning.pytorch instead.")

    def defines(method: str) -> bool:
        return issubclass(kind, LightningModule) and getattr(kind, method) is not getattr(LightningModule, method)

    trains_itself = defines("training_step")
    if trains_itself and not defines("configure_optimizers"):
        raise ValueError(f"{kind.__name__} has a training_step, so it needs configure_optimizers too.")
    if unused := [
        method for method in ("configure_optimizers", "configure_callbacks", "validation_step") if defines(method)
    ]:
        message = f"{kind.__name__} has no training_step, so swtorch trained it, and did not call {listing(unused)}."
        notes += [] if trains_itself else [info("idle_options", message)]
    if defines("predict_step"):
        notes.append(info("idle_options", f"Predictions come from {kind.__name__}'s forward, and not predict_step."))
    if idle := idle_settings(recipe, trains_itself):
        notes.append(info("idle_options", f"The network is {kind.__name__}, so these did nothing: {listing(idle)}."))
    callbacks.validate(callbacks.listed(recipe.callbacks), recipe.logger, trains_itself)
    return trains_itself, tuple(notes)


def declared_class(recipe: Recipe) -> type | None:
    """That of the networks, unless a function makes them, which shows only once it is called."""
    make = recipe.network.func if isinstance(recipe.network, partial) else recipe.network
    if make is None:
        return nn.Module
    return make if isinstance(make, type) and issubclass(make, nn.Module) else None


def class_made(recipe: Recipe, task: Task) -> type:
    """That of the networks which a function makes for this task."""
    scaling = Scaling.fit(task, task.features, torch.empty(0), bins=0, jumps=0)
    with seeded(task.seed, torch.device("cpu"), needed=True):
        return type(make_module(recipe.network, scaling))


def default_logger() -> CSVLogger:
    """What `logger=True` stands for. All runs share it."""
    return CSVLogger(".")


@dataclass(frozen=True, eq=False)
class Training:
    """What the training of all networks shares."""

    task: Task
    recipe: Recipe
    rows: Rows
    members: Members
    device: torch.device
    log: Log

    def labels(self, **more: int) -> Labels | None:
        """What names a run in logs and checkpoints."""
        return None if self.task.repeat is None else {"repeat": self.task.repeat, **more}

    def together(self, network: nn.Module, advance: Advance) -> None:
        """Leave each of the stacked networks at its best step."""
        members = self.members
        if not callbacks.stops_early(callbacks.listed(self.recipe.callbacks)):
            self._run(network, members, self.labels(), advance)
            return
        # A rule that watched all folds at once would let each fold's outcomes decide when its own networks stop.
        for split, fold in enumerate(self.task.fold):
            places = np.flatnonzero(members.split == split)
            part = only(network, places)
            with seeded(self.task.seed + split, self.device, needed=self.recipe.network is not None):
                self._run(part, members.take(places), self.labels(fold=int(fold)), part_of(advance, 1 / len(self.task)))
            for whole, own in zip(network.parameters(), part.parameters(), strict=True):
                whole.data[places] = own.data.to(whole.device)

    def _run(self, network: nn.Module, members: Members, labels: Labels | None, advance: Advance) -> None:
        recipe, given = self.recipe, callbacks.listed(self.recipe.callbacks)
        batches, run = Batches(self.rows, members, recipe, self.device), callbacks.RunCallbacks(given, labels)
        module = EnsembleModule(network, batches, recipe, advance)
        trainer = run_trainer(
            module,
            (None, [0] if given else None),  # a validation loop costs time, and only callbacks follow it
            recipe,
            self.device,
            run.callbacks,
            labels,
            max_epochs=batches.epochs,
            reload_dataloaders_every_n_epochs=int(batches.steps % batches.interval > 0),
            log_every_n_steps=min(batches.interval, batches.steps),
        )
        run.finish(trainer, best_is_used=True)
        folds = self.task.fold[members.split]
        if not module.finished and len(self.task) > 1:
            self.log.notes += callbacks.stopped_by_own(given)
        for step, losses in module.curves:
            for fold in np.unique(folds):
                training, validation = losses[:, folds == fold].nanmean(1).tolist()
                self.log.curves.append(
                    {"fold": int(fold), "step": step, "training": training, "validation": validation}
                )

    def each_alone(self, advance: Advance) -> Separate:
        """Make and train the user's LightningModules."""
        members, scaling, modules, curves = self.members, self.rows.scaling, [], []
        for network, (split, period) in enumerate(zip(members.split, members.period, strict=True)):
            fold = int(self.task.fold[split])
            place = {"fold": fold} if period < 0 else {"fold": fold, "period": int(period)}
            labels = self.labels(**place, member=network % int(self.recipe.members))
            # Each has a seed of its own, so that how long one trains changes nothing for the next.
            with seeded(self.task.seed + network, self.device, needed=True):
                module = make_module(self.recipe.network, scaling)
                assert isinstance(module, LightningModule)
                try:
                    curve = train_alone(module, self.rows, members, network, self.recipe, self.device, labels, self.log)
                except (LearnerError, torch.OutOfMemoryError):
                    raise
                except Exception as error:
                    cause = f"{type(error).__name__}: {error}"
                    cause += ". A batch is a dict of x, period, y and weight." * ("values to unpack" in cause)
                    raise LearnerError(f"{type(module).__name__} failed in fold {fold}: {cause}") from error
            modules.append(module if curve else None)
            curves += [(fold, epoch, *point) for epoch, point in enumerate(curve)]
            advance(1 / len(members.split))
        table = pd.DataFrame(curves, columns=["fold", "epoch", "step", "training", "validation"])
        means = table.groupby(["fold", "epoch"], as_index=False).mean().drop(columns="epoch")
        self.log.curves += means.assign(step=means["step"].round().astype(int)).to_dict("records")
        return Separate(modules, scaling.n_levels)

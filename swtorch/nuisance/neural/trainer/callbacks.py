"""Lightning's own callbacks, in a cross-fit of many Trainers. Each acts in every run, or is refused by name."""

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import lightning.pytorch.callbacks as standard
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, EarlyStopping, ModelCheckpoint, ModelSummary, ProgressBar
from lightning.pytorch.loggers import Logger

from swtorch.notes import Note, info
from swtorch.nuisance.neural.trainer.logs import Labels, run_name

# By the names of Lightning's classes, since not every version has them all.
_NEVER = {
    "BatchSizeFinder": "the batches are swtorch's. Set batch_size",
    "LearningRateFinder": "it would search again in every fold. Set the learning rate",
    "BasePredictionWriter": "swtorch predicts outside the Trainer. Use CrossFit.predictions",
}
_FINAL_WEIGHTS = ("StochasticWeightAveraging", "WeightAveraging", "ModelPruning")  # their work is done at the end
_OWN_TRAINING_ONLY = (*_FINAL_WEIGHTS, "BaseFinetuning")
_LOGGING = ("LearningRateMonitor", "DeviceStatsMonitor", "ThroughputMonitor")


def _is(callback: Any, *names: str) -> bool:
    return any(isinstance(callback, getattr(standard, name)) for name in names if hasattr(standard, name))


def listed(given: Any) -> list[Any]:
    """Callbacks or loggers, of which one may have come alone."""
    return list(given) if isinstance(given, list | tuple) else [] if given is None else [given]


def validate(callbacks: Sequence[Any], loggers: Any, trains_itself: bool) -> None:
    """Refuse what cannot act. `trains_itself` is whether the network is a LightningModule with a training_step."""
    for logger in listed(loggers):
        if not isinstance(logger, Logger | bool):
            raise ValueError(f"logger must be a logger of lightning.pytorch, not {logger!r}.")
    for callback in callbacks:
        name = type(callback).__name__
        if not isinstance(callback, Callback):
            raise ValueError(f"Each callback must be an instance of lightning.pytorch.Callback, not {callback!r}.")
        for kind, cause in _NEVER.items():
            if _is(callback, kind):
                raise ValueError(f"The callback {name} cannot act, since {cause}.")
        if _is(callback, *_LOGGING) and not loggers:
            raise ValueError(f"The callback {name} has nowhere to write. Give it a logger=.")
        if trains_itself:
            continue
        if _is(callback, *_OWN_TRAINING_ONLY):
            raise ValueError(
                f"The callback {name} cannot act on networks that swtorch trains together, each to its own best step. "
                "It needs network= to be a LightningModule with a training_step."
            )
        allowed = ("val_loss", "train_loss") if isinstance(callback, EarlyStopping) else ("val_loss", None)
        if isinstance(callback, EarlyStopping | ModelCheckpoint) and callback.monitor not in allowed:
            raise ValueError(f"The callback {name} watches {callback.monitor!r}. For these networks, use 'val_loss'.")


def stops_early(callbacks: Sequence[Callback]) -> bool:
    """Whether the user's own early stopping is among these."""
    return any(isinstance(callback, EarlyStopping) for callback in callbacks)


def stopped_by_own(callbacks: Sequence[Callback]) -> list[Note]:
    """For a run that a callback stopped: a note, unless that can have been one of Lightning's."""
    if any(_is(callback, "EarlyStopping", "Timer") for callback in callbacks):
        return []
    message = (
        "A callback of your own stopped training, and it sees the losses of all folds. If it goes by those, a fold's "
        "outcomes can reach its own predictions. Derive it from EarlyStopping, which is copied for each fold."
    )
    return [info("shared_stopping", message)]


def needs_final_weights(callbacks: Sequence[Callback]) -> bool:
    """Whether any of these averages or prunes the weights."""
    return any(_is(callback, *_FINAL_WEIGHTS) for callback in callbacks)


def watched(callbacks: Sequence[Callback]) -> tuple[str, str]:
    """The metric that decides which epoch is best, and "min" or "max": a checkpoint's, or else early stopping's."""
    for kind in (ModelCheckpoint, EarlyStopping):
        for callback in callbacks:
            if (
                isinstance(callback, ModelCheckpoint | EarlyStopping)
                and isinstance(callback, kind)
                and callback.monitor
            ):
                return callback.monitor, callback.mode
    return "val_loss", "min"


class RunCallbacks:
    """The callbacks of one run. Lightning's own keep a run's state, so they are copied; the user's own are shared."""

    def __init__(self, given: Sequence[Callback], labels: Labels | None) -> None:
        self.prefix, self.watched = "" if labels is None else f"{run_name(labels)}-", watched(given)
        if labels is None:  # a fit on the side leaves no files, and prints nothing
            given = [own for own in given if not isinstance(own, Checkpoint | ProgressBar | ModelSummary)]
        self.pairs = [(own, self._fresh(own)) for own in given]

    @property
    def callbacks(self) -> list[Callback]:
        return [fresh for _, fresh in self.pairs]

    def _fresh(self, callback: Callback) -> Callback:
        modules = [kind.__module__ for kind in type(callback).__mro__ if kind is not Callback]
        if not any(module.startswith("lightning.") for module in modules):
            return callback
        is_lightnings = modules[0].startswith("lightning.") and not isinstance(callback, standard.LambdaCallback)
        # A shallow copy of a subclass still adds to the lists that its owner reads.
        is_plain = is_lightnings and not isinstance(callback, ProgressBar)
        fresh = copy.deepcopy(callback) if is_plain else copy.copy(callback)
        if isinstance(fresh, EarlyStopping):
            fresh.stopped_epoch = 0
        if isinstance(fresh, ModelCheckpoint):
            self._prepare(fresh)
        return fresh

    def _prepare(self, checkpoint: ModelCheckpoint) -> None:
        """Its files are named after the run. Without a metric of its own, it keeps the epoch that is used."""
        checkpoint.best_k_models, checkpoint.best_model_score = {}, None
        checkpoint.best_model_path = checkpoint.last_model_path = ""
        checkpoint.filename = self.prefix + (checkpoint.filename or "{epoch}-{step}")
        checkpoint.CHECKPOINT_NAME_LAST = self.prefix + checkpoint.CHECKPOINT_NAME_LAST
        if checkpoint.monitor is None and checkpoint.save_top_k == 1 and checkpoint.every_n_epochs == 1:
            checkpoint.monitor, checkpoint.mode = self.watched
            checkpoint.kth_value = checkpoint.kth_value.abs() * (1 if checkpoint.mode == "min" else -1)

    def finish(self, trainer: Trainer, best_is_used: bool) -> None:
        """Once the module has the weights that will predict: see that each `best_model_path` has them, and report back.

        `best_is_used` is whether those are the weights of the epoch at which the watched metric was best.
        """
        for given, fresh in self.pairs:
            if isinstance(given, EarlyStopping) and isinstance(fresh, EarlyStopping):
                given.stopped_epoch = fresh.stopped_epoch
            if not (isinstance(given, ModelCheckpoint) and isinstance(fresh, ModelCheckpoint)):
                continue
            saw_every_epoch = fresh.every_n_epochs == 1 and (fresh.monitor, fresh.mode) == self.watched
            if not (best_is_used and saw_every_epoch and fresh.best_model_path):
                fresh.best_model_path = f"{fresh.dirpath or Path.cwd()}/{self.prefix}used{fresh.FILE_EXTENSION}"
                trainer.save_checkpoint(fresh.best_model_path, weights_only=True)
            for name in ("best_model_path", "best_model_score", "last_model_path"):
                setattr(given, name, getattr(fresh, name))

"""Run the Lightning Trainer without leaving a trace in the host program."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint, ModelSummary, ProgressBar
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import SIGTERMException

from swtorch._utils.warning_filters import ignoring
from swtorch.nuisance.neural.recipe import Recipe
from swtorch.nuisance.neural.trainer.logs import Labels, loggers_for

_CHATTY = (
    "lightning.pytorch.utilities.rank_zero",
    "lightning.fabric.utilities.rank_zero",
    "lightning.pytorch.accelerators.cuda",
)


class _Alone(LightningEnvironment):
    """One process of rank 0, whatever a SLURM or torchrun job around it says."""

    @property
    def creates_processes_externally(self) -> bool:
        return False

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return 0

    def teardown(self) -> None:
        """The parent class would delete WORLD_SIZE from the environment."""


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back the banners and tips that this thread causes."""
    thread = threading.get_ident()

    def wanted(record: logging.LogRecord) -> bool:
        return record.thread != thread or record.levelno >= logging.WARNING

    with ExitStack() as stack, ignoring(module=r"lightning\."):
        for logger in map(logging.getLogger, _CHATTY):
            logger.addFilter(wanted)
            stack.callback(logger.removeFilter, wanted)
        yield


def run_trainer(
    module: LightningModule,
    loaders: tuple[Any, Any],
    recipe: Recipe,
    device: torch.device,
    callbacks: list[Callback],
    labels: Labels | None,
    **schedule: Any,
) -> Trainer:
    """Fit a module, with a loader for training and one for validation. `schedule` goes to the Trainer."""
    with _quiet():
        trainer = Trainer(
            accelerator=device.type,
            devices=[device.index or 0] if device.type == "cuda" else 1,
            precision="bf16-mixed" if recipe.precision == "bf16" else "32-true",
            plugins=[_Alone()],
            callbacks=callbacks,
            logger=loggers_for(recipe.logger, labels) or False,
            enable_checkpointing=any(isinstance(item, Checkpoint) for item in callbacks),
            enable_progress_bar=any(isinstance(item, ProgressBar) for item in callbacks),
            enable_model_summary=any(isinstance(item, ModelSummary) for item in callbacks),
            num_sanity_val_steps=0,
            inference_mode=False,
            limit_val_batches=0 if loaders[1] is None else None,
            **schedule,
        )
        try:
            trainer.fit(module, *loaders)
        except SIGTERMException:
            if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:  # Lightning would exit as if all were well
                signal.raise_signal(signal.SIGTERM)
            raise
        except (SystemExit, ValueError) as error:
            # Lightning answers Ctrl-C with sys.exit, or outside the main thread fails to set a signal handler.
            if isinstance(error.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise
    return trainer

"""Run the Lightning Trainer without leaving a trace in the host program."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import SIGTERMException
from torch import Tensor, nn

from swtorch._utils.progress import Advance
from swtorch._utils.warning_filters import ignoring
from swtorch.nuisance.neural.inputs import Rows
from swtorch.nuisance.neural.members import Members
from swtorch.nuisance.neural.module import Batches, EnsembleModule
from swtorch.nuisance.neural.recipe import Recipe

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


def train(
    network: nn.Module, rows: Rows, members: Members, recipe: Recipe, device: torch.device, advance: Advance
) -> list[tuple[int, Tensor]]:
    """Leave each network at its best step, and return the learning curves."""
    module = EnsembleModule(network, Batches(rows, members, recipe, device), recipe, advance)
    with _quiet():
        trainer = Trainer(
            accelerator=device.type,
            devices=[device.index or 0] if device.type == "cuda" else 1,
            precision="bf16-mixed" if recipe.precision == "bf16" else "32-true",
            plugins=[_Alone()],
            max_epochs=1,
            callbacks=list(recipe.callbacks or ()),
            logger=recipe.logger or False,
            enable_checkpointing=any(hasattr(item, "best_model_path") for item in recipe.callbacks or ()),
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        try:
            trainer.fit(module, module.batches)
        except SIGTERMException:
            if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:  # Lightning would exit as if all were well
                signal.raise_signal(signal.SIGTERM)
            raise
        except (SystemExit, ValueError) as error:
            # Lightning answers Ctrl-C with sys.exit, or outside the main thread fails to set a signal handler.
            if isinstance(error.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise
    return module.curves

"""The LightningModule that trains all networks at once, each stopping early on its own held-out clusters."""

import math
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from swtorch._utils.devices import working_on
from swtorch._utils.progress import Advance
from swtorch.errors import LearnerError
from swtorch.nuisance.neural.inputs import Batch, Rows
from swtorch.nuisance.neural.members import Members
from swtorch.nuisance.neural.network import Network
from swtorch.nuisance.neural.recipe import Recipe

MIN_INTERVAL, MAX_CHECKS = 25, 20  # steps between checks, and checks in a run
WARM_UP = 0.1  # share of the steps in which the learning rate rises; it then falls to 0
LEVEL_DISCOUNT = 0.6  # of a cluster's mean error in validation, since the correlation model removes most of it
GATHERED_ON_CPU, GATHERED_ON_GPU = 2**19, 2**26  # numbers at a time: on a CPU, what stays in cache
DIVERGED = 1e3  # a training loss this many times the target's variance


class Batches:
    """Gathers, and sends to the device, many batches in one go. An epoch is the steps between two checks."""

    def __init__(self, rows: Rows, members: Members, recipe: Recipe, device: torch.device) -> None:
        self.rows, self.members, self.device = rows, members.to(rows.device), device
        self.steps, self.size = int(recipe.steps), int(recipe.batch_size)
        self.interval = max(MIN_INTERVAL, self.steps // MAX_CHECKS)
        self.epochs = math.ceil(self.steps / self.interval)
        self.done = 0  # steps, which the module counts
        self.split, self.streams = torch.as_tensor(members.split).to(rows.device), recipe.stream is True
        room = GATHERED_ON_CPU if device.type == "cpu" else GATHERED_ON_GPU
        self.at_once = max(1, room // (len(members.split) * self.size * (1 + rows.scaling.width)))  # steps
        self.coming: tuple[int, Future[Batch]] | None = None  # the first step of a block that is being gathered

    def __len__(self) -> int:
        return min(self.interval, self.steps - self.done)

    def __iter__(self) -> Iterator[Batch]:
        first, end = self.done, self.done + len(self)
        while first < end:
            count = self._steps_from(first)
            block = self.coming[1].result() if self.coming and self.coming[0] == first else self._gather(first)
            first += count
            if self.streams and first < self.steps:  # the host gathers the next block while the device trains on this
                worker = ThreadPoolExecutor(1)
                self.coming = first, worker.submit(self._gather, first)
                worker.shutdown(wait=False)
            block = block.to(self.device)
            yield from (block.rows(step * self.size, self.size) for step in range(count))

    def _steps_from(self, first: int) -> int:
        """A block ends with its epoch."""
        return min(self.at_once, self.interval - first % self.interval, self.steps - first)

    def _gather(self, first: int) -> Batch:
        with working_on(self.device):
            block = self.rows.gather(
                self.members.draw(first * self.size, self._steps_from(first) * self.size), self.split
            )
            return block.pinned() if self.streams and self.device.type == "cuda" else block


class EnsembleModule(LightningModule):
    """The loss is a sum over the networks and Adam works elementwise, so each trains as it would alone."""

    def __init__(self, network: nn.Module, batches: Batches, recipe: Recipe, advance: Advance) -> None:
        super().__init__()
        self.network, self.batches, self.recipe, self.advance = network, batches, recipe, advance
        self.curves: list[tuple[int, Tensor]] = []  # a step, and its (2, networks) training and validation losses
        self.finished = False  # unless a callback stops it first
        self.metrics = dict.fromkeys(["train_loss", "val_loss"], torch.tensor(1.0))  # the latter at the best steps

    def train_dataloader(self) -> Batches:
        return self.batches

    def configure_optimizers(self) -> torch.optim.Optimizer:
        trained = [item for item in self.network.parameters() if item.requires_grad]
        self.adam = torch.optim.AdamW(trained, betas=(0.9, 0.99), fused=self.device.type in ("cpu", "cuda"))
        return self.adam

    def optimizer_zero_grad(self, epoch: int, batch_idx: int, optimizer: torch.optim.Optimizer) -> None:
        for item in self.adam.param_groups[0]["params"]:  # the optimizer's own way takes a twentieth of a step
            item.grad = None

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return batch  # it is there already

    def on_train_start(self) -> None:
        members, device = self.batches.members, self.batches.device
        rows = torch.as_tensor(members.validation)
        self.held = self.batches.rows.gather(rows.clamp(min=0), torch.as_tensor(members.split)).to(device)
        self.held_weight = self.held.weight * (rows >= 0).to(device)[:, None]
        cluster = (self.held.cluster.diff(prepend=self.held.cluster[:, :1]) != 0).cumsum(1)
        self.held_cluster = cluster[:, None].expand_as(self.held_weight)
        self.active = members.active.to(device)
        self.best_parameters = [item.detach().clone() for item in self.network.parameters()]
        self.start_losses = self._held_out_losses(self.held.target - self._held_out_outputs())
        self.best_loss = torch.ones_like(self.start_losses[:, 0])  # as a share of the start's
        self.best_step = torch.zeros_like(self.best_loss)
        self.unexplained = torch.ones_like(self.start_losses)  # the least such share for each outcome
        self.training_sum = torch.zeros_like(self.best_loss)  # the sum of the training losses since the last check
        self.last_check = 0  # the step of the last check
        self.curves.append((0, torch.ones(2, len(self.best_loss))))

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        done = (self.batches.done + 0.5) / self.batches.steps
        self.adam.param_groups[0]["lr"] = self.recipe.learning_rate * min(done / WARM_UP, (1 - done) / (1 - WARM_UP))
        loss = ((self.network(batch) - batch.target).square() * batch.weight).mean((1, 2))
        loss = torch.where(self.active, loss, 0)
        self.training_sum += loss.detach()
        return loss.sum()

    def on_train_batch_end(self, outputs: Any, batch: Batch, batch_idx: int) -> None:
        if isinstance(self.network, Network) and self.recipe.sparsity:
            self.network.shrink(self.adam.param_groups[0]["lr"], self.unexplained)
        self.batches.done += 1
        if self.batches.done % self.batches.interval == 0 or self.batches.done == self.batches.steps:
            self._check(self.batches.done)

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        """Report the latest check to the callbacks."""
        self.log_dict(self.metrics, logger=False, batch_size=1)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """It holds each network at its best step so far, as it would predict."""
        names = [f"network.{name}" for name, _ in self.network.named_parameters()]
        checkpoint["state_dict"].update(zip(names, getattr(self, "best_parameters", ()), strict=False))

    def on_train_end(self) -> None:
        for kept, item in zip(self.best_parameters, self.network.parameters(), strict=True):
            item.data.copy_(kept)
        if isinstance(self.network, Network) and self.network.outcomes > 1:
            self.network.scale_outputs(self._trust())
        self.advance(1 - self.last_check / self.batches.steps)

    @torch.no_grad()
    def _held_out_outputs(self) -> Tensor:
        """(networks, outcomes, rows)"""
        self.network.eval()
        size, rows = self.batches.size, self.held_weight.shape[2]
        output = torch.cat([self.network(self.held.rows(first, size)) for first in range(0, rows, size)], 2)
        self.network.train()
        return output

    def _discounted(self, value: Tensor) -> Tensor:
        """Held-out values, less a share of their cluster's mean."""
        weight, cluster = self.held_weight, self.held_cluster
        total, people = (torch.zeros_like(value).scatter_add_(2, cluster, part) for part in (value * weight, weight))
        return value - LEVEL_DISCOUNT * (total / people.clamp(min=1e-30)).gather(2, cluster)

    def _held_out_losses(self, error: Tensor) -> Tensor:
        """(networks, outcomes) NaN without held-out rows. A network that has none never leaves its start."""
        return (self._discounted(error).square() * self.held_weight).sum(2) / self.held_weight.sum(2)

    def _trust(self) -> Tensor:
        """(networks, outcomes) How much of each head's output holds up in the held-out clusters of its fold's networks.

        The best step is that of all outcomes together, so this is what keeps a head that learned only noise from harm.
        """
        output, target = self._discounted(self._held_out_outputs()), self._discounted(self.held.target)
        sums = torch.stack([(output * own * self.held_weight).sum(2) for own in (target, output)], 1)
        agreement, size = sums.unflatten(0, (-1, int(self.recipe.members))).sum(1).unbind(1)
        return (agreement / size).nan_to_num_(0).clamp_(0, 1).repeat_interleave(int(self.recipe.members), 0)

    @torch.no_grad()
    def _check(self, step: int) -> None:
        """The only place where the host waits for the device."""
        shares = self._held_out_losses(self.held.target - self._held_out_outputs()) / self.start_losses
        # An outcome that does worse than its start loses its head in the end, so it must not hold back the others.
        loss, patience = shares.clamp(max=1).nanmean(1), int(self.recipe.patience)
        # A network that ran out of patience stays stopped, however long the others go on.
        better = (loss < self.best_loss) & (self.last_check - self.best_step < patience) & self.active
        self.best_loss = torch.where(better, loss, self.best_loss)
        self.unexplained = torch.where(better[:, None], self.unexplained.fmin(shares), self.unexplained)
        self.best_step = torch.where(better, step, self.best_step)
        for kept, item in zip(self.best_parameters, self.network.parameters(), strict=True):
            kept.copy_(torch.where(better.view(-1, *[1] * (item.dim() - 1)), item, kept))
        training, validation, best, waited = torch.stack(
            [
                self.training_sum / (step - self.last_check),
                shares.nanmean(1),
                self.best_loss,
                step - self.best_step,
            ]
        ).cpu()
        last = step == self.batches.steps or bool((waited >= patience).all())
        # A passing spike, or one network's, does no harm, since each network keeps its best step.
        if not training.isfinite().all() or (last and training.median() > DIVERGED):
            raise LearnerError(
                f"The neural learner diverged by step {step}, with a loss of {float(training.max()):.3g}. "
                f"Lower its learning_rate from {self.recipe.learning_rate:g}."
            )
        self.curves.append((step, torch.stack([training, validation])))
        self.metrics = {"train_loss": training.mean(), "val_loss": best.mean()}
        for logger in self.loggers:
            logger.log_metrics({name: float(value) for name, value in self.metrics.items()}, step)
        self.advance((step - self.last_check) / self.batches.steps)
        self.training_sum, self.last_check = torch.zeros_like(self.training_sum), step
        if last:
            self.trainer.should_stop = self.finished = True

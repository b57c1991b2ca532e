"""Which rows each network trains on, and which it is judged on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swtorch._utils.deferred import Tensor, torch
from swtorch.errors import DesignError
from swtorch.nuisance.folds import GOLDEN, assign_inner_folds
from swtorch.nuisance.task import Task

MIN_PARTS = 8  # a member never holds out more than an eighth of its split's clusters, if there are that many
ROWS_PER_CLUSTER = 32  # that validation takes from a cluster before it looks at further clusters


@dataclass(frozen=True, eq=False)
class Members:
    """Networks are ordered by split, then period (if periods are separate), then member.

    The rows of a cluster, and those of a cell, are contiguous. So a network's training rows are known from
    running counts per cluster, and no network holds a list of rows.
    """

    split: np.ndarray  # (networks,)
    period: np.ndarray  # (networks,) -1 for all periods
    first: Tensor  # (periods or 1, clusters) the first row
    cumulative: Tensor  # (networks, clusters + 1) training rows before each cluster
    phase: Tensor  # (networks, 1)
    validation: np.ndarray  # (networks, rows) padded with -1
    held_by: np.ndarray  # (splits, clusters) the first member that holds each out, or -1

    @classmethod
    def joined(cls, repeats: Sequence[Members]) -> Members:
        """Those of several repeats, whose splits follow one another."""
        longest = max(own.validation.shape[1] for own in repeats)
        padding = [[(0, 0), (0, longest - own.validation.shape[1])] for own in repeats]
        return cls(
            split=np.concatenate([own.split + index * len(own.held_by) for index, own in enumerate(repeats)]),
            period=np.concatenate([own.period for own in repeats]),
            first=repeats[0].first,
            cumulative=torch.cat([own.cumulative for own in repeats]),
            phase=torch.cat([own.phase for own in repeats]),
            validation=np.vstack(
                [np.pad(own.validation, pad, constant_values=-1) for own, pad in zip(repeats, padding, strict=True)]
            ),
            held_by=np.concatenate([own.held_by for own in repeats]),
        )

    def to(self, device: torch.device) -> Members:
        """The same, drawing its rows on this device."""
        return replace(self, **{name: getattr(self, name).to(device) for name in ("first", "cumulative", "phase")})

    def take(self, networks: np.ndarray) -> Members:
        """Some of the networks."""
        names = ("split", "period", "cumulative", "phase", "validation")
        return replace(self, **{name: getattr(self, name)[networks] for name in names})

    def training_rows(self, network: int) -> np.ndarray:
        """All of one network's."""
        counts = self.cumulative[network].diff().numpy()
        return evenly_spaced_rows(self.first[max(self.period[network], 0)].numpy(), counts, counts)

    @cached_property
    def _column(self) -> Tensor:
        """(networks, 1) Each one's row of `first`."""
        return torch.as_tensor(self.period.clip(min=0))[:, None].to(self.first.device)

    def draw(self, begin: int, count: int) -> Tensor:
        """(networks, count) The next training rows.

        Steps of the golden ratio visit the rows as evenly as shuffled epochs do, and need no state.
        """
        turns = torch.arange(begin, begin + count, dtype=torch.float64, device=self.phase.device) * GOLDEN
        place = ((self.phase + turns).frac() * self.cumulative[:, -1:]).to(self.cumulative.dtype)
        cluster = (torch.searchsorted(self.cumulative, place, right=True) - 1).clamp(max=self.first.shape[1] - 1)
        first = self.first[self._column, cluster]
        # A network without rows draws row 0, whose loss it then ignores.
        return (first + place - self.cumulative.gather(1, cluster)) * self.active[:, None]

    @property
    def active(self) -> Tensor:
        """(networks,) Whether a network has training rows."""
        return self.cumulative[:, -1] > 0


def require_two_clusters(training_clusters: int) -> None:
    """One to train on, and one to stop by."""
    if training_clusters < 2:
        raise DesignError("A network needs two training clusters in every fold, to stop early. Use learner='linear'.")


def assign(task: Task, members: int, validation_rows: int, rng: np.random.Generator) -> Members:
    sample = task.sample
    parts = min(max(members, MIN_PARTS), int(task.train.sum(1).min()))
    require_two_clusters(parts)
    inner = assign_inner_folds(task.train, sample.design.group, parts, rng)
    counts = np.bincount(sample.cell, minlength=sample.design.size.size).reshape(sample.design.size.shape)
    first = (counts.cumsum() - counts.ravel()).reshape(counts.shape)
    if task.pool_periods:
        counts, first = counts.sum(1, keepdims=True), first[:, :1]
    network_grid = np.meshgrid(np.arange(len(task)), np.arange(len(counts.T)), np.arange(members), indexing="ij")
    split, column, member = (index.ravel() for index in network_grid)

    cumulative = np.zeros((len(split), len(counts) + 1), dtype=np.int32)
    order, held_rows = rng.permutation(len(counts)), []
    for network, (own, period) in enumerate(zip(inner[split], column, strict=True)):
        held = (own == member[network] % parts) & (counts[:, period] > 0)
        np.cumsum(counts[:, period] * ((own >= 0) & ~held), out=cumulative[network, 1:])
        chosen = order[held[order]]
        held_rows.append(_validation_rows(first[chosen, period], counts[chosen, period], validation_rows))
    validation = np.full((len(split), max(1, *map(len, held_rows))), -1)
    for padded, rows in zip(validation, held_rows, strict=True):
        padded[: len(rows)] = rows
    return Members(
        split=split,
        period=np.full(len(split), -1) if task.pool_periods else column,
        first=torch.as_tensor(first.T.copy()),
        cumulative=torch.as_tensor(cumulative),
        phase=torch.as_tensor(rng.random((len(split), 1))),
        validation=validation,
        held_by=np.where(inner < members, inner, -1),
    )


def _validation_rows(first: np.ndarray, counts: np.ndarray, most: int) -> np.ndarray:
    """About `most` rows, from as many of the clusters as fit."""
    take = np.minimum(counts, max(ROWS_PER_CLUSTER, most // max(len(counts), 1)))
    return evenly_spaced_rows(first, counts, take[take.cumsum() <= max(most, ROWS_PER_CLUSTER)])


def evenly_spaced_rows(first: np.ndarray, counts: np.ndarray, take: np.ndarray) -> np.ndarray:
    """`take` evenly spaced rows from each run of `counts` rows that begins at `first`."""
    cluster = np.repeat(np.arange(len(take)), take)
    place = np.arange(len(cluster)) - (take.cumsum() - take)[cluster]
    return first[cluster] + place * counts[cluster] // take[cluster]

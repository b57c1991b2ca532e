"""One copy of the rows as tensors, from which every network's batches are gathered and scaled."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from swtorch._utils.devices import resident, to_device
from swtorch.nuisance.blocks import Numbers, Summaries, varies_within_clusters
from swtorch.nuisance.features import Features, standardised_time
from swtorch.nuisance.neural.knots import knots
from swtorch.nuisance.neural.start import Targets
from swtorch.nuisance.regression.matrix import take_transposed
from swtorch.nuisance.task import Task

KNOT_ROWS = 25_000  # in a large trial, about so many place the knots and give the scales


class Batch(NamedTuple):
    """Rows come last, which makes every elementwise step contiguous."""

    numbers: Tensor  # (networks, numbers + summaries + flags, rows) standardised, 0 where missing
    categories: Tensor  # (networks, categories, rows) places among the levels of all categories
    period: Tensor  # (networks, rows)
    cluster: Tensor  # (networks, rows)
    start: Tensor  # (networks, outcomes, rows) the start's linear predictor, standardised
    target: Tensor  # as start
    weight: Tensor  # as start

    def rows(self, first: int, count: int) -> "Batch":
        return Batch(*(item[..., first : first + count] for item in self))

    def to(self, device: torch.device) -> "Batch":
        """From the host to a GPU it goes through pinned memory, so that the host need not wait for the copy."""
        if device.type != "cuda":
            return Batch(*(item.to(device) for item in self))
        return Batch(*((item.pin_memory() if item.is_cpu else item).to(device, non_blocking=True) for item in self))

    def pinned(self) -> "Batch":
        """Ready for `to`, which then has no copy of its own to make."""
        return Batch(*(item.pin_memory() for item in self))


def continuous(features: Features) -> list[int]:
    """The numeric covariates that have more than two values, and the scores."""
    found = [place for place, column in enumerate(features.numeric.T) if any(map(_has_middle, (column[:1000], column)))]
    return [*found, *range(features.numeric.shape[1], features.n_numbers)]


def _has_middle(value: np.ndarray) -> bool:
    return bool(((value > np.fmin.reduce(value)) & (value < np.fmax.reduce(value))).any())


def _of_clusters(features: Features) -> np.ndarray:
    """(numbers,) The covariates that a cluster's rows only repeat."""
    has_repeats = not np.diff(features.cluster).all()
    found = [has_repeats and not varies_within_clusters(x, features.cluster) for x in features.numeric.T]
    return np.array(found + [False] * (features.n_numbers - len(found)), bool)


@dataclass(frozen=True, eq=False)
class Scaling:
    """Every statistic has a row for each split, taken from that split's training rows alone."""

    mean: np.ndarray  # (splits, numbers + summaries)
    scale: np.ndarray  # as mean
    gaps: np.ndarray  # (flags,) the columns that get a flag for missing values
    flagged: np.ndarray  # (splits, flags) whether training saw a gap
    binned: list[int]
    knots: np.ndarray  # (splits, binned, bins + 1) standardised
    of_clusters: np.ndarray  # (numbers,) whether a covariate is constant within each cluster
    n_numbers: int
    n_levels: int
    time: np.ndarray  # (periods,) standardised

    @classmethod
    def fit(cls, task: Task, features: Features, target: Tensor, bins: int, jumps: int) -> "Scaling":
        encoders, binned = [], continuous(features) if bins else []
        found = np.zeros((len(task), len(binned), bins + 1))
        for split, clusters in enumerate(task.train):
            rows, numbers = task.rows(clusters), features.of_split(split).block(Numbers)
            rows = rows[:: math.ceil(len(rows) / KNOT_ROWS)] if len(rows) > 2 * KNOT_ROWS else rows
            weight = task.sample.people[rows]
            encode = numbers.fit(rows, weight).beside(features.block(Summaries).fit(rows, weight))
            encoders.append(encode)
            if binned:
                value = (numbers.value[rows].T[binned] - encode.mean[binned, None]) * encode.scale[binned, None]
                own_target = target[split].index_select(1, to_device(rows, target.device))
                found[split] = knots(to_device(value, target.device), own_target, bins, jumps).cpu().numpy()
        gaps = np.flatnonzero(np.any([item.flagged for item in encoders], axis=0))
        return cls(
            mean=np.array([item.mean for item in encoders]),
            scale=np.array([item.scale for item in encoders]),
            gaps=gaps,
            flagged=np.array([item.flagged[gaps] for item in encoders]),
            binned=binned,
            knots=found,
            of_clusters=_of_clusters(features),
            n_numbers=features.n_numbers,
            n_levels=sum(features.levels),
            time=standardised_time(task.sample),
        )

    def part(self, splits: np.ndarray) -> "Scaling":
        """That of some splits."""
        return replace(self, **{name: getattr(self, name)[splits] for name in ("mean", "scale", "flagged", "knots")})

    @property
    def width(self) -> int:
        """Of a batch's numbers."""
        return self.mean.shape[1] + len(self.gaps)


class Rows:
    """Raw values stay in float64 until they are standardised, so that large offsets lose nothing."""

    def __init__(
        self,
        features: Features,
        period: np.ndarray,
        scaling: Scaling,
        device: torch.device,
        targets: Targets | None = None,
    ) -> None:
        tensor, column = partial(to_device, device=device), partial(resident, device=device)
        self.scaling, self.device = scaling, device
        self.numeric = column(features.numeric)
        self.scores = None if features.scores is None else tensor(features.scores.value)
        own = slice(scaling.n_numbers, None)
        self.summaries = torch.empty(len(scaling.mean), *features.summaries.shape, dtype=torch.float32, device=device)
        for scaled, mean, scale in zip(self.summaries, scaling.mean, scaling.scale, strict=True):
            scaled.copy_(column(features.summaries).sub(tensor(mean[own])).mul_(tensor(scale[own])))
        self.categories = column(features.categories)
        self.first_level = tensor(np.cumsum([0, *features.levels])[:-1])
        self.period, self.cluster = column(period), column(features.cluster)
        self.mean, self.scale = tensor(scaling.mean), tensor(scaling.scale)
        self.gaps, self.flagged = tensor(scaling.gaps), tensor(scaling.flagged)
        self.targets = targets and Targets(*(own.to(device) for own in targets))

    def gather(self, rows: Tensor, split: Tensor) -> Batch:
        """The (networks, rows) rows, each scaled as its network's split asks."""
        rows, split = rows.to(self.device), split.to(self.device)

        def take(table: Tensor, index: Tensor) -> Tensor:
            return table.index_select(0, index.flatten()).view(*index.shape, *table.shape[1:])

        cluster = take(self.cluster, rows)
        own = self.scaling.n_numbers
        numbers = torch.empty(len(rows), self.scaling.width, rows.shape[1], dtype=torch.float32, device=self.device)
        raw = take_transposed(self.numeric, rows)
        if self.scores is not None:
            raw = torch.cat([raw, self.scores[split[:, None], rows].mT], 1)
        numbers[:, :own] = raw.sub_(self.mean[split, :own, None]).mul_(self.scale[split, :own, None])
        summary = cluster + split[:, None] * self.summaries.shape[1]
        numbers[:, own : self.mean.shape[1]] = take_transposed(self.summaries.flatten(0, 1), summary)
        if len(self.gaps):
            numbers[:, self.mean.shape[1] :] = numbers.index_select(1, self.gaps).isnan() & self.flagged[split, :, None]
        start = target = weight = numbers.new_empty(len(rows), 0)
        if self.targets:
            outcomes, length = self.targets.weight.shape
            places = rows[:, None] + length * torch.arange(outcomes, device=self.device)[:, None]
            weight = take(self.targets.weight.flatten(), places)
            places += outcomes * length * split[:, None, None]
            start, target = take(self.targets.start.flatten(), places), take(self.targets.target.flatten(), places)
        categories = take_transposed(self.categories, rows) + self.first_level[:, None]
        return Batch(numbers.nan_to_num_(0), categories, take(self.period, rows), cluster, start, target, weight)


def dummies(batch: Batch, n_levels: int) -> Tensor:
    """(networks, levels, rows)"""
    zeros = batch.numbers.new_zeros(len(batch.period), n_levels, batch.period.shape[1])
    return zeros.scatter_(1, batch.categories, 1.0) if n_levels else zeros

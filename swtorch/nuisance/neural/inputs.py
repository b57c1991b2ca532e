"""One copy of the rows as tensors, from which every network's batches are gathered and scaled."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from swtorch.nuisance.blocks import Numbers, Summaries, varies_within_clusters
from swtorch.nuisance.features import Features, standardised_time
from swtorch.nuisance.neural.start import Outcomes
from swtorch.nuisance.task import Task

MIN_SHARE = 0.02  # of the rows, on each side of a jump
JUMP_EVIDENCE = 4.0  # in standard errors; the best of many places in pure noise rarely reaches it

KNOT_ROWS = 25_000  # in a large trial, about so many place the knots and give the scales


class Batch(NamedTuple):
    """Rows come last, which makes every elementwise step contiguous."""

    numbers: Tensor  # (networks, numbers + summaries + flags, rows) standardised, 0 where missing
    categories: Tensor  # (networks, categories, rows) places among the levels of all categories
    period: Tensor  # (networks, rows)
    cluster: Tensor  # (networks, rows)
    start: Tensor  # (networks, rows) the linear start's prediction, standardised
    target: Tensor  # (networks, rows)
    weight: Tensor  # (networks, rows)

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
            weight, own_target = task.sample.people[rows], target[split, rows].cpu().numpy()
            encode = numbers.fit(rows, weight).beside(features.block(Summaries).fit(rows, weight))
            encoders.append(encode)
            for place, column in enumerate(binned):
                value = (numbers.value[rows, column] - encode.mean[column]) * encode.scale[column]
                present = ~np.isnan(value)
                if present.any():
                    found[split, place] = knots(value[present], own_target[present], bins, jumps)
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
        outcomes: Outcomes | None = None,
    ) -> None:
        def tensor(array: np.ndarray) -> Tensor:
            return torch.as_tensor(np.require(array, requirements=["C", "W"]), device=device)

        self.scaling, self.device = scaling, device
        self.numeric = tensor(features.numeric)
        self.scores = None if features.scores is None else tensor(features.scores.value)
        mean, scale = (table[:, None, scaling.n_numbers :] for table in (scaling.mean, scaling.scale))
        summaries = (features.summaries - mean) * scale
        self.summaries = tensor(summaries.astype(np.float32))  # (splits, clusters, summaries)
        self.categories = tensor(features.categories)
        self.first_level = tensor(np.cumsum([0, *features.levels])[:-1])
        self.period, self.cluster = tensor(period), tensor(features.cluster)
        self.mean, self.scale = tensor(scaling.mean), tensor(scaling.scale)
        self.gaps, self.flagged = tensor(scaling.gaps), tensor(scaling.flagged)
        self.outcomes = None
        if outcomes:
            weight = tensor(outcomes.weight / outcomes.weight.mean()).float()
            self.outcomes = outcomes.start.to(device), outcomes.target.to(device), weight

    def gather(self, rows: Tensor, split: Tensor) -> Batch:
        """The (networks, rows) rows, each scaled as its network's split asks."""
        rows, split = rows.to(self.device), split.to(self.device)

        def take(table: Tensor, index: Tensor) -> Tensor:
            return table.index_select(0, index.flatten()).view(*index.shape, *table.shape[1:])

        cluster = take(self.cluster, rows)
        own = self.scaling.n_numbers
        numbers = torch.empty(len(rows), self.scaling.width, rows.shape[1], dtype=torch.float32, device=self.device)
        raw = take(self.numeric, rows)
        if self.scores is not None:
            raw = torch.cat([raw, self.scores[split[:, None], rows]], 2)
        numbers[:, :own] = raw.sub_(self.mean[split, None, :own]).mul_(self.scale[split, None, :own]).mT
        summaries = take(self.summaries.flatten(0, 1), split[:, None] * self.summaries.shape[1] + cluster)
        numbers[:, own : self.mean.shape[1]] = summaries.mT
        numbers[:, self.mean.shape[1] :] = numbers[:, self.gaps].isnan() & self.flagged[split, :, None]
        start = target = weight = numbers.new_empty(len(rows), 0)
        if self.outcomes:
            starts, targets, weights = self.outcomes
            start, target = starts[split[:, None], rows], targets[split[:, None], rows]
            weight = take(weights, rows)
        categories = (take(self.categories, rows) + self.first_level).mT
        return Batch(numbers.nan_to_num_(0), categories, take(self.period, rows), cluster, start, target, weight)


def dummies(batch: Batch, n_levels: int) -> Tensor:
    """(networks, levels, rows)"""
    zeros = batch.numbers.new_zeros(len(batch.period), n_levels, batch.period.shape[1])
    return zeros.scatter_(1, batch.categories, 1.0) if n_levels else zeros


def knots(value: np.ndarray, target: np.ndarray, bins: int, jumps: int) -> np.ndarray:
    """(bins + 1,) Quantiles, of which some are moved to just either side of a jump in the target.

    The quantiles lie closer together towards the ends, where equal shares of the rows would make long pieces.
    A piece between two quantiles can only follow a threshold with a ramp, and errs on every row within it.
    """
    order = np.argsort(value, kind="stable")
    value, target = value[order], target[order].astype(float)
    found = _jumps(value, target, min(jumps, bins // 8))
    shares = (1 - np.cos(np.linspace(0, np.pi, bins + 1 - 2 * len(found)))) / 2
    quantiles = np.quantile(value, shares)
    return np.sort(np.concatenate([quantiles, value[found], value[found + 1]]))


def _jumps(value: np.ndarray, target: np.ndarray, most: int) -> np.ndarray:
    """The places in the sorted rows after which a step adds most to a cubic in the value."""
    n, found = len(value), list[int]()
    below = np.arange(1, n)
    allowed = (np.diff(value) > 1e-6) & (np.minimum(below, n - below) >= max(5, MIN_SHARE * n))
    columns = np.vander(value.clip(-3, 3), 4)
    while len(found) < most and allowed.any():
        basis, singular, _ = np.linalg.svd(columns, full_matrices=False)
        basis = basis[:, singular > 1e-8 * singular[0]]
        left = target - basis @ (basis.T @ target)
        room = below - (basis.cumsum(0)[:-1] ** 2).sum(1)  # a step's squared length, outside the columns
        gain = np.where(allowed & (room > 1e-3), left.cumsum()[:-1] ** 2 / room.clip(min=1e-3), 0)
        if gain.max() <= JUMP_EVIDENCE**2 * left.var():
            break
        found.append(int(gain.argmax()))
        columns = np.column_stack([columns, np.arange(n) <= found[-1]])
    return np.array(found, dtype=int)

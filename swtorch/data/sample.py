"""A trial as arrays: who was randomized to what, and the rows that were observed."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from swtorch.data.covariates import Covariate


@dataclass(frozen=True, eq=False)
class Design:
    """Everything about a trial but its outcomes and covariates.

    `time` and `start` count all periods of the data, so durations run on through a period without outcomes.
    """

    clusters: tuple[str, ...]
    periods: tuple[Any, ...]
    strata: tuple[str, ...]
    time: np.ndarray  # (periods,)
    start: np.ndarray  # (clusters,) the time of the first treated period, inf if never
    stratum: np.ndarray  # (clusters,)
    size: np.ndarray  # (clusters, periods) people in each cell, 0 where unobserved

    @cached_property
    def _groups(self) -> tuple[np.ndarray, np.ndarray]:
        starts, sequence = np.unique(self.start, return_inverse=True)
        _, first, group = np.unique(self.stratum * len(starts) + sequence, return_index=True, return_inverse=True)
        return first, group

    @cached_property
    def group(self) -> np.ndarray:
        """(clusters,) A group is a sequence within a stratum. Groups are ordered by stratum, then start."""
        return self._groups[1]

    @cached_property
    def group_stratum(self) -> np.ndarray:
        """(groups,)"""
        return self.stratum[self._groups[0]]

    @cached_property
    def duration(self) -> np.ndarray:
        """(groups, periods) Periods under treatment so far, counting this one; 0 under control."""
        return np.maximum(self.time - self.start[self._groups[0], None] + 1, 0).astype(int)

    @cached_property
    def observed(self) -> np.ndarray:
        """(clusters, periods)"""
        return self.size > 0

    @cached_property
    def one_per_cell(self) -> bool:
        return bool(self.size.max() == 1)

    def per_group(self, cells: np.ndarray) -> np.ndarray:
        """Sum (clusters, periods) into (groups, periods)."""
        return sum_by(self.group, cells, len(self.group_stratum))

    def period_means(self, cells: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """(strata, periods) The weighted mean over clusters, or 0 where a stratum has none."""
        total = sum_by(self.stratum, weight, len(self.strata))
        return sum_by(self.stratum, cells * weight, len(self.strata)) / np.where(total > 0, total, 1)

    def weight(self, estimand: str) -> np.ndarray:
        """(clusters, periods) How much each cell counts."""
        return self.size if estimand == "individual" else self.observed.astype(float)

    def sequence_name(self, start: float) -> str:
        """A sequence is called after its first treated period."""
        if np.isinf(start):
            return "never"
        place = int(np.searchsorted(self.time, start))
        if place == len(self.time):
            return f"after {self.period_names[-1]}"
        early = "" if self.time[place] == start else f"{self.time[place] - start:.0f} before "
        return early + self.period_names[place]

    @cached_property
    def period_names(self) -> tuple[str, ...]:
        return tuple(str(label).removesuffix(" 00:00:00") for label in self.periods)


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that are analysed, in an order that does not depend on the order of the user's table."""

    design: Design
    cluster: np.ndarray  # (rows,) ascending
    period: np.ndarray  # (rows,)
    person: np.ndarray | None  # (rows,) distinct across clusters
    outcome: np.ndarray  # (rows,) the mean, where a row stands for several people
    weight: np.ndarray  # (rows,) the people that a row stands for
    covariates: tuple[Covariate, ...]
    source: np.ndarray  # (rows,) position in the user's table

    @cached_property
    def cell(self) -> np.ndarray:
        """(rows,) A flat index into (clusters, periods)."""
        return self.cluster * len(self.design.periods) + self.period

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the values, whatever file or row order they came in."""
        design, digest = self.design, hashlib.sha256()
        arrays = [design.time, design.start, design.stratum, self.cell, self.outcome, self.weight]
        arrays += [item.value for item in self.covariates] + ([] if self.person is None else [self.person])
        for array in arrays:
            digest.update(np.ascontiguousarray(array, dtype="<f8").data)
        digest.update(bytes(item.levels is None for item in self.covariates))
        return digest.hexdigest()

    def cell_means(self, value: np.ndarray) -> np.ndarray:
        """(clusters, periods) The mean over each cell's people, 0 where unobserved."""
        size = self.design.size
        total = np.bincount(self.cell, value * self.weight, size.size).reshape(size.shape)
        return total / np.where(size > 0, size, 1)

    @cached_property
    def person_weight(self) -> np.ndarray:
        """(rows,) Weights under which each distinct person counts once."""
        return self.weight if self.person is None else 1 / np.bincount(self.person)[self.person]

    def cluster_means(self, value: np.ndarray) -> np.ndarray:
        """(clusters,) The mean over each cluster's distinct people, skipping NaN; NaN if nobody has a value."""
        present = ~np.isnan(value)
        weight, clusters = self.person_weight * present, len(self.design.clusters)
        with np.errstate(invalid="ignore"):
            total = np.bincount(self.cluster, np.where(present, value, 0) * weight, clusters)
            return total / np.bincount(self.cluster, weight, clusters)


def sum_by(index: np.ndarray, table: np.ndarray, length: int) -> np.ndarray:
    """Add up the rows of a table that share an index."""
    width = table.shape[1]
    flat = (index[:, None] * width + np.arange(width)).ravel()
    return np.bincount(flat, table.ravel(), length * width).reshape(length, width)

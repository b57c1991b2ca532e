"""Who was randomized to what, and how many people were observed in each cell."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

LARGE_TABLE = 2**19  # numbers, from which a sparse product sums rows faster than counting does
LONGEST_NAME = 16  # letters


@dataclass(frozen=True, eq=False)
class Exposure:
    """The condition and the duration of each sequence in each period. Only this class turns starts into those."""

    duration: np.ndarray  # (sequences, periods) periods under treatment so far, counting this one; 0 under control

    @classmethod
    def from_starts(cls, start: np.ndarray, time: np.ndarray) -> "Exposure":
        """That of (sequences,) which stay treated from their starts, at (periods,) times."""
        return cls(np.maximum(time - start[:, None] + 1, 0).astype(int))

    @classmethod
    def from_pattern(cls, treated: np.ndarray) -> "Exposure":
        """That of a (sequences, periods) mask. Duration counts from the latest start."""
        so_far = treated.cumsum(1)
        return cls(so_far - np.maximum.accumulate(so_far * ~treated, axis=1))

    @cached_property
    def since_stop(self) -> np.ndarray:
        """(sequences, periods) Under control after treatment, the periods so far, counting this one; else 0."""
        return np.asarray(Exposure.from_pattern(~self.treated).duration * np.maximum.accumulate(self.treated, axis=1))

    @cached_property
    def treated(self) -> np.ndarray:
        """(sequences, periods)"""
        return self.duration > 0


@dataclass(frozen=True, eq=False)
class Design:
    """Everything about a trial but its outcomes and covariates.

    `time` and `start` count all periods of the data, so durations run on through a period without outcomes.
    Where treatment stops, a start cannot describe a sequence. `start` is then its place among the `patterns`. Either
    way it tells the sequences apart, and is what a randomization deals out.
    """

    clusters: tuple[str, ...]
    periods: tuple[Any, ...]
    strata: tuple[str, ...]
    time: np.ndarray  # (periods,)
    start: np.ndarray  # (clusters,) the time of the first treated period, inf if never
    stratum: np.ndarray  # (clusters,)
    size: np.ndarray  # (clusters, periods) people in each cell, 0 where unobserved
    patterns: np.ndarray | None = None  # (sequences, all periods) whether each is treated, if some treatment stops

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

    @property
    def group_start(self) -> np.ndarray:
        """(groups,)"""
        return np.asarray(self.start[self._groups[0]])

    @cached_property
    def exposure(self) -> Exposure:
        """As assigned, with a row for each group."""
        return self.exposure_of(self.group_start)

    def exposure_of(self, start: np.ndarray) -> Exposure:
        """With a row for each of some values of `start`."""
        if self.patterns is None:
            return Exposure.from_starts(start, self.time)
        return Exposure(self._whole_exposure(start).duration[:, self.time])

    def since_stop(self, start: np.ndarray) -> np.ndarray:
        """(starts, periods) As `Exposure.since_stop`."""
        if self.patterns is None:
            return np.zeros((len(start), len(self.time)), dtype=int)
        return np.asarray(self._whole_exposure(start).since_stop[:, self.time])

    def _whole_exposure(self, start: np.ndarray) -> Exposure:
        assert self.patterns is not None
        with_never = np.pad(self.patterns, [(0, 1), (0, 0)])
        return Exposure.from_pattern(with_never[start.clip(max=len(self.patterns)).astype(int)])

    def lags(self, start: np.ndarray) -> np.ndarray:
        """(starts, periods) What places the cells that are left out: periods before the start, or since a stop."""
        return np.asarray(start[:, None] - self.time) if self.patterns is None else self.since_stop(start)

    def reallocated(self, start: np.ndarray) -> "Design":
        """The same clusters and cells, under other (clusters,) starts."""
        return replace(self, start=start)

    @cached_property
    def observed(self) -> np.ndarray:
        """(clusters, periods)"""
        return self.size > 0

    @property
    def group_block(self) -> np.ndarray:
        """(groups, periods) A number for each period of each stratum."""
        return self.group_stratum[:, None] * len(self.periods) + np.arange(len(self.periods))

    @property
    def block(self) -> np.ndarray:
        """(clusters, periods) The same numbers."""
        return np.asarray(self.group_block[self.group])

    def per_person(self, cells: np.ndarray) -> np.ndarray:
        """(clusters, periods) Each cell's value, shared among its people."""
        return np.asarray(cells / np.where(self.observed, self.size, 1))

    @cached_property
    def one_person_a_cell(self) -> bool:
        """If so, a cell's sampling noise cannot be told from its own variance component."""
        return bool((self.size == self.observed).all())

    def per_group(self, cells: np.ndarray) -> np.ndarray:
        """Sum (clusters, periods) into (groups, periods)."""
        return sum_by(self.group, cells, len(self.group_stratum))

    def period_means(self, cells: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """(strata, periods) The weighted mean over clusters, or 0 where a stratum has none."""
        if len(self.strata) == 1:
            total = weight.sum(0, keepdims=True)
            return np.asarray(np.einsum("ij,ij->j", cells, weight, dtype=float) / np.where(total > 0, total, 1))
        total = sum_by(self.stratum, weight, len(self.strata))
        return sum_by(self.stratum, cells * weight, len(self.strata)) / np.where(total > 0, total, 1)

    def centre_by_stratum(self, columns: np.ndarray) -> np.ndarray:
        """Take from (groups, periods, columns) regressors their mean over the clusters of the stratum, in place."""
        stratum = self.group_stratum
        share = np.bincount(self.group) / np.bincount(self.stratum)[stratum]
        means = sum_by(stratum, columns.reshape(len(share), -1) * share[:, None], len(self.strata))
        columns -= means.reshape(-1, *columns.shape[1:])[stratum]
        return columns

    def comparing_cells(self, cells: np.ndarray, condition: np.ndarray) -> np.ndarray:
        """(clusters, periods) Those of the cells whose period, in their stratum, has several conditions among them.

        `condition` is a (groups, periods) table. What happens in any other period goes into that period's intercept.
        """
        seen = self.per_group(cells) > 0
        first = np.searchsorted(self.group_stratum, np.arange(len(self.strata)))
        lowest = np.minimum.reduceat(np.where(seen, condition, np.inf), first)
        highest = np.maximum.reduceat(np.where(seen, condition, -np.inf), first)
        return np.asarray(cells & (lowest < highest)[self.stratum])

    def sequence_name(self, start: float) -> str:
        """A sequence is called after its first treated period, or after its conditions, as in 'TCCT'."""
        if np.isinf(start):
            return "never"
        if self.patterns is not None:
            letters = "".join("CT"[int(own)] for own in self.patterns[int(start)])
            return letters if len(letters) <= LONGEST_NAME else f"sequence {start + 1:.0f}"
        place = int(np.searchsorted(self.time, start))
        if place == len(self.time):
            return f"after {self.period_names[-1]}"
        early = "" if self.time[place] == start else f"{self.time[place] - start:.0f} before "
        return early + self.period_names[place]

    @cached_property
    def period_names(self) -> tuple[str, ...]:
        return tuple(str(label).removesuffix(" 00:00:00") for label in self.periods)


def carried_forward(treated: np.ndarray, is_seen: np.ndarray) -> np.ndarray:
    """(rows, periods) A cell that is not seen keeps the condition before it, and a trial begins under control."""
    latest = np.maximum.accumulate(np.where(is_seen, np.arange(is_seen.shape[1]), 0), axis=1)
    return np.take_along_axis(treated & is_seen, latest, axis=1)


def as_sequences(treated: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """A design's `start` and `patterns`, from a (clusters, all periods) mask."""
    is_ever = treated.any(1)
    if not (treated[:, :-1] & ~treated[:, 1:]).any():
        return np.where(is_ever, treated.argmax(1), np.inf), None
    controls, place = np.unique(~treated[is_ever], axis=0, return_inverse=True)  # so the earliest start comes first
    start = np.full(len(treated), np.inf)
    start[is_ever] = place.ravel()
    return start, ~controls


def sum_by(index: np.ndarray, table: np.ndarray, length: int) -> np.ndarray:
    """Add up the rows of a table that share an index."""
    if table.size < LARGE_TABLE:
        width = table.shape[1]
        flat = (index[:, None] * width + np.arange(width)).ravel()
        return np.bincount(flat, table.ravel(), length * width).reshape(length, width)
    indicators = sparse.csc_array((np.ones(len(index)), index, np.arange(len(index) + 1)), shape=(length, len(index)))
    step = max(1, LARGE_TABLE // table.shape[1]) if table.dtype != float else len(table)  # a product converts them
    return np.asarray(sum(indicators[:, at : at + step] @ table[at : at + step] for at in range(0, len(table), step)))

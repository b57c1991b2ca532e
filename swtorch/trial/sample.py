"""The rows that are analysed, as arrays."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from swtorch.trial.cohort import Followup
from swtorch.trial.derived import Derived, Entries, EventTimes, Order
from swtorch.trial.design import Design
from swtorch.trial.reading.covariates import Covariate
from swtorch.trial.reading.unstructured import Unstructured

Rows = Literal["people", "counts", "means", "rates"]
ROWS_AT_ONCE = 2**16  # arithmetic on so many stays in the cache, and needs no fresh memory


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that are analysed, in an order that does not depend on the order of the user's table."""

    design: Design
    cluster: np.ndarray  # (rows,) ascending
    period: np.ndarray  # (rows,)
    person: np.ndarray | None  # (rows,) distinct across clusters
    outcome: np.ndarray  # (rows,) the mean, where a row stands for several people; NaN only if it is to be modelled
    people: np.ndarray  # (rows,) how many people a row stands for
    covariates: tuple[Covariate, ...]
    source: np.ndarray  # (rows,) position in the user's table
    rows_are: Rows = "people"
    time_unit: float = 1.0  # for rates, `people` is the person-time in these units, so that its mean is about 1
    groupings: tuple[Covariate, ...] = ()  # the categories that form subgroups
    unstructured: tuple[Unstructured, ...] = ()  # the covariates that are vectors or text
    described: tuple[Covariate, ...] = ()  # further columns for the table of baseline characteristics
    period_column: str = "period"  # its name in the user's table
    received: np.ndarray | None = None  # (rows,) the share who had the treatment; NaN where that is unknown
    times: EventTimes | None = None
    entries: Entries | None = None
    order: Order | None = None
    derived: Derived | None = None  # None while the outcome is as it was read

    @property
    def as_recorded(self) -> "Sample":
        """With the outcome that was read, in place of any derived one."""
        return self if self.derived is None else replace(self, outcome=self.derived.recorded, derived=None)

    def places_in(self, whole: "Sample") -> np.ndarray:
        """(rows,) Where each of these rows is, in a sample that has them all."""
        place = np.empty(whole.source.max() + 1, dtype=int)
        place[whole.source] = np.arange(len(whole.source))
        return np.asarray(place[self.source])

    @property
    def covariate_names(self) -> list[str]:
        """Of all that a learner may adjust for."""
        return [item.name for item in self.covariates] + [item.name for item in self.unstructured]

    @cached_property
    def cell(self) -> np.ndarray:
        """(rows,) A flat index into (clusters, periods)."""
        return _cell(self.cluster, self.period, len(self.design.periods))

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the values, whatever file or row order they came in."""
        design, digest = self.design, hashlib.sha256()
        arrays = [design.time, design.start, design.stratum, self.cell, self.outcome, self.people]
        arrays += [item.value for item in self.covariates] + ([] if self.person is None else [self.person])
        arrays += [self.times.time, self.times.competing] if self.times else []
        arrays += [self.entries.day, self.entries.switch] if self.times and self.entries else []
        arrays += [own for own in (self.received, design.patterns) if own is not None]
        for array in arrays:
            for first in range(0, len(array), ROWS_AT_ONCE):
                digest.update(np.ascontiguousarray(array[first : first + ROWS_AT_ONCE], dtype="<f8").data)
        digest.update(bytes(item.levels is None for item in self.covariates))
        for item in self.unstructured:
            digest.update(item.distinct.digest + item.code.astype("<i8").tobytes())
        return digest.hexdigest()

    @property
    def clusters_may_be_people(self) -> bool:
        """No cell has several people, so a cluster's label may name a person, and is no matter for a report."""
        return bool((np.bincount(self.cell) if self.rows_are == "rates" else self.design.size).max() <= 1)

    @cached_property
    def known(self) -> np.ndarray:
        """(rows,) Those that have an outcome."""
        return ~np.isnan(self.outcome)

    @property
    def usable(self) -> np.ndarray:
        """(clusters, periods) The observed cells, but for any in which derived numbers mean nothing."""
        return self.design.observed if self.derived is None else self.design.observed & self.derived.usable

    @property
    def counted(self) -> np.ndarray:
        """(rows,) Those with an outcome, but for any in periods whose follow-up does not reach the horizon."""
        if self.derived is None or not self.derived.short.any():
            return self.known
        return np.asarray(self.known & ~self.from_cells(self.derived.short))

    @cached_property
    def is_binary(self) -> bool:
        """Whether each person's outcome is 0 or 1."""
        return self.rows_are == "counts" or bool(((self.outcome == 0) | (self.outcome == 1) | ~self.known).all())

    def take(self, rows: np.ndarray) -> "Sample":
        """Some rows, by a mask or by their places. The design stays that of all rows."""
        return replace(
            self,
            cluster=self.cluster[rows],
            period=self.period[rows],
            outcome=self.outcome[rows],
            people=self.people[rows],
            source=self.source[rows],
            person=None if self.person is None else self.person[rows],
            covariates=tuple(item.take(rows) for item in self.covariates),
            groupings=tuple(item.take(rows) for item in self.groupings),
            unstructured=tuple(item.take(rows) for item in self.unstructured),
            described=tuple(item.take(rows) for item in self.described),
            received=None if self.received is None else self.received[rows],
            times=self.times and self.times.take(rows),
            entries=self.entries and self.entries.take(rows),
            derived=self.derived and self.derived.take(rows),
        )

    def with_outcome_of(self, other: "Sample", rows: np.ndarray) -> "Sample":
        """With the outcome and the people of another sample, of which this one is the `rows`."""
        own = {"outcome": other.outcome[rows], "people": other.people[rows]}
        return replace(self, design=other.design, rows_are=other.rows_are, **own)

    def subset(self, rows: np.ndarray) -> "Sample":
        """Some rows, with clusters, periods and strata numbered afresh."""
        whole, part = self.design, self.take(rows)
        clusters, cluster = _renumber(part.cluster)
        periods, period = _renumber(part.period)
        strata, stratum = _renumber(whole.stratum[clusters])
        size = np.bincount(_cell(cluster, period, len(periods)), part.people, len(clusters) * len(periods))
        design = Design(
            clusters=tuple(whole.clusters[index] for index in clusters.tolist()),
            periods=tuple(whole.periods[index] for index in periods),
            strata=tuple(whole.strata[index] for index in strata),
            time=whole.time[periods],
            start=whole.start[clusters],
            stratum=stratum,
            size=size.reshape(len(clusters), len(periods)),
            patterns=whole.patterns,
        )
        person = None if part.person is None else _renumber(part.person)[1]
        derived = part.derived and part.derived.of_cells(clusters, periods)
        return replace(part, design=design, cluster=cluster, period=period, person=person, derived=derived)

    def reallocated(self, start: np.ndarray, lead: float = 0) -> "Sample":
        """Under other (clusters,) starts. A cluster leaves control `lead` periods before, if it has a transition."""
        entries = self.entries and self.entries.switching_in(start[self.cluster] - lead)
        return replace(self, design=self.design.reallocated(start), entries=entries)

    @property
    def treated(self) -> np.ndarray:
        """(rows,) Those under treatment."""
        return self.to_rows(self.design.exposure.treated)

    @property
    def arm(self) -> np.ndarray:
        """(rows,) A number for each period under each condition: twice the period, plus 1 if treated."""
        return np.asarray(2 * self.period + self.treated)

    @property
    def block(self) -> np.ndarray:
        """(rows,) A number for each period of each stratum, within which the conditions are compared."""
        design = self.design
        return self.period if len(design.strata) == 1 else self.from_cells(design.block)

    def to_rows(self, per_group: np.ndarray) -> np.ndarray:
        """(rows,) Each row's entry of a (groups, periods) table."""
        return self.from_cells(per_group[self.design.group])

    def from_cells(self, table: np.ndarray) -> np.ndarray:
        """(rows,) Each row's entry of a (clusters, periods) table, with which it may share memory."""
        return np.asarray(table.ravel() if self._rows_are_cells else table.take(self.cell))

    def in_parts(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Runs of rows, each with its rows' flat indices into (groups, periods)."""
        first_cell = self.design.group * len(self.design.periods)
        for first in range(0, len(self.cluster), ROWS_AT_ONCE):
            rows = slice(first, first + ROWS_AT_ONCE)
            yield rows, first_cell.take(self.cluster[rows]) + self.period[rows]

    def in_whole_clusters(self, count: int) -> Iterator[tuple[slice, range]]:
        """Runs of about so many rows, with the clusters that they make up."""
        clusters = np.unique(np.append(self.cluster[::count], self.cluster[-1] + 1)).tolist()
        for rows, own in zip(pairwise(self.cluster.searchsorted(clusters).tolist()), pairwise(clusters), strict=True):
            yield slice(*rows), range(*own)

    def over_groups(self, combine: np.ufunc, value: np.ndarray, empty: float) -> np.ndarray:
        """(groups, periods) Such as the least of the (rows,) values of each sequence in each period."""
        table = np.full(self.design.exposure.duration.shape, float(empty))
        for rows, place in self.in_parts():
            combine.at(table.ravel(), place, value[rows].astype(float, copy=False))
        return table

    @cached_property
    def _rows_are_cells(self) -> bool:
        """Whether each cell has one row, in order, as when every person is seen in every period."""
        return len(self.cell) == self.design.size.size and bool((self.cell[1:] > self.cell[:-1]).all())

    @cached_property
    def _runs(self) -> np.ndarray | None:
        """The first row of each cell that has any. None unless the rows are in order of cell, as a trial's are."""
        later, earlier = self.cell[1:], self.cell[:-1]
        return None if (later < earlier).any() else np.flatnonzero(np.append(True, later != earlier))

    @cached_property
    def rows_weigh_alike(self) -> bool:
        """Whether each stands for one person."""
        return bool((self.people == 1).all())

    def cell_sums(self, value: np.ndarray) -> np.ndarray:
        """(clusters, periods) Of (rows,) values."""
        shape = self.design.size.shape
        if self._rows_are_cells:
            return np.array(value, dtype=float).reshape(shape)
        if self._runs is None:
            return np.bincount(self.cell, value, self.design.size.size).reshape(shape)
        table = np.zeros(self.design.size.size)
        table[self.cell[self._runs]] = np.add.reduceat(value, self._runs, dtype=float)
        return table.reshape(shape)

    def cell_means(self, value: np.ndarray) -> np.ndarray:
        """(clusters, periods) The mean over each cell's people, 0 where unobserved."""
        sums = self.cell_sums(value if self.rows_weigh_alike else value * self.people)
        if self.design.one_person_a_cell:
            return sums
        return np.divide(sums, self.design.size, out=sums, where=self.design.observed)

    @cached_property
    def _rows_in_cluster(self) -> np.ndarray | None:
        """(clusters,) None unless the rows are in order of cluster, as a trial's are."""
        is_sorted = bool((self.cluster[1:] >= self.cluster[:-1]).all())
        return np.diff(self.cluster.searchsorted(np.arange(len(self.design.clusters) + 1))) if is_sorted else None

    def rows_of(self, clusters: np.ndarray) -> np.ndarray:
        """The positions of the rows of a (clusters,) mask."""
        counts = self._rows_in_cluster
        return np.flatnonzero(clusters[self.cluster] if counts is None else clusters.repeat(counts))

    def period_means(self, value: np.ndarray) -> np.ndarray:
        """(rows,) For each row, the mean over the people of its period and stratum."""
        design = self.design
        means = design.period_means(self.cell_means(value), design.size)
        return np.asarray(means[design.stratum[self.cluster], self.period])

    def cell_totals(self) -> tuple[np.ndarray, np.ndarray]:
        """(clusters, periods) each: the people with an outcome, and the sum of their outcomes."""
        size = self.design.size
        if self.known.all():
            return size, self.cell_sums(self.outcome if self.rows_weigh_alike else self.outcome * self.people)
        return self.cell_means(self.known) * size, self.cell_means(np.nan_to_num(self.outcome)) * size

    @cached_property
    def followup(self) -> Followup | None:
        """None unless people are followed, within clusters that are not people themselves."""
        if self.rows_are == "rates":  # rows of unequal weight; their people's levels join the cluster's
            return None
        if self.person is None or self.clusters_may_be_people or self.person.max() + 1 == len(self.person):
            return None
        return Followup.of(self.person, self.cell, self.design.size)

    @cached_property
    def person_weight(self) -> np.ndarray:
        """(rows,) Weights under which each distinct person counts once."""
        return self.people if self.person is None else 1 / np.bincount(self.person)[self.person]

    def cluster_means(self, value: np.ndarray) -> np.ndarray:
        """(clusters,) The mean over each cluster's distinct people, skipping NaN; NaN if nobody has a value."""
        present, weight = ~np.isnan(value), self.person_weight
        if not present.all():
            value, weight = np.where(present, value, 0), weight * present
        weighted = value if self.person is None and self.rows_weigh_alike else value * weight
        with np.errstate(invalid="ignore"):
            return np.asarray(self.cluster_sums(weighted) / self.cluster_sums(weight))

    def cluster_sums(self, value: np.ndarray) -> np.ndarray:
        """(clusters,) Of (rows,) values."""
        counts = self._rows_in_cluster
        if counts is None or not counts.all():
            return np.bincount(self.cluster, value, len(self.design.clusters))
        return np.add.reduceat(value, counts.cumsum() - counts, dtype=float)


def _cell(cluster: np.ndarray, period: np.ndarray, n_periods: int) -> np.ndarray:
    cell = cluster * n_periods
    cell += period
    return cell


def _renumber(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The codes that occur, and each one's place among them."""
    used = np.bincount(codes) > 0
    return np.flatnonzero(used), codes if used.all() else (used.cumsum() - 1)[codes]

"""The allocations of clusters to starts that a randomization test compares the trial's own with."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch._utils.limits import MAX_ALLOCATIONS
from swtorch._utils.words import listing
from swtorch.errors import DataError, DesignError
from swtorch.io.read import read_file
from swtorch.io.reading import Reading
from swtorch.trial.calendar.spans import first_days
from swtorch.trial.design import Design
from swtorch.trial.reading.parse import means_never

LONG = ("allocation", "cluster", "start")
SLACK = 4  # days, by which the last period may be shorter than the longest


class ReferenceSet(NamedTuple):
    """The allocations to compare with."""

    allocations: Iterator[np.ndarray]  # each (clusters,) starts
    number: int
    exact: bool  # whether they are all that there are


class Timed(NamedTuple):
    """Allocations that have been read already, as those of placebo roll-outs are."""

    clusters: tuple[str, ...]
    starts: np.ndarray  # (allocations, clusters) as times


def reference_set(
    stratum: np.ndarray, start: np.ndarray, listed: np.ndarray | None, draws: int, rng: np.random.Generator
) -> ReferenceSet:
    """Those that are `listed`, or else the starts reordered within strata: all, or `draws` of them if they are more."""
    strata = [np.flatnonzero(stratum == own) for own in np.unique(stratum)]
    starts = [start[members] for members in strata]
    possible = count_orderings(starts, draws) if listed is None else len(listed)
    exact = possible <= draws
    number = min(possible, draws)
    if number > MAX_ALLOCATIONS:
        raise ValueError(f"A test may try up to {MAX_ALLOCATIONS:,} allocations, not draws={draws:,}.")
    if listed is not None:
        chosen = listed if exact else listed[rng.integers(len(listed), size=draws)]
        return ReferenceSet(iter(chosen), number, exact)
    if exact:
        by_stratum = _every_allocation(starts)
    else:
        by_stratum = (np.concatenate([rng.permutation(own) for own in starts]) for _ in range(draws))
    place = np.argsort(np.concatenate(strata))
    return ReferenceSet((allocation[place] for allocation in by_stratum), number, exact)


def count_orderings(strata: list[np.ndarray], most: int) -> int:
    """The distinct ways to share out each stratum's starts, or one more than `most` if they are more."""
    counts = [np.unique(starts, return_counts=True)[1] for starts in strata]
    log_total = sum(math.lgamma(own.sum() + 1) - sum(math.lgamma(n + 1) for n in own) for own in counts)
    return min(round(math.exp(min(log_total, 700))), most + 1)


def _every_allocation(strata: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Each stratum's orderings with those of all the others, one stratum after another."""
    if len(strata) == 1:
        yield from _orderings(strata[0])
        return
    half = len(strata) // 2
    for first in _every_allocation(strata[:half]):
        for second in _every_allocation(strata[half:]):
            yield np.concatenate([first, second])


def _orderings(starts: np.ndarray) -> Iterator[np.ndarray]:
    """Each distinct ordering of some starts, once."""
    rest = starts[starts != starts.min()]
    if len(rest) == 0:
        yield starts
        return
    for places in combinations(range(len(starts)), len(rest)):
        for tail in _orderings(rest):
            ordering = np.full(len(starts), starts.min())
            ordering[list(places)] = tail
            yield ordering


def read_if_file(allocations: Any) -> Any:
    """The table in a file of allocations. Any other form stays as it is."""
    if isinstance(allocations, str | PathLike):
        return read_file(allocations, Reading(first_row_is_header=True))
    return allocations


def listed_allocations(allocations: Any, design: Design, start: np.ndarray) -> np.ndarray:
    """(allocations, clusters) The user's allocations as times. `start` stands in for the trial's own."""
    if isinstance(allocations, Timed):
        return allocations.starts[:, pd.Index(allocations.clusters).get_indexer(design.clusters)]
    if design.patterns is not None:
        raise DesignError("A list of allocations names starts, which cannot describe treatment that stops.")
    table = _widened(_as_table(allocations, design).rename(columns=values.text))
    if absent := [name for name in design.clusters if name not in table.columns]:
        raise DataError(f"The allocations need a column for each cluster, but lack {listing(absent)}.")
    codes, labels = pd.factorize(table[list(design.clusters)].to_numpy().ravel())
    times = np.array([*(_time(label, design) for label in labels), np.inf])  # a missing start has the code -1
    listed = times[codes].reshape(len(table), -1)
    actual = (listed == design.start).all(1)
    if not actual.any():
        raise DataError(
            "The allocations must include the one that the trial drew, but none of them matches its starts."
        )
    return np.where(np.isinf(listed) & actual[:, None], start, listed)


def _widened(table: pd.DataFrame) -> pd.DataFrame:
    """A table with a row for each allocation and cluster gets a column for each cluster."""
    if not set(LONG) <= set(table.columns):
        return table
    table = table.assign(cluster=table["cluster"].map(values.text))
    rows = table.groupby("allocation", dropna=False).size()
    if table.duplicated(["allocation", "cluster"]).any() or (rows != table["cluster"].nunique()).any():
        raise DataError("Each allocation must name every cluster once. Leave the start empty for never treated.")
    return table.pivot(index="allocation", columns="cluster", values="start")


def _as_table(allocations: Any, design: Design) -> pd.DataFrame:
    allocations = read_if_file(allocations)
    if isinstance(allocations, pd.DataFrame):
        return allocations
    rows = list(allocations)
    if all(isinstance(row, Mapping | pd.Series) for row in rows):
        if len({frozenset(dict(row)) for row in rows}) > 1:
            raise DataError("Each allocation must name the same clusters. Give None as the start for never treated.")
        return pd.DataFrame(rows)
    if {len(row) for row in rows} != {len(design.clusters)}:
        raise DataError(f"Each allocation needs a start for each of the {len(design.clusters)} clusters.")
    return pd.DataFrame(rows, columns=design.clusters)


def _time(label: Any, design: Design) -> float:
    """The time of a start that is written like the periods."""
    key, periods = values.meaning(label), [values.meaning(period) for period in design.periods]
    if key in periods:
        return float(design.time[periods.index(key)])
    if means_never(label):
        return np.inf
    numbers = [period for period in periods if isinstance(period, float)]
    if isinstance(key, float) and len(numbers) == len(periods):
        if key > numbers[-1]:
            return np.inf
        if key < numbers[0] and len(numbers) > 1:
            return float(design.time[0] + np.ceil((key - numbers[0]) / (numbers[1] - numbers[0])))
    days = first_days(list(design.periods), [label])
    if days and days[1][0] in days[0]:
        return float(design.time[days[0] == days[1][0]][0])
    if days and days[1][0] > days[0][-1] + np.diff(days[0]).max(initial=0) - SLACK:
        return np.inf
    raise DataError(f"An allocation has the start {values.text(label)!r}, which is not a period of the trial.")

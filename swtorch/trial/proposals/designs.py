"""Find the triples of a cluster, a period and a treatment or start that have the structure of a stepped wedge."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, permutations

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch.errors import DataError
from swtorch.trial.calendar.ordering import times, without_arm
from swtorch.trial.calendar.spans import first_days
from swtorch.trial.proposals import names
from swtorch.trial.proposals.columns import Column
from swtorch.trial.reading import parse

SCREENED_ROWS = 2000  # a contradiction among so many rows spares a pass over the whole table
FALSE_FIND = 0.01  # the chance allowed, over the whole search, that an unnamed column is a wedge by accident
LEAST_CROSSING = 1.5  # the mean number of periods of a cluster, and of clusters of a period
LEAST_FILL = 0.5  # the share of cells that must have rows, if the period's name gives no hint
LEAST_PURITY = 0.95  # the share of cells with a single state, in a treatment that is no clean wedge


@dataclass(frozen=True, eq=False)
class Design:
    """Columns that together could describe the trial."""

    cluster: Column
    period: Column
    rollout: Column
    role: str  # of `rollout`: "treatment" or "start"
    starts: np.ndarray  # (clusters,) the time of each one's start, or inf
    hint: int  # how clearly the name or the labels of `rollout` suggest that role
    states: tuple[str, ...] = ()  # a treatment's labels, in the order in which clusters pass through them
    is_aligned: bool = True  # every cluster switches between two periods, and none within one
    is_doubtful: bool = False  # worth a mention, but never a guess
    stops: bool = False  # treatment switches off again, but only after the last cluster has started


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells that a possible cluster and a possible period form."""

    cluster: Column
    period: Column

    @cached_property
    def placed(self) -> np.ndarray:
        """(rows,) Those that have both."""
        return np.asarray((self.cluster.codes >= 0) & (self.period.codes >= 0))

    @cached_property
    def cell(self) -> np.ndarray:
        """(rows,) A number for each row's cell."""
        return self.cluster.codes.astype(np.int64) * len(self.period.levels) + self.period.codes

    @cached_property
    def n_cells(self) -> int:
        """Those that have rows."""
        return len(pd.unique(self.cell[self.placed]))

    @property
    def fill(self) -> float:
        """The share of the cells that have rows."""
        return self.n_cells / (len(self.cluster.levels) * len(self.period.levels))

    @property
    def is_crossed(self) -> bool:
        """Whether the two are crossed factors, and neither is nested in the other."""
        if self.n_cells < LEAST_CROSSING * len(self.cluster.levels):
            return False
        if self.period.holds_dates:  # which may be too fine for clusters to share them
            return True
        is_filled = bool(self.period.hint("period")) or self.fill >= LEAST_FILL
        return is_filled and self.n_cells >= LEAST_CROSSING * len(self.period.levels)

    def time_range(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(clusters,) The first and the last time of these rows; inf and -inf in a cluster that has none."""
        rows = rows & self.placed
        cluster, time = self.cluster.codes[rows], self.period.time[rows]
        first, last = np.full(len(self.cluster.levels), np.inf), np.full(len(self.cluster.levels), -np.inf)
        np.minimum.at(first, cluster, time)
        np.maximum.at(last, cluster, time)
        return first, last


def find_designs(
    clusters: list[Column], periods: list[Column], treatments: list[Column], starts: list[Column]
) -> Iterator[Design]:
    """Try every triple of these columns: first on the rows of a few clusters, and then on all rows."""
    n_triples = len(clusters) * len(periods) * len(treatments)
    for cluster in clusters:
        rows = _screened_rows(cluster)
        sampled = Column(cluster.name, cluster.codes[rows], cluster.levels)
        fixed = [
            start
            for start in starts
            if start is not cluster
            and Column(start.name, start.codes[rows], start.levels).is_constant_within(sampled)
            and start.is_constant_within(cluster)
        ]
        varying = [column for column in treatments if column is not cluster and column not in fixed]
        states = np.array([column.codes[rows] for column in varying]).reshape(len(varying), len(rows))
        is_named = np.array([_treatment_hint(column) > names.NO_HINT for column in varying], dtype=bool)
        n_states = np.array([len(column.levels) for column in varying])
        for period in periods:
            if period is cluster or period in fixed:
                continue
            grid = Grid(cluster, period)
            could_be_absorbing = _most_switches(states, sampled.codes, period.time[rows]) < n_states
            if period.hint("period") or period.holds_dates:
                could_be_absorbing |= is_named  # one that is not may still be worth a mention
            tried = [varying[index] for index in np.flatnonzero(could_be_absorbing)]
            found = [_by_treatment(grid, column, n_triples) for column in tried if column is not period]
            found += [_by_start(grid, column) for column in fixed]
            yield from (design for design in found if design is not None and grid.is_crossed)


def _screened_rows(cluster: Column) -> np.ndarray:
    """The rows of the first clusters, thinned evenly if they are many."""
    n_clusters = max(10, SCREENED_ROWS * len(cluster.levels) // len(cluster.codes))
    rows = np.flatnonzero((cluster.codes >= 0) & (cluster.codes < n_clusters))
    return rows[:: max(1, len(rows) // SCREENED_ROWS)]


def _most_switches(states: np.ndarray, cluster: np.ndarray, time: np.ndarray) -> np.ndarray:
    """(columns,) The most changes over time that any cluster has, in each of the (columns, rows) states."""
    order = np.lexsort((time, cluster))
    states, cluster, time = states[:, order], cluster[order], time[order]
    is_known = (states >= 0) & ~np.isnan(time)
    switches = np.zeros(states.shape, dtype=int)
    switches[:, 1:] = (np.diff(states) != 0) & is_known[:, 1:] & is_known[:, :-1] & (np.diff(cluster) == 0)
    first_rows = np.flatnonzero(np.diff(cluster, prepend=-1))
    return np.asarray(np.add.reduceat(switches, first_rows, axis=1).max(axis=1))


def _treatment_hint(column: Column) -> int:
    """Labels such as Intervention say as much as a name does."""
    has_label = any(names.TREATED_LABEL.fullmatch(values.text(level)) for level in column.levels)
    return names.PLAIN if has_label else column.hint("treatment")


def _by_treatment(grid: Grid, column: Column, n_triples: int) -> Design | None:
    """A treatment has states that all clusters pass through in one order, and not all at the same time."""
    hint = _treatment_hint(column)
    labels = [values.text(level) for level in column.levels]
    first, last = zip(*(grid.time_range(column.codes == state) for state in range(len(labels))), strict=True)
    orders = [order for order in permutations(range(len(labels))) if _can_follow([labels[state] for state in order])]
    absorbing = [order for order in orders if all((last[a] <= first[b]).all() for a, b in combinations(order, 2))]
    if not absorbing and not (hint and orders and _is_constant_in_cells(grid, column)):
        return None

    order = (absorbing or orders)[0]
    control, treated = order[0], order[-1]
    starts = first[treated]
    switches = np.isfinite(starts) & (first[control] < starts)
    n_steps = len(np.unique(starts[switches]))
    if last[control].max() < starts.min():  # no period has both conditions, so the column is a function of time
        return None
    has_controls = (np.isinf(starts) & (last[control] >= starts.min())).any()
    is_named = bool(hint and grid.period.hint("period"))
    if n_steps < (1 if is_named and has_controls else 2):
        return None
    is_aligned = bool((last[control] < starts).all())
    if absorbing and not is_aligned and not (is_named and len(grid.period.levels) > 3):
        return None
    if not hint and _log_chance(grid, column) > np.log(FALSE_FIND / n_triples):
        return None
    states = tuple(labels[state] for state in order)
    design = Design(grid.cluster, grid.period, column, "treatment", starts, hint, states)
    if absorbing:
        return replace(design, is_aligned=is_aligned)
    # A file may go on past a complete roll-out, as into a second trial.
    is_withdrawn = (column.codes != treated) & (column.codes >= 0) & (grid.period.time >= starts[grid.cluster.codes])
    stops = bool(switches.all() and starts.max() < grid.time_range(is_withdrawn)[0].min() < np.inf)
    return replace(design, is_doubtful=not stops, stops=stops)


def _can_follow(labels: list[str]) -> bool:
    """Whether labels can run in this order from control to treated: 0 before 1, and Control before Intervention."""
    numbers, is_text = parse.lenient_numbers(pd.Series(labels))
    if not is_text.any():
        return bool(numbers[0] == numbers.min())
    return not (names.TREATED_LABEL.fullmatch(labels[0]) or names.CONTROL_LABEL.match(labels[-1]))


def _is_constant_in_cells(grid: Grid, column: Column) -> bool:
    rows = grid.placed & (column.codes >= 0)
    n_cells = len(pd.unique(grid.cell[rows]))
    n_cell_states = len(pd.unique(grid.cell[rows] * len(column.levels) + column.codes[rows]))
    return n_cells >= LEAST_PURITY * n_cell_states


def _log_chance(grid: Grid, column: Column) -> float:
    """The log probability that states shuffled within clusters fall in order: one over a multinomial coefficient."""
    from scipy.special import gammaln  # slow to import, and every command loads this module

    rows = grid.placed & (column.codes >= 0)
    counts = np.zeros((len(grid.cluster.levels), len(column.levels)))
    np.add.at(counts, (grid.cluster.codes[rows], column.codes[rows]), 1)
    return float(gammaln(counts + 1).sum() - gammaln(counts.sum(axis=1) + 1).sum())


def _by_start(grid: Grid, column: Column) -> Design | None:
    """A start is constant within clusters, lies among the periods, and comes after its cluster's first rows."""
    is_real = np.array([not parse.means_never(level) for level in column.levels])
    scale = _on_one_scale(grid.period, [level for level, real in zip(column.levels, is_real, strict=True) if real])
    if scale is None:
        return None
    periods, real = scale
    if real.max() == 1:  # a 0/1 indicator of the clusters that are ever treated
        return None
    is_inside = (real > periods.min()) & (real <= periods.max())
    is_period = np.isin(real, periods)
    hint = column.hint("start")
    # Without a name, codes such as those of strata or sequences must not pass. One late value may stand for never.
    could_be_codes = real.min() <= max(periods.min(), 1)
    fits_unnamed = not could_be_codes and (is_inside & is_period).sum() >= max(3, len(real) - 1)
    if not (is_inside.mean() >= 0.5 if hint else fits_unnamed):
        return None

    # A start counts from the first period that begins at or after it.
    order = np.argsort(periods)
    assert grid.period.level_times is not None
    level_starts = np.full(len(column.levels) + 1, np.inf)  # the last is for a blank
    level_starts[:-1][is_real] = np.append(grid.period.level_times[order], np.inf)[
        np.searchsorted(periods[order], real)
    ]
    starts = level_starts[grid.cluster.per_level(column.codes)]
    first, last = grid.time_range(grid.placed)
    switches = (first < starts) & (starts <= last)
    if len(np.unique(starts)) < 2 or switches.sum() < max(2, np.isfinite(starts).sum() / 3):
        return None
    numbers_sequences = np.array_equal(np.sort(real), np.arange(1, len(real) + 1)) and periods.min() == 1
    design = Design(grid.cluster, grid.period, column, "start", starts, hint)
    return replace(design, is_aligned=bool(is_period[is_inside].all()), is_doubtful=bool(numbers_sequences))


def _on_one_scale(period: Column, starts: list[object]) -> tuple[np.ndarray, np.ndarray] | None:
    """The times of the periods and of the starts, if they are written alike."""
    if not starts or period.holds_dates != Column("", np.empty(0), starts).holds_dates:
        return None
    try:
        if days := first_days(period.levels, starts):
            return days
        time = times([without_arm(label) for label in period.levels + starts], None, "")
    except DataError:
        return None
    return time[: len(period.levels)], time[len(period.levels) :]

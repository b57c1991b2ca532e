"""The cluster and the period of each row.

Rows that `where=` leaves out still show which periods the trial had, as rows without an outcome do. But they may
be anything, such as totals or another trial, so those that cannot be placed are passed over.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch._utils.words import listing
from swtorch.errors import DataError
from swtorch.notes import Note, info
from swtorch.trial.calendar.periods import Calendar, read_calendar
from swtorch.trial.calendar.spans import Spans
from swtorch.trial.reading import parse
from swtorch.trial.reading.columns import Columns
from swtorch.trial.reading.ids import MISSING_ID, read_ids
from swtorch.trial.spec import Spec

NAMESAKES = "If two clusters share a label, name them by several columns, as in --cluster hospital,ward."


@dataclass(frozen=True)
class Layout:
    """Where some rows of the user's table sit."""

    cluster: np.ndarray  # (rows,) place among the clusters
    period: np.ndarray  # (rows,) place in the calendar
    clusters: list[str]
    calendar: Calendar

    def cluster_name(self, cluster: int) -> str:
        return repr(self.clusters[cluster])

    def period_name(self, period: int) -> str:
        return values.text(self.calendar.labels[period])

    def cells(self, rows: np.ndarray) -> np.ndarray:
        """(clusters, periods) Which cells hold any of these rows."""
        seen = np.zeros((len(self.clusters), len(self.calendar.labels)), dtype=bool)
        seen[self.cluster[rows], self.period[rows]] = True
        return seen

    def per_cluster(self, value: np.ndarray, column: pd.Series, role: str) -> np.ndarray:
        """(clusters,) The one value that each cluster has in all its rows."""
        first = np.full(len(self.clusters), len(value))
        changes = np.append(0, np.flatnonzero(self.cluster[1:] != self.cluster[:-1]) + 1)
        np.minimum.at(first, self.cluster[changes], changes)
        differs = value != value[first][self.cluster]
        if differs.any():
            row = int(differs.argmax())
            rows = first[self.cluster[row]], row
            found = [f"{values.text(column.iloc[at])!r} in period {self.period_name(self.period[at])}" for at in rows]
            raise DataError(
                f"A cluster has one {role}, but in column {column.name!r} cluster "
                f"{self.cluster_name(self.cluster[row])} has {' and '.join(found)}. {NAMESAKES}"
            )
        return value[first]


@dataclass(frozen=True)
class LeftOut:
    """The rows that `where=` leaves out, and that have a place in the trial.

    Their layout has the same calendar as that of the chosen rows, and the same clusters followed by any others.
    """

    rows: np.ndarray  # positions in the user's table
    layout: Layout


def read_layout(columns: Columns, spec: Spec, spans: Spans | None, notes: list[Note]) -> tuple[Layout, LeftOut | None]:
    """The layout of the chosen rows, and of the others that have a place. `spans` are those of `period_length`."""
    cluster, clusters = read_ids(columns(spec.cluster, "cluster"), "cluster")
    whole = Columns(columns.frame)
    periods = whole(spec.period, "period")
    label, labels = parse.distinct(periods)
    chosen = label if columns.rows is None else label[columns.rows]
    parse.require_present(columns(spec.period, "period"), chosen < 0, "period")

    rows = columns.other_rows()
    rows = rows[label[rows] >= 0]
    other_cluster, other_clusters = _match_ids(whole(spec.cluster, "cluster").iloc[rows], clusters)
    belongs = _in_this_trial(other_cluster, label[rows], len(clusters), chosen)
    required, optional = (np.bincount(part, minlength=len(labels)) > 0 for part in (chosen, label[rows[belongs]]))
    calendar, place = read_calendar(periods, labels, required, optional, spec.period_order or None)
    starts = [] if spec.start is None else parse.distinct_starts(columns(spec.start, "start"))
    with suppress(DataError):  # a start that has no place is explained when the starts are read
        calendar, moved = replace(calendar, spans=spans).completed(starts, listed=bool(spec.period_order))
        place = np.append(moved, -1)[place]
    layout = Layout(cluster, place[chosen], clusters, calendar)
    notes += _period_notes(layout, [labels[index] for index in np.flatnonzero(optional & (place < 0))])

    placed = belongs & (place[label[rows]] >= 0) & (other_cluster >= 0)
    if not placed.any():
        return layout, None
    others = Layout(other_cluster[placed], place[label[rows[placed]]], [*clusters, *other_clusters], calendar)
    return layout, LeftOut(rows[placed], _without_empty_clusters(others, len(clusters)))


def _period_notes(layout: Layout, unplaced: list[Any]) -> list[Note]:
    """Say which periods without chosen rows count towards durations, and which could not."""
    notes = []
    has_rows = np.bincount(layout.period) > 0
    gaps = [layout.period_name(int(period)) for period in np.flatnonzero(~has_rows) if period > has_rows.argmax()]
    if gaps:
        message = f"Periods without a row to analyse still count towards durations: {listing(gaps, 5)}."
        notes.append(info("empty_periods", message))
    if unplaced:
        message = f"Of the rows left out, these do not count as periods: {listing(map(values.text, unplaced), 5)}."
        notes.append(info("unplaced_periods", message))
    return notes


def _match_ids(column: pd.Series, known: list[str]) -> tuple[np.ndarray, list[str]]:
    """Each row's place among the known labels followed by the new ones, or -1 without an id; and the new ones."""
    if column.empty:
        return np.empty(0, dtype=int), []
    codes, labels = parse.labels(column, MISSING_ID)
    place = {label: index for index, label in enumerate(known)}
    new = [label for label in labels if label not in place]
    place |= {label: len(known) + index for index, label in enumerate(new)}
    return np.array([*(place[label] for label in labels), -1])[codes], new


def _in_this_trial(cluster: np.ndarray, label: np.ndarray, n_chosen: int, chosen_labels: np.ndarray) -> np.ndarray:
    """Which left-out rows are those of a chosen cluster, or of a cluster that shares a period with one."""
    if len(cluster) == 0:
        return np.zeros(0, dtype=bool)
    own = (cluster >= 0) & (cluster < n_chosen)
    shared = np.isin(label, chosen_labels) | np.isin(label, label[own])
    return np.isin(cluster, cluster[shared])


def _without_empty_clusters(layout: Layout, n_chosen: int) -> Layout:
    """Forget the clusters after the chosen ones that have no row."""
    keep = np.bincount(layout.cluster, minlength=len(layout.clusters)) > 0
    keep[:n_chosen] = True
    clusters = [layout.clusters[index] for index in np.flatnonzero(keep)]
    return Layout((keep.cumsum() - 1)[layout.cluster], layout.period, clusters, layout.calendar)

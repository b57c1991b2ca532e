"""Work out when each cluster started treatment."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from swtorch.data import values
from swtorch.data.periods import Calendar
from swtorch.errors import DataError, count, listing

UNKNOWN, CONTROL, TRANSITION, TREATED = -1, 0, 1, 2
_WORDS = {CONTROL: "untreated", TRANSITION: "in transition", TREATED: "treated"}
NEVER = frozenset({"never", "none", "never treated", "not treated", np.inf})


@dataclass(frozen=True)
class Layout:
    """Where each row of the user's table sits."""

    cluster: np.ndarray  # (rows,)
    clusters: list[str]
    calendar: Calendar

    def name(self, cluster: int, period: int) -> tuple[str, str]:
        return repr(self.clusters[cluster]), values.text(self.calendar.labels[period])

    def cells(self, rows: np.ndarray) -> np.ndarray:
        """Which cells hold any of these rows: (clusters, periods)."""
        seen = np.zeros((len(self.clusters), len(self.calendar.labels)), dtype=bool)
        seen[self.cluster[rows], self.calendar.period[rows]] = True
        return seen

    def per_cluster(self, value: np.ndarray, column: pd.Series, role: str) -> np.ndarray:
        """The one value that each cluster has in all its rows."""
        first = np.unique(self.cluster, return_index=True)[1]
        differs = value != value[first][self.cluster]
        if differs.any():
            row = int(differs.argmax())
            cluster, period = self.name(self.cluster[row], self.calendar.period[row])
            other = first[self.cluster[row]]
            raise DataError(
                f"A cluster has one {role}, but in column {column.name!r} cluster {cluster} has "
                f"{values.text(column.iloc[other])!r} in period {self.name(0, self.calendar.period[other])[1]} "
                f"and {values.text(column.iloc[row])!r} in period {period}."
            )
        return value[first]


def read_states(column: pd.Series, treated: Sequence[Any], transition: Sequence[Any], notes: list[str]) -> np.ndarray:
    """Each row's state: control, transition, treated or unknown."""
    codes, found = values.labels(column)
    keys = [values.meaning(label) for label in found]
    state = np.full(len(found), UNKNOWN)
    for wanted, code, argument in ((transition, TRANSITION, "transition"), (treated, TREATED, "treated")):
        for label in wanted:
            match = np.array([key == values.meaning(label) for key in keys], dtype=bool)
            if not match.any():
                raise DataError(
                    f"{argument}={label!r} does not occur in column {column.name!r}, which has {listing(found)}."
                )
            if not np.isin(state[match], (UNKNOWN, code)).all():
                raise DataError(f"The label {label!r} cannot mean both treated and transition.")
            state[match] = code
    rest = np.flatnonzero(state == UNKNOWN)
    if treated:
        state[rest] = CONTROL
        if len({keys[index] for index in rest}) > 1:
            notes.append(f"In {column.name!r}, all of {listing(found[index] for index in rest)} count as control.")
    else:
        binary = [values.BINARY.get(str(keys[index]), keys[index]) for index in rest]
        if any(value not in (0, 1) for value in binary):
            raise DataError(
                f"Column {column.name!r} is not 0/1 or yes/no, so say which label means treated with "
                f"treated= (--treated), and any transition label with transition=. It has {listing(found)}."
            )
        state[rest] = [TREATED if value else CONTROL for value in binary]
    return np.append(state, UNKNOWN)[codes]


def starts_from_states(state: np.ndarray, layout: Layout, notes: list[str]) -> np.ndarray:
    """The first period in which each cluster is seen treated, or inf."""
    seen = {code: layout.cells(state == code) for code in _WORDS}
    mixed = np.argwhere(seen[CONTROL] & seen[TREATED])
    if len(mixed):
        cluster, period = layout.name(*mixed[0])
        raise DataError(
            f"Treatment must be the same for a whole cluster in a period, but cluster {cluster} has both "
            f"treated and untreated rows in period {period}. Mark a period of change as transition=."
        )
    time = np.arange(len(layout.calendar.labels))
    first = {code: np.where(cells, time, np.inf).min(1) for code, cells in seen.items()}
    for earlier, later in ((TREATED, CONTROL), (TREATED, TRANSITION), (TRANSITION, CONTROL)):
        back = np.argwhere(seen[later] & (time > first[earlier][:, None]))
        if len(back):
            cluster, period = layout.name(*back[0])
            raise DataError(
                f"Treatment must stay on once it starts, but cluster {cluster} is {_WORDS[earlier]} in period "
                f"{layout.name(0, int(first[earlier][back[0, 0]]))[1]} and {_WORDS[later]} in period {period}. "
                "If the file holds two trials, analyse each alone (--where picks rows)."
            )
    start = first[TREATED]
    last_before = np.where(seen[CONTROL] | seen[TRANSITION], time, -1).max(1)
    hidden = np.flatnonzero(np.minimum(start, len(time)) - last_before > 1)
    if len(hidden):
        notes.append(
            f"Missing cells hide the start of {count(len(hidden), 'cluster')} "
            f"({listing((layout.clusters[index] for index in hidden), 5)}). The first period seen treated is used, "
            "if there is one. Give start= (--start) to state the randomized start."
        )
    return start


def read_starts(column: pd.Series, layout: Layout, notes: list[str]) -> np.ndarray:
    """Each cluster's start as a place in the calendar, or inf."""
    codes, found = values.distinct(column)
    periods = {values.meaning(label) for label in layout.calendar.labels}
    keys = [values.meaning(value) for value in found]
    real = np.array([key in periods or not (key in NEVER or key == 0) for key in keys], dtype=bool)
    place, exact = np.full(len(found) + 1, np.inf), np.ones(len(found) + 1, dtype=bool)
    try:
        index = np.flatnonzero(real)
        place[index], exact[index] = layout.calendar.place([found[i] for i in index])
    except DataError as error:
        odd = [values.text(found[i]) for i in np.flatnonzero(real) if keys[i] not in periods]
        raise DataError(
            f"A start must be written like the periods in {layout.calendar.name!r} "
            f"({listing(map(values.text, layout.calendar.labels), 3)}), or be empty for never, "
            f"but column {column.name!r} has {listing(odd)}."
        ) from error
    start = layout.per_cluster(place[codes], column, "start")
    never = np.isinf(place[codes])
    if never.any():
        spelled = {values.text(found[code]) if code >= 0 else "missing" for code in np.unique(codes[never])}
        notes.append(f"In {column.name!r}, these mean not treated during the trial: {listing(sorted(spelled))}.")
    if len(early := np.flatnonzero(~exact[:-1] & (place[:-1] <= 0))):
        notes.append(
            f"Warning: starts before the first period mean treated throughout: "
            f"{listing(sorted(values.text(found[i]) for i in early), 5)}. If they stand for never, leave them empty."
        )
    moved = np.flatnonzero(~exact[:-1] & np.isfinite(place[:-1]) & (place[:-1] > 0))
    if len(moved):
        notes.append(
            f"Starts that are not periods of the data count from the next period that is: "
            f"{listing(sorted(values.text(found[i]) for i in moved), 5)}."
        )
    return start


def check_agreement(start: np.ndarray, state: np.ndarray, layout: Layout) -> None:
    """With both a start and a treatment column, they must tell the same story."""
    due = layout.calendar.period >= start[layout.cluster]
    wrong = np.flatnonzero(((state == TREATED) & ~due) | ((state == CONTROL) & due))
    if len(wrong):
        cluster, period = layout.name(layout.cluster[wrong[0]], layout.calendar.period[wrong[0]])
        raise DataError(
            f"Cluster {cluster} is {_WORDS[state[wrong[0]]]} in period {period}, which contradicts its start."
        )

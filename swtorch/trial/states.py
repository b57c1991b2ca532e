"""Read a treatment column, and find each cluster's start from it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from swtorch import values
from swtorch.errors import DataError
from swtorch.notes import Ids, Note, info
from swtorch.trial import parse
from swtorch.trial.layout import NAMESAKES, Layout
from swtorch.words import count, listing

UNKNOWN, CONTROL, TRANSITION, TREATED = -1, 0, 1, 2
WORDS = {CONTROL: "untreated", TRANSITION: "in transition", TREATED: "treated"}

Seen = dict[int, np.ndarray]  # for each state, the (clusters, periods) cells that have a row in it


def read_states(
    column: pd.Series, n_chosen: int, treated: Sequence[Any], transition: Sequence[Any], notes: list[Note]
) -> np.ndarray:
    """Each row's state. The rows after the first `n_chosen` are left out, and may be unknown without an error."""
    codes, found = parse.labels(column)
    keys = [values.meaning(label) for label in found]
    state = np.full(len(found), UNKNOWN)
    for wanted, code, argument in ((transition, TRANSITION, "transition"), (treated, TREATED, "treated")):
        for label in wanted:
            match = parse.matching(found, {}, label)
            if not match.any():
                raise DataError(
                    f"{argument}={label!r} does not occur in column {column.name!r}, which has {listing(found)}."
                )
            if not np.isin(state[match], (UNKNOWN, code)).all():
                raise DataError(f"The label {label!r} cannot mean both treated and transition.")
            state[match] = code

    in_chosen = np.isin(np.arange(len(found)), codes[:n_chosen])
    unnamed = np.flatnonzero(state == UNKNOWN)
    if treated:
        state[unnamed] = CONTROL
        controls = unnamed[in_chosen[unnamed]]
        if len({keys[index] for index in controls}) > 1:
            labels = listing(found[index] for index in controls)
            notes.append(info("control_labels", f"In {column.name!r}, all of {labels} count as control."))
    else:
        by_value: dict[float | str, int] = {0: CONTROL, 1: TREATED}
        for index in unnamed:
            state[index] = by_value.get(parse.BINARY.get(str(keys[index]), keys[index]), UNKNOWN)
        if (state[in_chosen] == UNKNOWN).any():
            raise DataError(
                f"Column {column.name!r} is not 0/1 or yes/no, so say which label means treated with "
                f"treated= (--treated), and any transition label with transition=. It has {listing(found)}."
            )
    return np.append(state, UNKNOWN)[codes]


def cells_by_state(state: np.ndarray, layout: Layout) -> Seen:
    """Sort the cells by the states of their rows."""
    return {code: layout.cells(state == code) for code in WORDS}


def switching_periods(seen: Seen) -> np.ndarray:
    """(clusters,) The period that has both a cluster's last untreated rows and its first treated ones, or -1."""
    last_untreated = _last(seen[CONTROL])
    return np.where(last_untreated == _first(seen[TREATED]), last_untreated, -1)


def starts_from_states(seen: Seen, left_out: Seen | None, layout: Layout, notes: list[Note]) -> np.ndarray:
    """(clusters,) The first period in which each cluster is seen treated, or inf."""
    _check_wedge(seen, layout)
    if left_out is not None:
        credible = _credible(seen, left_out)
        seen = {code: seen[code] | credible[code] for code in WORDS}
    start = _first(seen[TREATED])
    last_untreated = _last(seen[CONTROL] | seen[TRANSITION])
    unseen_periods = np.minimum(start, len(layout.calendar.labels)) - last_untreated - 1
    if hidden := [layout.clusters[index] for index in np.flatnonzero(unseen_periods > 0)]:
        notes.append(
            info(
                "hidden_starts",
                f"Missing cells hide the start of {count(len(hidden), 'cluster')}",
                Ids(hidden),
                ". The first period seen treated is used, if there is one. "
                "Give start= (--start) to state the randomized start.",
            )
        )
    return start


def _first(cells: np.ndarray) -> np.ndarray:
    """(clusters,) The first period with such a cell, or inf."""
    return np.where(cells.any(1), cells.argmax(1), np.inf)


def _last(cells: np.ndarray) -> np.ndarray:
    """(clusters,) The last period with such a cell, or -1."""
    return np.where(cells.any(1), cells.shape[1] - 1 - cells[:, ::-1].argmax(1), -1)


def _check_wedge(seen: Seen, layout: Layout) -> None:
    """Refuse a cell that is in two minds, and a cluster that goes back to an earlier state."""
    mixed = seen[CONTROL] & seen[TREATED]
    if mixed.any():
        cluster, period = np.argwhere(mixed)[0]
        raise DataError(
            f"Treatment must be the same for a whole cluster in a period, but cluster {layout.cluster_name(cluster)} "
            f"has both treated and untreated rows in period {layout.period_name(period)}. "
            f"Only the one period in which it switches may have both. {NAMESAKES}"
        )
    time = np.arange(len(layout.calendar.labels))
    for earlier, later in ((TREATED, CONTROL), (TREATED, TRANSITION), (TRANSITION, CONTROL)):
        since = _first(seen[earlier])
        goes_back = seen[later] & (time > since[:, None])
        if goes_back.any():
            cluster, period = np.argwhere(goes_back)[0]
            raise DataError(
                f"Treatment must stay on once it starts, but cluster {layout.cluster_name(cluster)} is "
                f"{WORDS[earlier]} in period {layout.period_name(int(since[cluster]))} and {WORDS[later]} in period "
                f"{layout.period_name(period)}. If the file holds two trials, analyse each alone (--where picks rows)."
            )


def _credible(chosen: Seen, left_out: Seen) -> Seen:
    """The left-out cells that tell one story with the chosen ones. Where nothing conflicts, that is all of them."""
    time = np.arange(chosen[TREATED].shape[1])
    # A cluster whose left-out rows contradict a chosen cell may be a namesake in another trial.
    clash = (left_out[TREATED] & chosen[CONTROL]) | (left_out[CONTROL] & chosen[TREATED])
    trusted = ~clash.any(1, keepdims=True)
    control, transition, treated = (left_out[code] & trusted for code in (CONTROL, TRANSITION, TREATED))
    treated &= ~control

    def possible_starts(control: np.ndarray, transition: np.ndarray) -> np.ndarray:
        return time >= np.maximum(_last(control) + 1, _last(transition))[:, None]

    # The start comes no later than the first chosen cell that is treated, or else than the first left-out one.
    treated &= possible_starts(chosen[CONTROL], chosen[TRANSITION])
    latest = np.where(chosen[TREATED].any(1), _first(chosen[TREATED]), _first(treated))[:, None]
    control &= time < latest
    transition &= time <= latest
    return {CONTROL: control, TRANSITION: transition, TREATED: treated & possible_starts(control, transition)}

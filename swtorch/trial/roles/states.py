"""Find each cluster's start from the states of its rows."""

import numpy as np

from swtorch._utils.words import count
from swtorch.errors import DataError
from swtorch.notes import Ids, Note, info
from swtorch.trial.roles.conditions import CONTROL, TRANSITION, TREATED
from swtorch.trial.roles.layout import NAMESAKES, Layout

WORDS = {CONTROL: "untreated", TRANSITION: "in transition", TREATED: "treated"}

Seen = dict[int, np.ndarray]  # for each state, the (clusters, periods) cells that have a row in it


def cells_by_state(state: np.ndarray, layout: Layout) -> Seen:
    """Sort the cells by the states of their rows."""
    return {code: layout.cells(state == code) for code in WORDS}


def switching_periods(seen: Seen) -> np.ndarray:
    """(clusters,) The period that has both a cluster's last untreated rows and its first treated ones, or -1."""
    last_untreated = _last(seen[CONTROL])
    return np.where(last_untreated == _first(seen[TREATED]), last_untreated, -1)


def going_back(state: np.ndarray, layout: Layout) -> np.ndarray:
    """(rows,) Those in a state that their cluster had passed in an earlier period."""
    treated_since = _first(layout.cells(state == TREATED))
    left_control = np.minimum(treated_since, _first(layout.cells(state == TRANSITION)))
    back_to_control = (state == CONTROL) & (layout.period > left_control[layout.cluster])
    back_to_transition = (state == TRANSITION) & (layout.period > treated_since[layout.cluster])
    return np.asarray(back_to_control | back_to_transition)


def any_switches(seen: Seen, left_out: Seen | None) -> bool:
    """Whether some cluster is seen in more than one state, in the chosen rows or in the others."""
    ever = [(seen[code] if left_out is None else seen[code] | left_out[code]).any(1) for code in WORDS]
    return bool((np.sum(ever, axis=0) > 1).any())


def starts_from_states(
    seen: Seen, left_out: Seen | None, in_other_arm: np.ndarray, layout: Layout, notes: list[Note]
) -> np.ndarray:
    """(clusters,) The first period seen treated, or inf. The cells that are `in_other_arm` hide no start."""
    _check_wedge(seen, layout)
    if left_out is not None:
        consistent = _consistent_cells(seen, left_out)
        seen = {code: seen[code] | consistent[code] for code in WORDS}
    start = _first(seen[TREATED])
    before_start = np.arange(len(layout.calendar.labels)) < start[:, None]
    last_untreated = _last(seen[CONTROL] | seen[TRANSITION] | (in_other_arm & before_start))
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
    """Refuse a cell with both treated and control rows, and a cluster that goes back to an earlier state."""
    mixed = seen[CONTROL] & seen[TREATED]
    if mixed.any():
        cluster, period = np.argwhere(mixed)[0]
        raise DataError(
            f"Treatment must be the same for a whole cluster in a period, but cluster {layout.cluster_name(cluster)} "
            f"has both treated and untreated rows in period {layout.period_name(period)}. "
            f"Only the one period in which it switches may have both. If the column says who took the "
            f"treatment, give it as received= (--received). {NAMESAKES}"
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
                f"{layout.period_name(period)}. If it really stopped, as in a pause or a crossover, give "
                "switching=True (--switching). If the file holds two trials, analyse each alone (--where picks rows)."
            )


def _consistent_cells(chosen: Seen, left_out: Seen) -> Seen:
    """The left-out cells that are consistent with the chosen ones. Where nothing conflicts, that is all of them."""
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

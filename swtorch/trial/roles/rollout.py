"""When each cluster started treatment, from a column of starts or one of treatment."""

from dataclasses import dataclass

import numpy as np

from swtorch._utils.words import count
from swtorch.errors import DataError
from swtorch.notes import Ids, Note, info, warning
from swtorch.trial.design import as_sequences
from swtorch.trial.reading import parse
from swtorch.trial.reading.columns import Columns
from swtorch.trial.roles import states
from swtorch.trial.roles.conditions import CONTROL, OTHER, TRANSITION, TREATED, UNKNOWN, read_states
from swtorch.trial.roles.layout import Layout, LeftOut
from swtorch.trial.roles.outcome import read_measured
from swtorch.trial.roles.patterns import patterns_from_states
from swtorch.trial.roles.starts import read_starts
from swtorch.trial.spec import BLANK, Spec, each_outcome

# For each value of `partial`, the state of a cell in which its cluster switches, and the words for that.
_PARTIAL = {
    "drop": (TRANSITION, "is left out as a transition"),
    "treated": (TREATED, "counts as treated"),
    "control": (CONTROL, "counts as control"),
}


@dataclass(frozen=True)
class Rollout:
    """The starts, and the state of each row."""

    start: np.ndarray  # (clusters,) a place in the calendar, or inf
    state: np.ndarray  # (rows,) unknown throughout if there is no treatment column
    part_way: int = 0  # clusters that switch part-way through a period
    is_parallel: bool = False  # the starts come from a treatment column, in which no cluster switches
    treated: np.ndarray | None = None  # (clusters, periods) if treatment may stop; `start` is then the first

    @property
    def in_transition(self) -> np.ndarray:
        """(rows,)"""
        return self.state == TRANSITION


def read_rollout(columns: Columns, spec: Spec, layout: Layout, left_out: LeftOut | None, notes: list[Note]) -> Rollout:
    """Rows that `where=` leaves out still show when their clusters started, unless they contradict the chosen ones."""
    n_chosen = len(layout.cluster)
    state, other_state = np.split(_read_states(columns, spec, n_chosen, left_out, notes), [n_chosen])

    if spec.start is not None:
        start, switch = read_starts(columns(spec.start, "start"), layout, spec, notes)
        state, part_way = _resolve_switches(state, switch, layout, spec.partial, notes)
        if spec.partial == "treated":
            start = np.where(switch >= 0, switch, start)
        if spec.treatment is not None or part_way:
            stopped = (state == CONTROL) & (layout.period >= start[layout.cluster])
            state = _pass_over_stops(state, stopped, columns, spec, notes)
            _check_agreement(start, state, layout)
        return Rollout(start, state, part_way)

    if spec.switching:
        return _with_stops(state, other_state, layout, left_out, spec, notes)

    state = _pass_over_stops(state, states.going_back(state, layout), columns, spec, notes)
    others, in_other_arm = None, layout.cells(state == OTHER)
    if left_out is not None:
        every_cluster = states.cells_by_state(other_state, left_out.layout)
        others = {code: cells[: len(layout.clusters)] for code, cells in every_cluster.items()}
        in_other_arm = left_out.layout.cells(other_state == OTHER)[: len(layout.clusters)]
    seen = states.cells_by_state(state, layout)
    is_parallel = not states.any_switches(seen, others)
    state, part_way = _resolve_switches(state, states.switching_periods(seen), layout, spec.partial, notes)
    if part_way:
        seen = states.cells_by_state(state, layout)
    return Rollout(states.starts_from_states(seen, others, in_other_arm, layout, notes), state, part_way, is_parallel)


def _with_stops(
    state: np.ndarray, other_state: np.ndarray, layout: Layout, left_out: LeftOut | None, spec: Spec, notes: list[Note]
) -> Rollout:
    """Any cell may have both conditions, since a cluster may switch often."""
    seen = states.cells_by_state(state, layout)
    state, part_way = _resolve_cells(state, seen[CONTROL] & seen[TREATED], layout, spec.partial, notes)
    seen = states.cells_by_state(state, layout)
    if left_out is not None:
        others, is_empty = states.cells_by_state(other_state, left_out.layout), ~np.any(list(seen.values()), axis=0)
        seen = {code: seen[code] | (others[code][: len(layout.clusters)] & is_empty) for code in seen}
    treated = patterns_from_states(seen[TREATED] & ~seen[CONTROL], seen[CONTROL] & ~seen[TREATED], layout, notes)
    if as_sequences(treated)[1] is None:
        notes.append(info("idle_options", "No treatment stops, so switching=True did nothing."))
    return Rollout(np.where(treated.any(1), treated.argmax(1), np.inf), state, part_way, treated=treated)


def _read_states(
    columns: Columns, spec: Spec, n_chosen: int, left_out: LeftOut | None, notes: list[Note]
) -> np.ndarray:
    """The states of the chosen rows, followed by those of the rows left out."""
    if spec.treatment is None:
        return np.full(n_chosen, UNKNOWN, dtype=np.int8)
    both = columns if left_out is None else columns.followed_by(left_out.rows)
    named = (*spec.treated, *spec.control, *spec.transition)
    if named:
        column = both(spec.treatment, "treatment")
    else:
        column = both.coded(spec.treatment, "treatment", notes, judged_on=n_chosen)
    state = read_states(column, both.codes(column), np.arange(len(column)) < n_chosen, spec)
    if BLANK in named:  # a row with neither a treatment nor an outcome stays unknown
        has_outcome = np.zeros(len(column), dtype=bool)
        has_outcome[:n_chosen] = _has_outcome(columns, spec)
        state[(parse.distinct(column)[0] < 0) & ~has_outcome] = UNKNOWN
    return state


def _has_outcome(columns: Columns, spec: Spec) -> np.ndarray:
    """(rows,) Those with any of the outcomes."""
    outcomes = [read_measured(columns, own, []).outcome for own in each_outcome(spec)]
    return np.asarray(~np.isnan(outcomes).all(0))


def _pass_over_stops(
    state: np.ndarray, stopped: np.ndarray, columns: Columns, spec: Spec, notes: list[Note]
) -> np.ndarray:
    """Forget the state of `stopped` rows without an outcome, as of a ward that closed. No comparison rests on them."""
    if not stopped.any():
        return state
    idle = stopped & ~_has_outcome(columns, spec)
    if idle.any():
        name = columns(spec.treatment, "treatment").name
        message = f"Passed over {name!r} in {count(idle.sum(), 'row')} without an outcome, in which treatment stops."
        notes.append(info("stops_without_outcome", message))
    return np.where(idle, UNKNOWN, state)


def _resolve_switches(
    state: np.ndarray, switch: np.ndarray, layout: Layout, partial: str | None, notes: list[Note]
) -> tuple[np.ndarray, int]:
    """Give one state to the rows of each cluster's `switch` period. Also returns how many clusters have such rows."""
    if (switch < 0).all():
        return state, 0
    return _resolve_cells(state, np.arange(len(layout.calendar.labels)) == switch[:, None], layout, partial, notes)


def _resolve_cells(
    state: np.ndarray, cells: np.ndarray, layout: Layout, partial: str | None, notes: list[Note]
) -> tuple[np.ndarray, int]:
    """The same for a (clusters, periods) mask."""
    rows = cells[layout.cluster, layout.period] & (state != TRANSITION)
    clusters = [layout.clusters[index] for index in np.unique(layout.cluster[rows])]
    resolved, words = _PARTIAL[partial or "drop"]
    found = f"{count(len(clusters), 'cluster')} switched part-way through a period", Ids(clusters), f", which {words}."
    if clusters and partial:
        notes.append(info("partial_periods", *found))
    elif clusters:
        advice = " Say what such a period is with partial= (--partial drop, treated or control)."
        notes.append(warning("partial_periods", *found, advice))
    return np.where(rows, resolved, state), len(clusters)


def _check_agreement(start: np.ndarray, state: np.ndarray, layout: Layout) -> None:
    """With both a start and a treatment column, they must agree."""
    due = layout.period >= start[layout.cluster]
    wrong = ((state == TREATED) & ~due) | ((state == CONTROL) & due)
    if wrong.any():
        row = int(wrong.argmax())
        raise DataError(
            f"Cluster {layout.cluster_name(layout.cluster[row])} is {states.WORDS[state[row]]} in period "
            f"{layout.period_name(layout.period[row])}, which contradicts its start. If the start is the plan, "
            "give the other column as received= (--received)."
        )

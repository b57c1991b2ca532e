"""When each cluster started treatment, from a column of starts or one of treatment."""

from dataclasses import dataclass

import numpy as np

from swtorch.errors import DataError
from swtorch.notes import Ids, Note, info, warning
from swtorch.trial import states
from swtorch.trial.columns import Columns
from swtorch.trial.layout import Layout, LeftOut
from swtorch.trial.spec import Spec
from swtorch.trial.starts import read_starts
from swtorch.words import count

# For each value of `partial`, the state of a cell in which its cluster switches, and the words for that.
_PARTIAL = {
    "drop": (states.TRANSITION, "is left out as a transition"),
    "treated": (states.TREATED, "counts as treated"),
    "control": (states.CONTROL, "counts as control"),
}


@dataclass(frozen=True)
class Rollout:
    """The starts, and the state of each row."""

    start: np.ndarray  # (clusters,) a place in the calendar, or inf
    state: np.ndarray  # (rows,) unknown throughout if there is no treatment column
    part_way: int = 0  # clusters that switch part-way through a period

    @property
    def in_transition(self) -> np.ndarray:
        """(rows,)"""
        return self.state == states.TRANSITION


def read_rollout(columns: Columns, spec: Spec, layout: Layout, left_out: LeftOut | None, notes: list[Note]) -> Rollout:
    """Rows that `where=` leaves out still show when their clusters started, unless they contradict the chosen ones."""
    n_chosen = len(layout.cluster)
    state = np.full(n_chosen, states.UNKNOWN)
    if spec.treatment is not None:
        both = columns if left_out is None else columns.followed_by(left_out.rows)
        if spec.treated or spec.transition:
            column = both(spec.treatment, "treatment")
        else:
            column = both.coded(spec.treatment, "treatment", notes, judged_on=n_chosen)
        state = states.read_states(column, n_chosen, spec.treated, spec.transition, notes)
    state, other_state = state[:n_chosen], state[n_chosen:]

    if spec.start is not None:
        start, switch = read_starts(columns(spec.start, "start"), layout, spec, notes)
        state, part_way = _settle_switches(state, switch, layout, spec.partial, notes)
        if spec.partial == "treated":
            start = np.where(switch >= 0, switch, start)
        _check_agreement(start, state, layout)
        return Rollout(start, state, part_way)
    others = None
    if left_out is not None:
        every_cluster = states.cells_by_state(other_state, left_out.layout)
        others = {code: cells[: len(layout.clusters)] for code, cells in every_cluster.items()}
    seen = states.cells_by_state(state, layout)
    state, part_way = _settle_switches(state, states.switching_periods(seen), layout, spec.partial, notes)
    if part_way:
        seen = states.cells_by_state(state, layout)
    return Rollout(states.starts_from_states(seen, others, layout, notes), state, part_way)


def _settle_switches(
    state: np.ndarray, switch: np.ndarray, layout: Layout, partial: str | None, notes: list[Note]
) -> tuple[np.ndarray, int]:
    """Give one state to the rows of each cluster's `switch` period. Also returns how many clusters have such rows."""
    if (switch < 0).all():
        return state, 0
    rows = (layout.period == switch[layout.cluster]) & (state != states.TRANSITION)
    clusters = [layout.clusters[index] for index in np.unique(layout.cluster[rows])]
    settled, words = _PARTIAL[partial or "drop"]
    found = f"{count(len(clusters), 'cluster')} switched part-way through a period", Ids(clusters), f", which {words}."
    if clusters and partial:
        notes.append(info("partial_periods", *found))
    elif clusters:
        advice = " Say what such a period is with partial= (--partial drop, treated or control)."
        notes.append(warning("partial_periods", *found, advice))
    return np.where(rows, settled, state), len(clusters)


def _check_agreement(start: np.ndarray, state: np.ndarray, layout: Layout) -> None:
    """With both a start and a treatment column, they must tell the same story."""
    due = layout.period >= start[layout.cluster]
    wrong = ((state == states.TREATED) & ~due) | ((state == states.CONTROL) & due)
    if wrong.any():
        row = int(wrong.argmax())
        raise DataError(
            f"Cluster {layout.cluster_name(layout.cluster[row])} is {states.WORDS[state[row]]} in period "
            f"{layout.period_name(layout.period[row])}, which contradicts its start."
        )

"""When each cluster started treatment, from a column of starts or one of treatment."""

from dataclasses import dataclass

import numpy as np

from swtorch.errors import DataError
from swtorch.notes import Note
from swtorch.trial import states
from swtorch.trial.columns import Columns
from swtorch.trial.layout import Layout, LeftOut
from swtorch.trial.spec import Spec
from swtorch.trial.starts import read_starts


@dataclass(frozen=True)
class Rollout:
    """The starts, and the state of each row."""

    start: np.ndarray  # (clusters,) a place in the calendar, or inf
    state: np.ndarray  # (rows,) unknown throughout if there is no treatment column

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
        start = read_starts(columns(spec.start, "start"), layout, notes)
        _check_agreement(start, state, layout)
        return Rollout(start, state)
    others = None
    if left_out is not None:
        every_cluster = states.cells_by_state(other_state, left_out.layout)
        others = {code: cells[: len(layout.clusters)] for code, cells in every_cluster.items()}
    return Rollout(states.starts_from_states(states.cells_by_state(state, layout), others, layout, notes), state)


def _check_agreement(start: np.ndarray, state: np.ndarray, layout: Layout) -> None:
    """With both a start and a treatment column, they must tell the same story."""
    due = layout.period >= start[layout.cluster]
    wrong = ((state == states.TREATED) & ~due) | ((state == states.CONTROL) & due)
    for row in np.flatnonzero(wrong):
        raise DataError(
            f"Cluster {layout.cluster_name(layout.cluster[row])} is {states.WORDS[state[row]]} in period "
            f"{layout.period_name(layout.period[row])}, which contradicts its start."
        )

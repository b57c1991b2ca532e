"""Turn what was measured before the first start into covariates."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from swtorch._utils.words import count
from swtorch.errors import DataError, DesignError
from swtorch.notes import Note, info
from swtorch.trial.reading import parse
from swtorch.trial.reading.columns import Columns
from swtorch.trial.reading.covariates import Covariate
from swtorch.trial.roles.conditions import OTHER
from swtorch.trial.roles.layout import Layout, LeftOut
from swtorch.trial.roles.outcome import read_people
from swtorch.trial.roles.rollout import Rollout, read_rollout
from swtorch.trial.roles.table import Table, read_person
from swtorch.trial.spec import Spec


@dataclass(frozen=True)
class Baseline:
    """What `baseline=` makes of the chosen rows."""

    rows: np.ndarray  # (rows,) those before the first start, which are no longer outcomes
    covariates: list[Covariate]
    notes: list[Note]


@dataclass(frozen=True)
class _Rows:
    """The rows that a baseline is taken from. The chosen ones come first."""

    columns: Columns
    layout: Layout
    rollout: Rollout
    outcome: np.ndarray
    people: np.ndarray
    person: np.ndarray | None


def read_baseline(columns: Columns, spec: Spec, table: Table, left_out: LeftOut | None) -> Baseline:
    """Each baseline column's mean before any cluster starts, per person or else per cluster.

    Rows that `where=` leaves out count as rows without an outcome, unless that would be an error.
    """
    n_chosen = len(table.outcome)
    if left_out is not None:
        with suppress(DataError, DesignError):
            return _baseline(_with_left_out(columns, spec, table, left_out), spec, n_chosen)
    chosen = _Rows(columns, table.layout, table.rollout, table.outcome, table.people, table.person)
    return _baseline(chosen, spec, n_chosen)


def _with_left_out(columns: Columns, spec: Spec, table: Table, left_out: LeftOut) -> _Rows:
    columns, chosen, others = columns.followed_by(left_out.rows), table.layout, left_out.layout
    cluster = np.concatenate([chosen.cluster, others.cluster])
    period = np.concatenate([chosen.period, others.period])
    layout = Layout(cluster, period, others.clusters, chosen.calendar)
    outcome = np.concatenate([table.outcome, np.full(len(left_out.rows), np.nan)])
    return _Rows(
        columns=columns,
        layout=layout,
        rollout=read_rollout(columns, spec, layout, None, []),
        outcome=outcome,
        people=read_people(columns, spec, needed=~np.isnan(outcome)),
        person=read_person(columns, spec, layout),
    )


def _baseline(rows: _Rows, spec: Spec, n_chosen: int) -> Baseline:
    period = rows.layout.period
    first_transition = period[rows.rollout.in_transition].min(initial=period.max() + 1)
    before = period < min(rows.rollout.start.min(), first_transition)
    if not before.any():
        raise DesignError("baseline= needs a period before the first start, but treatment begins in the first period.")
    periods, n_rows = count(len(np.unique(period[before])), "period"), count(before.sum(), "row")
    notes = [
        info("baseline", f"The {periods} before the first start ({n_rows}) served as baseline, and not as outcomes.")
    ]

    covariates = []
    for name in spec.baseline:
        cells = rows.columns(name, "baseline")
        is_outcome = cells.name == rows.columns(spec.outcome, "outcome").name
        value = rows.outcome if is_outcome else parse.numbers(cells)
        measured = before & ~np.isnan(value) & (rows.rollout.state != OTHER)
        mean = _mean_by(rows.layout.cluster, value, rows.people * measured)[:n_chosen]
        if np.isnan(mean).all():
            raise DataError(f"Baseline column {cells.name!r} has no value before the first start.")
        if rows.person is not None:
            own = _mean_by(rows.person, value, rows.people * measured)[:n_chosen]
            lacking = len(np.unique(rows.person[:n_chosen][np.isnan(own) & ~np.isnan(mean)]))
            if lacking:
                message = f"People without a baseline {cells.name!r} take their cluster's mean: {lacking:,}."
                notes.append(info("borrowed_baseline", message))
            mean = np.where(np.isnan(own), mean, own)
        covariates.append(Covariate(f"baseline {cells.name}", mean))
    return Baseline(before[:n_chosen], covariates, notes)


def _mean_by(unit: np.ndarray, value: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(rows,) The weighted mean of each row's unit, NaN where it has no weight."""
    rows = np.flatnonzero(weight)
    rows = rows[np.lexsort([weight[rows], value[rows]])]  # so that rounding does not depend on the table's order
    totals = np.bincount(unit[rows], np.nan_to_num(value[rows]) * weight[rows], minlength=unit.max() + 1)
    weights = np.bincount(unit[rows], weight[rows], minlength=unit.max() + 1)
    with np.errstate(invalid="ignore"):
        return (totals / weights)[unit]

"""A table, read once for all of a trial's outcomes: tidied, with its design resolved and its columns as arrays."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from swtorch.errors import DataError
from swtorch.io.reading import ORIGIN
from swtorch.notes import Note, info
from swtorch.trial.checks import check_roles
from swtorch.trial.outcome import Outcome
from swtorch.trial.reading.columns import Columns
from swtorch.trial.reading.filters import matching_rows
from swtorch.trial.reading.labels import read_labels
from swtorch.trial.roles.baseline import read_baseline
from swtorch.trial.roles.entries import read_entries
from swtorch.trial.roles.layout import LeftOut, read_layout
from swtorch.trial.roles.outcome import Measured, read_measured
from swtorch.trial.roles.receipt import read_receipt
from swtorch.trial.roles.rollout import read_rollout
from swtorch.trial.roles.table import Table, read_table
from swtorch.trial.spec import BESIDE_OUTCOME, WEIGHTS, Spec, each_outcome, for_outcome
from swtorch.trial.suspicions.not_baseline import Movements
from swtorch.trial.suspicions.randomization import randomization_warnings
from swtorch.trial.suspicions.recording import outcome_warnings, recording_warnings
from swtorch.trial.tidying.schedule import describe_schedule
from swtorch.trial.tidying.steps import Tidied, tidy


@dataclass(frozen=True, eq=False)
class ReadOutcome:
    """One outcome of a `Source`."""

    outcome: Outcome
    stated: Spec  # as the user gave it
    spec: Spec  # for the tidied table
    measured: Measured
    eligible: np.ndarray | None  # (rows,) those that meet its own conditions; None if it has none
    notes: list[Note]  # with those that all outcomes share


@dataclass(frozen=True, eq=False)
class Source:
    """Arrays have the chosen rows, in the user's order."""

    index: pd.Index  # of the user's table
    origin: dict[str, Any]  # the file that it came from, and how that was read
    tidied: Tidied
    table: Table  # of several outcomes, with 0 in each row that has any
    outcomes: list[ReadOutcome]
    in_baseline: np.ndarray  # (rows,)
    labels: dict[str, str]
    notes: list[Note]  # those that all outcomes share
    movements: Movements = field(default_factory=dict)

    @cached_property
    def in_transition(self) -> np.ndarray:
        """(rows,)"""
        return self.table.rollout.in_transition & ~self.in_baseline


def read_alone(frame: pd.DataFrame, given: Spec, outcome: Outcome) -> Source:
    """As among others, the rows that are not eligible help to find the design, unless they cannot be read."""
    if outcome.where:
        with suppress(DataError):
            return read_source(frame, given, [outcome])
    return read_source(frame, given, [outcome], only_eligible=True)


def read_source(frame: pd.DataFrame, given: Spec, outcomes: Sequence[Outcome], only_eligible: bool = False) -> Source:
    """Refuse whatever cannot be read, in any outcome. A single one may have `only_eligible` rows read at all."""
    origin = dict(frame.attrs.get(ORIGIN, {}))
    # A table that went through a file of its own has lost the types of its notes.
    notes = [note if isinstance(note, Note) else info("reading", str(note)) for note in origin.pop("notes", ())]
    is_alone = len(outcomes) == 1
    roles = for_outcome(given, outcomes[0]) if is_alone else replace(given, outcome=tuple(outcomes))
    tidied = tidy(frame, roles if only_eligible else replace(roles, where=given.where), notes)
    columns, spec = tidied.columns, tidied.spec
    specs = each_outcome(spec)
    for own_spec in specs:
        check_roles(columns, own_spec)
    layout, left_out = read_layout(columns, spec, tidied.spans, notes)
    rollout = read_rollout(columns, spec, layout, left_out, notes)

    stated = replace(given, schedule=describe_schedule(given.schedule))
    read, own_columns = [], []
    for outcome, own_spec in zip(outcomes, specs, strict=True):
        eligible = None if only_eligible else _eligible(columns, spec, outcome)
        own_columns.append(columns if eligible is None else _blanked(columns, own_spec, ~eligible))
        own_notes = list(notes)
        measured = read_measured(own_columns[-1], own_spec, own_notes)
        read.append(ReadOutcome(outcome, for_outcome(stated, outcome), own_spec, measured, eligible, own_notes))

    table = read_table(columns, spec, layout, rollout, read[0].measured if is_alone else _any_outcome(read))
    later = recording_warnings(columns, spec, table, tidied.cluster_parts)
    later += randomization_warnings(columns, spec, table, tidied.cluster_parts)
    if spec.received is not None:
        table = replace(table, received=read_receipt(columns, spec, table, later))
    if tidied.entry is not None:
        followed = np.logical_or.reduce([~np.isnan(own.measured.outcome) for own in read if own.measured.times])
        entries, astray = read_entries(columns, spec, tidied.entry, followed, layout, rollout)
        table, later = replace(table, entries=entries), later + astray
    table, in_baseline = _with_baseline(columns, spec, table, read, left_out, later)
    for own, cells in zip(read, own_columns, strict=True):
        own.notes.extend([*outcome_warnings(cells, own.spec, table.with_outcome(own.measured)), *later])
    labels = read_labels(columns.frame, spec, outcomes)
    return Source(frame.index, origin, tidied, table, read, in_baseline, labels, [*notes, *later])


def _eligible(columns: Columns, spec: Spec, outcome: Outcome) -> np.ndarray | None:
    if not outcome.where:
        return None
    meets = matching_rows(columns.frame, (*spec.where, *outcome.where))
    return meets if columns.rows is None else meets[columns.rows]


def _blanked(columns: Columns, spec: Spec, rows: np.ndarray) -> Columns:
    """Without the outcome and its weights in some (rows,), where they may hold any code."""
    for role in ("outcome", *BESIDE_OUTCOME):
        if (name := getattr(spec, role)) is not None:
            columns = columns.blanked(name, role, rows)
    return columns


def _any_outcome(read: list[ReadOutcome]) -> Measured:
    """A stand-in that is 0 in each row with any outcome. A row stands for several people only if it does so in all."""
    known = np.logical_or.reduce([~np.isnan(own.measured.outcome) for own in read])
    outcome, kinds = np.where(known, 0.0, np.nan), {own.measured.rows_are for own in read}
    if kinds <= {"counts", "means"}:
        return Measured(outcome, np.max([own.measured.people for own in read], axis=0), "means")
    return Measured(outcome, np.broadcast_to(1.0, len(known)), "people" if "people" in kinds else "rates")


def _with_baseline(
    columns: Columns, spec: Spec, table: Table, read: list[ReadOutcome], left_out: LeftOut | None, notes: list[Note]
) -> tuple[Table, np.ndarray]:
    """The table with the covariates of `baseline=`, and the (rows,) that those were made from.

    The baseline of an outcome is read as that outcome is. Any other column has the weights that all outcomes share.
    """
    rows, covariates = np.zeros(len(table.outcome), dtype=bool), list(table.covariates)
    for name in spec.baseline:
        column = columns(name, "baseline").name
        owners = [own for own in read if columns(own.spec.outcome, "outcome").name == column]
        for own in owners or [_with_shared_weights(read, table)]:
            baseline = read_baseline(
                columns, replace(own.spec, baseline=(name,)), table.with_outcome(own.measured), left_out
            )
            rows, (covariate,) = baseline.rows, baseline.covariates
            own_name = f"baseline {own.outcome.label or column}"
            covariates.append(replace(covariate, name=own_name) if len(owners) > 1 else covariate)
            notes += [note for note in baseline.notes if note not in notes]
    return replace(table, covariates=covariates), rows


def _with_shared_weights(read: list[ReadOutcome], table: Table) -> ReadOutcome:
    """Any outcome if all have the same weights, and otherwise one without."""
    if len({tuple(getattr(own.spec, role) for role in WEIGHTS) for own in read}) == 1:
        return replace(read[0], measured=table.measured) if table.rows_are == "means" else read[0]
    no_weights: dict[str, Any] = dict.fromkeys(WEIGHTS)
    alike = Measured(table.outcome, np.broadcast_to(1.0, len(table.outcome)))
    return replace(read[0], spec=replace(read[0].spec, **no_weights), measured=alike)

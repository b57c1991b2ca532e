"""The steps of tidying, in their order."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from swtorch._utils.words import count, listing
from swtorch.errors import DataError
from swtorch.io.reading import CODES
from swtorch.notes import Note, info
from swtorch.trial.calendar.ordering import without_arm
from swtorch.trial.calendar.spans import Spans
from swtorch.trial.reading.columns import Columns, find
from swtorch.trial.reading.filters import matching_rows
from swtorch.trial.reading.ids import joined_ids
from swtorch.trial.roles import conditions
from swtorch.trial.spec import Spec, cluster_name
from swtorch.trial.tidying import gaps, people, schedule, spellings, times, totals
from swtorch.trial.tidying.draft import Draft


@dataclass(frozen=True, eq=False)
class Tidied:
    """A table whose rows are where the user's were, and which of them to read."""

    columns: Columns
    spec: Spec  # that describes this table
    cluster_parts: list[str]  # the columns that name a cluster in the user's table
    spans: Spans | None  # those that its dates were grouped into
    not_chosen: int  # rows that fail `where`
    passed_over: int  # other rows that are no observations
    other_condition: int  # rows with a label that `control` leaves out
    entry: np.ndarray | None  # (chosen rows,) in days since 1970


def tidy(frame: pd.DataFrame, spec: Spec, notes: list[Note]) -> Tidied:
    """Say in `notes` whatever is changed."""
    draft = Draft(frame, spec, notes)
    is_total = totals.blank_totals(draft)
    people.carry_clusters(draft)
    unscheduled = schedule.join_schedule(draft)
    for name in spec.as_written:
        find(draft.frame, name, "as_written= argument")
    gaps.mark_missing(draft)
    spellings.unify_spellings(draft)
    people.carry_values(draft)

    meets = _meeting(draft)
    chosen = meets & ~is_total
    for column in draft.columns():
        gaps.refuse_errors(draft, column, chosen)
    times.match_codes(draft)
    times.match_clocks(draft)
    times.read_serial_numbers(draft)
    order = spec.period_order
    if times.join_arms(draft):
        order = tuple(dict.fromkeys(map(without_arm, order)))
    entry = times.entry_days(draft, chosen)  # grouping may replace that column
    spans = times.group_dates(draft, chosen)
    chosen &= ~totals.idle_rows(draft, chosen)
    in_other_arm = other_conditions(draft, chosen)
    chosen &= ~in_other_arm
    schedule.refuse_unscheduled(draft, unscheduled & chosen)
    if not chosen.any() and in_other_arm.any():
        raise DataError("No row is left to analyse: none has a label of treated= or control=.")
    if not chosen.any():
        raise DataError(
            f"No row is left to analyse: passed over {count(meets.sum(), 'row')} of totals, or with neither an "
            "outcome nor a cluster, period or person."
        )

    cluster = _one_cluster_column(draft)
    return Tidied(
        columns=Columns(draft.frame, None if chosen.all() else np.flatnonzero(chosen)),
        spec=replace(spec, cluster=cluster, period_order=order),
        cluster_parts=[str(column.name) for column in draft.columns("cluster")],
        spans=spans,
        not_chosen=int((~meets).sum()),
        passed_over=int((meets & ~chosen & ~in_other_arm).sum()),
        other_condition=int(in_other_arm.sum()),
        entry=None if entry is None else entry[chosen],
    )


def _meeting(draft: Draft) -> np.ndarray:
    """(rows,) Those that meet the conditions."""
    where = draft.spec.where
    if not where:
        return np.ones(len(draft), dtype=bool)
    meets = matching_rows(draft.frame, where)
    draft.notes.append(
        info("chosen_rows", f"Kept the {meets.sum():,} of {len(draft):,} rows that meet {listing(where)}.")
    )
    return meets


def _one_cluster_column(draft: Draft) -> object:
    """The name of a column that labels the clusters by all their parts."""
    if len(draft.cluster_parts) == 1:
        return draft.cluster_parts[0]
    name = cluster_name(draft.cluster_parts)
    draft.put(joined_ids(list(draft.columns("cluster"))).rename(name))
    return name


def other_conditions(draft: Draft, chosen: np.ndarray) -> np.ndarray:
    """(rows,) The chosen rows whose label is none of those that mean control, treated or transition."""
    spec = draft.spec
    if not spec.control or not chosen.any():
        return np.zeros(len(draft), dtype=bool)
    column = find(draft.frame, spec.treatment, "treatment")
    state = conditions.read_states(column, draft.about(CODES, column) or {}, chosen, spec)
    if not spec.treated:
        label = listing(conditions.distinct_labels(column, state == conditions.TREATED))
        draft.notes.append(info("treated_label", f"In {column.name!r}, {label} counts as treated."))
    other = chosen & (state == conditions.OTHER)
    if other.any():
        labels = listing(conditions.distinct_labels(column, other))
        message = f"Left out {count(other.sum(), 'row')} with {labels} in {column.name!r}: neither control nor treated."
        draft.notes.append(info("other_conditions", message))
    return np.asarray(other)

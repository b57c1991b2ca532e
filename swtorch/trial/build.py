"""From a table to a trial of one outcome: leave out the rows that cannot be used, and check those that remain."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils.limits import MANY_LEVELS
from swtorch._utils.words import count, listing
from swtorch.errors import DataError
from swtorch.notes import Note, info
from swtorch.trial.calendar.spans import Spans
from swtorch.trial.checks import check_clusters, check_starts, covariate_notes, refuse_free_text
from swtorch.trial.flow import Flow, Roster
from swtorch.trial.needed import needed_columns
from swtorch.trial.outcome import Outcome
from swtorch.trial.reading.columns import as_frame, outcomes_of
from swtorch.trial.roles.table import Table
from swtorch.trial.sample import Sample
from swtorch.trial.source import ReadOutcome, Source, read_alone
from swtorch.trial.spec import Spec
from swtorch.trial.suspicions.doubts import checked_columns
from swtorch.trial.suspicions.not_baseline import baseline_warnings

Sampler = Callable[[Table, np.ndarray], Sample]  # gives the rows of a (rows,) mask, sorted by their content


@dataclass(frozen=True, eq=False)
class Untrimmed:
    """A sample with its transition rows put back, for analyses that move the starts."""

    sample: Sample
    in_transition: np.ndarray  # (clusters, periods) the cells that those rows fill


@dataclass(frozen=True, eq=False)
class TrialData:
    """All that is kept of the user's table."""

    spec: Spec
    sample: Sample
    # With the transition rows and those without an outcome, or None if there are neither.
    all_rows: Sample | None
    in_transition: np.ndarray | None  # (all rows,)
    index: pd.Index  # of the table
    source: dict[str, Any]  # the file that the table came from, and how it was read
    flow: Flow
    notes: tuple[Note, ...]
    outcome: Outcome  # with its own scale and margin
    roster: Roster | None  # None once the starts have been drawn again
    labels: dict[str, str] = field(default_factory=dict)  # of the columns that have one
    spans: Spans | None = None  # those that `period_length` grouped the dates into

    @property
    def label(self) -> str:
        """What the outcome is called."""
        return self.labels.get(str(self.spec.outcome), str(self.spec.outcome))

    @cached_property
    def untrimmed(self) -> Untrimmed | None:
        """None if no transition row has an outcome."""
        rows, in_transition = self.all_rows, self.in_transition
        if rows is None or in_transition is None or not (rows.known & in_transition).any():
            return None
        sample = rows.subset(rows.known)
        return Untrimmed(sample, sample.cell_means(in_transition[rows.known]) > 0)

    @cached_property
    def incomplete(self) -> Sample | None:
        """The sample with the rows that lack an outcome, or None if none does."""
        rows, in_transition = self.all_rows, self.in_transition
        if rows is None or in_transition is None or (rows.known | in_transition).all():
            return None
        return rows.subset(~in_transition) if in_transition.any() else rows


def build_untreated(given: Any, roles: Mapping[str, Any]) -> TrialData:
    """Read data from before any trial, given the other arguments of `Trial`. No cluster ever starts."""
    frame = as_frame(given, partial(needed_columns, roles)).copy(deep=False)
    never = "start " + "_" * max(len(str(name)) for name in frame.columns)
    frame[never] = np.nan
    spec = Spec(**{**roles, "start": never})
    if spec.baseline:
        raise DataError("baseline= takes the periods before the first start, so it needs treatment= or start=.")
    outcomes = outcomes_of(frame, spec)
    if len(outcomes) > 1:
        raise DataError(f"Give one outcome, and not {listing(own.column for own in outcomes)}.")
    data = build(frame, spec, outcomes[0], randomized=False)
    return replace(data, notes=tuple(note for note in data.notes if note.code != "never_labels"))


def build(frame: pd.DataFrame, spec: Spec, outcome: Outcome, randomized: bool = True) -> TrialData:
    """Read a table for one outcome."""
    source = read_alone(frame, spec, outcome)
    return with_warnings(source, source.outcomes[0], usable(source, source.outcomes[0], sorted_sample, randomized))


def sorted_sample(table: Table, keep: np.ndarray) -> Sample:
    """The `Sampler` of a single outcome."""
    return table.sample(table.sorted_rows(keep))


def usable(source: Source, own: ReadOutcome, sampler: Sampler, randomized: bool = True) -> TrialData:
    """An outcome's rows, unless they cannot be analysed."""
    data = rows_of(source, own, sampler)
    sample, notes = data.sample, list(data.notes)
    check_clusters(sample.design, source.table.layout.clusters, notes)
    if randomized:
        check_starts(sample.design, data.flow.part_way if own.spec.partial in (None, "drop") else 0, notes)
    if sample.times and not sample.outcome.any():
        raise DataError(f"Nobody has the event in {own.spec.outcome!r}, in the rows used.")
    if not sample.times and np.ptp(sample.outcome) == 0:
        raise DataError(f"The outcome must vary, but {own.spec.outcome!r} is {sample.outcome[0]:g} in every row used.")
    if ids := [item.name for item in sample.described if len(item.levels or ()) > MANY_LEVELS]:
        notes.append(info("idle_options", f"Columns with over {MANY_LEVELS} levels are not described: {listing(ids)}."))
    return replace(data, notes=(*notes, *covariate_notes(sample)))


def with_warnings(source: Source, own: ReadOutcome, data: TrialData) -> TrialData:
    """Refuse covariates that are free text, and warn of those that may not be baseline."""
    columns, spec, sample = source.tidied.columns, own.spec, data.sample
    categorical = {str(columns(name, "categorical covariate").name) for name in spec.categorical}
    refuse_free_text(sample, categorical | checked_columns(columns, spec))
    warnings = baseline_warnings(columns, spec, sample, data.all_rows or sample, source.movements)
    return replace(data, notes=(*data.notes, *warnings))


def rows_of(source: Source, own: ReadOutcome, sampler: Sampler) -> TrialData:
    """Leave out, and count, the rows that are not eligible, or in baseline or transition, or without the outcome."""
    table, tidied, notes = source.table.with_outcome(own.measured), source.tidied, list(own.notes)
    eligible = np.ones(len(table.outcome), dtype=bool) if own.eligible is None else own.eligible
    in_baseline, in_transition = source.in_baseline & eligible, source.in_transition & eligible
    has_outcome = ~np.isnan(table.outcome) & ~in_baseline
    missing = eligible & ~(has_outcome | in_baseline | in_transition)
    ineligible = int(np.count_nonzero(~eligible))
    if ineligible and own.outcome.where:
        message = f"Left out {count(ineligible, 'row')} that did not meet {listing(own.outcome.where)}."
        notes.append(info("ineligible_rows", message))
    if in_transition.any():
        notes.append(info("transition_rows", f"Left out {count(in_transition.sum(), 'transition row')}."))
    if missing.any():
        rows = count(missing.sum(), "row")
        notes.append(info("missing_outcomes", f"Left out {rows} without an outcome in {own.spec.outcome!r}."))
    if not (has_outcome & ~in_transition).any():
        raise DataError(f"No row with an outcome in {own.spec.outcome!r} is left to analyse.")

    kept = has_outcome | (missing & (table.people > 0))
    # Where treatment stops, no start says where another sequence would have its transitions, so they cannot move.
    all_rows = sampler(
        table, kept & ~in_transition if own.spec.switching and table.whole_design.patterns is not None else kept
    )
    transition_rows = np.isin(all_rows.source, table.source[in_transition])
    analysed = all_rows.known & ~transition_rows
    sample = all_rows if analysed.all() else all_rows.subset(analysed)
    flow = Flow(
        rows_in_table=len(source.index),
        not_chosen=tidied.not_chosen + ineligible,
        passed_over=tidied.passed_over,
        other_condition=tidied.other_condition,
        part_way=table.rollout.part_way,
        baseline=int(np.count_nonzero(in_baseline)),
        transition=int(np.count_nonzero(in_transition)),
        missing_outcome=int(np.count_nonzero(missing)),
        clusters_lost=len(table.layout.clusters) - len(sample.design.clusters),
    )
    label = {str(own.spec.outcome): own.outcome.label} if own.outcome.label else {}
    return TrialData(
        spec=own.stated,
        sample=sample,
        all_rows=None if analysed.all() else all_rows,
        in_transition=None if analysed.all() else transition_rows,
        index=source.index,
        source=source.origin,
        flow=flow,
        notes=tuple(notes),
        outcome=own.outcome,
        roster=Roster.of(table, {"baseline": in_baseline, "transition": in_transition, "missing": missing}),
        labels=source.labels | label,
        spans=tidied.spans,
    )

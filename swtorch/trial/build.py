"""The steps from a table to a trial: tidy it, resolve the design, read the rows, and leave out unusable ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils.words import count
from swtorch.errors import DataError
from swtorch.io.reading import ORIGIN
from swtorch.notes import Note, info
from swtorch.trial.calendar.spans import Spans
from swtorch.trial.checks import check_clusters, check_roles, check_starts, covariate_notes, refuse_free_text
from swtorch.trial.flow import Flow
from swtorch.trial.needed import needed_columns
from swtorch.trial.reading.columns import as_frame
from swtorch.trial.roles.baseline import read_baseline
from swtorch.trial.roles.layout import read_layout
from swtorch.trial.roles.rollout import read_rollout
from swtorch.trial.roles.table import Table, read_table
from swtorch.trial.sample import Sample
from swtorch.trial.spec import Spec
from swtorch.trial.suspicions.doubts import checked_columns
from swtorch.trial.suspicions.not_baseline import baseline_warnings
from swtorch.trial.suspicions.randomization import randomization_warnings
from swtorch.trial.suspicions.recording import recording_warnings
from swtorch.trial.tidying.schedule import describe_schedule
from swtorch.trial.tidying.steps import tidy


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
    spans: Spans | None = None  # those that `period_length` grouped the dates into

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
    data = build(frame, spec, randomized=False)
    return replace(data, notes=tuple(note for note in data.notes if note.code != "never_labels"))


def build(given: Any, spec: Spec, randomized: bool = True) -> TrialData:
    """Read a pandas, polars or Arrow table as `spec` describes it."""
    frame = as_frame(given, partial(needed_columns, vars(spec)))
    source = dict(frame.attrs.get(ORIGIN, {}))
    # A table that went through a file of its own has lost the types of its notes.
    notes = [note if isinstance(note, Note) else info("reading", str(note)) for note in source.pop("notes", ())]
    tidied = tidy(frame, spec, notes)
    stated = replace(spec, schedule=describe_schedule(spec.schedule))
    columns, spec = tidied.columns, tidied.spec
    check_roles(columns, spec)

    layout, left_out = read_layout(columns, spec, tidied.spans, notes)
    rollout = read_rollout(columns, spec, layout, left_out, notes)
    table = read_table(columns, spec, layout, rollout, notes)
    notes += recording_warnings(columns, spec, table, tidied.cluster_parts)
    notes += randomization_warnings(columns, spec, table, tidied.cluster_parts)

    in_baseline = np.zeros(len(table.outcome), dtype=bool)
    if spec.baseline:
        baseline = read_baseline(columns, spec, table, left_out)
        in_baseline = baseline.rows
        table = replace(table, covariates=[*table.covariates, *baseline.covariates])
        notes += baseline.notes
    in_transition = rollout.in_transition & ~in_baseline
    has_outcome = ~np.isnan(table.outcome) & ~in_baseline
    missing = ~has_outcome & ~in_baseline & ~in_transition
    if in_transition.any():
        notes.append(info("transition_rows", f"Left out {count(in_transition.sum(), 'transition row')}."))
    if missing.any():
        rows = count(missing.sum(), "row")
        notes.append(info("missing_outcomes", f"Left out {rows} without an outcome in {spec.outcome!r}."))

    if not (has_outcome & ~in_transition).any():
        raise DataError(f"No row with an outcome in {spec.outcome!r} is left to analyse.")
    all_rows = table.sample(has_outcome | (missing & (table.people > 0)))
    transition_rows = np.isin(all_rows.source, table.source[in_transition])
    analysed = all_rows.known & ~transition_rows
    sample = all_rows if analysed.all() else all_rows.subset(analysed)
    _check_sample(sample, table, spec, notes, randomized)
    categorical = {str(columns(name, "categorical covariate").name) for name in spec.categorical}
    refuse_free_text(sample, categorical | checked_columns(columns, spec))
    notes += baseline_warnings(columns, spec, sample, all_rows)
    flow = Flow(
        rows_in_table=len(frame),
        not_chosen=tidied.not_chosen,
        passed_over=tidied.passed_over,
        other_condition=tidied.other_condition,
        part_way=rollout.part_way,
        baseline=int(in_baseline.sum()),
        transition=int(in_transition.sum()),
        missing_outcome=int(missing.sum()),
        clusters_lost=len(layout.clusters) - len(sample.design.clusters),
    )
    return TrialData(
        spec=stated,
        sample=sample,
        all_rows=None if analysed.all() else all_rows,
        in_transition=None if analysed.all() else transition_rows,
        index=frame.index,
        source=source,
        flow=flow,
        notes=tuple(notes),
        spans=tidied.spans,
    )


def _check_sample(sample: Sample, table: Table, spec: Spec, notes: list[Note], randomized: bool) -> None:
    check_clusters(sample.design, table.layout.clusters, notes)
    if randomized:
        check_starts(sample.design, notes)
    if np.ptp(sample.outcome) == 0:
        raise DataError(f"The outcome must vary, but {spec.outcome!r} is {sample.outcome[0]:g} in every row used.")
    notes += covariate_notes(sample)

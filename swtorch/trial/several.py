"""A trial with several outcomes. The table is read and sorted once, and each outcome keeps its own rows."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from swtorch._utils.words import listing
from swtorch.errors import DataError, DesignError
from swtorch.notes import Note, merged, warning
from swtorch.trial.build import TrialData, rows_of, sorted_sample, usable, with_warnings
from swtorch.trial.outcome import Outcome, are_primary
from swtorch.trial.reading.columns import find
from swtorch.trial.roles.row_order import by_content
from swtorch.trial.roles.table import Table
from swtorch.trial.sample import Sample
from swtorch.trial.source import ReadOutcome, Source, read_alone, read_source
from swtorch.trial.spec import Spec


@dataclass(frozen=True, eq=False)
class Listed:
    """One of a trial's outcomes."""

    outcome: Outcome
    name: str  # its column, or its label if another outcome has that column too
    label: str
    is_primary: bool
    data: TrialData | None  # None if its rows allow no analysis
    failure: Exception | None = None  # which then says why


@dataclass(frozen=True, eq=False)
class Several:
    """All of a trial's outcomes, of which there may be just one."""

    spec: Spec
    outcomes: tuple[Listed, ...]
    # The rows that have any outcome. If the outcomes could only be read apart, those of the first.
    common: TrialData
    apart_because: str = ""  # why the outcomes could not be read together

    @classmethod
    def of_one(cls, data: TrialData) -> "Several":
        return cls(data.spec, (Listed(data.outcome, str(data.spec.outcome), data.label, True, data),), data)

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """Those that not all outcomes have begin with the outcomes that do."""
        failures = [not_estimated(own.label, str(own.failure)) for own in self.outcomes if own.data is None]
        return (*failures, *merged({own.label: own.data.notes for own in self.outcomes if own.data}))

    def lost(self, failures: Mapping[str, Exception]) -> list[Note]:
        """The warnings for the outcomes whose analysis failed. `notes` has those for the ones that were not read."""
        failed = [own for own in self.outcomes if own.data and own.name in failures]
        return [not_estimated(own.label, str(failures[own.name])) for own in failed]


def not_estimated(label: str, cause: str) -> Note:
    """The warning for an outcome that has no result."""
    return warning("outcome_not_estimated", f"there is no estimate for {label}. {cause}")


def build_several(frame: pd.DataFrame, spec: Spec, outcomes: Sequence[Outcome]) -> Several:
    """An outcome that cannot be read, or whose rows allow no analysis, is only noted, unless all are so."""
    names, (sources, apart_because) = _names(frame, outcomes), _read(frame, spec, outcomes)
    readable = [own for own in sources if isinstance(own, Source)]
    order = _Order.of(readable[0]) if len(readable) > 1 and not apart_because else None

    listed = []
    for outcome, name, is_primary, source in zip(outcomes, names, are_primary(outcomes), sources, strict=True):
        if not isinstance(source, Source):
            listed.append(Listed(outcome, name, outcome.label or name, is_primary, None, source))
            continue
        own = next(own for own in source.outcomes if own.outcome is outcome)
        label = outcome.label or source.labels.get(str(outcome.column), name)
        try:
            data = usable(source, own, order.sample if order else sorted_sample)
        except (DataError, DesignError) as error:
            listed.append(Listed(outcome, name, label, is_primary, None, error.with_traceback(None)))
            continue
        listed.append(Listed(outcome, name, label, is_primary, with_warnings(source, own, data)))
    _require_distinct([own.label for own in listed])
    first = next((own.data for own in listed if own.data), None)
    if first is None:
        raise listed[0].failure or AssertionError
    stated = replace(spec, outcome=tuple(outcomes), schedule=first.spec.schedule)
    return Several(stated, tuple(listed), _common(readable[0], stated, order) if order else first, apart_because)


def _read(frame: pd.DataFrame, spec: Spec, outcomes: Sequence[Outcome]) -> tuple[list[Source | DataError], str]:
    """Each outcome's source, or why it has none. Those that can be read share one, or else the text says why not."""
    try:
        return [read_source(frame, spec, outcomes)] * len(outcomes), ""
    except DataError as error:  # one is at fault, or each has rows of its own in a person's visit
        cause = str(error)
    alone: list[Source | DataError] = []
    for outcome in outcomes:
        try:
            alone.append(read_alone(frame, spec, outcome))
        except DataError as error:
            alone.append(error.with_traceback(None))
    readable = [outcome for outcome, own in zip(outcomes, alone, strict=True) if isinstance(own, Source)]
    if len(readable) == len(outcomes):
        return alone, cause
    if len(readable) < 2:
        return alone, ""
    others, cause = _read(frame, spec, readable)
    return [others.pop(0) if isinstance(own, Source) else own for own in alone], cause


def _names(frame: pd.DataFrame, outcomes: Sequence[Outcome]) -> list[str]:
    columns = [find(frame, own.column, "outcome").name for own in outcomes]
    names = [
        own.label if columns.count(column) > 1 and own.label else str(own.column)
        for own, column in zip(outcomes, columns, strict=True)
    ]
    _require_distinct([own.label or str(column) for own, column in zip(outcomes, columns, strict=True)])
    _require_distinct(names)
    return names


def _require_distinct(names: list[str]) -> None:
    if repeated := [name for name, uses in Counter(names).items() if uses > 1]:
        raise DataError(f"Several outcomes are called {listing(repeated)}. Give each a label of its own.")


def _common(source: Source, stated: Spec, order: "_Order") -> TrialData:
    """The trial of a stand-in outcome, which a row has if it has any."""
    table, first = source.table, source.outcomes[0]
    stand_in = ReadOutcome(Outcome("any outcome"), stated, first.spec, table.measured, _eligible_for_any(source), [])
    return replace(rows_of(source, stand_in, order.kept), notes=tuple(source.notes))


def _eligible_for_any(source: Source) -> np.ndarray | None:
    masks = [own.eligible for own in source.outcomes if own.eligible is not None]
    return np.logical_or.reduce(masks) if len(masks) == len(source.outcomes) else None


@dataclass(frozen=True, eq=False)
class _Order:
    """All rows, sorted once. Only those with the same cell and covariates can stand otherwise for one outcome."""

    rows: np.ndarray  # (rows,) places in the table
    whole: Sample
    tie: np.ndarray | None  # (rows,) the same for rows that are so alike; None if no two are

    @classmethod
    def of(cls, source: Source) -> "_Order":
        table = source.table
        rows = table.sorted_rows(np.ones(len(table.outcome), dtype=bool), [own.measured for own in source.outcomes])
        whole = table.sample(rows)
        follows = np.flatnonzero(whole.cell[1:] == whole.cell[:-1]) + 1 if table.person is None else rows[:0]
        for column in table.inputs:
            later, earlier = column[rows[follows]], column[rows[follows - 1]]
            follows = follows[(later == earlier) | (np.isnan(later) & np.isnan(earlier))]
        is_first = np.ones(len(rows), dtype=bool)
        is_first[follows] = False
        return cls(rows, whole, is_first.cumsum() if len(follows) else None)

    def kept(self, table: Table, keep: np.ndarray) -> Sample:
        """The `Sampler` of the stand-in outcome."""
        return self.whole if keep.all() else self.whole.subset(keep[self.rows])

    def sample(self, table: Table, keep: np.ndarray) -> Sample:
        """The `Sampler` of each outcome. It gives what `sorted_sample` would, and shares the covariates' memory."""
        rows, own = self.rows, self.whole
        if self.tie is not None:
            order = by_content(self.tie, [column[rows] for column in table.measures()])
            rows, others = rows[order], {name: getattr(own, name) for name in ("groupings", "described")}
            others = {name: tuple(item.take(order) for item in items) for name, items in others.items()}
            own = replace(own, source=own.source[order], entries=own.entries and own.entries.take(order), **others)
        own = replace(own, outcome=table.outcome[rows], rows_are=table.rows_are, time_unit=table.time_unit)
        own = replace(own, received=None if table.received is None else table.received[rows])
        own = replace(own, times=table.times and table.times.take(rows), order=table.order)
        if table.rows_are == self.whole.rows_are == "people":
            return own if keep.all() else own.subset(keep[rows])
        return replace(own, people=table.people[rows]).subset(keep[rows])

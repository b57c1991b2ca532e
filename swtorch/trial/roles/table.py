"""The chosen rows, read and checked, before any of them is left out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from swtorch._utils.words import listing
from swtorch.errors import DataError
from swtorch.trial.derived import Entries, EventTimes, Order
from swtorch.trial.design import Design, as_sequences
from swtorch.trial.reading import parse
from swtorch.trial.reading.columns import Columns
from swtorch.trial.reading.covariates import Covariate, read_covariate
from swtorch.trial.reading.ids import read_ids
from swtorch.trial.reading.unstructured import Unstructured, holds_vectors, read_text, read_vectors
from swtorch.trial.roles.conditions import require_conditions
from swtorch.trial.roles.layout import Layout
from swtorch.trial.roles.outcome import Measured
from swtorch.trial.roles.rollout import Rollout
from swtorch.trial.roles.row_order import by_content
from swtorch.trial.sample import Rows, Sample
from swtorch.trial.spec import Spec


@dataclass(frozen=True)
class Table:
    """The user's columns as arrays, in the order of the user's rows."""

    layout: Layout
    rollout: Rollout
    stratum: np.ndarray  # (clusters,)
    strata: list[str]
    person: np.ndarray | None  # (rows,)
    outcome: np.ndarray  # (rows,) NaN where missing
    people: np.ndarray  # (rows,) how many people a row stands for
    covariates: list[Covariate]
    source: np.ndarray  # (rows,) position in the user's table
    rows_are: Rows
    time_unit: float
    groupings: list[Covariate]
    unstructured: list[Unstructured]
    described: list[Covariate]
    times: EventTimes | None
    order: Order | None
    entries: Entries | None = None
    received: np.ndarray | None = None  # (rows,)

    @property
    def measured(self) -> Measured:
        return Measured(self.outcome, self.people, self.rows_are, self.time_unit, self.times, self.order)

    def with_outcome(self, measured: Measured) -> "Table":
        """The same rows, with another outcome."""
        return replace(self, **vars(measured))

    @property
    def whole_design(self) -> Design:
        """With every cluster and period, and no count of the people."""
        layout, periods = self.layout, len(self.layout.calendar.labels)
        treated = self.rollout.treated
        start, patterns = (self.rollout.start, None) if treated is None else as_sequences(treated)
        return Design(
            clusters=tuple(layout.clusters),
            periods=tuple(layout.calendar.labels),
            strata=tuple(self.strata),
            time=np.arange(periods),
            start=start,
            stratum=self.stratum,
            size=np.empty((0, 0)),
            patterns=patterns,
        )

    def sample(self, rows: np.ndarray) -> Sample:
        """The rows at these places, with clusters, periods and strata numbered afresh."""
        layout = self.layout
        every_row = Sample(
            design=self.whole_design,
            cluster=layout.cluster,
            period=layout.period,
            person=self.person,
            outcome=self.outcome,
            people=self.people,
            source=self.source,
            rows_are=self.rows_are,
            time_unit=self.time_unit,
            covariates=tuple(self.covariates),
            groupings=tuple(self.groupings),
            unstructured=tuple(self.unstructured),
            described=tuple(self.described),
            period_column=layout.calendar.name,
            received=self.received,
            times=self.times,
            entries=self.entries,
            order=self.order,
        )
        return every_row.subset(rows)

    @property
    def inputs(self) -> list[np.ndarray]:
        """(rows,) each: what a learner sees of a row, and so what the rows of a cell are sorted by first."""
        return [item.value for item in self.covariates] + [item.code for item in self.unstructured]

    def sorted_rows(self, keep: np.ndarray, outcomes: Sequence[Measured] = ()) -> np.ndarray:
        """The places of the kept rows: by cell, and within a cell by person or else by every value."""
        rows = None if keep.all() else np.flatnonzero(keep)
        cell = self.layout.cluster * len(self.layout.calendar.labels)
        cell += self.layout.period
        if self.person is not None:
            return by_content(cell, [self.person], rows)
        return by_content(cell, [*self.inputs, *self.measures(outcomes)], rows)

    def measures(self, outcomes: Sequence[Measured] = ()) -> list[np.ndarray]:
        """(rows,) each: what rows with the same inputs are sorted by, from these outcomes or else its own."""
        columns = [column for own in outcomes or [self.measured] for column in own.content]
        columns += [] if self.received is None else [self.received]
        return [*columns, self.entries.day] if self.entries else columns


def read_table(columns: Columns, spec: Spec, layout: Layout, rollout: Rollout, measured: Measured) -> Table:
    """Read what the design and the outcome leave: people, covariates and strata."""
    if spec.treatment is not None:
        require_conditions(columns(spec.treatment, "treatment"), rollout.state, ~np.isnan(measured.outcome))
    categorical = {columns(name, "categorical covariate").name for name in spec.categorical}
    covariates = [columns(name, "covariate") for name in spec.covariates]
    described = [columns(name, "described column") for name in spec.describe]
    if wide := [item.name for item in described if holds_vectors(item)]:
        raise DataError(f"describe= takes numbers, dates and categories, but {listing(wide)} has a vector in each row.")
    if unused := categorical - {item.name for item in (*covariates, *described)}:
        raise DataError(f"categorical= names {listing(sorted(unused))}, which must be among the covariates too.")
    vectors = {item.name: read_vectors(item) for item in covariates if holds_vectors(item)}
    if coded := categorical & vectors.keys():
        raise DataError(f"categorical= names {listing(sorted(coded))}, which has a vector in each row.")
    stratum, strata = _read_strata([columns(name, "stratum") for name in spec.strata], layout)
    return Table(
        layout=layout,
        rollout=rollout,
        stratum=stratum,
        strata=strata,
        person=read_person(columns, spec, layout),
        **vars(measured),
        covariates=[read_covariate(item, item.name in categorical) for item in covariates if item.name not in vectors],
        source=columns(spec.cluster, "cluster").index.to_numpy(),
        groupings=[read_covariate(columns(name, "subgroup"), categorical=True) for name in spec.by],
        unstructured=[*vectors.values(), *(read_text(columns(name, "text")) for name in spec.text)],
        described=[read_covariate(item, item.name in categorical) for item in described],
    )


def _read_strata(columns: list[pd.Series], layout: Layout) -> tuple[np.ndarray, list[str]]:
    """Each cluster's place among the combinations of these columns, and their names."""
    if not columns:
        return np.zeros(len(layout.clusters), dtype=int), ["all"]
    codes, labels = [], []
    for column in columns:
        row_codes, own_labels = read_ids(column, "stratum")
        codes.append(layout.per_cluster(row_codes, column, "stratum"))
        labels.append(own_labels)
    combinations, stratum = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    names = [", ".join(own[code] for own, code in zip(labels, row, strict=True)) for row in combinations]
    return stratum.ravel(), names


def read_person(columns: Columns, spec: Spec, layout: Layout) -> np.ndarray | None:
    """(rows,) A number for each person, distinct across clusters, or None if people are not followed."""
    if spec.individual is None:
        return None
    column = columns(spec.individual, "individual")
    codes, labels = read_ids(column, "individual")
    person = np.unique(layout.cluster * len(labels) + codes, return_inverse=True)[1]
    again = pd.Series(person * len(layout.calendar.labels) + layout.period).duplicated().to_numpy()
    if again.any():
        row = int(again.argmax())
        raise DataError(
            f"A person has one row a period, but {column.name!r} repeats {parse.first_offender(column, again)}: "
            f"cluster {layout.cluster_name(layout.cluster[row])}, period {layout.period_name(layout.period[row])}. "
            "If each is an outcome of its own, leave out individual=; otherwise choose rows with where= (--where)."
        )
    return person

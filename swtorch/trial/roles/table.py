"""The chosen rows, read and checked, before any of them is left out."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from swtorch._utils.words import listing
from swtorch.errors import DataError
from swtorch.notes import Note
from swtorch.trial.design import Design
from swtorch.trial.reading import parse
from swtorch.trial.reading.columns import Columns
from swtorch.trial.reading.covariates import Covariate, read_covariate
from swtorch.trial.reading.ids import read_ids
from swtorch.trial.reading.unstructured import Unstructured, holds_vectors, read_text, read_vectors
from swtorch.trial.roles.conditions import require_conditions
from swtorch.trial.roles.layout import Layout
from swtorch.trial.roles.outcome import kind_of_rows, read_outcome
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

    def sample(self, keep: np.ndarray) -> Sample:
        """The kept rows, sorted by what they hold, with clusters, periods and strata numbered afresh."""
        rows = self._sorted(None if keep.all() else np.flatnonzero(keep))
        layout, periods = self.layout, len(self.layout.calendar.labels)
        whole = Design(
            clusters=tuple(layout.clusters),
            periods=tuple(layout.calendar.labels),
            strata=tuple(self.strata),
            time=np.arange(periods),
            start=self.rollout.start,
            stratum=self.stratum,
            size=np.empty((0, 0)),  # `subset` counts the people
        )
        every_row = Sample(
            design=whole,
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
            period_column=layout.calendar.name,
        )
        return every_row.subset(rows)

    def _sorted(self, rows: np.ndarray | None) -> np.ndarray:
        """Some rows or all, by cell, and within a cell by person or else by every value."""
        cell = self.layout.cluster * len(self.layout.calendar.labels)
        cell += self.layout.period
        if self.person is not None:
            return by_content(cell, [self.person], rows)
        ties = [item.value for item in self.covariates] + [item.code for item in self.unstructured]
        return by_content(cell, [*ties, self.people, self.outcome], rows)


def read_table(columns: Columns, spec: Spec, layout: Layout, rollout: Rollout, notes: list[Note]) -> Table:
    """Read what the design leaves: outcomes, people, covariates and strata."""
    outcome, people = read_outcome(columns, spec, notes)
    time_unit = 1.0
    if spec.person_time is not None and not np.isnan(outcome).all():
        time_unit = float(np.sort(people[~np.isnan(outcome)]).mean())  # sorted, so that row order cannot round it
        unstated = columns(spec.person_time, "person_time").isna().to_numpy()
        people = np.where(unstated, 1.0, people / time_unit)
    if spec.treatment is not None:
        require_conditions(columns(spec.treatment, "treatment"), rollout.state, ~np.isnan(outcome))
    categorical = {columns(name, "categorical covariate").name for name in spec.categorical}
    covariates = [columns(name, "covariate") for name in spec.covariates]
    if unused := categorical - {item.name for item in covariates}:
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
        outcome=outcome,
        people=people,
        covariates=[read_covariate(item, item.name in categorical) for item in covariates if item.name not in vectors],
        source=columns(spec.cluster, "cluster").index.to_numpy(),
        rows_are=kind_of_rows(spec),
        time_unit=time_unit,
        groupings=[read_covariate(columns(name, "subgroup"), categorical=True) for name in spec.by],
        unstructured=[*vectors.values(), *(read_text(columns(name, "text")) for name in spec.text)],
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

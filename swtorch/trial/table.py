"""The chosen rows, read and checked, before any of them is left out."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from swtorch import values
from swtorch.errors import DataError
from swtorch.notes import Note, info
from swtorch.trial import parse, states
from swtorch.trial.columns import Columns
from swtorch.trial.covariates import Covariate, read_covariate
from swtorch.trial.design import Design
from swtorch.trial.ids import read_ids
from swtorch.trial.layout import Layout
from swtorch.trial.rollout import Rollout
from swtorch.trial.row_order import by_content
from swtorch.trial.sample import Rows, Sample
from swtorch.trial.spec import Spec
from swtorch.words import listing

_WEIGHTS: dict[str, Rows] = {"denominator": "counts", "size": "means", "person_time": "rates"}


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

    def sample(self, keep: np.ndarray) -> Sample:
        """The kept rows, sorted by what they hold, with clusters, periods and strata numbered afresh."""
        rows = self._sorted(np.flatnonzero(keep))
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
            **{
                name: getattr(self, name) for name in ("person", "outcome", "people", "source", "rows_are", "time_unit")
            },
            covariates=tuple(self.covariates),
            groupings=tuple(self.groupings),
        )
        return every_row.subset(rows)

    def _sorted(self, rows: np.ndarray) -> np.ndarray:
        """By cell, and within a cell by person or else by every value."""
        cell = self.layout.cluster[rows] * len(self.layout.calendar.labels) + self.layout.period[rows]
        if self.person is not None:
            ties = [self.person[rows]]
        elif np.bincount(cell).max() > 1:
            ties = [*(item.value[rows] for item in self.covariates), self.people[rows], self.outcome[rows]]
        else:
            ties = []
        return rows[by_content(cell, ties)]


def read_table(columns: Columns, spec: Spec, layout: Layout, rollout: Rollout, notes: list[Note]) -> Table:
    """Read what the design leaves: outcomes, people, covariates and strata."""
    outcome, people = _read_outcome(columns, spec, notes)
    time_unit = 1.0
    if spec.person_time is not None and not np.isnan(outcome).all():
        time_unit = float(people[~np.isnan(outcome)].mean())
        unstated = columns(spec.person_time, "person_time").isna().to_numpy()
        people = np.where(unstated, 1.0, people / time_unit)
    if spec.treatment is not None:
        unknown = (rollout.state == states.UNKNOWN) & ~np.isnan(outcome)
        parse.require_present(columns(spec.treatment, "treatment"), unknown, "treatment")
    categorical = {columns(name, "categorical covariate").name for name in spec.categorical}
    covariates = [columns(name, "covariate") for name in spec.covariates]
    if unused := categorical - {item.name for item in covariates}:
        raise DataError(f"categorical= names {listing(sorted(unused))}, which must be among the covariates too.")
    stratum, strata = _read_strata([columns(name, "stratum") for name in spec.strata], layout)
    return Table(
        layout=layout,
        rollout=rollout,
        stratum=stratum,
        strata=strata,
        person=read_person(columns, spec, layout, notes),
        outcome=outcome,
        people=people,
        covariates=[read_covariate(item, item.name in categorical) for item in covariates],
        source=columns(spec.cluster, "cluster").index.to_numpy(),
        rows_are=_WEIGHTS.get(_weight_role(spec), "people"),
        time_unit=time_unit,
        groupings=[read_covariate(columns(name, "subgroup"), categorical=True) for name in spec.by],
    )


def _read_outcome(columns: Columns, spec: Spec, notes: list[Note]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's mean outcome, and the people that it stands for."""
    cells = columns.coded(spec.outcome, "outcome", notes)
    outcome = parse.numbers(cells)
    if not pd.api.types.is_numeric_dtype(cells) and (outcome == 1).any():
        word = values.text(cells.iloc[(outcome == 1).argmax()])
        if values.number(word) is None:
            notes.append(info("yes_no_outcome", f"In {cells.name!r}, yes or true counts as 1 and no or false as 0."))
    people = read_people(columns, spec, needed=~np.isnan(outcome))
    if spec.denominator is not None:
        _check_counts(cells, outcome, people, columns(spec.denominator, "denominator").name)
    if spec.person_time is not None:
        _check_events(cells, outcome, people)
    if spec.denominator is not None or spec.person_time is not None:
        outcome = outcome / np.where(people > 0, people, 1)
    return np.where(people > 0, outcome, np.nan), people


def _weight_role(spec: Spec) -> str:
    """The argument that says how much a row counts, if any does."""
    return next((role for role in _WEIGHTS if getattr(spec, role) is not None), "")


def read_people(columns: Columns, spec: Spec, needed: np.ndarray) -> np.ndarray:
    """(rows,) The people that each row stands for. Only the `needed` rows must say; the others may have 0."""
    role = _weight_role(spec)
    if not role:
        return np.ones(len(needed))
    column = columns(getattr(spec, role), role)
    people = parse.numbers(column)
    parse.require_present(column, np.isnan(people) & needed, role)
    if (people < 0).any():
        offender = parse.first_offender(column, people < 0)
        raise DataError(f"A {role} cannot be negative, but {column.name!r} has {offender}.")
    return np.nan_to_num(people)


def _check_counts(cells: pd.Series, counts: np.ndarray, people: np.ndarray, denominator: str) -> None:
    outside = (counts > people) | (counts < 0)
    if outside.any():
        raise DataError(
            f"A count must lie between 0 and its denominator {denominator!r}, but {cells.name!r} has "
            f"{parse.first_offender(cells, outside)}, out of {people[outside][0]:g}."
        )
    fractional = np.abs(counts - counts.round()) > 1e-6
    if fractional.any():
        raise DataError(
            f"With denominator=, the outcome is a count, but {cells.name!r} has "
            f"{parse.first_offender(cells, fractional)}. For a proportion or a mean, use size= (--size)."
        )


def _check_events(cells: pd.Series, events: np.ndarray, time: np.ndarray) -> None:
    no_count = (events < 0) | (np.abs(events - events.round()) > 1e-6)
    if no_count.any():
        raise DataError(
            f"With person_time=, the outcome is a count of events, but {cells.name!r} has "
            f"{parse.first_offender(cells, no_count)}. For a rate, give its time as size= (--size)."
        )
    timeless = (events > 0) & (time == 0)
    if timeless.any():
        raise DataError(
            f"Events take time, but {cells.name!r} has {parse.first_offender(cells, timeless)} in a person-time of 0."
        )


def _read_strata(columns: list[pd.Series], layout: Layout) -> tuple[np.ndarray, list[str]]:
    """Each cluster's place among the combinations of these columns, and their names."""
    if not columns:
        return np.zeros(len(layout.clusters), dtype=int), ["all"]
    codes, labels = [], []
    for column in columns:
        row_codes, own_labels = read_ids(column, "stratum", [])
        codes.append(layout.per_cluster(row_codes, column, "stratum"))
        labels.append(own_labels)
    combinations, stratum = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    names = [", ".join(own[code] for own, code in zip(labels, row, strict=True)) for row in combinations]
    return stratum.ravel(), names


def read_person(columns: Columns, spec: Spec, layout: Layout, notes: list[Note]) -> np.ndarray | None:
    """(rows,) A number for each person, distinct across clusters, or None if people are not followed."""
    if spec.individual is None:
        return None
    column = columns(spec.individual, "individual")
    codes, labels = read_ids(column, "individual", notes)
    person = np.unique(layout.cluster * len(labels) + codes, return_inverse=True)[1]
    again = pd.Series(person * len(layout.calendar.labels) + layout.period).duplicated().to_numpy()
    if again.any():
        row = int(again.argmax())
        raise DataError(
            f"A person has one row a period, but {column.name!r} repeats {parse.first_offender(column, again)}: "
            f"cluster {layout.cluster_name(layout.cluster[row])}, period {layout.period_name(layout.period[row])}."
        )
    return person

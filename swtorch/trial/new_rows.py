"""Rows that a trained model is asked about, read from a table that need have no outcome."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch._utils.settings import as_tuple
from swtorch._utils.words import listing
from swtorch.errors import DataError
from swtorch.notes import Note
from swtorch.trial.build import TrialData
from swtorch.trial.calendar import dates
from swtorch.trial.design import Design
from swtorch.trial.reading import parse
from swtorch.trial.reading.columns import as_frame, find, places
from swtorch.trial.reading.ids import MISSING_ID, joined_ids, read_ids
from swtorch.trial.reading.recoding import Coding, Column, by_kind
from swtorch.trial.sample import Sample
from swtorch.trial.tidying.gaps import without_codes


def read_columns(
    frame: pd.DataFrame, codings: Sequence[Coding], missing: Sequence[Any], notes: list[Note]
) -> list[Column]:
    """A model's covariates. `missing` are the codes that meant missing when it was trained."""
    if absent := [coding.name for coding in codings if not places(frame, coding.name)]:
        is_derived = any(name.startswith("baseline ") for name in absent)
        hint = (
            " For baseline=, add that column, with each row's mean from before the first start." if is_derived else ""
        )
        raise DataError(f"The model was trained with columns that this table lacks: {listing(absent, 10)}.{hint}")
    columns = []
    for coding in codings:
        cells = find(frame, coding.name, "covariate")
        if coding.kind != "vector":
            cells = without_codes(cells, [code for code in missing if coding.kind != "text" or "=" in str(code)])
        columns.append(coding.recode(coding.read(cells), notes))
    return columns


def without_design(columns: Sequence[Column], cluster: np.ndarray, people: np.ndarray | None = None) -> Sample:
    """Rows of one period, in which nobody is treated. They have no outcomes."""
    people = np.ones(len(cluster)) if people is None else people
    size = np.bincount(cluster, people)
    design = Design(
        clusters=("",) * len(size),
        periods=(0,),
        strata=("",),
        time=np.zeros(1, dtype=int),
        start=np.full(len(size), np.inf),
        stratum=np.zeros(len(size), dtype=int),
        size=size[:, None],
    )
    rows = len(cluster)
    return Sample(
        design=design,
        cluster=cluster,
        period=np.zeros(rows, dtype=int),
        person=None,
        outcome=np.full(rows, np.nan),
        people=people,
        source=np.arange(rows),
        **by_kind(columns),
    )


def new_rows(table: Any, data: TrialData, like: Sample, notes: list[Note]) -> Sample:
    """A table's rows, in their own order, in the periods of a trial's sample.

    The design has one more cluster for each stratum, to which the rows of clusters that the trial lacks belong.
    """
    frame, design = as_frame(table), like.design
    trained: list[Column] = [*like.covariates, *like.unstructured]
    columns = read_columns(frame, [Coding.of(column) for column in trained], data.spec.missing, notes)
    for place, own in enumerate(like.covariates):  # the types are those that the model saw
        columns[place] = replace(own, value=by_kind(columns)["covariates"][place].value)
    strata = len(design.strata)
    extended = replace(
        design,
        clusters=design.clusters + ("",) * strata,
        start=np.append(design.start, np.full(strata, np.inf)),
        stratum=np.append(design.stratum, np.arange(strata)),
        size=np.vstack([design.size, np.zeros((strata, len(design.periods)))]),
    )
    rows = without_design(columns, np.zeros(len(frame), dtype=int))
    return replace(
        rows,
        design=extended,
        cluster=_clusters(frame, data, design),
        period=_periods(find(frame, data.spec.period, "period"), data, design),
        period_column=like.period_column,
    )


def _clusters(frame: pd.DataFrame, data: TrialData, design: Design) -> np.ndarray:
    named = data.spec.cluster
    parts = [part.strip() for part in named.split(",")] if isinstance(named, str) else as_tuple(named)
    parts = [named] if places(frame, named) else parts
    cluster = np.full(len(frame), -1)
    if all(places(frame, part) for part in parts):
        code, labels = parse.labels(joined_ids([find(frame, part, "cluster") for part in parts]), MISSING_ID)
        cluster = np.append(pd.Index(design.clusters).get_indexer(labels), -1)[code]
    new = cluster < 0
    cluster[new] = len(design.clusters) + (_strata(frame[new], data, design) if new.any() else 0)
    return cluster


def _strata(frame: pd.DataFrame, data: TrialData, design: Design) -> np.ndarray:
    if len(design.strata) == 1:
        return np.zeros(len(frame), dtype=int)
    ids = [read_ids(find(frame, name, "stratum"), "stratum") for name in data.spec.strata]
    labels = [", ".join(row) for row in zip(*(np.array(own, dtype=object)[code] for code, own in ids), strict=True)]
    stratum = pd.Index(design.strata).get_indexer(labels)
    if (stratum < 0).any():
        raise DataError(f"The trial has no stratum {labels[stratum.argmin()]!r}, only {listing(design.strata)}.")
    return np.asarray(stratum)


def _periods(cells: pd.Series, data: TrialData, design: Design) -> np.ndarray:
    code, labels = parse.distinct(cells)
    parse.require_present(cells, code < 0, "period")
    known = {values.meaning(label): place for place, label in enumerate(design.periods)}
    spans = data.spans
    days = dates.only_reading([dates.without_clock(values.text(label)) for label in labels]) if spans else None
    if spans and days is not None:  # the trial's dates were grouped
        labels = [spans.label(index) for index in np.floor(spans.position(days))]
    period = np.array([known.get(values.meaning(label), -1) for label in labels])[code]
    if (period < 0).any():
        raise DataError(
            f"The models know the periods {listing(design.period_names, 6)}, but column {cells.name!r} has "
            f"{parse.first_offender(cells, period < 0)}."
        )
    return np.asarray(period)

"""Read the outcome, and how many people each row of it stands for."""

import shlex
from dataclasses import dataclass

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch._utils.words import listing
from swtorch.errors import DataError
from swtorch.notes import Note, info
from swtorch.trial.derived import EventTimes, Order
from swtorch.trial.reading import parse
from swtorch.trial.reading.columns import Columns
from swtorch.trial.reading.covariates import FEW_LEVELS
from swtorch.trial.roles.event_times import read_event_times
from swtorch.trial.roles.order import order_of_numbers, read_levels
from swtorch.trial.sample import Rows
from swtorch.trial.spec import Spec

_WEIGHTS: dict[str, Rows] = {"denominator": "counts", "size": "means", "person_time": "rates"}


@dataclass(frozen=True, eq=False)
class Measured:
    """One outcome, in the order of the user's rows."""

    outcome: np.ndarray  # (rows,) NaN where missing
    people: np.ndarray  # (rows,) how many people a row stands for; for rates, its time in `time_unit`s
    rows_are: Rows = "people"
    time_unit: float = 1.0
    times: EventTimes | None = None
    order: Order | None = None

    @property
    def content(self) -> list[np.ndarray]:
        """(rows,) each: what tells two rows' outcomes apart."""
        return [self.people, self.outcome, *([self.times.time, self.times.competing] if self.times else [])]


def read_measured(columns: Columns, spec: Spec, notes: list[Note]) -> Measured:
    """The outcome and its weights, as a `Sample` has them."""
    one_each = np.broadcast_to(1.0, len(columns(spec.outcome, "outcome")))
    if spec.time is not None:
        event, times = read_event_times(columns, spec, notes)
        return Measured(event, one_each, times=times)
    if levels := read_levels(columns, spec, notes):
        return Measured(levels[0], one_each, order=levels[1])
    outcome, people = read_outcome(columns, spec, notes)
    time_unit = 1.0
    if spec.person_time is not None and not np.isnan(outcome).all():
        time_unit = float(np.sort(people[~np.isnan(outcome)]).mean())  # sorted, so that row order cannot round it
        unstated = columns(spec.person_time, "person_time").isna().to_numpy()
        people = np.where(unstated, 1.0, people / time_unit)
    order = None if spec.event or _weight_role(spec) else order_of_numbers(columns(spec.outcome, "outcome"), outcome)
    return Measured(outcome, people, _WEIGHTS.get(_weight_role(spec), "people"), time_unit, order=order)


def read_outcome(columns: Columns, spec: Spec, notes: list[Note]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's mean outcome, and the people that it stands for."""
    cells = columns(spec.outcome, "outcome")
    if spec.event:
        outcome = _events(cells, columns.codes(cells), spec, notes)
    else:
        cells = columns.coded(spec.outcome, "outcome", notes)
        outcome = _numbers(cells, notes)
    people = read_people(columns, spec, needed=~np.isnan(outcome))
    if spec.denominator is not None:
        _check_counts(cells, outcome, people, columns(spec.denominator, "denominator").name)
    if spec.person_time is not None:
        _check_events(cells, outcome, people)
    if spec.denominator is not None or spec.person_time is not None:
        outcome = outcome / np.where(people > 0, people, 1)
    return outcome if (people > 0).all() else np.where(people > 0, outcome, np.nan), people


def _numbers(cells: pd.Series, notes: list[Note]) -> np.ndarray:
    outcome, stray = parse.lenient_numbers(cells)
    if stray.any():
        _refuse_words(cells, stray)
        parse.refuse_strays(cells, stray)
    if not pd.api.types.is_numeric_dtype(cells) and (outcome == 1).any():
        word = values.text(cells.iloc[(outcome == 1).argmax()])
        if values.number(word) is None:
            notes.append(info("yes_no_outcome", f"In {cells.name!r}, yes or true counts as 1 and no or false as 0."))
    return parse.require_finite(cells, outcome)


def _refuse_words(cells: pd.Series, stray: np.ndarray) -> None:
    """Offer the flags that make a binary outcome of a few words."""
    labels, words = parse.labels(cells)[1], parse.labels(cells[stray])[1]
    answers = [word for word in words if not parse.sounds_missing(word)]
    if len(answers) < 2 or len(labels) > FEW_LEVELS:
        return
    flags = " or ".join(f"--event {shlex.quote(word)}" for word in answers[:4])
    raise DataError(
        f"Column {cells.name!r} must hold numbers, or yes and no, but it has {listing(labels)}. "
        f"Say which label counts as 1 with event= ({flags}), and any that means missing with missing= (--missing)."
        + " For an ordinal outcome, list its labels from lowest to highest with order= (--order)."
        * (len(answers) > 2)
    )


def _events(cells: pd.Series, codes: dict[str, float], spec: Spec, notes: list[Note]) -> np.ndarray:
    """(rows,) 1 for the events, 0 for any other value, and NaN where there is none."""
    place, labels = parse.labels(cells)
    is_event = parse.named(cells, labels, codes, "event", spec.event)
    events = [label for label, own in zip(labels, is_event, strict=True) if own]
    others = [label for label in labels if label not in events]
    notes.append(info("event", f"In {cells.name!r}, 1 stands for {listing(events)}, and 0 for {listing(others)}."))
    return np.append(is_event, np.nan)[place]


def _weight_role(spec: Spec) -> str:
    """The argument that says how much a row counts, if any does."""
    return next((role for role in _WEIGHTS if getattr(spec, role) is not None), "")


def read_people(columns: Columns, spec: Spec, needed: np.ndarray) -> np.ndarray:
    """(rows,) The people that each row stands for. Only the `needed` rows must say; the others may have 0."""
    role = _weight_role(spec)
    if not role:
        return np.broadcast_to(1.0, len(needed))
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
            f"A row with events needs positive person-time, but {cells.name!r} has "
            f"{parse.first_offender(cells, timeless)} in a person-time of 0."
        )

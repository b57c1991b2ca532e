"""Read a column of starts."""

from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch._utils.words import listing
from swtorch.errors import DataError
from swtorch.notes import Note, info, warning
from swtorch.trial.calendar import dates
from swtorch.trial.calendar.periods import Placed
from swtorch.trial.reading import parse
from swtorch.trial.roles.layout import Layout
from swtorch.trial.spec import Spec


def read_starts(column: pd.Series, layout: Layout, spec: Spec, notes: list[Note]) -> tuple[np.ndarray, np.ndarray]:
    """(clusters,) Each start as a place in the calendar or inf, and the period that it falls within or -1."""
    calendar = layout.calendar
    codes, found = parse.distinct(column)
    periods = {values.meaning(label) for label in calendar.labels}
    keys = [values.meaning(value) for value in found]
    real = [index for index, key in enumerate(keys) if key in periods or not parse.means_never(found[index])]
    # The last place is that of a missing start.
    place, within = np.full(len(found) + 1, np.inf), np.full(len(found) + 1, -1)
    exact = np.ones(len(found) + 1, dtype=bool)
    try:
        place[real], exact[real], within[real] = calendar.place([found[index] for index in real], bool(spec.partial))
    except DataError as error:
        odd = [values.text(found[index]) for index in real if keys[index] not in periods]
        if dates.are_ambiguous(odd):
            raise DataError(
                f"The starts in column {column.name!r} could be day-first or month-first: {listing(odd)}. "
                "Write them as 2024-01-31."
            ) from error
        raise DataError(
            f"A start must be written like the periods in {calendar.name!r} "
            f"({listing(map(values.text, calendar.labels), 3)}), or be empty for never, "
            f"but column {column.name!r} has {listing(odd)}."
        ) from error
    start = layout.per_cluster(place[codes], column, "start")
    part_way = layout.per_cluster(within[codes], column, "start") if (within >= 0).any() else np.full(len(start), -1)

    _note_readings(column, found, bool((codes < 0).any()), Placed(place, exact, within), notes)
    return start, part_way


def _note_readings(column: pd.Series, found: list[Any], has_blanks: bool, placed: Placed, notes: list[Note]) -> None:
    """Say what became of the starts that are no periods. `placed` has those that were `found`, and then a blank."""
    place, exact, within = placed
    spellings = np.array([*map(values.text, found), "(blank)"], dtype=object)
    occurs = np.append(np.ones(len(found), dtype=bool), has_blanks)
    if never := sorted(set(spellings[occurs & np.isinf(place) & (within < 0)])):
        notes.append(
            info("never_labels", f"In {column.name!r}, these mean not treated during the trial: {listing(never)}.")
        )
    if early := sorted(spellings[~exact & (place <= 0)]):
        notes.append(
            warning(
                "early_starts",
                f"starts before the first period mean treated throughout: {listing(early, 5)}. "
                f"If they stand for never, say so with missing= ({parse.missing_flag(column.name, early)}).",
            )
        )
    if between := sorted(spellings[~exact & np.isfinite(place) & (place > 0) & (within < 0)]):
        notes.append(
            info(
                "starts_between_periods",
                f"Starts that are not periods of the data count from the next period that is: {listing(between, 5)}.",
            )
        )

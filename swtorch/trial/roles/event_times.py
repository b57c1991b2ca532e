"""Read how each person's follow-up ended, and when."""

import shlex

import numpy as np
import pandas as pd
from pandas.api import types

from swtorch._utils.words import listing
from swtorch.errors import DataError
from swtorch.notes import Note, info
from swtorch.trial.calendar import dates
from swtorch.trial.derived import EventTimes
from swtorch.trial.reading import parse
from swtorch.trial.reading.columns import Columns
from swtorch.trial.spec import Spec


def read_event_times(columns: Columns, spec: Spec, notes: list[Note]) -> tuple[np.ndarray, EventTimes]:
    """(rows,) 1 for the event, 0 for any other end and NaN where that is unknown; and the times."""
    cells = columns(spec.outcome, "outcome")
    if spec.event or spec.competing:
        event, competing = _by_labels(cells, columns.codes(cells), spec, notes)
    else:
        event = _zeros_and_ones(columns.coded(spec.outcome, "outcome", notes), columns.codes(cells))
        competing = np.zeros(len(cells), bool)
    return event, EventTimes(_times(columns(spec.time, "time"), event), competing)


def _by_labels(cells: pd.Series, codes: dict[str, float], spec: Spec, notes: list[Note]) -> tuple[np.ndarray, ...]:
    place, labels = parse.labels(cells)
    competes = parse.named(cells, labels, codes, "competing", spec.competing)
    if spec.event:
        is_event = parse.named(cells, labels, codes, "event", spec.event)
    else:
        is_event = _zeros_and_ones(pd.Series(labels, name=cells.name).mask(competes), codes) == 1
    spelt = np.array(labels, dtype=object)
    if (is_event & competes).any():
        raise DataError(f"{listing(spelt[is_event & competes])} cannot be both the event and a competing one.")
    meanings = {"the event": is_event, "a competing event": competes, "censoring": ~is_event & ~competes}
    read = [f"{listing(spelt[own])} for {meaning}" for meaning, own in meanings.items() if own.any()]
    notes.append(info("event", f"In {cells.name!r}, these stand for how follow-up ended: {'; '.join(read)}."))
    return np.append(is_event, np.nan)[place], np.append(competes, False)[place]


def _zeros_and_ones(cells: pd.Series, codes: dict[str, float]) -> np.ndarray:
    event, stray = parse.lenient_numbers(cells)
    if stray.any() or ((event != 0) & (event != 1) & ~np.isnan(event)).any():
        labels = list(codes) or parse.labels(cells)[1]
        raise DataError(
            f"With time=, the outcome is 1 for the event and 0 for censoring, but {cells.name!r} has "
            f"{listing(labels, 6)}. Say which is the event with event= (--event), and which rule it "
            "out with competing= (--competing)."
        )
    return event


def _times(cells: pd.Series, event: np.ndarray) -> np.ndarray:
    """(rows,) NaN where the outcome is."""
    if dates.is_date_typed(cells):
        raise DataError(
            f"time= is how long each person was followed, but {cells.name!r} has dates. Subtract the date of entry."
        )
    known = ~np.isnan(event)
    time = parse.numbers(cells / pd.Timedelta(days=1) if types.is_timedelta64_dtype(cells) else cells)
    remedy = " An event needs its time, and anyone else the time for which they were followed."
    leave_out = f" To leave such rows out, give --where {shlex.quote(f'{cells.name}>=0')}."
    parse.require_present(cells, np.isnan(time) & known, "time", remedy + leave_out)
    if (negative := (time < 0) & known).any():
        offender = parse.first_offender(cells, negative)
        raise DataError(f"A time cannot be negative, but {cells.name!r} has {offender}.{leave_out}")
    return time if known.all() else np.where(known, time, np.nan)

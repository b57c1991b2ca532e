"""Put the periods and the starts into the same terms."""

import re

import numpy as np
import pandas as pd
from pandas.api import types

from swtorch._utils import values
from swtorch._utils.words import count, listing
from swtorch.errors import DataError
from swtorch.io import clocks
from swtorch.io.reading import CLOCKS, CODES
from swtorch.notes import info, warning
from swtorch.trial.calendar import dates
from swtorch.trial.calendar.ordering import ARM, without_arm
from swtorch.trial.calendar.spans import Spans
from swtorch.trial.reading import parse
from swtorch.trial.reading.columns import find
from swtorch.trial.tidying.draft import Draft

LONG_GAP = 6  # periods
# 1990 to 2050. Stata, SAS and R count days too, but reach such numbers only in 2050 or later.
SERIAL_NUMBERS = (32_874, 55_153)
NEAR = 20 * 365  # days; numbers that make dates further than this from the other column's are no dates


def match_codes(draft: Draft) -> None:
    """In a file with value labels, plain starts may hold the periods' codes, and not their labels."""
    period, start = draft.column("period"), draft.column("start")
    if period is None or start is None or not (codes := draft.about(CODES, period)):
        return
    numbers = parse.lenient_numbers(start)[0]
    if draft.about(CODES, start) or not types.is_numeric_dtype(start):
        return
    starts = set(numbers[np.isfinite(numbers)]) - {0}
    labels = {code: label for label, code in codes.items()}
    in_range = {own for own in starts if own <= max(labels)}
    same_either_way = all(values.meaning(labels.get(own)) == own for own in starts)
    if not in_range or same_either_way:
        return
    fit_labels = starts <= {values.meaning(label) for label in codes}
    fit_codes = starts <= set(labels)
    if fit_labels and not fit_codes:
        return
    message = f"the starts in {start.name!r} were read as the codes behind the labels of {period.name!r}"
    if fit_labels and start.name in [column.name for column in draft.open_to_doubt("start")]:
        advice = "They fit its labels too. To go by the codes alone, give labels=False (--no-labels)."
        draft.notes.append(warning("starts_by_codes", f"{message}. {advice}"))
    else:
        draft.notes.append(info("starts_by_codes", f"{message[0].upper()}{message[1:]}."))
    if in_range <= set(labels):
        draft.put(start.astype(float).map(labels))
    else:  # some start falls on a code that has no rows
        draft.put(period.astype(object).map(codes).astype(float))


def match_clocks(draft: Draft) -> None:
    """Where a file formats only one of the two as dates, the other holds the numbers behind such dates."""
    period, start = draft.column("period"), draft.column("start")
    if period is None or start is None:
        return
    for dated, plain in ((period, start), (start, period)):
        if (clock := draft.about(CLOCKS, dated)) and types.is_numeric_dtype(plain) and plain.notna().any():
            moments = clocks.as_dates(plain.mask(plain == 0), clock)
            if abs(pd.Series(_days(moments)).median() - pd.Series(_days(dated)).median()) < NEAR:
                draft.put(moments)
                draft.notes.append(info("serial_dates", f"The numbers in {plain.name!r} were read as {clock}."))


def read_serial_numbers(draft: Draft) -> None:
    """Where periods and starts are to be dates, a number such as 45296 is a spreadsheet's date without its format."""
    columns = list(draft.columns("period", "start", "entry"))
    if draft.spec.period_length is None and not any(_holds_dates(draft, column) for column in columns):
        return
    for column in columns:
        if dates.is_date_typed(column):
            continue
        cells = parse.distinct(column)[1]
        numbers = pd.Series([values.number(values.text(cell)) for cell in cells], dtype=float)
        serial = numbers[numbers.between(*SERIAL_NUMBERS)]
        if serial.empty:
            continue
        days = clocks.as_dates(serial, "days since 1900").dt.floor("D")
        written = {cells[index]: values.text(day) for index, day in days.items()}
        draft.put(column.astype(object).mask(column.isin(list(written)), column.astype(object).map(written)))
        message = (
            f"The numbers in {column.name!r} were read as a spreadsheet's serial numbers of dates, "
            f"such as {serial.min():g} for {days.min():%Y-%m-%d}."
        )
        draft.notes.append(info("serial_dates", message))


def _holds_dates(draft: Draft, column: pd.Series) -> bool:
    if dates.is_date_typed(column):
        return True
    words = (word.strip() for word in draft.words(column) if re.search(r"\d", word))
    first = next((word for word in words if values.number(word) is None), None)
    return first is not None and bool(dates.readings([dates.without_clock(first)]))


def _days(column: pd.Series) -> np.ndarray:
    """Days since 1970, by the local clock."""
    return dates.days(column.dt.tz_localize(None) if _has_zone(column) else column)


def _has_zone(column: pd.Series) -> bool:
    return getattr(column.iloc[column.notna().argmax()], "tzinfo", None) is not None


def join_arms(draft: Draft) -> bool:
    """REDCap names a visit once for each arm. Returns whether the arms were taken off the labels."""
    columns = list(draft.columns("period", "start"))
    words = [word.strip() for column in columns for word in draft.words(column) if not parse.means_never(word)]
    arms = {
        match["arm"] if (match := ARM.search(word)) else "" for word in words if word.casefold() not in values.MISSING
    }
    if len(arms) < 2:
        return False
    for column in columns:
        draft.put(column.astype(object).replace({word: without_arm(word) for word in draft.words(column)}))
    draft.notes.append(info("arms", f"A visit is the same in every arm: {listing(sorted(arms - {''}), 4)}."))
    return True


def entry_days(draft: Draft, chosen: np.ndarray) -> np.ndarray | None:
    """(rows,) The dates on which follow-up began, in days since 1970."""
    if draft.spec.entry is None:
        return None
    return _read_dates(draft, find(draft.frame, draft.spec.entry, "entry"), chosen, "entry")[0]


def group_dates(draft: Draft, chosen: np.ndarray) -> Spans | None:
    """Replace each row's date by its period of `period_length`. Rows that are not chosen may hold anything."""
    period, length = draft.column("period"), draft.spec.period_length
    if period is None or length is None:
        return None
    days, starts = _read_dates(draft, period, chosen, "period_length")
    present = ~np.isnan(days)
    if not (present & chosen).any():
        return None  # which is explained when the periods are read
    earliest = starts.min() if len(starts) else days[present & chosen].min()
    spans = Spans.named(length, anchor=np.floor(earliest))
    indices, place = np.unique(np.floor(spans.position(days[present])), return_inverse=True)
    labels = pd.Series([spans.label(index) for index in indices], index=np.arange(len(indices)), name=period.name)
    row = np.full(len(days), -1)
    row[present] = place
    draft.put(labels.reindex(row).reset_index(drop=True))
    kept = np.unique(row[present & chosen])
    span = f"{values.text(labels[kept[0]])} to {values.text(labels[kept[-1]])}"
    message = f"The dates in {period.name!r} were grouped by {length} into {count(len(kept), 'period')}, {span}."
    draft.notes.append(info("grouped_dates", message))
    longest_gap = np.diff(indices[kept]).max(initial=0)
    if longest_gap > max(len(kept), LONG_GAP) and list(draft.open_to_doubt("period")):
        message = (
            f"the dates in {period.name!r} run from {span}, with a long gap. Look for a mistyped year, or if they are "
            "right, name the column in as_written= (--as-written)."
        )
        draft.notes.append(warning("outlying_dates", message))
    return spans


def _read_dates(draft: Draft, column: pd.Series, chosen: np.ndarray, argument: str) -> tuple[np.ndarray, np.ndarray]:
    """(rows,) The days since 1970, and those of the distinct starts. Each column helps to read the other."""
    start = draft.column("start")
    found = [] if start is None else parse.distinct_starts(start[chosen])
    starts = [dates.without_clock(dates.as_text(own)) for own in found]
    start_days = dates.only_reading(starts)
    if dates.is_date_typed(column):
        return _days(column), np.empty(0) if start_days is None else start_days

    place, cells = parse.distinct(column)
    used = np.flatnonzero(np.bincount(place[chosen & (place >= 0)], minlength=len(cells)))
    labels = [dates.without_clock(values.text(cells[index])) for index in used]
    days = np.full(len(cells) + 1, np.nan)
    if (both := dates.only_reading(labels + starts)) is not None:
        days[used], start_days = both[: len(used)], both[len(used) :]
        if start is not None and draft.words(start) and argument == "period_length":
            written = dict(zip(found, np.datetime_as_string(start_days.astype("datetime64[D]")).tolist(), strict=True))
            draft.put(start.astype(object).replace(written))
    elif labels:
        days[used] = _only_dates(labels, str(column.name), argument)
    return days[place], np.empty(0) if start_days is None else start_days


def _only_dates(labels: list[str], name: str, argument: str) -> np.ndarray:
    if (days := dates.only_reading(labels)) is not None:
        return days
    if dates.are_ambiguous(labels):
        raise DataError(f"The dates in column {name!r} could be day-first or month-first. Write them as 2024-01-31.")
    # The first label that no layout fits together with those before it.
    low, high = 0, len(labels)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if dates.readings(labels[:middle]) else (low, middle)
    advice = ""
    if any(re.fullmatch(r"\d{5}(\.\d+)?", label) for label in labels):
        advice = " If these are a spreadsheet's serial numbers, or Stata's, SAS's or R's days, format them as dates."
    raise DataError(
        f"With {argument}=, column {name!r} must hold dates in one layout, such as 2024-01-31, "
        f"but it has {labels[low]!r}.{advice}"
    )

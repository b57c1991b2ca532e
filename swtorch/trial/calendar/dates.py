"""Every way in which a list of labels can be read as dates."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from swtorch._utils import values

_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_NAMED_MONTHS = ("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y", "%b %Y", "%Y %b")
_MONTH = re.compile(
    r"\b(jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\b"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]* ")
_ISO = re.compile(r"\d{4}-\d\d(?:-\d\d(?:[T ].+)?)?")
_YEAR_FIRST = re.compile(r"(\d{4})[-/ ]?([qhmw])(\d{1,2})")
_YEAR_LAST = re.compile(r"([qhmw])(\d{1,2})[-/ ](\d{4})")
PER_YEAR = {"h": 2, "q": 4, "m": 12, "w": 54}
SHORTEST_PERIOD = 6  # days


def part_of_year(label: str) -> tuple[str, int, int] | None:
    """The unit, the year and the number of a label in lower case, such as 2016q1, q1 2016, 2020-w05 or 2020m1."""
    if match := _YEAR_FIRST.fullmatch(label):
        return match[2], int(match[1]), int(match[3])
    if match := _YEAR_LAST.fullmatch(label):
        return match[1], int(match[3]), int(match[2])
    return None


def is_date_typed(column: pd.Series) -> bool:
    """Whether the column holds pandas' own dates or Periods, which need no parsing."""
    return types.is_datetime64_any_dtype(column) or isinstance(column.dtype, pd.PeriodDtype)


def as_text(label: object) -> str:
    """As `values.text`, but a pandas Period is written as its first day."""
    return values.text(label.start_time if isinstance(label, pd.Period) else label)


def days(moments: pd.Series | pd.DatetimeIndex) -> np.ndarray:
    """Days since 1970, NaN where missing. A pandas Period counts from its beginning."""
    if isinstance(moments.dtype, pd.PeriodDtype):
        moments = moments.dt.start_time
    index = pd.DatetimeIndex(pd.to_datetime(moments, utc=True)).tz_localize(None)
    return (index.to_numpy().astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")


def readings(labels: list[str]) -> list[np.ndarray]:
    """The labels as days since 1970, once for each layout that fits all of them."""
    if not labels or not all(re.search(r"\d", label) for label in labels):
        return []
    if all(_ISO.fullmatch(label) for label in labels):
        return _fitting(labels, ["ISO8601"])
    if all(re.fullmatch(r"(?:19|20)\d{6}", label) for label in labels):
        return _fitting(labels, ["%Y%m%d"])
    tidy = [_tidy(label) for label in labels]
    layouts = [*_NAMED_MONTHS, "%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%m %Y", "%Y %m"]
    if "-" in labels[0]:
        layouts.append("%y %m %d")
    clocks = _CLOCKS if ":" in labels[0] else ("",)
    found = _fitting(tidy, [layout + clock for layout in layouts for clock in clocks])
    # "Jan-20" could be a day of January. It is a year only if the months then follow one another.
    return found or [day for day in _fitting(tidy, ["%b %y"]) if (np.diff(np.sort(day)) < 360).all()]


def are_daily(labels: Sequence[object]) -> bool:
    """Whether the labels are dates, of which some lie closer than a trial's periods would."""
    found = readings([values.text(label) for label in labels])
    if not found:
        return False
    gaps = np.diff(np.unique(found[0]))
    return bool((gaps < SHORTEST_PERIOD).any())


def without_clock(label: str) -> str:
    """A date without the time of day that follows it."""
    return re.sub(r"[T :]\d{1,2}:\d\d.*", "", label)


def without_zone(label: str) -> str:
    """A moment as the clock on the wall showed it, since that decides its day."""
    return re.sub(r"(?<=:\d\d)(\.\d+)? ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)$", r"\1", label)


def only_reading(labels: list[str]) -> np.ndarray | None:
    """The labels as days since 1970, unless they are no dates or can be read in two ways."""
    found = readings(labels)
    return found[0] if found and all((other == found[0]).all() for other in found) else None


def are_ambiguous(labels: list[str]) -> bool:
    """Whether the labels are dates that can be read in two ways, such as day-first and month-first."""
    found = readings(labels)
    return any((other != found[0]).any() for other in found)


def _tidy(label: str) -> str:
    label = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", label.casefold())
    label = re.sub(r"(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)", " ", label)
    label = " ".join(re.sub(r"[-/.,']", " ", label).split())
    return _MONTH.sub(lambda match: match[0][:3], _WEEKDAY.sub("", label))


def _fitting(labels: list[str], layouts: list[str]) -> list[np.ndarray]:
    found = []
    for layout in layouts:
        try:
            day = days(pd.to_datetime(labels, format=layout, utc=True))
        except (ValueError, OverflowError):
            continue
        if np.isfinite(day).all():
            found.append(day)
    return found

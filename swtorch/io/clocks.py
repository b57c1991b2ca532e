"""The ways in which statistical programs count time."""

import re
from typing import Any

import numpy as np
import pandas as pd

# The moment that 0 stands for, and the unit.
_CLOCKS = {
    "days since 1960": ("1960-01-01", "D"),
    "seconds since 1960": ("1960-01-01", "s"),
    "milliseconds since 1960": ("1960-01-01", "ms"),
    "weeks since 1960": ("1960-01-01", "W"),
    "months since 1960": ("1960-01-01", "M"),
    "quarters since 1960": ("1960-01-01", "Q"),
    "half-years since 1960": ("1960-01-01", "H"),
    "days since 1970": ("1970-01-01", "D"),
    "seconds since 1970": ("1970-01-01", "s"),
    "seconds since 1582": ("1582-10-14", "s"),
    "days since 1900": ("1899-12-30", "D"),
    "days since 1904": ("1904-01-01", "D"),
}
_SECONDS = {"D": 86_400, "s": 1, "ms": 0.001}
_STATA_WEEKS = 52  # in every year; the last is longer

# For each kind of file, the display formats that make a number a date.
_SAS_FORMATS = {
    r"(DATETIME|DATEAMPM|DT[A-Z]+|(E|B|IS)8601(D[TNZX]|LX)|MDYAMPM|NLDATM[A-Z]*|EURDFDT)[\d.]*": "seconds since 1960",
    r"(DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?|YYWEEK)[A-Z]?|MONYY|YYMON|QTRR?|MONTH|MONNAME|YEAR|DOWNAME"
    r"|WEEK[A-Z]+|WORDDAT[EX]|JULIAN|JULDAY|(E|B|IS)8601DA|NLDATE[A-Z]*|EURDF[A-Z]+|MINGUO|NENGO)[\d.]*": (
        "days since 1960"
    ),
}
_FORMATS = {
    "dta": {
        r"%-?t?d.*": "days since 1960",
        r"%-?tc.*": "milliseconds since 1960",
        r"%-?tw.*": "weeks since 1960",
        r"%-?tm.*": "months since 1960",
        r"%-?tq.*": "quarters since 1960",
        r"%-?th.*": "half-years since 1960",
    },
    "sav": {r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*": "seconds since 1582"},
    "sas7bdat": _SAS_FORMATS,
    "xport": _SAS_FORMATS,
}


def clock_of(kind: str, layout: Any) -> str | None:
    """The clock that a display format stands for in this kind of file, if any."""
    matches = (clock for pattern, clock in _FORMATS[kind].items() if re.fullmatch(pattern, str(layout), re.IGNORECASE))
    return next(matches, None)


def as_dates(numbers: pd.Series, clock: str) -> pd.Series:
    """The moments, months or quarters that the numbers count. Those that no calendar holds are missing."""
    origin, unit = _CLOCKS[clock]
    count = numbers.to_numpy(dtype=float, na_value=np.nan)
    if unit in _SECONDS:
        moments = _after(origin, count * _SECONDS[unit] * 1e6, "us")
    elif unit == "W":
        years, week = np.divmod(count, _STATA_WEEKS)
        moments = _after(origin, years, "Y") + (7 * np.nan_to_num(week)).astype("timedelta64[D]")
    else:
        moments = _after(origin, count * {"M": 1, "Q": 3, "H": 6}[unit], "M")
    known = (moments > np.datetime64("1678")) & (moments < np.datetime64("2262"))
    dates = pd.Series(np.where(known, moments, np.datetime64("NaT", "us")), numbers.index, name=numbers.name)
    return dates.dt.to_period(unit) if unit in ("M", "Q") else dates


def _after(origin: str, count: np.ndarray, unit: str) -> np.ndarray:
    usable = np.abs(count) < (1e18 if unit == "us" else 1e5)
    steps = np.where(usable, count, 0).round().astype("int64").astype(f"timedelta64[{unit}]")
    moments = (np.array(origin, f"datetime64[{unit}]") + steps).astype("datetime64[us]")
    return np.where(usable, moments, np.datetime64("NaT", "us"))

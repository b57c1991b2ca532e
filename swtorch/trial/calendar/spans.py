"""Periods as spans of the calendar, within which a date can fall."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch.errors import DataError
from swtorch.trial.calendar import dates

_NAMED = {"week": (7, False), "month": (1, True), "quarter": (3, True), "year": (12, True), "day": (1, False)}
_A_MONDAY = 4  # in days since 1970
_LONGEST_MONTH = 31


@dataclass(frozen=True)
class Spans:
    """Periods of one length that follow each other."""

    origin: int  # where one of them begins, in days or months since 1970
    step: int
    in_months: bool

    @classmethod
    def named(cls, length: str, anchor: float) -> "Spans":
        """The calendar's weeks, months, quarters or years; or periods of a length, one of which begins at `anchor`."""
        match = re.fullmatch(r"([1-9]\d{0,3})? ?(day|week|month|quarter|year)s?", length.strip().casefold())
        if match is None:
            raise DataError(f"period_length must be week, month, quarter, year or like '28 days', not {length!r}.")
        step, in_months = _NAMED[match[2]]
        if match[1] is None:
            return cls(0 if in_months else _A_MONDAY, step, in_months)
        origin = _months(np.array([anchor]))[0] if in_months else anchor
        return cls(int(origin), step * int(match[1]), in_months)

    @classmethod
    def shown_by(cls, days: np.ndarray) -> "Spans | None":
        """From the periods' dates in order: first or last days of months, or evenly spaced days that begin them."""
        if len(days) < 2 or (days % 1).any():
            return None
        for shift in (0, 1):
            months = _months(days + shift)
            if not (months % 1).any():
                step = int(np.gcd.reduce(np.diff(months).astype(int)))
                return cls(int(months[0]), step, in_months=True)
        usual = usual_step(days)
        if usual is None or (np.diff(days) % usual).any():
            return None
        return cls(int(days[0]), int(usual), in_months=False)

    def position(self, days: np.ndarray) -> np.ndarray:
        """In periods since the origin. It is whole on a period's first day."""
        days = np.floor(days)
        return np.asarray(((_months(days) if self.in_months else days) - self.origin) / self.step)

    def label(self, index: float) -> Any:
        """The calendar's month, quarter or year, or else the period's first day."""
        first = self.origin + int(index) * self.step
        day = pd.Timestamp(np.datetime64(first, "M") if self.in_months else np.datetime64(first, "D"))
        unit = {1: "M", 3: "Q", 12: "Y"}.get(self.step) if self.in_months and first % self.step == 0 else None
        return day.to_period(unit) if unit else day


def _months(days: np.ndarray) -> np.ndarray:
    """Months since 1970, with a fraction after a month's first day."""
    day = days.astype("int64").astype("datetime64[D]")
    month = day.astype("datetime64[M]")
    return np.asarray(month.astype(float) + (day - month).astype(float) / _LONGEST_MONTH)


def usual_step(grid: np.ndarray) -> float | None:
    """The smallest step between rising numbers, if at least half of the steps are that."""
    steps = np.diff(grid)
    return float(steps.min()) if len(steps) and np.isclose(steps, steps.min()).mean() >= 0.5 else None


def first_days(periods: list[Any], starts: list[Any]) -> tuple[np.ndarray, np.ndarray] | None:
    """Both as days since 1970, if they can be read as dates in just one way, together or apart."""
    period_labels = [_as_date(label) for label in periods]
    start_labels = [_as_date(label) for label in starts]
    if (both := dates.only_reading(period_labels + start_labels)) is not None:
        return both[: len(periods)], both[len(periods) :]
    if all(re.fullmatch(r"(19|20)\d\d", label) for label in period_labels):
        period_labels = [f"{year}-01" for year in period_labels]
    period_days, start_days = dates.only_reading(period_labels), dates.only_reading(start_labels)
    return None if period_days is None or start_days is None else (period_days, start_days)


def _as_date(label: Any) -> str:
    """2021Q2, 2021-W05 and the like as their first days."""
    written = dates.as_text(label)
    if (part := dates.part_of_year(written.casefold())) is None:
        return dates.without_zone(written).removesuffix(" 00:00:00")
    unit, year, number = part
    if unit == "w":
        return values.text(pd.Timestamp.fromisocalendar(year, 1, 1) + pd.Timedelta(weeks=number - 1))
    return f"{year}-{(number - 1) * 12 // dates.PER_YEAR[unit] + 1:02}-01"

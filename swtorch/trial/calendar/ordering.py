"""Tell the order in time of labels such as 3, 2016Q1, Jan 2020 or 'week 3'."""

import re
from datetime import timedelta
from typing import Any

import numpy as np

from swtorch._utils import values
from swtorch._utils.words import listing
from swtorch.errors import DataError
from swtorch.trial.calendar import dates

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_COUNTED = re.compile(r"(\D*?)((?:(?<= )-)?\d+(?:\.\d+)?)(\D*)")
# As REDCap ends an event's name or label. It cuts long names short, and letters those that are then alike: b, c, ...
ARM = re.compile(r"(?P<arm>_arm_\d+(?=[a-z]?$)| ?\(arm \d+:.*\)$)(?P<letter>[a-z]?)$", re.IGNORECASE)
_OPENING = (r"screening", r"(enrol+ment|consent|registration)", r"baseline")  # visits that come first, in this order
_DAYS = {"day": 1, "week": 7, "month": 30.4375, "year": 365.25}
_STATE_THE_ORDER = "State the order with period_order=[first, second, ...] (--period-order)"


def times(labels: list[Any], stated: list[Any] | None, name: str) -> np.ndarray:
    """Numbers that rise with time, one for each label."""
    if stated is not None:
        place = {values.meaning(label): index for index, label in enumerate(stated)}
        if len(place) < len(stated):
            raise DataError(f"The order of the periods must name each once, but it is {listing(stated, 20)}.")
        absent = [values.text(label) for label in labels if values.meaning(label) not in place]
        if absent:
            raise DataError(f"The order given for the periods in {name!r} does not include {listing(absent)}.")
        return np.array([place[values.meaning(label)] for label in labels], dtype=float)

    spelled = [dates.as_text(label) for label in labels]
    numbers = np.array([values.number(label) for label in spelled], dtype=float)
    if np.isfinite(numbers).all():
        return _dotted_months(labels, spelled, numbers, name)
    if all(isinstance(label, timedelta) for label in labels):
        return np.array([label.total_seconds() for label in labels])
    folded = [label.casefold() for label in spelled]
    orders = _parts_of_years(folded) or dates.readings(list(map(dates.without_zone, spelled)))
    orders = orders or _months(folded) or _counted(folded) or _visits(folded)
    if not orders:
        odd = [label for label, value in zip(spelled, numbers, strict=True) if not np.isfinite(value)]
        raise DataError(
            f"The periods in column {name!r} have no evident order in time: {listing(sorted(set(odd)))}. "
            f"{_STATE_THE_ORDER}, or use numbers or dates such as 2024-01-31."
        )
    ranks = [np.unique(order, return_inverse=True)[1] for order in orders]
    if any((rank != ranks[0]).any() for rank in ranks):
        raise DataError(
            f"The dates in column {name!r} could be day-first or month-first, and their order depends on it: "
            f"{listing(spelled)}. {_STATE_THE_ORDER}, or write them as 2024-01-31."
        )
    return orders[0]


def without_arm(label: Any) -> Any:
    """As visit_1 for visit_1_arm_2, and follow_up_b for follow_up_arm_2b. What is not text stays as it is."""
    if not isinstance(label, str):
        return label
    return ARM.sub(lambda match: f"_{match['letter']}" if match["letter"] else "", label.strip())


def _dotted_months(labels: list[Any], spelled: list[str], numbers: np.ndarray, name: str) -> np.ndarray:
    """11.2019 and 2019.11 look like numbers, but as numbers they may be in the wrong order."""
    stored_as_text = all(isinstance(label, str) for label in labels)
    padded = spelled if stored_as_text else [f"{value:.4f}" for value in numbers]
    if parts := _all_matches(values.MONTH_YEAR, padded):
        months = np.array([12.0 * int(part[2]) + int(part[1]) for part in parts])
        years = {part[2] for part in parts}
        if np.ptp(months) <= 12 * len(set(months)) and years != {"2000"}:  # 1.2 and 2.2 are padded to that year
            return months
    if parts := _all_matches(values.YEAR_MONTH, spelled):
        months = np.array([12.0 * int(part[1]) + int(part[2]) for part in parts])
        if stored_as_text:
            return months
        if not any(".0" in label for label in spelled) and (np.argsort(months) != np.argsort(numbers)).any():
            raise DataError(
                f"The periods in column {name!r} look like a year and a month, but as numbers .1 may be January "
                f"or October: {listing(spelled)}. Store them as text, or as dates such as 2024-01."
            )
    fractions = {label: value for label, value in zip(spelled, numbers, strict=True) if value % 1}
    if len(set(fractions.values())) < len(fractions):
        raise DataError(f"Some periods in column {name!r} differ as text but not as numbers: {listing(spelled, 12)}.")
    return numbers


def _all_matches(pattern: str | re.Pattern[str], labels: list[str]) -> list[re.Match[str]]:
    """A match for each label, or none at all if one does not fit."""
    matches = [match for label in labels if (match := re.fullmatch(pattern, label))]
    return matches if len(matches) == len(labels) else []


def _parts_of_years(labels: list[str]) -> list[np.ndarray]:
    """2016Q1, Q1 2016, 2020-W05 and 2020m1."""
    parts = [part for label in labels if (part := dates.part_of_year(label))]
    if len(parts) < len(labels) or len({unit for unit, _, _ in parts}) > 1:
        return []
    return [np.array([year * dates.PER_YEAR[unit] + number for unit, year, number in parts], float)]


def _months(labels: list[str]) -> list[np.ndarray]:
    """Months without a year, if they form one unbroken run that is shorter than a year."""
    index = {name[:length]: month for month, name in enumerate(_MONTHS) for length in (3, 4, 9)}
    if not all(label in index for label in labels):
        return []
    month = np.array([index[label] for label in labels])
    firsts = [value for value in set(month) if (value - 1) % 12 not in month]
    return [(month - firsts[0]) % 12.0] if len(firsts) == 1 else []


def _counted(labels: list[str]) -> list[np.ndarray]:
    """P1 to P10, or 'week 3': the same words around a number."""
    matches = _all_matches(_COUNTED, labels)
    words = {(match[1].strip(), match[3].strip()) for match in matches}
    if len(words) != 1:
        return []
    # "T-2, T-1" may count down to something or use a hyphen, and "Jan-20" is a date.
    before = next(iter(words))[0]
    if before in ("-", "t-") or before.endswith(" -") or before[:3] in {name[:3] for name in _MONTHS}:
        return []
    time = np.array([float(match[2]) for match in matches])
    return [time] if np.isfinite(time).all() else []


def _visits(labels: list[str]) -> list[np.ndarray]:
    """A cohort's visits, such as baseline_arm_1, week_6_arm_1 and month_3_arm_1."""
    names = [values.spaced(without_arm(label).replace("_", " ")) for label in labels]
    rank = np.array([_opening_rank(name) for name in names])
    later = [name for name, own in zip(names, rank, strict=True) if own == len(_OPENING)]
    counted = (_counted(later) or _timed(later) or _lettered(later)) if later else []
    if not counted:
        return []
    first = min(counted[0].min() - 1, 0)  # a baseline is at time 0, unless a counted visit is
    time = first - (len(_OPENING) - 1 - rank).astype(float)
    time[rank == len(_OPENING)] = counted[0]
    return [time] if len(set(time)) == len(set(names)) else []


def _opening_rank(name: str) -> int:
    matches = (re.fullmatch(rf"{word}( visit| assessment| survey)?", name) for word in _OPENING)
    return next((rank for rank, match in enumerate(matches) if match), len(_OPENING))


def _lettered(names: list[str]) -> list[np.ndarray]:
    """'follow up', 'follow up b' and 'follow up c'."""
    stem = min(names, key=len)
    matches = _all_matches(rf"{re.escape(stem)}(?: ([b-z]))?", names)
    if not any(match[1] for match in matches):
        return []
    return [np.array([1.0 + ord(match[1] or "a") - ord("a") for match in matches])]


def _timed(names: list[str]) -> list[np.ndarray]:
    """'week 6', '3 months' and '1 year follow up', in days."""
    days = []
    for name in names:
        numbers, units = re.findall(r"\d+(?:\.\d+)?", name), re.findall("|".join(_DAYS), name)
        if len(numbers) != 1 or len(units) != 1 or re.search(r"\b(pre|before|prior)|(^| )-\d", name):
            return []
        days.append(float(numbers[0]) * _DAYS[units[0]])
    return [np.array(days)]

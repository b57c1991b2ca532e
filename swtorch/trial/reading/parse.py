"""Read one column as numbers or as labels, the way a person would."""

import re
import shlex
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from swtorch._utils.values import MISSING, meaning, number, text
from swtorch._utils.words import listing
from swtorch.errors import DataError

BINARY = {"yes": 1.0, "no": 0.0, "y": 1.0, "n": 0.0, "true": 1.0, "false": 0.0, "t": 1.0, "f": 0.0}
_NEVER = frozenset({"never", "none", "never treated", "not treated", np.inf, 0})
_UNKNOWN = re.compile(
    r"\W+|unk(nown)?|ni|nask|asku|n[dkr]|dk|miss(ing)?|refused|declined|(not|don'?t|do not) (known?|done|recorded|"
    r"available|applicable|stated|asked)|no (answer|data)|lost to follow.?up"
)


def means_never(start: Any) -> bool:
    """Whether a start says that there was none, unless it is also a period."""
    return meaning(start) in _NEVER


def sounds_missing(label: str) -> bool:
    """Whether a word is one that forms have for an unknown value."""
    return bool(_UNKNOWN.fullmatch(label.casefold()))


def missing_flag(column: object, labels: list[str]) -> str:
    """The flag that declares these values of a column missing, as a shell takes it."""
    items = [f"{column}={label}" for label in labels[:4]]
    return "--missing " + shlex.quote(",".join(f'"{item}"' if "," in item else item for item in items))


def distinct(column: pd.Series, missing: frozenset[str] = MISSING) -> tuple[np.ndarray, list[Any]]:
    """Each row's place among the distinct values, or -1 where it is missing; and those values."""
    try:
        codes, uniques = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise DataError(f"Column {column.name!r} must hold one plain value per row ({error}).") from error
    values = list(uniques)
    if types.is_numeric_dtype(column):
        return codes, values
    present = np.array([text(value).casefold() not in missing for value in values], dtype=bool)
    place = np.append(np.where(present, present.cumsum() - 1, -1), -1)
    return place[codes], [value for value, keep in zip(values, present, strict=True) if keep]


def distinct_starts(column: pd.Series) -> list[Any]:
    """The distinct values of a column of starts, without those that mean never."""
    if types.is_numeric_dtype(column):  # the rows' codes are not needed
        column = pd.Series(column.unique())
    return [start for start in distinct(column)[1] if not means_never(start)]


def labels(column: pd.Series, missing: frozenset[str] = MISSING) -> tuple[np.ndarray, list[str]]:
    """Codes and labels, in an order that depends on neither the rows' order nor the column's type."""
    if types.is_integer_dtype(column):  # whole numbers spell and sort plainly, which matters with a million ids
        codes, found = _sorted_whole_numbers(column)
        if len(found) == 0 or max(-int(found[0]), int(found[-1])) < 2**53:
            return np.asarray(codes, dtype=int), list(map(str, found.tolist()))
    codes, values = distinct(column, missing)
    spelled = [text(value) for value in values]

    def order(label: str) -> tuple[bool, float, str]:
        value = number(label)
        return value is None, value or 0.0, label

    ordered = sorted(set(spelled), key=order)
    place = {label: index for index, label in enumerate(ordered)}
    return np.array([*(place[label] for label in spelled), -1])[codes], ordered


def _sorted_whole_numbers(column: pd.Series) -> tuple[np.ndarray, Any]:
    """Codes and values. Numbers that lie close together are counted, which is quicker than hashing them."""
    if isinstance(column.dtype, np.dtype) and len(column) and 0 <= column.min() <= column.max() < len(column):
        numbers = column.to_numpy(dtype=int)
        occurs = np.zeros(numbers.max() + 1, dtype=bool)
        occurs[numbers] = True
        return (occurs.cumsum() - 1)[numbers], np.flatnonzero(occurs)
    codes, found = pd.factorize(column, sort=True)
    return codes, found


def matching(found: list[str], codes: dict[str, float], wanted: Any) -> np.ndarray:
    """(found,) The labels that mean `wanted`, or if none does, those whose code it is."""
    key = meaning(wanted)
    by_label = np.array([meaning(label) == key for label in found], dtype=bool)
    return by_label if by_label.any() else np.array([codes.get(label) == key for label in found], dtype=bool)


def named(column: pd.Series, found: list[str], codes: dict[str, float], role: str, wanted: Iterable[Any]) -> np.ndarray:
    """(found,) The labels of a column that an argument names. Each of its items must occur."""
    is_named = np.zeros(len(found), dtype=bool)
    for item in wanted:
        matches = matching(found, codes, item)
        if not matches.any():
            has = listing(found) or "no values"
            raise DataError(f"{role}={item!r} does not occur in column {column.name!r}, which has {has}.")
        is_named |= matches
    return is_named


def first_offender(column: pd.Series, rows: np.ndarray) -> str:
    """Name the first of some offending rows, counted from 1 below the header, with its value."""
    first = int(np.flatnonzero(rows)[0])
    more = f" (and {rows.sum() - 1:,} more)" if rows.sum() > 1 else ""
    return f"{text(column.iloc[first])!r} in row {column.index[first] + 1}{more}"


def require_present(column: pd.Series, absent: np.ndarray, role: str, remedy: str = "") -> None:
    if absent.any():
        raise DataError(
            f"Every row needs its {role}, but column {column.name!r} is missing in "
            f"{absent.sum():,} of {len(column):,} rows, first in row {column.index[absent.argmax()] + 1}.{remedy}"
        )


def lenient_numbers(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The column as floats, NaN where missing, and which rows hold something else. Yes is 1 and no is 0."""
    if types.is_numeric_dtype(column) and not types.is_complex_dtype(column):
        floats = column.to_numpy(dtype=float, na_value=np.nan)
        absent = np.isnan(floats)
        # R's NA is a signalling NaN, which would make numpy warn.
        floats = np.where(absent, np.nan, floats) if absent.any() else floats.view()
        floats.flags.writeable = False  # it may be the user's own memory
        return floats, np.zeros(len(column), dtype=bool)
    codes, values = distinct(column)
    spelled = [text(value).casefold() for value in values]
    parsed = [number(label) for label in spelled]
    if all(value in (0, 1, None) for value in parsed):
        parsed = [BINARY.get(label, value) for label, value in zip(spelled, parsed, strict=True)]
    numbers = np.array([*parsed, None], dtype=float)[codes]
    return numbers, np.isnan(numbers) & (codes >= 0)


def require_finite(column: pd.Series, numbers: np.ndarray) -> np.ndarray:
    if np.isinf(numbers).any():
        raise DataError(
            f"Values must be finite, but column {column.name!r} has {first_offender(column, np.isinf(numbers))}."
        )
    return numbers


def numbers(column: pd.Series) -> np.ndarray:
    """The column as finite floats, NaN where missing."""
    parsed, stray = lenient_numbers(column)
    refuse_strays(column, stray)
    return require_finite(column, parsed)


def refuse_strays(column: pd.Series, stray: np.ndarray) -> None:
    """Name the first of the rows that `lenient_numbers` could not read."""
    if stray.any():
        raise DataError(
            f"Column {column.name!r} must hold numbers, or yes and no, but it has {first_offender(column, stray)}. "
            f"{stray_advice(column, stray)}"
        )


def stray_advice(column: pd.Series, stray: np.ndarray) -> str:
    """What to do about words among numbers."""
    flag = missing_flag(column.name, labels(column[stray])[1])
    return f"Correct the value, or if it means missing, say so with missing= ({flag})."

"""Read each covariate as numeric or categorical."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from swtorch._utils import values
from swtorch._utils.limits import MAX_SUBGROUPS
from swtorch.errors import DataError
from swtorch.trial.calendar import dates
from swtorch.trial.reading import parse

FEW_LEVELS = 12  # up to this many, labels such as '5 mg' are taken for categories
RECURRING = 3  # rows; a word that is rarer among a few numbers is more likely a typing error than a level
_DRESSED = re.compile(r"[-+(]?[$€£¥]? ?\d[\d.,' ]*\)?(?: ?[%$€£¥]| [^\W\d]{1,8}|[a-z]{1,2})?")


@dataclass(frozen=True)
class Covariate:
    name: str
    value: np.ndarray  # (rows,) a number, or a place among the levels; NaN where missing
    levels: tuple[str, ...] | None = None
    words: tuple[str, str] | None = None  # how 0 and 1 were written, as in No and Yes
    is_date: bool = False  # in days since 1970
    dtype: Any = None  # of the user's column
    is_coded: bool = False  # whether the user named it as categorical
    part_of: str | None = None  # the vector that it is a number of

    def take(self, rows: np.ndarray) -> "Covariate":
        """These rows only, forgetting levels that they do not have."""
        value = self.value[rows]
        if self.levels is None:
            return replace(self, value=value)
        present = ~np.isnan(value)
        used, value[present] = np.unique(value[present], return_inverse=True)
        return replace(self, value=value, levels=tuple(self.levels[code] for code in used.astype(int).tolist()))


def validate_grouping(grouping: Covariate) -> None:
    """Refuse a column with one value, or with so many that it is no category."""
    levels = len(grouping.levels or ())
    if not 2 <= levels <= MAX_SUBGROUPS:
        advice = " Group them into a new column." if levels > 2 else ""
        raise DataError(
            f"Subgroups need a column with 2 to {MAX_SUBGROUPS} values, but {grouping.name!r} has {levels:,} in the "
            f"rows analysed.{advice}"
        )


def read_covariate(column: pd.Series, categorical: bool) -> Covariate:
    """As a category if the user says so, and otherwise as what the column holds."""
    return replace(_read(column, categorical), dtype=column.dtype, is_coded=categorical)


def _read(column: pd.Series, categorical: bool) -> Covariate:
    name = str(column.name)
    if categorical:
        return _category(column)
    if dates.is_date_typed(column):
        return Covariate(name, dates.days(column), is_date=True)
    if types.is_timedelta64_dtype(column):
        return Covariate(name, (column / pd.Timedelta(days=1)).to_numpy(dtype=float))
    numbers, stray = parse.lenient_numbers(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _category(column)
    if not stray.any():
        return Covariate(name, parse.require_finite(column, numbers), words=_words(column, numbers))
    if _are_numbers_with_strays(column, numbers, stray):
        raise DataError(
            f"Covariate {name!r} holds numbers, but also {parse.first_offender(column, stray)}. "
            f"{parse.stray_advice(column, stray)} If they are labels, name the column in categorical= (--categorical)."
        )
    category = _category(column)
    return _dates(category) or _refuse_numbers_with_units(category)


def _words(column: pd.Series, numbers: np.ndarray) -> tuple[str, str] | None:
    if types.is_numeric_dtype(column) and not types.is_bool_dtype(column):
        return None
    zero, one = numbers == 0, numbers == 1
    if not (zero.any() and one.any() and (zero | one | np.isnan(numbers)).all()):
        return None
    return values.text(column.iloc[zero.argmax()]), values.text(column.iloc[one.argmax()])


def as_category(item: Covariate) -> Covariate:
    """Each distinct number becomes a level."""
    if item.levels is not None:
        return item
    present, value = ~np.isnan(item.value), item.value.copy()
    distinct, value[present] = np.unique(value[present], return_inverse=True)
    labels = [item.words[int(number)] if item.words else values.text(number) for number in distinct]
    return Covariate(item.name, value, tuple(labels))


def _refuse_numbers_with_units(category: Covariate) -> Covariate:
    """'$1,200', '12%' and '70 kg' would otherwise pass for so many categories."""
    levels = category.levels or ()
    if len(levels) > FEW_LEVELS and sum(bool(_DRESSED.fullmatch(level)) for level in levels) > 0.9 * len(levels):
        raise DataError(
            f"Covariate {category.name!r} looks like numbers with units or separators, as in {levels[-1]!r}. "
            "Make them plain numbers, or name the column in categorical= (--categorical)."
        )
    return category


def _are_numbers_with_strays(column: pd.Series, numbers: np.ndarray, stray: np.ndarray) -> bool:
    """Or else they are labels, such as 1, 2, 3 and APPR, or a yes and a no with a third answer beside them."""
    spelled = parse.labels(column[np.isfinite(numbers)])[1]
    figures = sum(values.number(label) is not None for label in spelled)
    codes, words = parse.labels(column[stray])
    if figures > FEW_LEVELS or any(values.number(label) and "." in label for label in spelled):
        return len(words) <= FEW_LEVELS or bool(stray.sum() <= np.isfinite(numbers).sum())
    is_level = [
        rows >= RECURRING and not parse.sounds_missing(word)
        for word, rows in zip(words, np.bincount(codes), strict=True)
    ]
    return bool(figures and stray.sum() <= np.isfinite(numbers).sum() and not any(is_level))


def _category(column: pd.Series) -> Covariate:
    codes, levels = parse.labels(column)
    return Covariate(str(column.name), np.where(codes < 0, np.nan, codes), tuple(levels))


def _dates(category: Covariate) -> Covariate | None:
    """The category as days, if its levels are dates."""
    levels = list(category.levels or ())
    if (days := dates.only_reading(levels)) is not None:
        codes = np.nan_to_num(category.value, nan=-1).astype(int)
        return Covariate(category.name, np.append(days, np.nan)[codes], is_date=True)
    if dates.are_ambiguous(levels):
        raise DataError(
            f"The dates in covariate {category.name!r} could be day-first or month-first. Write them as "
            "2024-01-31, or name the column in categorical= (--categorical)."
        )
    return None

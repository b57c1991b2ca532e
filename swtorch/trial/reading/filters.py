"""Pick rows by conditions such as `study=1` and `age>=18`, which are parsed and never evaluated."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch._utils.words import listing
from swtorch.errors import DataError
from swtorch.trial.calendar import dates
from swtorch.trial.reading import parse
from swtorch.trial.reading.columns import find

_CONDITION = re.compile(r"(.+?)(==|!=|<=|>=|=|<|>)(.*)", re.DOTALL)
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def columns_of(conditions: Sequence[str]) -> list[str]:
    """The names of the columns that the conditions are about."""
    return [match[1].strip() for condition in conditions if (match := _CONDITION.fullmatch(str(condition)))]


@dataclass(frozen=True, eq=False)
class _Condition:
    written: str
    column: pd.Series
    sign: str
    wanted: str


def matching_rows(frame: pd.DataFrame, conditions: Sequence[str]) -> np.ndarray:
    """(rows,) Those that meet every condition. A blank equals nothing but a blank, and has no order."""
    keep = np.ones(len(frame), dtype=bool)
    waiting = [_parse(frame, str(condition)) for condition in conditions]
    # A value that one condition cannot compare is no error if another leaves its row out, whatever their order.
    while waiting:
        failures = {}
        for condition in waiting:
            try:
                keep &= _meets(condition, keep)
            except DataError as error:
                failures[condition] = error
        if len(failures) == len(waiting):
            raise failures[waiting[0]]
        waiting = list(failures)
    if not keep.any():
        raise DataError(f"No row meets {listing(conditions)}.")
    return keep


def _parse(frame: pd.DataFrame, written: str) -> _Condition:
    match = _CONDITION.fullmatch(written)
    if match is None:
        raise DataError(f"A condition reads column=value, or with one of != < <= > >=, not {written!r}.")
    name, sign, wanted = match.groups()
    return _Condition(written, find(frame, name.strip(), "condition"), sign, wanted.strip().strip("'\""))


def _meets(condition: _Condition, candidates: np.ndarray) -> np.ndarray:
    """(rows,) Only the values of the candidate rows need to be comparable."""
    named = {part.strip().casefold() for part in condition.wanted.split("|")} - {""}
    codes, labels = parse.labels(condition.column, values.MISSING - named)
    if condition.sign not in _ORDERINGS:
        equal = _equal([*labels, ""] if (codes < 0).any() or not named else labels, condition)
        return np.asarray((~equal if condition.sign == "!=" else equal)[codes])
    if (scale := _scale([*labels, condition.wanted])) is not None:
        meets = _ORDERINGS[condition.sign](scale[:-1], scale[-1])
    else:
        present = np.unique(codes[candidates & (codes >= 0)])
        scale = _scale([*(labels[index] for index in present), condition.wanted])
        if scale is None:
            raise DataError(
                f"The condition {condition.written!r} needs numbers, or dates such as 2024-01-31, on both sides."
            )
        meets = np.zeros(len(labels), dtype=bool)
        meets[present] = _ORDERINGS[condition.sign](scale[:-1], scale[-1])
    return np.append(meets, False)[codes]


def _equal(labels: list[str], condition: _Condition) -> np.ndarray:
    """(labels,) Which of them are among the alternatives that the condition names."""
    wanted = condition.wanted
    alternatives = [wanted] if wanted in labels else [part.strip() for part in wanted.split("|")]
    meets = np.zeros(len(labels), dtype=bool)
    for one in alternatives:
        key = str if one in labels else values.meaning
        found = np.array([key(label) == key(one) for label in labels], dtype=bool)
        if not found.any():
            raise DataError(f"{one!r} does not occur in column {condition.column.name!r}, which has {listing(labels)}.")
        meets |= found
    return meets


def _scale(labels: list[str]) -> np.ndarray | None:
    """The labels as numbers or as days, if they all are one or the other."""
    numbers = np.array([values.number(label) for label in labels], dtype=float)
    if not np.isnan(numbers).any():
        return numbers
    by_day = dates.without_clock(labels[-1]) == labels[-1]  # a bare date, which comes last, stands for its whole day
    return dates.only_reading(list(map(dates.without_clock if by_day else dates.without_zone, labels)))

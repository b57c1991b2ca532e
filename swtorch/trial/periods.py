"""A trial's periods, and the place among them of each row and each start."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from swtorch import values
from swtorch.errors import DataError
from swtorch.limits import MAX_PERIODS
from swtorch.trial.ordering import times


@dataclass(frozen=True)
class Calendar:
    """All periods in the data, whether or not they end up with an outcome."""

    name: str
    labels: list[Any]
    stated_order: list[Any] | None

    def place(self, starts: list[Any]) -> tuple[np.ndarray, np.ndarray]:
        """The first period at or after each start (inf past the last), and whether it is the start itself."""
        known = {values.meaning(label): index for index, label in enumerate(self.labels)}
        if all(values.meaning(start) in known for start in starts):
            return np.array([known[values.meaning(start)] for start in starts], float), np.ones(len(starts), bool)
        time = times([*self.labels, *starts], self.stated_order, self.name)
        grid, time = time[: len(self.labels)], time[len(self.labels) :]
        place = np.searchsorted(grid, time).astype(float)
        exact, steps = np.isin(time, grid), np.diff(grid)
        # On an even grid, a start before the data still has a known duration. Months are even but for a tenth.
        if len(steps) and np.ptp(steps) <= 0.11 * steps.mean():
            before = (time - grid[0]) / steps.mean() - (0.15 if np.ptp(steps) else 1e-9)
            place = np.where(time < grid[0], np.ceil(before), place)
        return np.where(time > grid[-1], np.inf, place), exact


def read_calendar(
    column: pd.Series, labels: list[Any], required: np.ndarray, optional: np.ndarray, order: Sequence[Any] | None
) -> tuple[Calendar, np.ndarray]:
    """Put the distinct labels of a column in order of time.

    Parameters
    ----------
    required, optional : (labels,) bool
        The labels that must have a place, and those that get one if they fit among the others.
    order
        The order, if the user stated it.

    Returns
    -------
    The calendar, and each label's place in it or -1.
    """
    if required.sum() > MAX_PERIODS:
        raise DataError(
            f"A trial may have up to {MAX_PERIODS} periods, but column {column.name!r} has {required.sum():,} "
            "distinct values. If it holds dates or times of visits, group them into the trial's periods first."
        )

    def fits(places: list[int]) -> bool:
        try:
            _calendar(column, [labels[index] for index in places], order)
        except DataError:
            return False
        return True

    kept, extra = np.flatnonzero(required).tolist(), np.flatnonzero(optional & ~required).tolist()
    if 0 < len(extra) <= MAX_PERIODS:
        kept = _as_many_as_fit(kept, extra, fits)
    calendar, places = _calendar(column, [labels[index] for index in kept], order)
    place = np.full(len(labels), -1)
    place[kept] = places
    return calendar, place


def _as_many_as_fit(required: list[int], extra: list[int], fits: Callable[[list[int]], bool]) -> list[int]:
    if fits(required + extra):
        return required + extra
    if not fits(required):  # such as names of months with a gap, which the others may close but for one stray label
        all_but_one = (required + extra[:place] + extra[place + 1 :] for place in range(len(extra)))
        return next(filter(fits, all_but_one), required)
    kept = required
    for index in extra:
        if fits([*kept, index]):
            kept = [*kept, index]
    return kept


def _calendar(column: pd.Series, labels: list[Any], order: Sequence[Any] | None) -> tuple[Calendar, np.ndarray]:
    """The calendar of these labels, and each one's place in it. Several spellings may share a place."""
    if order is None and isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        order = _categorical_order([label for label in column.cat.categories if label in labels])
    stated = None if order is None else list(order)
    by_spelling = sorted(range(len(labels)), key=lambda index: values.text(labels[index]))
    time = times([labels[index] for index in by_spelling], stated, str(column.name))
    _, first, place = np.unique(time, return_index=True, return_inverse=True)
    in_order = [values.builtin_label(labels[by_spelling[index]]) for index in first]
    return Calendar(str(column.name), in_order, stated), place[np.argsort(by_spelling)]


def _categorical_order(categories: list[Any]) -> list[Any] | None:
    """The categories' order, unless the labels' own agrees with it, or it is merely the alphabet's."""
    try:
        time = times(categories, None, "")
    except DataError:
        return categories
    spelled = [values.text(label) for label in categories]
    return None if (np.diff(time) > 0).all() or spelled == sorted(spelled) else categories

"""A trial's periods, and the place among them of each row and each start."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch._utils.limits import MAX_PERIODS
from swtorch.errors import DataError
from swtorch.trial.calendar import dates
from swtorch.trial.calendar.ordering import times
from swtorch.trial.calendar.spans import Spans, first_days, usual_step


class Placed(NamedTuple):
    """Where some starts fall in a calendar."""

    place: np.ndarray  # the first period that begins at or after each; inf past the last
    exact: np.ndarray  # whether it is that period's beginning
    within: np.ndarray  # the period that it falls part-way through, or -1


class _Axis(NamedTuple):
    """A calendar's periods and some starts on one scale of time."""

    grid: np.ndarray  # (periods,) the time of each, rising
    time: np.ndarray  # (starts,)
    spans: Spans | None  # if there are any, the scale counts them


@dataclass(frozen=True)
class Calendar:
    """All periods of a trial, whether or not they end up with an outcome."""

    name: str
    labels: list[Any]
    stated_order: list[Any] | None
    spans: Spans | None = None  # those that the user's dates were grouped into
    added: dict[int, float] = field(default_factory=dict)  # the place and the time of each period without rows

    def place(self, starts: list[Any], numbers_are_spans: bool = False) -> Placed:
        """Periods that are dates hold the dates within them. Numbered ones are moments, unless they are spans."""
        known = {values.meaning(label): index for index, label in enumerate(self.labels)}
        own = np.array([known.get(values.meaning(start), -1) for start in starts], dtype=int)
        if (own >= 0).all():
            return Placed(own.astype(float), own >= 0, np.full(len(own), -1))
        grid, time, spans = self._axis(starts)
        time = np.where(own >= 0, grid[own], time)
        place = np.searchsorted(grid, time).astype(float)
        place = np.where(time < grid[0], _place_before(grid, time, spans), place)
        place[time > grid[-1]] = np.inf

        length = 0.0  # of a period that is a moment
        if spans:
            length = 1.0
        elif numbers_are_spans:
            length = usual_step(grid) or 0.0
        exact = np.isin(time, grid)
        within = np.searchsorted(grid, time, side="right") - 1
        within[exact | (time >= grid[within] + length)] = -1
        return Placed(place, exact, within)

    def first_days(self) -> np.ndarray | None:
        """(periods,) On which each begins, in days since 1970; None unless they are dates."""
        both = first_days(self.labels, ["2000-01-01"])  # beside a date, years count as dates too
        spans = None if both is None else self.spans or Spans.shown_by(both[0])
        if both is None or spans is None:
            return None if both is None else both[0]
        beginnings = [spans.label(index) for index in np.floor(spans.position(both[0]))]  # a label may be a last day
        return dates.days(pd.Series(beginnings))

    def _axis(self, starts: list[Any]) -> _Axis:
        written = [label for index, label in enumerate(self.labels) if index not in self.added]
        days = first_days(written, starts) if self.stated_order is None else None
        if self.spans and not starts:
            days = first_days(written, written)
        spans = None if days is None else self.spans or Spans.shown_by(days[0])
        if days and spans:
            period_days, start_days = days
            grid = np.floor(spans.position(period_days))
            time = spans.position(start_days[: len(starts)])
        else:
            both = times([*written, *starts], self.stated_order, self.name)
            grid, time = np.split(both, [len(written)])
        grid = np.sort(np.append(grid, list(self.added.values())))
        return _Axis(grid, time, spans)

    def completed(self, starts: list[Any], listed: bool) -> tuple["Calendar", np.ndarray]:
        """The calendar with the periods that are known without rows, and the new place of each old one.

        Those are the periods in which a start falls, and all that the user `listed` or had the dates grouped into.
        """
        grid, time, spans = self._axis([] if self.spans or listed else starts)
        if self.spans:
            new = {index: self.spans.label(index) for index in np.arange(grid[0], min(grid[-1], grid[0] + MAX_PERIODS))}
        elif listed:
            new = dict(enumerate(self.stated_order or ()))
        elif spans:
            new = {index: spans.label(index) for index in np.floor(time)}
        else:
            new = {at: values.builtin_label(start) for at, start in zip(time, starts, strict=True) if _on(grid, at)}
        new = {at: label for at, label in new.items() if grid[0] < at < grid[-1] and at not in grid}
        old = dict(zip(grid, self.labels, strict=True))
        labelled = dict(sorted((old | new).items()))
        added = {place: float(at) for place, at in enumerate(labelled) if at in new}
        calendar = replace(self, labels=list(labelled.values()), added=added)
        return calendar, np.searchsorted(list(labelled), grid)


def _place_before(grid: np.ndarray, time: np.ndarray, spans: Spans | None) -> np.ndarray:
    """(starts,) The place of any that precedes the grid. It is 0 unless even steps tell how long before."""
    if spans:
        return np.ceil(time - grid[0])
    steps = np.diff(grid)
    is_even = len(steps) > 0 and np.ptp(steps) <= 0.11 * steps.mean()  # months are even but for a tenth
    if not is_even:
        return np.zeros(len(time))
    tolerance = 0.15 if np.ptp(steps) else 1e-9
    return np.ceil((time - grid[0]) / steps.mean() - tolerance)


def _on(grid: np.ndarray, time: float) -> bool:
    """Whether the time is a whole number of the grid's usual steps from both of its neighbours."""
    step, after = usual_step(grid), int(np.searchsorted(grid, time))
    if step is None or not 0 < after < len(grid):
        return False
    steps = np.abs(grid[after - 1 : after + 1] - time) / step
    return bool(np.allclose(steps, steps.round()))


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
            "distinct values. If it holds dates, group them with period_length= (--period-length)."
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

"""A table's columns as integer codes, and the roles that each could have when it is looked at alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from swtorch._utils import values
from swtorch.errors import DataError
from swtorch.trial.calendar import dates
from swtorch.trial.calendar.ordering import times, without_arm
from swtorch.trial.proposals import names
from swtorch.trial.reading import parse

MOST_TIMES = 5000  # distinct values; more are put in order only if they are typed as dates or named like a period
MOST_STATES = 3  # control, transition and treated
MOST_CANDIDATES = 40  # for the cluster and for the period, so that the search of a wide table stays quick


@dataclass(frozen=True, eq=False)
class Column:
    """A column that is no continuous measurement."""

    name: str
    codes: np.ndarray  # (rows,) place among the levels, or -1 where missing
    levels: list[Any]
    is_start: bool = False  # whatever its name, as the only such column of a schedule is

    def hint(self, role: str) -> int:
        """How clearly its name suggests a role."""
        return names.PLAIN if self.is_start and role == "start" else names.hint(self.name, role)

    @cached_property
    def level_times(self) -> np.ndarray | None:
        """(levels,) Numbers that rise with time, if the levels have an evident order."""
        if isinstance(self.levels[0], pd.Timestamp):
            return dates.days(pd.Series(self.levels))
        if len(self.levels) > MOST_TIMES and not self.hint("period"):
            return None
        try:
            return times([without_arm(level) for level in self.levels], None, "")
        except DataError:
            return None

    @cached_property
    def time(self) -> np.ndarray:
        """(rows,) The time of each row of a column that has `level_times`; NaN where missing."""
        assert self.level_times is not None
        return np.asarray(np.append(self.level_times, np.nan)[self.codes])

    @cached_property
    def holds_dates(self) -> bool:
        """Whether its first levels are dates, typed or written."""
        return kind_of(pd.Series(self.levels[:50])) == "date"

    def per_level(self, row_values: np.ndarray) -> np.ndarray:
        """(levels,) One of each level's (rows,) codes, and -1 only if it has no other."""
        highest = np.full(len(self.levels) + 1, -1, dtype=row_values.dtype)  # the last is for rows without a level
        np.maximum.at(highest, self.codes, row_values)
        return highest[:-1]

    def is_constant_within(self, groups: "Column") -> bool:
        """Whether each group has at most one value, blanks aside."""
        known = (self.codes >= 0) & (groups.codes >= 0)
        return bool((groups.per_level(self.codes)[groups.codes] == self.codes)[known].all())


def kind_of(column: pd.Series) -> str:
    """One of "empty", "number", "date" and "text"."""
    labels = [values.text(cell) for cell in parse.distinct(column)[1]]
    if not labels:
        return "empty"
    if dates.is_date_typed(column):
        return "date"
    if all(values.number(label) is not None for label in labels):
        return "number"
    return "date" if dates.readings(labels) else "text"


def discrete_columns(frame: pd.DataFrame) -> list[Column]:
    """The columns that could describe a design. Each has a name of its own, and no lists."""
    found = []
    for name, cells in frame.loc[:, ~frame.columns.duplicated(keep=False)].items():
        if _is_continuous(cells) or _is_unique_text(cells):
            continue
        try:
            codes, levels = parse.distinct(cells)
        except DataError:
            continue
        if levels and not any(map(types.is_list_like, levels[:MOST_TIMES])):
            found.append(Column(str(name), codes.astype(np.int32), levels))
    return found


def _is_unique_text(cells: pd.Series) -> bool:
    """Whether it is a long column of names or row ids, which is slow to read and has no role."""
    is_long_text = len(cells) > MOST_TIMES and isinstance(cells.dtype, pd.StringDtype)
    return is_long_text and cells.is_unique and kind_of(cells.iloc[:50]) != "date"


def _is_continuous(cells: pd.Series) -> bool:
    if not types.is_float_dtype(cells):
        return False
    numbers = parse.lenient_numbers(cells)[0]
    return bool((numbers[np.isfinite(numbers)] % 1 != 0).any())


def possible_clusters(columns: list[Column]) -> list[Column]:
    """Those whose levels recur, and that are not named for another role. The best named come first."""
    found = [column for column in columns if 2 < len(column.levels) <= len(column.codes) / 1.5]
    found = [column for column in found if column.hint("cluster") or not _is_no_cluster(column)]
    return sorted(found, key=lambda column: (-column.hint("cluster"), -column.hint("individual")))[:MOST_CANDIDATES]


def _is_no_cluster(column: Column) -> bool:
    has_other_role = any(column.hint(role) for role in ("period", "start", "sequence"))
    return has_other_role or names.rules_out(column.name, "cluster") or column.holds_dates


def possible_periods(columns: list[Column]) -> list[Column]:
    """Those whose levels have an order in time, and that are not named for another role. The best named come first."""
    found = [column for column in columns if len(column.levels) >= (2 if column.hint("period") == names.PLAIN else 3)]
    found = [column for column in found if not names.rules_out(column.name, "period")]
    found = [column for column in found if column.hint("period") or not _is_no_period(column)]
    found = [column for column in found if column.level_times is not None]
    return sorted(found, key=lambda column: (-column.hint("period"), not column.holds_dates))[:MOST_CANDIDATES]


def _is_no_period(column: Column) -> bool:
    return any(column.hint(role) for role in ("cluster", "individual", "sequence"))


def possible_treatments(columns: list[Column]) -> list[Column]:
    """Those with two or three levels."""
    found = [column for column in columns if 2 <= len(column.levels) <= MOST_STATES]
    return [column for column in found if not names.rules_out(column.name, "treatment")]


def possible_starts(columns: list[Column]) -> list[Column]:
    """Those that are not named for something else."""
    found = [column for column in columns if len(column.levels) <= MOST_TIMES]
    found = [column for column in found if not names.rules_out(column.name, "start")]
    return [column for column in found if column.hint("start") or not column.hint("cluster")]

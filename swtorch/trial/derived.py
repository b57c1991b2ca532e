"""What some outcomes have beside a number in each row, and the numbers that an analysis derives from that."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

LEAST_INFORMATION = 1 / 4  # of the mean; a learner's targets in cells with less are drawn towards 0


@dataclass(frozen=True, eq=False)
class EventTimes:
    """When each follow-up ended. The outcome says whether it ended in the event."""

    time: np.ndarray  # (rows,) NaN where there is no outcome
    competing: np.ndarray  # (rows,) whether it ended in a competing event

    def take(self, rows: np.ndarray) -> "EventTimes":
        return EventTimes(self.time[rows], self.competing[rows])


@dataclass(frozen=True, eq=False)
class Entries:
    """Where follow-up lies in the calendar, in days since 1970."""

    day: np.ndarray  # (rows,) on which it began
    switch: np.ndarray  # (rows,) on which the row's cluster left control; inf if never
    first_days: np.ndarray  # (periods,) of the whole calendar

    def take(self, rows: np.ndarray) -> "Entries":
        return replace(self, day=self.day[rows], switch=self.switch[rows])

    def switching_in(self, period: np.ndarray) -> "Entries":
        """Had the clusters left control at the beginning of these (rows,) places in the calendar, which may be inf."""
        place = period.clip(0, len(self.first_days)).astype(int)
        return replace(self, switch=np.append(self.first_days, np.inf)[place])


@dataclass(frozen=True, eq=False)
class Order:
    """The levels of an ordinal outcome, from the lowest to the highest."""

    labels: tuple[str, ...]
    values: np.ndarray  # (levels,) the outcome that stands for each
    are_numbers: bool  # whether those are the user's own, which can be averaged

    def places(self, outcome: np.ndarray) -> np.ndarray:
        """(rows,) Among the levels."""
        ascending = np.argsort(self.values)
        return np.asarray(ascending[self.values[ascending].searchsorted(outcome)])


@dataclass(frozen=True, eq=False)
class Derived:
    """A sample's outcome is a number that was derived from the rows of its period, such as a pseudo-value."""

    kind: str  # a key of `outcomes.kinds.KINDS`
    recorded: np.ndarray  # (rows,) the outcome as it was read
    horizon: float | None
    censors: bool  # whether controls were cut off at their cluster's switch
    usable: np.ndarray  # (clusters, periods) the cells whose numbers mean what they should
    short: np.ndarray  # (clusters, periods) those of the others whose follow-up does not reach the horizon
    information: np.ndarray | None = None  # (clusters, periods) by which a cell's weight is multiplied; its mean is 1
    # (clusters, periods) Each period's mean residual, which is known to be chance, and so is not the intercept's.
    mean_residual: np.ndarray | None = None
    # (rows,) What the learner should predict, from the outcomes of a (clusters,) mask alone. Some rows have none.
    targets: Callable[[np.ndarray], np.ndarray] | None = None

    def take(self, rows: np.ndarray) -> "Derived":
        return replace(self, recorded=self.recorded[rows], targets=None)

    def of_cells(self, clusters: np.ndarray, periods: np.ndarray) -> "Derived":
        """For the clusters and periods at these places."""
        cells = np.ix_(clusters, periods)
        tables = {name: getattr(self, name) for name in ("usable", "short", "information", "mean_residual")}
        return replace(self, **{name: table[cells] for name, table in tables.items() if table is not None})


def damping(information: np.ndarray) -> np.ndarray:
    """What keeps the numbers of cells with hardly any events, which are huge, from leading a learner."""
    return np.asarray((information / LEAST_INFORMATION).clip(max=1))

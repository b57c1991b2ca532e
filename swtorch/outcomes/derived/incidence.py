"""The Aalen-Johansen estimate of the cumulative incidence. Without competing events it is 1 less Kaplan-Meier's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swtorch.outcomes.derived.ordered import Ordered, ratio
from swtorch.outcomes.follow_up import FollowUp


@dataclass(frozen=True, eq=False)
class Incidence:
    """In each block, from the rows that have any weight. Its properties are (points,)."""

    ordered: Ordered  # by time
    follow_up: FollowUp  # in that order
    weight: np.ndarray  # (rows,)

    @cached_property
    def at_risk(self) -> np.ndarray:
        return self.ordered.at_risk(self.weight)

    @cached_property
    def events(self) -> np.ndarray:
        return self.ordered.at_points(self.weight * self.follow_up.event)

    @cached_property
    def ended(self) -> np.ndarray:
        """By any event."""
        return self.ordered.at_points(self.weight * self.follow_up.ended)

    @cached_property
    def step(self) -> np.ndarray:
        """What an event of weight 1 adds to the incidence: the chance of being free of any just before, for each."""
        left = ratio(self.at_risk - self.ended, self.at_risk)
        logarithm = np.log(np.where(left > 0, left, 1.0))  # where none are left, none are at risk afterwards
        return ratio(np.exp(self.ordered.up_to(logarithm) - logarithm), self.at_risk)

    @cached_property
    def increments(self) -> np.ndarray:
        return np.asarray(self.step * self.events)

    @property
    def curve(self) -> np.ndarray:
        return self.ordered.up_to(self.increments)

    @cached_property
    def people(self) -> np.ndarray:
        """(blocks,) Their weight."""
        return np.bincount(self.ordered.row_block, self.weight, len(self.ordered.bounds) - 1)

    @cached_property
    def per_survivor(self) -> np.ndarray:
        """1 over the weight of those who go on from each point."""
        return ratio(np.ones(1), self.at_risk - self.ended)

    def martingale(self, on_event: np.ndarray, on_any: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Integrals against each row's martingales of the event, and of any event: (rows,) jumps, and compensators."""
        point, follow_up = self.ordered.point, self.follow_up
        jump = on_event[point] * follow_up.event + on_any[point] * follow_up.ended
        return jump, self.ordered.up_to(ratio(on_event * self.events + on_any * self.ended, self.at_risk))

    def pseudo_values(self, worth: np.ndarray | float) -> np.ndarray:
        """(rows,) By the infinitesimal jackknife, of the mean of what an event at each point is `worth`."""
        ordered, gained = self.ordered, worth * self.increments
        jump, compensator = self.martingale(worth * self.step, -ordered.after(gained) * self.per_survivor)
        influence = jump - compensator[ordered.point]
        return np.asarray(ordered.in_blocks(gained)[ordered.row_block] + self.people[ordered.row_block] * influence)

    def last(self) -> np.ndarray:
        """(blocks,) The last point at which anyone is at risk, or the block's first less 1."""
        return np.asarray(self.ordered.bounds[:-1] + self.ordered.in_blocks(self.at_risk > 0).astype(int) - 1)

    def uncensored(self) -> np.ndarray:
        """(blocks,) The chance of not being censored before that point."""
        return ratio(np.ones(1), self.step[self.last()] * self.people)

    def reach(self) -> np.ndarray:
        """(blocks,) Up to when the incidence is known; inf in a block without anyone.

        If the last at risk have events, it is known for ever, unless censoring has made those few stand for many.
        """
        last = self.last()
        is_over = (self.at_risk[last] == self.ended[last]) & (self.uncensored() >= 1 / 2)
        return np.where(is_over | (self.people == 0), np.inf, self.ordered.value[last])

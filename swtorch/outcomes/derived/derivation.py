"""What all derived numbers have in common. docs/method.md has the formulas."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swtorch.effects.identification import Effects
from swtorch.effects.structures import Structure
from swtorch.notes import Note
from swtorch.outcomes.derived.ordered import Ordered
from swtorch.trial.derived import Derived, damping
from swtorch.trial.sample import Sample


class Numbers(NamedTuple):
    """Derived numbers, with what `Derived` has beside them."""

    values: np.ndarray  # (rows,) in the order of `Derivation.ordered`
    information: np.ndarray | None = None  # (clusters, periods)
    mean_residual: np.ndarray | None = None  # (clusters, periods)


class Derivation(ABC):
    """Turns outcomes into numbers whose means differ between the conditions by the effect.

    Each number is a person's influence on an estimate from their own block, which is a period of a stratum. So the
    spread of the clusters' means gives that estimate's standard error.
    """

    kind: str  # a key of `KINDS`
    horizon: float | None = None
    censors = False

    def __init__(self, sample: Sample, cell_weight: np.ndarray, value: np.ndarray) -> None:
        """`cell_weight` is the estimand's, and the rows are put in order of their `value`."""
        design = sample.design
        self.sample, self.design, self.cell_weight = sample, design, cell_weight
        self.ordered = Ordered.by(value, sample.block, len(design.strata) * len(design.periods))
        self.cell = sample.cell[self.ordered.rows]
        self.weight = self.of_rows(design.per_person(cell_weight))

    def of_rows(self, table: np.ndarray) -> np.ndarray:
        """(rows,) Each one's entry of a (clusters, periods) table."""
        return np.asarray(table.take(self.cell))

    def in_groups(self, values: np.ndarray) -> np.ndarray:
        """(groups, periods) The weighted sums of (rows,) values."""
        size = self.design.size
        return self.design.per_group(np.bincount(self.cell, values * self.weight, size.size).reshape(size.shape))

    @cached_property
    def treated(self) -> np.ndarray:
        """(rows,)"""
        return self.of_rows(self.design.exposure.treated[self.design.group])

    @cached_property
    def share_treated(self) -> np.ndarray:
        """(blocks,) Of the weight. It is exactly 0 or 1 in a block with one condition."""
        design = self.design
        return design.period_means(design.exposure.treated[design.group], self.cell_weight).round(12).ravel()

    @property
    def compares(self) -> np.ndarray:
        """(blocks,) Whether each has both conditions."""
        return (self.share_treated > 0) & (self.share_treated < 1)

    @property
    def short(self) -> np.ndarray:
        """(clusters, periods) The observed cells that are left out because follow-up does not reach the horizon."""
        return np.zeros_like(self.design.observed)

    @abstractmethod
    def comparable(self, structure: Structure) -> tuple[Effects, list[Note]]:
        """The effects that these numbers can give, and a note on any periods that are left out."""

    @abstractmethod
    def by_condition(self, effects: Effects) -> Numbers:
        """Those that the equations see."""

    @abstractmethod
    def pooled(self, weight: np.ndarray) -> Numbers:
        """Those of all rows if treatment did nothing, from the outcomes of the rows that have any (rows,) weight."""

    def targets(self, clusters: np.ndarray) -> np.ndarray:
        """(rows,) What a learner that trains on a (clusters,) mask should predict, in the sample's order."""
        values, information, _ = self.pooled(self.weight * self.of_rows(clusters.repeat(len(self.design.periods))))
        return self.ordered.restored(values if information is None else values * self.of_rows(damping(information)))

    def as_sample(self, numbers: Numbers, usable: np.ndarray) -> Sample:
        """The sample with these as its outcome."""
        values, information, mean_residual = numbers
        follow_up = self.sample.outcome, self.horizon, self.censors
        derived = Derived(self.kind, *follow_up, usable, self.short, information, mean_residual, self.targets)
        return replace(self.sample, outcome=self.ordered.restored(values), derived=derived)

    def names_of_periods(self, cells: np.ndarray) -> list[str]:
        """Of those with any observed cell of a (clusters, periods) mask."""
        return [self.design.period_names[at] for at in np.flatnonzero((cells & self.design.observed).any(0))]

"""The risk by a horizon and the restricted mean time, from pseudo-values within each block and condition."""

from functools import cached_property

import numpy as np

from swtorch._utils.words import listing
from swtorch.effects.identification import Effects, identify, require_effects
from swtorch.effects.structures import Structure
from swtorch.errors import DesignError
from swtorch.notes import Note, info, warning
from swtorch.outcomes.derived.derivation import Derivation, Numbers
from swtorch.outcomes.derived.incidence import Incidence
from swtorch.outcomes.follow_up import FollowUp
from swtorch.outcomes.survival import RestrictedMeanTime, RiskByHorizon
from swtorch.trial.sample import Sample

THIN = 0.1  # a chance of being followed to the horizon, under which a few people stand for too many


class Risk(Derivation):
    """Follow-up differs by period and by condition, so each has its own estimate."""

    kind = RiskByHorizon.name
    horizon: float

    def __init__(self, sample: Sample, cell_weight: np.ndarray, horizon: float, censors: bool) -> None:
        follow_up = FollowUp.of(sample, horizon, censors)
        super().__init__(sample, cell_weight, follow_up.time)
        self.horizon, self.censors, self.follow_up = horizon, censors, follow_up.take(self.ordered.rows)

    @cached_property
    def arms(self) -> list[Incidence]:
        """Under control, and under treatment."""
        return [Incidence(self.ordered, self.follow_up, self.weight * side) for side in (~self.treated, self.treated)]

    @cached_property
    def reach(self) -> np.ndarray:
        """(blocks,) Up to when the incidence is known under each condition that a block has."""
        return np.asarray(np.minimum(*(arm.reach() for arm in self.arms)))

    @property
    def short(self) -> np.ndarray:
        return np.asarray(self.design.observed & (self.reach < self.horizon)[self.design.block])

    def comparable(self, structure: Structure) -> tuple[Effects, list[Note]]:
        design, compares = self.design, self.compares
        is_reached = self.reach >= self.horizon
        usable = design.observed & ~self.short
        if not identify(design, structure, usable).terms:
            raise DesignError(
                f"Follow-up does not reach horizon={self.horizon:g} under both conditions in any period. The furthest "
                f"that one reaches is {self.reach[compares].max():.6g}."
            )
        notes, strata = [], " in the strata concerned" * (len(design.strata) > 1)
        if short := self.names_of_periods(self.short):
            message = f"follow-up does not reach the horizon in some periods, so they were left out{strata}: "
            message += f"{listing(short, 6)}."
            matters = (compares & ~is_reached).any()
            notes.append(warning("short_follow_up", message) if matters else info("short_follow_up", "F" + message[1:]))
        is_thin = np.any([(arm.uncensored() < THIN) & (arm.people > 0) for arm in self.arms], axis=0)
        if thin := self.names_of_periods((is_thin & is_reached)[design.block]):
            message = (
                f"under a tenth of the people could be followed to the horizon in {listing(thin, 6)}, so a few stand "
                "for many. An earlier horizon is safer."
            )
            notes.append(warning("thin_follow_up", message))
        return require_effects(design, structure, usable), notes

    def by_condition(self, effects: Effects) -> Numbers:
        control, treated = map(self._pseudo_values, self.arms)
        return Numbers(np.where(self.treated, treated, control))

    def pooled(self, weight: np.ndarray) -> Numbers:
        return Numbers(self._pseudo_values(Incidence(self.ordered, self.follow_up, weight)))

    def _pseudo_values(self, incidence: Incidence) -> np.ndarray:
        return incidence.pseudo_values(1.0).round(9)  # without censoring they are 0 and 1, which a ratio must see


class MeanTime(Risk):
    """The horizon, less the time that is lost to the event."""

    kind = RestrictedMeanTime.name

    def _pseudo_values(self, incidence: Incidence) -> np.ndarray:
        return self.horizon - incidence.pseudo_values(self.horizon - self.ordered.value)

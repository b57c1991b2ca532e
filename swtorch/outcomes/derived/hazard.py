"""The hazard ratio, from score residuals of Cox's model with a baseline hazard for each block.

Without covariates, by person and under independence, a constant effect is that of Cox's model with Efron's ties.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swtorch._utils.words import listing
from swtorch.effects.identification import LEFT_OUT, Effects, identify, require_effects
from swtorch.effects.scales import RATIO
from swtorch.effects.structures import Structure
from swtorch.errors import DesignError
from swtorch.notes import Note, info
from swtorch.outcomes.derived.derivation import Derivation, Numbers
from swtorch.outcomes.derived.ordered import ratio
from swtorch.outcomes.events import require_events
from swtorch.outcomes.follow_up import FollowUp
from swtorch.outcomes.survival import TimeToEvent
from swtorch.trial.sample import Sample

MAX_STEPS, LONGEST_STEP = 30, 1.5
TOLERANCE = 1e-3  # of a log hazard ratio. The equations take one more step, which leaves about its square
LARGEST_LOG_RATIO = 12
INSTEAD = "horizon= with scale='difference',"


class Residuals(NamedTuple):
    """Each is (rows,)."""

    score: np.ndarray  # the score residual over the row's centred treatment
    expected: np.ndarray  # how fast that falls as the row's log hazard rises


class Hazard(Derivation):
    """A competing event ends the time at risk, so that the hazard is cause-specific."""

    kind = TimeToEvent.name

    def __init__(self, sample: Sample, cell_weight: np.ndarray, horizon: float | None, censors: bool) -> None:
        follow_up = FollowUp.of(sample, horizon, censors)
        super().__init__(sample, cell_weight, follow_up.time)
        self.horizon, self.censors, self.has_event = horizon, censors, follow_up.event
        self.events = np.flatnonzero(follow_up.event[self.ordered.rows])  # their places among the rows
        self.event_point = self.ordered.point[self.events]

    def comparable(self, structure: Structure) -> tuple[Effects, list[Note]]:
        design = self.design
        usable = design.observed & (self._slopes(identify(design, structure), self._without_effect) > 0)[design.group]
        if not identify(design, structure, usable).terms:
            raise DesignError(
                "No period has an event while both treated and control people are followed, as a hazard ratio needs."
            )
        effects = require_effects(design, structure, usable)
        require_events(replace(self.sample, outcome=self.has_event.astype(float)), RATIO, effects, INSTEAD)
        if not (names := self.names_of_periods(~usable)):
            return effects, []
        message = f"Cells without anyone at risk at an event to compare were left out, in: {listing(names, 6)}."
        return effects, [info("periods_without_events", message)]

    def by_condition(self, effects: Effects) -> Numbers:
        beta, residuals, slope = self._fit(effects)
        return self._numbers(effects.in_cells(beta), residuals.score, slope)

    def over_time(self, effects: Effects) -> Numbers:
        """Numbers that differ between the conditions by how much the log hazard ratio rises over follow-up."""
        beta, _, slope = self._fit(effects)
        time = self.ordered.value[self.event_point]
        in_order = np.sort(time)
        rank = (in_order.searchsorted(time) + in_order.searchsorted(time, "right")) / (2 * len(time))
        residuals = self._residuals(self._relative_hazard(effects, beta), rank)
        return self._numbers(np.zeros_like(slope), residuals.score, slope)

    def pooled(self, weight: np.ndarray) -> Numbers:
        """The martingale residuals of the Nelson-Aalen estimate, over their block's events for each person."""
        ordered = self.ordered
        at_risk, events = ordered.at_risk(weight), ordered.at_points(weight[self.events], self.events)
        residual = -ordered.up_to(ratio(events, at_risk))[ordered.point]
        residual[self.events] += 1
        people = at_risk[ordered.bounds[:-1].clip(max=len(at_risk) - 1)]
        slope = ratio(ordered.in_blocks(events), people)
        residual *= ratio(np.ones(1), slope)[ordered.row_block]
        return Numbers(residual, self._relative(slope[self.design.block]))

    def _fit(self, effects: Effects) -> tuple[np.ndarray, Residuals, np.ndarray]:
        """By Newton's method: the (terms,) log hazard ratios, with their residuals and (groups, periods) slopes."""
        weight = self.design.per_group(self.cell_weight * effects.used)
        beta, residuals = np.zeros(len(effects.terms)), self._without_effect
        for _ in range(MAX_STEPS):
            slope = self._slopes(effects, residuals)
            step = effects.least_squares(weight * slope, ratio(self.in_groups(residuals.score), weight * slope))
            if (length := np.abs(step).max()) < TOLERANCE:
                return beta, residuals, slope
            beta = beta + step * min(1, LONGEST_STEP / length)
            if np.abs(beta).max() > LARGEST_LOG_RATIO:
                break
            residuals = self._residuals(self._relative_hazard(effects, beta))
        raise DesignError(
            "The hazard ratio would be 0 or infinite, since under one condition no event occurs while anyone under the "
            f"other is followed. Use a simpler effect structure, or {INSTEAD} and the randomization test."
        )

    def _relative_hazard(self, effects: Effects, beta: np.ndarray) -> np.ndarray:
        """(rows,)"""
        return self.of_rows(np.exp(effects.in_cells(beta))[self.design.group])

    @cached_property
    def _without_effect(self) -> Residuals:
        return self._residuals(np.ones(len(self.weight)))

    @cached_property
    def _ties(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(events,) each, for Efron's method: how many are tied with it, their share before it, their mean weight."""
        point = self.event_point
        first = point.searchsorted(point)
        tied = np.bincount(first)[first]
        return tied, (np.arange(len(point)) - first) / tied, np.bincount(first, self.weight[self.events])[first] / tied

    def _residuals(self, relative_hazard: np.ndarray, timing: np.ndarray | None = None) -> Residuals:
        """With an (events,) `timing`, they are those of treatment times that, centred."""
        ordered, events, point = self.ordered, self.events, self.event_point
        tied, gone, mean_weight = self._ties
        exposed = self.weight * relative_hazard

        def at_risk(weight: np.ndarray) -> np.ndarray:
            """(events,) Each tied event in turn leaves a share of all those with it."""
            return np.asarray(ordered.at_risk(weight)[point] - gone * ordered.at_points(weight[events], events)[point])

        of_controls, of_treated = at_risk(exposed * ~self.treated), at_risk(exposed * self.treated)
        increment, share = mean_weight / (of_controls + of_treated), of_treated / (of_controls + of_treated)
        factor = 1.0 if timing is None else timing - np.average(timing, weights=mean_weight * share * (1 - share))
        block = ordered.block[point]
        compares = self.compares[block]
        overall = ratio(np.bincount(block, mean_weight * share), np.bincount(block, mean_weight))[block]

        observed, expected = np.zeros((2, len(exposed)))
        for is_treated, others, usual in ((False, share, overall), (True, 1 - share, 1 - overall)):
            scale = np.where(compares, ratio(others, usual), 1.0) * factor
            own, own_events = self.treated == is_treated, self.treated[events] == is_treated
            np.copyto(expected, ordered.up_to(ordered.at_points(scale * increment, events))[ordered.point], where=own)
            expected[events] -= ordered.at_points(scale * increment * gone, events)[point] * own_events
            observed[events] += ordered.at_points(scale / tied, events)[point] * own_events
        expected *= relative_hazard
        return Residuals(observed - expected, expected)

    def _slopes(self, effects: Effects, residuals: Residuals) -> np.ndarray:
        """(groups, periods) The mean of `expected` among those with the same effect in the block."""
        design, block = self.design, self.design.group_block
        alike = np.unique((block * (len(effects.terms) + 2) + effects.term - LEFT_OUT).ravel(), return_inverse=True)[1]
        expected, weight = self.in_groups(residuals.expected), design.per_group(self.cell_weight)
        slope = ratio(np.bincount(alike, expected.ravel()), np.bincount(alike, weight.ravel()))[alike]
        return np.where(slope > 1e-12, slope, 0.0).reshape(block.shape)

    def _numbers(self, effect: np.ndarray, score: np.ndarray, slope: np.ndarray) -> Numbers:
        """The working responses, from each (groups, periods) effect and slope."""
        design, group = self.design, self.design.group
        values = self.of_rows(effect[group]) + score * self.of_rows(ratio(np.ones(1), slope)[group])
        of_groups = ratio(self.in_groups(score), design.per_group(self.cell_weight) * slope)
        mean_residual = design.period_means(of_groups[group], self.cell_weight * slope[group])[design.stratum]
        return Numbers(values, self._relative(slope[group]), mean_residual)

    def _relative(self, slope: np.ndarray) -> np.ndarray:
        """(clusters, periods) With a mean of 1 over the observed cells."""
        slope = slope * self.design.observed
        return np.asarray(slope / (slope.sum() / self.design.observed.sum() or 1))

"""The cumulative incidence under each condition, standardised over the periods that have both."""

import numpy as np
import pandas as pd
from scipy import special

from swtorch.outcomes.derived.horizon import Risk
from swtorch.outcomes.derived.incidence import Incidence
from swtorch.outcomes.derived.ordered import ratio
from swtorch.trial.design import Design
from swtorch.trial.tables.characteristics import CONDITIONS

FEWEST_STEPS, MOST_EVENTS = 30, 200
MOST_UNITS = 400  # more clusters are merged, within their sequences, into about so many
KEPT_WEIGHT = 2 / 3  # without a horizon, the curves go as far as the periods with this much of the weight


def incidence_curves(risk: Risk, ends_at_horizon: bool, level: float) -> tuple[pd.DataFrame, list[str]]:
    """`Diagnostics.incidence`, and the names of its periods. A block counts by what it tells of a difference."""
    design, (control, treated) = risk.design, risk.arms
    weight = ratio(control.people * treated.people, control.people + treated.people)
    end = risk.horizon if ends_at_horizon else _furthest(risk, weight)
    weight = weight * (risk.reach >= end)
    weight /= weight.sum()

    follow_up, is_shown = risk.follow_up, weight[risk.ordered.row_block] > 0
    times = _times(np.unique(follow_up.time[follow_up.event & is_shown]), end)
    cells = _Cells(risk, _units(design), times)
    curves = [weight @ cells.at_times(arm, arm.curve) for arm in risk.arms]
    margins = cells.margins(weight, curves[1] - curves[0], level)

    parts = []
    for name, side, curve, margin in zip(CONDITIONS, (~risk.treated, risk.treated), curves, margins, strict=True):
        curve, followed = curve.clip(0, 1), np.sort(follow_up.time[side & is_shown])
        on_log_odds = ratio(margin, curve * (1 - curve))
        low, high = (special.expit(special.logit(curve) + sign * on_log_odds) for sign in (-1, 1))
        columns = {"risk": curve, "conf_low": low, "conf_high": high}
        at_risk = len(followed) - followed.searchsorted(times)
        parts.append(pd.DataFrame({"condition": name, "time": times, **columns, "at_risk": at_risk}))
    return pd.concat(parts, ignore_index=True), risk.names_of_periods(weight[design.block] > 0)


def _times(of_events: np.ndarray, end: float) -> np.ndarray:
    """Round ones up to the end, and those of the events unless they are many."""
    per_unit = 10.0 ** -np.floor(np.log10(end / FEWEST_STEPS)) if end > 0 else 1.0
    round_ones = np.arange(np.ceil(end * per_unit)) / per_unit
    own = of_events[of_events < end]
    return np.unique([0, *round_ones, *(own if len(own) <= MOST_EVENTS else []), end])


def _furthest(risk: Risk, weight: np.ndarray) -> float:
    order = np.argsort(-risk.reach)
    enough = weight[order].cumsum() >= KEPT_WEIGHT * weight.sum()
    return float(min(risk.reach[order][enough.argmax()], risk.follow_up.time.max()))


def _units(design: Design) -> np.ndarray:
    """(clusters,) Numbers for independent sets of clusters that share a sequence."""
    clusters = np.arange(len(design.clusters))
    if len(clusters) <= MOST_UNITS:
        return clusters
    each = max(MOST_UNITS // len(design.group_stratum), 2)
    return np.unique(design.group * each + clusters % each, return_inverse=True)[1]


class _Cells:
    """The means of the pseudo-values at some times, in each period of each unit. No table has a row for each person."""

    def __init__(self, risk: Risk, unit: np.ndarray, times: np.ndarray) -> None:
        design, periods = risk.design, len(risk.design.periods)
        self.risk, self.times, self.shape = risk, times, (unit.max() + 1, periods)
        self.cell = risk.of_rows(unit[:, None] * periods + np.arange(periods))  # (rows,)
        self.first_time = times.searchsorted(risk.ordered.value)  # (points,) the first that is not before each
        any_cluster = np.unique(unit, return_index=True)[1]
        self.block = design.block[any_cluster]  # (units, periods)
        self.treated = design.exposure.treated[design.group[any_cluster]]
        self.weight = np.bincount(self.cell, risk.weight, self.block.size).reshape(self.shape)

    def at_times(self, arm: Incidence, running: np.ndarray) -> np.ndarray:
        """(blocks, times) The values of a step function that begins at 0, from those at its (points,)."""
        ordered, width = arm.ordered, len(self.times) + 1
        passed = np.bincount(ordered.block * width + self.first_time, minlength=len(arm.people) * width)
        passed = passed.reshape(-1, width).cumsum(1)[:, :-1]
        return np.where(passed > 0, running[ordered.bounds[:-1, None] + passed - 1], 0.0)

    def _of_those_gone(self, values: np.ndarray) -> np.ndarray:
        """(units, periods, times) The sums of (rows,) values over those whose follow-up has ended."""
        width = len(self.times) + 1
        sums = np.bincount(
            self.cell * width + self.first_time[self.risk.ordered.point], values, self.block.size * width
        )
        return sums.reshape(*self.shape, width).cumsum(2)[:, :, :-1]

    def _integral(self, arm: Incidence, on_event: np.ndarray, on_any: np.ndarray) -> np.ndarray:
        """(units, periods, times) The weighted sums of `Incidence.martingale`, stopped at each time."""
        jump, compensator = arm.martingale(on_event, on_any)
        followed = self.weight[:, :, None] - self._of_those_gone(arm.weight)
        gone = self._of_those_gone(arm.weight * (jump - compensator[arm.ordered.point]))
        return np.asarray(gone - followed * self.at_times(arm, compensator)[self.block])

    def _means(self, arm: Incidence) -> np.ndarray:
        """(units, periods, times) Right in the cells of this condition."""
        curve = self.at_times(arm, arm.curve)[self.block]
        influence = self._integral(arm, arm.step, arm.curve * arm.per_survivor)
        influence -= curve * self._integral(arm, np.zeros_like(arm.step), arm.per_survivor)
        return np.asarray(curve + influence * ratio(arm.people[self.block], self.weight)[:, :, None])

    def margins(self, block_weight: np.ndarray, difference: np.ndarray, level: float) -> list[np.ndarray]:
        """(times,) Half the width of each condition's band, robust to clustering and with each cell's leverage undone.

        A condition may have one cluster in a period, so residuals are taken from a difference that all periods share.
        """
        arms, block, share = self.risk.arms, self.block, self.risk.share_treated[:, None]
        means = np.where(self.treated[:, :, None], self._means(arms[1]), self._means(arms[0]))
        of_block = (1 - share) * self.at_times(arms[0], arms[0].curve) + share * self.at_times(arms[1], arms[1].curve)
        residual = means - of_block[block] - (self.treated[:, :, None] - share[block]) * difference
        left = 1 - ratio(self.weight, (arms[0].people + arms[1].people)[block])
        margins = []
        for arm, side in zip(arms, (~self.treated, self.treated), strict=True):
            on_cell = block_weight[block] * ratio(self.weight * side, arm.people[block] * left)
            std_error = np.linalg.norm(np.einsum("uj,ujt->ut", on_cell, residual), axis=0)
            squares = on_cell.sum(1) ** 2  # a few sequences carry each curve, so Satterthwaite's count is taken
            df = squares.sum() ** 2 / (squares @ squares)
            margins.append(special.stdtrit(df, (1 + level) / 2) * std_error)
        return margins

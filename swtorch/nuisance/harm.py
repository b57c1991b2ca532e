"""Bounds on the harm that a learner can do: through stray covariate values, wild predictions, or poor ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from swtorch._utils.deferred import Tensor, torch
from swtorch._utils.devices import resident, to_device
from swtorch._utils.threads import threads_if
from swtorch._utils.words import count
from swtorch.notes import Note, info
from swtorch.nuisance.features import no_features
from swtorch.nuisance.learners import Setup
from swtorch.nuisance.linear import PeriodMeans
from swtorch.nuisance.regression.matrix import NUMBERS_AT_ONCE, device_for
from swtorch.nuisance.regression.pilot import overall_effect
from swtorch.nuisance.repeats import Repeat
from swtorch.nuisance.task import Task
from swtorch.options import Options
from swtorch.trial.design import sum_by
from swtorch.trial.sample import Sample

GAP = 2.5  # times the spread of the other values
FEW = 0.05  # of the rows; more may stand apart only if they are one cluster's
MOST = 0.25  # of the rows, in any case
FEWEST_VALUES = 3  # distinct ones among the others; a rare 1 among 0s is no stray
QUICK_LOOK = 20_000  # rows
ORDINARY = 0.5  # of the range of the others' outcomes, on each side of it

# Shares of the targets' range, on each side of it: no prediction goes beyond the first, and one that goes beyond the
# second is suspect. A binary outcome's linear predictions often leave its range, so only the first applies to them.
LIMIT, SUSPECT = 0.5, 0.1
SHORT_TIME = 1 / 4  # of the mean person-time; an event in less widens the range no further
# Multiples of the squared error without predictions, from which they do harm: at any level, if they are no help for
# the rows; and else in the changes of a cluster's means, on which the estimate mostly rests.
USELESS, HARMFUL = 1.15, 1.5


class Bounds:
    """How far predictions may go, from the range of the targets of all rows."""

    def __init__(self, task: Task) -> None:
        self.task, sample = task, task.sample
        self.margin = LIMIT if sample.is_binary else SUSPECT
        self.extremes = None  # (2, groups, periods) of the outcomes, from which those of any split's target follow
        if sample.rows_are != "rates" and task.loss_weight.all():
            least = sample.over_groups(np.minimum, sample.outcome, np.inf)
            greatest = sample.over_groups(np.maximum, sample.outcome, -np.inf)
            self.extremes = np.where(least <= greatest, [least, greatest], np.nan)

    def _middle_and_width(self, split: int) -> tuple[float, float]:
        task, sample = self.task, self.task.sample
        if self.extremes is not None:
            ends = (self.extremes - (task.effect[split] + task.mean[split])) / task.scale[split]
        else:
            ends = task.target(split) * ((sample.people / SHORT_TIME).clip(max=1) if sample.rows_are == "rates" else 1)
        low, high = np.fmin.reduce(ends, axis=None), np.fmax.reduce(ends, axis=None)
        return (high + low) / 2, high - low

    def limits(self, split: int) -> tuple[float, float]:
        """Beyond which no prediction goes."""
        middle, width = self._middle_and_width(split)
        reach = (0.5 + LIMIT) * width
        return middle - reach, middle + reach

    def apply(self, split: int, prediction: np.ndarray) -> np.ndarray:
        """(rows,) Predictions of a split's target, cut off where they run far outside all targets; else the same array.

        Such a prediction comes from outlying covariates. If it misses by half the targets' range, and 0 is nearer, it
        becomes 0.
        """
        middle, width = self._middle_and_width(split)
        reach = (0.5 + self.margin) * width
        if max(prediction.max() - middle, middle - prediction.min()) <= reach:
            return prediction
        suspect = np.flatnonzero(np.abs(prediction - middle) > reach)
        own, cut = self.task.target(split)[suspect], prediction[suspect].clip(*self.limits(split))
        is_wild = np.abs(own - prediction[suspect]) > np.maximum(np.abs(own), width / 2)
        prediction = prediction.copy()
        prediction[suspect] = np.where(is_wild, 0, cut)
        return prediction


def restrained(
    sample: Sample, repeats: list[Repeat], setup: Setup, options: Options
) -> tuple[list[np.ndarray], list[Note]]:
    """Each repeat's (rows,) predictions, drawn towards their period means if they are clearly worse than those."""
    columns = [repeat.prediction for repeat in repeats]
    if isinstance(setup.learner, PeriodMeans) or setup.n_folds == 1 or not options.debias:
        return columns, []
    plain = replace(
        sample, outcome=sample.outcome if sample.known.all() else np.nan_to_num(sample.outcome), covariates=()
    )
    features, weight = (
        no_features(sample.cluster, len(sample.design.clusters)),
        sample.people if sample.known.all() else sample.people * sample.known,
    )
    with threads_if(False):  # the pass is too light to share
        effect = overall_effect(plain, features, weight, options.structure, options.device)
        device = device_for(features, options.device)
        factors = [_shrinkage(*_products(plain, weight, effect, column, device)) for column in columns]
    if min(factors) == 1:
        return columns, []

    def shrunk(column: np.ndarray, factor: float) -> np.ndarray:
        means = sample.period_means(column)
        return np.asarray(means + factor * (column - means))

    message = (
        f"The learner {setup.learner.name!r} predicted worse than the period means do, so its predictions were "
        f"shrunk towards those, to {np.mean(factors):.0%} of their spread."
    )
    return list(map(shrunk, columns, factors)), [info("shrunken_predictions", message)]


def _shrinkage(of_rows: np.ndarray, of_cells: np.ndarray, of_changes: np.ndarray) -> float:
    """1, unless the predictions do harm. Then the least-squares factor over rows, cells and changes."""
    # One period leaves no changes, and outcomes that never change leave nothing but rounding.
    usable = [item for item in (of_rows, of_cells, of_changes) if item[0, 0] > 1e-12 * of_rows[0, 0]]
    if not usable:
        return 1.0
    relative = np.array([item / item[0, 0] for item in usable])
    ratios = 1 - 2 * relative[:, 0, 1] + relative[:, 1, 1]
    if not ((ratios[0] > 1 and ratios.max() > USELESS) or ratios[-1] > HARMFUL):
        return 1.0
    return float(np.clip(relative[:, 0, 1].sum() / relative[:, 1, 1].sum(), 0, 1))


def _products(
    sample: Sample, weight: np.ndarray, effect: np.ndarray, prediction: np.ndarray, device: torch.device
) -> np.ndarray:
    """(3, 2, 2) The mean squares and product of the outcome less its effect and of the prediction, within periods.

    They are those of the rows, of the cells' means, and of those means less their cluster's.
    """
    design, periods = sample.design, len(sample.design.periods)
    columns = [resident(own, device) for own in (sample.outcome, prediction, weight, sample.cluster, sample.period)]
    first_cell, effects = (to_device(own, device) for own in (design.group * periods, effect.ravel()))

    def parts() -> Iterator[tuple[Tensor, Tensor, Tensor, Tensor, int]]:
        """Of whole clusters: (2, rows) values, weights, places among the groups' cells and the part's, its clusters."""
        for rows, clusters in sample.in_whole_clusters(NUMBERS_AT_ONCE[device.type] // 8):
            outcome, predicted, people, cluster, period = (column[rows] for column in columns)
            place = first_cell.index_select(0, cluster).add_(period)
            cell = (cluster - clusters.start).mul_(periods).add_(period)
            yield torch.stack([outcome - effects.index_select(0, place), predicted]), people, place, cell, len(clusters)

    def sums_by(index: Tensor, both: Tensor, people: Tensor, length: int) -> Tensor:
        """(3, length) Of both values, and of the weights."""
        terms = torch.cat([both * people, people[None]])
        return terms.new_zeros(3, length).scatter_add_(1, index.expand_as(terms), terms)

    sums = torch.stack([sums_by(place, both, people, effect.size) for both, people, place, _, _ in parts()]).sum(0)
    of_groups = sums.cpu().numpy().reshape(3, *effect.shape)
    of_strata = np.array([sum_by(design.group_stratum, own, len(design.strata)) for own in of_groups])
    means = of_strata[:2] / np.where(of_strata[2] > 0, of_strata[2], 1)
    levels = to_device(means[:, design.group_stratum].reshape(2, -1), device)

    products, totals = levels.new_zeros(3, 2, 2), levels.new_zeros(3, 1, 1)
    for both, people, place, cell, clusters in parts():
        both -= levels.gather(1, place.expand_as(both))
        total, size = sums_by(cell, both, people, clusters * periods).view(3, clusters, periods).split([2, 1])
        cells = total / size.clamp(min=1e-300)
        changes = cells - total.sum(2, keepdim=True) / size.sum(2, keepdim=True).clamp(min=1e-300)
        for kind, (table, own) in enumerate([(both, people), (cells, size), (changes, size)]):
            # As counts, the rates of short times do not drown the others.
            own = own.flatten().square() if sample.rows_are == "rates" else own.flatten()
            products[kind] += (table.flatten(1) * own) @ table.flatten(1).T
            totals[kind] += own.sum()
    return np.asarray((products / totals).cpu().numpy())


def without_strays(sample: Sample) -> tuple[Sample, list[Note]]:
    """The sample with covariate values that lie far from all others missing, and a note for each such covariate.

    They stay if their outcomes are as far out, since the covariate then explains those.
    """
    covariates, notes = [], []
    for item in sample.covariates:
        stray = None if item.levels is not None else _strays(item.value, sample)
        if stray is None or not stray.any():
            covariates.append(item)
            continue
        covariates.append(replace(item, value=np.where(stray, np.nan, item.value)))
        message = (
            f"The learner took {count(stray.sum(), 'value')} of {item.name!r} as missing, for lying far from all "
            f"others, such as {item.value[stray][0]:g}."
        )
        notes.append(info("stray_values", message))
    return (replace(sample, covariates=tuple(covariates)) if notes else sample), notes


def _strays(value: np.ndarray, sample: Sample) -> np.ndarray:
    """(rows,) The values beyond a wide gap, at either end, whose outcomes are ordinary."""
    stray = np.zeros(len(value), dtype=bool)
    for signed in (value, -value):
        beyond = signed > _upper_gap(signed, sample.cluster)
        if beyond.any() and _are_ordinary(sample.outcome[beyond], sample.outcome[~beyond]):
            stray |= beyond
    return stray


def _upper_gap(value: np.ndarray, cluster: np.ndarray) -> float:
    """The largest value below the first wide gap, or infinity if there is none."""
    if len(value) > 2 * QUICK_LOOK and _has_no_gap(value):
        return np.inf
    present = value[~np.isnan(value)]
    if len(present) == 0:
        return np.inf
    low, high = np.quantile(present, [FEW, 1 - MOST], method="lower")
    if low == high:  # most rows have one value, as amounts that are often 0 do; the others are judged among themselves
        others = np.where(value > high, value, np.nan)
        return _upper_gap(others, cluster)
    if present.max() - high <= GAP * (high - low):
        return np.inf
    upper = np.sort(present[present >= high])
    gap, spread = np.diff(upper), upper[:-1] - low
    for last in upper[:-1][(gap > GAP * spread) & (spread > 0)]:
        beyond = value > last
        are_few = beyond.sum() <= max(1, FEW * len(present)) or np.ptp(cluster[beyond]) == 0
        if are_few and len(np.unique(present[present <= last])) >= FEWEST_VALUES:
            return float(last)
    return np.inf


def _has_no_gap(value: np.ndarray) -> bool:
    """Whether a sample of a long column shows its largest value to be well within reach of the others."""
    some = value[:: len(value) // QUICK_LOOK]
    if np.isnan(some).mean() > 0.5:
        return False
    low, high = np.nanquantile(some, [FEW + 0.02, 1 - MOST - 0.02])  # six standard errors within the rule's own
    return bool(low < high and np.fmax.reduce(value) - high <= GAP * (high - low))


def _are_ordinary(outcomes: np.ndarray, others: np.ndarray) -> bool:
    low, high = np.fmin.reduce(others), np.fmax.reduce(others)
    margin = ORDINARY * (high - low)
    return not ((outcomes < low - margin) | (outcomes > high + margin)).any()

"""Predictions that are worse than the period means, which are shrunk towards those."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from swtorch._utils.deferred import Tensor, torch
from swtorch._utils.devices import resident, to_device
from swtorch._utils.threads import threads_if
from swtorch.notes import Note, info
from swtorch.nuisance.features import no_features
from swtorch.nuisance.learners import Setup
from swtorch.nuisance.linear import PeriodMeans
from swtorch.nuisance.regression.matrix import NUMBERS_AT_ONCE, device_for
from swtorch.nuisance.regression.pilot import overall_effect
from swtorch.nuisance.repeats import Repeat
from swtorch.options import Options
from swtorch.trial.design import sum_by
from swtorch.trial.sample import Sample

# Multiples of the squared error without predictions, from which they do harm: at any level, if they are no help for
# the rows; and else in the changes of a cluster's means, on which the estimate mostly rests.
USELESS, HARMFUL = 1.15, 1.5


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

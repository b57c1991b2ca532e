"""The learner `hybrid`: a weighted mean of the networks and boosted trees.

The networks hold clusters out already, to stop by. So the weight needs no inner folds, but only a few quick trees that
leave out the same clusters.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from swtorch._utils.progress import Advance, part_of, silent
from swtorch._utils.threads import in_threads
from swtorch.nuisance.features import Features
from swtorch.nuisance.folds import even_sample
from swtorch.nuisance.neural.learner import NeuralLearner
from swtorch.nuisance.neural.recipe import Recipe
from swtorch.nuisance.regression.ridge import without_clusters
from swtorch.nuisance.regressors.arrays import Regressor
from swtorch.nuisance.regressors.trees import quick_trees
from swtorch.nuisance.task import Inputs, Learner, Log, Model, Task

if TYPE_CHECKING:
    from swtorch.nuisance.neural.ensemble import Ensemble

TREES, TRIAL_TREES = 100, 30
JUDGED_ROWS = 8000  # of the whole trial, of which a split holds out up to four tenths
ONE_PAIR_FROM = 5000  # rows, from which the clusters of two networks are enough to judge by
USUAL_WEIGHT, WEIGHT_SD = 0.45, 0.15  # of the trees, over real tables. A noisy estimate is drawn towards that
LEAST_WEIGHT = 0.1  # below which the trees are not grown


class Hybrid(Learner):
    """Trees find sharp interactions that the networks miss, and the mean of the two is steadier than either."""

    name = "hybrid"
    shares_outcomes = True

    def __init__(self) -> None:
        self.networks = NeuralLearner(Recipe())

    def validate(self, training_clusters: int) -> None:
        self.networks.validate(training_clusters)

    def repays_threads(self, features: Features, n_folds: int) -> bool:
        return self.networks.repays_threads(features, n_folds)

    def repeats_at_once(self, features: Features, n_folds: int, device: str) -> int:
        return self.networks.repeats_at_once(features, n_folds, device)

    def fit(self, task: Task, log: Log, advance: Advance) -> Model:
        return self.fit_all([task], [log], advance)[0]

    def fit_all(self, tasks: Sequence[Task], logs: Sequence[Log], advance: Advance) -> list[Model]:
        ensembles = self.networks.fit_all(tasks, logs, part_of(advance, 0.6))
        each = part_of(advance, 1 / len(tasks))
        return [
            _Mean(ensemble, _grow(task, _weights_of_trees([task], ensemble)[0], log, part_of(each, 0.4)))
            for task, ensemble, log in zip(tasks, ensembles, logs, strict=True)
        ]

    def predict_outcomes(
        self, tasks: Sequence[Task], logs: Sequence[Log], advance: Advance
    ) -> list[Iterator[np.ndarray]]:
        """The networks are shared, and each outcome has trees of its own."""
        ensemble = self.networks.fit_outcomes(tasks, logs, part_of(advance, 0.3))
        weights = _weights_of_trees(tasks, ensemble)
        advance(0.2)
        trees = in_threads(partial(_grow, advance=silent), tasks, weights, logs)
        advance(0.5)
        by_networks = ensemble.predict_outcomes(tasks[0])
        return [own.blend(task, others) for own, task, others in zip(trees, tasks, by_networks, strict=True)]


@dataclass(frozen=True, eq=False)
class _Trees:
    model: Model  # of the splits in which they have a weight
    weights: np.ndarray  # (splits,)

    def blend(self, inputs: Inputs, by_networks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        """Each split's mean of their predictions and those of the networks."""
        grown = np.flatnonzero(self.weights)
        by_trees = self.model.predict(Inputs(inputs.sample, inputs.features.for_splits(grown), inputs.wanted[grown]))
        for weight, own in zip(self.weights, by_networks, strict=True):
            yield (1 - weight) * own + weight * next(by_trees) if weight else own


@dataclass(frozen=True, eq=False)
class _Mean:
    networks: Model
    trees: _Trees

    def predict(self, inputs: Inputs) -> Iterator[np.ndarray]:
        return self.trees.blend(inputs, self.networks.predict(inputs))


def _grow(task: Task, weights: np.ndarray, log: Log, advance: Advance) -> _Trees:
    for fold, weight in zip(task.fold.tolist(), weights.tolist(), strict=True):
        log.stacking.append({"fold": fold, "neural": 1 - weight, "boosting": weight})
    trees = Regressor(quick_trees(TREES, log.notes), "boosting")
    return _Trees(trees.fit(task.part(np.flatnonzero(weights)), log, advance), weights)


def _weights_of_trees(outcomes: Sequence[Task], ensemble: "Ensemble") -> list[np.ndarray]:
    """For each outcome, (splits,): from how trees and networks do on the clusters that a network held out."""
    lead = Task.of_any(outcomes)
    sample, sampled = lead.sample, even_sample(lead.sample, lead.loss_weight, JUDGED_ROWS)
    rows = np.flatnonzero(lead.loss_weight > 0) if sampled is None else sampled
    # The clusters of two networks are left out together, unless that would leave too few.
    group = ensemble.held_by // (2 if lead.train.sum(1).min() >= 4 else 1)
    group[group >= (1 if len(sample.cluster) >= ONE_PAIR_FROM else 2)] = -1
    judged = Inputs(replace(sample, covariates=(), unstructured=()).take(rows), lead.features.take(rows), group >= 0)

    weights = np.empty((len(outcomes), len(lead)))
    trials = in_threads(partial(_trial_trees, judged=judged, group=group), outcomes)
    each_outcome = zip(outcomes, ensemble.predict_held_out(judged), trials, strict=True)
    for index, (task, by_networks, by_trees) in enumerate(each_outcome):
        for split, start in enumerate(ensemble.starts):
            own = judged.rows(judged.wanted[split])
            # The linear start has seen those clusters, which would flatter the networks on a wide table.
            unseen = without_clusters(task, split, start.models[index], group[split], rows[own])
            networks = by_networks[split, own] + unseen
            residual, change = task.target(split)[rows[own]] - networks, by_trees[split, own] - networks
            weights[index, split] = _weight(residual, change, task.loss_weight[rows[own]], sample.cluster[rows[own]])
    return list(weights)


def _trial_trees(task: Task, judged: Inputs, group: np.ndarray) -> np.ndarray:
    """(splits, rows) Predictions for each group of (splits, clusters), by a few trees that have not seen it."""
    outer, own_group = np.divmod(np.arange(len(task) * (group.max() + 1)), group.max() + 1)
    held_out = group[outer] == own_group[:, None]
    inner = replace(task.part(outer), train=task.train[outer] & ~held_out)
    trees = Regressor(quick_trees(TRIAL_TREES, []), "boosting").fit(inner, Log(), silent)
    asked = Inputs(judged.sample, judged.features.for_splits(outer), held_out)
    predictions = np.zeros((len(task), len(judged.sample.cluster)))
    for split, prediction in zip(outer, trees.predict(asked), strict=True):
        predictions[split] += prediction
    return predictions


def _weight(residual: np.ndarray, change: np.ndarray, weight: np.ndarray, cluster: np.ndarray) -> float:
    """The least-squares share of the trees' `change` to the networks' predictions, shrunk by its robust variance."""
    information = weight @ change**2
    if not information > 0:
        return 0.0
    estimate = weight @ (change * residual) / information
    score = weight * change * (residual - estimate * change)
    variance = max(score @ score, np.square(np.bincount(cluster, score)).sum()) / information**2
    share = USUAL_WEIGHT + (estimate - USUAL_WEIGHT) * WEIGHT_SD**2 / (WEIGHT_SD**2 + variance)
    return float(min(share, 1)) if share >= LEAST_WEIGHT else 0.0

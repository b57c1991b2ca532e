"""The learner `hybrid`: a weighted mean of the networks and boosted trees.

The networks hold clusters out already, to stop by. So the weight needs no inner folds, but only a few quick trees that
leave out the same clusters.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from swtorch._utils.progress import Advance, part_of, silent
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
        return [self._with_trees(*repeat, each) for repeat in zip(tasks, ensembles, logs, strict=True)]

    def _with_trees(self, task: Task, ensemble: "Ensemble", log: Log, advance: Advance) -> Model:
        weights = _weights_of_trees(task, ensemble)
        advance(0.15)
        for fold, weight in zip(task.fold.tolist(), weights.tolist(), strict=True):
            log.stacking.append({"fold": fold, "neural": 1 - weight, "boosting": weight})
        grown = np.flatnonzero(weights)
        trees = Regressor(quick_trees(TREES, log.notes), "boosting").fit(task.part(grown), log, part_of(advance, 0.25))
        return _Mean(ensemble, trees, weights)


@dataclass(frozen=True, eq=False)
class _Mean:
    networks: Model
    trees: Model  # of the splits in which they have a weight
    weights: np.ndarray  # (splits,)

    def predict(self, inputs: Inputs) -> Iterator[np.ndarray]:
        grown = np.flatnonzero(self.weights)
        by_trees = self.trees.predict(Inputs(inputs.sample, inputs.features.for_splits(grown), inputs.wanted[grown]))
        for weight, by_networks in zip(self.weights, self.networks.predict(inputs), strict=True):
            yield (1 - weight) * by_networks + weight * next(by_trees) if weight else by_networks


def _weights_of_trees(task: Task, ensemble: "Ensemble") -> np.ndarray:
    """(splits,) From how each does on the clusters that a network held out."""
    sample, sampled = task.sample, even_sample(task.sample, task.loss_weight, JUDGED_ROWS)
    rows = np.flatnonzero(task.loss_weight > 0) if sampled is None else sampled
    # The clusters of two networks are left out together, unless that would leave too few.
    group = ensemble.held_by // (2 if task.train.sum(1).min() >= 4 else 1)
    group[group >= (1 if len(sample.cluster) >= ONE_PAIR_FROM else 2)] = -1
    judged = Inputs(replace(sample, covariates=(), unstructured=()).take(rows), task.features.take(rows), group >= 0)
    by_networks = ensemble.predict_held_out(judged)

    outer, own_group = np.divmod(np.arange(len(task) * (group.max() + 1)), group.max() + 1)
    held_out = group[outer] == own_group[:, None]
    inner = replace(task.part(outer), train=task.train[outer] & ~held_out)
    trial_trees = Regressor(quick_trees(TRIAL_TREES, []), "boosting").fit(inner, Log(), silent)
    by_trees = np.zeros(by_networks.shape)
    asked = Inputs(judged.sample, judged.features.for_splits(outer), held_out)
    for split, prediction in zip(outer, trial_trees.predict(asked), strict=True):
        by_trees[split] += prediction

    weights = []
    for split, start in enumerate(ensemble.starts):
        own = judged.rows(judged.wanted[split])
        assert start.model is not None
        # The linear start has seen those clusters, which would flatter the networks on a wide table.
        networks = by_networks[split, own] + without_clusters(task, split, start.model, group[split], rows[own])
        residual = task.target(split)[rows[own]] - networks
        weights.append(
            _weight(residual, by_trees[split, own] - networks, task.loss_weight[rows[own]], sample.cluster[rows[own]])
        )
    return np.array(weights)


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

"""Combine learners with non-negative weights from inner folds of whole clusters."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from swtorch._utils.progress import Advance, part_of
from swtorch._utils.words import listing, numbered
from swtorch.errors import DesignError
from swtorch.notes import info
from swtorch.nuisance.features import Features
from swtorch.nuisance.folds import assign_inner_folds
from swtorch.nuisance.task import Inputs, Learner, Log, Model, Task

INNER_FOLDS = 5


class Stack(Learner):
    """A weighted sum of learners."""

    def __init__(self, learners: Sequence[Learner], name: str | None = None) -> None:
        self.learners = tuple(learners)
        self.names = numbered([learner.name for learner in learners])
        self.name = name or f"stack of {', '.join(self.names)}"
        self.takes_features = any(learner.takes_features for learner in learners)
        self.is_watched = any(learner.is_watched for learner in learners)
        self.notes = tuple(note for learner in learners for note in learner.notes)
        encoders = sorted({learner.encoder for learner in learners if learner.encoder})
        if len(encoders) > 1:
            raise ValueError(f"The learners of a stack share one encoder, but these name {listing(encoders)}.")
        self.encoder = encoders[0] if encoders else None

    def validate(self, training_clusters: int) -> None:
        if training_clusters < 2:
            raise DesignError("Stacking needs two training clusters in every fold. Use learner='linear'.")
        held_out = math.ceil(training_clusters / min(INNER_FOLDS, training_clusters))
        for learner in self.learners:
            learner.validate(training_clusters - held_out)

    def repays_threads(self, features: Features, n_folds: int) -> bool:
        return any(learner.repays_threads(features, n_folds) for learner in self.learners)

    def fit(self, task: Task, log: Log, advance: Advance) -> Model:
        weights, each = self._find_weights(task, log, advance)
        return _Weighted(weights, [item.fit(task, log, each) for item in self.learners])

    def predict(self, task: Task, log: Log, advance: Advance) -> Iterator[np.ndarray]:
        weights, each = self._find_weights(task, log, advance)
        yield from _combined(weights, [item.predict(task, log, each) for item in self.learners])

    def _find_weights(self, task: Task, log: Log, advance: Advance) -> tuple[list[np.ndarray], Advance]:
        """Each split's (learners,) weights, and the share of the progress that is left to each learner."""
        n_inner = min(INNER_FOLDS, int(task.train.sum(1).min()))
        inner = assign_inner_folds(task.train, task.sample.design.group, n_inner, np.random.default_rng(task.seed))
        outer = np.repeat(np.arange(len(task)), n_inner)
        held_out = inner[outer] == np.tile(np.arange(n_inner), len(task))[:, None]
        inner_task = replace(task.part(outer), train=task.train[outer] & ~held_out, wanted=held_out, repeat=None)
        share = 1 / len(self.learners) / (n_inner + 1)
        inner_fits = [
            item.predict(inner_task, Log(log.notes), part_of(advance, share * n_inner)) for item in self.learners
        ]
        weights = [self._weights(task, split, inner[split], n_inner, inner_fits, log) for split in range(len(task))]
        for inner_fit in inner_fits:
            next(inner_fit, None)  # let each learner finish
        return weights, part_of(advance, share)

    def _weights(
        self, task: Task, split: int, inner: np.ndarray, n_inner: int, inner_fits: list[Iterator[np.ndarray]], log: Log
    ) -> np.ndarray:
        rows = task.rows(task.train[split])
        fold, root = inner[task.sample.cluster[rows]], np.sqrt(task.loss_weight[rows])
        out_of_fold = np.empty((len(rows), len(inner_fits)))
        for column, inner_fit in enumerate(inner_fits):
            for index in range(n_inner):
                prediction = task.checked(next(inner_fit), self.names[column], split)
                out_of_fold[fold == index, column] = prediction[rows[fold == index]]
        weight = nnls(out_of_fold * root[:, None], task.target(split)[rows] * root)[0]
        if weight.sum() == 0:
            message = "In some folds no stacked learner beat the period means, which were used in its place."
            log.notes.append(info("empty_stack", message))
        # Weights that add up to less than 1 shrink towards the period means.
        weight /= max(weight.sum(), 1)
        log.stacking.append({"fold": int(task.fold[split]), **dict(zip(self.names, weight.tolist(), strict=True))})
        return weight


@dataclass(frozen=True, eq=False)
class _Weighted:
    weights: list[np.ndarray]
    models: list[Model]

    def predict(self, inputs: Inputs) -> Iterator[np.ndarray]:
        return _combined(self.weights, [model.predict(inputs) for model in self.models])


def _combined(weights: list[np.ndarray], each_learners: list[Iterator[np.ndarray]]) -> Iterator[np.ndarray]:
    for weight, *predictions in zip(weights, *each_learners, strict=True):
        yield weight @ np.array(predictions)

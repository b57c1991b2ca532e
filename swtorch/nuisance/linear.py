"""The learners `none` and `linear`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from swtorch._utils.progress import Advance
from swtorch.nuisance.features import Encoder, Features
from swtorch.nuisance.regression.matrix import RawMatrix, matrices
from swtorch.nuisance.regression.parts import PartSums, sums_by_split
from swtorch.nuisance.regression.sums import LinearModel
from swtorch.nuisance.task import Inputs, Learner, Log, Model, Task, takes_summaries


class PeriodMeans(Learner):
    """No adjustment. The means have been taken from the task's targets."""

    name = "none"

    def fit(self, task: Task, log: Log, advance: Advance) -> Model:
        log.record(self.name, {})
        return _Zeros()


class _Zeros:
    def predict(self, inputs: Inputs) -> Iterator[np.ndarray]:
        return (np.zeros(len(inputs.sample.cluster)) for _ in inputs.wanted)


class Linear(Learner):
    """Least squares."""

    name = "linear"

    def fit(self, task: Task, log: Log, advance: Advance) -> Model:
        # In sample, summaries would soak up cluster noise that the variance then misses.
        unasked = task.cluster_summaries == "auto" and task.train.all()
        with_summaries = takes_summaries(task) and not unasked
        features, models = task.features.with_summaries_if(with_summaries), []
        log.record(self.name, {}, features)
        for split, (own, parts) in enumerate(_sums(task, features)):
            # Rows without an outcome, and the weights of a fit in sample, play no part in standardising.
            is_by_people = task.loss_weight.all() and not task.train.all()
            encode = (
                parts.encoder() if is_by_people else Encoder.fit(own, task.rows(task.train[split]), task.sample.people)
            )
            sums = parts.sums(encode, task.effect[split] + task.mean[split], task.scale[split])
            models.append(sums.model(sums.slopes(sums.least_penalty(own, task.train[split].sum())), encode))
            advance(1 / len(task))
        return _Regressions(models, with_summaries, task.device)


@dataclass(frozen=True, eq=False)
class _Regressions:
    models: list[LinearModel]
    with_summaries: bool
    device: str

    def predict(self, inputs: Inputs) -> Iterator[np.ndarray]:
        sample, features = inputs.sample, inputs.features.with_summaries_if(self.with_summaries)
        for split, (model, matrix) in enumerate(zip(self.models, matrices(features, self.device), strict=False)):
            rows, prediction = inputs.rows(inputs.wanted[split]), np.zeros(len(sample.cluster))
            prediction[rows] = model.predict(matrix, sample, matrix.tensor(rows)).cpu().numpy()
            yield prediction


def _sums(task: Task, features: Features) -> Iterator[tuple[Features, PartSums]]:
    """Each split's features, and the sums of its training rows. Without scores, one pass serves all."""
    sample, settings = task.sample, (task.loss_weight, task.pool_periods)
    if features.scores is None:
        matrix = RawMatrix(features, task.device)
        for parts in sums_by_split(sample, matrix, task.train, task.outcomes or sample.outcome, *settings):
            yield features, parts
        return
    for split, clusters in enumerate(task.train):
        own = features.of_split(split)
        yield own, PartSums.over(sample, RawMatrix(own, task.device), clusters - 1, task.outcome(split), *settings)

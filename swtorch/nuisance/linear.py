"""The learners `none` and `linear`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from swtorch._utils.progress import Advance
from swtorch.nuisance.features import Encoder, Features
from swtorch.nuisance.regression import LinearModel, Sums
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
        for split in range(len(task)):
            models.append(fit_linear(task, split, features.of_split(split)))
            advance(1 / len(task))
        return _Regressions(models, with_summaries)


@dataclass(frozen=True, eq=False)
class _Regressions:
    models: list[LinearModel]
    with_summaries: bool

    def predict(self, inputs: Inputs) -> Iterator[np.ndarray]:
        sample, features = inputs.sample, inputs.features.with_summaries_if(self.with_summaries)
        for split, model in enumerate(self.models):
            rows, prediction = inputs.rows(inputs.wanted[split]), np.zeros(len(sample.cluster))
            prediction[rows] = model.predict(features.of_split(split), sample.period, sample.design.stratum, rows)
            yield prediction


def fit_linear(task: Task, split: int, features: Features) -> LinearModel:
    """Regress one split's target on the features, with an intercept for each period of each stratum."""
    train = task.rows(task.train[split])
    encode = Encoder.fit(features, train, task.sample.people)
    sums = Sums.over(task.sample, features, encode, train, task.target(split), task.loss_weight, task.pool_periods)
    return sums.model(sums.slopes(sums.least_penalty(features, task.train[split].sum())), encode)

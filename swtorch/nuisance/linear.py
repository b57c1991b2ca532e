"""The learners `none` and `linear`."""

from collections.abc import Iterator

import numpy as np

from swtorch._utils.progress import Advance
from swtorch.nuisance.features import Encoder, Features
from swtorch.nuisance.regression import LinearModel, Sums
from swtorch.nuisance.task import Learner, Log, Task, classical_features


class PeriodMeans(Learner):
    """No adjustment."""

    name = "none"

    def predict(self, task: Task, log: Log, advance: Advance) -> Iterator[np.ndarray]:
        log.record(self.name, {})
        for _ in range(len(task)):
            yield np.zeros(len(task.loss_weight))  # the means are in the task's offset


class Linear(Learner):
    """Least squares."""

    name = "linear"

    def predict(self, task: Task, log: Log, advance: Advance) -> Iterator[np.ndarray]:
        # In sample, summaries would soak up cluster noise that the variance then misses.
        unasked = task.cluster_summaries == "auto" and task.train.all()
        features = task.features.without_summaries() if unasked else classical_features(task)
        log.record(self.name, {}, features)
        for split in range(len(task)):
            model, wanted = fit_linear(task, split, features), task.rows(task.wanted[split])
            prediction = np.zeros(len(task.loss_weight))
            prediction[wanted] = model.predict(features, task.sample.period, task.sample.design.stratum, wanted)
            yield prediction
            advance(1 / len(task))


def fit_linear(task: Task, split: int, features: Features) -> LinearModel:
    """Regress one split's target on the features, with an intercept for each period of each stratum."""
    train = task.rows(task.train[split])
    encode = Encoder.fit(features, train, task.sample.people)
    sums = Sums.over(task.sample, features, encode, train, task.target(split), task.loss_weight, task.pool_periods)
    return sums.model(sums.slopes(), encode)

"""The job that a learner is given: several splits of the clusters, each with outcomes to predict."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from swtorch.data.sample import Sample
from swtorch.errors import LearnerError
from swtorch.nuisance.features import Features
from swtorch.progress import Advance


@dataclass
class Log:
    """What learners have to tell about a cross-fit."""

    notes: list[str] = field(default_factory=list)
    stacking: list[dict[str, float]] = field(default_factory=list)  # the learners' weights in each fold
    curves: list[dict[str, float]] = field(default_factory=list)  # fold, step, training, validation


@dataclass(frozen=True, eq=False)
class Split:
    """One repeat of cross-fitting."""

    fold: np.ndarray  # (clusters,)
    prediction: np.ndarray  # (rows,)
    log: Log


@dataclass(frozen=True, eq=False)
class Task:
    sample: Sample
    features: Features
    weight: np.ndarray  # (rows,) in the loss
    train: np.ndarray  # (splits, clusters) whose outcomes a model may see
    wanted: np.ndarray  # (splits, clusters) whom it must predict
    fold: np.ndarray  # (splits,) the outer fold, for messages
    offset: np.ndarray  # (splits, groups, periods) the pilot effect plus the period's mean
    scale: np.ndarray  # (splits,)
    pool_periods: bool
    cluster_summaries: bool | str
    seed: int
    device: str
    n_jobs: int | None

    def __len__(self) -> int:
        return len(self.train)

    def part(self, splits: np.ndarray) -> "Task":
        """The task for these splits alone, which may repeat."""
        return replace(
            self, **{name: getattr(self, name)[splits] for name in ("train", "wanted", "fold", "offset", "scale")}
        )

    def rows(self, clusters: np.ndarray) -> np.ndarray:
        return np.flatnonzero(clusters[self.sample.cluster])

    def target(self, split: int) -> np.ndarray:
        """(rows,) The outcome less the offset, in standard deviations of the training rows."""
        sample = self.sample
        offset = self.offset[split][sample.design.group[sample.cluster], sample.period]
        return (sample.outcome - offset) / self.scale[split]

    def checked(self, prediction: np.ndarray, learner: str, split: int) -> np.ndarray:
        if not np.isfinite(prediction).all():
            raise LearnerError(f"The learner {learner} predicted NaN or infinite values in fold {self.fold[split]}.")
        return prediction


class Learner(ABC):
    name: str
    pools_periods = True  # False if it keeps periods apart whatever the task says

    @abstractmethod
    def predict(self, task: Task, log: Log, advance: Advance) -> Iterator[np.ndarray]:
        """For each split in turn, (rows,) predictions of its target. Unwanted rows hold anything finite."""


CLUSTERS_PER_SUMMARY = 25  # "auto" gives summaries to a learner that does not stop early only from here on


def classical_features(task: Task) -> Features:
    clusters, summaries = task.features.summaries.shape
    wanted = task.cluster_summaries
    use = clusters >= CLUSTERS_PER_SUMMARY * summaries if wanted == "auto" else wanted
    return task.features if use else task.features.without_summaries()

"""The job that a learner is given: several splits of the clusters, each with outcomes to predict."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Protocol

import numpy as np

from swtorch._utils.progress import Advance, part_of
from swtorch._utils.threads import LARGE_ARRAY
from swtorch.errors import LearnerError
from swtorch.notes import Note
from swtorch.nuisance.blocks import Summaries
from swtorch.nuisance.features import Features
from swtorch.nuisance.folds import even_sample
from swtorch.trial.sample import Sample


@dataclass
class Log:
    """What learners have to tell about a cross-fit."""

    notes: list[Note] = field(default_factory=list)
    stacking: list[dict[str, float]] = field(default_factory=list)  # the learners' weights in each fold
    curves: list[dict[str, float]] = field(default_factory=list)  # fold, step, training, validation
    learners: list[dict[str, Any]] = field(default_factory=list)  # the name and the settings of each
    summaries: list[str] = field(default_factory=list)  # the cluster summaries that any of them saw
    devices: list[str] = field(default_factory=list)  # those that networks were trained on
    scores: list[dict[str, Any]] = field(default_factory=list)  # covariate, kind, and the `folds` in which it was used

    def join(self, other: "Log") -> None:
        """Take in what another process logged."""
        self.stacking += other.stacking
        self.curves += other.curves
        for name in ("notes", "learners", "summaries", "devices"):
            own = getattr(self, name)
            own += [item for item in getattr(other, name) if item not in own]

    def record(self, name: str, settings: dict[str, Any], features: Features | None = None) -> None:
        """Note what a learner was trained with."""
        entry = {"name": name, "settings": settings}
        if entry not in self.learners:
            self.learners.append(entry)
        if features is not None:
            self.summaries += [name for name in features.block(Summaries).names if name not in self.summaries]


@dataclass(frozen=True, eq=False)
class Inputs:
    """The rows that models are asked about. Their outcomes play no part."""

    sample: Sample  # with the covariates as the user gave them
    features: Features
    wanted: np.ndarray  # (splits, clusters) whom each split's model must predict

    def rows(self, clusters: np.ndarray) -> np.ndarray:
        """The positions of the rows of a (clusters,) mask."""
        return self.sample.rows_of(clusters)


@dataclass(frozen=True, eq=False)
class Task(Inputs):
    """A split is one model's training clusters, with those that it must predict."""

    loss_weight: np.ndarray  # (rows,) 0 for those without an outcome, which are only predicted
    train: np.ndarray  # (splits, clusters) whose outcomes a model may see
    fold: np.ndarray  # (splits,) the outer fold, for messages
    effect: np.ndarray  # (splits, groups, periods) the pilot's
    mean: np.ndarray  # (splits, periods) of the outcomes without that effect
    scale: np.ndarray  # (splits,)
    pool_periods: bool
    cluster_summaries: bool | str
    seed: int
    device: str
    n_jobs: int | None
    repeat: int | None = None  # None for a fit on the side, which a user's logs and checkpoints leave out
    outcomes: tuple[np.ndarray, ...] = ()  # (rows,) for each split, if they are derived from its training clusters

    @classmethod
    def alone(cls, sample: Sample, features: Features, mean: float, scale: float, seed: int, device: str) -> "Task":
        """One model of all rows, which have one period and no treatment."""
        everyone = np.ones((1, len(sample.design.clusters)), dtype=bool)
        return cls(
            sample=sample,
            features=features,
            wanted=everyone,
            loss_weight=sample.people,
            train=everyone,
            fold=np.zeros(1, dtype=int),
            effect=np.zeros((1, 1, 1)),
            mean=np.full((1, 1), mean),
            scale=np.array([scale]),
            pool_periods=True,
            cluster_summaries=False,
            seed=seed,
            device=device,
            n_jobs=None,
            repeat=0,
        )

    @classmethod
    def joined(cls, tasks: Sequence["Task"]) -> "Task":
        """The splits of several repeats in a row. Their folds are numbered through."""
        first, names = tasks[0], ("train", "wanted", "effect", "mean", "scale")
        if len(tasks) == 1:
            return first
        tables: dict[str, Any] = {name: np.concatenate([getattr(task, name) for task in tasks]) for name in names}
        values = [task.features.scores.value for task in tasks if task.features.scores]
        scores = first.features.scores and replace(first.features.scores, value=np.concatenate(values))
        features = replace(first.features, scores=scores)
        tables["outcomes"] = tuple(own for task in tasks for own in task.outcomes)
        return replace(first, features=features, fold=np.arange(len(tables["train"])), **tables)

    @classmethod
    def of_any(cls, outcomes: Sequence["Task"]) -> "Task":
        """Stands for several outcomes in what does not depend on their values. Each row has its greatest weight."""
        first = outcomes[0]
        if len(outcomes) == 1:
            return first
        people = reduce(np.maximum, (own.sample.people for own in outcomes))
        weight = reduce(np.maximum, (own.loss_weight for own in outcomes))
        return replace(first, sample=replace(first.sample, people=people), loss_weight=weight)

    def __len__(self) -> int:
        return len(self.train)

    def part(self, splits: np.ndarray) -> "Task":
        """The task for these splits alone, which may repeat."""
        tables = {name: getattr(self, name)[splits] for name in ("train", "wanted", "fold", "effect", "mean", "scale")}
        outcomes = self.outcomes and tuple(self.outcomes[split] for split in np.arange(len(self))[splits])
        return replace(self, features=self.features.for_splits(splits), outcomes=outcomes, **tables)

    def outcome(self, split: int) -> np.ndarray:
        """(rows,) As this split may know it."""
        return self.outcomes[split] if self.outcomes else self.sample.outcome

    def target(self, split: int) -> np.ndarray:
        """(rows,) The outcome less the effect and the period's mean, in standard deviations of the training rows."""
        target = (self.outcome(split) - self.sample.to_rows(self.effect[split] + self.mean[split])) / self.scale[split]
        return target if self.loss_weight.all() else np.where(self.loss_weight > 0, target, 0.0)

    def checked(self, prediction: np.ndarray, learner: str, split: int) -> np.ndarray:
        """The prediction, if it is finite."""
        if not np.isfinite(prediction).all():
            raise LearnerError(f"The learner {learner} predicted NaN or infinite values in fold {self.fold[split]}.")
        return prediction


def thinned(outcomes: Sequence[Task], count: float) -> Sequence[Task]:
    """The tasks of one or more outcomes with one even sample of about this many rows, to train on."""
    lead = Task.of_any(outcomes)
    rows = even_sample(lead.sample, lead.loss_weight, count)
    if rows is None:
        return outcomes
    sample, features = lead.sample.take(rows), lead.features.take(rows)
    return [
        replace(
            own,
            sample=sample.with_outcome_of(own.sample, rows),
            features=features,
            loss_weight=own.loss_weight[rows],
            outcomes=tuple(outcome[rows] for outcome in own.outcomes),
        )
        for own in outcomes
    ]


class Model(Protocol):
    """What a learner has learned in all splits of a task."""

    def predict(self, inputs: Inputs) -> Iterator[np.ndarray]:
        """For each split in turn, (rows,) predictions of its target. Unwanted rows hold anything finite."""


class Learner(ABC):
    """What predicts outcomes from covariates."""

    name: str
    pools_periods = True  # False if it keeps periods apart whatever the task says
    takes_features = True  # False if it reads the sample's covariates itself
    encoder: str | None = None  # a pretrained one, for the texts
    is_watched = False  # by callbacks or loggers, which must stay in the user's process
    shares_outcomes = False  # whether `predict_outcomes` trains one model for all
    notes: tuple[Note, ...] = ()  # on its settings

    @abstractmethod
    def fit(self, task: Task, log: Log, advance: Advance) -> Model:
        """Train in every split."""

    def predict(self, task: Task, log: Log, advance: Advance) -> Iterator[np.ndarray]:
        """Train, and predict the task's own rows. A learner may do so without holding all its models at once."""
        yield from self.fit(task, log, advance).predict(task)

    def predict_outcomes(
        self, tasks: Sequence[Task], logs: Sequence[Log], advance: Advance
    ) -> Sequence[Iterator[np.ndarray]]:
        """`predict` for several outcomes, whose tasks have the same rows, features, splits and seed."""
        each = part_of(advance, 1 / len(tasks))
        return [self.predict(task, log, each) for task, log in zip(tasks, logs, strict=True)]

    def repeats_at_once(self, features: Features, n_folds: int, device: str) -> int:
        """How many repeats are quicker in one call of `fit_all` than one by one."""
        return 1

    def fit_all(self, tasks: Sequence[Task], logs: Sequence[Log], advance: Advance) -> Sequence[Model]:
        """Train several repeats, each as `fit` would."""
        return [self.fit(task, log, part_of(advance, 1 / len(tasks))) for task, log in zip(tasks, logs, strict=True)]

    def validate(self, training_clusters: int) -> None:  # noqa: B027  most learners take any
        """Refuse folds that leave a model only so many clusters to train on."""

    def device_under(self, name: str) -> str:
        """Where it computes, if this is the option."""
        return name

    def devices(self, features: Features, n_folds: int, name: str) -> list[str]:
        """The devices among which the work is worth sharing, each in a process of its own; `name` is the option."""
        return [name]

    def repays_threads(self, features: Features, n_folds: int) -> bool:
        """Whether the work is large enough to share among threads."""
        return features.numeric.size + features.categories.size >= LARGE_ARRAY


CLUSTERS_PER_SUMMARY = 25  # "auto" gives summaries to a learner without a penalty on them only from here on


def takes_summaries(task: Task) -> bool:
    """Whether a learner other than the built-in network sees the cluster summaries."""
    clusters, summaries = task.features.summaries.shape
    wanted = task.cluster_summaries
    return bool(clusters >= CLUSTERS_PER_SUMMARY * summaries if wanted == "auto" else wanted)

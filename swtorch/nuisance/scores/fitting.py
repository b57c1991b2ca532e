"""Fit the scores of every split.

A training row's score comes from a model of the other inner folds. One that had seen the row's own outcome would look
better than it is, and the learner would trust it too much.
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from swtorch._utils.devices import training_device, working_on
from swtorch._utils.progress import Advance, part_of
from swtorch.nuisance.features import Encoder, Features, Scores
from swtorch.nuisance.folds import assign_inner_folds, even_sample
from swtorch.nuisance.regression.matrix import RawMatrix
from swtorch.nuisance.scores.encoder import encoded
from swtorch.nuisance.scores.levels import LevelScore, fit_levels, level_codes
from swtorch.nuisance.scores.ridge import INNER_FOLDS, TrainingRows
from swtorch.nuisance.scores.wide import WideScore, affordable_rows, fit_wide, raw_features, splits_at_once
from swtorch.nuisance.task import Task
from swtorch.trial.reading.covariates import Covariate
from swtorch.trial.reading.unstructured import SHORT_VECTOR, Unstructured
from swtorch.trial.sample import Sample

MOST_ROWS, MOST_COVARIATE_NUMBERS = 300_000, 2**24  # that a wide regression is fitted to


class Score(Protocol):
    """What all splits have learned of one covariate."""

    @property
    def name(self) -> str: ...

    @property
    def kind(self) -> str: ...

    @property
    def used(self) -> np.ndarray:
        """(splits,) Whether it predicted anything. If not, its score is 0."""

    def of(self, sample: Sample) -> np.ndarray:
        """(splits, rows) For rows that were not trained on."""


@dataclass(frozen=True, eq=False)
class Scored:
    """The covariates that reach the learner as scores."""

    columns: tuple[Unstructured, ...] = ()  # texts and long vectors
    categories: tuple[Covariate, ...] = ()
    encodings: tuple[Unstructured, ...] = ()  # of the texts, by the `encoder`
    encoder: str | None = None

    def __len__(self) -> int:
        return len(self.columns) + len(self.categories) + len(self.encodings)

    def with_encodings(self, encoder: str | None, device: str, cache: Any, progress: bool | None) -> "Scored":
        """With the vectors that a pretrained encoder, if there is one, makes of the texts."""
        texts = [column for column in self.columns if column.kind == "text"]
        if encoder is None or not texts:
            return self
        with working_on(training_device(device)):
            encodings = tuple(encoded(column, encoder, device, cache, progress) for column in texts)
        return replace(self, encodings=encodings, encoder=encoder)


def split_covariates(sample: Sample, most_levels: int) -> tuple[Sample, Scored]:
    """The sample with its plain covariates alone, among them the numbers of short vectors; and the others."""
    plain = [item for item in sample.covariates if len(item.levels or ()) <= most_levels]
    categories = [item for item in sample.covariates if len(item.levels or ()) > most_levels]
    if not categories and not sample.unstructured:
        return sample, Scored()
    columns = []
    for column in sample.unstructured:
        if column.kind == "text" or column.length > SHORT_VECTOR:
            columns.append(column)
            continue
        numbers = column.distinct.values[column.code].T
        plain += [
            Covariate(f"{column.name}[{place}]", value, part_of=column.name) for place, value in enumerate(numbers)
        ]
    return replace(sample, covariates=tuple(plain), unstructured=()), Scored(tuple(columns), tuple(categories))


def fit_scores(task: Task, scored: Scored, advance: Advance) -> tuple[Task, list[Score]]:
    """The task with the scores among its features, after any that it has; and what gives those of new rows."""
    if not scored:
        return task, []
    n_inner = min(INNER_FOLDS, int(task.train.sum(1).min()))
    inner = assign_inner_folds(task.train, task.sample.design.group, n_inner, np.random.default_rng([task.seed, 1]))
    features, step = task.features, part_of(advance, 1 / len(scored))
    scores: list[Score] = []
    wide = [(column, None) for column in scored.columns] + [(column, scored.encoder) for column in scored.encodings]
    for column, encoder in wide:
        with working_on(training_device(task.device)):
            score, values = _wide_score(task, column, encoder, inner, step)
        scores.append(score)
        features = features.with_scores(Scores(values[:, :, None], (score.name,), (score.kind,)))
    for item in scored.categories:  # last, since a level's few rows need all the noise taken out that can be
        levels, values = _level_score(replace(task, features=features), item, inner, step)
        scores.append(levels)
        features = features.with_scores(Scores(values[:, :, None], (levels.name,), (levels.kind,)))
    return replace(task, features=features), scores


def _training_rows(task: Task, split: int, rows: np.ndarray, inner: np.ndarray) -> TrainingRows:
    """Of the `rows`, those outside the split's training clusters count for nothing."""
    cluster = task.sample.cluster[rows]
    weight = task.loss_weight[rows] * task.train[split, cluster]
    # Rounding error in the target must not decide how it is rounded to single precision.
    target = np.where(weight > 0, task.target(split)[rows].round(9), 0)
    return TrainingRows(target, weight / weight[weight > 0].mean(), cluster, inner[split, cluster])


def _plain(task: Task, split: int) -> Features:
    return task.features.of_split(split).without_summaries()


def _wide_score(
    task: Task, column: Unstructured, encoder: str | None, inner: np.ndarray, advance: Advance
) -> tuple[WideScore, np.ndarray]:
    sample, device = task.sample, training_device(task.device)
    width = 1 + 2 * task.features.n_numbers + sum(task.features.levels)
    most = min(MOST_ROWS, MOST_COVARIATE_NUMBERS / width, affordable_rows(column))
    sampled = even_sample(sample, task.loss_weight, most)
    usable = np.flatnonzero(task.loss_weight > 0) if sampled is None else sampled
    raw, fits, at_once = raw_features(column.take(usable)), [], splits_at_once(column, len(usable))
    for first in range(0, len(task), at_once):
        splits = range(first, min(first + at_once, len(task)))
        training, covariates = [_training_rows(task, split, usable, inner) for split in splits], []
        for split, rows in zip(splits, training, strict=True):
            features = _plain(task, split)
            covariates.append(Encoder.fit(features, usable[rows.weight > 0], sample.people)(features, usable))
        fits.append(fit_wide(raw, covariates, training, device))
        advance(0.7 * len(splits) / len(task))
    del raw
    kind = "encoder" if encoder else "ngrams" if column.kind == "text" else "vector"
    score = WideScore(column.name, kind, fits, encoder, str(device))
    values = score.by_models(column, inner.astype(np.int8)[:, sample.cluster])  # -1 is the last model
    advance(0.3)
    return score, values


def _level_score(task: Task, item: Covariate, inner: np.ndarray, advance: Advance) -> tuple[LevelScore, np.ndarray]:
    level = level_codes(item)
    effects = np.zeros((len(task), len(item.levels or ()) + 1), dtype=np.float32)
    values = np.zeros((len(task), len(level)), dtype=np.float32)
    for split, clusters in enumerate(task.train):
        rows = np.flatnonzero(clusters[task.sample.cluster] & (task.loss_weight > 0))
        training = _training_rows(task, split, rows, inner)
        effects[split], out_of_fold = fit_levels(
            item, task.sample, RawMatrix(_plain(task, split), task.device), rows, training
        )
        values[split] = effects[split, level]
        values[split, rows] = out_of_fold
        advance(1 / len(task))
    return LevelScore(item.name, effects), values

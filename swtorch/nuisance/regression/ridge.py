"""A ridge regression that is not led astray by outlying covariates."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from swtorch._utils.deferred import Tensor
from swtorch.nuisance.blocks import Numbers
from swtorch.nuisance.features import Encoder, Features
from swtorch.nuisance.regression.matrix import RawMatrix
from swtorch.nuisance.regression.parts import PartSums
from swtorch.nuisance.regression.sums import LinearModel
from swtorch.nuisance.task import Task

LIMIT = 4.0  # standard deviations; a line that is carried out to a far outlier errs by more than it gains
UNCUT_ERROR = 0.95  # unless it predicts this much better, as when the outcome shares a covariate's heavy tail
JUDGING_FOLDS = 3
FEWEST_ROWS, ROWS_PER_SLOPE = 50_000, 2000  # beyond both, an even sample of the rows does as well as all
SCORE_STRETCH = 30.0  # a score has been shrunk already, and stretching it all but lifts the penalty from its slope


def fit_ridge(task: Task, split: int, features: Features, matrix: RawMatrix, target: Tensor) -> LinearModel:
    """Regress one split's (rows,) target on the features, with an intercept for each period of each stratum.

    No slope is carried beyond the range that its covariate has in training.
    """
    sample, clusters, rows = task.sample, task.train[split], _rows(task, split, matrix)
    fold = np.where(clusters, (clusters.cumsum() - 1) % JUDGING_FOLDS, -1)

    def sums_of(encode: Encoder | None) -> PartSums:
        limits = None if encode is None else matrix.limits(encode)
        return PartSums.over(sample, matrix, fold, target, task.loss_weight, task.pool_periods, rows, limits)

    fit = partial(_fit, features=features, clusters=clusters)
    as_they_are = sums_of(None)
    plain = as_they_are.encoder()
    seen_range = _range(matrix, rows, plain)
    stretch = np.ones(matrix.n_numbers)
    stretch[len(stretch) - features.block(Numbers).n_scores :] = SCORE_STRETCH
    uncut = plain.winsorised(seen_range).stretched(stretch)
    if not (np.abs(seen_range) > LIMIT).any():
        return fit(as_they_are, uncut)

    # In sample an outlier fits itself, so the two are compared on clusters that they have not seen.
    cut = plain.winsorised(seen_range.clip(-LIMIT, LIMIT)).stretched(stretch)
    candidates, errors = [(sums_of(cut), cut), (as_they_are, uncut)], np.zeros(2)
    used = np.flatnonzero(as_they_are.weight.any(axis=(1, 2)))
    fold_of_rows = fold[sample.cluster[rows]]
    for index in used if len(used) > 1 else ():
        unseen = matrix.tensor(rows[fold_of_rows == index])
        weight, outcome = matrix.resident(task.loss_weight).index_select(0, unseen), target.index_select(0, unseen)
        for place, (parts, encode) in enumerate(candidates):
            model = fit(parts.only(used[used != index]), encode)
            errors[place] += float(weight @ (outcome - model.predict(matrix, sample, unseen)).square())
    return fit(*candidates[int(errors[1] < UNCUT_ERROR * errors[0])])


def _range(matrix: RawMatrix, rows: np.ndarray, encode: Encoder) -> np.ndarray:
    """(2, numbers) The least and the greatest standardised value of each."""
    numbers, standard = matrix.numbers(matrix.tensor(rows)), encode.standardiser(Numbers)
    mean = matrix.tensor(standard.mean - matrix.centre[: matrix.n_numbers])
    standardised = numbers.sub_(mean[:, None]).mul_(matrix.tensor(standard.scale)[:, None]).nan_to_num_(0)
    return np.array([standardised.amin(1).cpu().numpy(), standardised.amax(1).cpu().numpy()])


def without_clusters(task: Task, split: int, model: LinearModel, group: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """How each of some rows' prediction would change, had the regression not seen its group of (clusters,).

    Those of no group have -1.
    """
    sample, features = task.sample, task.features.of_split(split).without_summaries()
    matrix, clusters, change = RawMatrix(features, task.device), task.train[split], np.zeros(len(rows))
    part, limits = np.where(clusters, group + 1, -1), matrix.limits(model.encode)
    sampled, target = _rows(task, split, matrix), task.target(split)
    parts = PartSums.over(sample, matrix, part, target, task.loss_weight, task.pool_periods, sampled, limits)
    for left_out in range(1, part.max() + 1):
        others, own = parts.only(np.arange(len(parts.weight)) != left_out), part[sample.cluster[rows]] == left_out
        if others.weight.any():
            asked, refitted = matrix.tensor(rows[own]), _fit(others, model.encode, features, clusters)
            change[own] = (refitted.predict(matrix, sample, asked) - model.predict(matrix, sample, asked)).cpu().numpy()
    return change


def _rows(task: Task, split: int, matrix: RawMatrix) -> np.ndarray:
    """The training rows with an outcome, or enough of them."""
    rows = task.rows(task.train[split])
    rows = rows if task.loss_weight.all() else rows[task.loss_weight[rows] > 0]
    slopes = matrix.width * (1 if task.pool_periods else len(task.sample.design.periods))
    return np.asarray(rows[:: math.ceil(len(rows) / max(FEWEST_ROWS, ROWS_PER_SLOPE * slopes))])


def _fit(parts: PartSums, encode: Encoder, features: Features, clusters: np.ndarray) -> LinearModel:
    sums = parts.sums(encode)
    least = sums.least_penalty(features, clusters.sum())
    return sums.model(sums.ridge_slopes(least) if encode.width else sums.slopes(), encode)

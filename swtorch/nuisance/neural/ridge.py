"""A ridge regression that is not led astray by outlying covariates."""

import math

import numpy as np

from swtorch.nuisance.blocks import Numbers
from swtorch.nuisance.features import Encoder, Features
from swtorch.nuisance.regression import LinearModel, Sums
from swtorch.nuisance.task import Task

LIMIT = 4.0  # standard deviations; a line that is carried out to a far outlier errs by more than it gains
UNCUT_ERROR = 0.95  # unless it predicts this much better, as when the outcome shares a covariate's heavy tail
JUDGING_FOLDS, JUDGING_ROWS = 3, 50_000
SCORE_STRETCH = 30.0  # a score has been shrunk already, and stretching it all but lifts the penalty from its slope


def fit_ridge(task: Task, split: int, features: Features) -> LinearModel:
    """Regress one split's target on the features, with an intercept for each period of each stratum.

    No slope is carried beyond the range that its covariate has in training.
    """
    sample, rows, target = task.sample, task.rows(task.train[split]), task.target(split)
    plain = Encoder.fit(features, rows, sample.people)
    numbers, standard = features.numeric[rows], plain.standardiser(Numbers)
    seen_range = np.nan_to_num(([np.fmin.reduce(numbers), np.fmax.reduce(numbers)] - standard.mean) * standard.scale)
    stretch = np.ones(numbers.shape[1])
    stretch[len(stretch) - features.block(Numbers).n_scores :] = SCORE_STRETCH
    uncut = plain.winsorised(seen_range).stretched(stretch)
    cut = plain.winsorised(seen_range.clip(-LIMIT, LIMIT)).stretched(stretch)

    def fit(encode: Encoder, own: np.ndarray) -> LinearModel:
        sums = Sums.over(sample, features, encode, own, target, task.loss_weight, task.pool_periods)
        least = sums.least_penalty(features, task.train[split].sum())
        return sums.model(sums.ridge_slopes(least) if encode.width else sums.slopes(), encode)

    if not (np.abs(seen_range) > LIMIT).any():
        return fit(cut, rows)
    # In sample an outlier fits itself, so the two are compared on clusters that they have not seen.
    judged = rows[:: math.ceil(len(rows) / JUDGING_ROWS)]
    fold = task.train[split].cumsum()[sample.cluster[judged]] % JUDGING_FOLDS
    errors = np.zeros(2)
    for index in np.unique(fold[task.loss_weight[judged] > 0]):
        seen, unseen = judged[fold != index], judged[fold == index]
        if not task.loss_weight[seen].any():
            continue
        for place, encode in enumerate((cut, uncut)):
            prediction = fit(encode, seen).predict(features, sample.period, sample.design.stratum, unseen)
            errors[place] += task.loss_weight[unseen] @ (target[unseen] - prediction) ** 2
    return fit(uncut if errors[1] < UNCUT_ERROR * errors[0] else cut, rows)

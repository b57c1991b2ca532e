"""The two models for missing outcomes: the chance of being observed, and what treatment adds to a prediction."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from swtorch._utils.limits import MAX_LEVELS
from swtorch._utils.warning_filters import ignoring
from swtorch.nuisance.crossfit import cross_fit
from swtorch.nuisance.features import Encoder, build_features
from swtorch.nuisance.guards.strays import without_strays
from swtorch.nuisance.learners import Setup
from swtorch.nuisance.regression.pilot import overall_effect
from swtorch.nuisance.scores.fitting import split_covariates
from swtorch.options import Options
from swtorch.outcomes.missing import Completion, complete
from swtorch.trial.reading.covariates import Covariate
from swtorch.trial.sample import Sample

TRAINING_NUMBERS = 2 * 10**7  # more than these add little to a regression, so it takes evenly spaced rows
CHUNK = 2**22  # numbers in an encoded batch of rows
PENALTIES = np.logspace(-1, 5, 13)

Predict = Callable[[np.ndarray], np.ndarray]


def model_missing(
    sample: Sample, prediction: np.ndarray, fold: np.ndarray, setup: Setup | None, options: Options
) -> Completion:
    """Cross-fit the two models over these (clusters,) folds. `prediction` is the learner's, for every row."""
    regressions = Regressions(sample, fold, options)
    chance = regressions.chance_of_outcome()
    by_network = setup is not None and setup.learner.name in ("neural", "hybrid")
    if setup and by_network:
        chance = chance + network_correction(sample, chance, setup, options)
    expected = prediction + regressions.expected(sample.outcome - prediction)
    given = list(dict.fromkeys(with_groupings(sample).covariate_names))
    return complete(sample, expected, chance, {"given": given, "chance_by": "neural" if by_network else "logistic"})


def with_groupings(sample: Sample) -> Sample:
    """The columns of subgroups join the covariates. A subgroup's mean is right only if both models know it."""
    named = {item.name for item in sample.covariates if item.levels is not None}
    added = [item for item in sample.groupings if item.name not in named]
    return replace(sample, covariates=(*sample.covariates, *added)) if added else sample


class Regressions:
    """Cross-fitted regressions on the covariates, the period, treatment, and the covariates times treatment."""

    def __init__(self, sample: Sample, fold: np.ndarray, options: Options) -> None:
        self.sample, self.fold = sample, fold[sample.cluster]
        plain = split_covariates(with_groupings(sample), MAX_LEVELS)[0]  # the learner's prediction has the others
        self.features = build_features(without_strays(plain)[0]).without_summaries()
        self.duration, self.structure = sample.to_rows(sample.design.exposure.duration), options.structure
        self.device = options.device

    def chance_of_outcome(self) -> np.ndarray:
        """(rows,) By logistic regression, with a mild penalty that keeps it finite."""
        return self._out_of_fold(_logistic, self.sample.known, np.ones(len(self.fold), dtype=bool))

    def expected(self, residual: np.ndarray) -> np.ndarray:
        """(rows,) Of the outcome less a prediction that ignores treatment, by ridge regression.

        The effects and the periods' levels are taken out first, so that they are not shrunk.
        """
        sample, design, known = self.sample, self.sample.design, self.sample.known
        weight = sample.people * known
        filled = replace(sample, outcome=np.nan_to_num(residual))
        effect = sample.to_rows(overall_effect(filled, self.features, weight, self.structure, self.device))
        block = design.stratum[sample.cluster] * len(design.periods) + sample.period
        level = np.bincount(block, (filled.outcome - effect) * weight) / np.bincount(block, weight).clip(min=1e-300)
        start = effect + level[block]
        return np.asarray(start + self._out_of_fold(_ridge, residual - start, known))

    def _out_of_fold(self, fit: Callable[..., Predict], target: np.ndarray, usable: np.ndarray) -> np.ndarray:
        found, folds = np.empty(len(target)), np.unique(self.fold)
        for fold in folds:
            held_out = self.fold == fold
            train = np.flatnonzero(usable & (~held_out | (len(folds) == 1)))
            encode = Encoder.fit(self.features, train, self.sample.people)
            width = self._regressors(encode, train[:1]).shape[1]
            train = train[:: math.ceil(len(train) * width / TRAINING_NUMBERS)]
            predict = fit(self._regressors(encode, train), target[train], self.sample.people[train])
            wanted = np.flatnonzero(held_out)
            for rows in np.array_split(wanted, math.ceil(len(wanted) * width / CHUNK)):
                found[rows] = predict(self._regressors(encode, rows))
        return found

    def _regressors(self, encode: Encoder, rows: np.ndarray) -> np.ndarray:
        design, duration = self.sample.design, self.duration[rows, None]
        x, treated = encode(self.features, rows), (duration > 0) - 0.5
        periods = self.sample.period[rows, None] == np.arange(len(design.periods))
        columns = [x, x * treated, treated, periods]
        if "duration" in self.structure.axes:
            columns.append(duration == np.arange(1, design.exposure.duration.max() + 1))
        if "period" in self.structure.axes:
            columns.append(periods * treated)
        return np.hstack(columns, dtype=float)


def _logistic(x: np.ndarray, observed: np.ndarray, weight: np.ndarray) -> Predict:
    from sklearn.linear_model import LogisticRegression

    if observed.all() or not observed.any():
        return lambda rows: np.ones(len(rows))
    with ignoring(module="sklearn", message="lbfgs failed to converge"):  # weights need no last digits
        model = LogisticRegression(max_iter=500).fit(x, observed, sample_weight=weight / weight.mean())
    return lambda rows: model.predict_proba(rows)[:, 1]


def _ridge(x: np.ndarray, residual: np.ndarray, weight: np.ndarray) -> Predict:
    from sklearn.linear_model import RidgeCV

    if len(x) < 3:
        return lambda rows: np.zeros(len(rows))
    predict: Predict = RidgeCV(PENALTIES).fit(x, residual, sample_weight=weight / weight.mean()).predict
    return predict


def network_correction(sample: Sample, chance: np.ndarray, setup: Setup, options: Options) -> np.ndarray:
    """(rows,) What the networks find in being observed that the logistic regression missed."""
    treated = Covariate("treated", sample.treated.astype(float))
    task = replace(sample, outcome=sample.known - chance, covariates=(*with_groupings(sample).covariates, treated))
    return cross_fit(task, setup, options.updated({"debias": False, "repeats": 1}), "predictions on the side")[
        0
    ].prediction

"""A category with very many levels, as each level's shrunken mean: the best linear unbiased predictor of its effect."""

import math
from dataclasses import dataclass, replace

import numpy as np

from swtorch.nuisance.regression.matrix import RawMatrix
from swtorch.nuisance.regression.parts import PartSums
from swtorch.nuisance.scores.ridge import INNER_FOLDS, PENALTIES, TrainingRows
from swtorch.trial.reading.covariates import Covariate
from swtorch.trial.sample import Sample

ROUNDS = 3  # of backfitting, between the levels' effects and the other covariates' slopes
JUDGED_ROWS = 200_000  # at most, on which those slopes and the shrinkage are fitted


@dataclass(frozen=True, eq=False)
class LevelScore:
    """The effects of one category's levels."""

    name: str
    effects: np.ndarray  # (splits, levels + 1) the last is that of a missing value
    kind = "levels"

    @property
    def used(self) -> np.ndarray:
        """(splits,) Where the levels predicted anything."""
        return np.asarray(self.effects.any(1))

    def of(self, sample: Sample) -> np.ndarray:
        """(splits, rows)"""
        return np.asarray(self.effects[:, level_codes(next(own for own in sample.covariates if own.name == self.name))])


def level_codes(item: Covariate) -> np.ndarray:
    """(rows,) With a last level for the missing values."""
    return np.nan_to_num(item.value, nan=len(item.levels or ())).astype(int)


def fit_levels(
    item: Covariate, sample: Sample, matrix: RawMatrix, rows: np.ndarray, training: TrainingRows
) -> tuple[np.ndarray, np.ndarray]:
    """The (levels + 1,) effects from some `rows` of the sample, and each of those rows' from the other inner folds."""
    level, n_levels = level_codes(item)[rows], len(item.levels or ()) + 1
    judged = slice(None, None, math.ceil(len(rows) / JUDGED_ROWS))
    one_part = np.zeros(len(sample.design.clusters), dtype=int)
    outcome, weight = np.zeros(len(sample.cluster)), np.zeros(len(sample.cluster))
    weight[rows] = training.weight
    level_in_fold = level * INNER_FOLDS + training.inner_fold

    def sums(value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Over each level, and for each row over its level's rows in the other inner folds."""
        of_level = np.bincount(level, value, n_levels)
        return of_level, of_level[level] - np.bincount(level_in_fold, value)[level_in_fold]

    size, other_size = sums(training.weight)
    effects, out_of_fold = np.zeros(n_levels), np.zeros(len(rows))
    for _ in range(ROUNDS if matrix.width else 1):
        outcome[rows] = training.target - effects[level]
        parts = PartSums.over(sample, matrix, one_part, outcome, weight, True, rows[judged])
        encode = parts.encoder()
        regression = parts.sums(encode)
        model = regression.model(regression.ridge_slopes() if encode.width else regression.slopes(), encode)
        residual = training.target - model.predict(matrix, sample, matrix.tensor(rows)).cpu().numpy()
        total, other_total = sums(residual * training.weight)
        candidates = residual[judged] - other_total[judged] / (other_size[judged] + PENALTIES[:, None])
        some = replace(training, weight=training.weight[judged], cluster=training.cluster[judged])
        best = some.best(residual[judged], candidates)
        if best is None:
            break
        effects, out_of_fold = total / (size + PENALTIES[best]), other_total / (other_size + PENALTIES[best])
    return effects, out_of_fold

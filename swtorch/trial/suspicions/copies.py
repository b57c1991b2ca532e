"""Outcome leakage: a covariate that is the outcome rescaled, rounded, transformed or categorised."""

import numpy as np
import pandas as pd
from scipy import special

from swtorch.trial.reading.covariates import FEW_LEVELS, Covariate
from swtorch.trial.sample import Sample

LOOKED_AT = 5000  # rows
FEWEST_ROWS = 30
STRONG = 0.6  # a correlation; weaker ones are not looked into
NEARLY_EQUAL = 0.99  # a correlation, as a share of the highest that the two columns' values allow
MONOTONE = 0.9999  # that share, for ranks that only rounding sets apart
SYSTEMATIC = 0.001  # a p-value


def copies_outcome(item: Covariate, sample: Sample) -> bool:
    """Whether a covariate is the outcome but for noise. A strong predictor differs from it between cells as well."""
    rows = np.arange(0, len(item.value), max(len(item.value) // LOOKED_AT, 1))
    rows = rows[~np.isnan(item.value[rows])]
    if len(rows) < FEWEST_ROWS or len(item.levels or ()) > FEW_LEVELS:
        return False
    outcome, value = sample.outcome[rows], item.value[rows]
    if item.levels is not None:
        value = _group_means(outcome, value.astype(int))
    # What only follows the same trend, or the same clusters, is no copy.
    within = [_centred(_centred(own, sample.cluster[rows]), sample.period[rows]) for own in (value, outcome)]
    if not abs(_correlation(*within)) > STRONG:
        return False

    value = value * np.sign(_correlation(*within))
    ranks = pd.Series(value).rank().to_numpy(), pd.Series(outcome).rank().to_numpy()
    rank_agreement = _correlation(*ranks) / _correlation(*map(np.sort, ranks))
    if rank_agreement >= MONOTONE:
        return True
    pair = (value, outcome) if _correlation(value, outcome) >= NEARLY_EQUAL else ranks
    if pair is ranks and rank_agreement < NEARLY_EQUAL:
        return False
    return not _differ_between_cells(*pair, sample.cell[rows])


def _group_means(value: np.ndarray, group: np.ndarray) -> np.ndarray:
    """(rows,) The mean of each row's group."""
    return np.asarray(np.bincount(group, value)[group] / np.bincount(group)[group])


def _centred(value: np.ndarray, group: np.ndarray) -> np.ndarray:
    left = value - _group_means(value, group)
    return left if np.abs(left).max() > 1e-10 * np.abs(value).max() else np.zeros(len(value))


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.corrcoef(one, other)[0, 1]) if np.ptp(one) and np.ptp(other) else np.nan


def _differ_between_cells(value: np.ndarray, outcome: np.ndarray, cell: np.ndarray) -> bool:
    """A one-way analysis of variance of the covariate's residuals from its regression on the outcome."""
    residual = value - np.polynomial.Polynomial.fit(outcome, value, 1)(outcome)
    means, cells = _group_means(residual, cell), len(np.unique(cell))
    between, within = means @ means, (residual - means) @ (residual - means)
    if cells == len(cell) or not within:
        return False
    df = cells - 1, len(cell) - cells
    return bool(special.fdtrc(*df, (between / df[0]) / (within / df[1])) < SYSTEMATIC)

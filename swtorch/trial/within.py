"""Sums of squares within cells, from which the variances of a row and of a person are estimated."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swtorch.trial.sample import Sample

SHORT_TIME = 1 / 10  # of the rows' mean person-time
RATE_GAP = 1.25  # between the mean of the rows' rates and the pooled rate, from which times depend on events


class SumsOfSquares(NamedTuple):
    """Each is (parts,). A part is expected to be df * (row variance + person_loading * person variance)."""

    squares: np.ndarray
    df: np.ndarray
    person_loading: np.ndarray


def spread_within(sample: Sample, deviation: np.ndarray, factor: np.ndarray | None = None) -> SumsOfSquares:
    """The sums of squares of (rows,) residuals less their cells' means, each times any `factor`; 0 leaves a row out."""
    if factor is not None and not factor.all():
        kept = factor > 0
        sample, deviation, factor = replace(sample, covariates=()).subset(kept), deviation[kept], factor[kept]
    if has_erratic_rates(sample):  # then rows give just what their sums by cell give
        return SumsOfSquares(*np.empty((3, 0)))
    deviation = deviation if factor is None else deviation * factor
    table = _of_a_cohort(sample, deviation) if sample.followup else _of_all(sample, deviation, factor)
    squares, df, person_df = table[:, table[1] > 1e-6]
    return SumsOfSquares(squares, df, person_df.clip(min=0) / df)


def has_erratic_rates(sample: Sample) -> bool:
    """Whether the spread of the rows' rates is no guide to the noise of their sums.

    That is so if an event in one short time would decide it, or if events end the times, as deaths do.
    """
    if sample.rows_are != "rates":
        return False
    rate, time = sample.outcome, sample.people
    smaller, larger = sorted([rate.mean(), np.average(rate, weights=time)])
    return bool(time.min() < SHORT_TIME * time.mean() or larger > RATE_GAP * smaller)


def spread_of_counts(sample: Sample, deviation: np.ndarray) -> SumsOfSquares:
    """The spread of rates from the residual counts of events, in which a short time weighs no more than another."""
    df = len(deviation) - np.count_nonzero(sample.design.size)
    if df == 0:
        return SumsOfSquares(*np.empty((3, 0)))
    squares = np.square(deviation * sample.people).sum() / sample.people.mean()
    return SumsOfSquares(np.array([squares]), np.array([float(df)]), np.zeros(1))


def _of_all(sample: Sample, deviation: np.ndarray, factor: np.ndarray | None = None) -> np.ndarray:
    """(3, 1) The sum of squares, and how many times it holds the variances of a row and of a person."""
    squares, rows = (deviation * sample.people) @ deviation, float(len(deviation))
    if sample.rows_are == "counts":  # these also say how a row's people differ
        squares += (sample.outcome * sample.people) @ ((1 - sample.outcome) * (1 if factor is None else factor**2))
        rows = float(sample.people.sum())
    return np.array([[squares], [rows - np.count_nonzero(sample.design.size)], [0]])


def _of_a_cohort(sample: Sample, deviation: np.ndarray) -> np.ndarray:
    """(3, parts) The same, between people for each length of follow-up, and last within people."""
    followup = sample.followup
    assert followup is not None
    assert sample.person is not None
    per_person = np.bincount(sample.person, deviation) ** 2 / followup.visits
    per_cluster = [np.bincount(followup.cluster, per_person), followup.df, followup.person_df]
    between = np.array([np.bincount(sample.design.observed.sum(1), part) for part in per_cluster])
    total = _of_all(sample, deviation)[[0, 1, 1]]
    return np.hstack([between, total - between.sum(1, keepdims=True)])

"""The tables among the diagnostics: balance, and the outcomes and their gaps over time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from swtorch._utils.limits import MANY_LEVELS
from swtorch.trial.design import sum_by
from swtorch.trial.sample import Sample

LEVELS_DESCRIBED = 8  # the most common levels of a category are described


def _measures(sample: Sample, worded: bool = False) -> Iterator[tuple[str, np.ndarray]]:
    """Each covariate as numbers; for a category, whether a row has each level."""
    for item in sample.covariates:
        if item.levels is None:
            yield f"{item.name}: {item.words[1]}" if item.words and worded else item.name, item.value
            continue
        if len(item.levels) > MANY_LEVELS:  # these are ids, which may name people
            continue
        absent = np.isnan(item.value)
        common = np.argsort(-np.bincount(item.value[~absent].astype(int)), kind="stable")[:LEVELS_DESCRIBED]
        for level in [1] if len(item.levels) == 2 else np.sort(common):
            yield f"{item.name}: {item.levels[level]}", np.where(absent, np.nan, item.value == level)


def _ratio(parts: np.ndarray) -> np.ndarray:
    """The first of the last axis over the second; NaN where that is 0."""
    return np.asarray(parts[..., 0] / np.where(parts[..., 1] > 0, parts[..., 1], np.nan))


class _Moments(NamedTuple):
    """Each is (2,): under control, and under treatment."""

    weight: np.ndarray  # of the rows that have a value
    mean: np.ndarray
    squares: np.ndarray  # about that mean
    missing: np.ndarray  # the weight of the others

    def pooled(self) -> tuple[float, float, float]:
        """The weight, the mean and the squares of both conditions together."""
        weight = self.weight.sum()
        mean = self.weight @ self.mean / (weight or 1)
        return weight, mean, self.squares.sum() + self.weight @ (self.mean - mean) ** 2


def _moments(sample: Sample, value: np.ndarray, weight: np.ndarray | None) -> _Moments:
    """Of (rows,) values with gaps. They are summed about one of their own, so that an offset costs no digits."""
    is_treated, sums = sample.design.exposure.treated.ravel().astype(float), np.zeros((4, 2))
    origin = np.nan_to_num(value[np.isnan(value).argmin()])
    for rows, place in sample.in_parts():
        deviation, treated = value[rows] - origin, is_treated.take(place)
        absent = np.isnan(deviation)
        deviation[absent] = 0
        sides = np.array([1 - treated, treated]) * (1 if weight is None else weight[rows])
        sums += np.array([~absent, deviation, deviation**2, absent]) @ sides.T
    present, total, squares, missing = sums
    mean = total / np.where(present > 0, present, 1)
    return _Moments(present, origin + mean, np.maximum(squares - total * mean, 0), missing)


def balance(sample: Sample) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Covariate means by sequence, and by period for treated and control clusters.

    `standardized` is a difference in standard deviations of the rows: from the overall mean for a sequence,
    and treated minus control for a period.
    """
    design, by_sequence, by_period = sample.design, [], []
    starts, sequence = np.unique(design.start, return_inverse=True)
    clusters, treated = np.bincount(sequence), design.exposure.treated
    for name, value in _measures(sample):
        rows, _, squares = _moments(sample, value, None).pooled()
        if not rows:
            continue
        sd = float(np.sqrt(squares / rows)) or 1.0
        means = sample.cluster_means(value)
        parts = np.column_stack([np.nan_to_num(means), ~np.isnan(means)])  # a mean is the first over the second
        of_groups = sum_by(design.group, parts, len(treated))
        overall = _ratio(of_groups.sum(0))
        for start, count, mean in zip(starts, clusters, _ratio(sum_by(sequence, parts, len(starts))), strict=True):
            by_sequence.append((name, design.sequence_name(start), int(count), mean, (mean - overall) / sd))
        sides = zip(design.period_names, _ratio(treated.T @ of_groups), _ratio(~treated.T @ of_groups), strict=True)
        by_period += [
            (name, label, own, other, (own - other) / sd) for label, own, other in sides if not np.isnan(own - other)
        ]
    return (
        pd.DataFrame(by_sequence, columns=["covariate", "sequence", "clusters", "mean", "standardized"]),
        pd.DataFrame(by_period, columns=["covariate", "period", "treated", "control", "standardized"]),
    )


def outcomes(sample: Sample) -> pd.DataFrame:
    """The mean outcome of each sequence in each period."""
    design = sample.design
    starts, sequence = np.unique(design.start, return_inverse=True)
    tables = design.observed, design.size, sample.cell_means(sample.outcome)
    clusters, people, total = (sum_by(sequence, table, len(starts)) for table in tables)
    row, column = np.nonzero(clusters)
    return pd.DataFrame(
        {
            "sequence": [design.sequence_name(starts[index]) for index in row],
            "period": [design.period_names[index] for index in column],
            "treated": design.time[column] >= starts[row],
            "clusters": clusters[row, column].astype(int),
            "people": people[row, column] * sample.time_unit,
            "mean": total[row, column] / clusters[row, column],
        }
    )


def characteristics(sample: Sample) -> pd.DataFrame:
    """The covariates under each condition, over people. `sd` is NaN where `mean` is the share that has a level."""
    weight, rows = None if sample.rows_are == "rates" or sample.rows_weigh_alike else sample.people, []
    for name, value in _measures(sample, worded=True):
        is_share = ((value == 0) | (value == 1) | np.isnan(value)).all()
        sides = zip(("control", "treated"), *_moments(sample, value, weight), strict=True)
        for condition, present, mean, squares, missing in sides:
            sd = np.sqrt(squares / (present - 1)) if present > 1 and not is_share else np.nan
            rows.append((name, condition, present + missing, missing, mean if present > 1 else np.nan, sd))
    return pd.DataFrame(rows, columns=["covariate", "condition", "people", "missing", "mean", "sd"])


def missing_outcomes(sample: Sample) -> pd.DataFrame:
    """For each period and condition of a sample with gaps, its rows and how many lack an outcome."""
    names = sample.design.period_names
    place = sample.arm
    rows, missing = np.bincount(place), np.bincount(place, ~sample.known).astype(int)
    seen = np.flatnonzero(rows)
    return pd.DataFrame(
        {
            "period": [names[index // 2] for index in seen],
            "condition": np.array(["control", "treated"])[seen % 2],
            "rows": rows[seen],
            "missing": missing[seen],
            "share": missing[seen] / rows[seen],
        }
    )

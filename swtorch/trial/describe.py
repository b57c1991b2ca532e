"""Descriptive tables of a trial. None holds a single row."""

from collections.abc import Iterator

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


def _mean(values: np.ndarray) -> float:
    present = values[~np.isnan(values)]
    return float(present.mean()) if len(present) else np.nan


def balance(sample: Sample) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Covariate means by sequence, and by period for treated and control clusters.

    `standardized` is a difference in standard deviations of the rows: from the overall mean for a sequence,
    and treated minus control for a period.
    """
    design, by_sequence, by_period = sample.design, [], []
    for name, value in _measures(sample):
        if np.isnan(value).all():
            continue
        sd = float(np.nanstd(value)) or 1.0
        means = sample.cluster_means(value)
        for start in np.unique(design.start):
            own = design.start == start
            mean = _mean(means[own])
            by_sequence.append((name, design.sequence_name(start), int(own.sum()), mean, (mean - _mean(means)) / sd))
        for label, is_treated in zip(design.period_names, design.exposure.treated[design.group].T, strict=True):
            treated, control = _mean(means[is_treated]), _mean(means[~is_treated])
            if not np.isnan(treated - control):
                by_period.append((name, label, treated, control, (treated - control) / sd))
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
    treated, rows = sample.treated, []
    weight = np.ones(len(treated)) if sample.rows_are == "rates" else sample.people
    for name, value in _measures(sample, worded=True):
        present = ~np.isnan(value)
        is_share = ((value == 0) | (value == 1) | ~present).all()
        for condition, own in (("control", ~treated), ("treated", treated)):
            seen, counted = value[own & present], weight[own & present]
            mean = sd = np.nan
            if counted.sum() > 1:
                mean = np.average(seen, weights=counted)
                sd = np.nan if is_share else np.sqrt((seen - mean) ** 2 @ counted / (counted.sum() - 1))
            rows.append((name, condition, weight[own].sum(), weight[own & ~present].sum(), mean, sd))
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

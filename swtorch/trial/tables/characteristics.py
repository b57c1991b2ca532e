"""Baseline characteristics, by condition and by sequence."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils.limits import MANY_LEVELS
from swtorch.trial.build import TrialData
from swtorch.trial.reading.covariates import Covariate
from swtorch.trial.sample import Sample
from swtorch.trial.tables.participants import roster_of

CONDITIONS = ("control", "treated")
STATISTICS = ["count", "share", "mean", "sd", "median", "q1", "q3"]
BASELINE = ["characteristic", "level", "summary", "group", "n", "missing", *STATISTICS]
FEWEST_DESCRIBED = 5  # people; the mean of fewer would come close to their own data
MOST_LEVELS = 12  # of a category; beyond them, the rarer ones are taken together
SKEWED = 1.0  # the skewness from which the median and the quartiles describe a number better


@dataclass(frozen=True, eq=False)
class _Group:
    name: str
    rows: np.ndarray  # their places, with one for each person
    weight: np.ndarray | None  # (those rows,) None if they count equally


def counted_unit(sample: Sample) -> str:
    """What the tables count."""
    if sample.rows_are in ("counts", "means"):
        return "observations"  # not participants, who may recur
    if sample.clusters_may_be_people and sample.person is None:
        return "clusters"
    return "rows" if sample.rows_are == "rates" and sample.person is None else "participants"


def by_condition(data: TrialData) -> pd.DataFrame:
    """With the columns `BASELINE`. A person who is seen under both conditions counts once under each."""
    return _table(data, _groups(data.sample, data.sample.treated.astype(np.int16), CONDITIONS))


def by_sequence(data: TrialData) -> pd.DataFrame:
    """With the columns `BASELINE`. Each person counts once."""
    return _table(data, _groups(data.sample, *_sequences(data)))


def of_clusters(data: TrialData) -> pd.DataFrame:
    """By sequence, for the columns that describe whole clusters, with each cluster counted once."""
    sample, (sequence, names) = data.sample, _sequences(data)
    first = sample.cluster.searchsorted(np.arange(len(sample.design.clusters)))
    columns = [] if sample.clusters_may_be_people else _columns(sample)
    columns = [own for own in columns if np.array_equal(own.value, own.value[first][sample.cluster], equal_nan=True)]
    groups = [_Group(name, first[sequence[first] == code], None) for code, name in enumerate(names)]
    return _table(data, groups, columns, fewest=1)


def _sequences(data: TrialData) -> tuple[np.ndarray, list[str]]:
    """(rows,) Each one's sequence, and their names."""
    starts, sequence = np.unique(data.sample.design.start, return_inverse=True)
    return sequence.astype(np.int16)[data.sample.cluster], list(map(roster_of(data).design.sequence_name, starts))


def _groups(sample: Sample, group: np.ndarray, names: Sequence[str]) -> list[_Group]:
    person = sample.cluster if counted_unit(sample) == "clusters" else sample.person
    rows = np.arange(len(group)) if person is None else np.unique(person * len(names) + group, return_index=True)[1]
    rows = rows[np.argsort(group[rows], kind="stable")]
    parts = np.split(rows, np.bincount(group[rows], minlength=len(names)).cumsum()[:-1])
    is_weighted = sample.rows_are in ("counts", "means")
    return [
        _Group(name, own, sample.people[own] if is_weighted else None) for name, own in zip(names, parts, strict=True)
    ]


def _table(
    data: TrialData, groups: list[_Group], columns: list[Covariate] | None = None, fewest: int = FEWEST_DESCRIBED
) -> pd.DataFrame:
    columns = _columns(data.sample) if columns is None else columns
    rows = [row for item in columns for row in _describe(item, data.labels, groups)]
    table = pd.DataFrame(rows, columns=BASELINE).astype(dict.fromkeys(["n", "missing", *STATISTICS], float))
    table.loc[table["n"] < fewest, STATISTICS] = np.nan
    return table


def _columns(sample: Sample) -> list[Covariate]:
    """Those of `describe=` in their order, and then any others. Ids are left out, since they may name people."""
    columns: dict[str, Covariate] = {}
    for item in (*sample.described, *sample.covariates, *sample.groupings):
        if len(item.levels or ()) <= MANY_LEVELS:
            columns.setdefault(item.name, item)
    return list(columns.values())


def _describe(item: Covariate, labels: Mapping[str, str], groups: list[_Group]) -> Iterator[dict[str, Any]]:
    summary, levels = _summary(item), _levels(item)
    present = []
    for group in groups:
        value = item.value[group.rows]
        weight, known = np.ones(len(value)) if group.weight is None else group.weight, ~np.isnan(value)
        sizes = {"group": group.name, "n": weight[known].sum(), "missing": weight[~known].sum()}
        present.append((sizes, value[known], weight[known]))
    for level, codes in levels.items():
        for sizes, value, weight in present:
            row = {"characteristic": labels.get(item.name, item.name), "level": level, "summary": summary, **sizes}
            if sizes["n"] and summary == "count":
                count = weight @ np.isin(value, codes)
                row |= {"count": count, "share": count / sizes["n"]}
            elif sizes["n"]:
                row |= _moments_and_quartiles(value, weight)
            yield row


def _summary(item: Covariate) -> str:
    """How a column is best summarised: by a "count", a "mean", a "median" or, as one of dates, a "date"."""
    value = item.value[~np.isnan(item.value)]
    if item.levels is not None or ((value == 0) | (value == 1)).all():
        return "count"
    if item.is_date:
        return "date"
    deviation = value - value.mean()
    squares = deviation * deviation
    return "median" if abs(np.mean(squares * deviation)) > SKEWED * np.mean(squares) ** 1.5 else "mean"


def _levels(item: Covariate) -> dict[str, list[int]]:
    """The rows that a column gets, each with the codes that it counts."""
    if item.levels is None:
        return {item.words[1] if item.words else "": [1]}
    if len(item.levels) <= MOST_LEVELS:
        return {level: [code] for code, level in enumerate(item.levels)}
    uses = np.bincount(item.value[~np.isnan(item.value)].astype(int), minlength=len(item.levels))
    common = [code for code in np.argsort(-uses, kind="stable")[: MOST_LEVELS - 1] if uses[code] >= FEWEST_DESCRIBED]
    others = np.setdiff1d(np.arange(len(uses)), common).tolist()
    return {item.levels[code]: [code] for code in sorted(common)} | {f"{len(others):,} others": others}


def _moments_and_quartiles(value: np.ndarray, weight: np.ndarray) -> dict[str, float]:
    mean = np.average(value, weights=weight)
    sd = np.sqrt(weight @ (value - mean) ** 2 / (weight.sum() - 1)) if weight.sum() > 1 else np.nan
    if (weight == 1).all():
        q1, median, q3 = np.quantile(value, [0.25, 0.5, 0.75])
    else:
        order = np.argsort(value)
        q1, median, q3 = value[order[weight[order].cumsum().searchsorted(np.array([0.25, 0.5, 0.75]) * weight.sum())]]
    return {"mean": mean, "sd": sd, "median": median, "q1": q1, "q3": q3}

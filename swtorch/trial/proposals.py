"""Which columns could have which role. Names suggest a role, and the data must bear it out."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from swtorch._utils import values
from swtorch.errors import DataError
from swtorch.trial.calendar import dates
from swtorch.trial.calendar.ordering import times
from swtorch.trial.calendar.spans import first_days
from swtorch.trial.reading import parse

_WORDS = {
    "outcome": "y|outcome|response|endpoint",
    "cluster": "cluster|site|ward|hospital|clinic|facility|centre|center|practice|school|village|community|unit|zip"
    "|district|region|home|team|uid|redcap data access group",
    "period": "period|month|week|quarter|year|time|step|block|wave|visit|round|date|admitted|redcap event name",
    "start": "start|starts|switch|crossover|cross over|rollout|roll out|go live|golive|first|launch",
    "treatment": "treatment|treated|trt|tx|intervention|condition|exposure|exposed|on|phase",
    "individual": "id|person|patient|participant|subject|individual|pid",
}
_SITES = "hospital|clinic|facility|centre|center|practice|school|site|village|town|city|district|county|region|trust"
_TREATED = re.compile(r"intervention|treat(ed|ment)|exposed|active|post|after", re.IGNORECASE)
_TRANSITION = re.compile(r"transition|buffer|wash.?(out|in)|training", re.IGNORECASE)
MOST_CANDIDATES = 6  # for a role, so that a wide table is not searched for ever
MANY_DATES = 60


@dataclass
class Proposal:
    """What can be said of a table before anybody has explained it."""

    candidates: dict[str, list[str]] = field(default_factory=dict)  # a single one leaves little doubt
    treated: list[str] | None = None  # None if the treatment's column needs no such label; empty if it is not evident
    transition: list[str] = field(default_factory=list)
    has_daily_dates: bool = False


class _Roles(NamedTuple):
    """Columns that could together describe the design."""

    cluster: str
    period: str
    rollout: str  # of the starts, or of the treatment


def kind_of(column: pd.Series) -> str:
    """One of "empty", "number", "date" and "text"."""
    labels = [values.text(cell) for cell in parse.distinct(column)[1]]
    if not labels:
        return "empty"
    if dates.is_date_typed(column):
        return "date"
    if all(values.number(label) is not None for label in labels):
        return "number"
    return "date" if dates.readings(labels) else "text"


def propose(frame: pd.DataFrame, schedule: pd.DataFrame | None = None) -> Proposal:
    """Covariates are never proposed, since only the trial's protocol can choose them."""
    frame = _plain_columns(frame)
    named = {role: _named(frame.columns, role) for role in _WORDS}
    clusters = [name for name in named["cluster"] if 2 < frame[name].nunique() <= len(frame) / 2]
    dated = [name for name in frame.columns if types.is_datetime64_any_dtype(frame[name])]
    periods = [name for name in named["period"] or _without_traits(dated) if _has_an_order(frame[name])]
    if schedule is not None:
        schedule = _plain_columns(schedule)
        clusters = [name for name in schedule.columns if name in frame and schedule[name].is_unique] or clusters
    pairs = [
        (cluster, period)
        for cluster, period in product(clusters, periods)
        if not _is_fixed(frame[period], frame[cluster])
    ]

    if schedule is None:
        by_start = _with_starts(frame, pairs, named["start"])
    else:
        others = [name for name in schedule.columns if name not in clusters]
        by_start = _with_scheduled_starts(frame, schedule, pairs, _named(others, "start") or others)
    designs = by_start or _with_treatment(frame, pairs, [*named["treatment"], *named["period"]])
    if designs:
        pairs = [(design.cluster, design.period) for design in designs]

    candidates = {
        "outcome": [name for name in named["outcome"] if _words(name) in _WORDS["outcome"].split("|")],
        "cluster": list(dict.fromkeys(cluster for cluster, _ in pairs)),
        "period": list(dict.fromkeys(period for _, period in pairs)),
        "start" if by_start else "treatment": list(dict.fromkeys(design.rollout for design in designs)),
    }
    found = Proposal(candidates)
    _add_details(found, frame, named["individual"])
    return found


def _with_starts(frame: pd.DataFrame, pairs: list[tuple[str, str]], names: list[str]) -> list[_Roles]:
    """Each pair of a cluster and a period, with each of the named columns that could hold its starts."""
    return [
        _Roles(cluster, period, name)
        for (cluster, period), name in product(pairs, names)
        if name not in (cluster, period)
        and _is_fixed(frame[name], frame[cluster])
        and _are_starts(frame[name], frame[period])
    ]


def _with_scheduled_starts(
    frame: pd.DataFrame, schedule: pd.DataFrame, pairs: list[tuple[str, str]], names: list[str]
) -> list[_Roles]:
    return [
        _Roles(cluster, period, name)
        for (cluster, period), name in product(pairs, names)
        if _are_starts(schedule[name], frame[period])
    ]


def _with_treatment(frame: pd.DataFrame, pairs: list[tuple[str, str]], names: list[str]) -> list[_Roles]:
    return [
        _Roles(cluster, period, name)
        for (cluster, period), name in product(pairs, dict.fromkeys(names))
        if name not in (cluster, period) and _is_a_wedge(frame[name], frame[cluster], frame[period])
    ]


def _plain_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Those with a name of their own, and without lists."""
    has_lists = [types.is_object_dtype(cells) and cells.map(types.is_list_like).any() for _, cells in frame.items()]
    return frame.loc[:, ~frame.columns.duplicated(keep=False) & ~np.array(has_lists)]


def _add_details(found: Proposal, frame: pd.DataFrame, ids: list[str]) -> None:
    sure = {role: frame[names[0]] for role, names in found.candidates.items() if len(names) == 1 and names[0] in frame}
    if "period" in sure:
        period = sure["period"]
        found.has_daily_dates = period.nunique() > MANY_DATES and dates.are_daily(parse.distinct(period)[1])
    if "treatment" in sure:
        labels = parse.labels(sure["treatment"])[1]
        if not np.isin(parse.lenient_numbers(pd.Series(labels))[0], (0, 1)).all():
            found.treated = [label for label in labels if _TREATED.fullmatch(label)]
            found.transition = [label for label in labels if _TRANSITION.search(label)]
    if "cluster" in sure and "period" in sure and not found.has_daily_dates:
        cell = [sure["cluster"].name, sure["period"].name]
        followed = (name for name in ids if name not in cell and frame.duplicated([cell[0], name]).mean() > 0.3)
        found.candidates["individual"] = [name for name in followed if not frame.duplicated([*cell, name]).any()]
        if not frame.duplicated(cell).any():
            del found.candidates["individual"]


def _words(name: object) -> str:
    """Those of a name such as siteID or start_date."""
    return " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower()))


def _named(names: Iterable[str], role: str) -> list[str]:
    return _without_traits(name for name in names if re.search(rf"\b({_WORDS[role]})\b", _words(name)))


def named_like_sites(names: Iterable[str]) -> list[str]:
    """Those of some columns whose names are words for a site that may hold clusters, as hospital or school_id."""
    return _without_traits(name for name in names if re.search(rf"\b({_SITES})\b", _words(name)))


def _without_traits(names: Iterable[str]) -> list[str]:
    """A facility's type is no facility, and a year of birth no period."""
    fitting = [name for name in names if not re.search(r"\b(type|size|kind|birth|born|dob)\b", _words(name))]
    return fitting[:MOST_CANDIDATES]


def _times(column: pd.Series) -> np.ndarray | None:
    """(rows,) Numbers that rise with time, if the labels have an evident order."""
    place, labels = parse.distinct(column)
    try:
        return np.append(times(labels, None, ""), np.nan)[place] if len(labels) > 1 else None
    except DataError:
        return None


def _has_an_order(column: pd.Series) -> bool:
    is_measured = types.is_float_dtype(column) and (column.dropna() % 1 != 0).any()
    return not is_measured and _times(column) is not None


def _is_fixed(column: pd.Series, cluster: pd.Series) -> bool:
    return bool(column.groupby(cluster, observed=True).nunique().max() <= 1)


def _are_starts(column: pd.Series, period: pd.Series) -> bool:
    """Several values, of which most lie among the periods."""
    periods = parse.distinct(period)[1]
    starts = parse.distinct_starts(column)
    if len(starts) < 2:
        return False
    try:
        grid, time = first_days(periods, starts) or np.split(times(periods + starts, None, ""), [len(periods)])
    except DataError:
        return False
    return bool(((time >= grid.min()) & (time <= grid.max())).mean() > 0.5)


def _is_a_wedge(column: pd.Series, cluster: pd.Series, period: pd.Series) -> bool:
    """Two or three states that each cluster passes through in one order, and not all at the same time."""
    state, labels = parse.labels(column)
    if not 2 <= len(labels) <= 3:
        return False
    rows = pd.DataFrame({"cluster": cluster, "time": _times(period), "state": state})[state >= 0].dropna()
    rank = rows.groupby("state")["time"].mean().rank()
    rows = rows.assign(state=rows["state"].map(rank)).sort_values(["time", "state"])
    goes_back = (rows.groupby("cluster", observed=True)["state"].diff() < 0).any()
    first_treated = rows[rows["state"] == rank.max()].groupby("cluster", observed=True)["time"].min()
    return not goes_back and first_treated.nunique() > 1

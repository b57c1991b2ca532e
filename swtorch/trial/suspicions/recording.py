"""Suspicions about how single columns were recorded: codes for missing, entry errors, totals and odd periods."""

import shlex
from collections.abc import Sequence
from typing import Any

import numpy as np

from swtorch._utils import values
from swtorch._utils.limits import MANY_LEVELS
from swtorch._utils.words import count, listing
from swtorch.notes import Ids, Note
from swtorch.trial.calendar import dates
from swtorch.trial.reading import parse
from swtorch.trial.reading.columns import Columns
from swtorch.trial.reading.covariates import Covariate
from swtorch.trial.roles.table import Table
from swtorch.trial.spec import Spec, each_outcome
from swtorch.trial.suspicions import lookalikes, outliers
from swtorch.trial.suspicions.doubts import Doubts, as_warnings, checked_columns

_SUMMARIES = frozenset({"all", "overall", "sum", "mean", "average", "combined", "pooled"})
LARGE_CLUSTER, LONG_CLUSTER = 10, 4  # rows of people, and of whole cells; beside such clusters, one row is odd
MANY_PERIODS = 20
PERIODS_PER_STEP = 4  # more than these between starts, in cells that are mostly empty or a day long, are not periods
OUTLIER_LEVEL = 0.003  # shared among the numeric covariates


def outcome_warnings(columns: Columns, spec: Spec, table: Table) -> list[Note]:
    """Each warning ends with how to correct or dismiss it."""
    found = [(str(columns(spec.outcome, "outcome").name), _in_outcome(columns, spec, table))]
    if table.times:
        time = str(columns(spec.time, "time").name)
        found.append((time, _in_times(time, table)))
    checked = checked_columns(columns, spec)
    return [note for name, doubts in found if name not in checked for note in as_warnings(doubts, name)]


def recording_warnings(columns: Columns, spec: Spec, table: Table, cluster_parts: list[str]) -> list[Note]:
    """Those about all other columns."""
    checked = checked_columns(columns, spec)
    cluster, period = (str(columns(getattr(spec, role), role).name) for role in ("cluster", "period"))
    baselines = [columns(name, "baseline") for name in _baselines(spec)]
    covariates = [*table.covariates, *(Covariate(str(own.name), parse.numbers(own)) for own in baselines)]
    covariates += [item for item in table.described if item.name not in [other.name for other in covariates]]
    groupings = [item for item in table.groupings if item.name not in [other.name for other in covariates]]
    level = OUTLIER_LEVEL / max(sum(item.levels is None for item in covariates), 1)
    found = [
        *((item.name, _in_covariate(item, table, level)) for item in covariates),
        *((item.name, _in_grouping(item, table)) for item in groupings),
        (cluster, _in_clusters(cluster, table)),
        (period, _in_periods(period, spec, table)),
    ]
    if spec.start is not None:
        start = str(columns(spec.start, "start").name)
        found.append((start, _in_starts(start, table)))
    notes = []
    for name, doubts in found:
        parts = cluster_parts if name == cluster else [name]
        if not set(parts) & checked:
            notes += as_warnings(doubts, parts[-1])
    return notes


def _baselines(spec: Spec) -> list[str]:
    outcomes = [own.outcome for own in each_outcome(spec)]
    return [name for name in spec.baseline if name not in outcomes and name not in spec.covariates]


def _spelt(codes: list[float]) -> list[str]:
    return [values.text(round(float(code), 3)) for code in codes]


def _numeric_codes(value: np.ndarray, table: Table) -> tuple[list[float], str]:
    """The likely codes for missing among some numbers, and words for where they stand."""
    codes = lookalikes.missing_codes(value)
    found = outliers.beyond_scale(np.where(np.isin(value, codes), np.nan, value) if codes else value, table)
    if found is None:
        return codes, ""
    near, low, high = found
    return sorted([*codes, *near]), f"stands apart from {values.text(low)} to {values.text(high)} and "


def _codes(name: str, labels: list[str], role: str, apart: str = "") -> Doubts:
    if labels:
        flag = parse.missing_flag(name, labels)
        yield (
            "likely_missing_code",
            f"{role} {name!r} has {listing(labels)}, which {apart}often means missing. If so, give {flag}.",
        )


def _in_times(name: str, table: Table) -> Doubts:
    """A row needs its time, so one with a code for missing can only be left out."""
    assert table.times is not None
    codes, apart = _numeric_codes(np.where(table.outcome == 1, table.times.time, np.nan), table)
    if labels := _spelt(codes):
        flags = " ".join(f"--where {shlex.quote(f'{name}!={label}')}" for label in labels)
        yield (
            "likely_missing_code",
            f"the time {name!r} has {listing(labels)}, which {apart}often means missing. If so, leave those rows out "
            f"with {flags}.",
        )


def _in_outcome(columns: Columns, spec: Spec, table: Table) -> Doubts:
    cells = columns(spec.outcome, "outcome")
    name = str(cells.name)
    if table.times and (spec.event or spec.competing):
        is_censored = (table.outcome == 0) & ~table.times.competing
        if len(ends := parse.labels(cells[is_censored])[1]) > 1:
            yield (
                "censoring_labels",
                f"in {name!r}, all of {listing(ends)} count as censoring. Add any that is the event to event= "
                "(--event), and any that rules it out, as death does, to competing= (--competing).",
            )
    if spec.event or (table.order and not table.order.are_numbers):
        place, labels = parse.labels(cells)
        yield from _similar(f"the outcome {name!r}", labels, place[place >= 0])
        numbers = np.array([values.number(label) for label in labels], dtype=float)
        codes = lookalikes.missing_codes(np.repeat(numbers, 3))
        odd = [label for label, own in zip(labels, numbers, strict=True) if own in codes or parse.sounds_missing(label)]
        named = {values.meaning(event) for event in (*spec.event, *spec.competing)}
        yield from _codes(name, [label for label in odd if values.meaning(label) not in named], "the outcome")
        return
    if table.rows_are == "counts" or table.times:  # it is bounded
        return
    outcome = parse.lenient_numbers(cells)[0] if table.rows_are == "rates" else table.outcome
    codes, apart = _numeric_codes(outcome, table)
    yield from _codes(name, _spelt(codes), "the outcome", apart)
    if table.rows_are == "people" and np.fmin.reduce(outcome) in (1, *codes):
        rest = outcome[~np.isnan(outcome) & ~np.isin(outcome, codes)]
        if (rest == 2).any() and ((rest == 1) | (rest == 2)).all():
            yield (
                "coded_1_and_2",
                f"the outcome {name!r} is coded 1 and 2, so the effect is on the share of 2s, which often means no. "
                "Name the event with --event 1 or --event 2.",
            )


def _in_covariate(item: Covariate, table: Table, level: float) -> Doubts:
    value = item.value
    if item.levels is not None:
        if len(item.levels) <= MANY_LEVELS or not item.is_coded:  # ids that the user vouches for may well be alike
            yield from _similar(f"covariate {item.name!r}", item.levels, value[value >= 0].astype(int))
        return
    codes, apart = _numeric_codes(value, table)
    yield from _codes(item.name, _spelt(codes), "covariate", apart)
    if codes:
        value = np.where(np.isin(value, codes), np.nan, value)
    far = outliers.outlying(value, table, level)
    if far.any():
        ends = np.array([np.nanmin(value[~far]), np.nanmax(value[~far])])
        low, high = _days(ends) if item.is_date else [f"{end:.6g}" for end in ends]
        found = np.unique(value[far])
        labels = _days(found) if item.is_date else [values.text(number) for number in found]
        yield (
            "outlying_covariate",
            f"covariate {item.name!r} has {listing(labels, 4)} in {count(far.sum(), 'row')} (first in row "
            f"{table.source[far.argmax()] + 1}), far outside its other values, {low} to {high}. Correct any slip or "
            f"other unit, or declare it missing with {parse.missing_flag(item.name, labels)}.",
        )


def _days(days: np.ndarray) -> list[str]:
    return [str(day) for day in np.floor(days).astype("datetime64[D]")]


def _in_grouping(item: Covariate, table: Table) -> Doubts:
    labels, place = item.levels or (), np.nan_to_num(item.value, nan=-1).astype(int)
    yield from _similar(f"the subgroup column {item.name!r}", labels, place[place >= 0])
    numbers = np.array([*map(values.number, labels), None], dtype=float)
    codes, apart = _numeric_codes(numbers[place], table)
    yield from _codes(item.name, _spelt(codes), "the subgroup column", apart)


def _similar(column: str, labels: Sequence[str], place: np.ndarray) -> Doubts:
    if pairs := lookalikes.near_matches(labels, np.bincount(place, minlength=len(labels))):
        shown = "; ".join(f"{one!r} and {other!r}" for one, other in pairs[:3])
        yield "similar_labels", f"{column} has labels that nearly match: {shown}. Correct any that is a slip."


def _in_clusters(name: str, table: Table) -> Doubts:
    clusters, rows = table.layout.clusters, np.bincount(table.layout.cluster)
    are_people = table.rows_are == "people" and rows.max() <= len(table.layout.calendar.labels)
    if not are_people and (pairs := lookalikes.near_matches(clusters, rows)):
        labels = Ids(list(dict.fromkeys(label for pair in pairs for label in pair)), most=6)
        yield "similar_ids", f"{name!r} has labels that nearly match", labels, ". Each is a cluster of its own."
    if sums := [label for label in clusters if label.casefold() in _SUMMARIES]:
        yield "likely_total", f"a cluster in {name!r} may add up the others", Ids(sums), ". Leave it out with --where."
    usual = LARGE_CLUSTER if table.rows_are == "people" else LONG_CLUSTER
    stray = [clusters[index] for index in np.flatnonzero(rows == 1)]
    if stray and not are_people and np.median(rows) >= usual and len(stray) <= 0.2 * len(clusters):
        yield (
            "stray_cluster",
            f"in {name!r}, a single row makes up {count(len(stray), 'cluster')}",
            Ids(stray),
            f", where the median is {np.median(rows):,.0f} rows. Correct the label, or leave it out with --where.",
        )


def _in_periods(name: str, spec: Spec, table: Table) -> Doubts:
    layout = table.layout
    periods, steps = len(layout.calendar.labels), len(np.unique(table.rollout.start))
    if not spec.period_order and (order := _across_new_year(layout.calendar.labels)):
        flag = f"--period-order {','.join(map(str, order))}"
        yield "periods_across_new_year", f"the numbers in {name!r} may run across New Year. If so, give {flag}."
    if periods <= MANY_PERIODS or spec.period_length or spec.switching:
        return
    is_daily = dates.are_daily(layout.calendar.labels)
    is_sparse = layout.cells(np.arange(len(layout.cluster))).mean() < 0.5
    is_many = periods > PERIODS_PER_STEP * (steps + 1)
    if int(is_daily) + int(is_sparse) + int(is_many) >= 2:
        labels = [values.text(label) for label in layout.calendar.labels]
        if dates.readings(labels):
            advice = "group them with period_length= (--period-length month)"
        else:
            advice = "name the column of the periods"
        yield (
            "too_many_periods",
            f"{name!r} has {periods:,} periods for {count(steps, 'start')}, such as "
            f"{listing(labels[:3])}. If they are the days of visits, {advice}.",
        )


def _across_new_year(labels: list[Any]) -> list[int]:
    """The order of numbers of months or weeks, such as 1, 2, 11 and 12, that form one run only in that way."""
    numbers = np.array([values.number(values.text(label)) for label in labels], dtype=float)
    steps = np.diff(numbers)
    if len(numbers) < 4 or numbers[0] != 1 or numbers[-1] not in (12, 52, 53) or (steps != 1).sum() != 1:
        return []
    # Visits at 1, 2, 3 and 12 months are more likely than a trial that begins in December.
    wraps = steps.max() >= 3 and steps[-1] == 1
    return list(np.roll(numbers, -steps.argmax() - 1).astype(int).tolist()) if wraps else []


def _in_starts(name: str, table: Table) -> Doubts:
    zero = [place for place, label in enumerate(table.layout.calendar.labels) if values.meaning(label) == 0]
    if zero == [0] and (clusters := int((table.rollout.start == 0).sum())):
        yield (
            "zero_start",
            f"{name!r} is 0 for {count(clusters, 'cluster')}. That is the first period here, so they count as treated "
            f"throughout, but 0 is also a common code for never. If so, give {parse.missing_flag(name, ['0'])}.",
        )

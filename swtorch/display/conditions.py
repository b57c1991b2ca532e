"""The two conditions side by side: their outcomes, and their missing outcomes."""

import math

import pandas as pd

from swtorch.display import text
from swtorch.display.journal import observed, points_rounding
from swtorch.effects.scales import DIFFERENCE, RATIO, Scale
from swtorch.outcomes.kind import OutcomeKind
from swtorch.results.inference import Contrast
from swtorch.results.record import Record
from swtorch.trial.tables.characteristics import CONDITIONS

MAX_PERIODS_SHOWN = 12


def means(record: Record) -> str:
    """The standardised ones, as in '70.1% under control and 71.3% under treatment', or nothing if there are none."""
    found = record.diagnostics.means
    return _both(record, found.control, found.treated)


def mean_times(record: Record) -> list[str]:
    """The unadjusted restricted mean times, under control and under treatment."""
    found = record.means
    return [
        text.number(own, 10 * record.headline.std_error) for own in (found.observed_control, found.observed_treated)
    ]


def are_held(record: Record) -> bool:
    """Whether the effect would take a standardised risk out of its range, so that both were moved to fit."""
    found = record.means
    is_at_an_end = any(min(own, 1 - own) < 1e-9 for own in (found.control, found.treated))
    return record.method.kind.in_percent and not found.all_periods and is_at_an_end


def _both(record: Record, *values: float) -> str:
    if math.isnan(values[0]):
        return ""
    difference = record.means.difference
    scale = difference.std_error if difference else math.nan
    if record.method.kind.in_percent:
        control, treated = (f"{_points(mean, scale)}%" for mean in values)
    else:
        control, treated = (text.number(mean, scale) for mean in values)
    return f"{control} under control and {treated} under treatment"


def _points(share: float, std_error: float) -> str:
    """A share in percentage points."""
    return text.number(100 * share, points_rounding(std_error))


def effects(record: Record, level: float) -> list[tuple[str, str]]:
    """The difference and the ratio, where a trial's report should give both."""
    found, kind = record.means, record.method.kind
    if kind.is_continuous and found.ratio is None:
        return []

    def origin(scale: Scale) -> str:
        """A result of format version 2 has no observed means, and its other scales do not follow from its means."""
        if record.randomized and scale.name != record.method.scale:
            return ", cluster-robust"
        is_separate = math.isnan(found.observed_control) and scale.name != record.method.scale
        return ", from a separate fit" if is_separate else ""

    lines = []
    if found.difference:
        lines.append((_label(kind, DIFFERENCE), interval(record, found.difference, level) + origin(DIFFERENCE)))
    ratio = text.interval(found.ratio, level) + origin(RATIO) if found.ratio else "none, since events are too few"
    return [*lines, (_label(kind, RATIO), ratio)]


def _label(kind: OutcomeKind, scale: Scale) -> str:
    """As in 'Risk ratio'."""
    return (scale.name if kind.is_continuous else kind.measure(scale)).capitalize()


def interval(record: Record, contrast: Contrast, level: float) -> str:
    """With a difference of risks in percentage points."""
    is_in_points = record.method.kind.in_percent and contrast.scale == DIFFERENCE.name
    return in_points(contrast, level) if is_in_points else text.interval(contrast, level)


def in_points(difference: Contrast, level: float) -> str:
    """As in '1.2 percentage points (95% CI -0.4 to 2.8)'."""
    estimate = f"{_points(difference.estimate, difference.std_error)} percentage points"
    if math.isnan(difference.std_error):
        return f"{estimate} (no interval)"
    low, high = (100 * limit for limit in difference.conf_int(level))
    return f"{estimate} ({text.confidence(level)} {text.between(low, high, points_rounding(difference.std_error))})"


def outcome_lines(record: Record, level: float) -> list[tuple[str, str]]:
    """The means and the effects, as labelled lines."""
    found, kind = record.diagnostics.means, record.method.kind
    unit = f", for each unit of {record.method.label(time)}" if (time := record.method.trial.get("person_time")) else ""
    periods = "" if found.all_periods else ", in the periods that have both"
    periods += ", and moved to stay within 0% and 100%" * are_held(record)
    lines = _counted(record, level)
    if not lines and (plain := _both(record, found.observed_control, found.observed_treated)):
        lines.append((f"Observed {kind.mean_name}", plain + unit))
    if standardised := means(record):
        lines += [
            (f"Standardised {kind.mean_name.split()[-1]}", standardised + unit + periods),
            *effects(record, level),
        ]
    return lines


def _counted(record: Record, level: float) -> list[tuple[str, str]]:
    """What was observed of a time to event or an ordinal outcome, which has no plain mean."""
    kind = record.method.kind
    if not record.method.is_derived:
        return []
    control, treated = (observed(own, kind) for own in record.observed)
    both = f"{control} under control and {treated} under treatment"
    if chance := win_probability(record, level):
        return [("Win probability", f"{chance} that a treated person's outcome is higher"), ("Median (IQR)", both)]
    return [("Events", both)]


def win_probability(record: Record, level: float) -> str:
    """As in '52.1% (95% CI 47.0% to 57.1%)', or nothing unless the effect is win odds."""
    found = record.win_probability(level)
    if found is None:
        return ""
    estimate, low, high = (f"{_points(own, record.headline.std_error / 4)}%" for own in found.values())
    return estimate if math.isnan(found["conf_low"]) else f"{estimate} ({text.confidence(level)} {low} to {high})"


def missing_rows(table: pd.DataFrame | None) -> list[list[str]]:
    """The outcomes that are missing, by period and condition, with a header. Many periods are taken in runs."""
    if table is None:
        return []
    periods = list(dict.fromkeys(table["period"]))
    step = math.ceil(len(periods) / MAX_PERIODS_SHOWN)
    runs = [periods[first : first + step] for first in range(0, len(periods), step)]
    named = [(" to ".join(dict.fromkeys([run[0], run[-1]])), run) for run in runs]
    rows = [["Period", "Control", "Treated"]]
    for name, run in [*named, ("all", periods)]:
        sums = table[table["period"].isin(run)].groupby("condition")[["missing", "rows"]].sum()
        cells = {own: f"{lost:,} of {size:,} ({lost / size:.0%})" for own, lost, size in sums.itertuples()}
        rows.append([name, *(cells.get(condition, "") for condition in CONDITIONS)])
    return rows

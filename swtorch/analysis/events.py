"""Conditions whose outcomes are all alike, as when a rare event never occurs. A sandwich sees no variance in them."""

import numpy as np
import pandas as pd

from swtorch._utils.words import listing
from swtorch.analysis.model import EffectModel
from swtorch.effects.identification import CONTROL, LEFT_OUT, Effects
from swtorch.effects.scales import ODDS, Scale
from swtorch.errors import DesignError
from swtorch.notes import Note, info, warning
from swtorch.trial.design import Design
from swtorch.trial.sample import Sample

# If control should have had this many events, their absence has a chance below 0.001, and is evidence in itself.
TELLING_EVENTS = 7
NONE = 1e-12  # events for each person that are only rounding
FEW_ON_A_SIDE, FEW_IN_ALL = 5, 15  # events, in the periods that have both conditions


def _events(sample: Sample) -> tuple[np.ndarray, list[np.ndarray]]:
    """(clusters, periods) each: the people with an outcome, and their departures from its lowest and highest value."""
    low, high = np.nanmin(sample.outcome), np.nanmax(sample.outcome)
    people, total = _totals(sample)
    return people, [np.abs(total - extreme * people) / (high - low or 1) for extreme in (low, high)]


def _totals(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """(clusters, periods) each: the people with an outcome, and the sum of their outcomes."""
    size = sample.design.size
    if sample.known.all():
        return size, sample.cell_means(sample.outcome) * size
    return sample.cell_means(sample.known) * size, sample.cell_means(np.nan_to_num(sample.outcome)) * size


def comparing_cells(design: Design, cells: np.ndarray, condition: np.ndarray) -> np.ndarray:
    """(clusters, periods) Those of the cells whose period, in their stratum, has more than one condition among them.

    `condition` is a (groups, periods) table. What happens in any other period goes into that period's level.
    """
    seen = design.per_group(cells) > 0
    first = np.searchsorted(design.group_stratum, np.arange(len(design.strata)))
    lowest = np.minimum.reduceat(np.where(seen, condition, np.inf), first)
    highest = np.maximum.reduceat(np.where(seen, condition, -np.inf), first)
    return np.asarray(cells & (lowest < highest)[design.stratum])


def _per_condition(design: Design, effects: Effects, table: np.ndarray) -> np.ndarray:
    """(1 + terms,) The sums of a (clusters, periods) table under control and under each term, where they compare."""
    compared = comparing_cells(design, effects.used, effects.term)
    condition = (effects.term - LEFT_OUT).ravel()  # from 0: left out, control, and then the terms
    sums = np.bincount(condition, design.per_group(table * compared).ravel(), len(effects.terms) - LEFT_OUT)
    return sums[CONTROL - LEFT_OUT :]


def eventless_terms(sample: Sample, model: EffectModel) -> np.ndarray:
    """(terms,) Those under which every outcome is the lowest in the trial, or the highest; all, if control is so."""
    design, effects = sample.design, model.effects
    people, departures = _events(sample)
    people = _per_condition(design, effects, people)
    eventless = np.zeros(len(effects.terms), dtype=bool)
    for table in departures:
        events = _per_condition(design, effects, table)
        none = events <= NONE * people
        expected = events.sum() * people[0] / people.sum()
        eventless |= effects.throughout(none[1:]) | (none[0] and expected < TELLING_EVENTS)
    return eventless


def _sides(sample: Sample, scale: Scale) -> dict[str, np.ndarray]:
    """(clusters, periods) Whether a cell has each kind of outcome that a ratio needs, under the words for its lack."""
    kinds = {"no events": sample.outcome > 0} | ({"nothing but events": sample.outcome < 1} if scale is ODDS else {})
    return {words: sample.cell_means(rows) > 0 for words, rows in kinds.items()}


def telling_cells(sample: Sample, scale: Scale) -> np.ndarray:
    """(clusters, periods) Those of the periods, within strata, that say something about a ratio."""
    design = sample.design
    telling = design.observed.copy()
    for table in _sides(sample, scale).values():
        telling &= design.period_means(table, design.observed)[design.stratum] > 0
    return telling


def require_events(sample: Sample, model: EffectModel) -> None:
    """Refuse a ratio that would be 0 or infinite."""
    design, effects = sample.design, model.effects
    for words, table in _sides(sample, model.scale).items():
        none = _per_condition(design, effects, table) == 0
        none_in_control, none_in_terms = none[0], none[1:]
        names = model.term_names[effects.throughout(none_in_terms)].tolist()
        if none_in_control:
            where, advice = "control", ""
        elif names:
            where = listing(names, 4) if effects.structure.axes else "treatment"
            advice = "" if none_in_terms.all() else " effect='spline' or 'delayed' pools durations."
        else:
            continue
        raise DesignError(
            f"There are {words} under {where}, in the periods that allow a comparison, so the ratio would be 0 or "
            f"infinite. Use scale='difference' and the randomization test.{advice}"
        )


def few_events(sample: Sample, model: EffectModel) -> list[Note]:
    """Too few events for a robust interval, which takes its estimate to be about normal."""
    design = sample.design
    compared = comparing_cells(design, model.effects.used, design.duration > 0)
    treated = (design.duration > 0)[design.group]
    for words, table in _counts(sample, model.scale).items():
        in_control, in_treatment = (round(float(table[compared & side].sum())) for side in (~treated, treated))
        # A logarithm is unstable on either side alone. A risk ratio takes none of the non-events.
        as_logarithm = model.scale is ODDS or (model.scale.is_ratio and words == "events")
        if in_control + in_treatment < FEW_IN_ALL or (as_logarithm and min(in_control, in_treatment) < FEW_ON_A_SIDE):
            message = (
                f"the {words} are too few to tell much: {in_control:,} under control and {in_treatment:,} under "
                "treatment, in the periods that have both. The estimate is unstable and its interval is rough; "
                "randomization_test=True gives a p-value that holds."
            )
            return [warning("few_events", message)]
    return []


def _counts(sample: Sample, scale: Scale) -> dict[str, np.ndarray]:
    """(clusters, periods) What can be counted in each cell, under its name."""
    people, total = _totals(sample)
    if sample.kind == "binary":
        return {"events": total, "non-events": people - total}
    if sample.kind == "rate":
        return {"events": total * sample.time_unit}
    if scale.is_ratio and sample.rows_are == "people":
        return {"events": sample.cell_means(sample.outcome > 0) * sample.design.size}
    return {}


def silent_periods(sample: Sample, model: EffectModel) -> list[Note]:
    """The periods that a ratio leaves out."""
    if not model.scale.is_ratio:
        return []
    design = sample.design
    silent = design.observed & ~telling_cells(sample, model.scale)
    if not silent.any():
        return []
    names = [design.period_names[index] for index in np.flatnonzero(silent.any(0))]
    what = "no events, or nothing but events," if model.scale is ODDS else "no events"
    strata = " in the strata concerned" if len(design.strata) > 1 else ""
    message = f"A period with {what} says nothing about a ratio, so these were left out{strata}: {listing(names, 6)}."
    return [info("periods_without_events", message)]


def withheld(model: EffectModel, eventless: np.ndarray) -> list[Note]:
    """Why some effects have no interval."""
    if not eventless.any():
        return []
    message = (
        f"no standard error can be given for {listing(model.term_names[eventless], 4)}, since every outcome has the "
        "same value on one side of the comparison, as when no event occurs in the periods that allow one. A mean with "
        "other effects keeps its own, and the randomization test still holds."
    )
    return [warning("no_events", message)]


def all_alike(sample: Sample, model: EffectModel, eventless: np.ndarray) -> list[Note]:
    """The other conditions whose outcomes do not vary. They keep their intervals."""
    if eventless.all():
        return []
    compared = comparing_cells(sample.design, model.effects.used, model.effects.term)
    term = np.where(compared.ravel()[sample.cell], sample.to_rows(model.effects.term), LEFT_OUT)
    extremes = pd.Series(sample.outcome).groupby(term).agg(["min", "max", "count"])
    extremes = extremes.drop([LEFT_OUT, *np.flatnonzero(eventless)], errors="ignore")
    alike = extremes.index[(extremes["min"] == extremes["max"]) & (extremes["count"] > 1)]
    pooled = model.effects.throughout(np.isin(np.arange(len(eventless)), alike))
    alike = [index for index in alike if index == CONTROL or pooled[index]]
    names = ["control" if index == CONTROL else model.term_names[index] for index in alike]
    if not names:
        return []
    message = (
        f"every outcome has the same value under {listing(names, 4)}. Intervals that involve these miss "
        "that part of the noise, and can be far too narrow."
    )
    return [warning("no_events", message)]

"""Conditions whose outcomes are all alike, as when a rare event never occurs. A sandwich sees no variance in them."""

import numpy as np
import pandas as pd

from swtorch.analysis.model import EffectModel
from swtorch.effects.identification import CONTROL, LEFT_OUT
from swtorch.notes import Note, warning
from swtorch.trial.sample import Sample
from swtorch.words import listing

# If control should have had this many events, their absence has a chance below 0.001, and is evidence in itself.
TELLING_EVENTS = 7


def eventless_terms(sample: Sample, model: EffectModel) -> np.ndarray:
    """(terms,) Those under which every outcome is the lowest in the trial, or the highest; all, if control is so."""
    design, effects = sample.design, model.effects
    low, high = sample.outcome.min(), sample.outcome.max()
    means, people = sample.cell_means(sample.outcome), design.size * effects.used
    condition, length = (effects.term - LEFT_OUT).ravel(), len(effects.terms) - LEFT_OUT
    per_condition = np.bincount(condition, design.per_group(people).ravel(), length)

    eventless = np.zeros(len(effects.terms), dtype=bool)
    for extreme in (low, high):
        per_cell = np.abs(means - extreme) / (high - low) * people
        events = np.bincount(condition, design.per_group(per_cell).ravel(), length)
        none, control = events < 1e-12 * per_condition, CONTROL - LEFT_OUT
        expected = events.sum() * per_condition[control] / per_condition.sum()
        eventless |= none[-LEFT_OUT:] | (none[control] and expected < TELLING_EVENTS)
    return eventless


def withheld(model: EffectModel, eventless: np.ndarray) -> list[Note]:
    """Why some effects have no interval."""
    if not eventless.any():
        return []
    message = (
        f"no standard error can be given for {listing(model.term_names[eventless], 4)}, since every outcome has the "
        "same value on one side of the comparison, as when no event occurs. A mean with other effects keeps its own, "
        "and the randomization test still holds."
    )
    return [warning("no_events", message)]


def all_alike(sample: Sample, model: EffectModel, eventless: np.ndarray) -> list[Note]:
    """The other conditions whose outcomes do not vary. They keep their intervals."""
    if eventless.all():
        return []
    term = sample.to_rows(model.effects.term)
    extremes = pd.Series(sample.outcome).groupby(term).agg(["min", "max", "size"])
    extremes = extremes.drop([LEFT_OUT, *np.flatnonzero(eventless)], errors="ignore")
    alike = extremes.index[(extremes["min"] == extremes["max"]) & (extremes["size"] > 1)]
    names = ["control" if index == CONTROL else model.term_names[index] for index in alike]
    if not names:
        return []
    message = (
        f"every outcome has the same value under {listing(names, 4)}. Intervals that involve these miss "
        "that part of the noise, and can be far too narrow."
    )
    return [warning("no_events", message)]

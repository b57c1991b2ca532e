"""Missing outcomes: which rows can be modelled, and the augmented inverse probability weighted (AIPW) outcome of each.

Each row gets m + b + w (y - m - b), where m is its expected outcome and w its inverse chance of being observed, or else
0. b is the weighted mean of y - m over the other rows of its cell, which keeps the cluster's own level out of the
weights' noise. With the row itself in that mean, the estimate would be biased by a term of 1 over the cell's size.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from swtorch._utils.words import count
from swtorch.notes import Note, info, warning
from swtorch.trial.build import TrialData
from swtorch.trial.sample import Sample

SMALLEST_CHANCE = 0.05
LARGE_WEIGHT = 10
EXTREME_SHARE = 0.02  # of all the weight, in weights that are large
SMALL_CELL = 5  # observed rows on average; with fewer, a cell without any is no surprise


@dataclass(frozen=True, eq=False)
class Completion:
    """The AIPW outcomes of a sample."""

    outcome: np.ndarray  # (rows,)
    facts: dict[str, Any]  # `Result.method` explains them, under "missing_model"
    notes: tuple[Note, ...]


def rows_to_model(data: TrialData) -> tuple[Sample, list[Note]]:
    """The sample with the rows that lack an outcome, and notes on any that cannot be modelled.

    A row needs an outcome beside it: in its period under its condition, or where cells are large, in its cell.
    """
    sample = data.incomplete or data.sample
    if data.incomplete is not None:
        classes = sample.arm if _has_small_cells(sample) else sample.cell
        kept = (np.bincount(classes, sample.known) > 0)[classes]
        sample = sample if kept.all() else sample.subset(kept)
    return sample, _not_modelled(data, sample)


def complete(sample: Sample, expected: np.ndarray, chance: np.ndarray, models: dict[str, Any]) -> Completion:
    """From each row's expected outcome and its chance of being observed. `models` has the facts of their fitting."""
    weight = sample.known / chance.clip(SMALLEST_CHANCE, 1)
    outcome = expected + _aipw_residuals(sample, np.nan_to_num(sample.outcome - expected), weight)

    used = weight[sample.known]
    facts = {
        "rows": int((~sample.known).sum()),
        **models,
        "largest_weight": float(used.max()),
        "bounded": int((chance[sample.known] < SMALLEST_CHANCE).sum()),
        "effective_share": float(used.mean() ** 2 / (used**2).mean()),
    }
    return Completion(outcome, facts, tuple(_weight_notes(used, facts)))


def _aipw_residuals(sample: Sample, error: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(rows,) b + w (error - b), with the weights scaled to a mean of 1 in each period under each condition."""
    arms, cell, mass = sample.arm, sample.cell, weight * sample.people
    has_others = np.bincount(cell, sample.known)[cell] > sample.known
    others = np.where(has_others, np.bincount(cell, mass)[cell] - mass, np.inf)
    level = (np.bincount(cell, mass * error)[cell] - mass * error) / others
    scaled = weight * np.bincount(arms, sample.people)[arms] / np.bincount(arms, mass)[arms]
    return np.asarray(level + scaled * (error - level))


def _weight_notes(weights: np.ndarray, facts: dict[str, Any]) -> list[Note]:
    assumption = (
        f"Modelled {count(facts['rows'], 'missing outcome')}. That assumes that, given the covariates, the period and "
        "treatment, being missing says nothing about an outcome."
    )
    notes, large = [info("modelled_outcomes", assumption)], weights > LARGE_WEIGHT
    if weights[large].sum() > EXTREME_SHARE * weights.sum():
        message = (
            f"the weights for missing outcomes are extreme: {large.sum():,} of them pass {LARGE_WEIGHT}, and "
            f"{facts['bounded']:,} were cut off at {1 / SMALLEST_CHANCE:g}. Some kinds of people are hardly ever "
            "observed, so the estimate rests on the outcome model there."
        )
        notes.append(warning("extreme_weights", message))
    return notes


def _not_modelled(data: TrialData, sample: Sample) -> list[Note]:
    if not data.flow.missing_outcome:
        return [info("idle_options", "No outcome is missing, so missing_outcomes='model' did nothing.")]
    with_people = 0 if data.incomplete is None else int((~data.incomplete.known).sum())
    notes = []
    if without_people := data.flow.missing_outcome - with_people:
        role = next(role for role in ("denominator", "size", "person_time") if getattr(data.spec, role) is not None)
        message = (
            f"missing_outcomes='model' cannot act on {count(without_people, 'row')} whose {role} "
            f"{getattr(data.spec, role)!r} is blank or 0 too, and they were left out. To model them, fill that in."
        )
        notes.append(warning("outcomes_not_modelled", message))
    if alone := with_people - int((~sample.known).sum()):
        message = f"Left out {count(alone, 'row')} without an outcome after all, since none was seen beside them."
        notes.append(info("outcomes_not_modelled", message))
    return notes


def _has_small_cells(sample: Sample) -> bool:
    observed = np.bincount(sample.cell, sample.known)
    return bool(observed.sum() < SMALL_CELL * np.count_nonzero(observed))

"""Missing outcomes: the doubly robust stand-in for each, and what needs saying about them.

Each row gets m + b + w (y - m - b), where m is its expected outcome and w its inverse chance of being observed, or else
0. b is the weighted mean of y - m over the other rows of its cell, which keeps the cluster's own level out of the
weights' noise. With the row itself in that mean, the estimate would be biased by a term of 1 over the cell's size.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from swtorch._utils.words import count
from swtorch.analysis.model import EffectModel
from swtorch.display.text import p_clause
from swtorch.effects.identification import identify
from swtorch.effects.structures import CONSTANT
from swtorch.notes import Note, info, warning
from swtorch.nuisance import missing as models
from swtorch.nuisance.setup import Setup
from swtorch.options import Options
from swtorch.trial.build import TrialData
from swtorch.trial.sample import Sample

SMALLEST_CHANCE = 0.05
LARGE_WEIGHT = 10
EXTREME_SHARE = 0.02  # of all the weight, in weights that are large
SMALL_CELL = 5  # observed rows on average; with fewer, a cell without any is no surprise
# Differences in the share that is missing: one that matters if it is significant, and one that needs less proof.
NOTICEABLE, GLARING = 0.02, 0.1


@dataclass(frozen=True, eq=False)
class Completion:
    """The stand-ins for a sample's outcomes."""

    outcome: np.ndarray  # (rows,)
    facts: dict[str, Any]  # `Result.method` explains them, under "missing_model"
    notes: tuple[Note, ...]


def rows_to_analyse(data: TrialData, options: Options) -> Sample:
    """The sample. If missing outcomes are modelled it has their rows too, unless nothing beside them was seen.

    That is their period under their condition, or where cells are large, their cell.
    """
    if options.missing_outcomes == "drop" or data.incomplete is None:
        return data.sample
    sample = data.incomplete
    classes = sample.arm if _has_small_cells(sample) else sample.cell
    kept = (np.bincount(classes, sample.known) > 0)[classes]
    return sample if kept.all() else sample.subset(kept)


def trial_notes(data: TrialData, modelled: bool) -> list[Note]:
    """The trial's own notes. Its rows without an outcome were not left out after all if they are `modelled`."""
    return [note for note in data.notes if not (modelled and note.code == "missing_outcomes")]


def not_modelled(data: TrialData, sample: Sample, options: Options) -> list[Note]:
    """The rows without an outcome that the option could not bring into this sample."""
    if options.missing_outcomes == "drop":
        return []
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


def complete(
    sample: Sample, prediction: np.ndarray, fold: np.ndarray, setup: Setup | None, options: Options
) -> Completion:
    """Cross-fit the two models over these (clusters,) folds. `prediction` is the learner's, for every row."""
    regressions = models.Regressions(sample, fold, options)
    chance = regressions.chance_of_outcome()
    by_network = setup is not None and setup.learner.name in ("neural", "hybrid")
    if setup and by_network:
        chance = chance + models.network_correction(sample, chance, setup, options)
    expected = prediction + regressions.expected(sample.outcome - prediction)

    weight = sample.known / chance.clip(SMALLEST_CHANCE, 1)
    outcome = expected + _stand_ins(sample, np.nan_to_num(sample.outcome - expected), weight)

    used = weight[sample.known]
    facts = {
        "rows": int((~sample.known).sum()),
        "given": list(dict.fromkeys(item.name for item in models.with_groupings(sample).covariates)),
        "chance_by": "neural" if by_network else "logistic",
        "largest_weight": float(used.max()),
        "bounded": int((chance[sample.known] < SMALLEST_CHANCE).sum()),
        "effective_share": float(used.mean() ** 2 / (used**2).mean()),
    }
    return Completion(outcome, facts, tuple(_weight_notes(used, facts)))


def _stand_ins(sample: Sample, error: np.ndarray, weight: np.ndarray) -> np.ndarray:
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


def uneven_loss(data: TrialData, options: Options) -> list[Note]:
    """Rows that are dropped more often under one condition than under the other, within periods."""
    sample = data.incomplete
    if sample is None or options.missing_outcomes != "drop":
        return []
    plain = Options(estimand="individual", device=options.device)
    model = EffectModel(sample.design, identify(sample.design, CONSTANT), plain)
    if not model.effects.terms or model.residual_df < 1:
        return []
    lost = replace(sample, outcome=(~sample.known).astype(float))
    with model.threads():
        gap = model.solve(lost, [np.zeros(len(lost.outcome))], ["identity"], "md").inference.headline()
    smallest_gap = NOTICEABLE if gap.p_value < 0.05 else GLARING
    if gap.p_value > 0.2 or abs(gap.estimate) < smallest_gap:
        return []
    evidence = "" if np.isnan(gap.p_value) else f" ({p_clause(gap.p_value)})"
    message = (
        f"outcomes are missing {'more' if gap.estimate > 0 else 'less'} often under treatment, by "
        f"{100 * abs(gap.estimate):.0f} percentage points{evidence}. Leaving those rows out can bias the estimate; "
        "missing_outcomes='model' allows for what the covariates explain."
    )
    return [warning("uneven_missing_outcomes", message)]

"""The diagnostics of a time to event and of an ordinal outcome."""

from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch._utils.words import p_clause
from swtorch.diagnostics.cautions import LEVEL
from swtorch.diagnostics.curves import incidence_curves
from swtorch.effects.identification import identify
from swtorch.effects.scales import HAZARD
from swtorch.effects.structures import CONSTANT
from swtorch.inference.deriving import cell_weights, derivation_of
from swtorch.inference.model import Model
from swtorch.notes import Note, warning
from swtorch.outcomes.derived.hazard import Hazard
from swtorch.outcomes.derived.horizon import Risk
from swtorch.outcomes.derived.ordered import ratio
from swtorch.results.inference import Test
from swtorch.trial.sample import Sample
from swtorch.trial.tables.characteristics import CONDITIONS

MOST_LEVELS, CLASSES = 12, 5  # numbers with more distinct values are shown in classes of about equal size
OVER_FOLLOW_UP = "follow-up time"


def distributions(sample: Sample, model: Model) -> dict[str, Any]:
    """The fields of `Diagnostics` that show the outcome under each condition."""
    if sample.derived is None:
        return {}
    recorded, options = sample.as_recorded, model.options
    weight = cell_weights(recorded, options)
    if sample.times is None:
        return {"distribution": _levels(recorded, weight)}
    risk = Risk(recorded, weight, options.horizon or np.inf, options.crossing == "censor")
    table, periods = incidence_curves(risk, model.scale is not HAZARD, options.level)
    return {"incidence": table, "incidence_periods": periods}


def _levels(sample: Sample, cell_weight: np.ndarray) -> pd.DataFrame:
    """Each level's share, with the same weights for a block under both conditions."""
    design, (place, labels) = sample.design, _classes(sample)
    weight = sample.from_cells(design.per_person(cell_weight))
    sides = ~sample.treated, sample.treated
    control, treated = (np.bincount(sample.block, weight * side) for side in sides)
    block_weight, parts = ratio(control * treated, control + treated), []
    for name, side, total in zip(CONDITIONS, sides, (control, treated), strict=True):
        own = weight * side * ratio(block_weight, total)[sample.block]
        people, share = (np.bincount(place, column, len(labels)) for column in (own > 0, own / own.sum()))
        parts.append(pd.DataFrame({"condition": name, "level": labels, "n": people.astype(int), "share": share}))
    return pd.concat(parts, ignore_index=True)


def _classes(sample: Sample) -> tuple[np.ndarray, list[str]]:
    """(rows,) Each one's place among the levels, and their names."""
    if sample.order:
        return sample.order.places(sample.outcome), list(sample.order.labels)
    distinct, place = np.unique(sample.outcome, return_inverse=True)
    if len(distinct) <= MOST_LEVELS:
        return place, list(map(values.text, distinct.tolist()))
    limits = np.unique(np.quantile(sample.outcome, np.arange(1, CLASSES) / CLASSES, method="lower"))
    return limits.searchsorted(sample.outcome), [*(f"up to {own:.4g}" for own in limits), f"above {limits[-1]:.4g}"]


def proportional_hazards(sample: Sample, model: Model) -> dict[str, Test]:
    """The test that the log hazard ratio has no trend in the rank of the time, with a cluster-robust variance."""
    if model.scale is not HAZARD:
        return {}
    derivation = derivation_of(sample.as_recorded, model.options)
    effects = identify(sample.design, CONSTANT, model.effects.used)
    assert isinstance(derivation, Hazard)
    if not effects.terms or effects.residual_df < 1:
        return {}
    timed = derivation.as_sample(derivation.over_time(model.effects), effects.used)
    estimates = Model(effects, model.options).solve(timed, [np.zeros(len(timed.outcome))]).estimates
    if estimates.lacking.any() or not estimates.vcov[0, 0] > 1e-20:  # as when all events have one time
        return {}
    test = estimates.joint_test(np.ones((1, 1)), effects.residual_df, "the hazards are proportional")
    return {OVER_FOLLOW_UP: test} if test else {}


def not_proportional(tests: dict[str, Test]) -> list[Note]:
    """What it means if that test rejects."""
    if OVER_FOLLOW_UP not in tests or tests[OVER_FOLLOW_UP].p_value >= LEVEL:
        return []
    message = (
        f"the hazards do not seem proportional ({p_clause(tests[OVER_FOLLOW_UP].p_value)}). The hazard ratio is then "
        "an average that depends on how long people were followed. The risk by a horizon does not."
    )
    return [warning("hazards_not_proportional", message)]

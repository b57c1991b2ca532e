"""The test of whether an effect lingers after treatment stops."""

import numpy as np

from swtorch._utils.words import p_clause
from swtorch.diagnostics.cautions import LEVEL
from swtorch.effects.identification import identify
from swtorch.effects.structures import BY_DURATION
from swtorch.equations import correlation
from swtorch.errors import DesignError
from swtorch.inference.model import Model
from swtorch.notes import Note, warning
from swtorch.nuisance.predictions import Predictions
from swtorch.results.inference import Test
from swtorch.trial.design import Exposure

CARRY_OVER = "carry-over"


def carry_over_test(predictions: Predictions, model: Model) -> dict[str, Test]:
    """Give the first period that is analysed after a stop an effect of its own, if the design identifies one."""
    design = model.design
    is_after = design.since_stop(design.group_start) == model.options.washout + 1
    if not is_after.any():
        return {}
    duration = design.exposure.duration if "duration" in model.effects.structure.axes else design.exposure.treated * 1
    own = int(duration.max()) + 1  # those cells pass for a further duration
    effects = identify(design, BY_DURATION, model.effects.used, Exposure(np.where(is_after, own, duration)))
    if not effects.terms or effects.terms[-1].duration != own or effects.residual_df < 1:
        return {}
    richer = Model(effects, model.options.updated({"center": True}), (correlation.single_basis(model.bases),))
    try:
        estimates = richer.solve(predictions.completed, [predictions.mean]).estimates
    except DesignError:  # too few events
        return {}
    last, null = np.eye(len(effects.terms))[-1:], "the effect ends when treatment stops"
    test = None if estimates.unsupported[-1] else estimates.joint_test(last, effects.residual_df, null)
    return {CARRY_OVER: test} if test else {}


def carries_over(tests: dict[str, Test]) -> list[Note]:
    """What it means if that test rejects."""
    if not tests or tests[CARRY_OVER].p_value >= LEVEL:
        return []
    message = (
        f"the effect seems to carry over after treatment stops ({p_clause(tests[CARRY_OVER].p_value)}), which biases "
        "the estimate. A longer washout= leaves those periods out."
    )
    return [warning("carry_over", message)]

"""The mean outcome under each condition, and the effect on the other scales that a trial's report gives."""

import numpy as np

from swtorch.analysis import events
from swtorch.analysis.model import EffectModel, Estimates
from swtorch.analysis.predictions import Predictions
from swtorch.analysis.settle import solve
from swtorch.effects.estimands import ESTIMANDS
from swtorch.effects.scales import DIFFERENCE, RATIO, Scale
from swtorch.errors import DesignError
from swtorch.results.inference import Contrast
from swtorch.results.means import Means
from swtorch.trial.design import sum_by

HALVINGS = 60


def standardised_means(predictions: Predictions, model: EffectModel, estimates: Estimates) -> Means:
    """The mean had no cell been treated, and what the headline effect makes of it."""
    control = _control_mean(predictions, model, estimates.inference.beta)
    treated = float(model.scale.apply(control, estimates.inference.headline().estimate))
    has_ratio = predictions.sample.kind != "number" or model.scale.is_ratio
    difference = _on_scale(DIFFERENCE, predictions, model, estimates)
    return Means(control, treated, difference, _on_scale(RATIO, predictions, model, estimates) if has_ratio else None)


def _control_mean(predictions: Predictions, model: EffectModel, beta: np.ndarray) -> float:
    """Each period's level is the one at which, with the effects, its cells have the mean outcome that was seen."""
    sample, design, scale = predictions.completed, model.design, model.scale
    cells = model.effects.used
    if scale.is_ratio:
        cells = cells | (design.observed & ~events.telling_cells(predictions.sample, scale))
    weight = ESTIMANDS[model.options.estimand].cell_weights(design) * cells
    seen = design.period_means(sample.cell_means(sample.outcome), weight)
    group_weight, stratum = design.per_group(weight), design.group_stratum
    total = sum_by(stratum, group_weight, len(design.strata))
    coefficient = model.effects.in_cells(beta)

    low, high = (scale.apply(seen, scale.shown(-extreme)) for extreme in (coefficient.max(), coefficient.min()))
    for _ in range(HALVINGS):
        level = (low + high) / 2
        fitted = scale.apply(level[stratum], scale.shown(coefficient))
        above = sum_by(stratum, fitted * group_weight, len(design.strata)) > seen * total
        low, high = np.where(above, low, level), np.where(above, level, high)
    return float(np.average(level, weights=total))


def _on_scale(scale: Scale, predictions: Predictions, model: EffectModel, estimates: Estimates) -> Contrast | None:
    """The headline of the same analysis on this scale, or None if it has none."""
    if scale is model.scale:
        return estimates.inference.headline()
    try:
        _, rescaled, _ = solve(predictions, model.options.updated({"scale": scale.name, "center": True}))
        return rescaled.inference.headline()
    except DesignError:
        return None

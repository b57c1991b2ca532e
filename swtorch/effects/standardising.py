"""The mean that each period would have had under control, given the effects."""

import numpy as np

from swtorch.effects.estimands import Estimand
from swtorch.effects.scales import Scale
from swtorch.trial.design import Design, sum_by
from swtorch.trial.sample import Sample

HALVINGS = 60


def standard_weights(design: Design, estimand: Estimand, fullness: np.ndarray) -> np.ndarray:
    """(clusters, periods) Those of the estimand. A small cell counts by its `fullness`, as in the mixed weights."""
    weight = estimand.cell_weights(design)
    return weight * fullness if estimand.unit == "cluster" else weight


def control_levels(sample: Sample, scale: Scale, weight: np.ndarray, coefficient: np.ndarray) -> np.ndarray:
    """(strata, periods) The control mean at which, with the effects, the weighted cells have the mean that was seen.

    `weight` is (clusters, periods), and `coefficient` has each (groups, periods) effect on the link's scale.
    """
    design = sample.design
    seen = design.period_means(sample.cell_means(sample.outcome), weight)
    if scale.link == "logit":  # modelled missing outcomes can leave the range
        seen = seen.clip(0, 1)
    group_weight, stratum, strata = design.per_group(weight), design.group_stratum, len(design.strata)
    target = seen * sum_by(stratum, group_weight, strata)
    low, high = (scale.apply(seen, scale.shown(-extreme)) for extreme in (coefficient.max(), coefficient.min()))
    for _ in range(HALVINGS):
        level = (low + high) / 2
        above = sum_by(stratum, scale.apply(level[stratum], scale.shown(coefficient)) * group_weight, strata) > target
        low, high = np.where(above, low, level), np.where(above, level, high)
    return np.asarray(level)

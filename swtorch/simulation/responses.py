"""How treatment moves a simulated risk or rate, so that the marginal effect is the one asked for."""

import numpy as np
from scipy.special import ndtr

from swtorch.effects.scales import DIFFERENCE, Scale


def control_risk(typical: float, signal: np.ndarray) -> np.ndarray:
    """It is `typical` at a signal of 0, and stays between 0 and 1."""
    return 2 * typical * ndtr(signal) if typical <= 0.5 else 1 - 2 * (1 - typical) * ndtr(-signal)


def treatment_map(
    scale: Scale, effect: np.ndarray, control: np.ndarray, highest: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The `shift` and the `factor` that turn each person's mean under control into that under treatment.

    `control` is the marginal mean, and `highest` the largest risk that a person has, or None for a rate. A fall is
    proportional. A rise is added or multiplied as the scale has it, or if a risk could then pass 1, takes a share of
    what is left to 1.
    """
    treated = scale.apply(control, effect)
    if (treated <= 0).any() or (highest is not None and (treated >= 1).any()):
        raise ValueError(f"This effect would take the mean from {control.mean():.3g} to one that is impossible.")
    adds = (scale is DIFFERENCE) & (effect >= 0)
    shift = np.where(adds, effect, 0.0)
    factor = np.where(adds, 1.0, treated / control)
    if highest is None:
        return shift, factor
    too_high = shift + factor * highest > 1
    share_left = (1 - treated) / (1 - control)
    return np.where(too_high, 1 - share_left, shift), np.where(too_high, share_left, factor)

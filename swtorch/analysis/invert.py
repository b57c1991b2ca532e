"""Find where a test begins to reject."""

import math
from collections.abc import Callable

from scipy.optimize import brentq

# Multiples of the expected distance to the limit. What the last does not reject, nothing does.
STEPS = (1, 1.5, 2.5, 5, 15, 100, 10_000)
TOLERANCE = 1e-4  # of that distance


def limit(excess: Callable[[float], float], centre: float, reach: float) -> float:
    """The first effect at which `excess` turns positive, going from `centre` in the direction of `reach`.

    A p-value need not fall steadily. So 0 is always among the effects that are tried, and the interval holds it
    exactly when the test does not reject it.
    """
    inside, tries = centre, [centre + step * reach for step in STEPS]
    if centre * reach <= 0:
        if excess(0.0) <= 0:
            inside, tries = 0.0, [effect for effect in tries if effect * reach > 0] or [reach]
        else:
            tries = [*(effect for effect in tries if effect * reach < 0), 0.0]
    for effect in tries:
        if excess(effect) > 0:
            return float(brentq(excess, inside, effect, xtol=TOLERANCE * abs(reach)))
        inside = effect
    return math.copysign(math.inf, reach)

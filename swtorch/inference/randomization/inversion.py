"""The randomization interval: the constant effects that the randomization test does not reject."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.optimize import brentq

from swtorch._utils.deferred import torch
from swtorch.equations.links import NoSolutionError
from swtorch.errors import DesignError
from swtorch.inference.model import Model
from swtorch.inference.randomization.sharp_null import SharpNull, most_as_extreme
from swtorch.notes import Note, info, warning
from swtorch.outcomes.kinds import kind_of
from swtorch.results.randomization import NO_INTERVAL, Interval

# Multiples of the expected distance to the limit. What the last does not reject, nothing does.
STEPS = (1, 1.5, 2.5, 5, 15, 100, 10_000)
TOLERANCE = 1e-4  # of that distance
MAX_CENTRINGS = 20
OTHER_QUESTION = "it would answer another question"
WIDE_LEVEL = 0.9  # a narrower interval may miss the estimate by chance


def interval(null: SharpNull, model: Model, estimate: float, level: float) -> Interval:
    """The interval for the headline of `model`, whose `estimate` it must hold; or none, and the reason."""
    if null.predictions.completion is not None:
        return no_interval(f"{OTHER_QUESTION}: the test leaves out the missing outcomes, which the estimate models")
    if not null.scale.is_linear and np.count_nonzero(model.effects.headline_of_coefficients) > 1:
        return no_interval(
            f"{OTHER_QUESTION}: the test supposes one ratio for all, and the headline is a geometric mean of several"
        )
    found = _invert(null, level)
    if level >= WIDE_LEVEL and not found.low <= estimate <= found.high:
        return no_interval(
            f"{OTHER_QUESTION}: the test weighs the data otherwise than the estimate does, and rejects the estimate "
            "itself"
        )
    return found


def no_interval(reason: str) -> Interval:
    """Limits of NaN, with a warning that gives the cause."""
    message = f"there is no randomization interval, since {reason}. The p-value holds."
    return Interval(math.nan, math.nan, (warning(NO_INTERVAL, message),))


def headline_interval(null: SharpNull, estimate: float, level: float) -> Interval:
    """The interval that stands beside a headline's `estimate`, which it is widened to hold if it must be."""
    found = _invert(null, level)
    if level < WIDE_LEVEL or found.low <= estimate <= found.high:
        return found
    message = (
        "the randomization test weighs the data otherwise than the estimate does, and rejects the estimate itself. "
        "Its interval was widened to hold it."
    )
    notes = (warning("widened_interval", message), *found.notes)
    return Interval(min(found.low, estimate), max(found.high, estimate), notes)


def get_ready(null: SharpNull) -> None:
    """Train the learner near the limits. Every effect but 0 is tested only after that."""
    centre, std_error = null.first_guess()
    null.blind.prediction(0.0)
    if math.isfinite(std_error):
        null.blind.prepare(centre - 2 * std_error, centre + 2 * std_error)


def _invert(null: SharpNull, level: float) -> Interval:
    """Find an effect that the test accepts, and from there a limit on each side."""
    allowed = most_as_extreme(null.tried, null.exact, level)
    centre, std_error = null.first_guess()
    if allowed is None or not math.isfinite(std_error):  # the latter if the residuals are all 0
        return Interval(_shown(null, -math.inf), math.inf, (_unbounded(null, level),))
    get_ready(null)

    def excess(effect: float) -> float:
        """Positive if the test rejects this effect."""
        return null.at(effect).excess(allowed)

    # The weights change with the effect that is taken out, so the estimate moves a little with it.
    for _ in range(MAX_CENTRINGS):
        remainder, std_error = null.at(centre).own
        if excess(centre) <= 0:
            break
        centre += float(np.clip(remainder, -0.5, 0.5)) if null.scale.is_ratio else remainder
    else:
        raise DesignError(f"The randomization test rejects every effect at the level {level:g}. Ask for a higher.")
    if not math.isfinite(std_error):  # this effect leaves no residuals at all
        std_error = 1e-8 * (abs(centre) or 1)
    reach = std_error * float(special.stdtrit(max(null.residual_df, 1), (1 + level) / 2))
    low = _limit(excess, centre, -reach)
    high = _limit(excess, centre, reach)
    unbounded = [_unbounded(null, level)] if math.isinf(high - low) else []
    return Interval(_shown(null, low), _shown(null, high), (*unbounded, _exactness(null)))


def _limit(excess: Callable[[float], float], centre: float, reach: float) -> float:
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
        try:
            is_rejected = excess(effect) > 0
        except (NoSolutionError, torch.linalg.LinAlgError):  # the ratio is so far out that some fitted means vanish
            break
        if is_rejected:
            return float(brentq(excess, inside, effect, xtol=TOLERANCE * abs(reach)))
        inside = effect
    return math.copysign(math.inf, reach)


def _shown(null: SharpNull, effect: float) -> float:
    with np.errstate(over="ignore"):
        return float(null.scale.shown(effect))


def _unbounded(null: SharpNull, level: float) -> Note:
    tried = "allocations" if null.exact else "draws"
    if null.supposed.unreceived is not None:
        message = (
            f"the {level * 100:g}% randomization interval is unbounded: uptake is too poor, or the {tried} too few."
        )
        return warning("unbounded_interval", message)
    return warning(
        "unbounded_interval",
        f"the {level * 100:g}% randomization interval is unbounded: {null.tried:,} {tried} are too few, or too much "
        f"alike, for the test to reject even a huge effect at {1 - level:.3g}. A lower level may give limits.",
    )


def _exactness(null: SharpNull) -> Note:
    kind, approximation = kind_of(null.sample), null.approximation()
    doubts = [approximation] if approximation else []
    if not approximation and not kind.is_continuous:
        doubts.append(f"no {kind.value_name} can change in that way")
    if not null.blind.is_linear:
        doubts.append("the learner was trained for three supposed effects, and interpolated between them")
    if null.predictions.training is None:
        doubts.append("the supplied predictions stay the same for every supposed effect")
    if len(null.shuffling.lags):
        doubts.append(f"{'transition' if null.sample.design.patterns is None else 'washout'} rows count as untreated")
    if not null.sample.design.observed.all():
        doubts.append("the starts may have caused the cells that are missing")
    rule = f"The randomization interval is exact if treatment {null.scale.sharp_effect}"
    if approximation:
        return info("approximate_interval", f"The randomization interval is approximate: {'; '.join(doubts)}.")
    if doubts:
        return info("approximate_interval", f"{rule}. Here it is approximate: {'; '.join(doubts)}.")
    return info("exact_interval", f"{rule}, and otherwise approximate.")

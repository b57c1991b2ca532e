"""What a trial with few clusters should know of its robust interval."""

import math

import numpy as np
from scipy import special

from swtorch.effects.identification import Effects
from swtorch.equations import correlation
from swtorch.inference.model import INDEPENDENCE, Solved
from swtorch.inference.randomization.allocations import count_orderings
from swtorch.inference.randomization.score import needs_standardising, score_std_error
from swtorch.notes import Note, info, warning

# The score's spread tries each cluster against every sequence, and so has up to this many times the degrees of freedom.
DF_FACTOR = 3
USUAL_POWER = 0.8
WORTH_TELLING = 0.03  # a gain in power
MOST_CLUSTERS = 40  # up to which the robust standard error is checked
TOO_NARROW = 0.7  # the robust 95% interval's width over that which the score's spread implies


def power_to_gain(effects: Effects, alpha: float, listed: int | None = None) -> list[Note]:
    """What `inference="randomization"` would gain, from the design alone: the power of t tests with each one's df.

    `listed` is the number of allocations that a constrained randomization allowed.
    """
    design, df = effects.design, effects.residual_df
    needed = math.ceil(2 / alpha - 1e-9)  # with fewer allocations, a test may never reject
    strata = [design.start[design.stratum == own] for own in range(len(design.strata))]
    if effects.n_coefficients > 1 or df < 1 or (listed or count_orderings(strata, needed)) < needed:
        return []
    robust, permuted = _t_power(df, alpha), _t_power(_score_df(effects), alpha)
    if permuted - robust < WORTH_TELLING:
        return []
    message = (
        f"With {len(effects.clusters)} clusters, inference='randomization' should have about {permuted:.0%} power "
        f"where the robust interval has {robust:.0%}. It speaks for these clusters, and the robust one for clusters "
        "like them. Choose before you see the result."
    )
    return [info("power_of_randomization", message)]


def _score_df(effects: Effects) -> int:
    sequences = int(np.bincount(effects.design.group_stratum).max())
    return effects.residual_df * min(DF_FACTOR, sequences - 1)


def _t_power(df: float, alpha: float) -> float:
    """At the effect which a test that knew the variance would find with the usual power."""
    detectable = special.ndtri(1 - alpha / 2) + special.ndtri(USUAL_POWER)
    return float(1 - special.nctdtr(df, detectable, special.stdtrit(df, 1 - alpha / 2)))


def lucky_error(solved: Solved) -> list[Note]:
    """A robust standard error that is far below the one from the score's spread, as it can be by chance."""
    model, headline = solved.model, solved.estimates.headline()
    is_least_squares = model.bases == INDEPENDENCE or model.bases == tuple(correlation.covariances(model.bases)[:1])
    if len(model.effects.clusters) > MOST_CLUSTERS or model.effects.residual_df < 1:
        return []
    if not (
        is_least_squares and model.options.center and model.options.exposure == "assigned" and headline.std_error > 0
    ):
        return []
    with model.threads():
        permuted = score_std_error(solved.first, needs_standardising(model))
    robust_reach = special.stdtrit(headline.df, 0.975) * headline.std_error
    if not robust_reach < TOO_NARROW * special.stdtrit(_score_df(model.effects), 0.975) * permuted:
        return []
    message = (
        f"the robust standard error, {headline.std_error:.3g}, is well below the {permuted:.3g} that the same "
        "residuals give when the starts are permuted. With few clusters it can come out too small by chance, so the "
        "interval may be too narrow. Give that of inference='randomization' beside it."
    )
    return [warning("small_robust_error", message)]

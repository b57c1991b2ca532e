"""What a trial with few clusters should know of its robust interval."""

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
DETECTABLE = 2.8  # standard deviations: a test that knew the variance would find such an effect 80% of the time
WORTH_TELLING = 0.03  # a gain in power
FEWEST_ALLOCATIONS = 40  # with fewer, a test may never reject at 5%
MOST_CLUSTERS = 40  # up to which the robust standard error is checked
TOO_NARROW = 0.7  # the robust 95% interval's width over that which the score's spread implies


def power_to_gain(effects: Effects) -> list[Note]:
    """What `inference="randomization"` would gain, from the design alone: the power of t tests with each one's df."""
    design, df = effects.design, effects.residual_df
    strata = [design.start[design.stratum == own] for own in range(len(design.strata))]
    if effects.n_coefficients > 1 or df < 1 or count_orderings(strata, FEWEST_ALLOCATIONS) < FEWEST_ALLOCATIONS:
        return []
    robust, permuted = _t_power(df), _t_power(_score_df(effects))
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


def _t_power(df: float) -> float:
    return float(1 - special.nctdtr(df, DETECTABLE, special.stdtrit(df, 0.975)))


def lucky_error(solved: Solved) -> list[Note]:
    """A robust standard error that is far below the one from the score's spread, as it can be by chance."""
    model, headline = solved.model, solved.estimates.headline()
    is_least_squares = model.bases == INDEPENDENCE or model.bases == tuple(correlation.covariances(model.bases)[:1])
    if len(model.effects.clusters) > MOST_CLUSTERS or model.effects.residual_df < 1:
        return []
    if not (is_least_squares and model.options.center and headline.std_error > 0):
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

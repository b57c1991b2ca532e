"""Times to event and ordinal outcomes whose marginal effects are known exactly.

Each person has a *rank* between 0 and 1 among all who could have been in their period, from their covariates and the
noise. Under either condition the outcome is the quantile at that rank, so covariates and clusters matter as usual.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special
from scipy.optimize import brentq

TREND, STRATUM = 0.1, 0.4  # what a period and the second stratum add to the log hazard, or to the latent score
CUTS = special.ndtri([0.15, 0.4, 0.65, 0.85])  # of a normal score, into five levels
LEVELS = list(range(1, len(CUTS) + 2))
WANES_AT = 0.3  # of the follow-up
STEPS = 4000  # of an integral over the follow-up


def levels(periods: int, strata: int) -> np.ndarray:
    """(strata, periods) Centred on 0."""
    level = TREND * np.arange(periods) + STRATUM * np.arange(strata)[:, None]
    return np.asarray(level - level.mean())


def ordinal(rank: np.ndarray, level: np.ndarray, win_odds: np.ndarray) -> np.ndarray:
    """(rows,) From 1 to 5. The treated have a shifted score, with these win odds against their period's controls."""
    pairs, place = np.unique(np.column_stack([level, win_odds]), axis=0, return_inverse=True)
    shift = np.array([_shift(*pair) for pair in pairs])[place.ravel()]
    return np.asarray(1.0 + CUTS.searchsorted(special.ndtri(rank) + level + shift))


@lru_cache(maxsize=4096)
def _shift(level: float, win_odds: float) -> float:
    def shares(mean: float) -> np.ndarray:
        return np.diff(special.ndtr(CUTS - mean), prepend=0, append=1)

    beaten = shares(level).cumsum() - shares(level) / 2
    if not beaten[0] < win_odds / (1 + win_odds) < beaten[-1]:
        raise ValueError(f"Five levels, with their ties, cannot give win odds of {win_odds:g}.")
    return (
        0.0 if win_odds == 1 else brentq(lambda own: shares(level + own) @ beaten - win_odds / (1 + win_odds), -20, 20)
    )


@dataclass(frozen=True, eq=False)
class Hazards:
    """Constant hazards, over a follow-up of 1. Treatment multiplies that of the event, perhaps only at first."""

    rate: np.ndarray  # (strata, periods) of the event under control
    competing: float  # the competing hazard, as a multiple of that
    censoring: float  # the chance of dropping out in the last period; it rises from 0 in the first
    waning: bool

    @cached_property
    def dropout(self) -> np.ndarray:
        """(periods,) Its rate."""
        return np.asarray(-np.log1p(-self.censoring * np.linspace(0, 1, self.rate.shape[1])))

    def draw(
        self, rank: np.ndarray, stratum: np.ndarray, period: np.ndarray, ratio: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """(rows,) each: 1 for the event, 2 for a competing one or 0; and the time."""
        rate, change = self.rate[stratum, period], WANES_AT if self.waning else 1.0
        early, late, needed = rate * (ratio + self.competing), rate * (1 + self.competing), -np.log(rank)
        is_early = needed < early * change
        time = np.where(is_early, needed / early, change + (needed - early * change) / late)
        share_competing = rate * self.competing / np.where(is_early, early, late)
        cause = 1.0 + (rng.random(len(rank)) < share_competing)
        end = np.minimum(rng.exponential(size=len(rank)) / self.dropout[period].clip(min=1e-12), 1)
        return np.where(time <= end, cause, 0.0), np.minimum(time, end)

    def _over_time(self, ratio: float, horizon: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The (steps,) times, and (strata, periods, steps) the chance of no event yet and the step's hazard."""
        time = (np.arange(STEPS) + 0.5) * horizon / STEPS
        rate = self.rate[:, :, None] * horizon / STEPS
        hazard = rate * np.where(self.waning & (time > WANES_AT), 1.0, ratio)
        total = hazard + rate * self.competing
        return time, np.exp(total / 2 - total.cumsum(2)), hazard

    def risks(self, ratio: float, horizon: float) -> np.ndarray:
        """(strata, periods)"""
        _, free, hazard = self._over_time(ratio, horizon)
        return np.asarray((free * hazard).sum(2))

    def mean_times(self, ratio: float, horizon: float) -> np.ndarray:
        """(strata, periods) Without the event."""
        time, free, hazard = self._over_time(ratio, horizon)
        return np.asarray(horizon - (free * hazard) @ (horizon - time))

    def average_ratio(self, ratio: float, horizon: float) -> float:
        """What Cox's model tends to, if the treated share rises evenly from none in the first period to all."""
        if not self.waning or ratio == 1:
            return ratio
        (time, control, usual), (_, treated, hazard) = (self._over_time(own, horizon) for own in (1.0, ratio))
        share, followed = np.linspace(0, 1, len(self.dropout))[:, None], np.exp(-self.dropout[:, None] * time)
        control, treated = (1 - share) * control, share * treated

        def score(average: float) -> float:
            return float(
                (followed * control * treated * (hazard - average * usual) / (control + average * treated)).sum()
            )

        return float(brentq(score, min(ratio, 1) / 2, 2 * max(ratio, 1)))

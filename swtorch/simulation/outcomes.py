"""How each kind of simulated outcome follows from the covariates, the noise and the effect."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from swtorch.effects.scales import DIFFERENCE, Scale
from swtorch.simulation import marginal

POPULATION = 200_000  # people from whom marginal means and ranks are worked out
NORMAL_SCORES = np.linspace(-4.2, 4.2, 85)  # between which a latent score's rank is interpolated


class Rows(NamedTuple):
    """(rows,) each."""

    stratum: np.ndarray
    period: np.ndarray
    signal: np.ndarray  # what the covariates and the stratum add
    noise: np.ndarray  # that of the cluster, the cell and the person
    shift: np.ndarray  # what treatment adds to the mean
    factor: np.ndarray  # what treatment multiplies the mean, the hazard or the win odds by
    time: np.ndarray  # in which a count is seen


@dataclass(frozen=True, eq=False)
class Population:
    """All who could have been in a trial."""

    shape: tuple[int, int]  # strata, periods
    signals: Callable[[], Iterator[np.ndarray]]  # those of `POPULATION` people, for each stratum and period in turn
    noise_variance: float  # of `Rows.noise`


class OutcomeModel(ABC):
    """A kind of simulated outcome."""

    @abstractmethod
    def cell_effects(self, effect: np.ndarray, stratum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(clusters, periods) each: the `shift` and the `factor` of `Rows` that give these marginal effects."""

    @abstractmethod
    def nuisance(self, signal: np.ndarray, period: np.ndarray, shift: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """(rows,) Perfect predictions, from the mean `shift` and `factor` over the randomization."""

    @abstractmethod
    def draw(self, rows: Rows, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """(rows,) each: the outcome and its time."""


@dataclass(frozen=True, eq=False)
class Continuous(OutcomeModel):
    """A trend, plus the signal, the effect and the noise."""

    row_sd: float
    is_skewed: bool

    def cell_effects(self, effect: np.ndarray, stratum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return effect, np.ones_like(effect)

    def nuisance(self, signal: np.ndarray, period: np.ndarray, shift: np.ndarray, factor: np.ndarray) -> np.ndarray:
        return np.asarray(0.3 * (period + 1) + signal + shift)

    def draw(self, rows: Rows, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        mean = self.nuisance(rows.signal, rows.period, rows.shift, rows.factor)
        return mean + rows.noise + self.row_sd * standard_noise(mean.shape, self.is_skewed, rng), rows.time


@dataclass(frozen=True, eq=False)
class Discrete(OutcomeModel):
    """The signal and the noise act on a risk or a rate, through a link."""

    population: Population
    scale: Scale

    @property
    def highest(self) -> float | None:
        """The largest risk that a person has, or None for a rate."""
        return None

    @abstractmethod
    def control_mean(self, signal: np.ndarray, period: np.ndarray) -> np.ndarray:
        """(rows,) Given the covariates."""

    @cached_property
    def control_means(self) -> np.ndarray:
        """(strata, periods) The marginal mean under control."""
        blocks = zip(np.ndindex(self.population.shape), self.population.signals(), strict=True)
        means = [self.control_mean(signal, np.array(period)).mean() for (_, period), signal in blocks]
        return np.reshape(means, self.population.shape)

    def cell_effects(self, effect: np.ndarray, stratum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return treatment_map(self.scale, effect, self.control_means[stratum], self.highest)

    def nuisance(self, signal: np.ndarray, period: np.ndarray, shift: np.ndarray, factor: np.ndarray) -> np.ndarray:
        return np.asarray(self.control_mean(signal, period) * factor + shift)


@dataclass(frozen=True, eq=False)
class Binary(Discrete):
    """A probit link."""

    risk: float  # the typical one under control

    @property
    def highest(self) -> float:
        return min(2 * self.risk, 1)

    def control_mean(self, signal: np.ndarray, period: np.ndarray) -> np.ndarray:
        return control_risk(self.risk, signal / np.sqrt(1 + self.population.noise_variance))

    def draw(self, rows: Rows, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        risk = control_risk(self.risk, rows.signal + rows.noise) * rows.factor + rows.shift
        return (rng.random(len(risk)) < risk).astype(float), rows.time


class Count(Discrete):
    """A log link."""

    def control_mean(self, signal: np.ndarray, period: np.ndarray) -> np.ndarray:
        return np.exp(0.5 + 0.6 * signal + 0.05 * period)

    def draw(self, rows: Rows, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        frailty = np.exp(rows.noise - self.population.noise_variance / 2)  # with a mean of 1
        rate = self.control_mean(rows.signal, rows.period) * frailty * rows.factor + rows.shift
        return np.asarray(rng.poisson(rate * rows.time), dtype=float), rows.time


@dataclass(frozen=True, eq=False)
class Ranked(OutcomeModel):
    """The signal and the noise decide each person's rank. With `hazards` it is a time to event, and else ordinal."""

    population: Population
    row_sd: float
    hazards: marginal.Hazards | None

    @cached_property
    def _quantiles(self) -> np.ndarray:
        """(strata, periods, scores) Of the signal with all the noise, at `NORMAL_SCORES`."""
        sd = np.sqrt(self.population.noise_variance + self.row_sd**2)
        noise = sd * np.random.default_rng(1).normal(size=POPULATION)
        quantiles = [np.quantile(signal + noise, ndtr(NORMAL_SCORES)) for signal in self.population.signals()]
        return np.reshape(quantiles, (*self.population.shape, -1))

    def cell_effects(self, effect: np.ndarray, stratum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros_like(effect), effect

    def nuisance(self, signal: np.ndarray, period: np.ndarray, shift: np.ndarray, factor: np.ndarray) -> np.ndarray:
        return signal

    def draw(self, rows: Rows, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        latent = rows.signal + rows.noise + self.row_sd * rng.normal(size=len(rows.signal))
        rank, (strata, periods) = np.empty(len(latent)), self.population.shape
        for stratum, period in np.ndindex(strata, periods):
            own = (rows.stratum == stratum) & (rows.period == period)
            rank[own] = ndtr(np.interp(latent[own], self._quantiles[stratum, period], NORMAL_SCORES))
        if self.hazards:
            return self.hazards.draw(rank, rows.stratum, rows.period, rows.factor, rng)
        level = marginal.levels(periods, strata)[rows.stratum, rows.period]
        return marginal.ordinal(rank, level, rows.factor), rows.time


def standard_noise(shape: tuple[int, ...], is_skewed: bool, rng: np.random.Generator) -> np.ndarray:
    """With a mean of 0 and a variance of 1."""
    return rng.exponential(size=shape) - 1 if is_skewed else rng.normal(size=shape)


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
        raise ValueError(
            f"This effect would take the mean from {control.mean():.3g} to one that is impossible. Give another "
            f"effect=, which is on scale={scale.name!r} and is 1 by default."
        )
    adds = (scale is DIFFERENCE) & (effect >= 0)
    shift = np.where(adds, effect, 0.0)
    factor = np.where(adds, 1.0, treated / control)
    if highest is None:
        return shift, factor
    too_high = shift + factor * highest > 1
    share_left = (1 - treated) / (1 - control)
    return np.where(too_high, 1 - share_left, shift), np.where(too_high, share_left, factor)

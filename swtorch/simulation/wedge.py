"""A configurable stepped-wedge trial."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from swtorch.limits import MAX_PERIODS, MAX_SIMULATED_ROWS
from swtorch.settings import documenting, normalise, option
from swtorch.simulation.shapes import SHAPES, People
from swtorch.simulation.simulated import Simulated


@documenting()
@dataclass(frozen=True, kw_only=True)
class Wedge:
    """A wedge with an all-control first period, after which one sequence starts in each period.

    The outcome is 0.3 times the period, plus the shape, the effect and the noise.

    Parameters
    ----------
    {settings}

    Examples
    --------
    >>> Wedge(clusters=8, sequences=4, cell_size=10, size_spread=0, fixed_cells=True).draw(seed=1).trial
    <Trial of 'y': 400 rows, 8 clusters, 5 periods>
    """

    clusters: int = option(
        18, kind="integer", minimum=2, maximum=MAX_SIMULATED_ROWS, help="Clusters, shared evenly among the sequences."
    )
    sequences: int = option(6, kind="integer", minimum=2, maximum=MAX_PERIODS, help="Distinct starts.")
    cell_size: float = option(13.5, kind="number", minimum=1, help="The median cluster's mean cell size.")
    size_spread: float = option(
        0.5, kind="number", minimum=0, maximum=10, help="Standard deviation of the log cluster size."
    )
    fixed_cells: bool = option(False, kind="switch", help="A cluster's cells are all one size, and not Poisson.")
    cohort: bool = option(False, kind="switch", help="Follow the same people through all periods.")
    transition: bool = option(False, kind="switch", help="Put a transition period before each start.")
    strata: bool = option(False, kind="switch", help="Two strata, one with higher outcomes and earlier starts.")
    effect: float = option(1.0, kind="number", help="The effect, or its mean over durations if it rises.")
    rising: bool = option(False, kind="switch", help="The effect grows in proportion to duration.")
    size_effect: float = option(0.0, kind="number", help="Added to the effect per unit of centred log size.")
    effect_sd: float = option(0.0, kind="number", minimum=0, help="Standard deviation of the effect over clusters.")
    shape: str = option("linear", choices=tuple(SHAPES), help="How covariates shape the outcome.")
    outcome: str = option("normal", choices=("normal", "skewed", "binary", "count"), help="The kind of outcome.")
    cluster_sd: float = option(0.35, kind="number", minimum=0, help="Noise shared by a cluster.")
    decay: float = option(1.0, kind="number", minimum=0, help="Its correlation between adjacent periods.")
    cell_sd: float = option(0.15, kind="number", minimum=0, help="Noise shared by a cell.")
    person_sd: float = option(0.7, kind="number", minimum=0, help="Noise that stays with a person in a cohort.")
    row_sd: float = option(1.0, kind="number", minimum=0, help="Noise of each row.")
    risk: float = option(0.05, kind="number", minimum=0, help="The typical control risk of a binary outcome.")

    def __post_init__(self) -> None:
        normalise(self)
        rows = self.clusters * (self.sequences + 1) * self.cell_size * np.exp(self.size_spread**2 / 2)
        if rows > MAX_SIMULATED_ROWS:
            raise ValueError(f"A simulated trial may have up to {MAX_SIMULATED_ROWS:,} rows, but this has {rows:,.0f}.")
        if self.decay > 1:
            raise ValueError(f"decay is a correlation, so it must be at most 1, not {self.decay}.")
        if self.outcome in ("binary", "count") and (self.effect < 0 or self.size_effect or self.effect_sd):
            raise ValueError(
                "A binary or count outcome takes an effect of at least 0, no size_effect and no effect_sd."
            )
        if self.outcome == "binary" and 2 * self.risk + self._effects.max() > 1:
            raise ValueError("A binary outcome needs twice the risk plus the largest effect to be at most 1.")

    @property
    def _effects(self) -> np.ndarray:
        duration = np.arange(1, self.sequences + 1)
        return self.effect * (duration / duration.mean() if self.rising else np.ones(self.sequences))

    def draw(self, seed: Any = 0) -> Simulated:
        """Simulate one trial.

        Parameters
        ----------
        seed : int or sequence of int, default 0
            Anything that `numpy.random.default_rng` takes.

        Returns
        -------
        Simulated
        """
        rng, periods = np.random.default_rng(seed), self.sequences + 1 + self.transition
        stratum = np.arange(self.clusters) % 2 * self.strata
        start = self._randomize(stratum, rng)
        log_size = self.size_spread * rng.normal(size=self.clusters)
        cluster, period, person = self._rows(self.cell_size * np.exp(log_size), periods, rng)

        owner = np.zeros(person.max() + 1, dtype=int)
        owner[person] = cluster
        covariates, level, change = SHAPES[self.shape](People(rng, owner))
        signal = level[person] + np.broadcast_to(change, level.shape)[person] * (2 * period / (periods - 1) - 1)
        signal += stratum[cluster] * (1 + 0.2 * period)
        noise = self._cluster_noise(periods, rng)[cluster, period]
        noise += self.cohort * self.person_sd * rng.normal(size=len(owner))[person]

        duration = np.arange(periods) - start[:, None] + 1  # (clusters, periods)
        effect = (duration > 0) * self._effects[duration.clip(min=1) - 1]
        share = np.array([effect[stratum == value].mean(0) for value in np.unique(stratum)])
        effect += (duration > 0) * self.size_effect * log_size[:, None]
        if self.effect_sd:  # other designs draw nothing here, and so keep their trials
            effect += (duration > 0) * self.effect_sd * rng.normal(size=(self.clusters, 1))
        y, mean = self._outcome(signal, noise, period, effect[cluster, period], rng)

        treated = duration[cluster, period] > 0
        in_transition = (duration[cluster, period] == 0) & self.transition
        state = np.select([treated, in_transition], [2, 1], 0)
        frame = pd.DataFrame({"cluster": cluster + 1, "period": period + 1, "individual": person + 1})
        frame["treatment"] = pd.Categorical.from_codes(state, ["control", "transition", "treated"])
        frame = frame.assign(
            start=start[cluster] + 1,
            stratum=stratum[cluster],
            **{name: value[person] for name, value in covariates.items()},
            y=y,
            g=mean + share[stratum[cluster], period],
        )
        columns: dict[str, Any] = {"outcome": "y", "cluster": "cluster", "period": "period"}
        columns |= {"treatment": "treatment", "treated": "treated", "covariates": list(covariates)}
        columns |= {"individual": "individual"} if self.cohort else {}
        columns |= {"transition": "transition"} if self.transition else {}
        columns |= {"strata": "stratum"} if self.strata else {}
        structure = "duration" if self.rising else "constant"
        return Simulated(frame, columns, self._effects, structure, self._individual_shift())

    def _individual_shift(self) -> float:
        """`size_effect` times the mean centred log size over people, whose cells have at least one."""
        if not self.size_effect:
            return 0.0
        standard = np.linspace(-8, 8, 16001) + self.size_spread  # weighting by size moves the mass this far
        size = self.cell_size * np.exp(self.size_spread * standard)
        expected = size.round().clip(min=1) if self.cohort or self.fixed_cells else size + np.exp(-size)
        weights = expected * np.exp(-(standard**2) / 2)
        return float(self.size_effect * self.size_spread * np.average(standard, weights=weights))

    def _randomize(self, stratum: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each cluster's first treated period, counted from 0."""
        sequence = np.empty(self.clusters, dtype=int)
        for value in np.unique(stratum):
            members = rng.permutation(np.flatnonzero(stratum == value))
            quantile = (np.arange(len(members)) + 0.5) / len(members)
            if self.strata:  # about two thirds of a stratum go to its favoured half of the sequences
                quantile = quantile**1.7 if value else 1 - quantile**1.7
            sequence[members] = quantile * self.sequences
        return sequence + 1 + self.transition

    def _rows(self, size: np.ndarray, periods: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        steady = np.repeat(size.round().astype(int)[:, None], periods, 1)
        counts = (steady if self.cohort or self.fixed_cells else rng.poisson(size[:, None], steady.shape)).clip(min=1)
        cell = np.repeat(np.arange(counts.size), counts.ravel())
        cluster, period, person = cell // periods, cell % periods, np.arange(len(cell))
        if self.cohort:
            place = person - (counts.cumsum() - counts.ravel())[cell]
            person = (counts[:, 0].cumsum() - counts[:, 0])[cluster] + place
        return cluster, period, person

    def _cluster_noise(self, periods: int, rng: np.random.Generator) -> np.ndarray:
        level = self._noise((self.clusters, periods), rng)
        for period in range(1, periods):
            level[:, period] = self.decay * level[:, period - 1] + np.sqrt(1 - self.decay**2) * level[:, period]
        return self.cluster_sd * level + self.cell_sd * self._noise(level.shape, rng)

    def _noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return rng.exponential(size=shape) - 1 if self.outcome == "skewed" else rng.normal(size=shape)

    def _outcome(
        self, signal: np.ndarray, noise: np.ndarray, period: np.ndarray, effect: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The outcome, and its mean under control given the covariates. Effects are additive throughout."""
        variance = self.cluster_sd**2 + self.cell_sd**2 + self.cohort * self.person_sd**2
        if self.outcome == "binary":
            risk = 2 * self.risk * ndtr(signal + noise) + effect
            return (rng.random(len(risk)) < risk) * 1.0, 2 * self.risk * ndtr(signal / np.sqrt(1 + variance))
        if self.outcome == "count":
            rate = np.exp(0.5 + 0.6 * signal + 0.05 * period)
            return rng.poisson(rate * np.exp(noise - variance / 2) + effect) * 1.0, rate
        mean = 0.3 * (period + 1) + signal
        return mean + effect + noise + self.row_sd * self._noise(mean.shape, rng), mean

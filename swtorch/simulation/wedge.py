"""A configurable stepped-wedge trial."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from swtorch.effects.scales import SCALES
from swtorch.limits import MAX_PERIODS, MAX_SIMULATED_ROWS
from swtorch.settings import documenting, normalise, option
from swtorch.simulation.responses import control_risk, treatment_map
from swtorch.simulation.shapes import SHAPES, People
from swtorch.simulation.simulated import Simulated

POPULATION = 200_000  # people from whom the marginal mean under control is worked out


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
    scale: str = option(
        "difference",
        choices=SCALES,
        help="What the effect is: a marginal difference, or for a binary or count outcome a ratio, or of odds.",
    )
    rising: bool = option(False, kind="switch", help="The effect grows in proportion to duration.")
    size_effect: float = option(0.0, kind="number", help="Added to the effect per unit of centred log size.")
    effect_sd: float = option(0.0, kind="number", minimum=0, help="Standard deviation of the effect over clusters.")
    modifier: float = option(0.0, kind="number", help="Added to a person's effect per unit of the covariate x1.")
    shape: str = option("linear", choices=tuple(SHAPES), help="How covariates shape the outcome.")
    outcome: str = option("normal", choices=("normal", "skewed", "binary", "count"), help="The kind of outcome.")
    cluster_sd: float = option(0.35, kind="number", minimum=0, help="Noise shared by a cluster.")
    decay: float = option(1.0, kind="number", minimum=0, help="Its correlation between adjacent periods.")
    cell_sd: float = option(0.15, kind="number", minimum=0, help="Noise shared by a cell.")
    person_sd: float = option(0.7, kind="number", minimum=0, help="Noise that stays with a person in a cohort.")
    row_sd: float = option(1.0, kind="number", minimum=0, help="Noise of each row.")
    risk: float = option(0.05, kind="number", minimum=0, help="The typical control risk of a binary outcome.")
    person_time: bool = option(False, kind="switch", help="Each count is over a time of its own, from 0.2 to 1.8.")
    missing: float = option(
        0.0,
        kind="number",
        minimum=0,
        maximum=0.9,
        help="The share of outcomes that is missing under control. Under treatment it is more, above all at a low x1.",
    )

    def __post_init__(self) -> None:
        normalise(self)
        rows = self.clusters * (self.sequences + 1) * self.cell_size * np.exp(self.size_spread**2 / 2)
        if rows > MAX_SIMULATED_ROWS:
            raise ValueError(f"A simulated trial may have up to {MAX_SIMULATED_ROWS:,} rows, but this has {rows:,.0f}.")
        if self.decay > 1:
            raise ValueError(f"decay is a correlation, so it must be at most 1, not {self.decay}.")
        if self._is_discrete and (self.size_effect or self.effect_sd or self.modifier):
            raise ValueError("A binary or count outcome takes no size_effect, no effect_sd and no modifier.")
        possible = {"binary": ("difference", "ratio", "odds"), "count": ("difference", "ratio")}
        if self.scale not in possible.get(self.outcome, ("difference",)):
            raise ValueError(f"A {self.outcome} outcome cannot be simulated with scale={self.scale!r}.")
        if self.scale != "difference" and self.effect <= 0:
            raise ValueError(f"A ratio must be above 0, not {self.effect}.")
        if self.person_time and self.outcome != "count":
            raise ValueError("person_time goes with outcome='count'.")
        if self.outcome == "binary" and not 0 < self.risk < 1:
            raise ValueError(f"risk must lie between 0 and 1, not {self.risk}.")
        if self._is_discrete:
            self._treatment_map(self._effects[:, None, None], self._control_means)

    @property
    def _is_discrete(self) -> bool:
        return self.outcome in ("binary", "count")

    @property
    def _periods(self) -> int:
        return self.sequences + 1 + self.transition

    @property
    def _effects(self) -> np.ndarray:
        """(durations,) Ratios rise in their logarithms."""
        duration, scale = np.arange(1, self.sequences + 1), SCALES[self.scale]
        growth = duration / duration.mean() if self.rising else np.ones(self.sequences)
        return np.asarray(scale.shown(scale.coefficient(self.effect) * growth))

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
        rng, periods = np.random.default_rng(seed), self._periods
        stratum = np.arange(self.clusters) % 2 * self.strata
        start = self._randomize(stratum, rng)
        log_size = self.size_spread * rng.normal(size=self.clusters)
        cluster, period, person = self._rows(self.cell_size * np.exp(log_size), periods, rng)

        owner = np.zeros(person.max() + 1, dtype=int)
        owner[person] = cluster
        covariates, signal = self._signal(People(rng, owner), person, period, stratum[cluster])
        noise = self._cluster_noise(periods, rng)[cluster, period]
        noise += self.cohort * self.person_sd * rng.normal(size=len(owner))[person]

        duration = np.arange(periods) - start[:, None] + 1  # (clusters, periods)
        treated = duration[cluster, period] > 0
        effect = np.where(duration > 0, self._effects[duration.clip(min=1) - 1], SCALES[self.scale].null)
        shift, factor = effect, np.ones_like(effect)
        if self._is_discrete:
            shift, factor = self._treatment_map(effect, self._control_means[stratum])

        def on_average(table: np.ndarray) -> np.ndarray:
            """(rows,) Over the randomization."""
            return np.array([table[stratum == value].mean(0) for value in np.unique(stratum)])[stratum[cluster], period]

        g = self._control_mean(signal, period) * on_average(factor) + on_average(shift)
        shift = shift + (duration > 0) * self.size_effect * log_size[:, None]
        if self.effect_sd:  # other designs draw nothing here, and so keep their trials
            shift += (duration > 0) * self.effect_sd * rng.normal(size=(self.clusters, 1))
        own_shift = shift[cluster, period]
        if self.modifier:
            own_shift = own_shift + treated * self.modifier * covariates["x1"][person]
            g += on_average(duration > 0) * self.modifier * covariates["x1"][person]
        time = rng.uniform(0.2, 1.8, len(person)) if self.person_time else np.ones(len(person))
        y = self._outcome(signal, noise, period, own_shift, factor[cluster, period], time, rng)
        if self.missing:
            odds = logit(self.missing) + treated * (0.3 - 1.2 * covariates["x1"][person])
            y[rng.random(len(y)) < expit(odds)] = np.nan

        in_transition = (duration[cluster, period] == 0) & self.transition
        state = np.select([treated, in_transition], [2, 1], 0)
        frame = pd.DataFrame({"cluster": cluster + 1, "period": period + 1, "individual": person + 1})
        frame["treatment"] = pd.Categorical.from_codes(state, ["control", "transition", "treated"])
        frame = frame.assign(
            start=start[cluster] + 1,
            stratum=stratum[cluster],
            **{name: value[person] for name, value in covariates.items()},
            y=y,
            g=g,
            **({"time": time} if self.person_time else {}),
        )
        columns: dict[str, Any] = {"outcome": "y", "cluster": "cluster", "period": "period"}
        columns |= {"treatment": "treatment", "treated": "treated", "covariates": list(covariates)}
        columns |= {"individual": "individual"} if self.cohort else {}
        columns |= {"transition": "transition"} if self.transition else {}
        columns |= {"strata": "stratum"} if self.strata else {}
        columns |= {"person_time": "time"} if self.person_time else {}
        structure = "duration" if self.rising else "constant"
        control = float(self._control_means.mean()) if self._is_discrete else np.nan
        return Simulated(frame, columns, self._effects, structure, self._individual_shift(), self.scale, control)

    def _signal(
        self, people: People, person: np.ndarray, period: np.ndarray, stratum: np.ndarray
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The people's covariates, and what they and the stratum add to each row."""
        covariates, level, change = SHAPES[self.shape](people)
        return covariates, self._over_time(level[person], np.broadcast_to(change, level.shape)[person], period, stratum)

    def _over_time(self, level: np.ndarray, change: Any, period: Any, stratum: Any) -> np.ndarray:
        return np.asarray(level + change * (2 * period / (self._periods - 1) - 1) + stratum * (1 + 0.2 * period))

    def _treatment_map(self, effect: np.ndarray, control: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        highest = min(2 * self.risk, 1) if self.outcome == "binary" else None
        return treatment_map(SCALES[self.scale], effect, control, highest)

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

    @property
    def _noise_variance(self) -> float:
        return self.cluster_sd**2 + self.cell_sd**2 + self.cohort * self.person_sd**2

    def _control_mean(self, signal: np.ndarray, period: np.ndarray) -> np.ndarray:
        """(rows,) Given the covariates."""
        if self.outcome == "binary":
            return control_risk(self.risk, signal / np.sqrt(1 + self._noise_variance))
        return np.exp(0.5 + 0.6 * signal + 0.05 * period) if self.outcome == "count" else 0.3 * (period + 1) + signal

    def _outcome(
        self,
        signal: np.ndarray,
        noise: np.ndarray,
        period: np.ndarray,
        shift: np.ndarray,
        factor: np.ndarray,
        time: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """(rows,) Treatment multiplies each mean by `factor`, and adds `shift`."""
        if self.outcome == "binary":
            return (rng.random(len(signal)) < control_risk(self.risk, signal + noise) * factor + shift) * 1.0
        mean = self._control_mean(signal, period)
        if self.outcome == "count":
            return rng.poisson((mean * np.exp(noise - self._noise_variance / 2) * factor + shift) * time) * 1.0
        return mean + shift + noise + self.row_sd * self._noise(mean.shape, rng)

    @property
    @lru_cache(maxsize=64)  # noqa: B019  # designs are small, and a cached attribute would change their fingerprints
    def _control_means(self) -> np.ndarray:
        """(strata, periods) The marginal mean under control."""
        everyone, means = np.arange(POPULATION), np.empty((1 + self.strata, self._periods))
        _, level, change = SHAPES[self.shape](People(np.random.default_rng(0), everyone))
        for stratum, period in np.ndindex(*means.shape):
            signal = self._over_time(level, change, period, stratum)
            means[stratum, period] = self._control_mean(signal, np.array(period)).mean()
        return means

"""A configurable stepped-wedge trial."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from swtorch._utils.limits import MAX_PERIODS, MAX_SIMULATED_ROWS
from swtorch._utils.settings import documenting, normalise, option
from swtorch.effects.scales import SCALES
from swtorch.planning.scenario import read_pattern
from swtorch.simulation import marginal
from swtorch.simulation.outcomes import (
    POPULATION,
    Binary,
    Continuous,
    Count,
    Discrete,
    OutcomeModel,
    Population,
    Ranked,
    Rows,
    standard_noise,
)
from swtorch.simulation.shapes import SHAPES, People
from swtorch.simulation.simulated import Followed, Simulated
from swtorch.trial.design import Exposure

_SCALES = {  # that each outcome can be simulated on; the first is its usual one
    "binary": ("difference", "ratio", "odds"),
    "count": ("difference", "ratio"),
    "survival": ("hazard",),
    "ordinal": ("win",),
}


@documenting()
@dataclass(frozen=True, kw_only=True)
class Wedge:
    """A wedge with an all-control first period, after which one sequence starts in each period; or any `pattern`.

    A normal or skewed outcome is 0.3 times the period, plus a function of the covariates (`shape`), the effect and
    the noise. For a binary or count outcome, the covariates and the noise act on the risk or the rate.
    For a time to event or an ordinal outcome, they decide each person's rank, and the marginal effect is exact.
    Follow-up lasts until the time 1, and an ordinal outcome has five levels.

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
    pattern: Any = option(
        None,
        kind="list",
        help="In place of the wedge, each sequence's 0s and 1s over the periods, such as 10 and 01 for a crossover.",
    )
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
        choices=tuple(dict.fromkeys(scale for scales in _SCALES.values() for scale in scales)),
        help="What the effect is: a marginal difference, or for a binary or count outcome a ratio, or of odds. "
        "A survival outcome has a hazard ratio, and an ordinal one win odds.",
    )
    rising: bool = option(False, kind="switch", help="The effect grows in proportion to duration.")
    size_effect: float = option(0.0, kind="number", help="Added to the effect per unit of centred log size.")
    effect_sd: float = option(0.0, kind="number", minimum=0, help="Standard deviation of the effect over clusters.")
    modifier: float = option(0.0, kind="number", help="Added to a person's effect per unit of the covariate x1.")
    shape: str = option("linear", choices=tuple(SHAPES), help="How covariates shape the outcome.")
    outcome: str = option("normal", choices=("normal", "skewed", *_SCALES), help="The kind of outcome.")
    cluster_sd: float = option(0.35, kind="number", minimum=0, help="Noise shared by a cluster.")
    decay: float = option(1.0, kind="number", minimum=0, help="Its correlation between adjacent periods.")
    cell_sd: float = option(0.15, kind="number", minimum=0, help="Noise shared by a cell.")
    person_sd: float = option(0.7, kind="number", minimum=0, help="Noise that stays with a person in a cohort.")
    row_sd: float = option(1.0, kind="number", minimum=0, help="Noise of each row.")
    risk: float = option(0.05, kind="number", minimum=0, help="The typical control risk of an event.")
    person_time: bool = option(False, kind="switch", help="Each count is over a time of its own, from 0.2 to 1.8.")
    censoring: float = option(
        0.0,
        kind="number",
        minimum=0,
        maximum=0.99,
        help="The chance of dropping out, which rises to this over periods.",
    )
    competing: float = option(0.0, kind="number", minimum=0, help="A competing hazard, as a multiple of the event's.")
    waning: bool = option(False, kind="switch", help="The hazard ratio holds until the time 0.3, and is 1 after that.")
    missing: float = option(
        0.0,
        kind="number",
        minimum=0,
        maximum=0.9,
        help="The share of outcomes that is missing under control. Under treatment it is more, above all at a low x1.",
    )

    def __post_init__(self) -> None:
        normalise(self)
        if self.pattern is not None:
            self._take_pattern()
        rows = self.clusters * self._periods * self.cell_size * np.exp(self.size_spread**2 / 2)
        if rows > MAX_SIMULATED_ROWS:
            raise ValueError(f"A simulated trial may have up to {MAX_SIMULATED_ROWS:,} rows, but this has {rows:,.0f}.")
        if self.decay > 1:
            raise ValueError(f"decay is a correlation, so it must be at most 1, not {self.decay}.")
        if self.outcome in _SCALES and (self.size_effect or self.effect_sd or self.modifier):
            raise ValueError(f"A {self.outcome} outcome takes no size_effect, no effect_sd and no modifier.")
        if self.waning and self.pattern is not None:
            raise ValueError("The average of a waning hazard ratio is known only for a wedge, so it takes no pattern.")
        if self.outcome != "survival" and (self.censoring or self.competing or self.waning):
            raise ValueError("censoring, competing and waning go with outcome='survival'.")
        possible = _SCALES.get(self.outcome, ("difference",))
        if self.scale == "difference":
            object.__setattr__(self, "scale", possible[0])
        if self.scale not in possible:
            raise ValueError(f"A {self.outcome} outcome cannot be simulated with scale={self.scale!r}.")
        if self.scale != "difference" and self.effect <= 0:
            raise ValueError(f"A ratio must be above 0, not {self.effect}.")
        if self.person_time and self.outcome != "count":
            raise ValueError("person_time goes with outcome='count'.")
        if self.outcome in ("binary", "survival") and not 0 < self.risk < 1:
            raise ValueError(f"risk must lie between 0 and 1, not {self.risk}.")
        self._model.cell_effects(self._effects[:, None, None], np.arange(1 + self.strata))  # refuses an impossible one

    def _take_pattern(self) -> None:
        """As a text for each sequence, so that the design stays hashable."""
        table = read_pattern(self.pattern, self.sequences)
        if np.isnan(table).any() or self.transition or len(table) < 2:
            raise ValueError("A simulated pattern needs two or more sequences of 0s and 1s, and takes no transition.")
        object.__setattr__(self, "pattern", tuple("".join(f"{own:.0f}" for own in row) for row in table))
        object.__setattr__(self, "sequences", len(table))

    @property
    def _durations(self) -> np.ndarray:
        """(sequences, periods) In a wedge they run on below 1 before the start."""
        if self.pattern is None:
            return np.asarray(np.arange(self._periods) - np.arange(self.sequences)[:, None] - self.transition)
        return Exposure.from_pattern(read_pattern(self.pattern, self.sequences) == 1).duration

    @property
    def _hazards(self) -> marginal.Hazards:
        rate = -np.log1p(-self.risk) * np.exp(marginal.levels(self._periods, 1 + self.strata))
        return marginal.Hazards(rate, self.competing, self.censoring, self.waning)

    @property
    def _periods(self) -> int:
        return self.sequences + 1 + self.transition if self.pattern is None else len(self.pattern[0])

    @property
    def _effects(self) -> np.ndarray:
        """(durations,) Ratios rise in their logarithms."""
        duration, scale = np.arange(1, self._durations.max() + 1), SCALES[self.scale]
        growth = duration / duration.mean() if self.rising else np.ones(len(duration))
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
            The data, and the true effects.
        """
        # The order of the calls on `rng` fixes every trial, so it must not change.
        rng = np.random.default_rng(seed)
        stratum = np.arange(self.clusters) % 2 * self.strata
        sequence = self._randomize(stratum, rng)
        log_size = self.size_spread * rng.normal(size=self.clusters)
        cluster, period, person = self._rows(self.cell_size * np.exp(log_size), self._periods, rng)

        cluster_of_person = np.zeros(person.max() + 1, dtype=int)
        cluster_of_person[person] = cluster
        covariates, signal = self._signal(People(rng, cluster_of_person), person, period, stratum[cluster])
        noise = self._cluster_noise(self._periods, rng)[cluster, period]
        noise += self.cohort * self.person_sd * rng.normal(size=len(cluster_of_person))[person]

        duration = self._durations[sequence]  # (clusters, periods)
        treated = duration[cluster, period] > 0
        model = self._model
        effect = np.where(duration > 0, self._effects[duration.clip(min=1) - 1], SCALES[self.scale].null)
        shift, factor = model.cell_effects(effect, stratum)

        def over_randomization(table: np.ndarray) -> np.ndarray:
            """(rows,) The mean of a (clusters, periods) table over the clusters of each row's stratum."""
            by_stratum = np.array([table[stratum == value].mean(0) for value in np.unique(stratum)])
            return by_stratum[stratum[cluster], period]

        g = model.nuisance(signal, period, over_randomization(shift), over_randomization(factor))
        shift = shift + (duration > 0) * self.size_effect * log_size[:, None]
        if self.effect_sd:  # other designs draw nothing here, and so keep their trials
            shift += (duration > 0) * self.effect_sd * rng.normal(size=(self.clusters, 1))
        row_shift = shift[cluster, period]
        if self.modifier:
            row_shift = row_shift + treated * self.modifier * covariates["x1"]
            g += over_randomization(duration > 0) * self.modifier * covariates["x1"]

        time = rng.uniform(0.2, 1.8, len(person)) if self.person_time else np.ones(len(person))
        y, time = model.draw(
            Rows(stratum[cluster], period, signal, noise, row_shift, factor[cluster, period], time), rng
        )
        if self.missing:
            log_odds = logit(self.missing) + treated * (0.3 - 1.2 * covariates["x1"])
            y[rng.random(len(y)) < expit(log_odds)] = np.nan

        in_transition = (duration[cluster, period] == 0) & self.transition
        state = np.select([treated, in_transition], [2, 1], 0)
        frame = pd.DataFrame({"cluster": cluster + 1, "period": period + 1, "individual": person + 1})
        frame["treatment"] = pd.Categorical.from_codes(state, ["control", "transition", "treated"])
        frame = frame.assign(
            start=sequence[cluster] + 2 + self.transition, stratum=stratum[cluster], **covariates, y=y, g=g
        )
        if self.pattern is not None:
            frame = frame.drop(columns="start")
        if self.person_time or self.outcome == "survival":
            frame["time"] = time
        drawn = Simulated(
            frame=frame,
            columns=self._trial_arguments(list(covariates)),
            effects=self._effects,
            structure="duration" if self.rising else "constant",
            individual_shift=self._individual_shift(),
            scale=self.scale,
            control=float(model.control_means.mean()) if isinstance(model, Discrete) else np.nan,
        )
        return Followed(**vars(drawn), hazards=self._hazards) if self.outcome == "survival" else drawn

    def _trial_arguments(self, covariates: list[str]) -> dict[str, Any]:
        """Those with which `Trial` reads a drawn frame."""
        arguments: dict[str, Any] = {"outcome": "y", "cluster": "cluster", "period": "period"}
        arguments |= {"treatment": "treatment", "treated": "treated", "covariates": covariates}
        if self.cohort:
            arguments["individual"] = "individual"
        if self.transition:
            arguments["transition"] = "transition"
        if self.pattern is not None and any("10" in own for own in self.pattern):
            arguments["switching"] = True
        if self.strata:
            arguments["strata"] = "stratum"
        if self.person_time:
            arguments["person_time"] = "time"
        if self.outcome == "survival":
            arguments |= {"time": "time", "competing": [2]} if self.competing else {"time": "time"}
        if self.outcome == "ordinal":
            arguments["order"] = marginal.LEVELS
        return arguments

    def _signal(
        self, people: People, person: np.ndarray, period: np.ndarray, stratum: np.ndarray
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """(rows,) each: the covariates, and what they and the stratum add to the outcome."""
        covariates, level, change = SHAPES[self.shape](people)
        change = np.broadcast_to(change, level.shape)
        signal = self._over_time(level[person], change[person], period, stratum)
        return {name: value[person] for name, value in covariates.items()}, signal

    def _over_time(self, level: np.ndarray, change: Any, period: Any, stratum: Any) -> np.ndarray:
        return np.asarray(level + change * (2 * period / (self._periods - 1) - 1) + stratum * (1 + 0.2 * period))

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
        """Each cluster's sequence, counted from 0."""
        sequence = np.empty(self.clusters, dtype=int)
        for value in np.unique(stratum):
            members = rng.permutation(np.flatnonzero(stratum == value))
            quantile = (np.arange(len(members)) + 0.5) / len(members)
            if self.strata:  # about two thirds of a stratum go to its favoured half of the sequences
                quantile = quantile**1.7 if value else 1 - quantile**1.7
            sequence[members] = quantile * self.sequences
        return sequence

    def _rows(self, size: np.ndarray, periods: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """(rows,) each: the cluster, the period and the person, for clusters of these mean cell sizes."""
        if self.cohort or self.fixed_cells:
            counts = np.repeat(size.round().astype(int)[:, None], periods, 1)
        else:
            counts = rng.poisson(size[:, None], (len(size), periods))
        counts = counts.clip(min=1)
        cell = np.repeat(np.arange(counts.size), counts.ravel())
        cluster, period = np.divmod(cell, periods)
        person = np.arange(len(cell))
        if self.cohort:
            first_row_of_cell = counts.cumsum() - counts.ravel()
            first_person_of_cluster = counts[:, 0].cumsum() - counts[:, 0]
            place_in_cell = np.arange(len(cell)) - first_row_of_cell[cell]
            person = first_person_of_cluster[cluster] + place_in_cell
        return cluster, period, person

    def _cluster_noise(self, periods: int, rng: np.random.Generator) -> np.ndarray:
        """(clusters, periods) A stationary AR(1) level for each cluster, and noise for each cell."""
        noise = partial(standard_noise, (self.clusters, periods), self.outcome == "skewed", rng)
        level = noise()
        for period in range(1, periods):
            level[:, period] = self.decay * level[:, period - 1] + np.sqrt(1 - self.decay**2) * level[:, period]
        return self.cluster_sd * level + self.cell_sd * noise()

    def _signals(self) -> Iterator[np.ndarray]:
        """Those of many people, for each stratum and period in turn."""
        _, level, change = SHAPES[self.shape](People(np.random.default_rng(0), np.arange(POPULATION)))
        for stratum, period in np.ndindex(1 + self.strata, self._periods):
            yield self._over_time(level, change, period, stratum)

    @property
    @lru_cache(maxsize=64)  # noqa: B019  # designs are small, and a cached attribute would change their fingerprints
    def _model(self) -> OutcomeModel:
        noise_variance = self.cluster_sd**2 + self.cell_sd**2 + self.cohort * self.person_sd**2
        population = Population((1 + self.strata, self._periods), self._signals, noise_variance)
        if self.outcome == "binary":
            return Binary(population, SCALES[self.scale], self.risk)
        if self.outcome == "count":
            return Count(population, SCALES[self.scale])
        if self.outcome in ("survival", "ordinal"):
            return Ranked(population, self.row_sd, self._hazards if self.outcome == "survival" else None)
        return Continuous(self.row_sd, self.outcome == "skewed")

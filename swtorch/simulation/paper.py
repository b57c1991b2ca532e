"""The twelve simulation designs of Lyu and Wang (arXiv:2602.10348), section 6 and supplement C."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils.settings import documenting, normalise, option
from swtorch.simulation.simulated import Simulated

# Clusters: (periods, people in a cluster, smallest cell, largest cell).
SIZES = {20: (3, 20, 5, 15), 100: (5, 500, 5, 35), 1000: (20, 1, 0, 1)}


@documenting()
@dataclass(frozen=True, kw_only=True)
class Paper:
    """A simulation design of Lyu and Wang (arXiv:2602.10348). Every true effect is 1.

    *As published* follows the authors' scripts, which made the paper's tables: they add no random effects
    and no error, and draw the starts again until every sequence has a cluster for each fold. *As written*
    follows the text.

    Parameters
    ----------
    {settings}

    Examples
    --------
    >>> Paper(effect="duration", clusters=20).draw(seed=1).trial.n_periods
    3
    """

    effect: str = option(
        "constant", choices=("constant", "duration", "period", "saturated"), help="The effect structure."
    )
    clusters: int = option(
        100, choices=tuple(SIZES), help="The size of the trial; 1,000 means individual randomization."
    )
    version: str = option("written", choices=("written", "published"), help="Follow the text or the scripts.")

    def __post_init__(self) -> None:
        normalise(self)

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
        rng = np.random.default_rng(seed)
        periods, people, smallest, largest = SIZES[self.clusters]
        shape = self.clusters, people
        x1 = np.broadcast_to(rng.normal(size=(self.clusters, 1)), shape)
        x2 = rng.integers(2, size=shape)
        x3 = rng.normal(size=shape)
        x4 = rng.normal(size=shape)
        start = self._starts(rng, periods)
        size = rng.integers(smallest, largest + 1, (self.clusters, periods, 1))
        enrolled = rng.permuted(np.arange(people) < size, axis=2)
        cluster, column, person = np.nonzero(enrolled)
        period, who = column + 1, (cluster, person)

        centred3, centred4 = ((value - value.mean(1, keepdims=True))[who] for value in (x3, x4**3))

        def effect(starts: np.ndarray | int) -> np.ndarray:
            duration = period - starts + 1
            by_x3, by_x4 = self._heterogeneity(period, duration, periods)
            return (duration > 0) * (1 + by_x3 * centred3 + by_x4 * centred4)

        mean = self._mean(x1[who], x2[who], x3[who], x4[who], period, periods)
        y = mean + effect(start[cluster])
        if self.version == "written":
            shared = rng.normal(size=(self.clusters, 1)) + rng.normal(size=(self.clusters, periods))
            y += np.sqrt(0.1) * (rng.normal(size=shape)[who] + (people > 1) * shared[cluster, column])
            y += np.sqrt(0.7 if people > 1 else 0.9) * rng.normal(size=len(y))
        g = mean + np.mean([effect(first) for first in range(1, periods + 1)], axis=0)

        layout = {"cluster": cluster + 1, "period": period, "individual": person + 1, "start": start[cluster]}
        covariates = {"x1": x1[who], "x2": x2[who], "x3": x3[who], "x4": x4[who]}
        columns = {"outcome": "y", **{name: name for name in layout}, "covariates": list(covariates)}
        return Simulated(pd.DataFrame({**layout, **covariates, "y": y, "g": g}), columns, np.ones(periods), self.effect)

    def _starts(self, rng: np.random.Generator, periods: int) -> np.ndarray:
        folds = 2 if self.clusters == 20 else 5
        fewest = folds if self.version == "published" else 0
        while True:
            start = rng.integers(1, periods + 1, self.clusters)
            if np.bincount(start - 1, minlength=periods).min() >= fewest:
                return start

    def _heterogeneity(self, j: np.ndarray, d: np.ndarray, periods: int) -> tuple[Any, Any]:
        """The effect's slopes on x3 and on x4 cubed, each centred in its cluster, and so 0 for one person."""
        return {
            "constant": (1, 0.5),
            "duration": (d / (periods + 1), 1 / (periods + 1)),
            "period": (j / 2, j / periods),
            "saturated": ((periods - j) / 4, d / 8),
        }[self.effect]

    def _mean(
        self, x1: np.ndarray, x2: np.ndarray, x3: np.ndarray, x4: np.ndarray, j: np.ndarray, periods: int
    ) -> np.ndarray:
        """The mean outcome under control."""
        alone = self.clusters == 1000
        if alone and self.effect in ("duration", "saturated"):
            time = j if self.version == "published" else periods
            return (x3**3 + x4**3 + (time + 1) * x1 * x2) / 2 + (x4 > 0.5)
        growth = np.exp(x1 * x2)
        low = 1.0 * (x4 > -1)
        high = 1.0 * (x3 > 1)
        late = (x1 > 0.5) * (j + 1)
        if self.effect == "saturated":
            return growth + x4 + low + high + late / 2
        if self.effect == "duration":
            return growth / 2 + low + 2 * high + late
        return growth / (2 if alone and self.effect == "period" else 1) + x4**2 / 2 + low + 2 * high + late

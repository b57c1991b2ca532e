"""How covariates shape the outcome in a `Wedge`. None of these is the paper's."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Covariates = dict[str, np.ndarray]


@dataclass(frozen=True)
class People:
    rng: np.random.Generator
    cluster: np.ndarray  # (people,)

    def normal(self, *names: str) -> Covariates:
        return {name: self.rng.normal(size=len(self.cluster)) for name in names}

    def standard(self) -> Covariates:
        """A cluster's `w`, and each person's continuous `x1` and binary `x2`."""
        w = self.rng.normal(size=self.cluster.max() + 1)[self.cluster]
        return {"w": w, **self.normal("x1"), "x2": self.rng.integers(2, size=len(w)).astype(float)}


# A shape draws the covariates and returns them with the mean outcome and its change over the trial.
Shape = Callable[[People], tuple[Covariates, np.ndarray, np.ndarray | float]]


def linear(people: People) -> tuple[Covariates, np.ndarray, float]:
    x = people.standard()
    return x, 0.4 * x["w"] + x["x1"] + 0.5 * x["x2"], 0


def noise(people: People) -> tuple[Covariates, np.ndarray, float]:
    return people.standard(), np.zeros(len(people.cluster)), 0


def interactions(people: People) -> tuple[Covariates, np.ndarray, np.ndarray]:
    x = people.standard() | people.normal("x3", "x4")
    level = 1.5 * np.sin(1.5 * x["x1"]) + x["x3"] * x["x4"] + (2 * x["x2"] - 1) * np.tanh(x["x3"] + x["w"])
    return x, level + 0.4 * x["w"], x["x4"]


def wide(people: People) -> tuple[Covariates, np.ndarray, float]:
    """Fifty covariates, of which ten matter."""
    x = people.normal(*(f"x{index}" for index in range(1, 51)))
    slopes = sum(x[f"x{index}"] / (index - 2) for index in range(3, 11))
    return x, slopes + np.abs(x["x1"]) + 0.7 * x["x2"] * x["x3"], 0


def category(people: People) -> tuple[Covariates, np.ndarray, float]:
    """Sixty levels, a few common and most rare."""
    x, share = people.standard(), 1 / np.arange(1, 61)
    level = people.rng.choice(60, len(people.cluster), p=share / share.sum())
    value = people.rng.normal(size=60)[level] + x["x1"] * (1 + 0.5 * people.rng.normal(size=60)[level])
    return x | {"kind": np.char.add("k", level.astype(str))}, value, 0


def peers(people: People) -> tuple[Covariates, np.ndarray, np.ndarray]:
    """The outcome depends on how a person compares with the rest of the cluster."""
    x = people.standard()
    x["x1"] += people.rng.normal(size=people.cluster.max() + 1)[people.cluster]
    mean = (np.bincount(people.cluster, x["x1"]) / np.bincount(people.cluster).clip(min=1))[people.cluster]
    return x, 1.5 * np.abs(x["x1"] - mean) + mean + 0.5 * x["x2"], mean


def steps(people: People) -> tuple[Covariates, np.ndarray, np.ndarray]:
    """Thresholds on a skewed and a uniform covariate, which suit trees."""
    x = people.standard()
    x |= {"x3": people.rng.lognormal(size=len(people.cluster)), "x4": people.rng.random(len(people.cluster))}
    level = 2.0 * (x["x3"] > 2) + 1.5 * (x["x4"] < 0.3) * x["x2"] + np.log1p(x["x3"]) * (x["x1"] > 0)
    return x, level, 1.0 * (x["x4"] > 0.6)


def saturating(people: People) -> tuple[Covariates, np.ndarray, np.ndarray]:
    """A ridge, a bump and a ratio over six covariates."""
    x = people.normal(*(f"x{index}" for index in range(1, 7)))
    ridge = 3 / (1 + np.exp(-2 * (x["x1"] - x["x2"])))
    return x, ridge + 3 * np.exp(-(x["x3"] ** 2 + x["x4"] ** 2) / 2) + x["x5"] / (1 + x["x6"] ** 2), ridge / 2


SHAPES: dict[str, Shape] = {
    shape.__name__: shape for shape in (linear, noise, interactions, wide, category, peers, steps, saturating)
}

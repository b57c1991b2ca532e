"""The interval of the intracluster correlation, by the profile of the restricted likelihood."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from swtorch.equations.reml import Likelihood, Point

SHARED, OWN = ("cluster", "cell"), ("row", "person")  # the components in its numerator, and the others
HIGHEST = 1 - 1e-6
MAX_TRIES = 30
CLOSE = 0.005  # of the signed root of the deviance, as a share of its critical value
STEP_TOLERANCE = 1e-3  # on a step's squared length, in standard errors


def icc_interval(likelihood: Likelihood, best: Point, level: float) -> tuple[float, float]:
    """The correlations whose deviance is within a critical value of the least.

    That value is the square of a t quantile, and is raised if the clusters vary more than normal ones would.
    """
    profile = _Profile(likelihood, best)
    df = max(likelihood.cells.n_clusters - 1, 1)
    critical = float(special.stdtrit(df, (1 + level) / 2)) * math.sqrt(max(profile.dispersion, 1))
    return profile.limit(critical, 0.0), profile.limit(critical, HIGHEST)


@dataclass(frozen=True, eq=False)
class _Profile:
    likelihood: Likelihood
    best: Point

    @cached_property
    def shared(self) -> np.ndarray:
        """(components,) Times the components, the variance that two people of a cell share."""
        return self.likelihood.indicator(*SHARED)

    @cached_property
    def own(self) -> np.ndarray:
        """(components,) Times the components, the rest of a person's variance."""
        return self.likelihood.indicator(*OWN) / self.likelihood.noise

    @cached_property
    def estimate(self) -> float:
        return float(self.shared @ self.best.theta / ((self.shared + self.own) @ self.best.theta))

    @cached_property
    def direction(self) -> np.ndarray:
        """(components,) Times twice the score, how far the correlation moves."""
        total = self.shared + self.own
        gradient = (self.shared - self.estimate * total) / (total @ self.best.theta)
        scale = self.best.normal.diagonal().clip(min=1e-9) ** -0.5
        return np.asarray(
            scale * (np.linalg.pinv(self.best.normal * np.outer(scale, scale), 1e-9) @ (scale * gradient))
        )

    @cached_property
    def variance(self) -> float:
        """Of the estimate, under the model."""
        return max(float(2 * self.direction @ self.best.normal @ self.direction), 1e-30)

    @property
    def dispersion(self) -> float:
        """Its sandwich variance over that. Only the cell means' part of it is taken from the data."""
        likelihood = self.likelihood
        scores = likelihood.cluster_scores(self.best, self.direction)
        within = 2 * likelihood.df @ (likelihood.loading @ self.direction / (likelihood.loading @ self.best.theta)) ** 2
        return float((len(scores) * scores.var() + within) / self.variance)

    def root(self, icc: float) -> float:
        """The root of the least deviance with this correlation, over the least of all."""
        likelihood, theta, unit = self.likelihood, self.best.theta, np.eye(len(self.shared))
        rays = [
            icc * unit[one] + (1 - icc) * likelihood.noise * unit[other]
            for one in np.flatnonzero(self.shared)
            for other in np.flatnonzero(self.own)
        ]
        split = self.shared * (theta + 1e-9)
        start = theta * (self.own > 0) + split / split.sum() * (self.own @ theta) * icc / (1 - icc)
        point = likelihood.maximise(likelihood.at(start), np.transpose(rays), STEP_TOLERANCE)
        return math.sqrt(max(point.deviance - self.best.deviance, 0))

    def limit(self, critical: float, end: float) -> float:
        """Where `root` reaches the critical value, on the way to an end of the range; or else that end."""
        if abs(end - self.estimate) < 1e-9:
            return round(end)
        inside, outside = (self.estimate, 0.0), None
        icc = self.estimate + math.copysign(critical * math.sqrt(self.variance), end - self.estimate)
        for _ in range(MAX_TRIES):
            icc = min(max(icc, 0.0), HIGHEST)
            root = self.root(icc)
            if abs(root - critical) < CLOSE * critical:
                break
            if root > critical:
                outside = icc, root
            elif icc == end:
                return round(end)
            else:
                inside = icc, root
            if outside is None:
                icc = self.estimate + (icc - self.estimate) * critical / max(root, critical / 4)
            else:  # a secant, kept away from the ends so that both move
                share = min(max((critical - inside[1]) / (outside[1] - inside[1]), 0.1), 0.9)
                icc = inside[0] + share * (outside[0] - inside[0])
        return icc

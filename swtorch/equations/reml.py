"""The mixed covariance: variance components with each cell's sampling noise, by restricted maximum likelihood.

The likelihood is that of the cell means, times that of the sums of squares within cells. Without a cohort, or with a
closed one, that is exactly the likelihood of the rows. Fisher scoring maximises it, and no variance may be negative.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from swtorch._utils.deferred import Tensor, torch
from swtorch._utils.hashing import row_hashes
from swtorch.equations import components
from swtorch.equations.bases import identity
from swtorch.equations.cells import CHUNK, Cells, Within
from swtorch.equations.covariance import Covariance, inverse
from swtorch.equations.matrices import Listed
from swtorch.equations.moments import Intercepts, Moments
from swtorch.equations.solvers import solve

MAX_STEPS, MAX_HALVINGS = 200, 8
TOLERANCE = 1e-8  # on a step's squared length, in standard errors
# A trial with more clusters than this, or than the matrices of one chunk, is represented by an evenly spaced sample.
MOST_CLUSTERS, FEWEST_CLUSTERS = 1000, 100
SMALLEST_SPREAD = 1e-10  # of any noise, as a share of the variance of the cell means; the likelihood is unbounded at 0


def clusters_used(n_periods: int, most: int = MOST_CLUSTERS) -> int:
    """The most clusters that the likelihood takes."""
    return max(FEWEST_CLUSTERS, min(most, CHUNK // (8 * n_periods**2)))


def fit(cells: Cells, center: bool, effect_free: bool, nested: bool = False, most: int = MOST_CLUSTERS) -> Covariance:
    """The REML covariance of these residuals, whatever the estimand."""
    likelihood, point = maximum(cells, center, effect_free, nested, most)
    return likelihood.covariance(point.theta)


def maximum(cells: Cells, center: bool, effect_free: bool, nested: bool, most: int) -> tuple[Likelihood, Point]:
    """The likelihood of at most so many clusters, and where it is greatest."""
    most = clusters_used(cells.n_periods, most)
    if cells.n_clusters > most:
        # So many clusters leave no doubt about the effects and the periods, so any good estimate of them serves.
        step = math.ceil(cells.n_clusters / most)
        cells = replace(cells.every(step), residual=_pilot_residual(cells, center, effect_free, step))
        center, effect_free = False, True
    likelihood = Likelihood(cells, center, effect_free, nested)
    plain = components.valid_rays(likelihood.names, fan=False)
    point = likelihood.maximise(likelihood.at(likelihood.start), plain)
    if "fan" in likelihood.names:
        with_fan = components.valid_rays(likelihood.names, fan=True)
        _, distance = likelihood.step(point, plain)
        _, distance_with_fan = likelihood.step(point, with_fan)
        score_statistic = (distance - distance_with_fan) / 2
        if score_statistic > components.FAN_EVIDENCE:
            point = likelihood.maximise(point, with_fan)
    return likelihood, point


def _pilot_residual(cells: Cells, center: bool, effect_free: bool, step: int = 1) -> Tensor:
    """(clusters / step, periods) Under working independence, in which a small cell counts by its size."""
    if not torch.equal(cells.size, cells.observed):
        cells = replace(cells, weight=cells.weight * cells.fullness)
    sample = slice(None, None, step)
    if effect_free and not center:
        return cells.residual[sample]
    if effect_free:
        return cells.less(cells.residual, Intercepts(identity(cells).matrices).means(cells.residual), sample)
    moments = Moments(cells, [identity(cells)], center)
    return moments.residual(solve(moments).beta, sample)


def _patterns(cells: Cells) -> tuple[Tensor, Tensor, Tensor]:
    """Clusters of one group with the same cells share their matrices, as most people in a large trial do.

    Returns a cluster of each (patterns,), the pattern of each (clusters,), and how many have each (patterns,).
    """
    traits = [cells.group[:, None].to(cells.size.dtype), cells.size, cells.fullness, cells.sqrt_irls_weight]
    traits += [] if cells.overlap is None else [cells.overlap.flatten(1).to(cells.size.dtype)]
    hashes = row_hashes(torch.cat(traits, 1).cpu().numpy())
    _, examples, pattern, counts = np.unique(hashes, return_index=True, return_inverse=True, return_counts=True)
    as_tensor = partial(torch.as_tensor, device=cells.size.device)
    return as_tensor(examples), as_tensor(pattern), as_tensor(counts, dtype=cells.size.dtype)


@dataclass(frozen=True, eq=False)
class Point:
    """The likelihood at some components. Its gradient is (target - normal @ theta) / 2."""

    theta: np.ndarray
    deviance: float
    normal: np.ndarray
    target: np.ndarray
    weighted: Tensor  # (clusters, periods) the residuals times the inverse covariance
    projection: Tensor  # (patterns, periods, periods) the covariance of those, under the model


class Likelihood:
    """Each component's shape has a mean diagonal of 1, and the residuals are scaled to a variance near 1."""

    def __init__(self, cells: Cells, center: bool, effect_free: bool, nested: bool) -> None:
        self.center, self.effect_free = center, effect_free
        pilot = _pilot_residual(cells, center, effect_free)
        within = cells.within or Within(*np.empty((3, 0)))
        squares, df, person_loading = within.squares, within.df, within.person_loading
        self.noise = float(cells.mean_noise.mean())
        between = float((pilot * cells.fullness).square().sum() / cells.observed.sum())
        sampling = self.noise * squares.sum() / max(df.sum(), 1)
        self.unit = (between + sampling) or 1.0
        self.cells = replace(cells, residual=pilot / self.unit**0.5)

        self.shared = components.shapes(cells.time, nested)
        self.examples, self.pattern, self.counts = _patterns(cells)
        self.observed = cells.observed[self.examples]
        both = self.observed[:, :, None] * self.observed[:, None, :]
        shapes = {name: shape * both for name, shape in self.shared.items()}
        shapes["row"] = cells.row_noise(self.examples) / self.noise
        if cells.follows_people:
            shapes["person"] = cells.person_noise(self.examples) / self.noise
        self.damps_small_cells = len(df) == 0 and bool((cells.fullness < cells.observed).any())
        if self.damps_small_cells:
            damping = cells.small_cell_noise(self.examples)
            shapes = {name: shape if name == "fan" else shape + damping for name, shape in shapes.items()}
        self.names = list(shapes)
        self.shapes = torch.stack(list(shapes.values()))  # (components, patterns, periods, periods)
        # Weights are 0 where unobserved, so beside them the shapes of single people need no pattern.
        self.unmasked = self.shapes
        if torch.equal(cells.size, cells.observed) and cells.irls_weight is None and not cells.follows_people:
            self.unmasked = torch.stack([*self.shared.values(), self.shared["cell"] / self.noise])

        # Each sum of squares is chi-squared, times a variance that is loading @ theta.
        self.df = df
        self.squares = np.maximum(squares / self.unit, SMALLEST_SPREAD * df)
        self.loading = (self.indicator("row") + person_loading[:, None] * self.indicator("person")) / self.noise

    def indicator(self, *names: str) -> np.ndarray:
        """(components,) 1 for these, and 0 for the others."""
        return np.isin(self.names, names).astype(float)

    @property
    def start(self) -> np.ndarray:
        return self.indicator("cell", "cluster", "row", "person") / 4

    def at(self, theta: np.ndarray) -> Point:
        cells = self.cells
        covariance = torch.tensordot(self.shapes.new_tensor(theta), self.shapes, 1)
        weights = inverse(covariance, self.observed)
        matrices = Listed(cells, weights, self.pattern, torch.ones_like(cells.cluster_weight))
        residual, fit_covariance, fit_cost = self._least_squares(matrices)
        weighted = matrices.times(residual)
        log_determinant = torch.logdet(covariance + torch.diag_embed(1 - self.observed)) @ self.counts
        deviance = float(log_determinant + fit_cost + (weighted * residual).sum())

        projection = weights - weights @ fit_covariance[cells.group[self.examples]] @ weights  # a cluster's own block
        normal = components.trace_products(projection * self.counts[:, None, None], weights, self.unmasked)
        outer = torch.zeros_like(weights).index_add_(0, self.pattern, weighted[:, :, None] * weighted[:, None, :])
        target = self.shapes.flatten(1) @ outer.flatten()

        variance = self.loading @ theta
        return Point(
            theta,
            deviance + float((self.df * np.log(variance) + self.squares / variance).sum()),
            normal.cpu().numpy() + self.loading.T * (self.df / variance**2) @ self.loading,
            target.cpu().numpy() + self.loading.T @ (self.squares / variance**2),
            weighted,
            projection,
        )

    def cluster_scores(self, point: Point, direction: np.ndarray) -> np.ndarray:
        """(clusters,) Twice the derivative of each one's cell means' log-likelihood, in a (components,) direction."""
        shape = torch.tensordot(self.shapes.new_tensor(direction), self.shapes, 1)
        squares = torch.einsum("ij,ijk,ik->i", point.weighted, shape[self.pattern], point.weighted)
        return (squares - (point.projection * shape).sum((1, 2))[self.pattern]).cpu().numpy()

    def _least_squares(self, matrices: Listed) -> tuple[Tensor, Tensor, Tensor]:
        """The residuals, the covariance of each group's fitted means, and the log determinant of the information."""
        cells = self.cells
        x, residual = cells.treatment, cells.residual
        covariance, cost = x.new_zeros(len(x), cells.n_periods, cells.n_periods), x.new_zeros(())
        if self.center:
            intercepts = Intercepts(matrices)
            x, residual = intercepts.centre_treatment(), intercepts.centre(residual)
            covariance, cost = intercepts.inverse, torch.logdet(intercepts.information).sum()
        if self.effect_free:
            return residual, covariance, cost
        flat = x.flatten(0, 1)
        total = intercepts.total if self.center else matrices.total()
        information = flat.T @ (total @ x).flatten(0, 1)
        bread = torch.linalg.inv(information)
        beta = bread @ (flat.T @ cells.per_group(matrices.times(residual)).flatten())
        residual = residual - cells.per_cluster(x @ beta)
        return residual, covariance + x @ bread @ x.mT, cost + torch.logdet(information)

    def step(self, point: Point, rays: np.ndarray) -> tuple[np.ndarray, float]:
        """The constrained Fisher scoring step from a point, and its squared distance from the unconstrained one."""
        # A component that the design says nothing about, such as the cluster's with no degree of freedom, goes to 0.
        normal = (point.normal + point.normal.T) / 2 + 1e-9 * np.eye(len(self.names))
        theta, distance = components.best_sum(normal, point.target, rays)
        return self._with_noise(theta, SMALLEST_SPREAD), distance

    def _with_noise(self, theta: np.ndarray, share: float) -> np.ndarray:
        """Raise the cell's variance, if that of cell and row is less than this share of the whole."""
        floor = share * (theta @ (1 - self.indicator("fan")) or 1.0)
        return theta + self.indicator("cell") * max(0, floor - theta @ self.indicator("cell", "row"))

    def maximise(self, point: Point, rays: np.ndarray, tolerance: float = TOLERANCE) -> Point:
        """Over the sums of (components, rays), among which the first point must be."""
        for _ in range(MAX_STEPS):
            move = self.step(point, rays)[0] - point.theta
            if move @ point.normal @ move < tolerance:
                break
            tries = (self._within_bounds(point.theta, move / 2**halvings) for halvings in range(MAX_HALVINGS))
            better = next((other for other in map(self.at, tries) if other.deviance < point.deviance), None)
            if better is None:
                break
            point = better
        return point

    def _within_bounds(self, theta: np.ndarray, move: np.ndarray) -> np.ndarray:
        """A move that would leave a sum of squares without variance stops short of that."""
        while (self.loading @ (theta + move) <= 0).any():
            move = move * 0.9
        return theta + move

    def covariance(self, theta: np.ndarray) -> Covariance:
        per_row = np.where(self.indicator("row", "person"), 1 / self.noise, 1)
        variances = dict(zip(self.names, (theta * per_row * self.unit).tolist(), strict=True))
        theta = self._with_noise(theta, components.NOISE_FLOOR)
        total = float(theta @ (1 - self.indicator("fan")))
        share = dict(zip(self.names, (theta / total).tolist(), strict=True))
        matrix = torch.stack([share[name] * shape for name, shape in self.shared.items()]).sum(0)
        row, person = (share.get(name, 0.0) / self.noise for name in ("row", "person"))
        return Covariance(matrix, share, row, person, self.noise, variances, total * self.unit, self.damps_small_cells)

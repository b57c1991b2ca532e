"""Solve the moments for the effects: exactly for one basis, and as a QIF for several."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from swtorch.equations.moments import Moments
from swtorch.errors import DesignError

MAX_STEPS = 500
STEP_TOLERANCE = 1e-9  # in standard errors
RANK_TOLERANCE = 1e-11  # on the eigenvalues of scores scaled to unit length


@dataclass(frozen=True, eq=False)
class Solution:
    """The root of the estimating equations."""

    beta: Tensor  # (effects,)
    bread: Tensor  # (effects, moments) maps a sum of scores to the change in beta
    misfit: Tensor | None = None  # (moments,) the inverse covariance of the scores times their sum; QIF only
    objective: float = 0.0  # the goodness-of-fit statistic Q
    surplus: int = 0  # independent equations beyond the number of effects, which is Q's degrees of freedom
    converged: bool = True


def solve(moments: Moments, solver: str = "iterated") -> Solution:
    """`solver` matters only if there are more equations than effects."""
    level = moments.scores(moments.y).sum(0)  # the sum of the scores is level - slope @ beta
    if len(moments.bases) == 1:
        _require_full_rank(moments.slope)
        bread = torch.linalg.inv(moments.slope)
        return Solution(bread @ level, bread)
    qif = _Qif(moments, level)
    if qif.surplus.shape[1] == 0:
        return Solution(qif.bread @ level, qif.bread)
    beta, converged = qif.iterate()
    if solver == "cue":
        beta, converged = qif.minimise(beta)
    return qif.solution(beta, converged, solver)


def _require_full_rank(triangle: Tensor) -> None:
    singular = torch.linalg.svdvals(triangle)
    if not singular[-1] > 1e-11 * singular[0]:
        raise DesignError("These bases do not identify every effect. Add the basis 'identity'.")


def _least_squares(moments: Moments) -> Tensor:
    """The independence estimate, from which a QIF starts."""
    cells, x = moments.cells, moments.x.flatten(0, 1)
    gram = x.T @ (x * cells.per_group(cells.weight).flatten()[:, None])
    return torch.linalg.solve(gram, x.T @ cells.per_group(cells.weight * moments.y).flatten())


class _Qif:
    """The moments, split into a part that fixes beta and surplus equations whose sum is free of beta.

    Optimal weighting then amounts to regressing the first part on the surplus. That needs the inverse of the
    surplus equations' covariance only, and a redundant basis shows as a surplus equation that is always 0.
    """

    def __init__(self, moments: Moments, level: Tensor) -> None:
        self.moments, self.level = moments, level
        self.start = _least_squares(moments)
        clusters, effects = moments.cells.n_clusters, moments.cells.n_effects
        scores = moments.scores(moments.residual(self.start))
        length = scores.norm(dim=0).view(-1, effects)
        # A moment that is 0 but for rounding must not be scaled up into a real one.
        floor = torch.maximum(1e-6 * length.amax(1, keepdim=True), 1e-9 * length.max())
        if not floor.min() > 0:
            raise DesignError("The residuals are all 0, so no correlation can be estimated from them.")
        self.scale = 1 / torch.maximum(length, floor).flatten()
        rotation, triangle = torch.linalg.qr(moments.slope * self.scale[:, None], mode="complete")
        _require_full_rank(triangle[:effects])
        rotation *= self.scale[:, None]
        self.bread = torch.linalg.solve_triangular(triangle[:effects], rotation[:, :effects].T, upper=True)
        spare = scores @ rotation[:, effects:]
        variance, direction = torch.linalg.eigh(spare.T @ spare)
        real = variance > RANK_TOLERANCE * variance[-1].clamp(min=1)
        self.surplus = rotation[:, effects:] @ (direction[:, real] * variance[real].rsqrt())  # (moments, surplus)
        self.std_error = (scores @ self.bread.T).norm(dim=0)
        if real.any() and effects + real.sum() >= clusters:
            equations = effects + int(real.sum()) if real.sum() < clusters - 1 else len(level)
            raise DesignError(
                f"A QIF needs more clusters than equations, but {len(moments.bases)} bases for {effects:,} "
                f"effects give {equations:,} equations, and there are {clusters:,} clusters. "
                "Use correlation='mixed', which estimates only a few variance components."
            )

    def _weigh(self, beta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The scores, their surplus part, and the inverse covariance of that part."""
        scores = self.moments.scores(self.moments.residual(beta))
        spare = scores @ self.surplus
        return scores, spare, torch.linalg.pinv(spare.T @ spare, hermitian=True)

    def iterate(self) -> tuple[Tensor, bool]:
        beta, excess = self.start, self.surplus.T @ self.level
        for _ in range(MAX_STEPS):
            scores, spare, weight = self._weigh(beta)
            previous = beta
            beta = self.bread @ (self.level - scores.T @ (spare @ (weight @ excess)))
            tolerance = STEP_TOLERANCE * self.std_error + 1e-13 * beta.abs().max()
            if ((beta - previous).abs() <= tolerance).all():
                return beta, True
        return beta, False

    def _objective(self, beta: Tensor) -> tuple[Tensor, Tensor]:
        """Q with its weight matrix taken at beta, and its gradient."""
        moments = self.moments
        basis = torch.cat([self.bread.T / self.std_error, self.surplus], 1)
        scores = moments.scores(moments.residual(beta)) @ basis
        misfit = torch.linalg.pinv(scores.T @ scores, hermitian=True) @ scores.sum(0)
        fit = scores @ misfit
        return fit.sum(), -2 * (1 - fit) @ moments.regressors_times(moments.instruments_times(basis @ misfit))

    def minimise(self, start: Tensor) -> tuple[Tensor, bool]:
        def objective(step: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self._objective(start + self.std_error * start.new_tensor(step))
            return float(value), (gradient * self.std_error).cpu().numpy()

        found = minimize(objective, np.zeros(len(start)), jac=True, options={"gtol": 1e-8, "maxiter": MAX_STEPS})
        # Q is bounded, so it can also flatten out on the way to infinity.
        converged = bool(np.abs(found.jac).max() < 1e-5 and np.abs(found.x).max() < 100)
        return start + self.std_error * start.new_tensor(found.x), converged

    def solution(self, beta: Tensor, converged: bool, solver: str) -> Solution:
        scores, spare, weight = self._weigh(beta)
        bread = self.bread - (self.bread @ (scores.T @ spare)) @ weight @ self.surplus.T
        excess = self.surplus.T @ self.level
        objective = self._objective(beta)[0] if solver == "cue" else excess @ weight @ excess
        return Solution(beta, bread, self.surplus @ (weight @ excess), float(objective), len(excess), converged)

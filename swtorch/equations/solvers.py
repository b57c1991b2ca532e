"""Solve the moments for the effects: exactly for one basis, and as a QIF for several."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from swtorch._utils.deferred import Tensor, torch
from swtorch.equations.moments import Moments
from swtorch.errors import DesignError

MAX_STEPS = 500
STEP_TOLERANCE = 1e-9  # in standard errors
RANK_TOLERANCE = 1e-11  # on the eigenvalues of scores scaled to unit length


@dataclass(frozen=True, eq=False)
class Solution:
    """The root of the estimating equations."""

    beta: Tensor  # (effects,)
    bread: Tensor  # (effects, moments) L, which maps a sum of scores to the change in beta
    multiplier: Tensor | None = None  # (moments,) q = C^-1 s, the weighted sum of the scores; QIF only
    objective: float = 0.0  # the goodness-of-fit statistic Q
    surplus: int = 0  # independent equations beyond the number of effects, which is Q's degrees of freedom
    converged: bool = True


def solve(moments: Moments, solver: str = "iterated") -> Solution:
    """`solver` matters only if there are more equations than effects."""
    score_at_zero = moments.summed_scores()  # the sum of the scores is score_at_zero - G @ beta
    if len(moments.bases) == 1:
        _require_full_rank(moments.jacobian)
        bread = torch.linalg.inv(moments.jacobian)
        return Solution(bread @ score_at_zero, bread)
    qif = _Qif(moments, score_at_zero)
    if qif.surplus.shape[1] == 0:
        return Solution(qif.bread @ score_at_zero, qif.bread)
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
    return torch.linalg.solve(gram, x.T @ moments.summed_residual().flatten())


class _Qif:
    """The moments, split into a part that fixes beta and surplus equations whose sum is free of beta.

    Optimal weighting then amounts to regressing the first part on the surplus. That needs the inverse of the
    surplus equations' covariance only, and a redundant basis shows as a surplus equation that is always 0.
    """

    def __init__(self, moments: Moments, score_at_zero: Tensor) -> None:
        self.moments, self.score_at_zero = moments, score_at_zero
        self.start = _least_squares(moments)
        clusters, effects = moments.cells.n_clusters, moments.cells.n_effects
        length = moments.score_lengths(self.start)
        # A moment that is 0 but for rounding must not be scaled up into a real one.
        floor = torch.maximum(1e-6 * length.amax(1, keepdim=True), 1e-9 * length.max())
        if not floor.min() > 0:
            raise DesignError("The residuals are all 0, so no correlation can be estimated from them.")
        self.scale = 1 / torch.maximum(length, floor).flatten()
        rotation, triangle = torch.linalg.qr(moments.jacobian * self.scale[:, None], mode="complete")
        _require_full_rank(triangle[:effects])
        rotation *= self.scale[:, None]
        self.bread = torch.linalg.solve_triangular(triangle[:effects], rotation[:, :effects].T, upper=True)
        surplus_scores = moments.scores_at(self.start, moments.combine(rotation[:, effects:]))
        variance, direction = torch.linalg.eigh(surplus_scores.T @ surplus_scores)
        real = variance > RANK_TOLERANCE * variance[-1].clamp(min=1)
        whitening = direction[:, real] * variance[real].rsqrt()
        self.surplus = rotation[:, effects:] @ whitening  # (moments, surplus) M
        self.of_surplus, self.of_bread = moments.combine(self.surplus), moments.combine(self.bread.T)
        self.std_error = moments.scores_at(self.start, self.of_bread).norm(dim=0)
        if real.any() and effects + real.sum() >= clusters:
            equations = effects + int(real.sum()) if real.sum() < clusters - 1 else len(score_at_zero)
            raise DesignError(
                f"A QIF needs more clusters than equations, but {len(moments.bases)} bases for {effects:,} "
                f"effects give {equations:,} equations, and there are {clusters:,} clusters. "
                "Use correlation='mixed', which estimates only a few variance components."
            )

    def _weigh(self, beta: Tensor) -> tuple[Tensor, Tensor]:
        """The surplus part of the scores, and its inverse covariance."""
        surplus_scores = self.moments.scores_at(beta, self.of_surplus)
        return surplus_scores, torch.linalg.pinv(surplus_scores.T @ surplus_scores, hermitian=True)

    def iterate(self) -> tuple[Tensor, bool]:
        beta, surplus_sum = self.start, self.surplus.T @ self.score_at_zero
        for _ in range(MAX_STEPS):
            surplus_scores, weight = self._weigh(beta)
            previous = beta
            explained = self.moments.summed_scores(beta, surplus_scores @ (weight @ surplus_sum))
            beta = self.bread @ (self.score_at_zero - explained)
            tolerance = STEP_TOLERANCE * self.std_error + 1e-13 * beta.abs().max()
            if ((beta - previous).abs() <= tolerance).all():
                return beta, True
        return beta, False

    def _objective(self, beta: Tensor) -> tuple[Tensor, Tensor]:
        """Q with its weight matrix taken at beta, and its gradient."""
        moments = self.moments
        basis = torch.cat([self.bread.T / self.std_error, self.surplus], 1)
        scores = torch.cat(
            [moments.scores_at(beta, self.of_bread) / self.std_error, moments.scores_at(beta, self.of_surplus)], 1
        )
        multiplier = torch.linalg.pinv(scores.T @ scores, hermitian=True) @ scores.sum(0)
        fit = scores @ multiplier
        jacobians = moments.regressors_times(moments.instruments_times(basis @ multiplier))
        return fit.sum(), -2 * (1 - fit) @ jacobians

    def minimise(self, start: Tensor) -> tuple[Tensor, bool]:
        def objective(step: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self._objective(start + self.std_error * start.new_tensor(step))
            return float(value), (gradient * self.std_error).cpu().numpy()

        found = minimize(objective, np.zeros(len(start)), jac=True, options={"gtol": 1e-8, "maxiter": MAX_STEPS})
        # Q is bounded, so it can also flatten out on the way to infinity.
        converged = bool(np.abs(found.jac).max() < 1e-5 and np.abs(found.x).max() < 100)
        return start + self.std_error * start.new_tensor(found.x), converged

    def solution(self, beta: Tensor, converged: bool, solver: str) -> Solution:
        surplus_scores, weight = self._weigh(beta)
        cross = self.moments.scores_at(beta, self.of_bread).T @ surplus_scores
        bread = self.bread - cross @ weight @ self.surplus.T
        surplus_sum = self.surplus.T @ self.score_at_zero
        objective = self._objective(beta)[0] if solver == "cue" else surplus_sum @ weight @ surplus_sum
        multiplier = self.surplus @ (weight @ surplus_sum)
        return Solution(beta, bread, multiplier, float(objective), len(surplus_sum), converged)

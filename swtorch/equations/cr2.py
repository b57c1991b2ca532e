"""The Kauermann-Carroll correction (CR2) and Satterthwaite degrees of freedom, for a single basis.

Both rest on a working covariance Phi of the cell means: the estimated one, or else the identity. With the
effects and the period intercepts together as coefficients, cluster i has regressors U_i and moves the
coefficients by T_i r_i, so the residuals are e_i = r_i - U_i (sum of T_k r_k).
"""

from __future__ import annotations

from swtorch._utils.deferred import Tensor, torch
from swtorch.equations.covariance import Covariance
from swtorch.equations.moments import Moments
from swtorch.equations.solvers import Solution

MAX_NUMBERS = 5 * 10**7  # in any one array; these methods are for small trials


def fits_in_memory(clusters: int, periods: int, strata: int, effects: int) -> bool:
    """Whether the arrays of `Cr2` are small enough."""
    return clusters * (effects + periods * strata) * max(periods, effects) <= MAX_NUMBERS


class Cr2:
    """The adjustment of each cluster's residuals, and the parts of the degrees of freedom of any contrast."""

    def __init__(self, moments: Moments, solution: Solution, covariance: Covariance | None) -> None:
        cells = moments.cells
        self.moments, self.solution = moments, solution
        observed = cells.observed
        independent = torch.diag_embed(observed / (cells.sqrt_irls_weight.square() + (1 - observed)))
        phi = independent if covariance is None else covariance.dense(cells, slice(None))

        influence_map = _instruments(moments) @ solution.bread.T  # (clusters, periods, effects)
        regressors, t = _with_intercepts(moments, influence_map)
        t_phi = t @ phi
        self.omega = torch.einsum("iaj,ibj->ab", t_phi, t)  # (coefficients, coefficients)

        own = regressors @ t_phi
        residual_covariance = phi - own - own.mT + regressors @ self.omega @ regressors.mT
        # Scaled by the root of its size, a cell's mean gets the adjustment that CR2 gives to the rows themselves.
        scaling = cells.size.sqrt() if covariance is not None and covariance.knows_sizes else observed
        if covariance is not None and covariance.damps_small_cells:  # or its variance would drown the others'
            scaling = scaling * cells.fullness.sqrt()
        self.adjust = _adjustment(phi, residual_covariance, scaling + (1 - observed))
        load = self.adjust.mT @ influence_map  # a contrast c has the variance estimate: sum of (c' load_i' e_i)^2
        self.own = _power(load.mT @ phi @ load, 0.5)  # (clusters, effects, effects)
        self.through_fit, self.through_data = regressors.mT @ load, t_phi @ load  # (clusters, coefficients, effects)

    def influence(self) -> Tensor:
        """(clusters, effects)"""
        residual = self.moments.residual(self.solution.beta)
        return self.moments.scores(
            (self.adjust @ residual[:, :, None])[:, :, 0], self.moments.combine(self.solution.bread.T)
        )


def _instruments(moments: Moments) -> Tensor:
    """(clusters, periods, effects) Z_i, for all clusters at once."""
    cells = moments.cells
    z = moments.bases[0].matrices.dense(slice(None)) @ moments.h[0][cells.group]
    z -= cells.weight[:, :, None] * moments.shift[0][cells.group]
    return z


def _with_intercepts(moments: Moments, influence_map: Tensor) -> tuple[Tensor, Tensor]:
    """U_i, (clusters, periods, coefficients), and T_i, (clusters, coefficients, periods). The effects come first."""
    cells, intercepts = moments.cells, moments.intercepts
    group, observed = cells.group, cells.observed
    regressors = moments.x[group] * observed[:, :, None]
    t = influence_map.mT
    if intercepts is None:
        return regressors, t
    eye = torch.eye(cells.n_periods, dtype=observed.dtype, device=observed.device)
    stratum = torch.nn.functional.one_hot(cells.stratum[group], cells.n_strata).to(eye.dtype)
    means = intercepts.matrices.after(intercepts.inverse[group], slice(None))
    derivative_ratio = observed if cells.derivative_ratio is None else cells.per_cluster(cells.derivative_ratio)
    regressors_of_intercepts = torch.einsum("is,ij,jk->ijsk", stratum, derivative_ratio, eye).flatten(2)
    t_of_intercepts = torch.einsum("is,ijk->isjk", stratum, means).flatten(1, 2)
    return torch.cat([regressors, regressors_of_intercepts], 2), torch.cat([t, t_of_intercepts], 1)


def _adjustment(phi: Tensor, residual_covariance: Tensor, scaling: Tensor) -> Tensor:
    """A = S (S Var(e) S)^(-1/2) S with Phi = S^2, so that A e has the covariance Phi; all for e times `scaling`."""
    both = scaling[:, :, None] * scaling[:, None, :]
    root = _power(phi * both, 0.5)
    middle = _power(root @ (residual_covariance * both) @ root, -0.5, (phi * both).flatten(1).amax(1) ** 2)
    return root @ middle @ root * scaling[:, None, :] / scaling[:, :, None]


def _power(matrices: Tensor, exponent: float, scale: Tensor | None = None) -> Tensor:
    """A power of symmetric matrices, over the directions in which they are not 0."""
    value, vector = torch.linalg.eigh(matrices)
    real = value > 1e-13 * (value[:, -1] if scale is None else scale)[:, None]
    return (vector * torch.where(real, value.abs() ** exponent, 0.0)[:, None, :]) @ vector.mT

"""The fitted covariance: a few variance components of the residual cell means, the same for every cluster."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from swtorch._utils.deferred import Tensor, torch
from swtorch.equations import components
from swtorch.equations.bases import Basis, identity
from swtorch.equations.cells import Cells
from swtorch.equations.covariance import Covariance, Patterns
from swtorch.equations.matrices import Listed
from swtorch.equations.moments import Moments
from swtorch.equations.solvers import solve

ROUNDS = 3
MAX_CLUSTERS = 2000  # an evenly spaced sample of this many pins down a handful of components


def fit(cells: Cells, center: bool, effect_free: bool, nested: bool = False) -> tuple[Covariance, Basis]:
    """Alternate between the effects and the variance components, starting from independence."""
    patterns, shapes = Patterns(cells, by_size=False), components.shapes(cells.time, nested)
    basis = Covariance(shapes["cell"], {}).basis(cells, patterns)
    weights, sample = identity(cells), slice(None, None, math.ceil(cells.n_clusters / MAX_CLUSTERS))
    for _ in range(ROUNDS):
        moments = Moments(cells, [weights], center)
        residual = moments.residual(None if effect_free else solve(moments).beta, sample)
        covariance = _refit(basis, residual, sample, shapes)
        basis = weights = covariance.basis(cells, patterns)
    return covariance, basis


def _refit(basis: Basis, residual: Tensor, sample: slice, shapes: dict[str, Tensor]) -> Covariance:
    """One round of non-negative least squares on a sample's residual products, weighted by the current inverse."""
    cells, matrices = basis.matrices.cells, basis.matrices
    assert isinstance(matrices, Listed)
    names, shape = list(shapes), torch.stack(list(shapes.values()))  # (components, periods, periods)
    used, counts = matrices.pattern[sample].unique(return_counts=True)

    normal = shape.new_zeros(len(names), len(names))  # sums of trace(W K_c W K_d)
    for run in cells.runs(0, len(used)):
        table = matrices.table[used[run]]
        normal += components.trace_products(table * counts[run, None, None], table, shape)
    weighted = matrices.times(residual, sample) / matrices.weight[sample, None]
    target = (shape * (weighted.T @ weighted)).sum((1, 2))  # sums of e' W K_c W e

    share = _shares(normal.cpu().numpy(), target.cpu().numpy(), names)
    return Covariance(torch.tensordot(shape.new_tensor(share), shape, 1), dict(zip(names, share.tolist(), strict=True)))


def _shares(normal: np.ndarray, target: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Solve the normal equations among covariances that are valid, scaled to a mean variance of 1."""
    target = target / (np.abs(target).max() or 1.0)
    share, distance = components.best_sum(normal, target, components.valid_rays(names, fan=False))
    if "fan" in names and share.any():
        with_fan, distance_with_fan = components.best_sum(normal, target, components.valid_rays(names, fan=True))
        score_statistic = (distance - distance_with_fan) / (2 * share.sum() ** 2)
        if score_statistic > components.FAN_EVIDENCE:
            share = with_fan
    variances = np.array(names) != "fan"
    share[0] = max(share[0], components.NOISE_FLOOR * share[variances].sum()) or 1.0
    return share / share[variances].sum()

"""The fitted covariance: a few variance components of the residual cell means."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import nnls
from torch import Tensor

from swtorch.equations.bases import Basis
from swtorch.equations.cells import Cells
from swtorch.equations.matrices import Listed

ROUNDS = 3
MAX_CLUSTERS = 2000  # an evenly spaced sample of this many pins down a handful of components
FAN_EVIDENCE = 4.0  # the chi-squared from which level and slope may be correlated
_ANGLES = np.linspace(0, np.pi, 360, endpoint=False)
NOISE_FLOOR = 1e-4  # cell noise, as a share of the total variance; keeps the inverse well conditioned


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance of a cluster's residual cell means, scaled to a mean variance of 1."""

    matrix: Tensor  # (periods, periods)
    components: dict[str, float]  # each one's share of the mean variance


def components(time: Tensor) -> dict[str, Tensor]:
    """Positive semi-definite matrices with a mean diagonal of 1, and last the covariance of level and slope."""
    gap = (time[:, None] - time).abs()
    shapes = {"cell": (gap == 0).to(time.dtype), "cluster": torch.ones_like(gap)}
    if len(time) > 2:
        centred = time - time.mean()
        centred = centred / centred.square().mean().sqrt()
        shapes["slope"] = centred[:, None] * centred
        shapes["decay"] = 0.5 ** (gap * 3 / (time[-1] - time[0]).clamp(min=3))
        shapes["fan"] = centred[:, None] + centred
    return shapes


class Patterns:
    """Clusters that are observed in the same periods share the inverse of a covariance."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        packed = np.packbits((cells.size > 0).cpu().numpy(), axis=1)
        keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
        _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
        self.observed = cells.observed[first.tolist()]  # (patterns, periods)
        self.pattern = torch.as_tensor(pattern, device=cells.size.device)  # (clusters,)

    def basis(self, covariance: Tensor) -> Basis:
        table = covariance.new_empty(len(self.observed), *covariance.shape)
        for run in self.cells.runs(0, len(table)):
            both = self.observed[run, :, None] * self.observed[run, None, :]
            table[run] = torch.linalg.inv(covariance * both + torch.diag_embed(1 - self.observed[run])) * both
        return Basis(Listed(self.cells, table, self.pattern), is_precision=True)


def refit(basis: Basis, residual: Tensor) -> Covariance:
    """One round of non-negative least squares on the residual products, weighted by the current inverse."""
    cells, matrices = basis.matrices.cells, basis.matrices
    assert isinstance(matrices, Listed)
    names, shapes = zip(*components(cells.time).items(), strict=True)
    shape = torch.stack(shapes)  # (components, periods, periods)
    sample = slice(None, None, -(-cells.n_clusters // MAX_CLUSTERS))
    used, counts = matrices.pattern[sample].unique(return_counts=True)

    normal = shape.new_zeros(len(names), len(names))  # sums of trace(W K_a W K_b)
    for run in cells.runs(0, len(used)):
        product = matrices.table[used[run]] @ shape[:, None]
        normal += (product * counts[run, None, None]).flatten(1) @ product.mT.flatten(1).T
    weighted = (matrices.times(residual) / cells.cluster_weight[:, None])[sample]
    target = (shape * (weighted.T @ weighted)).sum((1, 2))  # sums of e' W K_a W e

    share = _shares(normal.cpu().numpy(), target.cpu().numpy())
    return Covariance(torch.tensordot(shape.new_tensor(share), shape, 1), dict(zip(names, share.tolist(), strict=True)))


def _shares(normal: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Solve the normal equations among covariances that are valid, scaled to a mean variance of 1."""
    scale, size = normal.diagonal() ** -0.5, len(target)
    root = np.linalg.cholesky(normal * scale[:, None] * scale + 1e-10 * np.eye(size))
    right = np.linalg.solve(root, target * scale)
    right /= np.abs(right).max() or 1.0

    def best_sum(of: np.ndarray) -> tuple[np.ndarray, float]:
        columns = root.T @ (of / scale[:, None])
        length = np.linalg.norm(columns, axis=0)
        weights, distance = nnls(columns / length, right, maxiter=1000)
        return of @ (weights / length), distance**2

    share, misfit = best_sum(np.eye(size)[:, :4])
    if size == 5 and share.any():
        # Level and slope may be correlated in any way: each angle is a pattern in which they move as one.
        cos, sin = np.cos(_ANGLES), np.sin(_ANGLES)
        fanned, less = best_sum(np.hstack([np.eye(5)[:, :4], [0 * cos, cos**2, sin**2, 0 * cos, cos * sin]]))
        if (misfit - less) / (2 * share.sum() ** 2) > FAN_EVIDENCE:  # a score statistic
            share = fanned
    share[0] = max(share[0], NOISE_FLOOR * share[:4].sum()) or 1.0
    return share / share[:4].sum()

"""A working covariance of each cluster's residual cell means, and the weights that an estimand makes of it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from swtorch._utils.deferred import Tensor, torch
from swtorch.equations.bases import Basis, identity
from swtorch.equations.cells import Cells
from swtorch.equations.matrices import Listed


@dataclass(frozen=True, eq=False)
class Covariance:
    """V = matrix + row * diag(1 / N) + person * overlap / (N N'), scaled to a mean variance of 1."""

    matrix: Tensor  # (periods, periods) what all clusters share
    components: dict[str, float]  # each one's share of the mean variance
    row: float = 0.0
    person: float = 0.0
    mean_noise: float = 0.0  # of 1 / N, over the clusters that it was fitted to; 0 if it ignores sizes
    variances: dict[str, float] = field(default_factory=dict)  # if fitted by REML, in the units of the residuals
    total: float = 0.0  # if fitted by REML, the mean variance in those units
    # Without a spread within cells, `row` is too uncertain to hold small cells down. V then has their own noise too.
    damps_small_cells: bool = False

    @property
    def knows_sizes(self) -> bool:
        return self.mean_noise > 0

    def dense(self, cells: Cells, clusters: Tensor | slice, factor: Tensor | None = None) -> Tensor:
        """(clusters, periods, periods) V, with its sampling noise times each cluster's `factor`."""
        observed = cells.observed[clusters]
        shared = self.matrix * observed[:, :, None] * observed[:, None, :]
        if not self.knows_sizes:
            return shared
        if self.damps_small_cells:
            shared = shared + cells.small_cell_noise(clusters)
        noise = self.row * cells.row_noise(clusters)
        if self.person:
            noise += self.person * cells.person_noise(clusters)
        return shared + (noise if factor is None else noise * factor[clusters, None, None])

    def variance(self, cells: Cells, weights: Tensor) -> float:
        """That of the sum of the cell means times (clusters, periods) weights."""
        runs = cells.runs(0, cells.n_clusters)
        return sum(float((weights[run, None] @ self.dense(cells, run) @ weights[run, :, None]).sum()) for run in runs)

    def basis(self, cells: Cells, patterns: Patterns | None = None) -> Basis:
        """The inverse of V. Unless the effect is common to all, no cluster gains by being larger."""
        patterns = patterns or Patterns(cells, self.knows_sizes)
        factor = None
        if self.knows_sizes and not cells.by_precision:
            factor = self.mean_noise / cells.mean_noise
        table = self.matrix.new_empty(len(patterns.first), *self.matrix.shape)
        for run in cells.runs(0, len(table)):
            clusters = patterns.first[run]
            table[run] = inverse(self.dense(cells, clusters, factor), cells.observed[clusters])
        weight = torch.ones_like(cells.cluster_weight) if cells.by_precision else cells.cluster_weight
        return Basis(Listed(cells, table, patterns.pattern, weight), is_precision=True)


class Patterns:
    """Clusters that are observed in the same periods, or with the same sizes, share the inverse of a covariance."""

    def __init__(self, cells: Cells, by_size: bool) -> None:
        if by_size and cells.follows_people:
            first = pattern = np.arange(cells.n_clusters)
        elif torch.equal(cells.size, cells.size[:1].expand_as(cells.size)):
            first, pattern = np.zeros(1, dtype=int), np.zeros(cells.n_clusters, dtype=int)
        else:
            size = cells.size.cpu().numpy()
            keys = np.ascontiguousarray(size if by_size else np.packbits(size > 0, axis=1))
            keys = keys.view(f"V{keys.shape[1] * keys.itemsize}").ravel()
            _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
        self.first = torch.as_tensor(first, device=cells.size.device)  # (patterns,) a cluster that has it
        self.pattern = torch.as_tensor(pattern, device=cells.size.device)  # (clusters,)


def basis_of(covariance: Covariance | None, cells: Cells) -> Basis:
    """The weights that a covariance gives, or without one, those of independence."""
    return identity(cells) if covariance is None else covariance.basis(cells)


def inverse(covariance: Tensor, observed: Tensor) -> Tensor:
    """(clusters, periods, periods) The inverse over the observed cells, and 0 elsewhere."""
    filled = covariance.clone()
    filled.diagonal(dim1=1, dim2=2).add_(1 - observed)
    return torch.linalg.inv(filled).mT.mul_(observed[:, :, None]).mul_(observed[:, None, :])

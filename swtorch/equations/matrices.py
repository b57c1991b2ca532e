"""A symmetric periods-by-periods matrix W for each cluster, held in whichever form is cheapest."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

from swtorch._utils.deferred import Tensor, torch
from swtorch.equations.cells import Cells

ALL = slice(None)


class Matrices(ABC):
    """Unobserved cells have zero rows and columns."""

    cells: Cells

    @abstractmethod
    def times(self, vector: Tensor, run: slice = ALL) -> Tensor:
        """W v for each cluster of a run: (run, periods)."""

    def summed_times(self, vector: Tensor) -> Tensor:
        """The sum of W v over each group: (groups, periods)."""
        cells = self.cells
        total = vector.new_zeros(len(cells.stratum), cells.n_periods)
        for run in cells.runs(0, cells.n_clusters):
            total.index_add_(0, cells.group[run], self.times(vector[run], run))
        return total

    @abstractmethod
    def dense(self, run: slice) -> Tensor:
        """(run, periods, periods)"""

    def after(self, left: Tensor, run: slice) -> Tensor:
        """left W for a (run, periods, periods) left scaling."""
        return left @ self.dense(run)

    def total(self, factor: Tensor | None = None) -> Tensor:
        """The sum of factor * W over each group: (groups, periods, periods)."""
        cells = self.cells
        total = cells.size.new_zeros(len(cells.stratum), cells.n_periods, cells.n_periods)
        for run in cells.runs(0, cells.n_clusters):
            dense = self.dense(run)
            total.index_add_(0, cells.group[run], dense if factor is None else dense * factor[run, None, None])
        return total


@dataclass(frozen=True, eq=False)
class Diagonal(Matrices):
    cells: Cells
    diagonal: Tensor  # (clusters, periods)

    def times(self, vector: Tensor, run: slice = ALL) -> Tensor:
        return self.diagonal[run] * vector

    def dense(self, run: slice) -> Tensor:
        return torch.diag_embed(self.diagonal[run])

    def after(self, left: Tensor, run: slice) -> Tensor:
        return left * self.diagonal[run, None, :]

    def total(self, factor: Tensor | None = None) -> Tensor:
        return torch.diag_embed(
            self.cells.per_group(self.diagonal if factor is None else self.diagonal * factor[:, None])
        )


@dataclass(frozen=True, eq=False)
class Scaled(Matrices):
    """W[j, k] = scaling[j] * core[j, k] * scaling[k], with one core for all clusters."""

    cells: Cells
    scaling: Tensor  # (clusters, periods)
    core: Tensor  # (periods, periods)

    def times(self, vector: Tensor, run: slice = ALL) -> Tensor:
        return self.scaling[run] * ((self.scaling[run] * vector) @ self.core)

    def dense(self, run: slice) -> Tensor:
        return self.scaling[run, :, None] * self.core * self.scaling[run, None, :]

    def total(self, factor: Tensor | None = None) -> Tensor:
        left = self.scaling if factor is None else self.scaling * factor[:, None]
        total = self.core.new_zeros(len(self.cells.stratum), *self.core.shape)
        for group, run in self.cells.chunks:
            total[group].addmm_(left[run].T, self.scaling[run])
        return total * self.core


@dataclass(frozen=True, eq=False)
class Listed(Matrices):
    """Each cluster takes one of a list of matrices, times its weight."""

    cells: Cells
    table: Tensor  # (patterns, periods, periods)
    pattern: Tensor  # (clusters,)
    weight: Tensor  # (clusters,)

    def times(self, vector: Tensor, run: slice = ALL) -> Tensor:
        if len(self.table) == 1:
            return (vector @ self.table[0]).mul_(self.weight[run, None])
        pattern, parts = self.pattern[run], self.cells.runs(0, len(vector))
        product = torch.cat([(self.table[pattern[part]] * vector[part, None, :]).sum(2) for part in parts])
        return product.mul_(self.weight[run, None])

    def dense(self, run: slice) -> Tensor:
        return self.table[self.pattern[run]] * self.weight[run, None, None]

    def total(self, factor: Tensor | None = None) -> Tensor:
        cells, patterns = self.cells, len(self.table)
        if patterns * len(cells.stratum) > cells.n_clusters:
            return super().total(factor)
        weight = self.weight if factor is None else self.weight * factor
        sums = weight.new_zeros(len(cells.stratum) * patterns).index_add_(
            0, cells.group * patterns + self.pattern, weight
        )
        return torch.tensordot(sums.view(-1, patterns), self.table, 1)

"""The fixed bases. A cluster's moment for a basis is H' (W e + extra)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from swtorch._utils.deferred import Tensor, torch
from swtorch.equations.cells import CHUNK, Cells
from swtorch.equations.matrices import Diagonal, Listed, Matrices, Scaled


@dataclass(frozen=True, eq=False)
class Basis:
    """One set of estimating equations."""

    matrices: Matrices
    extra: Tensor | None = None  # (clusters, periods) a, what residuals add through their spread within cells
    is_precision: bool = False  # W is the inverse of a covariance, so period means are weighted by it too

    def times(self, residual: Tensor, run: slice) -> Tensor:
        """(run, periods) W e + extra."""
        product = self.matrices.times(residual, run)
        return product if self.extra is None else product + self.extra[run]


def on_cell_means(cells: Cells, core: Tensor, scaling: Tensor | None = None) -> Basis:
    """A (periods, periods) matrix that acts on the cell means, each times its (clusters, periods) `scaling`."""
    scaling = cells.sqrt_irls_weight if scaling is None else scaling * cells.sqrt_irls_weight
    return Basis(Scaled(cells, scaling * cells.cluster_weight.sqrt()[:, None], core))


def _rank_one(cells: Cells, scaling: Tensor) -> Basis:
    return on_cell_means(cells, scaling.new_ones(cells.n_periods, cells.n_periods), scaling)


def identity(cells: Cells) -> Basis:
    """Working independence."""
    return Basis(Diagonal(cells, cells.weight))


def exchangeable(cells: Cells) -> Basis:
    """Any two people of a cluster."""
    return _rank_one(cells, cells.size.sqrt())


def period(cells: Cells) -> Basis:
    """Any two people of a cell."""
    return Basis(Diagonal(cells, cells.size * cells.weight))


def ar1(cells: Cells) -> Basis:
    """Adjacent periods."""
    return on_cell_means(cells, ((cells.time[:, None] - cells.time).abs() == 1).to(cells.time.dtype))


def mean(cells: Cells) -> Basis:
    """The cluster's level."""
    return _rank_one(cells, cells.observed / cells.observed.sum(1, keepdim=True).sqrt())


def trend(cells: Cells) -> Basis:
    """The cluster's slope over time."""
    middle = (cells.observed * cells.time).sum(1, keepdim=True) / cells.observed.sum(1, keepdim=True)
    time = cells.observed * (cells.time - middle)
    length = time.norm(dim=1, keepdim=True)
    return _rank_one(cells, time / torch.where(length > 0, length, 1.0))


def individual(cells: Cells) -> Basis:
    """One person in any two periods."""
    cohort = cells.cohort
    if cohort is None:
        return exchangeable(cells)  # the clusters are people
    clusters, periods = cells.size.shape
    root = torch.where(cells.size > 0, cells.size, 1.0).rsqrt()
    people = int(cohort.person.max()) + 1
    seen = torch.zeros(people, periods, dtype=torch.bool, device=root.device)
    seen[cohort.person, cohort.cell % periods] = True
    both = root.new_zeros(clusters * periods, periods)  # people seen in both periods
    step = max(1, CHUNK // periods)
    for cell, person in zip(cohort.cell.split(step), cohort.person.split(step), strict=True):
        both.index_add_(0, cell, seen[person].to(both.dtype))
    scaling = root * cells.sqrt_irls_weight
    table = both.view(clusters, periods, periods) * scaling[:, :, None] * scaling[:, None, :]

    per_person = root.new_zeros(people).index_add_(0, cohort.person, cohort.deviation * root.flatten()[cohort.cell])
    extra = root.new_zeros(clusters * periods).index_add_(0, cohort.cell, per_person[cohort.person])
    extra = extra.view(clusters, periods) * scaling * cells.cluster_weight[:, None]
    return Basis(Listed(cells, table, torch.arange(clusters, device=root.device), cells.cluster_weight), extra)


BASES: dict[str, Callable[[Cells], Basis]] = {
    build.__name__: build for build in (identity, exchangeable, period, individual, ar1, mean, trend)
}

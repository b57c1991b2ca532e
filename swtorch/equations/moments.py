"""The moments of all bases, which are linear in the effects: score_i = Z_i' e_i, e_i = r_i - X_i beta.

The instruments Z_i = W_i H - weight_i * shift are never formed for all clusters at once. H, X and the shift
depend on a cluster only through its group, so W is summed within groups before anything is multiplied.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from swtorch._utils.deferred import Tensor, torch
from swtorch.equations.bases import Basis
from swtorch.equations.cells import Cells
from swtorch.equations.matrices import ALL, Diagonal, Matrices


class Intercepts:
    """The period means of each stratum, (sum of W_i D)^-1 (sum of W_i v_i), for weight matrices W_i.

    `cells` give D, if those of the matrices have another.
    """

    def __init__(self, matrices: Matrices, cells: Cells | None = None) -> None:
        self.matrices, self.cells = matrices, cells or matrices.cells
        self.total = matrices.total()  # (groups, periods, periods)
        pooled = self.cells.per_stratum(self.cells.times_derivative_ratio(self.total).mT)
        empty = (pooled.diagonal(dim1=1, dim2=2) == 0).to(pooled.dtype)
        self.information = pooled + torch.diag_embed(empty)  # (strata, periods, periods)
        self.inverse = torch.linalg.inv(self.information)[self.cells.stratum]  # as total
        self.projection = self.cells.times_derivative_ratio(self.inverse)  # from weighted sums to fitted means

    def _pooled(self, per_group: Tensor) -> Tensor:
        return self.cells.per_stratum(per_group)[self.cells.stratum]

    def centre_treatment(self) -> Tensor:
        """(groups, periods, effects) The regressors D H, less their period means."""
        regressors = self.cells.times_derivative_ratio(self.cells.treatment)
        return regressors - self.projection @ self._pooled(self.total @ regressors)

    def centre_instruments(self) -> Tensor:
        """(groups, periods, effects) H, shifted so that W H is orthogonal to the intercepts' regressors."""
        cells = self.cells
        return cells.treatment - self.inverse.mT @ self._pooled(
            cells.times_derivative_ratio(self.total @ cells.treatment)
        )

    def means(self, values: Tensor) -> Tensor:
        """(groups, periods) The period means of (clusters, periods) values."""
        return (self.projection @ self._pooled(self.matrices.summed_times(values)[:, :, None]))[:, :, 0]

    def centre(self, values: Tensor) -> Tensor:
        """(clusters, periods) Less their period means."""
        return self.cells.less(values, self.means(values))


class Combination(NamedTuple):
    """Weighted sums of the moments. The weights go into H, which is far smaller than the scores of all clusters."""

    weights: Tensor  # (moments, sums)
    h: list[Tensor]  # for each basis, (groups, periods, sums)
    shift: Tensor | None  # (groups, periods, sums) of all bases; None if the instruments themselves are kept


class Moments:
    """Moments are ordered by basis, then effect."""

    def __init__(self, cells: Cells, bases: Sequence[Basis], center: bool) -> None:
        self.cells, self.bases = cells, tuple(bases)
        self.intercepts: Intercepts | None = None
        self.x = cells.treatment  # (groups, periods, effects) X
        self.level = cells.treatment.new_zeros(cells.treatment.shape[:2])  # (groups, periods) bar(r)
        if center:
            precision = next((basis.matrices for basis in bases if basis.is_precision), None)
            self.intercepts = Intercepts(precision or Diagonal(cells, cells.weight), cells)
            self.x, self.level = self.intercepts.centre_treatment(), self.intercepts.means(cells.residual)

        # Each as x. Generalised least squares centres H before weighting it, which leaves nothing to shift.
        centred = (
            self.x if cells.derivative_ratio is None or not self.intercepts else self.intercepts.centre_instruments()
        )
        self.h = [centred if basis.is_precision else cells.treatment for basis in bases]
        totals = [basis.matrices.total() for basis in bases]
        self.shift = [self._shift(total @ h) for total, h in zip(totals, self.h, strict=True)]
        self.jacobian = self._jacobian(totals, cells.weight)  # (moments, effects) G, the sum of Z_i' X_i

    def with_cells(self, cells: Cells) -> Moments:
        """The same moments, for cells that differ only in their residuals."""
        other = copy.copy(self)
        other.cells = cells
        other.level = self.level if self.intercepts is None else self.intercepts.means(cells.residual)
        return other

    def group_instruments(self) -> Tensor:
        """(groups, periods, moments) The sum of Z_i over each group."""
        weight = self.cells.per_group(self.cells.weight)[:, :, None]
        parts = zip(self.bases, self.h, self.shift, strict=True)
        return torch.cat([basis.matrices.total() @ h - weight * shift for basis, h, shift in parts], 2)

    def _shift(self, per_group: Tensor) -> Tensor:
        """The period means of the instruments."""
        cells = self.cells
        if self.intercepts is None:
            return per_group.new_zeros(1, *per_group.shape[1:]).expand_as(per_group)
        weight = cells.per_stratum(cells.times_derivative_ratio(cells.per_group(cells.weight)[:, :, None]))
        shift = cells.per_stratum(cells.times_derivative_ratio(per_group)) / torch.where(weight > 0, weight, 1.0)
        return shift.expand_as(per_group) if cells.n_strata == 1 else shift[cells.stratum]

    def _jacobian(self, totals: list[Tensor], weight: Tensor) -> Tensor:
        weight = self.cells.per_group(weight)[:, :, None]
        parts = zip(totals, self.h, self.shift, strict=True)
        return torch.cat(
            [(total @ h - weight * shift).flatten(0, 1).T @ self.x.flatten(0, 1) for total, h, shift in parts]
        )

    def weighted_jacobian(self, factor: Tensor) -> Tensor:
        """The sum of factor_i Z_i' X_i: (moments, effects)."""
        if self.cells.n_effects == 1:
            regressors = self.x[:, :, 0].index_select(0, self.cells.group).mul_(factor[:, None])
            return self._instruments.flatten(1) @ regressors.view(-1, 1)
        totals = [basis.matrices.total(factor) for basis in self.bases]
        return self._jacobian(totals, self.cells.weight * factor[:, None])

    def residual(self, beta: Tensor | None = None, run: slice = ALL) -> Tensor:
        """e: (run, periods). Without `beta` it is r - bar(r)."""
        return self.cells.less(self.cells.residual, self.level if beta is None else self.level + self.x @ beta, run)

    def summed_residual(self) -> Tensor:
        """(groups, periods) The sum of weight_i (r_i - bar(r)) over each group."""
        cells = self.cells
        total = torch.zeros_like(self.level)
        for run in cells.runs(0, cells.n_clusters):
            total.index_add_(0, cells.group[run], self.residual(run=run).mul_(cells.weight[run]))
        return total

    def summed_scores(self, beta: Tensor | None = None, factor: Tensor | None = None) -> Tensor:
        """(moments,) The sum of factor_i s_i at `beta`, or at 0. It needs no cluster's own score."""
        cells = self.cells
        sums = self.level.new_zeros(1 + len(self.bases), *self.level.shape)
        for run, residual in self._residuals(beta):
            parts = [cells.weight[run] * residual, *(basis.times(residual, run) for basis in self.bases)]
            for total, part in zip(sums, parts, strict=True):
                total.index_add_(0, cells.group[run], part if factor is None else part * factor[run, None])
        weighted, *products = sums.flatten(1)
        of_bases = zip(products, self.h, self.shift, strict=True)
        return torch.cat([own @ h.flatten(0, 1) - weighted @ shift.flatten(0, 1) for own, h, shift in of_bases])

    def _residuals(self, beta: Tensor | None) -> Iterator[tuple[slice, Tensor]]:
        """Each run of clusters with its e, so that those of all are never held at once."""
        cells, fitted = self.cells, self.level if beta is None else self.level + self.x @ beta
        return ((run, cells.less(cells.residual, fitted, run)) for run in cells.runs(0, cells.n_clusters))

    def combine(self, weights: Tensor) -> Combination:
        """The sums of the moments under (moments, sums) weights."""
        if self._keeps_instruments:
            return Combination(weights, [], None)
        parts = weights.split(self.cells.n_effects)
        h = [own @ part for own, part in zip(self.h, parts, strict=True)]
        one_each = slice(1) if self.cells.n_strata == 1 else ALL  # a stratum's groups share their shift
        shift = torch.stack([own[one_each] @ part for own, part in zip(self.shift, parts, strict=True)]).sum(0)
        return Combination(weights, h, shift.expand_as(h[0]))

    def scores(self, residual: Tensor, combination: Combination) -> Tensor:
        """(clusters, sums) That combination of s_i = Z_i' e_i + H_i' a_i, for (clusters, periods) residuals."""
        runs = self.cells.runs(0, self.cells.n_clusters)
        return self._combined(((run, residual[run]) for run in runs), combination)

    def scores_at(self, beta: Tensor, combination: Combination) -> Tensor:
        """The same, for the residuals at `beta`."""
        return self._combined(self._residuals(beta), combination)

    def _combined(self, residuals: Iterator[tuple[slice, Tensor]], combination: Combination) -> Tensor:
        cells = self.cells
        scores = self.level.new_empty(cells.n_clusters, combination.weights.shape[1])
        for run, residual in residuals:
            if combination.shift is None:
                of_bases = [torch.linalg.vecdot(z[run], residual) for z in self._instruments]
                scores[run] = torch.stack(of_bases, 1) @ combination.weights
                continue
            parts = torch.cat([-cells.weight[run] * residual, *(basis.times(residual, run) for basis in self.bases)], 1)
            for group, own in cells.groups_in(run):
                instruments = torch.cat([combination.shift[group], *(h[group] for h in combination.h)])
                torch.mm(parts[own], instruments, out=scores[run][own])
        return scores

    def score_lengths(self, beta: Tensor) -> Tensor:
        """(bases, effects) The root of each moment's sum of squares over the clusters."""
        cells, squares = self.cells, self.level.new_zeros(len(self.bases), self.cells.n_effects)
        for run, residual in self._residuals(beta):
            weighted = cells.weight[run] * residual
            for total, basis, h, shift in zip(squares, self.bases, self.h, self.shift, strict=True):
                product = basis.times(residual, run)
                for group, own in cells.groups_in(run):
                    total += (
                        torch.addmm(product[own] @ h[group], weighted[own], shift[group], alpha=-1).square_().sum(0)
                    )
        return squares.sqrt()

    @property
    def _keeps_instruments(self) -> bool:
        return self.cells.n_effects == 1 and all(basis.extra is None for basis in self.bases)

    @cached_property
    def _instruments(self) -> Tensor:
        """(bases, clusters, periods) With one effect Z is this small, and cheaper to keep than to work around."""
        cells, instruments = self.cells, self.level.new_empty(len(self.bases), *self.cells.size.shape)
        for index in range(len(self.bases)):
            for run in cells.runs(0, cells.n_clusters):
                instruments[index, run] = self._instrument(index, self.h[index][..., 0], self.shift[index][..., 0], run)
        return instruments

    def _instrument(self, index: int, h: Tensor, shift: Tensor, run: slice = ALL) -> Tensor:
        """(run, periods) One basis's instrument for (groups, periods) tables."""
        cells, group = self.cells, self.cells.group[run]
        product = self.bases[index].matrices.times(h.index_select(0, group).mul_(cells.observed[run]), run)
        return product.addcmul_(cells.weight[run], shift.index_select(0, group), value=-1)

    def instruments_times(self, vector: Tensor) -> Tensor:
        """Z_i v for a vector of one number per moment: (clusters, periods)."""
        if self.cells.n_effects == 1:
            return torch.tensordot(vector, self._instruments, 1)
        parts = enumerate(zip(self.h, self.shift, vector.split(self.cells.n_effects), strict=True))
        return torch.stack([self._instrument(index, h @ part, shift @ part) for index, (h, shift, part) in parts]).sum(
            0
        )

    def regressors_times(self, vector: Tensor) -> Tensor:
        """X_i' v_i for (clusters, periods) that are 0 where unobserved: (clusters, effects)."""
        return torch.cat([vector[run] @ self.x[group] for group, run in self.cells.chunks])

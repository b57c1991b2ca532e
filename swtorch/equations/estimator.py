"""From cells and a choice of bases to the effects and each cluster's influence on them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations

from swtorch._utils.deferred import Tensor, torch
from swtorch.equations import correlation, fitted, leverage, links, reml
from swtorch.equations.bases import Basis
from swtorch.equations.cells import Cells
from swtorch.equations.correlation import BasisSpec
from swtorch.equations.covariance import Covariance
from swtorch.equations.cr2 import Cr2
from swtorch.equations.matrices import Diagonal
from swtorch.equations.moments import Moments
from swtorch.equations.solvers import Solution, solve
from swtorch.errors import DesignError


@dataclass(frozen=True, eq=False)
class Fit:
    """The solved equations of one split into folds."""

    moments: Moments
    solution: Solution
    covariance: Covariance | None  # of the first basis that has one
    usual_weights: bool = True  # false if those at which a ratio is usually weighted gave no solution

    @cached_property
    def cr2(self) -> Cr2:
        return Cr2(self.moments, self.solution, self.covariance)

    def cr0_influence(self) -> Tensor:
        """(clusters, effects) f_i, without a correction."""
        return self._with_levels(leverage.sandwich(self.moments, self.solution))

    def cr2_influence(self) -> Tensor:
        """(clusters, effects) f_i, by Kauermann and Carroll."""
        return self._with_levels(self.cr2.influence())

    def cr3_influence(self) -> Tensor:
        """(clusters, effects) f_i, by Mancl and DeRouen."""
        return self._with_levels(leverage.mancl_derouen(self.moments, self.solution))

    def _with_levels(self, influence: Tensor) -> Tensor:
        moments, cells = self.moments, self.moments.cells
        if cells.mean_residual is not None:  # with it, the sandwich of score residuals is Lin and Wei's
            influence = influence + moments.scores(cells.mean_residual, moments.combine(self.solution.bread.T))
        if cells.linked is None:
            return influence
        return influence + links.level_influence(self.moments, self.solution)

    def headline_cell_weights(self) -> Tensor:
        """(clusters, periods) The headline effect is the sum of these times the residual cell means."""
        return self.moments.instruments_times(self.solution.bread.T @ self.moments.cells.headline)

    def model_based_variance(self) -> float:
        """That of the headline effect if the covariance is right, or 0 unless it was fitted by REML."""
        if self.covariance is None or not self.covariance.total:
            return 0.0
        return self.covariance.total * self.covariance.variance(self.moments.cells, self.headline_cell_weights())


def fit_covariance(cells: Cells, name: str, center: bool, effect_free: bool = False) -> tuple[Covariance, Basis]:
    """One of `correlation.COVARIANCES`, and the weights that the estimand makes of it.

    With `effect_free` the effects stay at 0, so that the covariance owes nothing to the starts.
    """
    nested = name == "nested"
    if name == "fitted" or torch.equal(cells.size, cells.observed):  # one person's noise is that of the cell
        return fitted.fit(cells, center, effect_free, nested)
    covariance = reml.fit(cells, center, effect_free, nested)
    return covariance, covariance.basis(cells)


def fit_bases(cells: Cells, specs: Sequence[BasisSpec], center: bool, solver: str = "iterated") -> Fit:
    """Build the bases and solve their equations."""
    estimated = {name: fit_covariance(cells, name, center) for name in correlation.covariances(specs)}
    bases = [estimated[spec][1] if spec in estimated else correlation.build(spec, cells) for spec in specs]
    is_plenty = cells.n_clusters > len(bases) * cells.n_effects  # or else a refusal should count all the bases
    moments = Moments(cells, _distinct(bases) if is_plenty else bases, center)
    if cells.linked is None:
        solution = solve(moments, solver)
    else:
        moments, solution = links.converge(moments, solver)
    first_covariance = next((covariance for covariance, _ in estimated.values()), None)
    return Fit(moments, solution, first_covariance)


def _distinct(bases: list[Basis]) -> list[Basis]:
    """Without diagonal ones that repeat another, as `period` does `identity` with one person a cell.

    The QIF would find their equations redundant, but at the cube of their number.
    """
    kept, diagonals = [], list[Tensor]()
    for basis in bases:
        if isinstance(basis.matrices, Diagonal):
            if any(torch.equal(basis.matrices.diagonal, other) for other in diagonals):
                continue
            diagonals.append(basis.matrices.diagonal)
        kept.append(basis)
    return kept


def rank_by_bic(cells: Cells, center: bool, solver: str) -> list[tuple[tuple[str, ...], float]]:
    """Score `identity` with up to two further bases, best first.

    The criterion is Q + I log(variance of the headline effect) + (surplus equations) log I: misfit, imprecision,
    and the BIC price of each weight that the QIF must estimate.
    """
    # The residuals' units add the same constant to every score.
    candidates = [name for name in correlation.BIC_CANDIDATES if name != "individual" or cells.cohort is not None]
    scored = []
    most_added = 0 if cells.pivotal.any() else 2  # no QIF can weigh an effect that rests on one cluster
    for extra in chain.from_iterable(combinations(candidates, size) for size in range(most_added + 1)):
        try:
            fit = fit_bases(cells, ("identity", *extra), center, solver)
        except DesignError:
            if not extra:
                raise
            continue
        if fit.solution.converged:
            variance = float((fit.cr3_influence() @ cells.headline).square().sum())
            price = fit.solution.objective + fit.solution.surplus * math.log(cells.n_clusters)
            scored.append((("identity", *extra), price + cells.n_clusters * math.log(max(variance, 1e-300))))
    return sorted(scored, key=lambda item: (round(item[1], 6), len(item[0])))

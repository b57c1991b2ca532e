"""From cells and a choice of bases to the effects and each cluster's influence on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations

from torch import Tensor

from swtorch.equations import correlation, fitted, variances
from swtorch.equations.bases import Basis, identity
from swtorch.equations.cells import Cells
from swtorch.equations.correlation import BasisSpec
from swtorch.equations.cr2 import Cr2
from swtorch.equations.moments import Moments
from swtorch.equations.solvers import Solution, solve
from swtorch.errors import DesignError


@dataclass(frozen=True, eq=False)
class Fit:
    """The solved equations of one split into folds."""

    moments: Moments
    solution: Solution
    covariance: fitted.Covariance | None

    @cached_property
    def cr2(self) -> Cr2:
        return Cr2(self.moments, self.solution, None if self.covariance is None else self.covariance.matrix)

    def influence(self, correction: str) -> Tensor:
        """(clusters, effects)"""
        if correction == "kc":
            return self.cr2.influence()
        if correction == "md":
            return variances.mancl_derouen(self.moments, self.solution)
        return variances.sandwich(self.moments, self.solution)

    def headline_cell_weights(self) -> Tensor:
        """(clusters, periods) The headline effect is the sum of these times the residual cell means."""
        return self.moments.instruments_times(self.solution.bread.T @ self.moments.cells.headline)


def fit_covariance(cells: Cells, center: bool, effect_free: bool = False) -> tuple[fitted.Covariance, Basis]:
    """Alternate between the effects and the variance components, starting from independence.

    With `effect_free` the effects stay at 0, so that the covariance owes nothing to the starts.
    """
    patterns = fitted.Patterns(cells)
    basis = patterns.basis(fitted.components(cells.time)["cell"])
    weights = identity(cells)
    for _ in range(fitted.ROUNDS):
        moments = Moments(cells, [weights], center)
        residual = moments.y if effect_free else moments.residual(solve(moments).beta)
        covariance = fitted.refit(basis, residual)
        basis = weights = patterns.basis(covariance.matrix)
    return covariance, basis


def fit_bases(cells: Cells, specs: Sequence[BasisSpec], center: bool, solver: str = "iterated") -> Fit:
    """Build the bases and solve their equations."""
    if len(specs) > 1 and cells.pivotal.any():
        raise DesignError(
            f"A QIF would weigh up to {len(specs) * cells.n_effects:,} equations by their spread between "
            f"{cells.n_clusters:,} clusters, but an effect rests on one cluster. Use correlation='fitted', "
            "or a simpler effect structure."
        )
    covariance, precision = fit_covariance(cells, center) if "fitted" in specs else (None, None)
    bases = [precision if precision and spec == "fitted" else correlation.build(spec, cells) for spec in specs]
    moments = Moments(cells, bases, center)
    return Fit(moments, solve(moments, solver), covariance)


def rank_by_bic(cells: Cells, center: bool, solver: str) -> list[tuple[tuple[str, ...], float]]:
    """Score `identity` with up to two further bases, best first.

    The criterion is Q + I log(variance of the headline effect) + (surplus equations) log I: misfit, imprecision,
    and the BIC price of each weight that the QIF must estimate.
    """
    # The residuals' units add the same constant to every score.
    candidates = [name for name in correlation.BIC_CANDIDATES if name != "individual" or cells.cohort is not None]
    scored = []
    for extra in chain.from_iterable(combinations(candidates, size) for size in range(3)):
        try:
            fit = fit_bases(cells, ("identity", *extra), center, solver)
        except DesignError:
            if not extra:
                raise
            continue
        if fit.solution.converged:
            variance = float((fit.influence("md") @ cells.headline).square().sum())
            price = fit.solution.objective + fit.solution.surplus * math.log(cells.n_clusters)
            scored.append((("identity", *extra), price + cells.n_clusters * math.log(max(variance, 1e-300))))
    return sorted(scored, key=lambda item: (round(item[1], 6), len(item[0])))

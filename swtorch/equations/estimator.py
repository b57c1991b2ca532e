"""From cells and a choice of bases to the effects and each cluster's influence on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

from torch import Tensor

from swtorch.equations import correlation, fitted, variances
from swtorch.equations.bases import Basis, identity
from swtorch.equations.cells import Cells
from swtorch.equations.correlation import Choice
from swtorch.equations.cr2 import Cr2
from swtorch.equations.moments import Moments
from swtorch.equations.solvers import Solution, solve
from swtorch.errors import DesignError


@dataclass(frozen=True, eq=False)
class Fit:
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
        return (variances.mancl_derouen if correction == "md" else variances.sandwich)(self.moments, self.solution)

    def cell_weights(self, contrast: Tensor) -> Tensor:
        """(clusters, periods) The estimate of a contrast is the sum of these times the residual cell means."""
        return self.moments.instruments_times(self.solution.lever.T @ contrast)


def fit_covariance(cells: Cells, center: bool, effect_free: bool = False) -> tuple[fitted.Covariance, Basis]:
    """Alternate between the effects and the variance components, starting from independence.

    With `effect_free` the effects stay at 0, so that the covariance owes nothing to the starts.
    """
    patterns = fitted.Patterns(cells)
    basis, weights = patterns.basis(fitted.components(cells.time)["cell"]), identity(cells)
    for _ in range(fitted.ROUNDS):
        moments = Moments(cells, [weights], center)
        covariance = fitted.refit(basis, moments.y if effect_free else moments.residual(solve(moments).beta))
        basis = weights = patterns.basis(covariance.matrix)
    return covariance, basis


def fit_bases(cells: Cells, choices: Sequence[Choice], center: bool, solver: str = "iterated") -> Fit:
    if len(choices) > 1 and cells.pivotal.any():
        raise DesignError(
            f"A QIF would weigh up to {len(choices) * cells.n_effects:,} equations by their spread between "
            f"{cells.n_clusters:,} clusters, but an effect rests on one cluster. Use correlation='fitted', "
            "or a simpler effect structure."
        )
    covariance, precision = fit_covariance(cells, center) if "fitted" in choices else (None, None)
    bases = [precision if precision and choice == "fitted" else correlation.build(choice, cells) for choice in choices]
    moments = Moments(cells, bases, center)
    return Fit(moments, solve(moments, solver), covariance)


def rank_by_bic(cells: Cells, center: bool, solver: str) -> list[tuple[tuple[str, ...], float]]:
    """Score `identity` with up to two further bases, best first.

    The criterion is Q + I log(variance of the mean effect) + (surplus equations) log I: misfit, imprecision,
    and the BIC price of each weight that the QIF must estimate.
    """
    # The residuals' units add the same constant to every score.
    candidates = [name for name in correlation.BIC_CANDIDATES if name != "individual" or cells.cohort is not None]
    scored = []
    for extra in (extra for size in range(3) for extra in combinations(candidates, size)):
        try:
            fit = fit_bases(cells, ("identity", *extra), center, solver)
        except DesignError:
            if not extra:
                raise
            continue
        if fit.solution.converged:
            variance = float(fit.influence("md").mean(1).square().sum())
            price = fit.solution.objective + fit.solution.surplus * math.log(cells.n_clusters)
            scored.append((("identity", *extra), price + cells.n_clusters * math.log(max(variance, 1e-300))))
    return sorted(scored, key=lambda item: (round(item[1], 6), len(item[0])))

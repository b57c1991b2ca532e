"""Where the weights of a ratio are fitted.

Near a risk of 0 or 1, weights that follow the estimate are as noisy as it is, and pull it along. So a covariance is
fitted at no effect, and moves towards the estimate only as far as the data clearly ask.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from swtorch._utils.deferred import Tensor, torch
from swtorch.equations import correlation, links
from swtorch.equations.cells import Cells
from swtorch.equations.correlation import BasisSpec
from swtorch.equations.estimator import Fit, fit_bases

CLEAR_EFFECT = 3.0  # uncorrected standard errors; with 10 clusters, a little more than it takes to reject at 5%


def fit_ratio(
    cells: Cells,
    prediction: Tensor,
    link: str,
    specs: Sequence[BasisSpec],
    solver: str,
    with_rows: Callable[[Cells], Cells],
) -> Fit:
    """Solve for a ratio. `with_rows` adds what the bases need of the rows, to cells on the link's scale."""

    def under_independence(bases: Sequence[BasisSpec]) -> Fit:
        return fit_bases(with_rows(links.at_independence(cells, prediction, link)), bases, True, solver)

    def weighted_at(beta: Tensor) -> Fit:
        return fit_bases(with_rows(links.at_effects(cells, prediction, link, beta)), specs, True, solver)

    if not correlation.covariances(specs):
        return under_independence(specs)
    try:
        fit = weighted_at(torch.zeros_like(cells.headline))
    except links.NoSolutionError:  # the effect may be too large for such weights
        return replace(weighted_at(under_independence(["identity"]).solution.beta), usual_weights=False)
    if _statistic(fit) <= CLEAR_EFFECT:
        return fit
    with suppress(links.NoSolutionError):
        # Weights of no effect suit a huge one so badly that independence is the more precise.
        pilot = max(fit, under_independence(["identity"]), key=_statistic)
        return weighted_at(pilot.solution.beta * (1 - (CLEAR_EFFECT / _statistic(pilot)) ** 2))
    return replace(fit, usual_weights=False)


def _statistic(fit: Fit) -> float:
    """The size of the headline, in uncorrected standard errors."""
    headline = fit.moments.cells.headline
    std_error = float((fit.cr0_influence() @ headline).norm())
    return abs(float(fit.solution.beta @ headline)) / max(std_error, links.TOLERANCE)

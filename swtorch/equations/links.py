"""Ratios: model link(mean) = period + effect, by iterating the linear equations on the working response."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from swtorch.equations.bases import identity
from swtorch.equations.cells import Cells, Linked
from swtorch.equations.moments import Intercepts, Moments
from swtorch.equations.solvers import Solution, solve
from swtorch.errors import DesignError

MAX_STEPS = 200
TOLERANCE = 1e-9  # on the link's scale
CUE_TOLERANCE = 1e-6  # the same, where a minimiser finds each solution
LONGEST_STEP = 1.5
LARGEST_LOG_RATIO = 12.0  # a fit that passes this is on its way to infinity


@dataclass(frozen=True)
class Link:
    """Both links are canonical, so the slope of the mean is also its variance function."""

    of_mean: Callable[[Tensor], Tensor]
    mean: Callable[[Tensor], Tensor]
    slope: Callable[[Tensor], Tensor]


LINKS = {
    "log": Link(torch.log, torch.exp, torch.exp),
    "logit": Link(torch.logit, torch.sigmoid, lambda eta: torch.sigmoid(eta) * torch.sigmoid(-eta)),
}


def linearised(cells: Cells, prediction: Tensor, name: str) -> Cells:
    """The cells on the link's scale, at the fit under independence. `prediction` has its (clusters, periods) means."""
    intercepts = Intercepts(identity(cells).matrices)
    centred_prediction = intercepts.centre(prediction)
    adjusted = cells.residual + prediction - centred_prediction
    level = adjusted - intercepts.centre(adjusted)
    linked = Linked(name, adjusted, centred_prediction, _where_observed(cells, LINKS[name].of_mean(level)))
    if not linked.eta.isfinite().all():
        raise _no_solution()
    for _ in range(MAX_STEPS):
        slope = LINKS[name].slope(linked.eta) * cells.observed
        information = slope / (slope.sum() / cells.observed.sum())
        working = replace(
            cells, residual=_response(cells, linked), weight=cells.weight * information, information=information
        )
        moments = Moments(working, [identity(working)], center=True)
        moved, settled = _step(moments, _solve(moments, "iterated"), linked)
        if settled:
            return replace(working, linked=linked)
        linked = moved
    raise _no_solution()


def converge(moments: Moments, solver: str) -> tuple[Moments, Solution]:
    """Solve the moments of linearised cells. Their weights stay those of the fit under independence."""
    linked = moments.cells.linked
    assert linked is not None
    tolerance = TOLERANCE if solver == "iterated" else CUE_TOLERANCE
    solution = solve(moments, solver)
    for _ in range(MAX_STEPS):
        linked, settled = _step(moments, solution, linked, tolerance)
        if not solution.converged:
            break
        if settled:
            return moments, solution
        moments = moments.with_cells(replace(moments.cells, residual=_response(moments.cells, linked), linked=linked))
        solution = _solve(moments, solver)
    raise _no_solution()


def level_influence(moments: Moments, solution: Solution) -> Tensor:
    """(clusters, effects) What a cluster adds through each period's mean prediction. It is 0 where the ratio is 1."""
    cells, linked = moments.cells, moments.cells.linked
    assert linked is not None
    assert cells.information is not None
    inverse_slope = cells.per_group(cells.observed / LINKS[linked.name].slope(linked.eta))
    inverse_slope /= cells.per_group(cells.observed).clamp(min=1)
    through_level = cells.per_stratum(moments.group_instruments() * inverse_slope[:, :, None]) @ solution.bread.T
    weight = _where_observed(cells, cells.weight / cells.information)
    total = cells.per_stratum(cells.per_group(weight))[cells.stratum][cells.group]
    share = _where_observed(cells, linked.centred_prediction * weight / total)
    return torch.cat([share[run] @ through_level[cells.stratum[group]] for group, run in cells.chunks])


def _response(cells: Cells, linked: Linked) -> Tensor:
    link = LINKS[linked.name]
    return (linked.eta + (linked.adjusted - link.mean(linked.eta)) / link.slope(linked.eta)) * cells.observed


def _step(moments: Moments, solution: Solution, linked: Linked, tolerance: float = TOLERANCE) -> tuple[Linked, bool]:
    """Move towards the linear fit, and say whether it was already reached."""
    move = moments.cells.residual - moments.residual(solution.beta) - linked.eta
    length = float(move.abs().max())
    eta = linked.eta + move * min(1.0, LONGEST_STEP / (length or 1.0))
    seen = eta[moments.cells.observed > 0]
    if not float(seen.max() - seen.min()) < 3 * LARGEST_LOG_RATIO:
        raise _no_solution()
    settled = length < tolerance
    if settled and float((moments.cells.treatment @ solution.beta).abs().max()) > LARGEST_LOG_RATIO:
        raise _no_solution()
    return replace(linked, eta=eta), settled


def _solve(moments: Moments, solver: str) -> Solution:
    try:
        return solve(moments, solver)
    except (DesignError, torch.linalg.LinAlgError) as error:  # some fitted means have all but vanished
        raise _no_solution() from error


def _where_observed(cells: Cells, values: Tensor) -> Tensor:
    return torch.where(cells.observed > 0, values, 0.0)


def _no_solution() -> DesignError:
    return DesignError(
        "The equations for the ratio did not converge. That happens when some period or effect has hardly any events "
        "to compare, and adjustment can make it worse. Try a simpler effect structure, longer periods, "
        "correlation='independence', learner='none' or scale='difference'."
    )

"""Ratios: model link(mean) = period + effect, by iterating the linear equations on the working response."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import methodcaller

from swtorch._utils.deferred import Tensor, torch
from swtorch.equations.bases import identity
from swtorch.equations.cells import Cells, Linked
from swtorch.equations.moments import Intercepts, Moments
from swtorch.equations.solvers import Solution, solve
from swtorch.errors import DesignError

MAX_STEPS = 200
TOLERANCE = 1e-9  # on the link's scale
CUE_TOLERANCE = 1e-6  # the same, where a minimiser finds each solution
LONGEST_STEP = 1.5
WIDEST_SPREAD = 30.0  # of the fitted means on the link's scale; a fit that passes this is on its way to infinity


class NoSolutionError(DesignError):
    """The equations of a ratio have no finite root."""

    def __init__(
        self,
        message: str = (
            "The equations for the ratio did not converge. That happens when some period or effect has hardly any "
            "events to compare. Try a simpler effect structure, longer periods, or scale='difference'."
        ),
    ) -> None:
        super().__init__(message)


@dataclass(frozen=True)
class Link:
    """Both links are canonical, so the derivative of the mean is also its variance function."""

    of_mean: Callable[[Tensor], Tensor]
    mean: Callable[[Tensor], Tensor]
    derivative: Callable[[Tensor], Tensor]


LINKS = {
    "log": Link(methodcaller("log"), methodcaller("exp"), methodcaller("exp")),
    "logit": Link(methodcaller("logit"), methodcaller("sigmoid"), lambda eta: eta.sigmoid() * (-eta).sigmoid()),
}


def at_independence(cells: Cells, prediction: Tensor, name: str) -> Cells:
    """The cells on the link's scale, at the fit under independence. `prediction` has its (clusters, periods) means."""

    def reweighted(linked: Linked) -> Moments:
        working = _weighted(cells, linked)
        return Moments(working, [identity(working)], center=True)

    start = reweighted(_at_period_means(cells, prediction, name, cells.weight))
    return _irls(start, _solve(start, "iterated"), reweighted, "iterated")[0].cells


def at_effects(cells: Cells, prediction: Tensor, name: str, beta: Tensor) -> Cells:
    """The cells on the link's scale, at given effects. The instruments that are made of them stay fixed."""
    link, weight = LINKS[name], cells.weight * cells.fullness
    linked = _at_period_means(cells, prediction, name, weight)
    eta = (linked.eta + cells.treatment @ beta) * cells.group_observed
    for _ in range(MAX_STEPS):  # Newton's method for each period's level
        score = cells.per_period(weight * (linked.adjusted - link.mean(eta)[cells.group]))
        information = cells.per_period(weight * link.derivative(eta)[cells.group])
        move = torch.where(cells.group_observed > 0, score / information, 0.0)
        eta = eta + move.clamp(-LONGEST_STEP, LONGEST_STEP)
        if float(move.abs().max()) < TOLERANCE:
            return _weighted(cells, replace(linked, eta=eta, fixed_eta=eta))
    raise NoSolutionError


def converge(moments: Moments, solver: str) -> tuple[Moments, Solution]:
    """Solve the moments of cells on the link's scale. Their weights stay as they are."""
    return _irls(moments, solve(moments, solver), partial(_moved, moments), solver)


def _irls(
    moments: Moments, solution: Solution, moments_at: Callable[[Linked], Moments], solver: str
) -> tuple[Moments, Solution]:
    """Iteratively reweighted least squares: step towards the linear fit, linearise there, and solve again."""
    tolerance = TOLERANCE if solver == "iterated" else CUE_TOLERANCE
    for _ in range(MAX_STEPS):
        linked, length = _step(moments, solution)
        if not solution.converged:
            break
        if length < tolerance:
            return moments, solution
        moments = moments_at(linked)
        solution = _solve(moments, solver)
    raise NoSolutionError


def level_influence(moments: Moments, solution: Solution) -> Tensor:
    """(clusters, effects) What a cluster adds through each period's mean prediction. It is 0 where the ratio is 1."""
    cells, linked = moments.cells, moments.cells.linked
    assert linked is not None
    assert cells.irls_weight is not None
    instruments = moments.group_instruments() / residual_unit(linked)[:, :, None]
    through_level = cells.per_stratum(instruments) @ solution.bread.T
    weight = _where_observed(cells, cells.weight / cells.irls_weight)
    share = _where_observed(cells, linked.centred_prediction * weight / cells.per_period(weight)[cells.group])
    return torch.cat([share[run] @ through_level[cells.stratum[group]] for group, run in cells.chunks])


def residual_unit(linked: Linked) -> Tensor:
    """(groups, periods) The derivative of the mean by which a residual is divided, to put it on the link's scale."""
    return LINKS[linked.name].derivative(linked.eta if linked.fixed_eta is None else linked.fixed_eta)


def _at_period_means(cells: Cells, prediction: Tensor, name: str, weight: Tensor) -> Linked:
    """Where the iteration starts: at no effect, with period means under these (clusters, periods) weights."""
    centred_prediction = Intercepts(identity(cells).matrices).centre(prediction)
    adjusted = cells.residual + prediction - centred_prediction
    level = cells.per_period(weight * adjusted) / cells.per_period(weight)
    eta = torch.where(cells.group_observed > 0, LINKS[name].of_mean(level), 0.0)
    if not eta.isfinite().all():
        raise NoSolutionError
    return Linked(name, adjusted, centred_prediction, eta)


def _weighted(cells: Cells, linked: Linked) -> Cells:
    """The working response, with the weights of IRLS."""
    derivative = cells.per_cluster(LINKS[linked.name].derivative(linked.eta))
    irls_weight = derivative / (derivative.sum() / cells.observed.sum())
    return _with_response(cells.reweighted(irls_weight), linked)


def _with_response(cells: Cells, linked: Linked) -> Cells:
    link, unit = LINKS[linked.name], residual_unit(linked)
    derivative_ratio = link.derivative(linked.eta) / unit
    fitted = cells.per_cluster(derivative_ratio * linked.eta)
    residual = (linked.adjusted - cells.per_cluster(link.mean(linked.eta))) / unit[cells.group]
    return replace(
        cells,
        residual=fitted + residual,
        linked=linked,
        derivative_ratio=None if linked.fixed_eta is None else derivative_ratio,
    )


def _moved(moments: Moments, linked: Linked) -> Moments:
    cells = _with_response(moments.cells, linked)
    if cells.derivative_ratio is None:
        return moments.with_cells(cells)
    try:
        return Moments(cells, moments.bases, center=True)
    except torch.linalg.LinAlgError as error:
        raise NoSolutionError from error


def _step(moments: Moments, solution: Solution) -> tuple[Linked, float]:
    """The fitted means after a bounded step towards the linear fit, and the length of the whole step."""
    cells, linked = moments.cells, moments.cells.linked
    assert linked is not None
    fitted = cells.per_group(cells.residual - moments.residual(solution.beta))
    fitted /= cells.per_group(cells.observed).clamp(min=1)
    move = (fitted if cells.derivative_ratio is None else fitted / cells.derivative_ratio) - linked.eta
    length = float(move.abs().max())
    eta = linked.eta + move * min(1.0, LONGEST_STEP / (length or 1.0))
    seen = eta[cells.group_observed > 0]
    if not float(seen.max() - seen.min()) < WIDEST_SPREAD:
        raise NoSolutionError
    return replace(linked, eta=eta), length


def _solve(moments: Moments, solver: str) -> Solution:
    try:
        return solve(moments, solver)
    except (DesignError, torch.linalg.LinAlgError) as error:  # some fitted means have all but vanished
        raise NoSolutionError from error


def _where_observed(cells: Cells, values: Tensor) -> Tensor:
    return torch.where(cells.observed > 0, values, 0.0)

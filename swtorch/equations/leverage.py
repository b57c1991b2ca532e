"""Each cluster's influence, without correction and with its leverage undone. cr2.py has the correction between."""

from __future__ import annotations

from swtorch._utils.deferred import Tensor, torch
from swtorch.equations.cells import Cells
from swtorch.equations.moments import Moments
from swtorch.equations.solvers import Solution

LARGE_GROUP = 10  # clusters


def sandwich(moments: Moments, solution: Solution) -> Tensor:
    """(clusters, effects) Without correction: CR0."""
    return moments.scores_at(solution.beta, moments.combine(solution.bread.T))


def mancl_derouen(moments: Moments, solution: Solution) -> Tensor:
    """(clusters, effects) With each cluster's leverage undone: CR3, and Westgate (2012) for a QIF."""
    cells, residual = moments.cells, moments.residual(solution.beta)
    bread = _with_weight_noise(moments, solution, residual)
    target, influence = residual, moments.combine(bread.T)
    if any(basis.extra is not None for basis in moments.bases):
        extra_influence = moments.scores(torch.zeros_like(residual), influence)
        target = residual + cells.observed * torch.cat(
            [extra_influence[run] @ moments.x[group].T for group, run in cells.chunks]
        )

    # A cell that is alone in its period has leverage 1 and nothing to correct.
    shared = cells.group_observed
    if moments.intercepts is not None:
        shared = (cells.per_period(cells.observed) > 1).to(shared.dtype)

    simple = cells.n_effects == 1 and not cells.pivotal.any() and not any(basis.is_precision for basis in moments.bases)
    undo = _undo_one_effect if simple else _undo_leverage
    corrected = undo(moments, bread, target, shared)
    return moments.scores(corrected, influence)


def _undo_one_effect(moments: Moments, bread: Tensor, target: Tensor, shared: Tensor) -> Tensor:
    """The leverage is then a diagonal plus x z', so Sherman and Morrison's formula solves for it."""
    cells, corrected, instrument = moments.cells, torch.empty_like(target), moments.instruments_times(bread[0])
    on_intercept = torch.zeros_like(shared)
    if moments.intercepts is not None:
        on_intercept = moments.intercepts.projection.diagonal(dim1=1, dim2=2) * shared
    regressor = moments.x[:, :, 0] * shared
    for run in cells.runs(0, cells.n_clusters):
        group, z = cells.group[run], instrument[run]
        keep = 1 - on_intercept.index_select(0, group) * cells.weight[run]
        x, scaled = regressor.index_select(0, group) * cells.observed[run] / keep, target[run] / keep
        influence, leverage = (z * scaled).sum(1), (z * x).sum(1)
        corrected[run] = scaled + x * (influence / (1 - leverage))[:, None]
    return corrected


def _undo_leverage(moments: Moments, bread: Tensor, target: Tensor, shared: Tensor) -> Tensor:
    """(clusters, periods) Solve (1 - leverage) u = target for each cluster."""
    cells = moments.cells
    # The leverage X_i bread Z_i' is the sum over bases of reach W_i, less shifted diag(weight_i).
    parts = [moments.x @ part for part in bread.split(cells.n_effects, dim=1)]
    reach = [part @ h.mT for part, h in zip(parts, moments.h, strict=True)]
    shifted = torch.stack([part @ shift.mT for part, shift in zip(parts, moments.shift, strict=True)]).sum(0)
    eye = torch.eye(cells.n_periods, dtype=target.dtype, device=target.device)

    def system(run: slice) -> Tensor:
        group = cells.group[run]
        leverage = -shifted[group] * cells.weight[run, None, :]
        for basis, matrix in zip(moments.bases, reach, strict=True):
            leverage += basis.matrices.after(matrix[group], run)
        if moments.intercepts is not None:
            leverage += moments.intercepts.matrices.after(moments.intercepts.projection[group], run)
        return eye - leverage * (shared[group] * cells.observed[run])[:, :, None]

    corrected = torch.empty_like(target)
    if _alike_within_groups(cells):
        for _, run in cells.chunks:
            corrected[run] = torch.linalg.solve(system(slice(run.start, run.start + 1))[0], target[run].T).T
        return corrected
    for run in cells.runs(0, cells.n_clusters):
        matrices, pivotal = system(run), cells.pivotal[run]
        solved = torch.linalg.solve_ex(matrices, target[run, :, None])[0]
        if pivotal.any():  # singular, but only in the direction of effects that get no standard error
            solved[pivotal] = torch.linalg.pinv(matrices[pivotal], atol=1e-9) @ target[run][pivotal, :, None]
        corrected[run] = solved[:, :, 0]
    return corrected


def _alike_within_groups(cells: Cells) -> bool:
    """Whether groups are large and their clusters have the same cells, so that they share one leverage."""
    if cells.n_clusters < LARGE_GROUP * len(cells.stratum) or cells.pivotal.any():
        return False
    if cells.cohort is not None or cells.follows_people:
        return False
    return all(bool((cells.size[run] == cells.size[cells.bounds[group]]).all()) for group, run in cells.chunks)


def _with_weight_noise(moments: Moments, solution: Solution, residual: Tensor) -> Tensor:
    """L + L B L: the bread, allowing for a weight matrix that moves with beta. `drift` is L B."""
    bread, multiplier = solution.bread, solution.multiplier
    if multiplier is None:
        return bread
    of_multiplier = moments.scores(residual, moments.combine(multiplier[:, None]))[:, 0]
    through_scores = moments.scores(residual, moments.combine(bread.T)).T
    drift = bread @ moments.weighted_jacobian(of_multiplier)
    drift += through_scores @ moments.regressors_times(moments.instruments_times(multiplier))
    return bread + drift @ bread

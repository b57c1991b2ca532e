"""Generalised least squares with period intercepts, for many allocations of a small trial at once."""

from __future__ import annotations

from swtorch._utils.deferred import Tensor, torch

SINGULAR = 1e-9


def estimate_and_error(
    regressors: Tensor, weights: Tensor, residual: Tensor, stratum: Tensor, headline: Tensor, corrected: bool
) -> tuple[Tensor, Tensor]:
    """(allocations,) each: the headline effect, and its standard error by Mancl and DeRouen or else uncorrected.

    `regressors` is (allocations, clusters, periods, effects). `weights` is (allocations, clusters, periods, periods),
    where a single allocation may stand for all; a cell that is not used has zeros there. `residual` is (clusters,
    periods), and `stratum` is (clusters,).
    """

    def over_stratum(values: Tensor) -> Tensor:
        totals = values.new_zeros(len(values), int(stratum.max()) + 1, *values.shape[2:])
        return totals.index_add_(1, stratum, values)

    used = (weights.diagonal(dim1=2, dim2=3) > 0).to(weights.dtype)
    counts = over_stratum(used)
    inverse = torch.linalg.inv(over_stratum(weights) + torch.diag_embed((counts == 0).to(used.dtype)))

    def centred(values: Tensor) -> Tensor:
        return (values - _times(inverse, over_stratum(_times(weights, values)))[:, stratum]) * used[..., None]

    x, y = centred(regressors), centred(residual[None, :, :, None])
    z = _times(weights, x)
    bread = torch.linalg.inv(z.flatten(1, 2).mT @ x.flatten(1, 2))
    beta = bread @ (z * y).sum((1, 2))[:, :, None]
    error = y - (x.flatten(1, 2) @ beta).view(*x.shape[:3], 1)
    if corrected:
        # A cell that is alone in its period has leverage 1 and nothing to correct.
        shared = (used * (counts[:, stratum] > 1))[..., None]
        gain = (z.flatten(1, 2) @ bread).view_as(z)
        error = _undo_leverage(error, shared * (inverse[:, stratum] @ weights), shared * x, gain)
    loads = (z.flatten(1, 2) @ (bread @ headline)[:, :, None]).view_as(error)
    return beta[:, :, 0] @ headline, (loads * error).sum((2, 3)).norm(dim=1)


def _times(matrices: Tensor, values: Tensor) -> Tensor:
    """A product in which matrices that all allocations share are not copied for each."""
    return torch.einsum("aijk,aikp->aijp", matrices, values)


def _undo_leverage(error: Tensor, of_intercepts: Tensor, x: Tensor, gain: Tensor) -> Tensor:
    """Solve (1 - of_intercepts - x gain') u = error for each cluster, by Woodbury's formula."""
    eye = torch.eye(x.shape[2], dtype=x.dtype, device=x.device)
    undo = torch.linalg.inv(eye - of_intercepts)
    through_x, through_error = _times(undo, x), _times(undo, error)
    small = torch.eye(x.shape[3], dtype=x.dtype, device=x.device) - gain.mT @ through_x
    solved = through_error + through_x @ torch.linalg.solve_ex(small, gain.mT @ through_error)[0]
    pivotal = ~(torch.linalg.det(small) > SINGULAR)  # some effect rests on the cluster
    if pivotal.any():
        system = eye - of_intercepts.expand(len(x), -1, -1, -1)[pivotal] - x[pivotal] @ gain[pivotal].mT
        solved[pivotal] = torch.linalg.pinv(system, atol=SINGULAR) @ error[pivotal]
    return solved

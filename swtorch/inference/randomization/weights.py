"""Weights that owe nothing to the starts, and the spread of a score when the starts are permuted."""

from __future__ import annotations

from dataclasses import replace

from swtorch._utils.deferred import Tensor, torch
from swtorch.equations.cells import Cells
from swtorch.equations.covariance import Covariance, basis_of
from swtorch.equations.estimator import fit_covariance
from swtorch.equations.matrices import Matrices


def blind_covariance(cells: Cells, basis: str) -> Covariance | None:
    """That of residuals which are taken to hold no effect; None under independence."""
    return None if basis == "identity" else fit_covariance(cells, basis, center=True, effect_free=True)[0]


def masked_weights(cells: Cells, covariance: Covariance | None, clusters: Tensor, mask: Tensor) -> Tensor:
    """(patterns, periods, periods) W for some (patterns,) clusters, each with the cells of its row of the `mask`."""
    listed = cells.regrouped(clusters, torch.zeros_like(clusters), cells.treatment[:1], cells.stratum[:1])
    listed = replace(listed, size=listed.size * mask, weight=listed.weight * mask)
    table = basis_of(covariance, listed).matrices.dense(slice(None))
    table[~listed.size.any(1)] = 0  # a cluster that was seen only in transition has no weight
    return table


def score_variance(matrices: Matrices, regressor: Tensor, residual: Tensor, standardise: bool) -> float:
    """The variance of the sum of x_i' W_i e_i when the x_i are permuted within strata: the sum of u_i' S u_i.

    Parameters
    ----------
    matrices : Matrices
        The W_i.
    regressor : Tensor
        (groups, periods) The x_i, less their period means under those weights.
    residual : Tensor
        (clusters, periods) The e_i, likewise.
    standardise : bool
        Scale it from the information of the average allocation to that of the trial's own. They differ much where
        the starts decide which cells are seen.

    Returns
    -------
    float
        The variance.
    """
    cells = matrices.cells
    count = cells.per_group(cells.size.new_ones(cells.n_clusters, 1))
    in_stratum = cells.per_stratum(count).clamp(min=1)[:, :, None]
    deviation = regressor - (cells.per_stratum(regressor * count) / in_stratum[:, 0])[cells.stratum]
    squares = cells.per_stratum(deviation[:, :, None] * (deviation * count)[:, None, :])
    spread = (squares / (in_stratum - 1).clamp(min=1))[cells.stratum]  # (groups, periods, periods) S
    u = matrices.times(residual)
    variance = sum(float(((u[run] @ spread[group]) * u[run]).sum()) for group, run in cells.chunks)
    if not standardise:
        return variance
    total = matrices.total()
    own = float((regressor[:, None] @ total @ regressor[:, :, None]).sum())
    average = float((total * (squares / in_stratum)[cells.stratum]).sum())
    return variance * own / average if average > 0 else 0.0

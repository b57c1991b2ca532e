"""What unequal sizes mean for the estimand: the price of equal weights, and the risk of others."""

from dataclasses import replace

import numpy as np
import torch

from swtorch.analysis.model import EffectModel, Estimates
from swtorch.effects.estimands import ESTIMANDS
from swtorch.equations.cells import Cells
from swtorch.equations.covariance import basis_of
from swtorch.equations.estimator import Fit
from swtorch.equations.moments import Moments
from swtorch.equations.solvers import solve
from swtorch.errors import DesignError
from swtorch.notes import Ids, Note, info, warning
from swtorch.results.inference import Inference, Test

COSTLY = 1.1  # a ratio of standard errors
SIZE_CLASSES = 40  # beyond this many distinct sizes, clusters take the mean of their class
FEWEST_UNUSUAL = 3  # clusters whose size is not the commonest one
TINY = 1 / 10  # of the median cell's size
MOST = 2 / 3


def tiny_cells(model: EffectModel, estimates: Estimates) -> list[Note]:
    """Tiny cells that bring most of the estimate's sampling variance, and move it by most of a standard error."""
    fit, design = estimates.first, model.design
    cells = fit.moments.cells
    tiny = (cells.size > 0) & (cells.size < TINY * float(np.median(design.size[design.observed])))
    if not tiny.any():
        return []
    weights = fit.headline_cell_weights()
    variance = weights.square() * cells.inverse_size
    move = (weights * fit.moments.residual(fit.solution.beta) * tiny).flatten()
    is_noisy = variance[tiny].sum() > MOST * variance.sum()
    if not (is_noisy and abs(float(move.sum())) > MOST * estimates.inference.headline().std_error):
        return []
    row, period = divmod(int(move.abs().argmax()), cells.n_periods)
    remedy = "estimand='common' with correlation='mixed'" if cells.fullness[row, period] == 1 else "correlation='mixed'"
    return [
        warning(
            "tiny_cells",
            "much of the estimate rests on cells under a tenth of the usual size, above all that of one cluster",
            Ids([design.clusters[model.clusters[row]]]),
            f" in period {design.period_names[period]!r}. {remedy} counts such a cell by what it holds.",
        )
    ]


def cost_of_equal_weights(model: EffectModel, estimates: Estimates) -> list[Note]:
    """Both standard errors come from the sizes and the variance components, so neither knows the estimated effect."""
    fit, estimand = estimates.first, ESTIMANDS[model.options.estimand]
    cells, covariance = fit.moments.cells, fit.covariance
    if estimand.by_precision or covariance is None or not covariance.knows_sizes:
        return []
    common = replace(cells, by_precision=True)
    moments = Moments(common, [covariance.basis(common)], model.options.center)
    least_variance = covariance.variance(cells, Fit(moments, solve(moments), covariance).headline_cell_weights())
    own_variance = covariance.variance(cells, fit.headline_cell_weights())
    ratio = (own_variance / least_variance) ** 0.5
    if not ratio > COSTLY:
        return []
    message = (
        f"The clusters differ in size, so counting each {estimand.unit} equally should give a standard error about "
        f"{ratio - 1:.0%} larger than estimand='common' would. That one weighs clusters by their precision, as a mixed "
        "model does, and so assumes that the effect does not vary with cluster size. Choose by the question, and not "
        "by the results."
    )
    return [info("cost_of_equal_weights", message)]


def size_test(model: EffectModel, estimates: Estimates) -> Test | None:
    """Add log size, and log size times treatment, to the regressors. The test is of the second."""
    fit, df = estimates.first, model.residual_df - 2
    cells = fit.moments.cells
    sizes = (cells.size.sum(1) / cells.observed.sum(1)).cpu().numpy()
    _, counts = np.unique(sizes, return_counts=True)
    unusual = len(sizes) - counts.max()
    if df < 1 or unusual < FEWEST_UNUSUAL:
        return None
    richer = _with_size(model, cells, np.log(sizes))
    moments = Moments(richer, [basis_of(fit.covariance, richer)], center=True)
    try:
        solution = solve(moments)
    except DesignError:  # size goes with the sequence
        return None
    (influence,) = Fit(moments, solution, fit.covariance).influence("md").cpu().numpy()
    last = np.eye(richer.n_effects)[-1]
    if not np.isfinite(influence).all():
        return None
    none = np.zeros(len(last), dtype=bool)
    inference = Inference(solution.beta.cpu().numpy(), influence.T @ influence, none, none, last, df)
    return inference.joint_test(last[None], df, "the effect does not vary with cluster size")


def _with_size(model: EffectModel, cells: Cells, log_size: np.ndarray) -> Cells:
    """Each group is parted by size, so that the clusters of a new group still share their regressors."""
    distinct, size_class = np.unique(log_size, return_inverse=True)
    if len(distinct) > SIZE_CLASSES:
        size_class = np.searchsorted(np.sort(log_size), log_size) * SIZE_CLASSES // len(log_size)
    standard = (log_size - log_size.mean()) / log_size.std()
    class_mean = np.bincount(size_class, standard) / np.bincount(size_class).clip(min=1)

    keys, group = np.unique(cells.group.cpu().numpy() * SIZE_CLASSES + size_class, return_inverse=True)
    old, size = keys // SIZE_CLASSES, class_mean[keys % SIZE_CLASSES, None, None]
    treated = model.centred((model.design.duration > 0)[:, :, None].astype(float))[old]
    added = model.tensor(np.concatenate([np.ones_like(treated), treated], 2) * size)
    order, old_group = np.argsort(group, kind="stable"), model.tensor(old)
    treatment = torch.cat([cells.treatment[old_group], added], 2)
    return cells.regrouped(model.tensor(order), model.tensor(group[order]), treatment, cells.stratum[old_group])

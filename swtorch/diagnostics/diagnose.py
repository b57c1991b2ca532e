"""A result's diagnostics: the analysis under independence, tests of a constant effect, weights and influence."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from swtorch._utils.deferred import torch
from swtorch._utils.threads import threads_if
from swtorch.diagnostics import cautions
from swtorch.diagnostics.carry_over import carries_over, carry_over_test
from swtorch.diagnostics.derived import distributions, not_proportional, proportional_hazards
from swtorch.diagnostics.means import observed_means, standardised_means
from swtorch.diagnostics.variation import additive_fit, intracluster, r_squared
from swtorch.effects.identification import identify
from swtorch.effects.structures import BY_DURATION, BY_PERIOD, Structure
from swtorch.equations import correlation
from swtorch.equations.cells import Cells
from swtorch.equations.covariance import basis_of
from swtorch.equations.estimator import Fit
from swtorch.equations.moments import Moments
from swtorch.equations.solvers import solve
from swtorch.errors import DesignError
from swtorch.inference.model import INDEPENDENCE, Model, Solved
from swtorch.inference.receipt import goes_by_receipt, solve_exposure, with_receipt
from swtorch.inference.variances import CR3
from swtorch.notes import Note, info
from swtorch.nuisance.predictions import Predictions
from swtorch.results.diagnostics import Diagnostics, Means
from swtorch.results.estimates import Estimates
from swtorch.results.inference import Contrast, Test
from swtorch.trial.build import TrialData
from swtorch.trial.tables import describe

CLUSTERS_PER_DEGREE, MAX_DEGREE = 8, 5  # of the polynomial that a test of the constant effect looks for
SIZE_CLASSES = 40  # beyond this many distinct sizes, clusters take the mean of their class
FEWEST_UNUSUAL = 3  # clusters whose size is not the commonest one


def diagnose(data: TrialData, predictions: Predictions, solved: Solved) -> Diagnostics:
    """All the checks, which take several more fits."""
    model, observed, untested = solved.model, predictions.observed(), list[Note]()
    is_constant, by_receipt = not model.effects.structure.axes, goes_by_receipt(predictions.sample, model.options)
    # Once the effect of receipt is taken out, assignment should have none at any time.
    tested = with_receipt(predictions, float(solved.estimates.beta[0])) if by_receipt else predictions
    is_tested = not by_receipt or solved.compliance is not None
    with model.threads():
        independence = _under_independence(predictions, solved)
        tests = _trend_tests(tested, model, untested) if is_constant and is_tested else {}
        carry_over = carry_over_test(tested, model) if is_tested else {}
        proportional = proportional_hazards(observed.sample, model)
        weights = _weights(solved) if is_constant and not by_receipt else None
        by_size = _size_test(solved) if model.estimand.by_precision and is_tested else None
        is_robust = model.options.inference == "robust" or len(solved.estimates.beta) > 1
        on_support = cautions.thin_support(solved) if is_robust else []
        cost = cautions.cost_of_equal_weights(solved)
        needs_refit = not model.scale.is_linear or predictions.completion is not None or by_receipt
        additive = additive_fit(observed, model.options) if needs_refit else solved
        icc = intracluster(observed, additive)
    by_period, overall = r_squared(observed, additive)
    may_be_shrunk = predictions.training is not None and predictions.training.options.debias
    with threads_if(False):
        balance, balance_by_period = describe.balance(predictions.completed)
        characteristics = describe.characteristics(observed.sample)
    return Diagnostics(
        independence=independence,
        structure_tests=tests | proportional | carry_over | ({"cluster size": by_size} if by_size else {}),
        goodness_of_fit=solved.goodness_of_fit,
        weights=weights,
        balance=balance,
        balance_by_period=balance_by_period,
        outcomes=describe.outcomes(observed.sample.as_recorded),
        influence=_influence(solved),
        r_squared=by_period,
        overall_r_squared=overall,
        icc=icc,
        means=_means(predictions, solved, by_receipt),
        characteristics=characteristics,
        missing_outcomes=None if data.incomplete is None else describe.missing_outcomes(data.incomplete),
        **distributions(observed.sample, model),
        warnings=(
            *cautions.all_alike(predictions.sample, model, solved.estimates.eventless),
            *on_support,
            *([] if may_be_shrunk else cautions.poor_predictions(overall)),
            *cautions.disagreement(solved.goodness_of_fit),
            *cautions.varies_with_time(tests, weights, by_receipt),
            *carries_over(carry_over),
            *not_proportional(proportional),
            *cautions.varies_with_size(by_size),
            *cost,
            *untested,
        ),
    )


def _means(predictions: Predictions, solved: Solved, by_receipt: bool) -> Means:
    """An effect of receipt is not that of everyone in a cell, so it gives no mean under treatment."""
    if by_receipt:
        control, treated = observed_means(predictions.sample)
        return Means(observed_control=control, observed_treated=treated)
    return standardised_means(predictions, solved) if solved.model.scale.compares_means else Means()


def _under_independence(predictions: Predictions, solved: Solved) -> Contrast:
    model, estimates = solved.model, solved.estimates
    if model.bases == INDEPENDENCE:
        return estimates.headline()
    variance = CR3 if model.options.correction == "auto" else model.variance  # as if it had been named
    plain = solve_exposure(replace(model, bases=INDEPENDENCE, variance=variance), predictions)
    return plain.estimates.without_standard_errors(estimates.eventless).headline()


def _influence(solved: Solved) -> pd.DataFrame:
    model = solved.model
    design = model.design
    starts, sequence = np.unique(design.start[model.effects.clusters], return_inverse=True)
    return pd.DataFrame(
        {
            "cluster": pd.Series(design.clusters).take(model.effects.clusters).array,
            "sequence": pd.Series(map(design.sequence_name, starts)).take(sequence).array,
            "influence": (solved.influence.values[:, 0] @ model.effects.headline).mean(0),
        }
    )


def _weights(solved: Solved) -> pd.DataFrame:
    """The weight of the headline on the true effect in each period and at each duration."""
    model = solved.model
    design = model.design
    cells = solved.first.moments.cells
    on_means = cells.per_group(solved.first.headline_cell_weights())
    per_group = cells.times_derivative_ratio(on_means[:, :, None])[:, :, 0].cpu().numpy()
    group, period = np.nonzero(design.exposure.treated & (design.per_group(model.effects.used) > 0))
    table = pd.DataFrame(
        {"period": period, "duration": design.exposure.duration[group, period], "weight": per_group[group, period]}
    )
    table = table.groupby(["period", "duration"], as_index=False)["weight"].sum()
    return table.assign(period=[design.period_names[index] for index in table["period"]])


def _trend_tests(predictions: Predictions, model: Model, notes: list[Note]) -> dict[str, Test]:
    """Against an effect that varies with duration, and with period, where the design allows each."""
    tests = {}
    for richer in (BY_DURATION, BY_PERIOD):
        try:
            tests[richer.name] = _trend_test(predictions, model, richer)
        except DesignError:
            notes.append(
                info("untested_structure", f"Events are too few to test whether the ratio varies by {richer.name}.")
            )
    return {name: test for name, test in tests.items() if test}


def _trend_test(predictions: Predictions, constant: Model, richer: Structure) -> Test | None:
    """Test a richer structure's effects for a polynomial trend, of a degree that the clusters can support."""
    sample = predictions.completed
    effects = identify(sample.design, richer, constant.effects.used)
    (axis,) = richer.axes
    if len(effects.terms) < 2 or effects.residual_df < 1:
        return None
    model = Model(effects, constant.options.updated({"center": True}), (correlation.single_basis(constant.bases),))
    estimates = model.solve(sample, [predictions.mean]).estimates
    usable = np.flatnonzero(~estimates.unsupported)
    degree = min(len(usable) - 1, max(1, len(effects.clusters) // CLUSTERS_PER_DEGREE), MAX_DEGREE)
    if degree < 1:
        return None
    place = np.array([getattr(effects.terms[index], axis) for index in usable], dtype=float)
    polynomials = np.polynomial.legendre.legvander(2 * (place - place[0]) / np.ptp(place) - 1, degree)
    # Weighting by the number of cells keeps the sparse ends of the curve from dominating.
    cells = sample.design.per_group(effects.used)
    root = np.sqrt([cells[effects.term == index].sum() for index in usable])
    orthonormal = np.linalg.qr(polynomials * root[:, None])[0]
    contrasts = np.zeros((degree, len(estimates.beta)))
    contrasts[:, usable] = orthonormal[:, 1:].T * root
    return estimates.joint_test(contrasts, constant.effects.residual_df, f"the effect does not vary with {axis}")


def _size_test(solved: Solved) -> Test | None:
    """Add log size, and log size times treatment, to the regressors. The test is of the second."""
    model = solved.model
    fit, df = solved.first, model.effects.residual_df - 2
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
    influence = Fit(moments, solution, fit.covariance).cr3_influence().cpu().numpy()
    last = np.eye(richer.n_effects)[-1]
    if not np.isfinite(influence).all():
        return None
    none = np.zeros(len(last), dtype=bool)
    estimates = Estimates(solution.beta.cpu().numpy(), influence.T @ influence, none, none, last, df)
    return estimates.joint_test(last[None], df, "the effect does not vary with cluster size")


def _with_size(model: Model, cells: Cells, log_size: np.ndarray) -> Cells:
    """Each group is parted by size, so that the clusters of a new group still share their regressors."""
    distinct, size_class = np.unique(log_size, return_inverse=True)
    if len(distinct) > SIZE_CLASSES:
        size_class = np.searchsorted(np.sort(log_size), log_size) * SIZE_CLASSES // len(log_size)
    standard = (log_size - log_size.mean()) / log_size.std()
    class_mean = np.bincount(size_class, standard) / np.bincount(size_class).clip(min=1)

    keys, group = np.unique(cells.group.cpu().numpy() * SIZE_CLASSES + size_class, return_inverse=True)
    old, size = keys // SIZE_CLASSES, class_mean[keys % SIZE_CLASSES, None, None]
    treated = model.design.centre_by_stratum(model.design.exposure.treated[:, :, None].astype(float))[old]
    added = model.tensor(np.concatenate([np.ones_like(treated), treated], 2) * size)
    order, old_group = np.argsort(group, kind="stable"), model.tensor(old)
    treatment = torch.cat([cells.treatment[old_group], added], 2)
    return cells.regrouped(model.tensor(order), model.tensor(group[order]), treatment, cells.stratum[old_group])

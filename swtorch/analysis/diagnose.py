"""Work out a result's diagnostics."""

import numpy as np
import pandas as pd
from scipy import special

from swtorch.analysis import cautions, events, sizes
from swtorch.analysis.icc import intracluster
from swtorch.analysis.model import EffectModel, Estimates
from swtorch.effects.estimands import ESTIMANDS
from swtorch.effects.identification import Effects, identify
from swtorch.effects.structures import BY_DURATION, BY_PERIOD, Structure
from swtorch.equations import correlation
from swtorch.results.diagnostics import Diagnostics
from swtorch.results.inference import Test
from swtorch.trial import describe
from swtorch.trial.design import sum_by
from swtorch.trial.sample import Sample

CLUSTERS_PER_DEGREE, MAX_DEGREE = 8, 5  # of the polynomial that a test of the constant effect looks for


def diagnose(sample: Sample, predictions: list[np.ndarray], model: EffectModel, estimates: Estimates) -> Diagnostics:
    """All the checks, which take several more fits."""
    with model.threads():
        independence = _under_independence(sample, predictions, model, estimates)
        is_constant = not model.effects.structure.axes
        tests = _structure_tests(sample, predictions, model, estimates) if is_constant else {}
        weights = _weights(model, estimates) if is_constant else None
        thin_support = cautions.thin_support(model, estimates)
        by_size = sizes.size_test(model, estimates) if ESTIMANDS[model.options.estimand].by_precision else None
        cost = sizes.cost_of_equal_weights(model, estimates)
        icc = intracluster(sample, np.mean(predictions, axis=0), model, estimates.inference.beta)
    goodness_of_fit = _goodness_of_fit(estimates)
    by_period, overall = r_squared(sample, predictions, model.effects, estimates.inference.beta)
    balance, balance_by_period = describe.balance(sample)
    return Diagnostics(
        independence=independence.inference.headline(),
        structure_tests=tests | ({"cluster size": by_size} if by_size else {}),
        goodness_of_fit=goodness_of_fit,
        weights=weights,
        balance=balance,
        balance_by_period=balance_by_period,
        outcomes=describe.outcomes(sample),
        influence=_influence(model, estimates),
        r_squared=by_period,
        overall_r_squared=overall,
        icc=icc,
        warnings=(
            *events.all_alike(sample, model, estimates.inference.eventless),
            *thin_support,
            *cautions.disagreement(goodness_of_fit),
            *cautions.misfit(tests, weights),
            *cautions.varies_with_size(by_size),
            *cost,
        ),
    )


def _under_independence(
    sample: Sample, predictions: list[np.ndarray], model: EffectModel, estimates: Estimates
) -> Estimates:
    if estimates.bases == ("identity",):
        return estimates
    repeats = [model.collapse(sample, sample.outcome - column, ["identity"]) for column in predictions]
    return model.solve(repeats, ["identity"], estimates.correction).withholding(estimates.inference.eventless)


def _goodness_of_fit(estimates: Estimates) -> Test | None:
    solution = estimates.first.solution
    if not solution.surplus:
        return None
    p_value = float(special.chdtrc(solution.surplus, solution.objective))
    return Test("the equations agree", solution.objective, solution.surplus, None, p_value)


def _influence(model: EffectModel, estimates: Estimates) -> pd.DataFrame:
    design = model.design
    names = {start: design.sequence_name(start) for start in np.unique(design.start)}
    return pd.DataFrame(
        {
            "cluster": [design.clusters[index] for index in model.clusters],
            "sequence": [names[start] for start in design.start[model.clusters]],
            "influence": estimates.influence,
        }
    )


def _structure_tests(
    sample: Sample, predictions: list[np.ndarray], model: EffectModel, estimates: Estimates
) -> dict[str, Test]:
    residual = sample.outcome - np.mean(predictions, axis=0)
    basis = "identity" if estimates.bases == ("identity",) else [*correlation.covariances(estimates.bases), "fitted"][0]
    tests = {richer.name: _trend_test(sample, residual, model, richer, basis) for richer in (BY_DURATION, BY_PERIOD)}
    return {name: test for name, test in tests.items() if test}


def _trend_test(
    sample: Sample, residual: np.ndarray, constant: EffectModel, richer: Structure, basis: str
) -> Test | None:
    """Test a richer structure's effects for a polynomial trend, of a degree that the clusters can support."""
    effects, (axis,) = identify(sample.design, richer), richer.axes
    model = EffectModel(sample.design, effects, constant.options.updated({"center": True}))
    if len(effects.terms) < 2 or model.residual_df < 1:
        return None
    inference = model.solve([model.collapse(sample, residual, [basis])], [basis], "md").inference
    usable = np.flatnonzero(~inference.unsupported)
    degree = min(len(usable) - 1, max(1, len(model.clusters) // CLUSTERS_PER_DEGREE), MAX_DEGREE)
    if degree < 1:
        return None
    place = np.array([getattr(effects.terms[index], axis) for index in usable], dtype=float)
    polynomials = np.polynomial.legendre.legvander(2 * (place - place[0]) / np.ptp(place) - 1, degree)
    # Weighting by the number of cells keeps the sparse ends of the curve from dominating.
    cells = sample.design.per_group(effects.used)
    root = np.sqrt([cells[effects.term == index].sum() for index in usable])
    orthonormal = np.linalg.qr(polynomials * root[:, None])[0]
    contrasts = np.zeros((degree, len(inference.beta)))
    contrasts[:, usable] = orthonormal[:, 1:].T * root
    return inference.joint_test(contrasts, constant.residual_df, f"the effect does not vary with {axis}")


def _weights(model: EffectModel, estimates: Estimates) -> pd.DataFrame:
    """The weight of the headline on the true effect in each period and at each duration."""
    design = model.design
    per_cell = estimates.first.headline_cell_weights().cpu().numpy()
    per_group = sum_by(design.group[model.clusters], per_cell, len(design.group_stratum))
    group, period = np.nonzero((design.duration > 0) & (design.per_group(model.effects.used) > 0))
    table = pd.DataFrame(
        {"period": period, "duration": design.duration[group, period], "weight": per_group[group, period]}
    )
    table = table.groupby(["period", "duration"], as_index=False)["weight"].sum()
    return table.assign(period=[design.period_names[index] for index in table["period"]])


def r_squared(
    sample: Sample, predictions: list[np.ndarray], effects: Effects, beta: np.ndarray
) -> tuple[pd.DataFrame, float]:
    """The share of the variance within periods that the predictions explain, the effect aside: each, and overall."""
    names = sample.design.period_names
    people = sample.people * effects.used.ravel()[sample.cell]
    per_period = np.bincount(sample.period, people, len(names))

    def squares(value: np.ndarray) -> np.ndarray:
        mean = np.bincount(sample.period, value * people, len(names)) / np.where(per_period > 0, per_period, 1)
        return np.bincount(sample.period, (value - mean[sample.period]) ** 2 * people, len(names))

    untreated = sample.outcome - sample.to_rows(effects.in_cells(beta))
    total = squares(untreated)
    left = np.mean([squares(untreated - column) for column in predictions], axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        table = pd.DataFrame({"period": names, "r_squared": np.where(total > 0, 1 - left / total, np.nan)})
        return table[per_period > 0].reset_index(drop=True), float(1 - left.sum() / total.sum())

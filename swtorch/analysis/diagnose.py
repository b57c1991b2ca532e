"""Work out a result's diagnostics."""

import numpy as np
import pandas as pd

from swtorch.analysis import cautions, events, sizes, trends
from swtorch.analysis.icc import intracluster
from swtorch.analysis.means import standardised_means
from swtorch.analysis.model import EffectModel, Estimates
from swtorch.analysis.predictions import Predictions
from swtorch.analysis.vet import vet_model
from swtorch.effects.estimands import ESTIMANDS
from swtorch.effects.identification import Effects
from swtorch.options import Options
from swtorch.results.diagnostics import Diagnostics
from swtorch.results.inference import Contrast
from swtorch.trial import describe
from swtorch.trial.build import TrialData
from swtorch.trial.sample import Sample


def diagnose(data: TrialData, predictions: Predictions, model: EffectModel, estimates: Estimates) -> Diagnostics:
    """All the checks, which take several more fits."""
    sample, columns = predictions.completed, predictions.columns
    with model.threads():
        independence = _under_independence(sample, columns, model, estimates)
        is_constant = not model.effects.structure.axes
        tests = trends.structure_tests(predictions, model, estimates) if is_constant else {}
        weights = _weights(model, estimates) if is_constant else None
        thin_support = cautions.thin_support(model, estimates)
        by_size = sizes.size_test(model, estimates) if ESTIMANDS[model.options.estimand].by_precision else None
        cost = sizes.cost_of_equal_weights(model, estimates)
        observed, additive, beta = predictions.observed(), model, estimates.inference.beta
        if model.scale.is_ratio or predictions.completion:
            additive, beta = additive_fit(observed, model.options)
        icc = intracluster(observed.sample, np.mean(observed.columns, axis=0), additive, beta)
    goodness_of_fit = estimates.goodness_of_fit
    by_period, overall = r_squared(observed, additive.effects, beta)
    balance, balance_by_period = describe.balance(sample)
    return Diagnostics(
        independence=independence,
        structure_tests=tests | ({"cluster size": by_size} if by_size else {}),
        goodness_of_fit=goodness_of_fit,
        weights=weights,
        balance=balance,
        balance_by_period=balance_by_period,
        outcomes=describe.outcomes(observed.sample),
        influence=_influence(model, estimates),
        r_squared=by_period,
        overall_r_squared=overall,
        icc=icc,
        means=standardised_means(predictions, model, estimates),
        characteristics=describe.characteristics(observed.sample),
        missing_outcomes=None if data.incomplete is None else describe.missing_outcomes(data.incomplete),
        warnings=(
            *events.all_alike(predictions.sample, model, estimates.inference.eventless),
            *thin_support,
            *(
                []
                if predictions.training and predictions.training.options.debias
                else cautions.poor_predictions(overall)
            ),
            *cautions.disagreement(goodness_of_fit),
            *cautions.varies_with_time(tests, weights),
            *cautions.varies_with_size(by_size),
            *cost,
        ),
    )


def additive_fit(observed: Predictions, options: Options) -> tuple[EffectModel, np.ndarray]:
    """The effects as differences under independence, for what describes outcomes with the effect taken out."""
    model = vet_model(observed.sample, options.updated({"scale": "difference", "correlation": "independence"}))
    return model, model.solve(observed.sample, observed.columns, ["identity"], "none").inference.beta


def _under_independence(
    sample: Sample, predictions: list[np.ndarray], model: EffectModel, estimates: Estimates
) -> Contrast:
    if estimates.bases != ("identity",):
        correction = "md" if model.options.correction == "auto" else estimates.correction  # as if it had been named
        plain = model.solve(sample, predictions, ["identity"], correction)
        estimates = plain.withholding(estimates.inference.eventless)
    return estimates.inference.headline()


def _influence(model: EffectModel, estimates: Estimates) -> pd.DataFrame:
    design = model.design
    names = {start: design.sequence_name(start) for start in np.unique(design.start)}
    return pd.DataFrame(
        {
            "cluster": [design.clusters[index] for index in model.clusters],
            "sequence": [names[start] for start in design.start[model.clusters]],
            "influence": estimates.influence[:, 0].mean(0),
        }
    )


def _weights(model: EffectModel, estimates: Estimates) -> pd.DataFrame:
    """The weight of the headline on the true effect in each period and at each duration."""
    design = model.design
    cells = estimates.first.moments.cells
    on_means = cells.per_group(estimates.first.headline_cell_weights())
    per_group = cells.times_jacobian(on_means[:, :, None])[:, :, 0].cpu().numpy()
    group, period = np.nonzero((design.duration > 0) & (design.per_group(model.effects.used) > 0))
    table = pd.DataFrame(
        {"period": period, "duration": design.duration[group, period], "weight": per_group[group, period]}
    )
    table = table.groupby(["period", "duration"], as_index=False)["weight"].sum()
    return table.assign(period=[design.period_names[index] for index in table["period"]])


def r_squared(observed: Predictions, effects: Effects, beta: np.ndarray) -> tuple[pd.DataFrame, float]:
    """The share of the variance within periods that the predictions explain, the effect aside: each, and overall."""
    sample, names = observed.sample, observed.sample.design.period_names
    people = sample.people * effects.used.ravel()[sample.cell]
    per_period = np.bincount(sample.period, people, len(names))

    def squares(value: np.ndarray) -> np.ndarray:
        mean = np.bincount(sample.period, value * people, len(names)) / np.where(per_period > 0, per_period, 1)
        return np.bincount(sample.period, (value - mean[sample.period]) ** 2 * people, len(names))

    untreated = sample.outcome - sample.to_rows(effects.in_cells(beta))
    total = squares(untreated)
    left = np.mean([squares(untreated - column) for column in observed.columns], axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        table = pd.DataFrame({"period": names, "r_squared": np.where(total > 0, 1 - left / total, np.nan)})
        return table[per_period > 0].reset_index(drop=True), float(1 - left.sum() / total.sum())

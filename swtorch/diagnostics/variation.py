"""How the outcome varies once the effect is taken out: its intracluster correlation, and what predictions explain."""

from dataclasses import replace

import numpy as np
import pandas as pd

from swtorch.effects.identification import require_effects
from swtorch.equations import reml
from swtorch.equations.cells import Within
from swtorch.equations.profile import icc_interval
from swtorch.inference.model import Model, Solved
from swtorch.inference.variances import CR0
from swtorch.nuisance.predictions import Predictions
from swtorch.options import Options
from swtorch.results.diagnostics import ICC
from swtorch.trial.sample import Sample
from swtorch.trial.within import has_erratic_rates, spread_of_counts

MOST_CLUSTERS = 20_000  # more than weights need, since these numbers are reported
ROUNDING = 1e-13  # of a sum of squares
MOST_EFFECTS = 100  # more than these are taken as known, which saves much time


def additive_fit(observed: Predictions, options: Options) -> Solved:
    """The effects as differences under independence, for what describes outcomes with the effect taken out."""
    effects = require_effects(observed.sample.design, options.structure, observed.sample.usable)
    return Model(effects, options.updated({"scale": "difference"}), variance=CR0).solve(
        observed.sample, observed.columns
    )


def intracluster(observed: Predictions, additive: Solved) -> ICC:
    """That of the outcome, and that of what the predictions leave."""
    sample, model, beta = observed.sample, replace(additive.model, bases=("nested",)), additive.estimates.beta
    adjusted = _correlations(sample, sample.outcome - observed.mean, model, beta, None)
    return replace(_correlations(sample, sample.outcome, model, beta, model.options.level), adjusted=adjusted)


def _correlations(sample: Sample, value: np.ndarray, model: Model, beta: np.ndarray, level: float | None) -> ICC:
    """With an interval at any `level`."""
    many = model.effects.n_coefficients > MOST_EFFECTS
    if many:
        value = value - sample.to_rows(model.effects.in_cells(beta))
    cells = model.collapse(sample, value)
    if has_erratic_rates(sample):
        deviation = value - sample.cell_means(value).ravel()[sample.cell]
        cells = replace(cells, within=Within(*spread_of_counts(sample, deviation)))
    likelihood, best = reml.maximum(cells, center=True, effect_free=many, nested=True, most=MOST_CLUSTERS)
    covariance = likelihood.covariance(best.theta)
    shares, variances = covariance.components, covariance.variances
    is_repeated = bool((cells.observed.sum(1) > 1).any())
    between_periods = shares["cluster"] + shares.get("person", 0) * _retention(sample) if is_repeated else np.nan
    if cells.within is None or len(cells.within.df) == 0:
        return ICC(between_periods=between_periods)
    shared, own = variances["cluster"] + variances["cell"], variances["row"] + variances.get("person", 0)
    low, high = (np.nan, np.nan) if level is None else icc_interval(likelihood, best, level)
    return ICC(
        conf_low=float(low),
        conf_high=float(high),
        icc=shared / (shared + own),
        cac=variances["cluster"] / shared if shared > 0 and is_repeated else np.nan,
        iac=variances.get("person", np.nan) / own,
        sd=float(np.sqrt(shared + own)),
        between_periods=between_periods,
    )


def _retention(sample: Sample) -> float:
    """The share of the variance that people give a cell's mean which another cell of its cluster has too."""
    if sample.followup is None:
        return 0.0
    design = sample.design
    share = design.per_person(design.observed)
    seen = design.observed.sum(1)
    linked = np.einsum("ijk,ij,ik->", sample.followup.overlap, share, share) - share.sum()
    return float(linked / (share.sum(1) @ (seen - 1)))


def r_squared(observed: Predictions, additive: Solved) -> tuple[pd.DataFrame, float]:
    """The share of the variance within periods that the predictions explain, the effect aside: each, and overall."""
    sample, names = observed.sample, observed.sample.design.period_names
    effects, beta = additive.model.effects, additive.estimates.beta
    is_used = sample.design.per_group(effects.used) > 0
    effect = effects.in_cells(beta).ravel()

    def squares(prediction: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """(periods,) each: the people, and the squares of what the effect and the prediction leave, about its mean."""
        sums, origin = np.zeros((3, len(names))), None
        for rows, place in sample.in_parts():
            left = sample.outcome[rows] - effect.take(place) - (0 if prediction is None else prediction[rows])
            origin = left[0] if origin is None else origin  # so that an offset costs no digits
            people, left = sample.people[rows] * is_used.take(place), left - origin
            parts = people, people * left, people * left**2
            sums += [np.bincount(sample.period[rows], part, len(names)) for part in parts]
        centred = sums[2] - sums[1] ** 2 / np.where(sums[0] > 0, sums[0], 1)
        return sums[0], np.where(centred > ROUNDING * sums[2], centred, 0)

    per_period, total = squares(None)
    left = np.mean([squares(column)[1] for column in observed.columns], axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        table = pd.DataFrame({"period": names, "r_squared": np.where(total > 0, 1 - left / total, np.nan)})
        return table[per_period > 0].reset_index(drop=True), float(1 - left.sum() / total.sum())

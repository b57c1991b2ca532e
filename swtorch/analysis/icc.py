"""Estimate the intracluster correlation."""

from dataclasses import replace

import numpy as np

from swtorch.analysis.model import EffectModel
from swtorch.analysis.within import has_erratic_rates, spread_of_counts
from swtorch.equations import reml
from swtorch.results.diagnostics import ICC
from swtorch.trial.sample import Sample

MOST_CLUSTERS = 20_000  # more than weights need, since these numbers are reported
MOST_EFFECTS = 100  # more than these are taken as known, which saves much time


def intracluster(sample: Sample, prediction: np.ndarray, model: EffectModel, beta: np.ndarray) -> ICC:
    """That of the outcome, and that of what the (rows,) prediction leaves. `beta` has the effects of the terms."""
    adjusted = _correlations(sample, sample.outcome - prediction, model, beta)
    return replace(_correlations(sample, sample.outcome, model, beta), adjusted=adjusted)


def _correlations(sample: Sample, value: np.ndarray, model: EffectModel, beta: np.ndarray) -> ICC:
    many = model.effects.n_coefficients > MOST_EFFECTS
    if many:
        value = value - sample.to_rows(model.effects.in_cells(beta))
    cells = model.collapse(sample, value, ["nested"])
    if has_erratic_rates(sample):
        deviation = value - sample.cell_means(value).ravel()[sample.cell]
        cells = replace(cells, within=spread_of_counts(sample, deviation))
    covariance = reml.fit(cells, center=True, effect_free=many, nested=True, most=MOST_CLUSTERS)
    shares, variances = covariance.components, covariance.variances
    is_repeated = bool((cells.observed.sum(1) > 1).any())
    between_periods = shares["cluster"] + shares.get("person", 0) * _retention(sample) if is_repeated else np.nan
    if cells.within is None or len(cells.within.df) == 0:
        return ICC(between_periods=between_periods)
    shared, own = variances["cluster"] + variances["cell"], variances["row"] + variances.get("person", 0)
    return ICC(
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
    share = design.observed / np.where(design.observed, design.size, 1)
    seen = design.observed.sum(1)
    linked = np.einsum("ijk,ij,ik->", sample.followup.overlap, share, share) - share.sum()
    return float(linked / (share.sum(1) @ (seen - 1)))

"""A first estimate of the effect from some clusters alone, to take out of their outcomes before training."""

import numpy as np

from swtorch.effects.identification import identify
from swtorch.effects.structures import CONSTANT, Structure
from swtorch.notes import Note, info
from swtorch.nuisance.features import Encoder, Features
from swtorch.nuisance.regression import Sums, pseudo_inverse
from swtorch.trial.sample import Sample

ROWS_PER_SLOPE = 4  # with fewer, adjusting the pilot for covariates adds more noise than it removes


def pilot_effect(
    sample: Sample,
    features: Features,
    train: np.ndarray,
    weight: np.ndarray,
    structure: Structure,
    pooled: bool,
    notes: list[Note] | None = None,
) -> np.ndarray:
    """(groups, periods) The effect in each cell, by linear regression on the `train` clusters.

    The constant effect comes first and stands in wherever these clusters do not identify the structure's
    own term. Covariates only refine an unadjusted fit, so the pilot moves one for one with a true effect
    even when they are collinear with treatment.
    """
    design, rows = sample.design, np.flatnonzero(train[sample.cluster] & (weight > 0))
    seen = np.zeros(design.size.shape, dtype=bool)
    seen.flat[sample.cell[rows]] = True
    features = features.without_summaries()
    encode = Encoder.fit(features, rows, sample.people)
    level = sample.outcome[rows].mean()
    sums = Sums.over(sample, features, encode, rows, sample.outcome - level, weight, pooled)
    n_slopes = encode.width * len(sums.product)
    adjust = n_slopes > 0 and sample.people[rows].sum() >= n_slopes * ROWS_PER_SLOPE
    if notes is not None and sample.covariates and n_slopes > 0 and not adjust:
        message = f"With under {ROWS_PER_SLOPE} people for each slope, the pilot estimate of the effect is unadjusted."
        notes.append(info("unadjusted_pilot", message))

    effect = np.zeros(sums.weight.shape)
    for step in dict.fromkeys([CONSTANT, structure]):
        columns = identify(design, step, seen).columns()
        if columns.shape[2] == 0:
            break
        centred = columns - sums.stratum_means(columns * sums.weight[:, :, None])[design.group_stratum]
        flat = centred.reshape(-1, centred.shape[2])
        gram = flat.T @ (flat * sums.weight.reshape(-1, 1))
        unexplained = sums.total[:, :, -1] - sums.weight * effect
        effect += columns @ np.linalg.solve(gram, flat.T @ unexplained.ravel())
        if adjust and step == structure:
            effect += columns @ _adjustment(sums, centred, gram, effect)
    return effect


def _adjustment(sums: Sums, centred: np.ndarray, gram: np.ndarray, effect: np.ndarray) -> np.ndarray:
    """(effects,) How the coefficients move when the features join the regression (Frisch-Waugh)."""
    x = sums.total[:, :, :-1]
    effect = effect - sums.stratum_means((effect * sums.weight)[:, :, None])[sums.sample.design.group_stratum, :, 0]
    cross = centred.transpose(1, 2, 0) @ x.swapaxes(0, 1)  # (periods, effects, features)
    explained = np.einsum("gj,gja->ja", effect, x)
    if len(sums.product) == 1:
        cross, explained = cross.sum(0, keepdims=True), explained.sum(0, keepdims=True)
    through = np.hstack(list(cross @ sums.inverse()))  # (effects, parts * features)
    rest = pseudo_inverse(gram - through @ np.hstack(list(cross)).T, sums.weight.sum())
    return -rest @ through @ (sums.product[:, :-1, -1] - explained).ravel()

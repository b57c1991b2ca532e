"""A first estimate of the effect from some clusters alone, to take out of their outcomes before training."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swtorch.effects.identification import identify
from swtorch.effects.structures import CONSTANT, Structure
from swtorch.errors import DesignError
from swtorch.nuisance.features import Features
from swtorch.nuisance.regression.matrix import RawMatrix
from swtorch.nuisance.regression.parts import PartSums, sums_by_split
from swtorch.nuisance.regression.sums import Sums, pseudo_inverse
from swtorch.trial.sample import Sample

ROWS_PER_SLOPE = 4  # with fewer, adjusting the pilot for covariates adds more noise than it removes


class Pilot(NamedTuple):
    """What some training clusters say before any learner does."""

    effect: np.ndarray  # (groups, periods)
    mean: np.ndarray  # (periods,) of the outcomes without that effect
    scale: float  # their spread about it
    lacks_adjustment: bool  # whether there were covariates, but too few people for them


def pilots(
    sample: Sample,
    features: Features,
    train: np.ndarray,
    weight: np.ndarray,
    structure: Structure | None,
    pooled: bool,
    device: str,
    of_splits: tuple[np.ndarray, ...] = (),
) -> Iterator[Pilot]:
    """One for each row of a (splits, clusters) mask, of any outcomes `of_splits`. Without a structure, no effect."""
    matrix = RawMatrix(features.without_summaries() if structure else features.without_columns(), device)
    people = sample.cell_sums(sample.people if weight.all() else sample.people * (weight > 0))
    of_clusters, has_people = people.sum(1), people > 0
    for clusters, parts in zip(
        train, sums_by_split(sample, matrix, train, of_splits or sample.outcome, weight, pooled), strict=True
    ):
        if not parts.weight.any():
            raise DesignError("Some fold has all the outcomes, which leaves none to train on. Try another seed.")
        outcomes = parts.mean[..., -1]
        level, encode = np.average(outcomes, weights=parts.weight), parts.encoder()
        n_slopes = encode.width * parts.within.shape[1]
        adjust = bool(0 < n_slopes * ROWS_PER_SLOPE <= of_clusters[clusters].sum())
        effect = np.zeros(parts.weight.shape[1:])
        if structure:
            effect = _effect(parts.sums(encode, level), has_people & clusters[:, None], structure, adjust)
        yield Pilot(effect, *_centre(parts, effect), lacks_adjustment=n_slopes > 0 and not adjust)


def overall_effect(
    sample: Sample, features: Features, weight: np.ndarray, structure: Structure, device: str
) -> np.ndarray:
    """(groups, periods) The pilot effect of all clusters, with periods pooled."""
    everyone = np.ones((1, len(sample.design.clusters)), dtype=bool)
    return next(pilots(sample, features, everyone, weight, structure, True, device)).effect


def _centre(parts: PartSums, effect: np.ndarray) -> tuple[np.ndarray, float]:
    """The outcomes' mean in each period, without the effect, and their spread about it."""
    weight, outcomes = parts.weight, parts.mean[..., -1] - effect
    overall, of_period = np.average(outcomes, weights=weight), weight.sum((0, 1))
    mean = overall + ((outcomes - overall) * weight).sum((0, 1)) / np.where(of_period > 0, of_period, 1)
    scale = np.sqrt(max(parts.outcome_squares(effect + mean), 0) / weight.sum())
    # Sums of squares round off at the eighth digit of the outcomes' own spread.
    rounding = 1e-13 * np.abs(outcomes[weight > 0]).max() + 1e-7 * np.sqrt(
        max(parts.outcome_squares(overall), 0) / weight.sum()
    )
    return mean, float(scale if scale > rounding else 1)


def _effect(sums: Sums, seen: np.ndarray, structure: Structure, adjust: bool) -> np.ndarray:
    """(groups, periods) The effect in each cell, by linear regression on the `seen` (clusters, periods).

    The constant effect comes first and stands in wherever these cells do not identify the structure's
    own term. Covariates only refine an unadjusted fit, so the pilot moves one for one with a true effect
    even when they are collinear with treatment.
    """
    design = sums.sample.design
    effect = np.zeros(sums.weight.shape)
    for step in dict.fromkeys([CONSTANT, structure]):
        columns = identify(design, step, seen).columns()
        if columns.shape[2] == 0:
            break
        centred = columns - sums.stratum_means(columns * sums.weight[:, :, None])[design.group_stratum]
        flat = centred.reshape(-1, centred.shape[2])
        root = (flat * np.sqrt(sums.weight).reshape(-1, 1))[sums.weight.ravel() > 0]
        gram = root.T @ root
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

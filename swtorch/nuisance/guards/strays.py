"""Covariate values that lie far from all others, which a learner takes as missing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from swtorch._utils.words import count
from swtorch.notes import Note, info
from swtorch.trial.sample import Sample

GAP = 2.5  # times the spread of the other values
FEW = 0.05  # of the rows; more may stand apart only if they are one cluster's
MOST = 0.25  # of the rows, in any case
FEWEST_VALUES = 3  # distinct ones among the others; a rare 1 among 0s is no stray
QUICK_LOOK = 20_000  # rows
ORDINARY = 0.5  # of the range of the others' outcomes, on each side of it


def without_strays(sample: Sample, outcomes: Sequence[np.ndarray] = ()) -> tuple[Sample, list[Note]]:
    """The sample with covariate values that lie far from all others missing, and a note for each such covariate.

    They stay if their outcomes are as far out, since the covariate then explains those. Any (rows,) `outcomes` count
    in place of the sample's.
    """
    covariates, notes = [], []
    for item in sample.covariates:
        stray = None if item.levels is not None else _strays(item.value, sample.cluster, outcomes or [sample.outcome])
        if stray is None or not stray.any():
            covariates.append(item)
            continue
        covariates.append(replace(item, value=np.where(stray, np.nan, item.value)))
        message = (
            f"The learner took {count(stray.sum(), 'value')} of {item.name!r} as missing, for lying far from all "
            f"others, such as {item.value[stray][0]:g}."
        )
        notes.append(info("stray_values", message))
    return (replace(sample, covariates=tuple(covariates)) if notes else sample), notes


def _strays(value: np.ndarray, cluster: np.ndarray, outcomes: Sequence[np.ndarray]) -> np.ndarray:
    """(rows,) The values beyond a wide gap, at either end, whose outcomes are ordinary."""
    stray = np.zeros(len(value), dtype=bool)
    for signed in (value, -value):
        beyond = signed > _upper_gap(signed, cluster)
        if beyond.any() and all(_are_ordinary(own[beyond], own[~beyond]) for own in outcomes):
            stray |= beyond
    return stray


def _upper_gap(value: np.ndarray, cluster: np.ndarray) -> float:
    """The largest value below the first wide gap, or infinity if there is none."""
    if len(value) > 2 * QUICK_LOOK and _has_no_gap(value):
        return np.inf
    present = value[~np.isnan(value)]
    if len(present) == 0:
        return np.inf
    low, high = np.quantile(present, [FEW, 1 - MOST], method="lower")
    if low == high:  # most rows have one value, as amounts that are often 0 do; the others are judged among themselves
        others = np.where(value > high, value, np.nan)
        return _upper_gap(others, cluster)
    if present.max() - high <= GAP * (high - low):
        return np.inf
    upper = np.sort(present[present >= high])
    gap, spread = np.diff(upper), upper[:-1] - low
    for last in upper[:-1][(gap > GAP * spread) & (spread > 0)]:
        beyond = value > last
        are_few = beyond.sum() <= max(1, FEW * len(present)) or np.ptp(cluster[beyond]) == 0
        if are_few and len(np.unique(present[present <= last])) >= FEWEST_VALUES:
            return float(last)
    return np.inf


def _has_no_gap(value: np.ndarray) -> bool:
    """Whether a sample of a long column shows its largest value to be well within reach of the others."""
    some = value[:: len(value) // QUICK_LOOK]
    if np.isnan(some).mean() > 0.5:
        return False
    low, high = np.nanquantile(some, [FEW + 0.02, 1 - MOST - 0.02])  # six standard errors within the rule's own
    return bool(low < high and np.fmax.reduce(value) - high <= GAP * (high - low))


def _are_ordinary(outcomes: np.ndarray, others: np.ndarray) -> bool:
    low, high = np.fmin.reduce(others), np.fmax.reduce(others)
    margin = ORDINARY * (high - low)
    return not ((outcomes < low - margin) | (outcomes > high + margin)).any()

"""What a model learns from: folds of whole clusters, and in a large trial an even sample of the rows."""

import numpy as np

from swtorch.trial.sample import Sample

ENOUGH_ROWS = 400_000  # to place a regression, a scale or a knot as well as all rows would
ROWS_PER_CELL = 100  # kept in each period of each sequence, however small its share of the trial
GOLDEN = (5**0.5 - 1) / 2  # its multiples fall evenly, and in step with no pattern of the rows


def assign_folds(group: np.ndarray, n_folds: int, rng: np.random.Generator) -> np.ndarray:
    """(clusters,) Each one's fold, taken in turn through one shuffled group after another.

    Fold sizes differ by one at most, both overall and within each group.
    """
    order = np.argsort(group * len(group) + rng.permutation(len(group)))
    fold = np.empty(len(group), dtype=int)
    fold[order] = rng.permutation(n_folds)[np.arange(len(group)) % n_folds]
    return fold


def assign_inner_folds(train: np.ndarray, group: np.ndarray, n_folds: int, rng: np.random.Generator) -> np.ndarray:
    """(splits, clusters) Inner folds of each split's training clusters, and -1 for the others."""
    inner = np.full(train.shape, -1)
    for row, mask in zip(inner, train, strict=True):
        row[mask] = assign_folds(group[mask], n_folds, rng)
    return inner


def even_sample(sample: Sample, weight: np.ndarray, count: float) -> np.ndarray | None:
    """The places of about `count` rows among those with a weight, or None if the trial has hardly more."""
    if len(weight) <= 1.25 * count:
        return None
    usable = weight > 0
    rows = sample.over_groups(np.add, usable, 0)
    share, chosen = np.maximum(count / rows.sum(), ROWS_PER_CELL / rows.clip(min=1)).ravel(), []
    for part, cell in sample.in_parts():
        turns = np.arange(part.start, part.start + len(cell)) * GOLDEN
        chosen.append(part.start + np.flatnonzero(usable[part] & (turns - np.floor(turns) < share.take(cell))))
    return np.concatenate(chosen)

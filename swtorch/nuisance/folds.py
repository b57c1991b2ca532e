"""Split whole clusters into folds."""

import numpy as np


def assign_folds(group: np.ndarray, n_folds: int, rng: np.random.Generator) -> np.ndarray:
    """(clusters,) Each one's fold, taken in turn through one shuffled group after another.

    Fold sizes differ by one at most, both overall and within each group.
    """
    order = np.lexsort([rng.permutation(len(group)), group])
    fold = np.empty(len(group), dtype=int)
    fold[order] = rng.permutation(n_folds)[np.arange(len(group)) % n_folds]
    return fold


def assign_inner_folds(train: np.ndarray, group: np.ndarray, n_folds: int, rng: np.random.Generator) -> np.ndarray:
    """(splits, clusters) Inner folds of each split's training clusters, and -1 for the others."""
    inner = np.full(train.shape, -1)
    for row, mask in zip(inner, train, strict=True):
        row[mask] = assign_folds(group[mask], n_folds, rng)
    return inner

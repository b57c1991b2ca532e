"""Deal starts to clusters, and score how well an allocation balances them."""

import numpy as np

from swtorch.analysis.allocations import reference_set
from swtorch.trial.covariates import Covariate


def candidates(counts: np.ndarray, stratum: np.ndarray, most: int, rng: np.random.Generator) -> tuple[np.ndarray, bool]:
    """(allocations, clusters) Distinct allocations to sequences, and whether they are all that the strata allow."""
    # The places of each sequence are spread evenly along a line, of which each stratum takes one stretch.
    offset = rng.permutation(len(counts)) / len(counts)
    along = np.concatenate(
        [(np.arange(count) + shift) / max(count, 1) for count, shift in zip(counts, offset, strict=True)]
    )
    line = np.repeat(np.arange(len(counts)), counts)[np.argsort(along, kind="stable")]
    first = np.empty(len(stratum), dtype=int)
    first[np.argsort(rng.permutation(stratum.max() + 1)[stratum], kind="stable")] = line
    found, _, are_all = reference_set(stratum, first, None, most, rng)
    return np.unique(np.array(list(found), dtype=np.int16), axis=0), are_all


def standardised(covariates: list[Covariate]) -> np.ndarray:
    """(clusters, columns) Each covariate has a variance of 1, which a category shares among its levels."""
    blocks = []
    for item in covariates:
        block = item.value[:, None] if item.levels is None else np.eye(len(item.levels))[item.value.astype(int)]
        blocks.append((block - block.mean(0)) / block.var(0).sum() ** 0.5)
    return np.hstack(blocks)


def imbalance(allocations: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """(allocations,) Over the steps and the covariates, the sum of the squared totals of the clusters treated so far.

    The covariates are centred, so this is 0 if treated and control clusters have the same means in every period.
    """
    score = np.zeros(len(allocations))
    for step in range(allocations.max()):
        score += (((allocations <= step) @ covariates) ** 2).sum(1)
    return score.round(9)

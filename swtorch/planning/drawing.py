"""Draw allocations of clusters to sequences, and score how well an allocation balances them."""

import numpy as np
import pandas as pd

from swtorch.inference.randomization.allocations import reference_set
from swtorch.trial.reading.covariates import Covariate


def candidates(counts: np.ndarray, stratum: np.ndarray, most: int, rng: np.random.Generator) -> tuple[np.ndarray, bool]:
    """(allocations, clusters) Distinct allocations to sequences, and whether they are all that the strata allow."""
    first = _first_allocation(counts, stratum, rng)
    found, _, are_all = reference_set(stratum, first, None, most, rng)
    return np.unique(np.array(list(found), dtype=np.int16), axis=0), are_all


def _first_allocation(counts: np.ndarray, stratum: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(clusters,) An allocation that shares each stratum among the sequences as evenly as their counts allow.

    The places of each sequence are spread evenly along a line, of which each stratum takes one stretch.
    """
    offsets = rng.permutation(len(counts)) / len(counts)
    positions = [(np.arange(count) + offset) / max(count, 1) for count, offset in zip(counts, offsets, strict=True)]
    sequence_of_place = np.repeat(np.arange(len(counts)), counts)
    line = sequence_of_place[np.argsort(np.concatenate(positions), kind="stable")]
    stratum_rank = rng.permutation(stratum.max() + 1)
    allocation = np.empty(len(stratum), dtype=int)
    allocation[np.argsort(stratum_rank[stratum], kind="stable")] = line
    return allocation


def chances(allocations: np.ndarray, sequences: int) -> np.ndarray:
    """(clusters, sequences) The allocation probabilities: the share of these that put a cluster in a sequence."""
    return np.column_stack([(allocations == sequence).mean(0) for sequence in range(sequences)])


def chances_within_strata(allocation: np.ndarray, stratum: np.ndarray, sequences: int) -> np.ndarray:
    """(clusters, sequences) The same over all permutations of one allocation within strata."""
    indicators = pd.get_dummies(pd.Categorical(allocation, range(sequences)))
    return np.asarray(indicators.groupby(stratum).transform("mean").to_numpy())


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

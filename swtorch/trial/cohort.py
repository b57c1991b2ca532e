"""The overlap of a cohort's people between cells, which gives the within-person covariance."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Followup:
    """The links, and what they imply for the people's means of their rows' deviations from the cell means.

    The sum over a cluster's people of visits times that mean squared is expected to be `df` times the variance of a
    row, plus `person_df` times that of a person. In a closed cohort those are N - 1 and J (N - 1).
    """

    overlap: np.ndarray  # (clusters, periods, periods) the people who are seen in both
    visits: np.ndarray  # (people,)
    cluster: np.ndarray  # (people,)
    df: np.ndarray  # (clusters,)
    person_df: np.ndarray  # (clusters,)

    @classmethod
    def of(cls, person: np.ndarray, cell: np.ndarray, size: np.ndarray) -> "Followup":
        """From each row's person and flat cell, and the (clusters, periods) sizes."""
        visits, periods = np.bincount(person), size.shape[1]
        share = 1 / np.where(size > 0, size, np.inf)
        seen = sparse.csr_array((np.ones(len(person)), (person, cell % periods)), shape=(len(visits), periods))

        def both(weight: np.ndarray) -> np.ndarray:
            members = sparse.csr_array((weight, (cell, person)), shape=(size.size, len(visits)))
            return (members @ seen).toarray().reshape(-1, periods, periods)

        overlap, weighted = both(np.ones(len(person))), both(1 / visits[person])
        cluster = np.empty_like(visits)
        cluster[person] = cell // periods
        df = np.bincount(cluster) - np.einsum("ijj,ij->i", weighted, share)
        through_cells = np.einsum("ijk,ijk,ij,ik->i", overlap, weighted, share, share)
        person_df = size.sum(1) - 2 * (size > 0).sum(1) + through_cells
        return cls(overlap, visits, cluster, df, person_df)

"""What the equations see of a trial."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import torch
from torch import Tensor

CHUNK = 2**22  # numbers in the largest (clusters, periods, periods) block that is made at once


@dataclass(frozen=True, eq=False)
class Cohort:
    """The rows of people who are followed over time, for the `individual` basis."""

    cell: Tensor  # (rows,) a flat index into (clusters, periods)
    person: Tensor  # (rows,)
    deviation: Tensor  # (rows,) the residual minus its cell's mean


@dataclass(frozen=True, eq=False)
class Cells:
    """Clusters are sorted by group, which is a sequence within a stratum."""

    residual: Tensor  # (clusters, periods) r, the cell means of outcome minus prediction; 0 where unobserved
    size: Tensor  # (clusters, periods) N; 0 where unobserved
    weight: Tensor  # (clusters, periods) 1, or N for the individual estimand; 0 where unobserved
    time: Tensor  # (periods,)
    treatment: Tensor  # (groups, periods, effects) H, the effect's columns minus their mean in the stratum
    bounds: tuple[int, ...]  # group g holds the clusters from bounds[g] up to bounds[g + 1]
    stratum: Tensor  # (groups,)
    n_strata: int
    pivotal: Tensor  # (clusters,) whether some effect is unidentified without the cluster
    headline: Tensor  # (effects,) the weights of the effect that a result leads with
    cohort: Cohort | None = None

    @property
    def n_clusters(self) -> int:
        return self.size.shape[0]

    @property
    def n_periods(self) -> int:
        return self.size.shape[1]

    @property
    def n_effects(self) -> int:
        return self.treatment.shape[2]

    @cached_property
    def observed(self) -> Tensor:
        """(clusters, periods) 1 or 0."""
        return (self.size > 0).to(self.size.dtype)

    @cached_property
    def cluster_weight(self) -> Tensor:
        """(clusters,) The mean weight of the observed cells."""
        return self.weight.sum(1) / self.observed.sum(1)

    @cached_property
    def group(self) -> Tensor:
        """(clusters,)"""
        sizes = torch.tensor(self.bounds, device=self.size.device).diff()
        return torch.repeat_interleave(sizes, output_size=self.n_clusters)

    @cached_property
    def chunks(self) -> list[tuple[int, slice]]:
        """Each group's number with a run of its clusters, short enough for a periods-by-periods matrix each."""
        return [(group, run) for group, (low, high) in enumerate(pairwise(self.bounds)) for run in self.runs(low, high)]

    def runs(self, low: int, high: int) -> Iterator[slice]:
        step = max(1, CHUNK // self.n_periods**2)
        return (slice(first, min(first + step, high)) for first in range(low, high, step))

    def per_stratum(self, per_group: Tensor) -> Tensor:
        """Sum (groups, ...) into (strata, ...)."""
        return per_group.new_zeros(self.n_strata, *per_group.shape[1:]).index_add_(0, self.stratum, per_group)

    def per_group(self, values: Tensor) -> Tensor:
        """Sum (clusters, ...) into (groups, ...)."""
        return values.new_zeros(len(self.stratum), *values.shape[1:]).index_add_(0, self.group, values)

    def per_cluster(self, per_group: Tensor) -> Tensor:
        """Repeat (groups, periods) for each cluster, with 0 where it is unobserved."""
        return per_group[self.group] * self.observed

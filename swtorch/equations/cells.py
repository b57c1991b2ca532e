"""What the equations see of a trial: cell means, as tensors. docs/method.md has the symbols."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np

from swtorch._utils.deferred import Tensor, torch

CHUNK = 2**22  # numbers in the largest (clusters, periods, periods) block that is made at once
SMALL_CELL = 1 / 4  # of the mean size of its cluster's cells

Table = TypeVar("Table", Tensor, np.ndarray)


def fullness(size: Table) -> Table:
    """(clusters, periods) u: 1 for an ordinary cell, and for a small one its size over that at which small begins."""
    mean_size = size.sum(1) / (size > 0).sum(1)
    return (size / (SMALL_CELL * mean_size[:, None])).clip(max=1)


@dataclass(frozen=True, eq=False)
class Cohort:
    """The rows of people who are followed over time, for the `individual` basis."""

    cell: Tensor  # (rows,) a flat index into (clusters, periods)
    person: Tensor  # (rows,)
    deviation: Tensor  # (rows,) the residual minus its cell's mean


@dataclass(frozen=True, eq=False)
class Within:
    """The sums of squares of the residuals within cells.

    Each part is a sum of squares that is expected to be df * (row + person_loading * person).
    """

    squares: np.ndarray  # (parts,)
    df: np.ndarray  # (parts,)
    person_loading: np.ndarray  # (parts,)


@dataclass(frozen=True, eq=False)
class Linked:
    """What a ratio needs beside the working response. Each table is 0 where unobserved."""

    name: str  # of the link
    adjusted: Tensor  # (clusters, periods) y, the mean outcome less `centred_prediction`
    centred_prediction: Tensor  # (clusters, periods) g, the mean prediction, less that of the period
    eta: Tensor  # (groups, periods) the link of the fitted mean
    fixed_eta: Tensor | None = None  # as eta: where the instruments were fixed, if they do not follow the fit


@dataclass(frozen=True, eq=False)
class Cells:
    """Clusters are sorted by group, which is a sequence within a stratum."""

    residual: Tensor  # (clusters, periods) r, the cell means of outcome minus prediction; 0 where unobserved
    size: Tensor  # (clusters, periods) N; 0 where unobserved
    weight: Tensor  # (clusters, periods) 1 for the cluster estimand, or else N; 0 where unobserved
    time: Tensor  # (periods,)
    treatment: Tensor  # (groups, periods, effects) H, the treatment indicators centred by stratum
    bounds: tuple[int, ...]  # group g holds the clusters from bounds[g] up to bounds[g + 1]
    stratum: Tensor  # (groups,)
    n_strata: int
    pivotal: Tensor  # (clusters,) whether some effect is unidentified without the cluster
    headline: Tensor  # (effects,) the weights of the effect that a result leads with
    by_precision: bool = False  # the estimand leaves the weight of each cluster to its covariance
    cohort: Cohort | None = None
    within: Within | None = None
    overlap: Tensor | None = None  # (clusters, periods, periods) in a cohort, the people who are seen in both
    # For a ratio, `residual` is the working response, and `weight` has been multiplied by `irls_weight`.
    linked: Linked | None = None
    irls_weight: Tensor | None = None  # (clusters, periods) v(m), Fisher information per observation; mean 1
    derivative_ratio: Tensor | None = None  # (groups, periods) D = v(mu) / v(m), if the instruments are fixed
    # (clusters, periods) The part of the intercepts that is known to be noise, and so stays in a robust variance.
    mean_residual: Tensor | None = None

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
        return self.size.sign()

    @cached_property
    def group_observed(self) -> Tensor:
        """(groups, periods) 1 or 0."""
        return self.per_group(self.observed).clamp(max=1)

    @cached_property
    def fullness(self) -> Tensor:
        """(clusters, periods) Below 1 for a cell that is small for its cluster; 0 where unobserved."""
        return fullness(self.size)

    @cached_property
    def cluster_weight(self) -> Tensor:
        """(clusters,) The mean weight of the observed cells."""
        weight = self.weight if self.irls_weight is None else self.weight / (self.irls_weight + (1 - self.observed))
        return weight.sum(1) / self.observed.sum(1)

    @cached_property
    def sqrt_irls_weight(self) -> Tensor:
        """(clusters, periods) By which a basis is multiplied on both sides."""
        return self.observed if self.irls_weight is None else self.irls_weight.sqrt()

    @property
    def follows_people(self) -> bool:
        return self.overlap is not None

    @cached_property
    def inverse_size(self) -> Tensor:
        """(clusters, periods) 1 / N, or 0 where unobserved."""
        return self.observed / (self.size + (1 - self.observed))

    @cached_property
    def mean_noise(self) -> Tensor:
        """(clusters,) The mean of 1 / N over the observed cells. Small ones fade out, or one could decide it."""
        weight = self.fullness**3
        return (weight * self.inverse_size).sum(1) / weight.sum(1)

    def row_noise(self, clusters: Tensor | slice) -> Tensor:
        """(clusters, periods, periods) The covariance of cell means of rows that each have the variance 1."""
        return torch.diag_embed(self.inverse_size[clusters] * self._noise_factor(clusters) ** 2)

    def small_cell_noise(self, clusters: Tensor | slice) -> Tensor:
        """(clusters, periods, periods) A variance that is 0 for ordinary cells, and grows as fast as 1 / N^2."""
        observed = self.observed[clusters]
        return torch.diag_embed(observed / (self.fullness[clusters] + (1 - observed)) ** 2 - observed)

    def person_noise(self, clusters: Tensor | slice) -> Tensor:
        """(clusters, periods, periods) The same for levels that stay with people."""
        assert self.overlap is not None
        share = self.inverse_size[clusters] * self._noise_factor(clusters)
        return self.overlap[clusters] * share[:, :, None] * share[:, None, :]

    def _noise_factor(self, clusters: Tensor | slice) -> Tensor | float:
        return (
            1.0 if self.irls_weight is None else 1 / (self.sqrt_irls_weight[clusters] + (1 - self.observed[clusters]))
        )

    def reweighted(self, irls_weight: Tensor) -> Cells:
        """With each cell's weight multiplied by the information of its observations."""
        irls_weight = irls_weight * self.observed
        return replace(self, weight=self.weight * irls_weight, irls_weight=irls_weight)

    def regrouped(self, clusters: Tensor, group: Tensor, treatment: Tensor, stratum: Tensor) -> Cells:
        """Some of the clusters, for a linear fit without a cohort's rows. `group` ascends, and indexes the last two."""
        bounds = torch.searchsorted(group.contiguous(), torch.arange(len(stratum) + 1, device=group.device))
        derivative_ratio = None
        if self.derivative_ratio is not None:
            derivative_ratio = self.derivative_ratio.new_ones(len(stratum), self.n_periods)
            derivative_ratio[group] = self.derivative_ratio[self.group[clusters]]
        return replace(
            self,
            **{name: getattr(self, name)[clusters] for name in ("residual", "size", "weight", "pivotal")},
            treatment=treatment,
            bounds=tuple(bounds.tolist()),
            stratum=stratum,
            cohort=None,
            linked=None,
            mean_residual=None,
            derivative_ratio=derivative_ratio,
            irls_weight=None if self.irls_weight is None else self.irls_weight[clusters],
            overlap=None if self.overlap is None else self.overlap[clusters],
        )

    def every(self, step: int) -> Cells:
        """An evenly spaced sample of the clusters."""
        clusters = torch.arange(0, self.n_clusters, step, device=self.size.device)
        return self.regrouped(clusters, self.group[clusters], self.treatment, self.stratum)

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

    def groups_in(self, run: slice) -> Iterator[tuple[int, slice]]:
        """Each group that a run of clusters meets, with its places within the run."""
        for group in range(bisect_right(self.bounds, run.start) - 1, bisect_left(self.bounds, run.stop)):
            yield group, slice(max(self.bounds[group] - run.start, 0), self.bounds[group + 1] - run.start)

    def per_stratum(self, per_group: Tensor) -> Tensor:
        """Sum (groups, ...) into (strata, ...)."""
        return per_group.new_zeros(self.n_strata, *per_group.shape[1:]).index_add_(0, self.stratum, per_group)

    def per_group(self, values: Tensor) -> Tensor:
        """Sum (clusters, ...) into (groups, ...)."""
        return values.new_zeros(len(self.stratum), *values.shape[1:]).index_add_(0, self.group, values)

    def per_period(self, values: Tensor) -> Tensor:
        """Sum (clusters, periods) over each stratum, and repeat that for its groups: (groups, periods)."""
        return self.per_stratum(self.per_group(values))[self.stratum]

    def times_derivative_ratio(self, per_group: Tensor) -> Tensor:
        """D times (groups, periods, columns)."""
        return per_group if self.derivative_ratio is None else self.derivative_ratio[:, :, None] * per_group

    def per_cluster(self, per_group: Tensor) -> Tensor:
        """Repeat (groups, periods) for each cluster, with 0 where it is unobserved."""
        return per_group.to(self.size.dtype).index_select(0, self.group).mul_(self.observed)

    def less(self, values: Tensor, per_group: Tensor, run: slice = slice(None)) -> Tensor:
        """(run, periods) A run's share of (clusters, periods) values, less a (groups, periods) table where observed."""
        fitted = per_group.index_select(0, self.group[run])
        return torch.addcmul(values[run], fitted, self.observed[run], value=-1, out=fitted)

"""One pass over the rows gives the sums of each part of the clusters. Every fold's regression adds some of those up."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from swtorch._utils.deferred import Tensor, torch
from swtorch.nuisance.features import Encoder
from swtorch.nuisance.regression.matrix import RawMatrix
from swtorch.nuisance.regression.sums import Sums
from swtorch.trial.sample import Sample

MOST_NUMBERS = 2**25  # in the sums of all parts together; beyond, each split takes a pass of its own
Outcomes = np.ndarray | tuple[np.ndarray, ...]  # (rows,) each


@dataclass(frozen=True, eq=False)
class PartSums:
    """Of z = (raw columns, outcome). A cell is here a period of a group, and a block all periods together or one."""

    sample: Sample
    matrix: RawMatrix
    weight: np.ndarray  # (parts, groups, periods)
    mean: np.ndarray  # (parts, groups, periods, width + 1)
    within: np.ndarray  # (parts, blocks, width + 1, width + 1) of z z', about the cells' means

    @classmethod
    def over(
        cls,
        sample: Sample,
        matrix: RawMatrix,
        part: np.ndarray,
        outcome: Outcomes | Tensor,
        weight: np.ndarray,
        pooled: bool,
        rows: np.ndarray | None = None,
        limits: Tensor | None = None,
    ) -> PartSums:
        """`part` numbers the (clusters,), with -1 for those left out. `rows` are all, unless some are named.

        Of several outcomes, `of_outcome` must then pick one.
        """
        outcomes = outcome if isinstance(outcome, tuple) else (outcome,)
        ys = [matrix.resident(own) if isinstance(own, np.ndarray) else own for own in outcomes]
        design, width, y = sample.design, matrix.width + len(ys), ys[0]
        parts, periods = int(part.max()) + 1, len(design.periods)
        blocks, cells = 1 if pooled else periods, len(design.group_stratum) * periods
        period, cluster, w = map(matrix.resident, (sample.period, sample.cluster, weight))
        first_cell = matrix.tensor(design.group * periods)
        total = y.new_zeros(parts, width + 1, cells)  # last, the weight
        product, level = y.new_zeros(parts, blocks, width + 1, width + 1), y.new_zeros(parts, len(ys))
        for own_part, own_rows in enumerate(_rows_by_part(part, sample, rows, matrix)):
            # A part's outcomes are taken about its own level, so that they leave no trace in another's digits.
            for place, own in enumerate(ys if len(own_rows) else []):
                level[own_part, place] = own[own_rows[:: max(1, len(own_rows) // 100)]].median()
            for block in range(blocks):
                for batch in matrix.in_parts(own_rows if pooled else own_rows[period[own_rows] == block]):
                    z = matrix.columns(batch, limits, spare=len(ys) + 1)
                    for place, own in enumerate(ys):
                        z[matrix.width + place] = own.index_select(0, batch) - level[own_part, place]
                    z[-1] = 1
                    weighted = z * w.index_select(0, batch)
                    cell = first_cell.index_select(0, cluster.index_select(0, batch)).add_(
                        period.index_select(0, batch)
                    )
                    total[own_part].scatter_add_(1, cell.expand_as(z), weighted)
                    product[own_part, block].addmm_(weighted, z.T)

        total = total.mT.unflatten(1, (-1, periods))
        size, total = total[..., -1:], total[..., :-1]
        mean = total / torch.where(size > 0, size, 1.0)
        between = torch.einsum("kgja,kgjb->kab" if pooled else "kgja,kgjb->kjab", total, mean)
        within = product[..., :-1, :-1] - between.reshape(parts, blocks, width, width)
        mean[..., matrix.width :] += level[:, None, None]
        return cls(sample, matrix, *(table.cpu().numpy() for table in (size[..., 0], mean, within)))

    def only(self, parts: np.ndarray) -> PartSums:
        """Some of the parts."""
        return PartSums(self.sample, self.matrix, self.weight[parts], self.mean[parts], self.within[parts])

    def of_outcome(self, place: int) -> PartSums:
        """One of several outcomes."""
        kept = np.append(np.arange(self.matrix.width), self.matrix.width + place)
        return replace(self, mean=self.mean[..., kept], within=self.within[..., kept[:, None], kept])

    def encoder(self) -> Encoder:
        """Fitted to these parts' rows, under their weights."""
        weight, mean = self.weight.ravel(), self.mean.reshape(self.weight.size, -1)[:, :-1]
        squares = self.within.sum((0, 1)).diagonal()[:-1] + weight @ mean**2
        return self.matrix.encoder(weight.sum(), weight @ mean, squares)

    def outcome_squares(self, about: np.ndarray | float) -> float:
        """The weighted sum of the squared outcomes, less a (groups, periods) table."""
        return float(self.within[:, :, -1, -1].sum() + (self.weight * (self.mean[..., -1] - about) ** 2).sum())

    def sums(self, encode: Encoder, offset: np.ndarray | float = 0.0, scale: float = 1.0) -> Sums:
        """Of an encoder's columns, and of the outcome less a (groups, periods) offset, over a scale."""
        mean, weight = self.mean.copy(), self.weight.sum(0)
        mean[..., -1] -= offset
        total = np.einsum("kgj,kgja->gja", self.weight, mean)
        raw = Sums(self.sample, weight, total, np.empty(0))
        apart = (mean - raw.stratum_means(total)[self.sample.design.group_stratum]) * np.sqrt(self.weight)[..., None]
        blocks, width = self.within.shape[1:3]
        apart = apart.reshape(-1, blocks, width).swapaxes(0, 1)
        product = self.within.sum(0) + apart.swapaxes(1, 2) @ apart

        columns, constant = self.matrix.mapping(encode)
        mapping = np.pad(columns, (0, 1))
        mapping[-1, -1] = 1 / scale
        total = total @ mapping + weight[:, :, None] * np.append(constant, 0)
        return Sums(self.sample, weight, total, mapping.T @ product @ mapping)


def sums_by_split(
    sample: Sample,
    matrix: RawMatrix,
    train: np.ndarray,
    outcome: Outcomes,
    weight: np.ndarray,
    pooled: bool,
) -> Iterator[PartSums]:
    """The sums of each split's training clusters, from a (splits, clusters) mask. Each may have its own outcome."""
    outcomes = outcome if isinstance(outcome, tuple) else (outcome,) * len(train)
    design, width = sample.design, matrix.width + 1 + (len(train) if isinstance(outcome, tuple) else 1)
    part = np.zeros(train.shape[1], dtype=int)  # clusters of one part train in the same splits
    for clusters in train:
        part = 2 * part + clusters
        part = (np.bincount(part) > 0).cumsum()[part] - 1
    any_cluster = np.zeros(part.max() + 1, dtype=int)
    any_cluster[part] = np.arange(len(part))
    numbers = width * (len(design.group_stratum) * len(design.periods) + width * (1 if pooled else len(design.periods)))
    if len(any_cluster) * numbers > MOST_NUMBERS:
        for clusters, own in zip(train, outcomes, strict=True):
            yield PartSums.over(sample, matrix, clusters - 1, own, weight, pooled)
        return
    of_parts = PartSums.over(sample, matrix, part, outcome, weight, pooled)
    for split, clusters in enumerate(train):
        parts = of_parts.only(clusters[any_cluster])
        yield parts.of_outcome(split) if isinstance(outcome, tuple) else parts


def _rows_by_part(part: np.ndarray, sample: Sample, rows: np.ndarray | None, matrix: RawMatrix) -> list[Tensor]:
    places = np.arange(part.max() + 1)
    if rows is None:
        return [matrix.tensor(sample.rows_of(part == place)) for place in places]
    own = part[sample.cluster[rows]]
    return [matrix.tensor(rows[own == place]) for place in places]

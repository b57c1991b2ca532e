"""The features of a wide ridge regression: TF-IDF weights for n-grams, and a kernel's features for vectors.

A basis has statistics for several splits, each from that split's training rows alone. It gives the matrix of any rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from swtorch._utils.deferred import Tensor, torch
from swtorch.nuisance.scores.ngrams import COLUMNS
from swtorch.nuisance.scores.ridge import as_tensor

RAREST = 1 / 20_000  # so many of all rows, and at least two, must have an n-gram in training for it to count
FOURIER_FEATURES = 1024


class Bags:
    """A sparse table whose products are bags of embeddings, which torch computes quickly on every kind of device."""

    def __init__(self, table: csr_array, device: torch.device) -> None:
        self.table, self.device, self.values = table, device, as_tensor(table.data, device)
        self.indices, self.offsets = (
            torch.as_tensor(part.astype(np.int32, copy=False), device=device)
            for part in (table.indices, table.indptr[:-1])
        )

    @classmethod
    def of_columns(cls, counts: csr_array, columns: np.ndarray, device: torch.device) -> Self:
        """Some columns of the counts."""
        place = np.full(COLUMNS, -1, dtype=np.int32)
        place[columns] = np.arange(len(columns))
        feature = place[counts.indices]
        kept = feature >= 0
        starts = np.append(0, kept.cumsum(dtype=np.int32))[counts.indptr].astype(np.int32)
        return cls(csr_array((counts.data[kept], feature[kept], starts), shape=(counts.shape[0], len(columns))), device)

    @cached_property
    def transposed(self) -> Bags:
        return Bags(self.table.T.tocsr(), self.device)

    def times(self, dense: Tensor, power: int = 1) -> Tensor:
        """The product with a (columns, ...) tensor, of the table's nonzero entries to this power."""
        weights = None if power == 0 else self.values if power == 1 else self.values**power
        flat = dense.flatten(1).contiguous()
        product = torch.nn.functional.embedding_bag(
            self.indices, flat, self.offsets, mode="sum", per_sample_weights=weights
        )
        return product.unflatten(1, dense.shape[1:])


@dataclass(frozen=True, eq=False)
class TfIdf:
    """The vocabulary. Words and characters each get half of a row's squared length."""

    columns: np.ndarray  # (features,) among those of `count_ngrams`
    idf: np.ndarray  # (features, splits) 0 for an n-gram that is too rare in a split's training rows

    @classmethod
    def fit(cls, counts: csr_array, training: np.ndarray, device: torch.device) -> tuple[Self, SparseMatrix]:
        """With the matrix of these rows. `training` is a (rows, splits) mask."""
        fewest = max(2, RAREST * len(training))
        # What is too rare in all rows is so in each split's, and one n-gram is kept so that no table is empty.
        overall = np.bincount(counts.indices)
        columns = np.flatnonzero(overall >= min(fewest, overall.max())).astype(np.int32)
        bags = Bags.of_columns(counts, columns, device)
        having = bags.transposed.times(as_tensor(training.repeat(2, axis=0), device), power=0).cpu().numpy()
        idf = (having >= fewest) * (1 + np.log((1 + training.sum(0)) / (1 + having)))
        return cls(columns, idf.astype(np.float32)), SparseMatrix(bags, as_tensor(idf, device))

    @property
    def width(self) -> int:
        return len(self.columns)

    def matrix(self, counts: csr_array, device: torch.device) -> SparseMatrix:
        return SparseMatrix(Bags.of_columns(counts, self.columns, device), as_tensor(self.idf, device))


class SparseMatrix:
    """All splits share the counts, which each scales by its own weights of the n-grams and lengths of the rows."""

    def __init__(self, counts: Bags, idf: Tensor) -> None:
        squared_length = 2 * counts.times(idf.square(), power=2)
        self.counts, self.idf = counts, idf[:, :, None]
        self.scale = torch.where(squared_length > 0, squared_length.rsqrt(), 0.0).unflatten(0, (-1, 2))[..., None]

    def times(self, coefficients: Tensor) -> Tensor:
        words, characters = self.counts.times(coefficients * self.idf).unflatten(0, (-1, 2)).mul_(self.scale).unbind(1)
        return words + characters

    def transposed_times(self, values: Tensor) -> Tensor:
        return self.counts.transposed.times((values[:, None] * self.scale).flatten(0, 1)).mul_(self.idf)


@dataclass(frozen=True, eq=False)
class Kernel:
    """A standardised vector, whether it is missing, and random Fourier features of it (Rahimi and Recht 2007).

    A regression on these has a linear kernel plus a Gaussian one, whose bandwidth is the vectors' typical length.
    """

    mean: np.ndarray  # (splits, 1, length)
    scale: np.ndarray  # (splits, 1, length) gives the vectors a mean squared length of 1
    directions: np.ndarray  # (length, FOURIER_FEATURES / 2)

    @classmethod
    def fit(cls, vectors: np.ndarray, training: np.ndarray, device: torch.device) -> tuple[Self, DenseMatrix]:
        """With the matrix of these rows. `training` is a (rows, splits) mask."""
        mean, scale = np.stack([_standardising(vectors[own]) for own in training.T], axis=1)[:, :, None]
        directions = np.random.default_rng(0).normal(size=(vectors.shape[1], FOURIER_FEATURES // 2))
        kernel = cls(mean, scale, directions.astype(np.float32))
        return kernel, kernel.matrix(vectors, device)

    @property
    def width(self) -> int:
        return self.directions.shape[0] + 1 + 2 * self.directions.shape[1]

    def matrix(self, vectors: np.ndarray, device: torch.device) -> DenseMatrix:
        standard = as_tensor((vectors - self.mean) * self.scale, device)
        absent = standard.isnan().all(2, keepdim=True)
        angle = standard.nan_to_num_(0) @ as_tensor(self.directions, device)
        waves = [wave(angle).mul_(angle.shape[2] ** -0.5) for wave in (torch.cos, torch.sin)]
        return DenseMatrix(torch.cat([standard, absent, *waves], 2))


def _standardising(vectors: np.ndarray) -> np.ndarray:
    """(2, length) The means and the scales."""
    present = (~np.isnan(vectors)).sum(0).clip(min=1)
    mean = (np.nansum(vectors, axis=0, dtype=float) / present).astype(np.float32)
    sd = np.sqrt(np.nansum(np.square(vectors - mean), axis=0, dtype=float) / present)
    varies = sd > 1e-6 * np.abs(mean)
    return np.array([mean, varies / np.where(varies, sd, 1) / np.sqrt(max(varies.sum(), 1))], dtype=np.float32)


@dataclass(frozen=True, eq=False)
class DenseMatrix:
    table: Tensor  # (splits, rows, features)

    def times(self, coefficients: Tensor) -> Tensor:
        return (self.table @ coefficients.transpose(0, 1)).transpose(0, 1)

    def transposed_times(self, values: Tensor) -> Tensor:
        return (values.permute(1, 2, 0) @ self.table).permute(2, 0, 1)

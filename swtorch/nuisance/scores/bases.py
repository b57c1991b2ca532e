"""The features of a wide ridge regression: TF-IDF weights for n-grams, and a kernel's features for vectors.

A basis is learned from training rows alone, and then gives the matrix of any rows.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor
from torch.nn.functional import embedding_bag

from swtorch.nuisance.scores.ngrams import BITS, COLUMNS
from swtorch.nuisance.scores.ridge import as_tensor

RAREST = 1 / 20_000  # of the training rows, and at least two, must have an n-gram for it to count
FOURIER_FEATURES = 1024


@dataclass(frozen=True, eq=False)
class TfIdf:
    """The vocabulary. Words and characters each get half of a row's squared length."""

    columns: np.ndarray  # (features,) among those of `count_ngrams`
    idf: np.ndarray  # (features,)

    @classmethod
    def fit(cls, counts: csr_array) -> Self:
        rows = counts.shape[0]
        having = np.bincount(counts.indices)
        columns = np.flatnonzero(having >= max(2, RAREST * rows))
        return cls(columns.astype(np.int32), (1 + np.log((1 + rows) / (1 + having[columns]))).astype(np.float32))

    @property
    def width(self) -> int:
        return len(self.columns)

    def matrix(self, counts: csr_array, device: torch.device) -> "SparseMatrix":
        place = np.full(COLUMNS, -1, dtype=np.int32)
        place[self.columns] = np.arange(self.width)
        feature = place[counts.indices]
        kept = np.flatnonzero(feature >= 0)
        feature, starts = feature[kept], np.searchsorted(kept, counts.indptr).astype(np.int32)
        value = counts.data[kept] * self.idf[feature]
        half = np.repeat(2 * np.arange(counts.shape[0]), np.diff(starts)) + (counts.indices[kept] >> BITS)
        value /= np.sqrt(2 * np.bincount(half, np.square(value))).astype(np.float32)[half]
        return SparseMatrix(csr_array((value, feature, starts), shape=(counts.shape[0], self.width)), device)


@dataclass(frozen=True, eq=False)
class SparseMatrix:
    """Its products are bags of embeddings, which torch computes quickly on every kind of device."""

    table: csr_array
    device: torch.device

    def _bags(self, table: csr_array) -> tuple[Tensor, Tensor, Tensor]:
        indices, offsets = (
            torch.as_tensor(part.astype(np.int32, copy=False), device=self.device)
            for part in (table.indices, table.indptr[:-1])
        )
        return indices, offsets, as_tensor(table.data, self.device)

    @cached_property
    def _by_row(self) -> tuple[Tensor, Tensor, Tensor]:
        return self._bags(self.table)

    @cached_property
    def _by_feature(self) -> tuple[Tensor, Tensor, Tensor]:
        return self._bags(self.table.T.tocsr())

    def times(self, coefficients: Tensor) -> Tensor:
        indices, offsets, values = self._by_row
        return embedding_bag(indices, coefficients, offsets, mode="sum", per_sample_weights=values)

    def transposed_times(self, values: Tensor) -> Tensor:
        indices, offsets, weights = self._by_feature
        return embedding_bag(indices, values.contiguous(), offsets, mode="sum", per_sample_weights=weights)


@dataclass(frozen=True, eq=False)
class Kernel:
    """A standardised vector, whether it is missing, and random Fourier features of it (Rahimi and Recht 2007).

    A regression on these has a linear kernel plus a Gaussian one, whose bandwidth is the vectors' typical length.
    """

    mean: np.ndarray  # (length,)
    scale: np.ndarray  # (length,) gives the vectors a mean squared length of 1
    directions: np.ndarray  # (length, FOURIER_FEATURES / 2)

    @classmethod
    def fit(cls, vectors: np.ndarray, seed: int) -> Self:
        present = (~np.isnan(vectors)).sum(0).clip(min=1)
        mean = (np.nansum(vectors, axis=0, dtype=float) / present).astype(np.float32)
        sd = np.sqrt(np.nansum(np.square(vectors - mean), axis=0, dtype=float) / present)
        varies = sd > 1e-6 * np.abs(mean)
        scale = varies / np.where(varies, sd, 1) / np.sqrt(max(varies.sum(), 1))
        directions = np.random.default_rng(seed).normal(size=(len(mean), FOURIER_FEATURES // 2))
        return cls(mean, scale.astype(np.float32), directions.astype(np.float32))

    @property
    def width(self) -> int:
        return len(self.mean) + 1 + 2 * self.directions.shape[1]

    def matrix(self, vectors: np.ndarray, device: torch.device) -> "DenseMatrix":
        standard = as_tensor((vectors - self.mean) * self.scale, device)
        absent = standard.isnan().all(1, keepdim=True)
        angle = standard.nan_to_num_(0) @ as_tensor(self.directions, device)
        waves = [wave(angle).mul_(angle.shape[1] ** -0.5) for wave in (torch.cos, torch.sin)]
        return DenseMatrix(torch.cat([standard, absent, *waves], 1))


@dataclass(frozen=True, eq=False)
class DenseMatrix:
    table: Tensor

    def times(self, coefficients: Tensor) -> Tensor:
        return self.table @ coefficients

    def transposed_times(self, values: Tensor) -> Tensor:
        return (values.T @ self.table).T

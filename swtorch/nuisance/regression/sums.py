"""Least squares with an intercept for each period of each stratum, from sums over the rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swtorch._utils.deferred import Tensor, torch
from swtorch.nuisance.blocks import Numbers
from swtorch.nuisance.features import Encoder, Features
from swtorch.nuisance.regression.matrix import RawMatrix
from swtorch.trial.design import sum_by
from swtorch.trial.sample import Sample

CAUTION = 4.0  # generalised cross-validation takes rows as independent, so it shrinks too little for new clusters
# Of one cluster's weight. A prior can be all but collinear with the covariates, and the sliver between them would then
# be fitted to the clusters' own levels. So beside a score, no slope has a smaller penalty than this.
LEAST_PENALTY = 0.2


@dataclass(frozen=True, eq=False)
class LinearModel:
    encode: Encoder
    slopes: np.ndarray  # (periods, features)
    intercept: np.ndarray  # (strata, periods)

    def predict(self, matrix: RawMatrix, sample: Sample, rows: Tensor) -> Tensor:
        """The prediction for each of `rows`, on the matrix's device."""
        return Predictor([self], matrix, sample)(rows)[0]


class Predictor:
    """Some regressions on one matrix, whose columns are then gathered once for all of them."""

    def __init__(self, models: Sequence[LinearModel], matrix: RawMatrix, sample: Sample) -> None:
        self.matrix = matrix
        self.period, self.cluster = matrix.resident(sample.period), matrix.resident(sample.cluster)
        self.is_pooled = all((model.slopes == model.slopes[0]).all() for model in models)
        slopes, levels = [], []
        for model in models:
            columns, constant = matrix.mapping(model.encode)
            slopes.append(model.slopes @ columns.T)
            levels.append((model.intercept + model.slopes @ constant).ravel())
        self.slopes = matrix.tensor(np.array(slopes))  # (models, periods, width)
        self.levels = matrix.tensor(np.array(levels))  # (models, strata * periods)
        self.intercepts = matrix.tensor(np.array([model.intercept.ravel() for model in models]))  # as levels
        self.first_level = matrix.tensor(sample.design.stratum * len(sample.design.periods))  # (clusters,)
        self.limits = [matrix.limits(model.encode) for model in models]

    def __call__(self, rows: Tensor) -> Tensor:
        """(models, rows) On the matrix's device."""
        found = [self.levels[:, :0]]
        for batch in self.matrix.in_parts(rows):
            period, place = self._places(batch)
            fitted = self._together(batch) if self.is_pooled and len(self.limits) > 1 else self._each(batch, period)
            found.append(fitted.add_(self.levels.gather(1, place.expand_as(fitted))))
        return torch.cat(found, 1)

    def intercept(self, rows: Tensor) -> Tensor:
        """(models, rows) The part of each prediction that is the intercept of its period and stratum."""
        return self.intercepts.index_select(1, self._places(rows)[1])

    def _places(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """(rows,) each: the period, and the place among the levels."""
        period, cluster = self.period.index_select(0, rows), self.cluster.index_select(0, rows)
        return period, self.first_level.index_select(0, cluster).add_(period)

    def _each(self, rows: Tensor, period: Tensor | None) -> Tensor:
        fitted = []
        for slopes, limits in zip(self.slopes, self.limits, strict=True):
            x = self.matrix.columns(rows, limits)
            fitted.append(slopes[0] @ x if self.is_pooled else (x * slopes[period].T).sum(0))
        return torch.stack(fitted)

    def _together(self, rows: Tensor) -> Tensor:
        """Only the few rows in which some model cuts a number off are gathered again."""
        x, limits = self.matrix.columns(rows), torch.stack([own for own in self.limits if own is not None])
        low, high = limits[:, 0].amax(0), limits[:, 1].amin(0)
        numbers, fitted = x[: len(low)], self.slopes[:, 0] @ x
        is_cut = ((numbers < low[:, None]) | (numbers > high[:, None])).any(0)
        if is_cut.any():
            fitted[:, is_cut] = self._each(rows[is_cut], None)
        return fitted


@dataclass(frozen=True, eq=False)
class Sums:
    """Weighted sums of z = (features, outcome). A block is all periods together, or one period."""

    sample: Sample
    weight: np.ndarray  # (groups, periods)
    total: np.ndarray  # (groups, periods, features + 1)
    product: np.ndarray  # (blocks, features + 1, features + 1) of z z', about the intercepts

    def per_stratum(self, table: np.ndarray) -> np.ndarray:
        design = self.sample.design
        flat = sum_by(design.group_stratum, table.reshape(len(table), -1), len(design.strata))
        return flat.reshape(len(flat), *table.shape[1:])

    def stratum_means(self, total: np.ndarray) -> np.ndarray:
        """(strata, periods, columns) from weighted sums per group; 0 where there are no rows."""
        weight = self.per_stratum(self.weight)[:, :, None]
        return self.per_stratum(total) / np.where(weight > 0, weight, 1)

    def inverse(self, penalty: float = 0.0) -> np.ndarray:
        """(blocks, features, features) Collinear features share their slope."""
        gram = self.product[:, :-1, :-1]
        return pseudo_inverse(gram + penalty * np.eye(gram.shape[1]), self.weight.sum() / len(self.product))

    def slopes(self, penalty: float = 0.0) -> np.ndarray:
        """(blocks, features)"""
        return (self.inverse(penalty) @ self.product[:, :-1, -1:])[:, :, 0]

    def least_penalty(self, features: Features, clusters: int) -> float:
        """For a regression on these features, in so many training clusters."""
        has_scores = features.block(Numbers).n_scores > 0
        return float(has_scores * LEAST_PENALTY * self.weight.sum() / len(self.product) / clusters)

    def ridge_slopes(self, least_penalty: float = 0.0) -> np.ndarray:
        """(blocks, features) Shrunk by a multiple of the penalty that generalised cross-validation prefers."""
        value, vector = np.linalg.eigh(self.product[:, :-1, :-1])
        value, cross = value.clip(min=0), np.einsum("pab,pa->pb", vector, self.product[:, :-1, -1])
        penalties = self.weight.sum() / len(value) * np.logspace(-6, 3, 28)
        shrunk = 1 / (value + penalties[:, None, None])  # (penalties, blocks, features)
        squares = self.product[:, -1, -1].sum() - (cross**2 * shrunk * (2 - value * shrunk)).sum((1, 2))
        free = self.weight.sum() - (self.per_stratum(self.weight) > 0).sum() - (value * shrunk).sum((1, 2))
        best = penalties[np.argmin(squares / free.clip(min=1e-6) ** 2)]
        return np.einsum("pab,pb->pa", vector, cross / (value + max(CAUTION * best, least_penalty)))

    def model(self, slopes: np.ndarray, encode: Encoder) -> LinearModel:
        """A stratum without training rows in a period borrows its intercept from the others."""
        slopes = np.broadcast_to(slopes, (self.weight.shape[1], slopes.shape[1]))
        residual = self.total[:, :, -1:] - (self.total[:, :, :-1] * slopes).sum(2, keepdims=True)
        own = self.stratum_means(residual)[:, :, 0]
        overall = residual[:, :, 0].sum(0) / np.maximum(self.weight.sum(0), 1e-300)
        has_rows = self.per_stratum(self.weight) > 0
        return LinearModel(encode, slopes, np.where(has_rows, own, overall))


def pseudo_inverse(gram: np.ndarray, size: float) -> np.ndarray:
    """Invert cross-products of standardised columns over `size` rows, skipping what is 0 but for rounding."""
    value, vector = np.linalg.eigh(gram)
    real = value > 1e-10 * size
    return (vector * np.where(real, 1 / np.where(real, value, 1), 0)[..., None, :]) @ vector.swapaxes(-1, -2)

"""Ridge regression on very many features, beside the plain covariates, with its penalty chosen on inner folds.

The features are known only by their products with a matrix. One run of Lanczos's method (1950) serves all penalties,
and the models of all inner folds of several splits are columns of the same products.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from swtorch._utils.deferred import Tensor, torch

INNER_FOLDS = 7  # with the model of all training rows that makes eight columns, which processors multiply at once
STEPS = 16  # of Lanczos's method. Stopping sooner only adds to the penalty
PENALTIES = np.logspace(-2, 4, 25)  # the noise's variance over the signal's, for rows of unit length
EVIDENCE = 2.0  # standard errors, by which out-of-fold scores must go with the outcome to be used at all


class Matrix(Protocol):
    """(rows, features) for each split, with rows of about unit length."""

    def times(self, coefficients: Tensor) -> Tensor:
        """(rows, splits, models) from (features, splits, models)."""

    def transposed_times(self, values: Tensor) -> Tensor:
        """(features, splits, models) from (rows, splits, models)."""


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """The rows that one split's scores are fitted to. Model k leaves out inner fold k, and the last model none."""

    target: np.ndarray  # (rows,)
    weight: np.ndarray  # (rows,) with mean 1 in the split's training rows, and 0 in any other
    cluster: np.ndarray  # (rows,)
    inner_fold: np.ndarray  # (rows,) -1 in those others

    @property
    def held_out(self) -> np.ndarray:
        """(rows, models)"""
        return np.asarray(self.inner_fold[:, None] == np.arange(INNER_FOLDS + 1))

    def best(self, before: np.ndarray, after: np.ndarray) -> int | None:
        """Which of (candidates, rows) out-of-fold residuals are smallest, or None if they gain no more than chance.

        `before` are the (rows,) residuals without the score.
        """
        best = int(np.argmin(np.square(after) @ self.weight))
        agreement = self.weight * before * (before - after[best])
        by_cluster = np.bincount(self.cluster, agreement - self.weight * agreement.sum() / self.weight.sum())
        variance = max(agreement @ agreement, by_cluster @ by_cluster)
        return best if agreement.sum() > EVIDENCE * np.sqrt(variance) else None


class Adjustment:
    """Takes from any column what the plain covariates explain of it, by a light ridge regression for each model."""

    def __init__(self, covariates: Sequence[np.ndarray], splits: Sequence[TrainingRows], device: torch.device) -> None:
        self.weight = as_tensor(np.stack([rows.weight[:, None] * ~rows.held_out for rows in splits], 1), device)
        self.regressions = []
        for own, rows in zip(covariates, splits, strict=True):
            z = np.column_stack([np.ones(len(own)), own]) * (rows.weight > 0)[:, None]
            rooted = z * np.sqrt(rows.weight)[:, None]
            left_out = np.array([rooted[held].T @ rooted[held] for held in rows.held_out.T])
            inverse = np.linalg.inv(left_out.sum(0) - left_out + z.shape[1] * np.eye(z.shape[1]))
            self.regressions.append((as_tensor(z, device), as_tensor(inverse, device)))

    def __call__(self, values: Tensor) -> Tensor:
        """(rows, splits, models) The residuals, of the rows of a model's own inner fold too."""
        fitted = []
        for weighted, (z, inverse) in zip((values * self.weight).unbind(1), self.regressions, strict=True):
            slopes = inverse @ (weighted.T @ z)[:, :, None]
            fitted.append(z @ slopes[:, :, 0].T)
        return values - torch.stack(fitted, 1)


def as_tensor(table: np.ndarray, device: torch.device) -> Tensor:
    """In single precision."""
    return torch.as_tensor(np.require(table, np.float32, ["C", "W"]), device=device)


def fit_wide_ridge(matrix: Matrix, splits: Sequence[TrainingRows], adjust: Adjustment) -> np.ndarray:
    """(features, splits, models) Under each split's best penalty, or all 0 where the features predict nothing."""
    device = adjust.weight.device
    basis, size, tridiagonal = _lanczos(matrix, adjust, as_tensor(np.stack([own.target for own in splits], 1), device))
    first = np.eye(STEPS + 1)[0] * size[:, :, None, None]  # (splits, models, 1, steps + 1) the target, in the basis
    shifted = tridiagonal[:, :, None, :-1] + PENALTIES[:, None, None] * np.eye(STEPS)
    solution = np.linalg.solve(shifted, first[..., :-1, None])[..., 0]  # (splits, models, penalties, steps)
    left_over = first - solution @ tridiagonal.swapaxes(2, 3)

    chosen = np.zeros((STEPS, *size.shape))
    for split, rows in enumerate(splits):
        before, after = np.zeros(len(rows.target)), np.zeros((len(PENALTIES), len(rows.target)), dtype=np.float32)
        for model, held in enumerate(rows.held_out.T):
            own = basis[:, torch.as_tensor(held, device=device), split, model].cpu().numpy().astype(float)
            before[held], after[:, held] = size[split, model] * own[0], left_over[split, model] @ own
        if (best := rows.best(before, after)) is not None:
            chosen[:, split] = solution[split, :, best].T
    dual = torch.zeros_like(adjust.weight)
    for vector, share in zip(basis, as_tensor(chosen, device), strict=False):
        dual.addcmul_(vector, share)
    return np.asarray(matrix.transposed_times(dual * adjust.weight).cpu().numpy())


def _lanczos(matrix: Matrix, adjust: Adjustment, target: Tensor) -> tuple[Tensor, np.ndarray, np.ndarray]:
    """Tridiagonalise X X' P, where P takes out the plain covariates and applies each model's weights.

    Returns
    -------
    basis : (steps + 1, rows, splits, models)
        The Lanczos vectors, with the plain covariates taken out.
    size : (splits, models)
        The target's length.
    tridiagonal : (splits, models, steps + 1, steps)
    """
    weight = adjust.weight
    basis = weight.new_empty(STEPS + 1, *weight.shape)
    lengths, diagonal = [], []
    vector, previous = target[:, :, None].expand_as(weight), torch.zeros_like(weight)
    smallest = torch.full_like(weight[0], 1e-6)
    for step in range(STEPS + 1):
        adjusted = adjust(vector)
        length = (vector * adjusted * weight).sum(0).clamp(min=0).sqrt()
        # With few distinct rows the directions run out, and what is left is rounding error.
        length = torch.where(length > smallest, length, 0.0)
        inverse = torch.where(length > 0, 1 / length, 0.0)
        vector, basis[step] = vector * inverse, adjusted * inverse
        lengths.append(length)
        if step == STEPS:
            break
        weighted = basis[step] * weight
        image = matrix.times(matrix.transposed_times(weighted))
        diagonal.append((image * weighted).sum(0))
        smallest = torch.maximum(smallest, 1e-5 * diagonal[-1])
        vector, previous = image - diagonal[-1] * vector - length * previous, vector

    beside, steps = torch.stack(lengths, 2).cpu().numpy().astype(float), np.arange(STEPS)
    tridiagonal = np.zeros((*weight.shape[1:], STEPS + 1, STEPS))
    tridiagonal[..., steps, steps] = torch.stack(diagonal, 2).cpu().numpy()
    tridiagonal[..., steps + 1, steps] = beside[..., 1:]
    tridiagonal[..., steps[:-1], steps[1:]] = beside[..., 1:-1]
    return basis, beside[..., 0], tridiagonal

"""Ridge regression on very many features, beside the plain covariates, with its penalty chosen on inner folds.

The features are known only by their products with a matrix. One run of Lanczos's method (1950) serves all penalties,
and the models of all inner folds are columns of the same products.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

INNER_FOLDS = 7  # with the model of all training rows that makes eight columns, which processors multiply at once
STEPS = 16  # of Lanczos's method. Stopping sooner only adds to the penalty
PENALTIES = np.logspace(-2, 4, 25)  # the noise's variance over the signal's, for rows of unit length
EVIDENCE = 2.0  # standard errors, by which out-of-fold scores must go with the outcome to be used at all


class Matrix(Protocol):
    """(rows, features), with rows of about unit length."""

    def times(self, coefficients: Tensor) -> Tensor:
        """(rows, models) from (features, models)."""

    def transposed_times(self, values: Tensor) -> Tensor:
        """(features, models) from (rows, models)."""


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """The rows that one split's scores are fitted to. Model k leaves out inner fold k, and the last model none."""

    target: np.ndarray  # (rows,)
    weight: np.ndarray  # (rows,) with mean 1
    cluster: np.ndarray  # (rows,)
    inner_fold: np.ndarray  # (rows,)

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
        by_cluster = np.bincount(self.cluster, agreement - agreement.mean())
        variance = max(agreement @ agreement, by_cluster @ by_cluster)
        return best if agreement.sum() > EVIDENCE * np.sqrt(variance) else None


class Adjustment:
    """Takes from any column what the plain covariates explain of it, by a light ridge regression for each model."""

    def __init__(self, covariates: np.ndarray, rows: TrainingRows, device: torch.device) -> None:
        weight = rows.weight[:, None] * ~rows.held_out
        z = np.column_stack([np.ones(len(weight)), covariates])
        rooted = z * np.sqrt(rows.weight)[:, None]
        left_out = np.array([rooted[own].T @ rooted[own] for own in rows.held_out.T])
        inverse = np.linalg.inv(left_out.sum(0) - left_out + z.shape[1] * np.eye(z.shape[1]))
        self.weight, self.z, self.inverse = (as_tensor(table, device) for table in (weight, z, inverse))

    def __call__(self, values: Tensor) -> Tensor:
        """(rows, models) The residuals, of held-out rows too."""
        slopes = self.inverse @ ((values * self.weight).T @ self.z)[:, :, None]
        return values - self.z @ slopes[:, :, 0].T


def as_tensor(table: np.ndarray, device: torch.device) -> Tensor:
    """In single precision."""
    return torch.as_tensor(np.require(table, np.float32, ["C", "W"]), device=device)


def fit_wide_ridge(matrix: Matrix, rows: TrainingRows, adjust: Adjustment) -> np.ndarray | None:
    """(features, models) The coefficients under the best penalty, or None if the features predict nothing."""
    device = adjust.weight.device
    basis, size, tridiagonal = _lanczos(matrix, adjust, as_tensor(rows.target, device))
    first = np.eye(STEPS + 1)[0] * size[:, None]  # (models, steps + 1) the target, in the basis
    shifted = tridiagonal[:, None, :-1] + PENALTIES[:, None, None] * np.eye(STEPS)
    solution = np.linalg.solve(shifted, first[:, None, :-1, None])[..., 0]  # (models, penalties, steps)
    left_over = first[:, None] - solution @ tridiagonal.swapaxes(1, 2)

    before, after = np.zeros(len(rows.target)), np.zeros((len(PENALTIES), len(rows.target)), dtype=np.float32)
    for model, held in enumerate(rows.held_out.T):
        own = basis[:, torch.as_tensor(held, device=device), model].cpu().numpy().astype(float)
        before[held], after[:, held] = size[model] * own[0], left_over[model] @ own
    best = rows.best(before, after)
    if best is None:
        return None
    dual = (basis[:-1] * as_tensor(solution[:, best].T, device)[:, None]).sum(0)
    return np.asarray(matrix.transposed_times(dual * adjust.weight).cpu().numpy())


def _lanczos(matrix: Matrix, adjust: Adjustment, target: Tensor) -> tuple[Tensor, np.ndarray, np.ndarray]:
    """Tridiagonalise X X' P, where P takes out the plain covariates and applies each model's weights.

    Returns
    -------
    basis : (steps + 1, rows, models)
        The Lanczos vectors, with the plain covariates taken out.
    size : (models,)
        The target's length.
    tridiagonal : (models, steps + 1, steps)
    """
    weight = adjust.weight
    basis = weight.new_empty(STEPS + 1, *weight.shape)
    lengths, diagonal = [], []
    vector, previous = target[:, None].expand_as(weight), torch.zeros_like(weight)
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
        image = matrix.times(matrix.transposed_times(basis[step] * weight))
        diagonal.append((image * basis[step] * weight).sum(0))
        smallest = torch.maximum(smallest, 1e-5 * diagonal[-1])
        vector, previous = image - diagonal[-1] * vector - length * previous, vector

    beside, steps = torch.stack(lengths, 1).cpu().numpy().astype(float), np.arange(STEPS)
    tridiagonal = np.zeros((weight.shape[1], STEPS + 1, STEPS))
    tridiagonal[:, steps, steps] = torch.stack(diagonal, 1).cpu().numpy()
    tridiagonal[:, steps + 1, steps] = beside[:, 1:]
    tridiagonal[:, steps[:-1], steps[1:]] = beside[:, 1:-1]
    return basis, beside[:, 0], tridiagonal

"""Adjusted p-values and simultaneous intervals for a family of outcomes, by their largest statistic.

The step-down is that of Romano and Wolf, and under permutation that of Westfall and Young.
"""

from functools import cached_property

import numpy as np
from scipy import special

from swtorch.inference.randomization.sharp_null import TIE

NUMERATORS, DENOMINATORS = 50_000, 2_000  # draws
MOST_DF = 30  # more would only slow the draws, and fewer err on the safe side
SMALLEST_P = 0.001  # below it too few draws are extreme, so the factor that adjusts a p-value stays as it is there


class LargestT:
    """Correlated t statistics under no effect. Each has a standard error of its own, from the same few clusters."""

    def __init__(self, correlation: np.ndarray, df: float) -> None:
        self.correlation, self.df = correlation, int(np.clip(df, 1, MOST_DF))

    @cached_property
    def _sizes(self) -> np.ndarray:
        """(outcomes, draws)"""
        eigenvalues, eigenvectors = np.linalg.eigh(self.correlation)
        root = eigenvectors * np.sqrt(eigenvalues.clip(min=0)) @ eigenvectors.T
        rng, count = np.random.default_rng(0), len(root)
        variances = np.square(root @ rng.standard_normal((self.df, count, DENOMINATORS))).mean(0)
        numerators = root @ rng.standard_normal((count, NUMERATORS))
        return np.asarray(np.abs(numerators) / np.tile(np.sqrt(variances), NUMERATORS // DENOMINATORS))

    def factor(self, p_value: float, first: int = 0) -> float:
        """The chance that any outcome from the `first` on has so small a p-value, over the chance that one has."""
        beyond = self._sizes[first:] >= -special.stdtrit(self.df, max(p_value, SMALLEST_P) / 2)
        return float(beyond.any(0).sum() / beyond.sum(1).mean()) if beyond.any() else float(len(beyond))

    def step_down(self, p_values: np.ndarray) -> np.ndarray:
        """(outcomes,) From p-values that ascend."""
        return _monotone(p_values * [self.factor(p_value, first) for first, p_value in enumerate(p_values)])

    def pointwise_level(self, level: float) -> float:
        """That at which the intervals all hold together with probability `level`."""
        low, high = (1 - level) / len(self.correlation), 1 - level
        for _ in range(20):
            middle = (low + high) / 2
            low, high = (low, middle) if middle * self.factor(middle) > 1 - level else (middle, high)
        return 1 - low


def holm(p_values: np.ndarray) -> np.ndarray:
    """(outcomes,) From p-values that ascend. It holds under any dependence."""
    return _monotone(p_values * np.arange(len(p_values), 0, -1))


def permutation_step_down(scores: np.ndarray, exact: bool) -> np.ndarray:
    """(outcomes,) From (outcomes, 1 + allocations) scores, which begin with the trial's own.

    `exact` is whether the allocations are all that there are, and so hold the trial's own again.
    """
    counted = scores[:, 1:] if exact else scores
    spread = np.sqrt(np.square(counted).mean(1, keepdims=True)).clip(min=np.finfo(float).tiny)
    own, sizes = np.abs(scores[:, :1]) / spread, np.abs(counted) / spread
    order = np.argsort(-own[:, 0], kind="stable")
    largest = np.maximum.accumulate(sizes[order][::-1])[::-1]  # over each outcome and those after it
    adjusted = np.empty(len(scores))
    adjusted[order] = _monotone((largest >= own[order] * (1 - TIE)).mean(1))
    return adjusted


def _monotone(p_values: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(p_values).clip(max=1)

"""A trained ensemble as plain arrays, and the function that they stand for.

This is part of the format of a saved model, which docs/saving.md specifies. It shares no code and no constant with
the networks that are trained, so those may change while every saved model keeps its predictions.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

AT_ONCE = 4096  # rows


@dataclass(frozen=True, eq=False)
class FrozenEnsemble:
    """A ridge regression, plus the mean of some networks that correct it."""

    mean: np.ndarray  # (numbers,)
    scale: np.ndarray  # (numbers,) 1 over the standard deviation
    flagged: np.ndarray  # (flags,) the numbers with an indicator for being missing
    first_level: np.ndarray  # (categories + 1,) where each category's indicators begin

    limits: np.ndarray  # (2, numbers) at which the regression winsorises the standardised numbers
    slopes: np.ndarray  # (numbers + flags + levels,)
    intercept: np.ndarray  # ()
    start_standard: np.ndarray  # (2,) the mean and the standard deviation of the regression's predictions

    binned: np.ndarray  # (binned,) the numbers that enter in linear pieces too
    piece_slope: np.ndarray  # (binned, pieces)
    piece_shift: np.ndarray  # (binned, pieces)
    first: np.ndarray  # (members, inputs, width)
    gates: np.ndarray  # (members, inputs, gates) they multiply the first so many units
    weights: np.ndarray  # (layers, members, width, width)
    biases: np.ndarray  # (layers, members, 1, width)
    head: np.ndarray  # (members, width, 1)
    direct: np.ndarray  # (inputs,) the members' mean path from the inputs to the output
    output_bounds: np.ndarray  # (2,)
    output_scale: np.ndarray  # ()

    def predict(self, numbers: np.ndarray, categories: np.ndarray) -> np.ndarray:
        """(rows,) from (rows, numbers), with NaN where missing, and (rows, categories) codes."""
        parts = (slice(first, first + AT_ONCE) for first in range(0, len(numbers), AT_ONCE))
        return np.concatenate([self._predict(numbers[part], categories[part]) for part in parts])

    def _predict(self, numbers: np.ndarray, categories: np.ndarray) -> np.ndarray:
        flags, z = np.isnan(numbers[:, self.flagged]), np.nan_to_num((numbers - self.mean) * self.scale)
        indicators = np.zeros((len(z), self.first_level[-1]))
        np.put_along_axis(indicators, categories + self.first_level[:-1], 1, axis=1)
        linear = np.hstack([z.clip(*self.limits), flags, indicators]) @ self.slopes + self.intercept

        start = ((linear - self.start_standard[0]) / self.start_standard[1])[:, None]
        reach = max(self.piece_slope.shape[1], 1) ** -0.5
        pieces = (z[:, self.binned, None] * self.piece_slope + self.piece_shift).clip(-reach, reach)
        outer = z[:, self.binned].clip(-4, 4)
        x = np.hstack(
            [
                np.ones_like(start),
                *(own / np.sqrt(1 + (own / 3) ** 2) for own in (z, flags)),
                pieces.reshape(len(z), -1),
                indicators,
                start.clip(-3, 3) / 2,
                (start - np.arange(-2.5, 3)).clip(-0.5, 0.5),
                *((side - 1).clip(min=0) ** 2 / 2 for side in (outer, -outer)),
            ]
        )
        hidden = _silu(x @ self.first)
        hidden[:, :, : self.gates.shape[2]] *= x @ self.gates
        for weight, bias in zip(self.weights, self.biases, strict=True):
            hidden = _silu(hidden @ weight + bias)
        output = (hidden @ self.head).mean(0)[:, 0] + x @ self.direct
        return np.asarray(linear + self.output_scale * output.clip(*self.output_bounds))


def _silu(units: np.ndarray) -> np.ndarray:
    return np.asarray(units * expit(units))

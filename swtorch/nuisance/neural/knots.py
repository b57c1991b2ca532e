"""Where the linear pieces of a continuous covariate meet."""

import numpy as np

MIN_SHARE = 0.02  # of the rows, on each side of a jump
JUMP_EVIDENCE = 4.0  # in standard errors; the best of many places in pure noise rarely reaches it


def knots(value: np.ndarray, target: np.ndarray, bins: int, jumps: int) -> np.ndarray:
    """(bins + 1,) Quantiles, of which some are moved to just either side of a jump in the target.

    The quantiles lie closer together towards the ends, where equal shares of the rows would make long pieces.
    A piece between two quantiles can only follow a threshold with a ramp, and errs on every row within it.
    """
    order = np.argsort(value, kind="stable")
    value, target = value[order], target[order].astype(float)
    found = _jumps(value, target, min(jumps, bins // 8))
    shares = (1 - np.cos(np.linspace(0, np.pi, bins + 1 - 2 * len(found)))) / 2
    quantiles = np.quantile(value, shares)
    return np.sort(np.concatenate([quantiles, value[found], value[found + 1]]))


def _jumps(value: np.ndarray, target: np.ndarray, most: int) -> np.ndarray:
    """The places in the sorted rows after which a step adds most to a cubic in the value."""
    n, found = len(value), list[int]()
    below = np.arange(1, n)
    allowed = (np.diff(value) > 1e-6) & (np.minimum(below, n - below) >= max(5, MIN_SHARE * n))
    columns = np.vander(value.clip(-3, 3), 4)
    while len(found) < most and allowed.any():
        basis, singular, _ = np.linalg.svd(columns, full_matrices=False)
        basis = basis[:, singular > 1e-8 * singular[0]]
        left = target - basis @ (basis.T @ target)
        room = below - (basis.cumsum(0)[:-1] ** 2).sum(1)  # a step's squared length, outside the columns
        gain = np.where(allowed & (room > 1e-3), left.cumsum()[:-1] ** 2 / room.clip(min=1e-3), 0)
        if gain.max() <= JUMP_EVIDENCE**2 * left.var():
            break
        found.append(int(gain.argmax()))
        columns = np.column_stack([columns, np.arange(n) <= found[-1]])
    return np.array(found, dtype=int)

"""The shapes of the variance components, and least squares among the sums of them that are valid covariances."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from swtorch._utils.deferred import Tensor, torch

FAN_EVIDENCE = 4.0  # the chi-squared from which level and slope may be correlated
NOISE_FLOOR = 1e-4  # cell noise, as a share of the total variance; keeps the inverse well conditioned
FEW_PERIODS = 32  # up to which a matrix of periods^4 numbers is cheap
_ANGLES = np.linspace(0, np.pi, 360, endpoint=False)


def shapes(time: Tensor, nested: bool = False) -> dict[str, Tensor]:
    """Positive semi-definite matrices with a mean diagonal of 1, and last the covariance of level and slope."""
    gap = (time[:, None] - time).abs()
    found = {"cell": (gap == 0).to(time.dtype), "cluster": torch.ones_like(gap)}
    if len(time) > 2 and not nested:
        centred = time - time.mean()
        centred = centred / centred.square().mean().sqrt()
        found["slope"] = centred[:, None] * centred
        found["decay"] = 0.5 ** (gap * 3 / (time[-1] - time[0]).clamp(min=3))
        found["fan"] = centred[:, None] + centred
    return found


def trace_products(left: Tensor, right: Tensor, shapes: Tensor) -> Tensor:
    """(components, components) The sum over patterns of trace(left K_c right K_d), for symmetric matrices.

    `left` and `right` are (patterns, periods, periods). `shapes` have a K for each component, or for each pattern too.
    """
    patterns, periods = left.shape[:2]
    if shapes.dim() == 3 and periods <= FEW_PERIODS and patterns > periods:
        # All patterns meet in one product: the sum of their Kronecker products.
        pairs = (left.flatten(1).T @ right.flatten(1)).view(*[periods] * 4).transpose(1, 2).reshape(periods**2, -1)
        return shapes.flatten(1) @ pairs @ shapes.flatten(1).T
    shapes = shapes[:, None] if shapes.dim() == 3 else shapes
    return (left @ shapes).flatten(1) @ (shapes @ right).flatten(1).T


def best_sum(normal: np.ndarray, target: np.ndarray, rays: np.ndarray) -> tuple[np.ndarray, float]:
    """Solve normal equations for a sum of (components, rays) with weights that are not negative.

    Returns the components, and the squared distance left.
    """
    scale = normal.diagonal().clip(min=np.finfo(float).tiny) ** -0.5
    root = np.linalg.cholesky(normal * scale[:, None] * scale + 1e-10 * np.eye(len(normal)))
    right = np.linalg.solve(root, target * scale)
    unit = np.abs(right).max() or 1.0
    columns = root.T @ (rays / scale[:, None])
    length = np.linalg.norm(columns, axis=0)
    weights, distance = nnls(columns / length, right / unit, maxiter=1000)
    return rays @ (weights / length) * unit, (distance * unit) ** 2


def valid_rays(names: Sequence[str], fan: bool) -> np.ndarray:
    """(components, rays) Valid covariances, of which every other is a sum with weights that are not negative.

    With `fan`, level and slope may be correlated.
    """
    alone = np.eye(len(names))[:, [name != "fan" for name in names]]
    if not fan:
        return alone
    # Each angle is a pattern in which level and slope move as one.
    cos, sin = np.cos(_ANGLES), np.sin(_ANGLES)
    together = np.zeros((len(names), len(_ANGLES)))
    together[[names.index(name) for name in ("cluster", "slope", "fan")]] = cos**2, sin**2, cos * sin
    return np.hstack([alone, together])

"""Where the linear pieces of the continuous covariates meet."""

import math

import torch
from torch import Tensor

MIN_SHARE = 0.02  # of the rows, on each side of a jump
JUMP_EVIDENCE = 4.0  # in standard errors; the best of many places in pure noise rarely reaches it
AT_ONCE = 2**18  # numbers


def knots(value: Tensor, target: Tensor, bins: int, jumps: int) -> Tensor:
    """Quantiles, of which some are moved to just either side of a jump in the target.

    The quantiles lie closer together towards the ends, where equal shares of the rows would make long pieces.
    A piece between two quantiles can only follow a threshold with a ramp, and errs on every row within it.

    Parameters
    ----------
    value : Tensor
        (covariates, rows) Standardised, and NaN where missing.
    target : Tensor
        (outcomes, rows) What the networks will predict. The clearest jumps of any outcome count.
    bins, jumps : int
        The pieces of each covariate, and the most that may be moved.

    Returns
    -------
    Tensor
        (covariates, bins + 1) Ascending, and 0 for a covariate without values.
    """
    parts = value.split(max(1, AT_ONCE // target.numel()))
    return torch.cat([_knots(part, target.double(), bins, min(jumps, bins // 8)) for part in parts])


def _knots(value: Tensor, target: Tensor, bins: int, jumps: int) -> Tensor:
    value, order = value.sort(stable=True)  # with NaN last
    present = ~value.isnan()
    value, rows = value.nan_to_num(0), present.sum(1, keepdim=True)
    places, n_found = _jumps(value, (target[:, order] * present).transpose(0, 1), present, jumps)
    last, found = (rows - 1).clamp(min=0), value.new_empty(len(value), bins + 1)
    for count in range(places.shape[1] + 1):
        angles = torch.linspace(0, math.pi, bins + 1 - 2 * count, dtype=value.dtype, device=value.device)
        position = (1 - angles.cos()) / 2 * last
        below = position.long()
        quantiles = value.gather(1, below).lerp(value.gather(1, (below + 1).minimum(last)), position - below)
        beside_jumps = value.gather(1, torch.cat([places[:, :count], places[:, :count] + 1], 1))
        found = torch.where(n_found[:, None] == count, torch.cat([quantiles, beside_jumps], 1), found)
    return found.sort().values


def _jumps(value: Tensor, target: Tensor, present: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """The places in the sorted rows after which a step adds most to a cubic in the value.

    `target` is (covariates, outcomes, rows). Returns (covariates, tried) places, and (covariates,) how
    many of each one's are jumps.
    """
    rows, below = present.sum(1, keepdim=True), torch.arange(1, value.shape[1], device=value.device)
    allowed = (value.diff() > 1e-6) & (below.minimum(rows - below) >= (MIN_SHARE * rows.double()).clamp(min=5))
    x, constant = value.clamp(-3, 3), present.to(value.dtype)
    columns = torch.stack([constant, x, x * x, x * x * x], 1)  # (covariates, terms, rows)
    places, n_found = rows[:, :0], torch.zeros_like(rows[:, 0])
    for tried in range(most if allowed.any() else 0):
        squares, direction = torch.linalg.eigh(columns @ columns.mT)
        scale = torch.where(squares > 1e-12 * squares[:, -1:], squares.rsqrt(), 0)
        basis = (direction * scale[:, None]).mT @ columns  # orthonormal
        left = target - (basis @ target.mT).mT @ basis
        room = below - basis.cumsum(2).square().sum(1)[:, :-1]  # a step's squared length, outside the columns
        spread = left.square().sum(2, keepdim=True).clamp(min=1e-300).div_(rows[:, None])
        steps = left.cumsum(2)[:, :, :-1].square_().div_(spread).amax(1)
        best, place = torch.where(allowed & (room > 1e-3), steps / room, 0).max(1, keepdim=True)
        is_jump = (best > JUMP_EVIDENCE**2)[:, 0] & (n_found == tried)
        if not is_jump.any():
            break
        places, n_found = torch.cat([places, place], 1), n_found + is_jump
        step = torch.arange(value.shape[1], device=value.device) <= place
        columns = torch.cat([columns, (step * constant)[:, None]], 1)
    return places, n_found

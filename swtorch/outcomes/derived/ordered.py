"""Rows in order of time or of value within each block, so that risk sets and ranks are running sums."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Ordered:
    """A *point* is a value that occurs in a block. Arrays of (rows,) are in this order, unless they are `restored`."""

    rows: np.ndarray  # (rows,) places in the sample
    point: np.ndarray  # (rows,) ascending
    value: np.ndarray  # (points,)
    block: np.ndarray  # (points,) ascending
    bounds: np.ndarray  # (blocks + 1,) where each block's points begin

    @classmethod
    def by(cls, value: np.ndarray, block: np.ndarray, n_blocks: int) -> "Ordered":
        """From (rows,) arrays in the sample's order."""
        rows = np.argsort(value)
        small = block.astype(np.min_scalar_type(n_blocks))  # numpy sorts those by radix
        rows = rows[np.argsort(small[rows], kind="stable")]
        value, small = value[rows], small[rows]
        is_new = np.append(True, (value[1:] != value[:-1]) | (small[1:] != small[:-1]))
        block = small[is_new].astype(int)
        return cls(rows, is_new.cumsum() - 1, value[is_new], block, block.searchsorted(np.arange(n_blocks + 1)))

    @cached_property
    def row_block(self) -> np.ndarray:
        """(rows,)"""
        return np.asarray(self.block[self.point])

    def restored(self, values: np.ndarray) -> np.ndarray:
        """(rows,) In the sample's order."""
        restored = np.empty_like(values)
        restored[self.rows] = values
        return restored

    def at_points(self, values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(points,) The sums of the values of all rows, or of those at some places."""
        return np.bincount(self.point[rows], values, len(self.value))

    def in_blocks(self, values: np.ndarray) -> np.ndarray:
        """(blocks,) The sums of (points,) values."""
        return np.bincount(self.block, values, len(self.bounds) - 1)

    def up_to(self, values: np.ndarray) -> np.ndarray:
        """(points,) The sum over the block's points up to and with each."""
        running = _running(values)
        return np.asarray(running[1:] - running[self.bounds[:-1]].repeat(np.diff(self.bounds)))

    def after(self, values: np.ndarray) -> np.ndarray:
        """(points,) The sum over the block's later points. It is exactly 0 where those are all 0."""
        running = _running(values)
        return np.asarray(running[self.bounds[1:]].repeat(np.diff(self.bounds)) - running[1:])

    def at_risk(self, weight: np.ndarray) -> np.ndarray:
        """(points,) The weight of the rows at each point or after it."""
        own = self.at_points(weight)
        return np.asarray(self.after(own) + own)


def _running(values: np.ndarray) -> np.ndarray:
    """(1 + points,) From 0."""
    running = np.zeros(len(values) + 1)
    np.cumsum(values, out=running[1:])
    return running


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """0 where nothing is below."""
    return np.asarray(np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 0))

"""Sort rows by what they hold, so that the order of the user's table cannot change a result."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

BLOCK = 2**15  # rows that are sorted together, in the cache; a block takes whole cells


def by_content(cell: np.ndarray, columns: Sequence[np.ndarray], rows: np.ndarray | None = None) -> np.ndarray:
    """The rows, or some ascending ones, in order of cell and then of each column in turn, with NaN last."""
    order = np.arange(len(cell)) if rows is None else rows.copy()
    cell = cell if len(order) == len(cell) else cell[order]
    if (cell[1:] < cell[:-1]).any():
        by_cell = _stable_order(cell)
        order, cell = order[by_cell], cell[by_cell]
    bounds = np.unique(np.append(cell.searchsorted(cell[::BLOCK]), len(cell)))
    for first, end in pairwise(bounds.tolist()):
        _sort_within_cells(order[first:end], cell[first:end], columns)
    return order


def _stable_order(key: np.ndarray) -> np.ndarray:
    """Of whole numbers from 0. With each one's place in its last bits, numpy's fastest sort is stable too."""
    bits = len(key).bit_length()
    if int(key.max()).bit_length() + bits > 63:
        return np.argsort(key, kind="stable")
    packed = key.astype(np.int64) << bits
    packed |= np.arange(len(key))
    packed.sort()
    packed &= (1 << bits) - 1
    return packed


def _sort_within_cells(rows: np.ndarray, cell: np.ndarray, columns: Sequence[np.ndarray]) -> None:
    """In place. Each column is looked at only for the rows that those before it left tied."""
    places, key = np.arange(len(rows)), cell
    for column in columns:
        same = key[1:] == key[:-1]
        is_tied = np.append(same, False) | np.append(False, same)
        if not is_tied.any():
            return
        places, run = places[is_tied], np.append(0, np.cumsum(~same))[is_tied]
        value, key = column[rows[places]], run
        if ((value[1:] == value[:-1]) | (run[1:] != run[:-1])).all():  # as for a covariate of the cluster
            continue
        distinct, rank = np.unique(value, return_inverse=True)
        key = run * len(distinct) + rank
        order = _stable_order(key)
        rows[places], key = rows[places[order]], key[order]

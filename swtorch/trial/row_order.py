"""Sort rows by their content, so that the order of a table cannot change a result."""

from collections.abc import Sequence

import numpy as np

LOOKED_AT = 2000  # rows, to guess which column tells nearly all rows apart


def by_content(cell: np.ndarray, columns: Sequence[np.ndarray]) -> np.ndarray:
    """The order by cell and then by each column in turn, with NaN last.

    A continuous column leaves few ties, so the columns after it are looked at for those rows alone.
    """
    telling = next((place for place, column in enumerate(columns) if _tells_rows_apart(column)), len(columns))
    first, rest = [cell, *columns[: telling + 1]], columns[telling + 1 :]
    order = np.lexsort(first[::-1])
    if not rest:
        return order
    same = np.ones(len(order) - 1, dtype=bool)
    for column in first:
        value = column[order]
        same &= (value[1:] == value[:-1]) | (np.isnan(value[1:]) & np.isnan(value[:-1]))
    tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
    run, rows = np.append(0, np.cumsum(~same))[tied], order[tied]
    order[tied] = rows[np.lexsort([*(column[rows] for column in rest[::-1]), run])]
    return order


def _tells_rows_apart(column: np.ndarray) -> bool:
    """A guess, on which only the speed depends."""
    head = column[:LOOKED_AT]
    return len(np.unique(head)) > 0.9 * len(head)

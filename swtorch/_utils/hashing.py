"""Hashes of arrays that are the same on every machine and in every release, since saved priors hold them."""

import numpy as np

_AT_ONCE = 2**20  # numbers


def scrambled(bits: np.ndarray) -> np.ndarray:
    """The last step of the SplitMix64 generator, after which each of a number's 64 bits depends on all."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(bits ^ (bits >> np.uint64(31)))


def row_hashes(table: np.ndarray) -> np.ndarray:
    """(rows,) 64 bits for each row of a table of 32-bit or 64-bit numbers."""
    found = np.zeros(len(table), dtype=np.uint64)
    step = max(1, _AT_ONCE // table.shape[1])
    salt = scrambled(np.arange(1, table.shape[1] + 1, dtype=np.uint64))
    for first in range(0, len(table), step):
        bits = np.ascontiguousarray(table[first : first + step]).view(f"u{table.itemsize}")
        found[first : first + step] = scrambled(bits + salt).sum(1)
    return found

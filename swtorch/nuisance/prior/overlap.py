"""Whether a trial has rows that its prior was trained on. The prior would have seen the outcomes that it predicts."""

import zlib
from collections.abc import Sequence

import numpy as np

from swtorch._utils.hashing import row_hashes
from swtorch.trial.reading.covariates import Covariate
from swtorch.trial.reading.recoding import Column

TIMES_CHANCE = 10


def hash_rows(columns: Sequence[Column], outcome: np.ndarray) -> np.ndarray:
    """(rows,) Of the covariates and the outcome. Numbers count in single precision, which survives most files."""
    parts = [_bits(outcome)]
    for column in columns:
        if isinstance(column, Covariate):
            parts.append(_bits(column.value))
        elif column.kind == "vector":
            parts.append(row_hashes(_bits(column.distinct.values)).astype(np.uint32)[column.code])
        else:
            sums = [zlib.crc32(text.strip().encode(errors="replace")) for text in column.distinct.values]
            parts.append(np.array(sums, dtype=np.uint32)[column.code])
    return row_hashes(np.column_stack(parts))


def _bits(numbers: np.ndarray) -> np.ndarray:
    """With one pattern for a missing value, and one for zero."""
    largest = float(np.finfo(np.float32).max)
    return np.asarray(np.nan_to_num(numbers, nan=largest).clip(-largest, largest).astype(np.float32) + 0).view(
        np.uint32
    )


def overlap(earlier: np.ndarray, columns: Sequence[Column], outcome: np.ndarray) -> int:
    """How many rows with an outcome seem to be among the `earlier` hashes, or 0 if chance explains the matches."""
    known = ~np.isnan(outcome)
    own = hash_rows(columns, outcome)[known]
    # A table that holds its records twice has no unique rows. Then the outcomes of other rows show what chance does.
    shuffled = outcome.copy()
    shuffled[known] = np.random.default_rng(0).permutation(outcome[known])
    matches, by_chance = (
        np.isin(np.unique(rows), earlier).sum() for rows in (own, hash_rows(columns, shuffled)[known])
    )
    return max(shared_rows(earlier, own), int(matches) if matches >= TIMES_CHANCE * (by_chance + 2) else 0)


def shared_rows(earlier: np.ndarray, own: np.ndarray) -> int:
    """How many of the trial's rows match a unique earlier row, if that is clearly more than chance explains; else 0.

    With coarse covariates different people have equal rows. By Good and Turing's rule, a new row matches one that
    occurs once with a probability of twice the number of pairs, over the number of rows.
    """
    distinct, times = np.unique(earlier, return_counts=True)
    matches = int(np.isin(np.unique(own), distinct[times == 1]).sum())
    pairs = np.count_nonzero(times == 2)
    most_pairs = pairs + 3 * np.sqrt(pairs) + (3 if times.max() > 1 else 0)
    by_chance = len(own) * 2 * most_pairs / len(earlier)
    return matches if matches > by_chance + 4 * np.sqrt(by_chance) + 1 else 0

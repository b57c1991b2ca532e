"""Covariates that are no single number or label: free text, and a vector in each row."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from swtorch._utils import values
from swtorch._utils.hashing import row_hashes
from swtorch.errors import DataError

SHORT_VECTOR = 32  # numbers; up to this many, a vector's are covariates like any others
_LONGEST_GAP = max(map(len, values.MISSING)) + 2  # characters in a word for "missing", with a space on each side


@dataclass(frozen=True, eq=False)
class Distinct:
    """A column's distinct values, in an order that does not depend on the rows'. All subsets of the rows share them."""

    values: np.ndarray = field(repr=False)  # (distinct,) texts, or (distinct, length) numbers with NaN where missing

    @cached_property
    def digest(self) -> bytes:
        """SHA-256 of the values."""
        if self.values.ndim == 2:
            return hashlib.sha256(np.ascontiguousarray(self.values).data).digest()
        digest = hashlib.sha256()
        for text in self.values:
            digest.update(text.encode(errors="surrogatepass") + b"\xff")  # a byte that UTF-8 never has
        return digest.digest()


@dataclass(frozen=True, eq=False)
class Unstructured:
    """A column of texts or of vectors. A missing text is the empty one, and a missing vector is all NaN."""

    name: str
    code: np.ndarray  # (rows,) place among the distinct values
    distinct: Distinct

    @property
    def kind(self) -> Literal["text", "vector"]:
        return "text" if self.distinct.values.ndim == 1 else "vector"

    @property
    def length(self) -> int:
        """Of each vector."""
        return int(self.distinct.values.shape[1])

    @property
    def absent(self) -> np.ndarray:
        """(rows,) Those without a value."""
        found = self.distinct.values
        return np.asarray((found == "" if self.kind == "text" else np.isnan(found).all(1))[self.code])

    def cells(self) -> np.ndarray:
        """(rows,) Each one's text or vector, as a column of a frame holds it."""
        objects = np.fromiter(self.distinct.values, dtype=object, count=len(self.distinct.values))
        return np.asarray(objects[self.code])

    def take(self, rows: np.ndarray) -> "Unstructured":
        """These rows only."""
        return replace(self, code=self.code[rows])


def read_text(column: pd.Series) -> Unstructured:
    """Each row's text as it was written."""
    if holds_vectors(column):
        raise DataError(f"Column {column.name!r} holds lists, and no text. A vector belongs in covariates=.")
    try:
        code, found = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise DataError(f"Column {column.name!r} must hold one text per row ({error}).") from error
    texts = [cell if isinstance(cell, str) else values.text(cell) for cell in found.tolist()]
    texts = ["" if _is_gap(text) else text for text in texts]
    place, distinct = pd.factorize(np.array([*texts, ""], dtype=object), sort=True)
    return Unstructured(str(column.name), place[code], Distinct(distinct))


def _is_gap(text: str) -> bool:
    return len(text) <= _LONGEST_GAP and text.strip().casefold() in values.MISSING


def holds_vectors(column: pd.Series) -> bool:
    """Whether the first value of a column is a list, an array or a tensor."""
    if not (types.is_object_dtype(column) or isinstance(column.dtype, pd.ArrowDtype)):
        return False
    present = column.notna().to_numpy()
    return bool(present.any()) and _is_vector(column.iloc[present.argmax()])


def _is_vector(cell: Any) -> bool:
    return isinstance(cell, list | tuple) or getattr(cell, "ndim", 0) > 0


def read_vectors(column: pd.Series) -> Unstructured:
    """A vector of one length in every row that has any."""
    table = _stacked(column)
    infinite = np.isinf(table).any(1)
    if infinite.any():
        row = column.index[infinite.argmax()] + 1
        raise DataError(f"Values must be finite, but the vector of {column.name!r} in row {row} is not.")
    table[np.isnan(table)] = np.nan  # of the many bit patterns that mean this
    _, first, code = np.unique(row_hashes(table), return_index=True, return_inverse=True)
    return Unstructured(str(column.name), code, Distinct(table[first]))


def _stacked(column: pd.Series) -> np.ndarray:
    """(rows, length) NaN where a row has no vector, or an empty one."""
    table, first_row = None, 0
    for place, (cell, is_absent) in enumerate(zip(column.tolist(), column.isna().tolist(), strict=True)):
        row = column.index[place] + 1
        vector = np.empty(0) if is_absent else _as_numbers(cell, column.name, row)
        if len(vector) == 0:
            continue
        if table is None:
            precision = np.float64 if len(vector) <= SHORT_VECTOR else np.float32
            table, first_row = np.full((len(column), len(vector)), np.nan, dtype=precision), row
        if len(vector) != table.shape[1]:
            raise DataError(
                f"The vectors of a column must have one length, but those of {column.name!r} have "
                f"{table.shape[1]:,} numbers in row {first_row} and {len(vector):,} in row {row}."
            )
        table[place] = vector
    return np.full((len(column), 1), np.nan) if table is None else table


def _as_numbers(cell: Any, name: Any, row: int) -> np.ndarray:
    problem = f"Column {name!r} must hold a flat vector of numbers in each row, but row {row} does not."
    if not _is_vector(cell):
        raise DataError(problem)
    try:
        vector = np.asarray(cell.detach().cpu().double().numpy() if hasattr(cell, "detach") else cell, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{problem} For a list of words or codes, join them and name the column in text=.") from None
    if vector.ndim != 1:
        raise DataError(f"{problem} It has the shape {vector.shape}.")
    return vector

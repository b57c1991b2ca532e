"""Read the covariates of new rows as a model's training rows had them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch._utils.limits import MANY_LEVELS
from swtorch._utils.words import count, listing
from swtorch.errors import DataError
from swtorch.notes import Note, warning
from swtorch.trial.reading.covariates import Covariate, as_category, read_covariate
from swtorch.trial.reading.parse import BINARY
from swtorch.trial.reading.unstructured import Distinct, Unstructured, holds_vectors, read_text, read_vectors

Column = Covariate | Unstructured


@dataclass(frozen=True)
class Coding:
    """What a column was to a model."""

    name: str
    kind: Literal["number", "date", "category", "text", "vector"]
    levels: tuple[str, ...] = ()  # of a category
    length: int = 0  # of a vector

    @classmethod
    def of(cls, column: Column) -> Self:
        if isinstance(column, Unstructured):
            return cls(column.name, column.kind, length=column.length if column.kind == "vector" else 0)
        if column.levels is not None:
            return cls(column.name, "category", column.levels)
        return cls(column.name, "date" if column.is_date else "number")

    def read(self, cells: pd.Series) -> Column:
        """A column of a new table, to be recoded."""
        if self.kind == "text":
            return read_text(cells)
        if holds_vectors(cells):
            return read_vectors(cells)
        return read_covariate(cells, categorical=self.kind == "category")

    def recode(self, column: Column, notes: list[Note]) -> Column:
        """The column under this name, and with these levels. Any other level becomes a missing value."""
        found = Coding.of(column)
        is_empty = bool((np.isnan(column.value) if isinstance(column, Covariate) else column.absent).all())
        if isinstance(column, Covariate) and self.kind == "category":
            return self._with_levels(as_category(column), notes)
        if isinstance(column, Covariate) and self.kind == "number" and (numbers := _as_numbers(column)) is not None:
            return Covariate(self.name, numbers)
        if is_empty and self.kind == "vector":
            nothing = Distinct(np.full((1, self.length), np.nan, dtype=np.float32))
            rows = len(column.value if isinstance(column, Covariate) else column.code)
            return Unstructured(self.name, np.zeros(rows, dtype=int), nothing)
        if (found.kind, found.length) != (self.kind, self.length) and not (
            is_empty and (found.kind, self.kind) == ("number", "date")
        ):
            raise DataError(
                f"The model was trained with {self.name!r} as {self.description}, but here it is {found.description}."
            )
        return replace(column, name=self.name)

    @property
    def description(self) -> str:
        return {"text": "text", "vector": f"a vector of {self.length:,}"}.get(self.kind, f"a {self.kind}")

    def _with_levels(self, column: Covariate, notes: list[Note]) -> Covariate:
        labels = column.levels or ()
        place = {label: index for index, label in enumerate(self.levels)}
        if not place.keys() >= set(labels):  # then 'Yes', 'yes ' and 1 may be one level
            loosely = {_meaning(label): index for label, index in place.items()}
            place |= {
                label: loosely[own] for label in labels if label not in place and (own := _meaning(label)) in loosely
            }
        code = np.array([*(place.get(label, np.nan) for label in labels), np.nan])
        value = code[np.nan_to_num(column.value, nan=-1).astype(int)]
        unknown = np.isnan(value) & ~np.isnan(column.value)
        if unknown.any() and len(self.levels) <= MANY_LEVELS:  # an id's new levels are no surprise
            others = [label for label in labels if label not in place]
            new = listing(others, 4) if len(labels) <= MANY_LEVELS else count(len(others), "other level")
            message = (
                f"the model knows {self.name!r} as {listing(self.levels, 4)}, so it takes {new} as missing, in "
                f"{count(unknown.sum(), 'row')}."
            )
            notes.append(warning("unknown_levels", message))
        return Covariate(self.name, value, self.levels)


def _meaning(label: str) -> Any:
    return BINARY.get(label.strip().casefold(), values.meaning(label))


def _as_numbers(column: Covariate) -> np.ndarray | None:
    """None for dates, and for a category whose labels are no numbers."""
    if column.levels is None:
        return None if column.is_date else column.value
    numbers = [_meaning(label) for label in column.levels]
    if not all(isinstance(number, float) for number in numbers):
        return None
    return np.asarray(np.array([*numbers, np.nan])[np.nan_to_num(column.value, nan=-1).astype(int)])


def by_kind(columns: Sequence[Column]) -> dict[str, Any]:
    """As the fields of a `Sample`."""
    return {
        "covariates": tuple(column for column in columns if isinstance(column, Covariate)),
        "unstructured": tuple(column for column in columns if isinstance(column, Unstructured)),
    }

"""The table while it is being tidied. Its rows keep their places, so that messages can name them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from swtorch._utils import values
from swtorch.notes import Note
from swtorch.trial.reading import filters
from swtorch.trial.reading.columns import cluster_columns, find, places
from swtorch.trial.reading.unstructured import holds_vectors
from swtorch.trial.spec import BESIDE_OUTCOME, Spec, each_outcome

_SINGLE = ("outcome", "period", "treatment", "start", "received", "individual", "entry", *BESIDE_OUTCOME)
_SEVERAL = {
    "covariate": "covariates",
    "stratum": "strata",
    "baseline": "baseline",
    "subgroup": "by",
    "described column": "describe",
}


class Draft:
    """The user's own table is never changed."""

    def __init__(self, frame: pd.DataFrame, spec: Spec, notes: list[Note]) -> None:
        self.frame, self.spec, self.notes = frame.copy(deep=False), spec, notes
        self.frame.index = pd.RangeIndex(len(frame))
        self.cluster_parts = cluster_columns(frame, spec.cluster)
        self._outcomes = each_outcome(spec)
        self._words: dict[str, list[str]] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def named(self, *roles: str) -> Iterator[tuple[str, Any]]:
        """The role and the name of each column in these roles, or in any but "text", which is never tidied."""
        spec = self.spec
        names = {role: [getattr(own, role) for own in self._outcomes] for role in _SINGLE}
        names = {role: list(dict.fromkeys(name for name in own if name is not None)) for role, own in names.items()}
        names |= {role: getattr(spec, argument) for role, argument in _SEVERAL.items()}
        conditions = [condition for own in self._outcomes for condition in own.where]
        names |= {"cluster": self.cluster_parts, "condition": filters.columns_of(conditions)}
        wanted = roles or tuple(names)
        names["text"] = spec.text
        return ((role, name) for role in wanted for name in names.get(role, ()))

    def columns(self, *roles: str) -> Iterator[pd.Series]:
        """Each column of `named`, once, but for vectors. An absent one is reported later, when its role is read."""
        seen = set()
        for role, name in self.named(*roles):
            if places(self.frame, name) and (column := find(self.frame, name, role)).name not in seen:
                seen.add(column.name)
                if role not in ("covariate", "described column") or not holds_vectors(column):
                    yield column

    def open_to_doubt(self, *roles: str) -> Iterator[pd.Series]:
        """As `columns`, without those that are to be taken as written."""
        checked = {self.frame.columns[place] for name in self.spec.as_written for place in places(self.frame, name)}
        return (column for column in self.columns(*roles) if column.name not in map(str, checked))

    def column(self, role: str) -> pd.Series | None:
        """The first column in a role."""
        return next(self.columns(role), None)

    def put(self, column: pd.Series) -> None:
        """Replace the column of that name, or add it."""
        self._words.pop(str(column.name), None)
        own = [place for place, name in enumerate(self.frame.columns) if str(name) == column.name]
        if own:
            self.frame.isetitem(own[0], column)
        else:
            self.frame[column.name] = column

    def about(self, key: str, column: pd.Series) -> Any:
        """What the file said of a column, under one of the keys of `io.reading`."""
        return self.frame.attrs.get(key, {}).get(column.name)

    def words(self, column: pd.Series) -> list[str]:
        """The distinct cells that are text."""
        name = str(column.name)
        if name not in self._words:
            is_text = types.is_string_dtype(column.dtype) or isinstance(column.dtype, pd.CategoricalDtype)
            try:
                cells = column.unique().tolist() if is_text else []
            except (TypeError, NotImplementedError):  # such as lists, which are refused when the column is read
                cells = []
            self._words[name] = [cell for cell in cells if isinstance(cell, str)]
        return self._words[name]

    def blank(self, column: pd.Series, missing: frozenset[str] = values.MISSING) -> np.ndarray:
        """(rows,) Those without a value."""
        gaps = [word for word in self.words(column) if word.strip().casefold() in missing]
        return np.asarray(column.isna() | column.isin(gaps) if gaps else column.isna(), dtype=bool)

    def without_outcome(self) -> np.ndarray | None:
        """(rows,) Those that have none of the outcomes; None if no outcome's column is there."""
        blanks = [self.blank(column) for column in self.columns("outcome")]
        return np.logical_and.reduce(blanks) if blanks else None

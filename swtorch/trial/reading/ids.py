"""Read the labels of clusters, people and strata."""

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch.errors import DataError
from swtorch.trial.reading import parse

MISSING_ID = values.MISSING - {"na", "nan", "nat"}  # a site may well be called NA, and a person Nan or Nat


def read_ids(column: pd.Series, role: str) -> tuple[np.ndarray, list[str]]:
    """Each row's place among the labels, and the labels. Every row must have one."""
    codes, labels = parse.labels(column, MISSING_ID)
    parse.require_present(column, codes < 0, role)
    if pd.api.types.is_float_dtype(column) and column.abs().max() > 2.0**53:
        raise DataError(f"The ids in column {column.name!r} are too long for floats. Store them as text.")
    if pd.api.types.is_numeric_dtype(column):
        return codes, labels

    words = [label for label in labels if values.number(label) is None]
    if len(words) < len(labels) and all(word.casefold() in values.MISSING for word in words):
        absent = [labels.index(word) for word in words]  # among numbers, NA is no label
        parse.require_present(column, np.isin(codes, absent), role)
    return codes, labels


def joined_ids(columns: list[pd.Series]) -> pd.Series:
    """One label from the labels in several columns, as in 'North / 3'. It is missing if any part is."""
    if len(columns) == 1:
        return columns[0]
    parts = []
    for column in columns:
        place, labels = parse.labels(column, MISSING_ID)
        # A part with a slash of its own is quoted, so that two clusters cannot end up with one label.
        spelled = [repr(label) if "/" in label else label for label in labels]
        parts.append(pd.Series([*spelled, None], dtype="string").iloc[place].reset_index(drop=True))
    return parts[0].str.cat(parts[1:], sep=" / ").rename(", ".join(str(column.name) for column in columns))

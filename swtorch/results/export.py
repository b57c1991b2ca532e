"""Tables and results as strict JSON and as CSV that a spreadsheet will not run."""

import json
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from swtorch.data import values
from swtorch.files import atomic


def plain(value: Any) -> Any:
    """Only what JSON can hold. NaN and infinity become None, and dates become text."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    return value if isinstance(value, str | int) else values.text(value)


def to_json(value: Any, path: str | os.PathLike[str] | None = None) -> str:
    return _written(json.dumps(plain(value), indent=2, allow_nan=False) + "\n", path)


def to_csv(table: pd.DataFrame, path: str | os.PathLike[str] | None = None) -> str:
    safe = table.map(_inert).rename(columns=_inert)
    return _written(safe.to_csv(index=False, lineterminator="\n"), path)


def _inert(cell: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from reading text as a formula."""
    formula = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n"))
    return f"'{cell}" if formula and values.number(cell) is None else cell


def _written(content: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        with atomic(path) as scratch:
            scratch.write_text(content, encoding="utf-8", newline="")
    return content

"""The sections of a result as JSON values, and back.

A section is a dataclass, and its type annotations say how to read it. So a new section, or a new field of one, needs
no code here. A field that an older file lacks takes its default.
"""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd

from swtorch._utils.values import nan_if_none
from swtorch.notes import Note, note_from_dict, note_to_dict
from swtorch.results import randomization


def _table(columns: dict[str, list[Any]]) -> pd.DataFrame:
    return pd.DataFrame({name: [nan_if_none(cell) for cell in cells] for name, cells in columns.items()})


# The types that are not stored field by field: how each is written, and how it is read.
_CODECS: dict[Any, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    Note: (note_to_dict, note_from_dict),
    pd.DataFrame: (lambda table: table.to_dict("list"), _table),
    np.ndarray: (np.ndarray.tolist, lambda rows: np.array(rows, dtype=float)),
    randomization.RandomizationTest: (randomization.to_stored, randomization.from_stored),
}


def serialise(value: Any) -> Any:
    """Dicts, lists and scalars, in which `for_json` has only to turn NaN into None."""
    if type(value) in _CODECS:
        write, _ = _CODECS[type(value)]
        return write(value)
    if is_dataclass(value):
        return {field.name: serialise(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, dict):
        return {key: serialise(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [serialise(item) for item in value]
    return value


def deserialise(annotation: Any, stored: Any) -> Any:
    """The reverse of `serialise`, for a value with this type annotation. A tuple has items of one type."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin in (UnionType, Union):
        (present,) = set(arguments) - {NoneType}  # only `X | None` can be told apart
        return None if stored is None else deserialise(present, stored)
    if origin in (list, tuple):
        return origin(deserialise(arguments[0], item) for item in stored)
    if origin is dict:
        return {key: deserialise(arguments[1], item) for key, item in stored.items()}
    if annotation in _CODECS:
        _, read = _CODECS[annotation]
        return read(stored)
    if isinstance(annotation, type) and is_dataclass(annotation):
        annotations = get_type_hints(annotation)
        return annotation(**{name: deserialise(annotations[name], item) for name, item in stored.items()})
    if annotation is float:
        if not isinstance(stored, int | float | None):
            raise TypeError(f"{stored!r} is not a number")
        return nan_if_none(stored)
    return stored

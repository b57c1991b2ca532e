"""Single values as people write them, and as JSON holds them."""

import math
import re
import string
import unicodedata
from collections.abc import Mapping
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

_LETTERED = {f".{letter}" for letter in string.ascii_lowercase + "_"}  # Stata's and SAS's kinds of missing value
MISSING = frozenset({"", "na", "nan", ".", "#n/a", "n/a", "null", "<na>", "nat", *_LETTERED})
INVISIBLE = "[\N{SOFT HYPHEN}\N{ZERO WIDTH SPACE}\N{WORD JOINER}\N{ZERO WIDTH NO-BREAK SPACE}]"
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
MONTH_YEAR, YEAR_MONTH = r"(0?[1-9]|1[0-2])\.((?:19|20)[0-9]{2})", r"((?:19|20)[0-9]{2})\.(0?[1-9]|1[0-2])"
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}  # as East Asian keyboards type ASCII
_NUMBER = re.compile(rf"{NUMBER}|[+-]?inf(?:inity)?", re.IGNORECASE)


def text(value: Any) -> str:
    """A value as a person would write it: 4.0 is '4', and midnight is just its date."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    return unicodedata.normalize("NFC", str(value)).strip()


def spaced(label: str) -> str:
    """A label with single plain spaces and letters of the usual width, and without characters that cannot be seen."""
    return " ".join((label if label.isascii() else re.sub(INVISIBLE, "", label).translate(_FULL_WIDTH)).split())


def number(label: str) -> float | None:
    """The number that a label spells, if it spells one."""
    if not label.isascii():
        label = label.replace("\N{MINUS SIGN}", "-").translate(_FULL_WIDTH)
    return float(label) if _NUMBER.fullmatch(label) else None


def meaning(value: Any) -> float | str:
    """A key under which '1', 1.0 and True agree, as do 'Control' and 'control '."""
    label = spaced(text(value)).casefold()
    spelled = {"true": 1.0, "false": 0.0}.get(label, number(label))
    return label if spelled is None or re.fullmatch(YEAR_MONTH, label) else spelled


def builtin_label(value: Any) -> Any:
    """A label as a built-in number, a timestamp or text."""
    if isinstance(value, date | np.datetime64):
        return pd.Timestamp(value)
    if isinstance(value, pd.Period):
        return value
    if isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool):
        return int(value) if float(value).is_integer() else float(value)
    return text(value)


def for_json(value: Any) -> Any:
    """Only what JSON can hold. NaN and infinity become None, and dates, functions and other objects text."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping):
        return {str(key): for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [for_json(item) for item in value]
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, str):
        return str(value)
    if isinstance(value, int):
        return value
    return getattr(value, "__qualname__", None) or text(value)


def nan_if_none(value: Any) -> Any:
    """A value that was read from JSON, in which `for_json` wrote NaN as None."""
    return np.nan if value is None else value

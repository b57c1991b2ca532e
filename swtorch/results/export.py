"""Exports as strict JSON and as CSV that a spreadsheet will not run, and the base class that offers them."""

import json
import os
from abc import ABC, abstractmethod
from typing import Any

import pandas as pd

from swtorch._utils import values
from swtorch._utils.files import atomic, check_format


def to_json(value: Any, path: str | os.PathLike[str] | None = None) -> str:
    """The text, which is also written to `path` if one is given."""
    return _written(json.dumps(values.for_json(value), indent=2, allow_nan=False) + "\n", path, "JSON")


def to_csv(table: pd.DataFrame, path: str | os.PathLike[str] | None = None) -> str:
    """The text, which is also written to `path` if one is given."""
    # Built cell by cell, since pandas would turn whole numbers beside a gap into floats.
    rows = [[_inert(cell) for cell in row] for row in table.itertuples(index=False)]
    safe = pd.DataFrame(rows, columns=[_inert(name) for name in table.columns], dtype=object)
    return _written(safe.to_csv(index=False, lineterminator="\n"), path, "CSV")


def looks_like_a_formula(cell: Any) -> bool:
    """Whether a spreadsheet would run this cell."""
    begins = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n"))
    return begins and values.number(cell) is None


def _inert(cell: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from reading text as a formula."""
    return f"'{cell}" if looks_like_a_formula(cell) else cell


def _written(content: str, path: str | os.PathLike[str] | None, kind: str) -> str:
    if path is not None:
        check_format(kind, path)
        with atomic(path) as scratch:
            scratch.write_text(content, encoding="utf-8", newline="")
    return content


class Tabular(ABC):
    """A result that is a table, a text and a dict."""

    @abstractmethod
    def tidy(self) -> pd.DataFrame: ...

    @abstractmethod
    def summary(self) -> str: ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """`to_dict()` as strict JSON.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to as well.

        Returns
        -------
        str
            The JSON text, in which what cannot be estimated is null.
        """
        return to_json(self.to_dict(), path)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """`tidy()` as CSV that is safe to open in a spreadsheet.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to as well.

        Returns
        -------
        str
            The CSV text.
        """
        return to_csv(self.tidy(), path)

    def __repr__(self) -> str:
        return self.summary()

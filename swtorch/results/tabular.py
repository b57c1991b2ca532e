"""The exports that all tables of results share."""

import os
from abc import ABC, abstractmethod
from typing import Any

import pandas as pd

from swtorch.results import export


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
        return export.to_json(self.to_dict(), path)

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
        return export.to_csv(self.tidy(), path)

    def __repr__(self) -> str:
        return self.summary()

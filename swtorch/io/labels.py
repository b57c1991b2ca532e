"""Put value labels in place of the codes of Stata's, SPSS's and R's labelled columns."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from swtorch._utils import values


def labelled(codes: pd.Series, labels: Mapping[Any, str]) -> tuple[pd.Series, dict[str, float]]:
    """The column with its labels, and the number behind each.

    A partly labelled column becomes text, so that a 99 for 'unknown' is noticed.
    """
    found = sorted(codes.dropna().unique())
    if not any(code in labels for code in found):
        return codes, {}
    names = [labels.get(code, values.text(code)) for code in found]
    # Two codes with one label may be two clusters, so they stay apart.
    names = [
        f"{name} ({values.text(code)})" if names.count(name) > 1 else name
        for name, code in zip(names, found, strict=True)
    ]
    column = codes.map(dict(zip(found, names, strict=True)))
    are_numbers = not any(isinstance(code, str) for code in found)
    if all(code in labels for code in found):
        column = column.astype(pd.CategoricalDtype(names, ordered=are_numbers))
    return column, dict(zip(names, map(float, found), strict=True)) if are_numbers else {}

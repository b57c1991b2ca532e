"""Missing values: codes that the user declares missing, and a spreadsheet's errors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from swtorch._utils import values
from swtorch._utils.words import count, listing
from swtorch.errors import DataError
from swtorch.io.formats.markup import UNCALCULATED
from swtorch.io.reading import CODES, ERROR_CELLS
from swtorch.notes import info
from swtorch.trial.reading import parse
from swtorch.trial.reading.columns import find
from swtorch.trial.tidying.draft import Draft

_ERRORS = ("#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!", "Err:5", "####")
_IN_ANY_MEASURE = ("outcome", "covariate", "baseline", "subgroup", "described column")


def mark_missing(draft: Draft) -> None:
    """Blank the cells that hold one of the codes of `missing=`."""
    for entry in draft.spec.missing:
        name, code = _split(entry)
        columns = [find(draft.frame, name, "missing code")] if name is not None else draft.columns(*_IN_ANY_MEASURE)
        found = []
        for column in columns:
            rows = _holding(column, code, draft.about(CODES, column) or {})
            if rows.any():
                found.append(f"{count(rows.sum(), 'row')} of {column.name!r}")
                draft.put(_without(draft, column, rows))
        if found:
            draft.notes.append(info("missing_codes", f"{values.text(code)!r} means missing in {', '.join(found)}."))
        else:
            draft.notes.append(info("unused_missing_code", f"The missing code {values.text(entry)!r} does not occur."))


def without_codes(column: pd.Series, missing: Sequence[object]) -> pd.Series:
    """A covariate of another table, without the codes of `missing=` that apply to it."""
    for name, code in map(_split, missing):
        if name is None or name.casefold() == str(column.name).casefold():
            rows = _holding(column, code, column.attrs.get(CODES, {}).get(column.name) or {})
            column = column.mask(rows) if rows.any() else column
    return column


def _split(entry: object) -> tuple[str | None, object]:
    """The column that an entry of `missing=` is for, if it is for one, and its code."""
    name, is_for_one, code = entry.rpartition("=") if isinstance(entry, str) else ("", "", entry)
    return name.strip() if is_for_one else None, code


def _holding(column: pd.Series, code: object, codes: dict[str, float]) -> np.ndarray:
    """(rows,) Those with this value, or with a value label for it."""
    if types.is_float_dtype(column) or types.is_integer_dtype(column):
        number = values.number(values.text(code))
        stored = [] if number is None else [number, float(np.float32(number))]  # as a file of single floats has it
        return np.isin(column.to_numpy(dtype=float, na_value=np.nan), stored)
    place, labels = parse.labels(column, frozenset())
    return np.asarray(np.append(parse.matching(labels, codes, code), False)[place])


def _without(draft: Draft, column: pd.Series, rows: np.ndarray) -> pd.Series:
    if codes := draft.about(CODES, column):
        gone = set(column[rows])
        draft.frame.attrs[CODES][column.name] = {label: code for label, code in codes.items() if label not in gone}
    return column.mask(rows)


def refuse_errors(draft: Draft, column: pd.Series, rows: np.ndarray) -> None:
    """A formula that failed must pass neither for a label nor for a missing value, which in a start means never."""
    cells = draft.about(ERROR_CELLS, column) or {}
    is_start = column.name in [start.name for start in draft.columns("start")]
    shown = [word for word in draft.words(column) if word.strip().startswith((*_ERRORS, UNCALCULATED)) or word in cells]
    failed = column.isin([word for word in shown if word != "#N/A"]).to_numpy() & rows if shown else rows[:0]
    if failed.any():
        error = column.iloc[failed.argmax()]
        place = f"cell {cells[error]}" if error in cells else f"row {failed.argmax() + 1}"
    elif is_start and "#N/A" in cells and "#N/A" not in " ".join(map(str, draft.spec.missing)):
        error, place = "#N/A", f"cell {cells['#N/A']}"
    else:
        return
    if error == UNCALCULATED:
        raise DataError(
            f"Column {column.name!r} has formulas that were saved without their values, first in {place}. "
            "Open the workbook in a spreadsheet program, and save it again."
        )
    raise DataError(
        f"Column {column.name!r} has the spreadsheet error {listing([error])}, first in {place}. Mend the formula, "
        f"or if it stands for an empty cell, say so with missing= ({parse.missing_flag(column.name, [error])})."
    )

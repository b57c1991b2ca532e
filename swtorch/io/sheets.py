"""Read a sheet of an Excel or OpenDocument workbook."""

import io
import zipfile
from collections.abc import Sequence
from datetime import date
from typing import Any

import pandas as pd
import pyarrow as pa

from swtorch import values
from swtorch.errors import DataError
from swtorch.io import grid, numerals
from swtorch.io.compression import check_archive
from swtorch.io.reading import Reading
from swtorch.words import listing


def pick(names: Sequence[str], wanted: str | int | None, noun: str) -> str:
    """The sheet or data frame that was asked for, or the only one."""
    if not names:
        raise DataError(f"The file is empty: it holds no {noun} with data.")
    if wanted is None and len(names) == 1:
        return names[0]
    matches = [name for name in names if name.strip().casefold() == str(wanted).strip().casefold()]
    if wanted is not None and matches:
        return str(wanted) if wanted in matches else matches[0]
    if str(wanted).isdecimal() and 1 <= int(str(wanted)) <= len(names):
        return names[int(str(wanted)) - 1]
    problem = f"It holds several {noun}s" if wanted is None else f"It has no {noun} {wanted!r}"
    raise DataError(f"{problem}. Choose one with sheet= (--sheet), by name or by number from 1: {listing(names, 20)}.")


def read_sheet(content: bytes, reading: Reading) -> pd.DataFrame:
    from python_calamine import CalamineError, CalamineWorkbook

    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_archive(archive, "If it is sound, save the sheet as CSV.")
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = book.sheet_names
        if reading.sheet is None:
            sheets = [name for name in sheets if book.get_sheet_by_name(name).height]
        rows = book.get_sheet_by_name(pick(sheets, reading.sheet, "sheet")).to_python()
    except CalamineError as error:
        if "limit exceeded" not in str(error):
            raise
        raise DataError(f"A sheet is too large ({error}). Look for a stray cell far from the table.") from error
    header = grid.header_row([[values.text(cell) for cell in row] for row in rows[: grid.HEAD]], reading)
    names = grid.column_names([values.text(cell) for cell in rows[header]])
    cells = list(zip(*rows[header + 1 :], strict=True)) or [() for _ in names]
    typed = {place: column for place, own in enumerate(cells) if (column := _typed(own)) is not None}
    # Numbers that were typed as text follow the same rules as in a CSV.
    text = {
        place: numerals.examine(names[place], pa.chunked_array([[values.text(cell) for cell in own]], pa.string()))
        for place, own in enumerate(cells)
        if place not in typed
    }
    for place, column in text.items():
        if any(isinstance(cell, float) and not cell.is_integer() for cell in cells[place]):
            column.marks = [mark for mark in column.marks if mark == "."]
    converted = numerals.convert(list(text.values()), reading.decimal, "\t", reading.notes)
    columns = [typed[place] if place in typed else converted[name].to_pandas() for place, name in enumerate(names)]
    return grid.without_empty(pd.concat(columns, axis=1, keys=names))


def _typed(cells: Sequence[Any]) -> pd.Series | None:
    """The column, if the workbook itself says that it is all numbers or all dates."""
    present = [cell for cell in cells if not (isinstance(cell, str) and cell.strip().casefold() in values.MISSING)]
    column = pd.Series([None if isinstance(cell, str) else cell for cell in cells], dtype=object)
    if all(isinstance(cell, int | float) for cell in present):
        numbers = column.astype(float)
        return numbers.astype("int64") if ((numbers % 1 == 0) & (numbers.abs() < 2**53)).all() else numbers
    return pd.to_datetime(column) if all(isinstance(cell, date) for cell in present) else None

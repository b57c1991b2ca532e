"""Read a sheet of an Excel or OpenDocument workbook."""

import io
import zipfile
from collections.abc import Sequence
from datetime import date
from typing import Any

import pandas as pd
import pyarrow as pa

from swtorch._utils import values
from swtorch._utils.words import listing
from swtorch.errors import DataError
from swtorch.io import clocks, grid, numerals
from swtorch.io.compression import check_archive, repacked
from swtorch.io.formats.markup import Markup, address, read_markup
from swtorch.io.reading import CLOCKS, ERROR_CELLS, Reading, pick
from swtorch.notes import info

SERIAL_DATES = (10_000, 80_000)  # 1927 to 2119


def read_sheet(content: bytes, reading: Reading) -> pd.DataFrame:
    rows, corner, markup = _open(content, reading)
    head = [[values.text(cell) for cell in row] for row in rows[: grid.HEAD]]
    header = grid.header_row(head, reading)
    names, first = grid.column_names(head[header]), grid.first_data_row(head, header, reading)
    body, corner = rows[first:], (corner[0] + first, corner[1])
    errors = _show_errors(body, corner, names, markup)
    if merged := _fill_merged(body, corner, markup):
        columns = listing(names[place] for place in sorted(merged))
        reading.notes.append(info("merged_cells", f"In {columns}, a merged cell holds for all its rows."))
    columns_of_cells = list(zip(*body, strict=True)) or [() for _ in names]
    cells = [_dated(name, own, markup.clock, reading) for name, own in zip(names, columns_of_cells, strict=True)]
    frame = _table(cells, names, reading)
    dated = [name for name, column in frame.items() if pd.api.types.is_datetime64_any_dtype(column)]
    frame.attrs |= {ERROR_CELLS: errors, CLOCKS: dict.fromkeys(dated, markup.clock)}
    return frame


def _open(content: bytes, reading: Reading) -> tuple[list[list[Any]], tuple[int, int], Markup]:
    """The sheet's rows, the place of their first cell, and its markup."""
    from python_calamine import CalamineError, PasswordError

    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_archive(archive, "If it is sound, save the sheet as CSV.")
            if not any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist()):
                raise DataError(f"It is a zip archive, and no workbook. Unpack it: {listing(archive.namelist(), 3)}.")
    try:
        book = _workbook(content)
        sheets = book.sheet_names
        if reading.sheet is None:
            sheets = [name for name in sheets if book.get_sheet_by_name(name).height]
        sheet = book.get_sheet_by_name(pick(sheets, reading.sheet, "sheet"))
        rows = sheet.to_python()
    except CalamineError as error:
        if isinstance(error, PasswordError) or "EncryptedPackage".encode("utf-16-le") in content:
            raise DataError("The workbook has a password. Save a copy without one.") from error
        if "limit exceeded" not in str(error):
            raise
        raise DataError(f"A sheet is too large ({error}). Look for a stray cell far from the table.") from error
    markup = read_markup(content, sheet.name)
    markup.merged += sheet.merged_cell_ranges or []
    return rows, sheet.start or (0, 0), markup


def _workbook(content: bytes) -> Any:
    """Calamine refuses an archive whose two lists of members disagree, even if only on a time."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        return CalamineWorkbook.from_filelike(io.BytesIO(content))
    except CalamineError:
        if not content.startswith(b"PK"):
            raise
        return CalamineWorkbook.from_filelike(io.BytesIO(repacked(content)))


def _show_errors(
    rows: list[list[Any]], corner: tuple[int, int], names: list[str], markup: Markup
) -> dict[str, dict[str, str]]:
    """Write each error into its cell. Returns, for each column, the address of the first of each kind."""
    first: dict[str, dict[str, str]] = {}
    for cell, error in sorted(markup.errors.items()):
        row, column = cell[0] - corner[0], cell[1] - corner[1]
        if 0 <= row < len(rows) and 0 <= column < len(names):
            rows[row][column] = error
            first.setdefault(names[column], {}).setdefault(error, address(cell))
    return first


def _fill_merged(rows: list[list[Any]], corner: tuple[int, int], markup: Markup) -> set[int]:
    """Copy each merged cell down its rows. Returns the columns in which that happened."""
    filled = set()
    for (top, left), (bottom, _) in markup.merged:
        first, column = top - corner[0], left - corner[1]
        if 0 <= first < len(rows) and 0 <= column < len(rows[first]):
            for row in rows[first + 1 : bottom - corner[0] + 1]:
                if row[column] != "":  # some programs write merges that overlap
                    break
                row[column] = rows[first][column]
                filled.add(column)
    return filled


def _dated(name: str, cells: Sequence[Any], clock: str, reading: Reading) -> Sequence[Any]:
    """Among dates, a serial number is a date that has lost its format."""
    kinds = set(map(type, cells))
    if not (kinds & {int, float} and any(issubclass(kind, date) for kind in kinds)):
        return cells
    serial = {cell for cell in cells if isinstance(cell, int | float) and SERIAL_DATES[0] < cell < SERIAL_DATES[1]}
    if serial:
        reading.notes.append(info("serial_dates", f"In {name!r}, numbers such as {min(serial):g} were read as dates."))
    dates = dict(zip(serial, clocks.as_dates(pd.Series(list(serial), dtype=float), clock), strict=True))
    return [dates.get(cell, cell) for cell in cells]


def _table(cells: list[Sequence[Any]], names: list[str], reading: Reading) -> pd.DataFrame:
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
    columns = typed | {place: column.to_pandas() for place, column in zip(text, converted, strict=True)}
    frame = pd.concat([columns[place] for place in range(len(names))], axis=1)
    return grid.without_empty(frame.set_axis(names, axis=1))


def _typed(cells: Sequence[Any]) -> pd.Series | None:
    """The column, if the workbook itself says that it is all numbers or all dates."""
    present = [cell for cell in cells if not (isinstance(cell, str) and cell.strip().casefold() in values.MISSING)]
    column = pd.Series([None if isinstance(cell, str) else cell for cell in cells], dtype=object)
    if all(isinstance(cell, int | float) for cell in present):
        numbers = column.astype(float)
        return numbers.astype("int64") if ((numbers % 1 == 0) & (numbers.abs() < 2**53)).all() else numbers
    return pd.to_datetime(column) if all(isinstance(cell, date) for cell in present) else None

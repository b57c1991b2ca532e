"""What calamine leaves out of a sheet: error cells, which it hands over as blanks, and the merged cells of .ods."""

import io
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from xml.etree import ElementTree

Cell = tuple[int, int]  # row and column, from 0
UNCALCULATED = "#UNCALCULATED"  # a formula that was saved without its value
_LONGEST_RUN = 2**20  # of equal rows


@dataclass
class Markup:
    """Those facts of one sheet."""

    errors: dict[Cell, str] = field(default_factory=dict)
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)  # the first and the last cell of each
    clock: str = "days since 1900"


def address(cell: Cell) -> str:
    """As in C2."""
    (row, column), letters = cell, ""
    while column >= 0:
        column, letter = divmod(column, 26)
        letters, column = chr(ord("A") + letter) + letters, column - 1
    return f"{letters}{row + 1}"


def read_markup(content: bytes, sheet: str) -> Markup:
    """Of an xlsx, xls or ods workbook. That of an xlsb is empty."""
    if not content.startswith(b"PK"):
        return _xls(content, sheet)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "content.xml" in archive.namelist():
            return _ods(archive.read("content.xml"), sheet)
        return _xlsx(archive, sheet) if "xl/workbook.xml" in archive.namelist() else Markup()


def _local(tag: str) -> str:
    return tag.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.items()}


def _xlsx(archive: zipfile.ZipFile, sheet: str) -> Markup:
    book, links = (
        [_attributes(element) for element in ElementTree.fromstring(archive.read(name)).iter()]
        for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    key = next(item["id"] for item in book if item.get("name") == sheet and "id" in item)
    target = next(item["Target"] for item in links if item.get("Id") == key)
    content = archive.read(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/"))
    markup = Markup()
    if any(item.get("date1904") in ("1", "true") for item in book):
        markup.clock = "days since 1904"
    if not re.search(rb"""t=["']e["']|[<:]f[ >/]""", content):
        return markup
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if _local(element.tag) != "row":
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element:
            column = _column(cell.get("r")) if cell.get("r") else column + 1
            parts = {_local(part.tag): part.text for part in cell}
            if cell.get("t") == "e" or ("f" in parts and not parts.get("v") and cell.get("t", "n") == "n"):
                markup.errors[row, column] = parts.get("v") or UNCALCULATED
        element.clear()
    return markup


def _column(name: str | None) -> int:
    letters = str(name).rstrip("0123456789").upper()
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _xls(content: bytes, name: str) -> Markup:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), on_demand=True, ragged_rows=True)
    sheet = book.sheet_by_name(name)
    errors = {
        (row, column): xlrd.error_text_from_code.get(sheet.cell_value(row, column), "#VALUE!")
        for row in range(sheet.nrows)
        for column, kind in enumerate(sheet.row_types(row))
        if kind == xlrd.XL_CELL_ERROR
    }
    return Markup(errors, clock="days since 1904" if book.datemode else "days since 1900")


def _ods(content: bytes, sheet: str) -> Markup:
    markup, row, inside = Markup(), 0, False
    if not re.search(rb"rows-spanned|:formula=", content):
        return markup
    for event, element in ElementTree.iterparse(io.BytesIO(content), ("start", "end")):
        if (event, _local(element.tag)) == ("start", "table"):
            inside = _attributes(element).get("name") == sheet
        elif (event, _local(element.tag)) == ("end", "table-row"):
            if inside:
                times = min(int(_attributes(element).get("number-rows-repeated", 1)), _LONGEST_RUN)
                _ods_row(element, range(row, row + times), markup)
                row += times
            element.clear()
    return markup


def _ods_row(element: ElementTree.Element, rows: range, markup: Markup) -> None:
    column = 0
    for cell in element:
        about, shown = _attributes(cell), "".join(cell.itertext())
        if (height := int(about.get("number-rows-spanned", 1))) > 1:
            markup.merged.append(((rows[0], column), (rows[0] + height - 1, column)))
        if "formula" in about and shown.startswith(("#", "Err:")):
            markup.errors |= {(row, column): shown for row in rows}
        column += int(about.get("number-columns-repeated", 1))

"""Find the table within a grid of cells that people have laid out."""

import re
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from swtorch._utils import values
from swtorch._utils.words import count
from swtorch.errors import DataError
from swtorch.io.reading import Reading
from swtorch.notes import info

HEAD = 60  # rows that are searched for the header
MAX_CAPTIONS = 3  # rows of questions, units or notes under it


def header_row(rows: Sequence[Sequence[str]], reading: Reading) -> int:
    """The first row that is nearly as full as the rows below it usually are. What is above it is a title."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        raise DataError("The file is empty.")
    if reading.first_row_is_header:
        return next(index for index, number in enumerate(filled) if number)
    widths = Counter(number for number in filled if number)
    usual = max(widths, key=lambda width: (width * widths[width], width))
    header = next(index for index, number in enumerate(filled) if number >= usual - 1 and number > usual / 2)
    below = next((index for index in range(header + 1, len(rows)) if filled[index]), None)
    if below is not None and filled[below] >= usual and _like_a_header(rows[below], rows[below + 1 :]):
        could_name = len({cell.strip() for cell in rows[header]} - {""}) >= usual and _only_words(rows[header])
        if not could_name or _spaces(rows[header]) > _spaces(rows[below]):
            header = below  # the first was a title or a row of questions
    header = _after_preamble(rows, filled, header, usual)
    if all(values.number(cell.strip()) is not None for cell in rows[header] if cell.strip()):
        raise DataError("The first row must hold the column names, but it holds only numbers.")
    if title := sum(number > 0 for number in filled[:header]):
        reading.notes.append(info("title_lines", f"Skipped {count(title, 'line')} above the header."))
    return header


def _after_preamble(rows: Sequence[Sequence[str]], filled: list[int], header: int, usual: int) -> int:
    """The real header, if the rows from `header` on are a block of facts such as 'Exported, 2024-01-31' above it."""
    for index in range(header + 1, len(rows)):
        row, below = rows[index], rows[index + 1 :]
        preamble = [rows[above] for above in range(header, index) if filled[above]]
        if filled[index] < usual or not _only_words(row) or not (columns := _columns_of_figures(row, below)):
            continue
        widest, set_apart = max(filled[header:index]), not filled[index - 1]
        if widest < filled[index]:
            is_a_table = widest >= usual and _columns_of_figures(preamble[0], preamble[1:])
            found = (set_apart or len(preamble) > 1) and not is_a_table  # one short row may be a header above captions
        else:
            is_new = _like_a_header(row, [*below, preamble[0]])
            found = set_apart and len(preamble) > 1 and is_new and not _fit_columns(preamble[1:], below, columns)
        if found:
            return index
    return header


def _columns_of_figures(row: Sequence[str], below: Sequence[Sequence[str]]) -> list[int]:
    """The places of this row's cells that stand above mostly numbers or dates."""
    columns = {place: _cells(below, place) for place, cell in enumerate(row) if cell.strip()}
    return [place for place, cells in columns.items() if 2 * sum(map(_is_figure, cells)) > len(cells) > 1]


def _fit_columns(rows: Sequence[Sequence[str]], below: Sequence[Sequence[str]], places: list[int]) -> bool:
    """Whether these rows could be data: in some column of numbers or of dates below, most of them have the same."""

    def kind(cell: str) -> tuple[bool, bool]:
        return _is_figure(cell), values.number(cell.strip()) is not None

    for place in places:
        kinds = {kind(cell) for cell in _cells(below, place) if _is_figure(cell)}
        cells = _cells(rows, place)
        if 2 * sum(kind(cell) in kinds for cell in cells) > len(cells):
            return True
    return False


def _cells(rows: Sequence[Sequence[str]], place: int) -> list[str]:
    return [row[place] for row in rows if place < len(row) and row[place].strip()]


def first_data_row(rows: Sequence[Sequence[str]], header: int, reading: Reading) -> int:
    """The row after the header and any captions under it, which are words above columns of numbers."""
    first = header + 1
    for _ in range(0 if reading.first_row_is_header else MAX_CAPTIONS):
        if first < len(rows) and _is_a_caption(rows[first], rows[first + 1 :]):
            first += 1
    if first > header + 1:
        example = next(cell.strip() for cell in rows[header + 1] if cell.strip())
        skipped = count(first - header - 1, "row")
        reading.notes.append(info("captions", f"Skipped {skipped} of text under the header, as in {example[:40]!r}."))
    return first


def _is_a_caption(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    columns = (_cells(below[MAX_CAPTIONS - 1 :], place) for place, cell in enumerate(row) if cell.strip())
    above_numbers = sum(bool(cells) and 2 * sum(map(_is_figure, cells)) > len(cells) for cells in columns)
    return above_numbers >= 2 and _like_a_header(row, below)


def _is_figure(cell: str) -> bool:
    """A number or a date."""
    return values.number(cell.strip()) is not None or bool(re.fullmatch(r"[-+]?\d[\d\WT]*", cell.strip()))


def _only_words(row: Sequence[str]) -> bool:
    return not any(_is_figure(cell) or cell.strip().casefold() in values.MISSING for cell in row if cell.strip())


def _spaces(row: Sequence[str]) -> int:
    return sum(cell.strip().count(" ") for cell in row)


def _like_a_header(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Words that stand above numbers, and that no row below repeats."""
    words, later = {cell.strip() for cell in row} - {""}, {cell.strip() for other in below for cell in other}
    return _only_words(row) and len(below) > 2 and not words & later and any(map(_is_figure, later))


def column_names(header: Sequence[str]) -> list[str]:
    return [values.text(cell).strip("\ufeff") or f"unnamed {place + 1}" for place, cell in enumerate(header)]


def without_empty(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows that hold nothing, and the columns that have neither a name nor a value."""
    if any(not cells.hasnans for _, cells in frame.items()) and not frame.columns.str.startswith("unnamed ").any():
        return frame
    absent = frame.isna().to_numpy()
    spare = absent.all(0) & frame.columns.str.fullmatch(r"unnamed \d+")
    if not spare.any() and not absent.all(1).any():
        return frame
    return frame.loc[~absent.all(1), ~spare].reset_index(drop=True)

"""Find the table within a grid of cells that people have laid out."""

from collections import Counter
from collections.abc import Iterable, Sequence

import pandas as pd

from swtorch import values
from swtorch.errors import DataError
from swtorch.io.reading import Reading
from swtorch.notes import info
from swtorch.words import count, listing

HEAD = 60  # rows that are searched for the header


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
        header = below  # the first was a title that happens to have about as many cells
    if all(values.number(cell.strip()) is not None for cell in rows[header] if cell.strip()):
        raise DataError("The first row must hold the column names, but it holds only numbers.")
    if title := sum(number > 0 for number in filled[:header]):
        reading.notes.append(info("title_lines", f"Skipped {count(title, 'line')} above the header."))
    return header


def _like_a_header(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Words that stand above numbers, and that no row below repeats."""
    words = {cell.strip() for cell in row if cell.strip()}
    if any(
        any(map(str.isdigit, word[:1])) or word.casefold() in values.MISSING or values.number(word) for word in words
    ):
        return False
    later = {cell.strip() for other in below for cell in other}
    return len(below) > 2 and not words & later and any(values.number(cell) is not None for cell in later)


def column_names(header: Sequence[str]) -> list[str]:
    return [values.text(cell).strip("\ufeff") or f"unnamed {place + 1}" for place, cell in enumerate(header)]


def require_distinct(names: Iterable[str]) -> None:
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise DataError(f"Column names must be distinct, but these are duplicated: {listing(repeated)}.")


def without_empty(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows that hold nothing, and the columns that have neither a name nor a value."""
    if any(not cells.hasnans for _, cells in frame.items()) and not frame.columns.str.startswith("unnamed ").any():
        return frame
    absent = frame.isna().to_numpy()
    spare = absent.all(0) & frame.columns.str.fullmatch(r"unnamed \d+")
    if not spare.any() and not absent.all(1).any():
        return frame
    return frame.loc[~absent.all(1), ~spare].reset_index(drop=True)

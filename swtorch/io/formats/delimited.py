"""Read CSV and its relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from swtorch._utils.words import count
from swtorch.errors import DataError
from swtorch.io import grid, numerals
from swtorch.io.formats.decoding import to_utf8
from swtorch.io.reading import Reading

DELIMITERS = "\t;,|"
_HEAD_BYTES = 2**19
_DECLARED = re.compile(rb'"?sep=(.)"?[^\r\n]*(?:\r\n?|\n)', re.IGNORECASE)


def read_text(content: bytes, reading: Reading) -> pd.DataFrame:
    content = to_utf8(content, reading.encoding, reading.notes)
    delimiters, skipped = DELIMITERS, 0
    if declared := _DECLARED.match(content):
        content, delimiters, skipped = content[declared.end() :], declared[1].decode(), 1
    head = content[:_HEAD_BYTES].decode(errors="ignore")
    if head.lstrip().startswith(("<!", "<?xml", "<html", "<table", '{"', "[{", "%PDF")):
        raise DataError("It holds a web page, XML, JSON or PDF, and not a delimited table.")
    delimiter = max(delimiters, key=lambda mark: _regularity(_records(head, mark)[0]))
    rows, ends = _records(head, delimiter)
    header = grid.header_row(rows, reading)
    first = grid.first_data_row(rows, header, reading)
    names = _column_names(rows[header], rows[first:])

    above = head[: ends[first - 1]]
    body = memoryview(content)[len(above.encode()) :]
    places = [str(place) for place in range(len(names))]  # two columns may share a name
    table = _table(body, places, delimiter, skipped + len(above.splitlines()), quoted=b'"' in content)
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        columns = list(pool.map(numerals.examine, names, table.columns))
    converted = numerals.convert(columns, reading.decimal, delimiter, reading.notes)
    return grid.without_empty(pa.table(converted, names=places).to_pandas().set_axis(names, axis=1))


def _column_names(header: list[str], rows: list[list[str]]) -> list[str]:
    """A name for each cell of the rows, which may be one wider than the header, or narrower."""
    rows = [row for row in rows if "".join(row).strip()]
    if not rows:
        raise DataError("The table is empty: it has a header but no rows of data.")
    if all(len(row) == len(header) + 1 for row in rows):
        ends_in_delimiter = all(not row[-1].strip() for row in rows)
        header = [*header, ""] if ends_in_delimiter else ["", *header]  # or else R's row names begin each row
    widest = max(map(len, rows))
    while len(header) > widest and not header[-1].strip():
        header = header[:-1]
    return grid.column_names(header)


def _records(head: str, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and where each ends in the text."""
    stream, rows, ends = io.StringIO(head, newline=""), [], []
    try:
        for row in islice(csv.reader(iter(stream.readline, ""), delimiter=delimiter, skipinitialspace=True), grid.HEAD):
            rows.append(row)
            ends.append(stream.tell())
    except csv.Error:
        pass  # this is not the delimiter, or the full parse will name the line
    return rows, ends


def _regularity(rows: list[list[str]]) -> tuple[int, int]:
    """How many rows a delimiter splits into the same number of cells, and that number.

    Decimal commas can split the rows evenly too, but they lose for not splitting the header.
    """
    widths = Counter(len(row) for row in rows if len(row) > 1)
    width, times = max(widths.items(), key=lambda item: item[::-1], default=(1, 0))
    if width > 2 and widths[width - 1] == 1:  # R writes a header that is one cell short
        times += 1
    return times, width


def _table(body: memoryview, names: list[str], delimiter: str, lines_above: int, quoted: bool) -> pa.Table:
    if quoted:
        # Arrow takes a quote for text after a space, and lets one that is never closed swallow the rows below.
        content = bytes(body)
        after_space = f'{delimiter} "'.encode() in content or b'\n "' in content or content.startswith(b' "')
        if after_space or content.count(b'"') % 2:
            return _parse_row_by_row(content, names, delimiter, lines_above)

    def parse(part: memoryview, types: Sequence[pa.DataType]) -> pa.Table:
        return pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(part)),
            pyarrow.csv.ReadOptions(column_names=names, block_size=2**23),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=quoted),
            pyarrow.csv.ConvertOptions(
                column_types=dict(zip(names, types, strict=True)), null_values=numerals.MISSING, check_utf8=False
            ),
        )

    text = [pa.string()] * len(names)
    if len(body) > _HEAD_BYTES:
        with suppress(pa.ArrowInvalid):  # a later cell may prove the first ones a poor guide
            head = parse(body[: bytes(body[:_HEAD_BYTES]).rfind(b"\n") + 1], text)
            padded = _has_padded_numbers(body, delimiter)
            return parse(body, [numerals.storage(cells, padded) for cells in head.columns])
    try:
        return parse(body, text)
    except pa.ArrowInvalid:
        return _parse_row_by_row(bytes(body), names, delimiter, lines_above)


def _has_padded_numbers(body: memoryview, delimiter: str) -> bool:
    """Whether any cell begins like 007 or 0x7, which parsing straight into integers would not tell from 7."""
    content = np.frombuffer(body, dtype=np.uint8)
    for first in range(0, len(content), 2**17):
        part = content[first : first + 2**17 + 2]
        before, here, after = part[:-2], part[1:-1], part[2:]
        begins = (before == ord(delimiter)) | (before <= ord('"'))  # or a line end, a space or a quote
        if (begins & (here == ord("0")) & (after >= ord("0")) & (after != ord(delimiter))).any():
            return True
    return bool(content[0] == ord("0") and content[1] >= ord("0") and content[1] != ord(delimiter))


def _parse_row_by_row(content: bytes, names: list[str], delimiter: str, lines_above: int) -> pa.Table:
    """The slow path for untidy rows, which names the line if one cannot be mended."""
    end = "\N{OBJECT REPLACEMENT CHARACTER}"  # a last row of our own, which an open quote would swallow
    reader = csv.reader(
        io.StringIO(f"{content.decode()}\n{end}", newline=""), delimiter=delimiter, skipinitialspace=True
    )
    rows, line = list[list[str]](), lines_above + 1
    try:
        for row in reader:
            if row == [end]:
                return pa.table([pa.array(cells, pa.string()) for cells in zip(*rows, strict=True)], names=names)
            if row and row[-1].endswith(end):
                break
            if "".join(row).strip():
                if len(row) < len(names) or "".join(row[len(names) :]).strip():
                    raise DataError(
                        f"Line {line:,} has {count(len(row), 'cell')} where the header has {len(names)}: "
                        f"{delimiter.join(row)[:60]!r}. The file may be truncated, end in a footnote, "
                        f"or have an unquoted {delimiter!r} in a cell."
                    )
                rows.append(row[: len(names)])
            line = lines_above + reader.line_num + 1
    except csv.Error:
        pass
    raise DataError(f"A quotation mark in line {line:,} is never closed. The file may be truncated.")

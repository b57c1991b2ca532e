"""Read the files of Arrow, Stata, SPSS and SAS, with their value labels and dates."""

import io
import re
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from swtorch._utils import limits
from swtorch.errors import DataError
from swtorch.io import clocks
from swtorch.io.compression import check_unpacked_size
from swtorch.io.labels import labelled
from swtorch.io.reading import CLOCKS, CODES, LABELS, Reading, pick
from swtorch.notes import info

RECORD = 80  # bytes
_HEADER = re.compile(rb"HEADER RECORD\*{7}(LIBRARY|LIBV8  |MEMBER |MEMBV8 ) HEADER RECORD!{7}")
_NAME_LENGTHS = {b"MEMBER ": 8, b"MEMBV8 ": 32}

_FALLBACKS = ("windows-1252", "iso-8859-1")  # the second takes any byte


def read_parquet(content: bytes, reading: Reading) -> pd.DataFrame:
    import pyarrow.parquet

    _require_end(content, b"PAR1")
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
    check_parquet_size([file.metadata], len(content))
    return from_arrow(file.read())


def check_parquet_size(abouts: Sequence[Any], packed: int, names: Sequence[str] | None = None) -> None:
    """Refuse files of `packed` bytes whose metadata declare too much, in these columns or in all."""
    groups = [about.row_group(index) for about in abouts for index in range(about.num_row_groups)]
    _check_cells(sum(group.num_rows for group in groups), abouts[0].num_columns if names is None else len(names))
    unpacked = sum(group.total_byte_size for group in groups)
    check_unpacked_size(unpacked, packed, "If it is sound, read it with pandas and give Trial the table.")


def read_feather(content: bytes, reading: Reading) -> pd.DataFrame:
    import pyarrow.dataset
    import pyarrow.feather

    if content.startswith(b"ARROW1"):  # the older format has no compression
        _require_end(content, b"ARROW1")
        fragment = pyarrow.dataset.IpcFileFormat().make_fragment(pa.py_buffer(content))
        _check_cells(fragment.count_rows(), len(fragment.physical_schema))
    return from_arrow(pyarrow.feather.read_table(pa.BufferReader(content)))


def _require_end(content: bytes, mark: bytes) -> None:
    if mark not in content[-64:]:
        raise DataError("It is truncated: the mark that ends such a file is missing. Copy or export it again.")


def _check_cells(rows: int, columns: int) -> None:
    """A few bytes can stand for a vast table of equal values."""
    if rows * columns > limits.MAX_CELLS:
        raise DataError(
            f"It is too large: it declares {rows:,} rows of {columns:,} columns, and the limit is "
            f"{limits.MAX_CELLS:,} cells. Save only the columns that the analysis needs."
        )


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """With any named index as a column."""
    # Arrow's own pool would keep the frame's memory once that is let go.
    frame = table.to_pandas(date_as_object=False, integer_object_nulls=True, memory_pool=pa.system_memory_pool())
    return frame.reset_index(drop=all(name is None for name in frame.index.names))


def _readstat(kind: str) -> Callable[[bytes, Reading], pd.DataFrame]:
    def read(content: bytes, reading: Reading) -> pd.DataFrame:
        if kind == "xport":
            if len(content) % RECORD:  # the format has no row count that would reveal it
                raise DataError("It is truncated: a SAS transport file consists of whole 80-byte records.")
            content = chosen_member(content, reading)
        if content.startswith(b"<stata_dta>"):
            _require_end(content, b"</stata_dta>")
        frame, about = _in_any_encoding(kind, content, reading)
        codes, timed = {}, {}
        for name, labels in ({} if reading.labels is False else about.variable_value_labels).items():
            frame[name], codes[name] = labelled(frame[name], labels)
        for name, layout in about.original_variable_types.items():
            if (clock := clocks.clock_of(kind, layout)) and not codes.get(name):
                frame[name], timed[name] = _dated(frame[name], clock), clock
        labelled_columns = {name: label for name, label in about.column_names_to_labels.items() if label}
        frame.attrs |= {CODES: codes, CLOCKS: timed, LABELS: labelled_columns}
        return frame

    return read


read_stata, read_spss, read_sas, read_xport = map(_readstat, ("dta", "sav", "sas7bdat", "xport"))


def _in_any_encoding(kind: str, content: bytes, reading: Reading) -> tuple[pd.DataFrame, Any]:
    """The table and its description. Old files do not say how their text is encoded, and some say it wrongly."""
    import pyreadstat

    parse = getattr(pyreadstat, f"read_{kind}")
    for encoding in [reading.encoding] if reading.encoding else [None, *_FALLBACKS]:
        try:
            header = parse(io.BytesIO(content), encoding=encoding, metadataonly=True)[1]
            _check_cells(header.number_rows or 0, header.number_columns)
            # The library takes the seconds of SAS's DTDATE for days, so in such a file `_dated` makes all dates.
            misread = any(
                str(layout).upper().startswith("DTDATE") for layout in header.original_variable_types.values()
            )
            frame, about = parse(
                io.BytesIO(content),
                encoding=encoding,
                dates_as_pandas_datetime=not misread,
                disable_datetime_conversion=misread,
            )
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if isinstance(error, UnicodeError) or "encoding" in str(error):
                continue
            raise
        if encoding != reading.encoding:
            advice = "If labels look wrong, give encoding= (--encoding)."
            reading.notes.append(info("encoding", f"The file's text was read as {encoding}. {advice}"))
        return frame, about
    raise DataError(f"Its text is not in the encoding {encoding}. Give another with encoding= (--encoding).")


def _dated(column: pd.Series, clock: str) -> pd.Series:
    """The library makes dates of a few formats only, and leaves the others as numbers."""
    kind = pd.api.types.infer_dtype(column)
    if kind in ("integer", "floating", "mixed-integer-float"):
        return clocks.as_dates(column, clock)
    return column


def chosen_member(content: bytes, reading: Reading) -> bytes:
    """A transport file with only the table that was asked for."""
    headers = [match for match in _HEADER.finditer(content) if match.start() % RECORD == 0]
    ends = [*(match.start() for match in headers[1:]), len(content)]
    members: dict[str, tuple[slice, slice]] = {}  # where each table's library header lies, and where the table does
    library = slice(0)
    for header, end in zip(headers, ends, strict=False):
        if header[1] not in _NAME_LENGTHS:
            library = slice(header.start(), end)
            continue
        first = header.start() + 2 * RECORD + len(b"SAS     ")
        name = content[first : first + _NAME_LENGTHS[header[1]]].decode("latin-1").strip(" \0")
        if name in members:
            name = f"{name} ({len(members) + 1})"
        members[name] = library, slice(header.start(), end)
    library, table = members[pick(list(members), reading.sheet, "table")]
    return content if len(members) == 1 else content[library] + content[table]

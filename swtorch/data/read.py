"""Read a trial's file into a table."""

import bz2
import gzip
import lzma
import os
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import pandas as pd

from swtorch.data import binary, delimited, grid, sheets
from swtorch.data.columns import ORIGIN
from swtorch.errors import DataError
from swtorch.options import check_settings, option


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What a file may not say about itself."""

    sheet: str | int | None = option(
        None, kind="name", help="The sheet of a workbook, or the data frame of an .rda file."
    )
    encoding: str | None = option(None, help="The text encoding, if it is not found by itself.")
    decimal: str | None = option(None, choices=(".", ","), help="The decimal mark, if the file leaves it open.")
    labels: bool | None = option(
        None, kind="switch", help="Off keeps the codes of Stata, SPSS and R's labelled columns."
    )
    notes: list[str] = field(default_factory=list, init=False)


Reader = Callable[[bytes, Reading], pd.DataFrame]

# Suffixes, what such a file starts with, and its reader. Contents decide; a suffix only must not contradict them.
FORMATS: dict[str, tuple[tuple[str, ...], tuple[bytes, ...], Reader]] = {
    "spreadsheet": (
        (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
        (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
        sheets.read_sheet,
    ),
    "Parquet": ((".parquet", ".pq"), (b"PAR1\x15",), binary.read_parquet),
    "Feather": ((".feather", ".arrow"), (b"ARROW1\0", b"FEA1\0"), binary.read_feather),
    "Stata": (
        (".dta",),
        (b"<stata_dta>", *(bytes([v, order, 1]) for v in range(104, 116) for order in (1, 2))),
        binary.read_stata,
    ),
    "SPSS": ((".sav", ".zsav"), (b"$FL2", b"$FL3"), binary.read_spss),
    "SAS": ((".sas7bdat",), (bytes(12) + b"\xc2\xea\x81\x60",), binary.read_sas),
    "SAS transport": ((".xpt",), (b"HEADER RECORD*******LIB",), binary.read_xport),
    "R data": (
        (".rds", ".rda", ".rdata"),
        (b"RDX", b"RDA2\n", b"RDA3\n", b"X\n\0", b"A\n2\n1", b"A\n3\n2"),
        binary.read_r,
    ),
}
_COMPRESSIONS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"\xfd7zXZ\0": lzma.decompress,
    **{b"BZh%d1AY" % level: bz2.decompress for level in range(1, 10)},
}


def read(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    labels: bool | None = None,
) -> pd.DataFrame:
    """Read a table from delimited text, a spreadsheet, Parquet, Feather, Stata, SPSS, SAS or R.

    Parameters
    ----------
    path
        A local file, which may be compressed with gzip, bzip2 or xz.
    sheet
        The name, or the number from 1, of a workbook's sheet or an .rda file's data frame.
    encoding, decimal
        The text encoding and the decimal mark, for a file that leaves them open.
    labels
        False keeps the codes that value labels otherwise replace.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "trial.csv")
    ...     _ = file.write_text("site;score\\n007;1,5\\n7;2,25\\n")
    ...     read(file).to_dict("list")
    {'site': ['007', '7'], 'score': [1.5, 2.25]}
    """
    reading, file = Reading(sheet=sheet, encoding=encoding, decimal=decimal, labels=labels), Path(path).expanduser()
    check_settings(reading)
    try:
        content = file.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {str(path)!r}: {error.strerror}.") from error
    try:
        frame = _parse(_decompressed(content), file, reading)
    except DataError as error:
        raise DataError(f"Cannot read {file.name!r}. {error}") from error.__cause__
    given: dict[str, Any] = {item.name: getattr(reading, item.name) for item in fields(reading)}
    origin = {"file": file.name, **given}
    frame.attrs[ORIGIN] = {key: value for key, value in origin.items() if value is not None}
    return frame


def _decompressed(content: bytes) -> bytes:
    for magic, decompress in _COMPRESSIONS.items():
        if content.startswith(magic):
            try:
                return decompress(content)
            except (OSError, EOFError, ValueError, lzma.LZMAError, zlib.error) as error:
                raise DataError(f"It is compressed, but truncated or damaged ({error}).") from error
    return content


def _parse(content: bytes, file: Path, reading: Reading) -> pd.DataFrame:
    if not content:
        raise DataError("The file is empty.")
    suffix = next((item for item in map(str.lower, reversed(file.suffixes)) if item not in (".gz", ".bz2", ".xz")), "")
    if suffix in (".pkl", ".pickle"):
        raise DataError(
            "A pickle can run code when it is opened, so swtorch reads none. Save the table as Parquet or CSV."
        )
    named = next((name for name, (suffixes, _, _) in FORMATS.items() if suffix in suffixes), None)
    found = next((name for name, (_, starts, _) in FORMATS.items() if content.startswith(starts)), None)
    if named != found and (named or suffix in (".csv", ".tsv", ".txt")):
        actual = f"those of a {found} file" if found else f"not those of a {named} file"
        raise DataError(f"Its name ends in {suffix}, but its contents are {actual}. It is mislabelled or damaged.")
    if reading.sheet is not None and found not in ("spreadsheet", "R data"):
        raise DataError("sheet= is for spreadsheets and .rda files.")
    try:
        frame = FORMATS[found][2](content, reading) if found else delimited.read_text(content, reading)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a broken file
        raise DataError(f"As a {found or 'text'} file it is truncated or damaged ({error}).") from error
    grid.require_distinct(frame.columns)
    if frame.empty:
        raise DataError("The table is empty: it has no rows of data.")
    return frame

"""Read a trial's file into a table."""

import hashlib
import os
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from swtorch._utils.settings import documenting
from swtorch._utils.warning_filters import keeping_filters
from swtorch.errors import DataError
from swtorch.io.compression import decompressed
from swtorch.io.formats import binary, delimited, rfiles, sheets
from swtorch.io.parquet import find_parts, read_parts
from swtorch.io.reading import ORIGIN, Choose, Reading

Reader = Callable[[bytes, Reading], pd.DataFrame]


@dataclass(frozen=True)
class Format:
    """A kind of file other than delimited text. Contents decide; a suffix only must not contradict them."""

    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...]  # what such a file may start with
    reader: Reader


# Before its tagged format, a Stata file starts with its version, its byte order and a 1.
_OLD_STATA = tuple(bytes([version, order, 1]) for version in range(104, 116) for order in (1, 2))

FORMATS = {
    "spreadsheet": Format(
        (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
        (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
        sheets.read_sheet,
    ),
    "Parquet": Format((".parquet", ".pq"), (b"PAR1\x15",), binary.read_parquet),
    "Feather": Format((".feather", ".arrow"), (b"ARROW1\0", b"FEA1\0"), binary.read_feather),
    "Stata": Format((".dta",), (b"<stata_dta>", *_OLD_STATA), binary.read_stata),
    "SPSS": Format((".sav", ".zsav"), (b"$FL2", b"$FL3"), binary.read_spss),
    "SAS": Format((".sas7bdat",), (bytes(12) + b"\xc2\xea\x81\x60",), binary.read_sas),
    "SAS transport": Format((".xpt",), (b"HEADER RECORD*******LIB",), binary.read_xport),
    "R data": Format(
        (".rds", ".rda", ".rdata"),
        (b"RDX", b"RDA2\n", b"RDA3\n", b"X\n\0", b"A\n2\n1", b"A\n3\n2"),
        rfiles.read_r,
    ),
}
_R_ADVICE = 'save the table alone, with write.csv(table, "table.csv", row.names = FALSE)'


@documenting(Reading)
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
    path : str or path
        A local file, which may be compressed with gzip, bzip2 or xz. Or a folder of Parquet files, or a pattern such
        as ``events/*.parquet``. To read only the columns that it needs, give `Trial` a lazy table instead.
    {settings}

    Returns
    -------
    DataFrame
        The table, ready for `Trial`. Ids such as 007 stay text. Whatever had to be guessed, such as the encoding or
        the decimal mark, is reported in the `notes` of any `Trial` that is made from it.

    Raises
    ------
    DataError
        If the file is missing, damaged, ambiguous or too large.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "trial.csv")
    ...     _ = file.write_text("site;score\\n007;1,5\\n7;2,25\\n")
    ...     read(file).to_dict("list")
    {'site': ['007', '7'], 'score': [1.5, 2.25]}
    """
    return read_file(path, Reading(sheet=sheet, encoding=encoding, decimal=decimal, labels=labels))


@keeping_filters
def read_file(
    path: str | os.PathLike[str], reading: Reading, hashed: bool = False, choose: Choose | None = None
) -> pd.DataFrame:
    """As `read`. Ask for the file's hash only where nobody can change the table before it becomes a trial.

    Of Parquet, only the columns are read that `choose` picks. Other formats are read whole.
    """
    file = Path(path).expanduser()
    origin = {"file": file.name, **vars(reading)}
    try:
        if (parts := find_parts(file)) is not None:
            origin["sha256"] = parts.digest() if hashed else None
            frame = _read_as("Parquet", partial(read_parts, parts, choose), reading)
        else:
            content = file.read_bytes()
            origin["sha256"] = hashlib.sha256(content).hexdigest() if hashed else None
            frame = _parse(decompressed(content), file, reading)
    except OSError as error:
        raise DataError(f"Cannot read {str(path)!r}: {error.strerror}.") from error
    except DataError as error:
        raise DataError(f"Cannot read {file.name!r}. {error}") from error.__cause__
    except MemoryError as error:
        raise DataError(f"Cannot read {file.name!r}. It is too large for this machine's memory.") from error
    frame.attrs[ORIGIN] = {key: value for key, value in origin.items() if value is not None}
    return frame


def _format_of(content: bytes, file: Path) -> str | None:
    """The key of the file's format in `FORMATS`, or None for delimited text."""
    suffixes = [suffix.lower() for suffix in file.suffixes if suffix.lower() not in (".gz", ".bz2", ".xz")]
    suffix = suffixes[-1] if suffixes else ""
    if suffix in (".pkl", ".pickle"):
        raise DataError(
            "A pickle can run code when it is opened, so swtorch reads none. Save the table as Parquet or CSV."
        )
    named = next((name for name, kind in FORMATS.items() if suffix in kind.suffixes), None)
    found = next((name for name, kind in FORMATS.items() if content.startswith(kind.signatures)), None)
    if named != found and (named or suffix in (".csv", ".tsv", ".txt")):
        actual = f"those of a {found} file" if found else f"not those of a {named} file"
        raise DataError(
            f"Its name ends in {suffix}, but its contents are {actual}. "
            "If it is mislabelled, give it the right ending; otherwise export it again."
        )
    return found


def _parse(content: bytes, file: Path, reading: Reading) -> pd.DataFrame:
    if not content:
        raise DataError("The file is empty.")
    found = _format_of(content, file)
    reader = FORMATS[found].reader if found else delimited.read_text
    return _read_as(found, partial(reader, content, reading), reading)


def _read_as(found: str | None, reader: Callable[[], pd.DataFrame], reading: Reading) -> pd.DataFrame:
    """Run the reader of this format, and put its library's errors into plain words."""
    if reading.sheet is not None and found not in ("spreadsheet", "R data", "SAS transport"):
        raise DataError("sheet= is for spreadsheets, .rda and .xpt files.")
    try:
        frame = reader()
    except (DataError, MemoryError):
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise DataError(f"As a {found} file it is truncated or damaged ({error}).") from error
    except Exception as error:  # each library has errors of its own, for sound files too
        advice = _R_ADVICE if found == "R data" else "save the table alone, as CSV"
        raise DataError(
            f"The reader of {found or 'text'} files could not parse it ({str(error) or type(error).__name__}). "
            f"If it opens in the program that made it, {advice}. If not, it may be truncated."
        ) from error
    if frame.empty:
        raise DataError("The table is empty: it has no rows of data.")
    return frame

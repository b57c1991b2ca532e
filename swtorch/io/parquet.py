"""Read Parquet from disk: a file, a folder or a pattern of them, and of those only the columns that are needed."""

import glob
import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from swtorch._utils.words import count, listing
from swtorch.errors import DataError
from swtorch.io.formats.binary import check_parquet_size, from_arrow
from swtorch.io.reading import Choose

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_TABLE_LOGS = ("_delta_log", ".hoodie")  # such a folder keeps the files of deleted rows too


@dataclass(frozen=True)
class Parts:
    """The files of one table, in order of their names."""

    root: Path
    files: list[Path]

    def digest(self) -> str:
        """One file's SHA-256, or for several that of their names and hashes, in lines as `sha256sum` writes them."""
        hashes = []
        for file in self.files:
            with file.open("rb") as content:
                hashes.append(hashlib.file_digest(content, "sha256").hexdigest())
        if self.files == [self.root]:
            return hashes[0]
        names = [file.relative_to(self.root).as_posix() for file in self.files]
        return hashlib.sha256("".join(map("{}  {}\n".format, hashes, names)).encode()).hexdigest()


def find_parts(path: Path) -> Parts | None:
    """None unless the path is a folder, a pattern, or a whole Parquet file of that name."""
    if path.is_file():
        return Parts(path, [path]) if path.suffix.lower() in (".parquet", ".pq") and _is_parquet(path) else None
    if path.is_dir():
        root, found = path, list(path.rglob("*"))
    elif glob.has_magic(str(path)):
        root = next(parent for parent in path.parents if not glob.has_magic(str(parent)))
        found = [Path(name) for name in glob.glob(str(path), recursive=True)]
    else:
        return None
    if log := next((name for name in _TABLE_LOGS if (root / name).is_dir()), None):
        raise DataError(f"It has a {log}, so some of its files may be out of date. Read it with its own library.")
    # Writers keep their notes and their unfinished work under such names.
    files = sorted(own for own in found if own.is_file() and not any(map(_is_hidden, own.relative_to(root).parts)))
    if not files:
        raise DataError("It has no files." if path.is_dir() else "No file matches that pattern.")
    if others := [own.name for own in files if not _is_parquet(own)]:
        raise DataError(
            f"Several files are read together only if all are whole Parquet files, but these are not: "
            f"{listing(others)}. Name one file, or a pattern such as {os.path.join(root.name, '*.parquet')!r}."
        )
    return Parts(root, files)


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "_")) and "=" not in name


def _is_parquet(file: Path) -> bool:
    with file.open("rb") as content:
        begins = content.read(4)
        content.seek(max(file.stat().st_size - 4, 0))
        return begins == content.read(4) == b"PAR1"


def read_parts(parts: Parts, choose: Choose | None) -> pd.DataFrame:
    """One table. Folders named like `site=3`, as Hive and Spark write them, give a column."""
    import pyarrow.parquet

    abouts = [pyarrow.parquet.read_metadata(file) for file in parts.files]
    stored = [about.schema.to_arrow_schema().names for about in abouts]
    keys = [_partition_values(file, parts.root) for file in parts.files]
    offered = list(dict.fromkeys(name for own in (*stored, *keys) for name in own))
    names = offered if choose is None else choose(offered)
    for file, own, own_keys in zip(parts.files, stored, keys, strict=True):
        if absent := [name for name in names if name not in own and name not in own_keys]:
            raise DataError(f"Its files must have the same columns, but {file.name!r} lacks {listing(absent)}.")
    check_parquet_size(abouts, sum(file.stat().st_size for file in parts.files), None if choose is None else names)

    by_folder = {name: _typed([own.get(name) for own in keys]) for name in names if any(name in own for own in keys)}
    tables = []
    for place, (file, own) in enumerate(zip(parts.files, stored, strict=True)):
        with pyarrow.parquet.ParquetFile(file, pre_buffer=False) as opened:
            table = opened.read(None if choose is None else [name for name in own if name in names])
        for name in [name for name in by_folder if name not in own]:
            table = table.append_column(name, pa.repeat(by_folder[name][place], table.num_rows))
        tables.append(table)
    try:
        frame = from_arrow(pa.concat_tables(tables, promote_options="permissive") if len(tables) > 1 else tables[0])
    except (pa.ArrowTypeError, pa.ArrowInvalid) as error:
        if len(tables) == 1:
            raise
        raise DataError(f"Its {count(len(tables), 'file')} disagree on the type of a column ({error}).") from error
    del tables, table
    pa.default_memory_pool().release_unused()  # or Arrow would keep as much again as the table takes
    return frame


def _partition_values(file: Path, root: Path) -> dict[str, str | None]:
    pairs = (unquote(folder).partition("=") for folder in file.relative_to(root).parts[:-1] if "=" in folder)
    return {name: None if value == _NO_VALUE else value for name, _, value in pairs}


def _typed(labels: Sequence[str | None]) -> Any:
    """Whole numbers if all are spelt as such, so that an id like 007 stays text."""
    if all(label is None or re.fullmatch(r"0|-?[1-9][0-9]{0,17}", label) for label in labels):
        return pa.array([label and int(label) for label in labels], pa.int64())
    return pa.array(labels, pa.string())

"""Read the files of Arrow, Stata, SPSS, SAS and R, with their value labels and dates."""

import io
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from swtorch import limits, values
from swtorch.errors import DataError
from swtorch.io.compression import check_unpacked_size
from swtorch.io.reading import CODES, Reading
from swtorch.io.sheets import pick

_STATA_UNITS = {"%tm": "M", "%tq": "Q"}  # counted from 1960


def read_parquet(content: bytes, reading: Reading) -> pd.DataFrame:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
    about = file.metadata
    groups = [about.row_group(index) for index in range(about.num_row_groups)]
    _check_cells(sum(group.num_rows for group in groups), about.num_columns)
    unpacked = sum(group.total_byte_size for group in groups)
    check_unpacked_size(unpacked, len(content), "If it is sound, read it with pandas and give Trial the table.")
    return _from_arrow(file.read())


def read_feather(content: bytes, reading: Reading) -> pd.DataFrame:
    import pyarrow.dataset
    import pyarrow.feather

    if content.startswith(b"ARROW1"):  # the older format has no compression
        fragment = pyarrow.dataset.IpcFileFormat().make_fragment(pa.py_buffer(content))
        _check_cells(fragment.count_rows(), len(fragment.physical_schema))
    return _from_arrow(pyarrow.feather.read_table(pa.BufferReader(content)))


def _check_cells(rows: int, columns: int) -> None:
    """A few bytes can stand for a vast table of equal values."""
    if rows * columns > limits.MAX_CELLS:
        raise DataError(
            f"It is too large: it declares {rows:,} rows of {columns:,} columns, and the limit is "
            f"{limits.MAX_CELLS:,} cells. Save only the columns that the analysis needs."
        )


def _from_arrow(table: pa.Table) -> pd.DataFrame:
    frame = table.to_pandas(date_as_object=False, integer_object_nulls=True)
    return frame.reset_index(drop=all(name is None for name in frame.index.names))


def _readstat(kind: str) -> Callable[[bytes, Reading], pd.DataFrame]:
    def read(content: bytes, reading: Reading) -> pd.DataFrame:
        import pyreadstat

        if kind == "xport" and len(content) % 80:  # the format has no row count that would reveal it
            raise DataError("It is truncated: a SAS transport file consists of whole 80-byte records.")
        parse = getattr(pyreadstat, f"read_{kind}")
        header = parse(io.BytesIO(content), encoding=reading.encoding, metadataonly=True)[1]
        _check_cells(header.number_rows or 0, header.number_columns)
        frame, about = parse(io.BytesIO(content), encoding=reading.encoding, dates_as_pandas_datetime=True)
        value_labels = {} if reading.labels is False else about.variable_value_labels
        scales = {}
        for name, labels in value_labels.items():
            found = np.unique(frame[name].dropna())
            # Evenly spaced codes form a scale. An outlying one, such as 9 for "unknown", must not count as a value.
            if found.dtype.kind in "if" and len(set(np.diff(found))) == 1:
                scales[name] = dict(zip(_labelled(pd.Series(found), labels), found.tolist(), strict=True))
            frame[name] = _labelled(frame[name], labels)
        frame.attrs[CODES] = scales
        for name, layout in about.original_variable_types.items():
            if (unit := _STATA_UNITS.get(str(layout)[:3])) and pd.api.types.is_numeric_dtype(frame[name]):
                frame[name] = [pd.NaT if pd.isna(n) else pd.Period("1960-01", unit) + int(n) for n in frame[name]]
        return frame

    return read


read_stata, read_spss, read_sas, read_xport = map(_readstat, ("dta", "sav", "sas7bdat", "xport"))


def _labelled(codes: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """Show labels for codes. A partly labelled column becomes text, so that a 99 for 'unknown' is noticed."""
    found = sorted(codes.dropna().unique())
    if not any(code in labels for code in found):
        return codes
    names = [labels.get(code, values.text(code)) for code in found]
    # Two codes with one label may be two clusters, so they stay apart.
    names = [
        f"{name} ({values.text(code)})" if names.count(name) > 1 else name
        for name, code in zip(names, found, strict=True)
    ]
    column = codes.map(dict(zip(found, names, strict=True)))
    if not all(code in labels for code in found):
        return column
    return column.astype(pd.CategoricalDtype(names, ordered=pd.api.types.is_numeric_dtype(codes)))


def read_r(content: bytes, reading: Reading) -> pd.DataFrame:
    import rdata

    def floats(vector: Any) -> np.ndarray:
        return np.ma.filled(np.ma.asarray(vector).astype(float), np.nan)

    def moments(vector: Any, about: Mapping[str, Any]) -> Any:
        zone = str(np.ravel(about.get("tzone", ["UTC"]))[0]) or "UTC"
        return pd.to_datetime(floats(vector), unit="s", utc=True).tz_convert(zone).tz_localize(None).to_numpy()

    def labelled(vector: Any, about: Mapping[str, Any]) -> Any:
        named: Any = about.get("labels")
        if not hasattr(named, "coords") or reading.labels is False:
            return vector
        labels = dict(zip(named.values.tolist(), map(str, named.coords[named.dims[0]].values), strict=True))
        return _labelled(pd.Series(vector), labels).array

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda vector, about: pd.to_datetime(floats(vector), unit="D").to_numpy(),
        "POSIXct": moments,
        "haven_labelled": labelled,
        "integer64": lambda vector, about: (
            pd.Series(np.asarray(vector).view("int64"), dtype="Int64").replace(-(2**63), pd.NA).array
        ),
    }
    with warnings.catch_warnings(action="ignore"):  # about classes such as tibbles, which read as their parents
        parsed = rdata.parser.parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")
        found = rdata.conversion.convert(parsed, classes, default_encoding=reading.encoding or "utf-8")
    objects = found if isinstance(found, dict) else {"data": found}
    frames = {str(name): item for name, item in objects.items() if isinstance(item, pd.DataFrame)}
    return frames[pick(list(frames), reading.sheet, "data frame")].rename(columns=str).reset_index(drop=True)

"""Other libraries' tables and queries, as pandas. Only the columns that are needed are computed and converted."""

import sys
from typing import Any

import pandas as pd
import pyarrow as pa

from swtorch.errors import DataError
from swtorch.io.formats.binary import from_arrow
from swtorch.io.reading import Choose


def to_pandas(table: Any, choose: Choose | None) -> pd.DataFrame | None:
    """From polars, eager or lazy; Arrow's tables, datasets and streams; DuckDB; or whatever has `to_pandas`."""
    library = type(table).__module__.partition(".")[0].lstrip("_")

    def places(names: list[str]) -> list[int]:
        chosen = set(names if choose is None else choose(names))
        return [place for place, name in enumerate(names) if name in chosen]

    if library == "polars" and hasattr(table, "collect_schema"):
        needed = sys.modules["polars"].nth(places(table.collect_schema().names()))  # a name might pass for a pattern
        return table.lazy().select(needed).collect().to_pandas()
    if library == "duckdb" and hasattr(table, "project"):
        table = table.project(", ".join(f"#{place + 1}" for place in places(table.columns)))
    elif isinstance(table, pa.Table | pa.RecordBatch):
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        of_index = [place for place, name in enumerate(table.schema.names) if name in index]
        return table.select(sorted({*places(table.schema.names), *of_index})).to_pandas()
    elif library == "pyarrow" and hasattr(table, "scanner"):  # a dataset
        return from_arrow(table.to_table([table.schema.names[place] for place in places(table.schema.names)]))
    elif library == "pyarrow" and hasattr(table, "to_reader"):  # a dataset's scanner
        table = table.to_reader()
    elif hasattr(table, "to_pandas"):
        return table.to_pandas()
    if not hasattr(table, "__arrow_c_stream__") or isinstance(table, pd.Series):
        return None

    stream = pa.RecordBatchReader.from_stream(table)
    needed = places(stream.schema.names)
    batches = [batch.select(needed) for batch in stream]
    if not batches:
        raise DataError("The stream has no rows. One that was read before is used up, so make it again.")
    return from_arrow(pa.Table.from_batches(batches))

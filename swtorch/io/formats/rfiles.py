"""Read a data frame from an .rds or .RData file. Whatever else the file holds is never converted."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils.warning_filters import ignoring
from swtorch._utils.words import listing
from swtorch.io.clocks import as_dates
from swtorch.io.formats.midnights import could_be_midnights, midnight_offset
from swtorch.io.labels import labelled
from swtorch.io.reading import CLOCKS, CODES, LABELS, SURV, Reading, pick
from swtorch.notes import info

_VECTORS = ("LGL", "INT", "REAL", "CPLX", "STR")
_CLOCKS = {"Date": "days since 1970", "POSIXct": "seconds since 1970"}


class _Object:
    """A node of rdata's parsed tree, whose parts are converted only when they are asked for."""

    def __init__(self, node: Any, encoding: str) -> None:
        self.node, self.encoding = node.referenced_object or node, encoding
        self.kind = self.node.info.type.name

    def vector(self) -> Any:
        """The values, without any attribute."""
        import rdata

        bare = replace(self.node, info=replace(self.node.info, object=False), attributes=None)
        return rdata.conversion.convert(bare, default_encoding=self.encoding)

    def items(self) -> Iterator[tuple[str, "_Object"]]:
        """The named parts of a list, or of a chain of pairs such as a workspace."""
        if self.kind == "VEC":
            parts = (_Object(node, self.encoding) for node in self.node.value)
            yield from zip(map(str, self.values("names")), parts, strict=False)
        link = self
        while link.kind == "LIST":
            value, rest = (_Object(node, self.encoding) for node in link.node.value)
            if link.node.tag is not None:
                yield str(_Object(link.node.tag, self.encoding).vector()), value
            link = rest

    def attribute(self, name: str) -> "_Object | None":
        held = self.node.attributes
        return None if held is None else dict(_Object(held, self.encoding).items()).get(name)

    def values(self, name: str) -> list[Any]:
        """Those of an attribute, or none."""
        found = self.attribute(name)
        return found.vector().tolist() if found is not None and found.kind in _VECTORS else []

    @property
    def is_frame(self) -> bool:
        return self.kind == "VEC" and "data.frame" in self.values("class")


def read_r(content: bytes, reading: Reading) -> pd.DataFrame:
    from swtorch.io.formats.rparser import parse_r

    with ignoring(module="rdata"):  # it warns of each text that it cannot decode, and gives its bytes
        whole = _Object(parse_r(content), reading.encoding or "utf-8")
        frames = {"data": whole} if whole.is_frame else {name: part for name, part in whole.items() if part.is_frame}
        return _frame(frames[pick(list(frames), reading.sheet, "data frame")], reading)


def _frame(table: _Object, reading: Reading) -> pd.DataFrame:
    columns: list[pd.Series] = []
    codes, clocks, variable_labels, surv, nested = {}, {}, {}, {}, []
    zoneless = []  # the places of such times among the columns
    for name, vector in table.items():
        if vector.kind not in _VECTORS:
            nested.append(name)
            continue
        shape = vector.values("dim") or [-1]
        parts = vector.vector().reshape(int(np.prod(shape[1:])), -1)  # R stores a matrix by columns
        if "Surv" in vector.values("class"):
            surv[name] = str(next(iter(vector.values("type")), ""))
        for place, part in enumerate(parts):
            own = name if len(parts) == 1 else f"{name}.{place + 1}"
            column = _without_declared_gaps(_column(part, vector), vector)
            if "POSIXct" in vector.values("class") and not _zone(vector):
                zoneless.append(len(columns))
            labels = vector.attribute("labels")
            if labels is not None and "haven_labelled" in vector.values("class") and reading.labels is not False:
                names = dict(zip(labels.vector().tolist(), labels.values("names"), strict=False))
                column, codes[own] = labelled(column, names)
            if surv.get(name) == "mright" and place == 1:
                column, codes[own] = labelled(column, dict(enumerate(["censored", *vector.values("states")])))
            for kind in _CLOCKS.keys() & vector.values("class"):
                clocks[own] = _CLOCKS[kind]
            if len(parts) == 1 and (label := vector.values("label")) and isinstance(label[0], str):
                variable_labels[own] = label[0]
            columns.append(column.rename(own))
    for place, column in zip(zoneless, _without_a_zone([columns[at] for at in zoneless], reading), strict=True):
        columns[place] = column
    if nested:
        reading.notes.append(
            info("nested_columns", f"Columns that hold lists or other objects were not read: {listing(nested)}.")
        )
    frame = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    frame.attrs |= {CODES: codes, CLOCKS: clocks, LABELS: variable_labels, SURV: surv}
    return frame


def _column(cells: np.ndarray, vector: _Object) -> pd.Series:
    """The cells as their class asks."""
    import rdata

    classes = vector.values("class")
    if "factor" in classes:
        levels = pd.Series([*vector.values("levels"), None], dtype=object)
        labels = levels.to_numpy()[np.ma.filled(cells, 0) - 1]
        return pd.Series(pd.Categorical(labels, levels.dropna().unique().tolist(), ordered="ordered" in classes))
    if "Date" in classes:
        return as_dates(_floats(cells), _CLOCKS["Date"])
    if "POSIXct" in classes:
        moments = as_dates(_floats(cells), _CLOCKS["POSIXct"]).dt.tz_localize("UTC")
        return moments.dt.tz_convert(_zone(vector) or "UTC").dt.tz_localize(None)
    if "integer64" in classes:
        return pd.Series(np.asarray(cells).view("int64"), dtype="Int64").replace(-(2**63), pd.NA)
    return rdata.conversion.dataframe_constructor({"": cells}, {"row.names": range(len(cells))})[""]


def _floats(cells: np.ndarray) -> pd.Series:
    """A date of Inf, as for never, is missing."""
    return pd.Series(np.ma.filled(np.ma.masked_invalid(np.ma.asarray(cells).astype(float)), np.nan))


def _zone(vector: _Object) -> str | None:
    return next(iter(vector.values("tzone")), None) or None


def _without_a_zone(columns: list[pd.Series], reading: Reading) -> Iterator[pd.Series]:
    """R leaves out the zone of its own machine. East of Greenwich, its midnights are then the evenings before."""
    daily = [column for column in columns if could_be_midnights(column)]
    shared = midnight_offset(pd.concat(daily)) if daily else None  # one column may show what another leaves open
    for column in columns:
        if column.dt.floor("D").equals(column):
            yield column
            continue
        offset = shared if shared is not None and could_be_midnights(column) else midnight_offset(column)
        if offset is None:
            taken = "read as UTC, which can move a day"
        else:
            column = (column + offset).dt.round("D")
            taken = f"taken for local midnights, the first on {column.min():%Y-%m-%d}"
        advice = "To be sure of the days, save them as Date."
        message = f"The times in {column.name!r} have no time zone, and were {taken}. {advice}"
        reading.notes.append(info("no_time_zone", message))
        yield column


def _without_declared_gaps(column: pd.Series, vector: _Object) -> pd.Series:
    """haven keeps SPSS's missing codes as values, and lists them beside the column."""
    if codes := vector.values("na_values"):
        column = column.mask(column.isin(codes))
    if bounds := vector.values("na_range"):
        column = column.mask(column.between(*bounds).fillna(False))
    return column

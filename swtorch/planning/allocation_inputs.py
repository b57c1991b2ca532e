"""Read and check what `allocate` is given: the table of clusters, its columns, and the sequences."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils import limits, values
from swtorch._utils.words import listing
from swtorch.errors import DataError, DesignError
from swtorch.io.read import read_file
from swtorch.io.reading import Reading
from swtorch.planning.sample_size import shared_out
from swtorch.trial.calendar.ordering import times
from swtorch.trial.reading import parse
from swtorch.trial.reading.columns import as_frame, cluster_columns, find, places
from swtorch.trial.reading.covariates import Covariate, read_covariate
from swtorch.trial.reading.ids import joined_ids, read_ids
from swtorch.trial.tidying.spellings import fold
from swtorch.trial.tidying.totals import total_labels


def read_clusters(given: Any, name: Any) -> tuple[pd.DataFrame, list[str]]:
    """The table in the order of its labels, indexed by the user's order, and those labels."""
    table = _as_table(given, name)
    if places(table, "start"):
        raise DataError("The table has a column 'start' already. Rename it, if these clusters are not yet randomized.")
    if name is None:
        name = "cluster" if places(table, "cluster") else table.columns[0]
    elif isinstance(name, list):
        name = tuple(name)
    column = joined_ids([find(table, part, "cluster") for part in cluster_columns(table, name)])
    place, labels = read_ids(column, "cluster")
    if totals := total_labels(column, labels):
        raise DataError(f"The row {totals[0]!r} in {column.name!r} looks like a total, and no cluster. Remove it.")
    repeated = column.map(fold).duplicated().to_numpy()
    if repeated.any():
        raise DataError(
            f"Each cluster needs one row, but {column.name!r} repeats {parse.first_offender(column, repeated)}."
        )
    return table.iloc[np.argsort(place)], labels


def _as_table(given: Any, name: Any) -> pd.DataFrame:
    """From a table, a file, the clusters' labels or their number. A named index becomes a column."""
    if isinstance(given, str | PathLike):
        given = read_file(given, Reading())
    elif isinstance(given, int | np.integer):
        given = range(1, min(given, limits.MAX_PLANNED_NUMBERS) + 1)
    if isinstance(given, list | tuple | range | np.ndarray | pd.Series | pd.Index):
        given = pd.DataFrame({name or "cluster": list(given)})
    table = as_frame(given)
    index_adds_nothing = all(level is None or level in table for level in table.index.names)
    return table.reset_index(drop=index_adds_nothing)


def read_strata(table: pd.DataFrame, names: Sequence[Any]) -> np.ndarray:
    """(clusters,) Each cluster's stratum, which is a combination of these columns' values, counted from 0."""
    if not names:
        return np.zeros(len(table), dtype=int)
    codes = []
    for name in names:
        column = find(table, name, "stratum").map(fold, na_action="ignore")
        codes.append(read_ids(column, "stratum")[0])
    _, stratum = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    return stratum.ravel()


def read_balanced(table: pd.DataFrame, names: Sequence[Any], categorical: Sequence[Any]) -> list[Covariate]:
    """The columns to balance, which must be complete and must vary."""
    categories = {find(table, name, "categorical covariate").name for name in categorical}
    covariates = []
    for name in names:
        column = find(table, name, "balanced covariate").set_axis(table.index)
        covariate = read_covariate(column, column.name in categories)
        parse.require_present(column, np.isnan(covariate.value), "balanced covariate")
        if np.ptp(covariate.value) == 0:
            raise DataError(f"Column {covariate.name!r} is the same for all clusters, so there is nothing to balance.")
        covariates.append(covariate)
    return covariates


def read_counts(sequences: Any, n_starts: int, clusters: int) -> np.ndarray:
    """(sequences,) How many clusters each has. Without `sequences`, there is one for each start that was named."""
    if clusters < 2:
        raise DesignError("A randomization needs at least two clusters.")
    if sequences is None and not 2 <= n_starts <= clusters:
        if n_starts:
            raise ValueError(f"starts must name from 2 to {clusters} periods, not {n_starts}.")
        raise ValueError("The number of sequences must be given, with sequences= (--sequences) or by their starts=.")
    try:
        counts = np.array(n_starts if sequences is None else sequences, dtype=float)
    except (TypeError, ValueError):
        counts = np.zeros(())  # which is refused below
    if counts.ndim == 0 and 2 <= counts <= clusters and counts % 1 == 0:
        counts = np.array(shared_out(clusters, int(counts)))
    are_several = counts.ndim == 1 and len(counts) >= 2
    if not are_several or (counts < 1).any() or (counts % 1).any() or counts.sum() != clusters:
        raise ValueError(
            f"sequences must be a number from 2 to {clusters}, or counts that add up to the {clusters} clusters, "
            f"not {sequences!r}."
        )
    return counts.astype(int)


def read_starts(given: Sequence[Any], sequences: int) -> np.ndarray:
    """(sequences,) The label of each one's first treated period. By default 2, 3 and so on."""
    starts = ["never" if pd.isna(start) else start for start in given] or list(range(2, sequences + 2))
    distinct = {values.meaning(start) for start in starts}
    if len(starts) != sequences or len(distinct) < len(starts):
        raise ValueError(f"starts must name another period for each of {sequences} sequences: {listing(starts)}.")
    _require_order(starts)
    return np.array(starts, dtype=object)


def _require_order(starts: list[Any]) -> None:
    """Balance is judged step by step. Labels without an evident order are taken as they come."""
    treated = starts[:-1] if parse.means_never(starts[-1]) else starts
    try:
        in_order = bool((np.diff(times(treated, None, "starts")) > 0).all())
    except DataError:
        in_order = not any(map(parse.means_never, treated))
    if not in_order:
        raise ValueError(f"starts must be in order of time, with any 'never' last: {listing(starts)}.")

"""Randomize clusters to their starts."""

import secrets
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from swtorch import limits, values
from swtorch._version import __version__
from swtorch.errors import DataError, DesignError
from swtorch.io.read import read_file
from swtorch.io.reading import Reading
from swtorch.notes import Note, raise_warnings
from swtorch.planning import drawing
from swtorch.planning.fairness import fairness_notes
from swtorch.planning.sample_size import shared_out
from swtorch.results.tabular import Tabular
from swtorch.settings import among, documenting, normalise, option, suggesting
from swtorch.trial import parse
from swtorch.trial.columns import as_frame, cluster_columns, find, places
from swtorch.trial.covariates import Covariate, read_covariate
from swtorch.trial.ids import joined_ids, read_ids
from swtorch.trial.ordering import times
from swtorch.trial.spec import as_tuple
from swtorch.trial.tidying.spellings import fold
from swtorch.trial.tidying.totals import total_labels
from swtorch.words import listing


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """The arguments of `allocate`."""

    cluster: Any = option(None, kind="name", help="Column or columns of the clusters' labels. By default the first.")
    sequences: Any = option(
        None, kind="list", help="How many sequences share the clusters evenly, or how many clusters each has."
    )
    starts: Any = option(
        (),
        kind="list",
        help="Each sequence's first treated period, in order, as the data will write it, or never. By default 2, 3 "
        "and so on.",
    )
    strata: Any = option((), kind="list", help="Columns within which the starts are dealt.")
    balance: Any = option(
        (),
        kind="list",
        help="Columns, such as size, in which treated and control clusters should be alike in each period.",
    )
    categorical: Any = option((), kind="list", help="Those of them whose numbers are codes of categories.")
    keep: float = option(0.1, kind="number", minimum=0, maximum=1, help="The best balanced share, from which to draw.")
    candidates: int = option(
        20_000,
        kind="integer",
        minimum=20,
        maximum=limits.MAX_ALLOCATIONS,
        help="Allocations to consider, if there are more.",
    )
    seed: int | None = option(None, kind="integer", minimum=0, help="By default a new one, which the result gives.")

    def __post_init__(self) -> None:
        normalise(self)
        for name in ("starts", "strata", "balance", "categorical"):
            object.__setattr__(self, name, as_tuple(getattr(self, name)))
        if self.keep == 0:
            raise ValueError("keep must be above 0.")
        if self.seed is None:
            object.__setattr__(self, "seed", secrets.randbelow(10**9))


@dataclass(frozen=True, eq=False, repr=False)
class Allocation(Tabular):
    """A trial's randomization. Made by `allocate`.

    Attributes
    ----------
    schedule : DataFrame
        The clusters' table with a column `start`, which `Trial` takes as its `schedule`.
    allocations : DataFrame
        Those that it was drawn from, with a column for each cluster, which the randomization test takes.
    chances : DataFrame
        Each cluster's chance of each start, among those allocations.
    seed : int
        With the same table, settings and version, it gives the same allocation.
    notes : tuple of Note
        Warnings of a constraint that leaves too little to chance.
    """

    schedule: pd.DataFrame
    allocations: pd.DataFrame
    chances: pd.DataFrame
    seed: int
    notes: tuple[Note, ...]
    _facts: dict[str, Any]

    def tidy(self) -> pd.DataFrame:
        """The schedule.

        Returns
        -------
        DataFrame
        """
        return self.schedule.copy()

    def to_dict(self) -> dict[str, Any]:
        """A record of the randomization as plain values.

        Returns
        -------
        dict
            The `settings`, the `version`, how many allocations were `considered` and `allowed`, whether those were
            `all` that there are, the `notes`, and for each of the `clusters` its `start` and its `chances`.
        """
        return dict(values.for_json({**self._facts, "allowed": len(self.allocations), "notes": self.notes}))

    def summary(self) -> str:
        """How the starts were drawn, and each cluster's start and chances, as text to read.

        Returns
        -------
        str
        """
        from swtorch.display.planning import allocation_summary

        return allocation_summary(self.to_dict())


@documenting(Scheme)
@suggesting
def allocate(
    clusters: Any,
    sequences: Any = None,
    *,
    cluster: Any = None,
    starts: Any = (),
    strata: Any = (),
    balance: Any = (),
    categorical: Any = (),
    keep: float = 0.1,
    candidates: int = 20_000,
    seed: int | None = None,
) -> Allocation:
    """Randomize clusters to starts: plainly, within strata, or among the allocations that balance them best.

    Parameters
    ----------
    clusters : DataFrame, path, list or int
        A table or file with a row for each cluster, or their labels, or their number. The order plays no part.
    {settings}

    Returns
    -------
    Allocation

    Examples
    --------
    >>> drawn = allocate(["North", "East", "South", "West"], sequences=2, seed=1)
    >>> sorted(drawn.schedule["start"]), len(drawn.allocations)
    ([2, 2, 3, 3], 6)
    """
    scheme = Scheme(**among(Scheme, locals()))
    table, labels = _clusters(clusters, scheme.cluster)
    counts, names = _sequences(scheme, len(table))
    stratum = np.zeros(len(table), dtype=int)
    if scheme.strata:
        columns = (find(table, name, "stratum").map(fold, na_action="ignore") for name in scheme.strata)
        codes = [read_ids(column, "stratum")[0] for column in columns]
        stratum = np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()
    if scheme.candidates * len(table) > limits.MAX_PLANNED_NUMBERS:
        raise ValueError(f"With this many clusters, candidates may be {limits.MAX_PLANNED_NUMBERS // len(table):,}.")

    rng = np.random.default_rng(scheme.seed)
    considered, are_all = drawing.candidates(counts, stratum, scheme.candidates, rng)
    if are_all and len(considered) == 1:
        raise DesignError("These strata leave nothing to chance: none of them has clusters for two sequences.")
    allowed = considered
    if scheme.balance:
        score = drawing.imbalance(considered, drawing.standardised(_covariates(table, scheme)))
        allowed = considered[score <= np.quantile(score, scheme.keep, method="inverted_cdf")]
    drawn = allowed[rng.integers(len(allowed))]

    shares = np.column_stack([(allowed == sequence).mean(0) for sequence in range(len(counts))])
    if not are_all and not scheme.balance:  # the list is only a sample, but the chances are known
        shares = pd.get_dummies(pd.Categorical(drawn, range(len(counts)))).groupby(stratum).transform("mean").to_numpy()
    chances = pd.DataFrame(shares, pd.Index(labels, name="cluster"), pd.Index(names, name="start"))
    notes = fairness_notes(allowed, considered, labels)
    raise_warnings(notes)
    rows = zip(labels, names[drawn], chances.to_dict("records"), strict=True)
    facts = {
        "settings": among(Scheme, vars(scheme)),
        "version": __version__,
        "considered": len(considered),
        "all": are_all,
        "clusters": [{"cluster": label, "start": start, "chances": own} for label, start, own in rows],
    }
    schedule = table.assign(start=names[drawn]).sort_index().infer_objects()
    allocations = pd.DataFrame(names[allowed], columns=labels).infer_objects()
    return Allocation(schedule, allocations, chances, int(scheme.seed or 0), tuple(notes), facts)


def _clusters(given: Any, name: Any) -> tuple[pd.DataFrame, list[str]]:
    """The table in the order of its labels, indexed by the user's order, and those labels."""
    if isinstance(given, str | PathLike):
        given = read_file(given, Reading())
    elif isinstance(given, int | np.integer):
        given = range(1, min(given, limits.MAX_PLANNED_NUMBERS) + 1)
    if isinstance(given, list | tuple | range | np.ndarray | pd.Series | pd.Index):
        given = pd.DataFrame({name or "cluster": list(given)})
    table = as_frame(given)
    table = table.reset_index(drop=all(level is None or level in table for level in table.index.names))
    if places(table, "start"):
        raise DataError("The table has a column 'start' already. Rename it, if these clusters are not yet randomized.")
    default = "cluster" if places(table, "cluster") else table.columns[0]
    wanted = default if name is None else tuple(name) if isinstance(name, list) else name
    column = joined_ids([find(table, part, "cluster") for part in cluster_columns(table, wanted)])
    place, labels = read_ids(column, "cluster")
    if totals := total_labels(column, labels):
        raise DataError(f"The row {totals[0]!r} in {column.name!r} looks like a total, and no cluster. Remove it.")
    again = column.map(fold).duplicated().to_numpy()
    if again.any():
        raise DataError(
            f"Each cluster needs one row, but {column.name!r} repeats {parse.first_offender(column, again)}."
        )
    return table.iloc[np.argsort(place)], labels


def _sequences(scheme: Scheme, clusters: int) -> tuple[np.ndarray, np.ndarray]:
    """(sequences,) each: how many clusters it has, and its start."""
    if clusters < 2:
        raise DesignError("A randomization needs at least two clusters.")
    given = len(scheme.starts) if scheme.sequences is None else scheme.sequences
    try:
        counts = np.array(given, dtype=float)
    except (TypeError, ValueError):
        counts = np.zeros(())
    if counts.ndim == 0 and 2 <= counts <= clusters and counts % 1 == 0:
        counts = np.array(shared_out(clusters, int(counts)))
    if counts.ndim != 1 or len(counts) < 2 or (counts < 1).any() or (counts % 1).any() or counts.sum() != clusters:
        raise ValueError(
            f"sequences must be a number from 2 to {clusters}, or counts that add up to the {clusters} clusters, "
            f"not {scheme.sequences!r}."
        )
    starts = ["never" if pd.isna(start) else start for start in scheme.starts] or list(range(2, len(counts) + 2))
    if len(starts) != len(counts) or len({values.meaning(start) for start in starts}) < len(starts):
        raise ValueError(f"starts must name another period for each of {len(counts)} sequences: {listing(starts)}.")
    _require_order(starts)
    return counts.astype(int), np.array(starts, dtype=object)


def _require_order(starts: list[Any]) -> None:
    """Balance is judged step by step. Labels without an evident order are taken as they come."""
    treated = starts[:-1] if parse.means_never(starts[-1]) else starts
    try:
        in_order = bool((np.diff(times(treated, None, "starts")) > 0).all())
    except DataError:
        in_order = not any(map(parse.means_never, treated))
    if not in_order:
        raise ValueError(f"starts must be in order of time, with any 'never' last: {listing(starts)}.")


def _covariates(table: pd.DataFrame, scheme: Scheme) -> list[Covariate]:
    categorical = {find(table, name, "categorical covariate").name for name in scheme.categorical}
    covariates = []
    for name in scheme.balance:
        column = find(table, name, "balanced covariate").set_axis(table.index)
        covariates.append(item := read_covariate(column, column.name in categorical))
        parse.require_present(column, np.isnan(item.value), "balanced covariate")
        if np.ptp(item.value) == 0:
            raise DataError(f"Column {item.name!r} is the same for all clusters, so there is nothing to balance.")
    return covariates

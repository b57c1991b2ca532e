"""Randomize clusters to their starts."""

import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils import limits, values
from swtorch._utils.settings import among, as_tuple, documenting, normalise, option, suggesting
from swtorch._version import __version__
from swtorch.errors import DesignError
from swtorch.notes import Note, raise_warnings
from swtorch.planning import drawing
from swtorch.planning.allocation_inputs import read_balanced, read_clusters, read_counts, read_starts, read_strata
from swtorch.planning.fairness import fairness_notes
from swtorch.results.export import Tabular

FEWEST_CANDIDATES, USUAL_CANDIDATES = 20, 20_000


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """The arguments of `allocate`."""

    cluster: Any = option(
        None, kind="name", takes="str or list", help="Column or columns of the clusters' labels. By default the first."
    )
    sequences: Any = option(
        None, kind="list", help="How many sequences share the clusters evenly, or how many clusters each has."
    )
    starts: Any = option(
        (),
        kind="list",
        help="Each sequence's first treated period, in order, as the data will write it, or never. By default 2, 3 "
        "and so on.",
    )
    strata: Any = option((), kind="list", help="Columns within which the starts are randomized.")
    balance: Any = option(
        (),
        kind="list",
        help="Columns, such as size, in which treated and control clusters should be alike in each period.",
    )
    categorical: Any = option((), kind="list", help="Those of them whose numbers are codes of categories.")
    keep: float = option(0.1, kind="number", minimum=0, maximum=1, help="The best balanced share, from which to draw.")
    candidates: int | None = option(
        None,
        kind="integer",
        minimum=FEWEST_CANDIDATES,
        maximum=limits.MAX_ALLOCATIONS,
        help="Allocations to consider, if there are more. By default 20,000, or fewer beyond 1,000 clusters.",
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
        The allocations that it was drawn from, with a row for each and a column of starts for each cluster. The
        randomization test takes this table.
    chances : DataFrame
        Each cluster's probability of each start, among those allocations, given the starts that its stratum drew.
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
            A copy of `schedule`.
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
            It begins with sentences for a protocol.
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
    candidates: int | None = None,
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
        The schedule that was drawn, the allocations that it was drawn from, and the seed.

    Examples
    --------
    >>> drawn = allocate(["North", "East", "South", "West"], sequences=2, seed=1)
    >>> sorted(drawn.schedule["start"]), len(drawn.allocations)
    ([2, 2, 3, 3], 6)
    """
    scheme = Scheme(**among(Scheme, locals()))
    table, labels = read_clusters(clusters, scheme.cluster)
    counts = read_counts(scheme.sequences, len(scheme.starts), len(table))
    start_labels = read_starts(scheme.starts, len(counts))
    stratum = read_strata(table, scheme.strata)
    candidates = _candidates(scheme.candidates, len(table))

    rng = np.random.default_rng(scheme.seed)
    considered, are_all = drawing.candidates(counts, stratum, candidates, rng)
    if are_all and len(considered) == 1:
        raise DesignError("These strata leave nothing to chance: none of them has clusters for two sequences.")
    allowed = considered
    if scheme.balance:
        covariates = read_balanced(table, scheme.balance, scheme.categorical)
        score = drawing.imbalance(considered, drawing.standardised(covariates))
        allowed = considered[score <= np.quantile(score, scheme.keep, method="inverted_cdf")]
    drawn = allowed[rng.integers(len(allowed))]

    if are_all or scheme.balance:
        shares = drawing.chances(allowed, len(counts))
    else:  # the list is only a sample, but the chances are known
        shares = drawing.chances_within_strata(drawn, stratum, len(counts))
    chances = pd.DataFrame(shares, pd.Index(labels, name="cluster"), pd.Index(start_labels, name="start"))
    notes = fairness_notes(allowed, considered, labels)
    raise_warnings(notes)
    rows = zip(labels, start_labels[drawn], chances.to_dict("records"), strict=True)
    facts = {
        "settings": among(Scheme, vars(scheme)) | {"candidates": candidates},
        "version": __version__,
        "considered": len(considered),
        "all": are_all,
        "clusters": [{"cluster": label, "start": start, "chances": own} for label, start, own in rows],
    }
    schedule = table.assign(start=start_labels[drawn]).sort_index().infer_objects()
    allocations = pd.DataFrame(start_labels[allowed], columns=labels).infer_objects()
    return Allocation(schedule, allocations, chances, int(scheme.seed or 0), tuple(notes), facts)


def _candidates(given: int | None, clusters: int) -> int:
    """How many allocations to consider: as asked, or else as many of the usual number as the limit allows."""
    most = limits.MAX_PLANNED_NUMBERS // clusters
    if most < FEWEST_CANDIDATES:
        raise ValueError(f"Up to {limits.MAX_PLANNED_NUMBERS // FEWEST_CANDIDATES:,} clusters can be randomized.")
    if given is not None and given > most:
        raise ValueError(f"With {clusters:,} clusters, candidates may be at most {most:,}, not {given:,}.")
    return given or min(USUAL_CANDIDATES, most)

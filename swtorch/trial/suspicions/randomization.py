"""Suspicions about what was randomized: a third arm, an arm given as the treatment, and clusters in larger units."""

import shlex
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from swtorch._utils.words import listing
from swtorch.errors import DataError
from swtorch.notes import Note
from swtorch.trial.proposals.names import named_like_sites
from swtorch.trial.reading import parse
from swtorch.trial.reading.columns import Columns
from swtorch.trial.reading.ids import MISSING_ID
from swtorch.trial.roles import conditions
from swtorch.trial.roles.table import Table
from swtorch.trial.spec import Spec, each_outcome
from swtorch.trial.suspicions.doubts import Doubts, as_warnings, checked_columns

TOGETHER = 0.7  # the share of the pairs of clusters within units that must start together
SHUFFLES = 2000
LEVEL = 0.004
MOST_CLUSTERS = 1000  # that are shuffled


def randomization_warnings(columns: Columns, spec: Spec, table: Table, cluster_parts: list[str]) -> list[Note]:
    """Warn of a treatment column or of clusters that may not be what was randomized."""
    checked, notes = checked_columns(columns, spec), []
    if spec.treatment is not None:
        column = columns(spec.treatment, "treatment")
        if column.name not in checked:
            notes += as_warnings(_in_treatment(column, spec, table), str(column.name))
    if not checked & set(cluster_parts):
        units = (names for names in _larger_units(columns, spec, cluster_parts) if not checked & set(names))
        if found := next((names for names in units if _start_together(columns, names, cluster_parts, table)), None):
            notes += as_warnings(_in_clusters(found, cluster_parts), cluster_parts[-1])
    return notes


def _in_treatment(column: pd.Series, spec: Spec, table: Table) -> Doubts:
    layout, rollout = table.layout, table.rollout
    if spec.treated and not spec.control:
        is_control = rollout.state == conditions.CONTROL
        labels = conditions.distinct_labels(column, is_control)
        if len(labels) > 1:
            earliest = is_control & (layout.period == layout.period[is_control].min())
            flag = conditions.control_flag(conditions.distinct_labels(column, earliest))
            yield (
                "control_labels",
                f"in {column.name!r}, all of {listing(labels)} count as control, though one may be another "
                f"treatment. Name those that mean control, as in {flag}, and rows with any other are left out.",
            )
    if rollout.is_parallel and layout.cells(rollout.state == conditions.TREATED).sum(1).max() > 1:
        yield (
            "no_switch",
            f"no cluster ever switches in {column.name!r}, so the treated ones count as treated from their first "
            "period. If it holds the arm, and treatment began later, give start= (--start) in its place: a column "
            "with each cluster's first treated period, which is empty for controls.",
        )


def _in_clusters(unit: tuple[str, ...], cluster_parts: list[str]) -> Doubts:
    name = ",".join(unit)
    yield (
        "clusters_start_together",
        f"the clusters in {', '.join(cluster_parts)!r} that share their {name!r} start together, more than chance "
        "explains. If those larger units were randomized, the intervals are too narrow: give "
        f"--cluster {shlex.quote(name)}.",
    )


def _larger_units(columns: Columns, spec: Spec, cluster_parts: list[str]) -> Iterator[tuple[str, ...]]:
    """The columns that may group the clusters: the first parts of their name, and any that is named like a site.

    A later part is otherwise a number that restarts in each site, and ward 1 may well be the first to start in all.
    """
    for size in range(1, len(cluster_parts)):
        yield tuple(cluster_parts[:size])
    if not named_like_sites(cluster_parts[:1]):
        yield from ((name,) for name in named_like_sites(cluster_parts[1:]))
    roles = [spec.cluster, *(own.outcome for own in each_outcome(spec)), spec.period, spec.start, spec.treatment]
    taken = {*cluster_parts, *(columns(name, "column").name for name in roles if name is not None)}
    names = [name for name in columns.frame.columns if isinstance(name, str) and name not in taken]
    yield from ((name,) for name in named_like_sites(names))


def _start_together(columns: Columns, names: tuple[str, ...], cluster_parts: list[str], table: Table) -> bool:
    """Whether clusters with the same values in these columns share their starts, beyond permutations within strata."""
    cluster = table.layout.cluster
    any_row = np.zeros(len(table.layout.clusters), dtype=int)
    any_row[cluster] = np.arange(len(cluster))
    with suppress(DataError):  # a column without a role may hold anything
        parts = [columns(name, "cluster") for name in names]
        codes = np.column_stack([parse.labels(part.iloc[any_row], MISSING_ID)[0] for part in parts])
        unit = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
        known = np.flatnonzero((codes >= 0).all(1))
        some = known[np.argsort(unit[known], kind="stable")[:MOST_CLUSTERS]]
        if not _permutation_test_rejects(unit[some], table.whole_design.start[some], table.stratum[some]):
            return False
        return all(part.name in cluster_parts or part.groupby(cluster).nunique().max() == 1 for part in parts)
    return False


def _permutation_test_rejects(unit: np.ndarray, start: np.ndarray, stratum: np.ndarray) -> bool:
    """A permutation test of the number of pairs of clusters that share both their unit and their start."""
    starts, sequence = np.unique(start, return_inverse=True)
    order = np.argsort(stratum, kind="stable")
    unit, sequence, stratum = np.unique(unit, return_inverse=True)[1][order], sequence[order], stratum[order]
    together = _pairs(unit * len(starts) + sequence)
    if len(starts) < 2 or not together or together < TOGETHER * _pairs(unit):
        return False
    rng, as_many = np.random.default_rng(0), 0
    for _ in range(SHUFFLES):
        shuffled = sequence[np.argsort(stratum + rng.random(len(stratum)))]
        as_many += _pairs(unit * len(starts) + shuffled) >= together
        if as_many > LEVEL * SHUFFLES:
            return False
    return True


def _pairs(group: np.ndarray) -> int:
    sizes = np.bincount(group)
    return int(sizes @ (sizes - 1)) // 2

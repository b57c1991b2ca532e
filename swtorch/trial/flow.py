"""What became of the rows of a table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from swtorch.trial.design import Design, sum_by
from swtorch.trial.roles.table import Table


@dataclass(frozen=True)
class Flow:
    """The rows that were left out, each under the first of these reasons that applies to it."""

    rows_in_table: int
    not_chosen: int  # by where=
    baseline: int
    transition: int
    missing_outcome: int
    clusters_lost: int  # those with chosen rows, of which none is left
    passed_over: int = 0  # totals and other rows that are no observations; this reason comes second
    other_condition: int = 0  # with a label that control= leaves out; this reason comes third
    part_way: int = 0  # clusters that switched part-way through a period
    washout: int = 0  # these three are left out by an analysis, and come last
    unknown_receipt: int = 0
    short_follow_up: int = 0  # in periods that do not reach the horizon


@dataclass(frozen=True, eq=False)
class Roster:
    """The clusters and periods of the chosen rows, and where those rows lie that are not analysed."""

    design: Design  # with every cluster and period, but no sizes
    # For each reason, (2, sequences, periods): the clusters that have such rows, and the people in those.
    left_out: dict[str, np.ndarray]

    @classmethod
    def of(cls, table: Table, rows_by_reason: Mapping[str, np.ndarray]) -> "Roster":
        """From (rows,) masks."""
        design, layout, left_out = table.whole_design, table.layout, {}
        for reason, rows in rows_by_reason.items():
            if not rows.any():
                continue
            starts, sequence = np.unique(design.start, return_inverse=True)
            shape = len(design.clusters), len(design.periods)
            cell = np.ravel_multi_index((layout.cluster[rows], layout.period[rows]), shape)
            weight = None if table.rows_are == "rates" else table.people[rows]
            people = np.bincount(cell, weight, math.prod(shape)).reshape(shape)
            left_out[reason] = np.array([sum_by(sequence, own, len(starts)) for own in (people > 0, people)])
        return cls(design, left_out)

"""What became of the rows of a table."""

from dataclasses import dataclass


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

"""Read who really had the treatment."""

import numpy as np
import pandas as pd

from swtorch._utils.words import count
from swtorch.errors import DataError
from swtorch.notes import Note, info
from swtorch.trial.reading import parse
from swtorch.trial.reading.columns import Columns
from swtorch.trial.roles.starts import read_starts
from swtorch.trial.roles.table import Table
from swtorch.trial.spec import Spec, is_aggregated

PART_WAY = {"treated": 1.0, "control": 0.0}  # otherwise a period in which a cluster starts counts half


def read_receipt(columns: Columns, spec: Spec, table: Table, notes: list[Note]) -> np.ndarray:
    """(rows,) 1 or 0, or for a row of several people their share; NaN where it is unknown."""
    cells = columns(spec.received, "received")
    received = _by_labels(cells, columns.codes(cells), spec)
    if received is None:
        received, stray = parse.lenient_numbers(columns.coded(spec.received, "treatment", []))
        known = received[~np.isnan(received)]
        are_shares = (known >= 0) & (known <= 1) if is_aggregated(spec) else (known == 0) | (known == 1)
        if stray.any() or not are_shares.all():
            return _from_starts(cells, spec, table, notes)
    if np.isnan(received).all():
        raise DataError(f"received= needs some values, but column {cells.name!r} is empty.")

    design, layout = table.whole_design, table.layout
    is_control = ~design.exposure.treated[design.group[layout.cluster], layout.period]
    if is_control.any() and np.isnan(received[is_control]).all():
        message = f"{cells.name!r} is blank throughout control, so none of those rows is taken to have had treatment."
        notes.append(info("receipt_under_control", message))
        return np.where(is_control, 0.0, received)
    return received


def _by_labels(cells: pd.Series, codes: dict[str, float], spec: Spec) -> np.ndarray | None:
    """None unless the column has any label that means treated. One of a transition leaves it unknown."""
    if not spec.treated:
        return None
    place, labels = parse.labels(cells)
    treated, in_transition = (
        np.any([parse.matching(labels, codes, own) for own in (*named, "")], axis=0)
        for named in (spec.treated, spec.transition)
    )
    are_words = parse.lenient_numbers(pd.Series(labels, dtype=object))[1]
    if not (treated & (are_words | (len(labels) <= 2))).any():  # a number among many is a start
        return None
    return np.append(np.where(in_transition, np.nan, treated), np.nan)[place]


def _from_starts(cells: pd.Series, spec: Spec, table: Table, notes: list[Note]) -> np.ndarray:
    layout = table.layout
    try:
        start, part_way = read_starts(cells, layout, spec, notes)
    except DataError as error:
        shares = ", or a share of them" * is_aggregated(spec)
        raise DataError(f"received= takes 0s and 1s{shares}, yes and no, or each cluster's start. {error}") from error
    share = PART_WAY.get(spec.partial or "", 1 / 2)
    message = f"{cells.name!r} was read as each cluster's actual start."
    if clusters := int((part_way >= 0).sum()):
        message += f" For {count(clusters, 'cluster')} it falls within a period, which counts as {share:.0%} received."
    notes.append(info("actual_starts", message))
    return np.where(layout.period == part_way[layout.cluster], share, layout.period >= start[layout.cluster])

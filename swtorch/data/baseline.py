"""Turn what was measured before the first start into covariates."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from swtorch.data import values
from swtorch.data.columns import Columns
from swtorch.data.covariates import Covariate
from swtorch.data.table import Table
from swtorch.errors import DataError, DesignError, count

if TYPE_CHECKING:
    from swtorch.data.trial import Trial


def before_any_start(table: Table, notes: list[str]) -> np.ndarray:
    """The rows of the periods in which no cluster is yet treated or in transition."""
    period = table.layout.calendar.period
    first = min(table.start.min(), period[table.in_transition].min(initial=period.max() + 1))
    before = period < first
    if not before.any():
        raise DesignError("baseline= needs a period before the first start, but treatment begins in the first period.")
    notes.append(
        f"The {count(len(np.unique(period[before])), 'period')} before the first start "
        f"({count(before.sum(), 'row')}) served as baseline, and not as outcomes."
    )
    return before


def _mean_by(unit: np.ndarray, value: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(rows,) The weighted mean of each row's unit, NaN where it has no weight."""
    with np.errstate(invalid="ignore"):
        return (np.bincount(unit, np.nan_to_num(value) * weight) / np.bincount(unit, weight))[unit]


def with_baseline(table: Table, column: Columns, spec: "Trial", before: np.ndarray, notes: list[str]) -> Table:
    """Add each baseline column's mean over the `before` rows, per person or else per cluster."""
    added = []
    for name in spec.baseline:
        cells = column(name, "baseline")
        value = table.outcome if cells.name == column(spec.outcome, "outcome").name else values.numbers(cells)
        use = before & ~np.isnan(value)
        if not use.any():
            raise DataError(f"Baseline column {cells.name!r} has no value before the first start.")
        mean = _mean_by(table.layout.cluster, value, table.weight * use)
        if table.person is not None:
            own = _mean_by(table.person, value, table.weight * use)
            if lacking := len(np.unique(table.person[np.isnan(own) & ~np.isnan(mean)])):
                notes.append(f"People without a baseline {cells.name!r} take their cluster's mean: {lacking:,}.")
            mean = np.where(np.isnan(own), mean, own)
        added.append(Covariate(f"baseline {cells.name}", mean))
    return replace(table, covariates=[*table.covariates, *added])

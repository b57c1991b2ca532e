"""Place each person's follow-up, and each cluster's switch, in the calendar."""

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch._utils.words import count, listing
from swtorch.errors import DataError
from swtorch.notes import Note, warning
from swtorch.trial.calendar.spans import first_days
from swtorch.trial.derived import Entries
from swtorch.trial.reading import parse
from swtorch.trial.reading.columns import Columns
from swtorch.trial.roles.layout import Layout
from swtorch.trial.roles.rollout import Rollout
from swtorch.trial.spec import Spec


def read_entries(
    columns: Columns, spec: Spec, day: np.ndarray, needed: np.ndarray, layout: Layout, rollout: Rollout
) -> tuple[Entries, list[Note]]:
    """From the (rows,) `day` of entry, which the `needed` rows must have."""
    column = columns(spec.entry, "entry")
    parse.require_present(column, np.isnan(day) & needed, "date of entry")
    beginnings = layout.calendar.first_days()
    if beginnings is None:
        raise DataError(
            f"With entry=, the periods and the starts must be dates too, but {layout.calendar.name!r} has "
            f"{listing(map(values.text, layout.calendar.labels), 3)}. To make periods of the dates of entry, give that "
            "column as period=, with period_length= (--period-length)."
        )
    in_transition = layout.cells(rollout.in_transition)
    leaves = np.minimum(rollout.start, np.where(in_transition.any(1), in_transition.argmax(1), np.inf))
    entries = Entries(day, day, beginnings).switching_in(leaves[layout.cluster])
    if spec.start is not None:
        stated = _start_days(columns(spec.start, "start"), layout)
        is_stated = ~np.isnan(stated) & ((leaves == rollout.start)[layout.cluster] | (not spec.transition))
        entries = Entries(day, np.where(is_stated, stated, entries.switch), beginnings)

    treated = layout.period >= rollout.start[layout.cluster]
    astray = needed & ~rollout.in_transition & (treated != (day >= entries.switch))
    if not astray.any() or spec.partial in ("treated", "control"):
        return entries, []
    message = (
        f"in {count(astray.sum(), 'row')}, the date in {column.name!r} lies on the other side of the cluster's switch "
        f"than the period does, first in row {column.index[astray.argmax()] + 1}. The period decides the condition."
    )
    return entries, [warning("entries_astray", message)]


def _start_days(column: pd.Series, layout: Layout) -> np.ndarray:
    """(rows,) NaN for a start that is no date of its own, but a period's label or never."""
    place, found = parse.distinct(column)
    periods = {values.meaning(label) for label in layout.calendar.labels}
    dated = [at for at, own in enumerate(found) if values.meaning(own) not in periods and not parse.means_never(own)]
    day = np.full(len(found) + 1, np.nan)
    if dated and (both := first_days(layout.calendar.labels, [found[at] for at in dated])):
        day[dated] = both[1]
    return day[place]

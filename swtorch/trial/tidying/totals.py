"""Rows that are no observations: totals, footnotes, and REDCap's rows for other forms."""

import re

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch._utils.words import count, listing
from swtorch.notes import info
from swtorch.trial.reading.ids import MISSING_ID
from swtorch.trial.tidying.draft import Draft

_TOTAL = r"(?:grand |sub.?|overall )?(?:totals?|totaal|totale|gesamt|summe)"
_ALL = r"all (?:sites|clusters|wards|hospitals|centres|centers|clinics|periods|months)"
_OF_ONE = re.compile(rf"(?:(.+) {_TOTAL}|{_TOTAL}(?: for| of|:)? (.+))")  # as in "Ward 1 Total"


def blank_totals(draft: Draft) -> np.ndarray:
    """(rows,) Those whose cluster or period says that they add others up. They lose both."""
    rows = np.zeros(len(draft), dtype=bool)
    for column in draft.open_to_doubt("cluster", "period"):
        if totals := total_labels(column, draft.words(column)):
            own = column.isin(totals).to_numpy()
            rows = rows | own
            message = (
                f"Passed over {count(own.sum(), 'row')} of totals, with {listing(totals, 3)} in {column.name!r}. "
                "If they are none, name the column in as_written= (--as-written)."
            )
            draft.notes.append(info("total_rows", message))
    if rows.any():
        for column in draft.columns("cluster", "period"):
            draft.put(column.mask(rows))
    return rows


def total_labels(column: pd.Series, words: list[str]) -> list[str]:
    """Those of a column's words that stand for a sum of its other rows."""
    suspects = [word for word in words if re.search("tota|gesamt|summe|all", word, re.IGNORECASE)]
    labels = {_plain(values.text(cell)) for cell in column.unique()} if suspects else set()
    return [word for word in suspects if _is_total(_plain(word), labels)]


def _plain(word: str) -> str:
    return values.spaced(word).casefold().strip(" :*")


def _is_total(label: str, labels: set[str]) -> bool:
    of_one = _OF_ONE.fullmatch(label)
    return bool(re.fullmatch(f"{_TOTAL}|{_ALL}", label) or (of_one and (of_one[1] or of_one[2]) in labels))


def idle_rows(draft: Draft, chosen: np.ndarray) -> np.ndarray:
    """(rows,) Those without an outcome that have no place in the trial, or whose person has another row there."""
    blank, idle = draft.without_outcome(), np.zeros(len(draft), dtype=bool)
    if blank is None or not (empty := blank & chosen).any():
        return idle
    for role, missing in (("cluster", MISSING_ID), ("period", values.MISSING), ("individual", MISSING_ID)):
        for column in draft.columns(role):
            idle |= empty & draft.blank(column, missing)
    if idle.any():
        message = f"Passed over {count(idle.sum(), 'row')} with neither an outcome nor a cluster, period or person."
        draft.notes.append(info("unplaced_rows", message))
    if draft.spec.individual is None:
        return idle
    rows = np.flatnonzero(chosen & ~idle)
    rows = rows[np.argsort(empty[rows], kind="stable")]  # a row with an outcome is the one to keep
    visits = pd.concat(list(draft.columns("cluster", "period", "individual")), axis=1).iloc[rows]
    again = rows[visits.duplicated().to_numpy() & empty[rows]]
    if len(again):
        message = f"Passed over {count(len(again), 'row')} without an outcome, whose person has another in that period."
        draft.notes.append(info("repeated_rows", message))
    idle[again] = True
    return idle

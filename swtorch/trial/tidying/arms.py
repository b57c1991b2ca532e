"""Rows of a third condition, which `control=` leaves out."""

import numpy as np

from swtorch.io.reading import CODES
from swtorch.notes import info
from swtorch.trial import conditions
from swtorch.trial.columns import find
from swtorch.trial.tidying.draft import Draft
from swtorch.words import count, listing


def other_conditions(draft: Draft, chosen: np.ndarray) -> np.ndarray:
    """(rows,) The chosen rows whose label is none of those that mean control, treated or transition."""
    spec = draft.spec
    if not spec.control or not chosen.any():
        return np.zeros(len(draft), dtype=bool)
    column = find(draft.frame, spec.treatment, "treatment")
    state = conditions.read_states(column, draft.about(CODES, column) or {}, chosen, spec)
    if not spec.treated:
        label = listing(conditions.distinct_labels(column, state == conditions.TREATED))
        draft.notes.append(info("treated_label", f"In {column.name!r}, {label} counts as treated."))
    other = chosen & (state == conditions.OTHER)
    if other.any():
        labels = listing(conditions.distinct_labels(column, other))
        message = f"Left out {count(other.sum(), 'row')} with {labels} in {column.name!r}: neither control nor treated."
        draft.notes.append(info("other_conditions", message))
    return np.asarray(other)

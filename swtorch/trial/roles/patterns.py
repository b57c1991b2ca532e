"""Each cluster's whole sequence of conditions, where treatment may stop and some cells do not show theirs."""

import numpy as np

from swtorch._utils.words import count
from swtorch.notes import Ids, Note, info
from swtorch.trial.design import carried_forward
from swtorch.trial.roles.layout import Layout

MOST_COMPARED = 10**7  # pairs of a sequence with gaps and a whole one


def patterns_from_states(treated: np.ndarray, control: np.ndarray, layout: Layout, notes: list[Note]) -> np.ndarray:
    """(clusters, periods) Whether each is treated, from the cells that are seen under one condition.

    A cluster with gaps joins the one whole sequence that fits it. Failing that, a gap keeps the condition before it.
    """
    is_seen = treated | control
    pattern = carried_forward(treated, is_seen)
    has_gaps = (~is_seen & is_seen.any(0)).any(1)
    whole, gappy = np.unique(pattern[~has_gaps], axis=0), np.flatnonzero(has_gaps)
    if 0 < len(whole) * len(gappy) <= MOST_COMPARED:
        fits = treated[gappy].astype(float) @ ~whole.T + control[gappy].astype(float) @ whole.T == 0
        is_clear = fits.sum(1) == 1
        pattern[gappy[is_clear]], gappy = whole[fits[is_clear].argmax(1)], gappy[~is_clear]
    if hidden := [layout.clusters[index] for index in gappy]:
        found = f"Cells that are missing or in transition hide the sequence of {count(len(hidden), 'cluster')}"
        notes.append(info("hidden_starts", found, Ids(hidden), ". Each is taken to have the condition before it."))
    return pattern

"""Say when a randomization leaves too little to chance."""

import numpy as np

from swtorch.notes import Ids, Note, info, warning
from swtorch.words import count

FEW_ALLOCATIONS = 100
TIED = 0.9  # of the allocations
ROOM = 20  # allocations in which two clusters would meet by chance, before their never meeting is worth a note
MOST_PAIRED = 300  # clusters; among more, no constraint bears on a single pair


def fairness_notes(allowed: np.ndarray, considered: np.ndarray, labels: list[str]) -> list[Note]:
    """Both are (allocations, clusters) of sequences: with the constraint, and without."""
    if len(allowed) == len(considered):
        return [info("few_allocations", f"There are only {_few(len(allowed))}")] * (len(allowed) < FEW_ALLOCATIONS)
    notes, advice = [], " Raise keep= (--keep), or balance fewer columns."
    if len(allowed) < FEW_ALLOCATIONS:
        notes.append(warning("few_allocations", f"the constraint leaves only {_few(len(allowed))}{advice}"))
    surest, by_chance = (
        np.max([(own == sequence).mean(0) for sequence in np.unique(considered)], axis=0)
        for own in (allowed, considered)
    )
    if fixed := [labels[index] for index in np.flatnonzero((surest >= TIED) & (by_chance < TIED))]:
        notes.append(
            warning(
                "fixed_starts",
                f"the constraint all but fixes the start of {count(len(fixed), 'cluster')}",
                Ids(fixed),
                f".{advice}",
            )
        )
    if len(labels) > MOST_PAIRED:
        return notes
    together, by_chance = _together(allowed), _together(considered)
    if tied := _pairs((together >= TIED) & (by_chance < TIED), labels):
        notes.append(
            warning(
                "tied_clusters",
                "the constraint ties clusters together, which nearly always share a start",
                Ids(tied),
                f".{advice}",
            )
        )
    if apart := _pairs((together == 0) & (by_chance * len(allowed) >= ROOM), labels):
        notes.append(
            info("parted_clusters", "Under the constraint, some clusters never share a start", Ids(apart), ".")
        )
    return notes


def _few(number: int) -> str:
    return f"{count(number, 'allocation')}, so a randomization test cannot give a p-value below {1 / number:.2g}."


def _together(allocations: np.ndarray) -> np.ndarray:
    """(clusters, clusters) The share of the allocations in which two have the same start."""
    members = ((allocations == sequence).astype(float) for sequence in np.unique(allocations))
    return np.asarray(sum(own.T @ own for own in members) / len(allocations))


def _pairs(marked: np.ndarray, labels: list[str]) -> list[str]:
    return [f"{labels[one]} and {labels[other]}" for one, other in np.argwhere(np.triu(marked, 1))]

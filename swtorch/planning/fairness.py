"""Check the validity of a constrained randomization: too few allocations, and fixed starts or pairs."""

import numpy as np

from swtorch._utils.words import count
from swtorch.notes import Ids, Note, info, warning
from swtorch.planning.drawing import chances

FEW_ALLOCATIONS = 100
TIED = 0.9  # of the allocations
ROOM = 20  # allocations in which two clusters would meet by chance, before their never meeting is worth a note
MOST_PAIRED = 300  # clusters; among more, no constraint bears on a single pair
ADVICE = " Raise keep= (--keep), or balance fewer columns."


def fairness_notes(allowed: np.ndarray, considered: np.ndarray, labels: list[str]) -> list[Note]:
    """Both are (allocations, clusters) of sequences: with the constraint, and without."""
    are_few = len(allowed) < FEW_ALLOCATIONS
    if len(allowed) == len(considered):
        return [info("few_allocations", f"There are only {_few(len(allowed))}")] if are_few else []
    notes = []
    if are_few:
        notes.append(warning("few_allocations", f"the constraint leaves only {_few(len(allowed))}{ADVICE}"))
    notes += _fixed_start_notes(allowed, considered, labels)
    if len(labels) <= MOST_PAIRED:
        notes += _pair_notes(allowed, considered, labels)
    return notes


def _fixed_start_notes(allowed: np.ndarray, considered: np.ndarray, labels: list[str]) -> list[Note]:
    """On clusters whose start is nearly certain under the constraint, and was not without it."""
    sequences = int(considered.max()) + 1
    constrained = chances(allowed, sequences).max(1)
    unconstrained = chances(considered, sequences).max(1)
    fixed = [labels[index] for index in np.flatnonzero((constrained >= TIED) & (unconstrained < TIED))]
    if not fixed:
        return []
    message = f"the constraint all but fixes the start of {count(len(fixed), 'cluster')}"
    return [warning("fixed_starts", message, Ids(fixed), f".{ADVICE}")]


def _pair_notes(allowed: np.ndarray, considered: np.ndarray, labels: list[str]) -> list[Note]:
    """On pairs of clusters that the constraint keeps together or apart."""
    constrained, unconstrained = _together(allowed), _together(considered)
    notes = []
    if tied := _pairs((constrained >= TIED) & (unconstrained < TIED), labels):
        message = "the constraint ties clusters together, which nearly always share a start"
        notes.append(warning("tied_clusters", message, Ids(tied), f".{ADVICE}"))
    if apart := _pairs((constrained == 0) & (unconstrained * len(allowed) >= ROOM), labels):
        message = "Under the constraint, some clusters never share a start"
        notes.append(info("parted_clusters", message, Ids(apart), "."))
    return notes


def _few(number: int) -> str:
    return f"{count(number, 'allocation')}, so a randomization test cannot give a p-value below {1 / number:.2g}."


def _together(allocations: np.ndarray) -> np.ndarray:
    """(clusters, clusters) The share of the allocations in which two have the same start."""
    members = ((allocations == sequence).astype(float) for sequence in np.unique(allocations))
    return np.asarray(sum(own.T @ own for own in members) / len(allocations))


def _pairs(marked: np.ndarray, labels: list[str]) -> list[str]:
    return [f"{labels[one]} and {labels[other]}" for one, other in np.argwhere(np.triu(marked, 1))]

"""The headline's interval under each kind of inference, with the notes that belong to it."""

import math

from swtorch.analysis.specification import Specification
from swtorch.diagnostics.few_clusters import lucky_error
from swtorch.inference.model import Solved
from swtorch.inference.randomization.rerandomize import randomized_headline
from swtorch.notes import Note, info
from swtorch.nuisance.predictions import Predictions
from swtorch.results.randomization import Randomized
from swtorch.trial.build import TrialData

# The codes of the notes about a robust standard error. They do not bear on an interval from the permuted starts.
ABOUT_ROBUST_ERRORS = {"rests_on_one_cluster", "no_variation", "variance_floor"}


def infer(
    data: TrialData, specification: Specification, predictions: Predictions, solved: Solved, notes: list[Note]
) -> tuple[Randomized | None, list[Note]]:
    """What the permuted score says, if it was asked; and the analysis's `notes` as they then stand."""
    if solved.model.options.inference == "robust":
        return None, [*notes, *lucky_error(solved)]
    randomized = randomized_headline(data, predictions, solved, specification.with_allocations)
    if len(solved.estimates.beta) > 1:
        message = (
            "Only the headline's interval comes from the permuted starts. Those of its effects are cluster-robust."
        )
        notes = [*notes, info("robust_instead", message)]
    elif not math.isnan(randomized.std_error):
        notes = [note for note in notes if note.code not in ABOUT_ROBUST_ERRORS]
        if math.isnan(solved.estimates.headline().std_error):
            notes.append(
                info("no_robust_error", "The clusters are too few or too alike for any cluster-robust interval.")
            )
    return randomized, [*notes, *randomized.test.notes, *randomized.test.interval_notes]

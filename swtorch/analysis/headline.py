"""The headline's interval under each kind of inference, with the notes that belong to it."""

import math

from swtorch.analysis.specification import Specification
from swtorch.diagnostics.few_clusters import lucky_error
from swtorch.inference.model import Solved
from swtorch.inference.randomization.rerandomize import permuted_scores, randomized_headline, score_null
from swtorch.notes import Note, info
from swtorch.nuisance.predictions import Predictions
from swtorch.results.randomization import PermutedScores, Randomized
from swtorch.trial.build import TrialData

# The codes of the notes about a robust standard error. They do not bear on an interval from the permuted starts.
ABOUT_ROBUST_ERRORS = {"rests_on_one_cluster", "no_variation", "variance_floor"}


def infer(
    data: TrialData, specification: Specification, predictions: Predictions, solved: Solved, notes: list[Note]
) -> tuple[Randomized | None, PermutedScores | None, list[Note]]:
    """What the permuted score says and its values, if it was asked; and the analysis's `notes` as they then stand."""
    if solved.model.options.inference == "robust":
        return None, None, [*notes, *lucky_error(solved)]
    null = score_null(specification.data or data, predictions, solved, specification.with_allocations)
    randomized = randomized_headline(null, solved)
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
    return randomized, permuted_scores(null), [*notes, *randomized.test.notes, *randomized.test.interval_notes]

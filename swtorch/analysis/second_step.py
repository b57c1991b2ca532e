"""From predictions to a result: solve, and record what was done."""

from functools import partial

from swtorch.analysis import cautions, events, missing
from swtorch.analysis.diagnose import diagnose
from swtorch.analysis.levels import each_grouping
from swtorch.analysis.method import describe_method
from swtorch.analysis.predictions import Predictions
from swtorch.analysis.randomize import randomization_test
from swtorch.analysis.settle import solve
from swtorch.notes import Note, info
from swtorch.options import DRAWS, Options, Randomizing
from swtorch.results.record import Record
from swtorch.results.result import Result
from swtorch.trial.build import TrialData


def second_step(
    data: TrialData, predictions: Predictions, options: Options, randomizing: Randomizing | None = None
) -> tuple[Result, list[Note]]:
    """The result, and those of its notes that make a number missing or unsafe."""
    randomizing = randomizing or Randomizing()
    model, estimates, choice_notes = solve(predictions, options)
    method = describe_method(data, predictions, model, estimates, randomizing)
    completion = predictions.completion
    alarms = [
        *cautions.alarms(model, estimates),
        *events.withheld(model, estimates.inference.eventless),
        *(completion.notes if completion else missing.uneven_loss(data, options)),
    ]
    randomize = partial(randomization_test, data, predictions, options, estimates.bases, randomizing)
    test = randomize(None, None, 0) if randomizing.randomization_test else None
    of_test = [*test.notes, *test.interval_notes] if test else []
    notes = [
        *alarms,
        *(note for note in data.notes if not (completion and note.code == "missing_outcomes")),
        *events.silent_periods(predictions.sample, model),
        *cautions.left_out(model),
        *predictions.notes,
        *cautions.other_question(method),
        *choice_notes,
        *cautions.remarks(model, estimates, method),
        *of_test,
        *_idle(randomizing),
    ]
    record = Record(
        design=model.design,
        terms=model.effects.terms,
        inference=estimates.inference,
        method=method,
        fit_notes=tuple(notes),
        curves=predictions.logged("curves"),
        diagnose=partial(diagnose, data, predictions, model, estimates),
        find_subgroups=partial(each_grouping, data, predictions, options),
        randomization=test,
    )
    return Result(record, randomize), [*alarms, *of_test]


def _idle(randomizing: Randomizing) -> list[Note]:
    if randomizing.randomization_test or (randomizing.allocations is None and randomizing.randomization_draws == DRAWS):
        return []
    message = "The allocations and their draws serve only the randomization test, which was not asked for."
    return [info("idle_options", message)]

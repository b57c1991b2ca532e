"""From predictions to a result: solve, and record what was done."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from swtorch.analysis import cautions, events, missing
from swtorch.analysis.diagnose import diagnose
from swtorch.analysis.levels import each_grouping
from swtorch.analysis.method import describe_method
from swtorch.analysis.model import EffectModel, Estimates
from swtorch.analysis.predictions import Predictions, predict_rows
from swtorch.analysis.randomize import randomization_test
from swtorch.analysis.settle import solve
from swtorch.equations.links import NoSolutionError
from swtorch.notes import Note, info, warning
from swtorch.options import DRAWS, Options, Randomizing
from swtorch.results.method import Method
from swtorch.results.record import Record
from swtorch.results.result import Result
from swtorch.trial.build import TrialData


@dataclass(frozen=True, eq=False)
class Analysis:
    """The solved equations, and the notes that depend on them or on the predictions."""

    model: EffectModel
    estimates: Estimates
    method: Method
    alarms: list[Note]  # what makes a number missing or unsafe
    remarks: list[Note]


def analyse(data: TrialData, predictions: Predictions, options: Options, randomizing: Randomizing) -> Analysis:
    """What a result and a row of a comparison have in common."""
    model, estimates, choice_notes = solve(predictions, options)
    method = describe_method(data, predictions, model, estimates, randomizing)
    alarms = cautions.alarms(predictions.sample, model, estimates)
    told = [*predictions.notes, *missing.not_modelled(data, predictions.sample, options)]
    alarms += [note for note in (*told, *choice_notes) if note.level == "warning"]
    if predictions.completion:
        alarms += predictions.completion.notes
    remarks = [
        *events.silent_periods(predictions.sample, model),
        *cautions.left_out(model),
        *(note for note in told if note.level == "info"),
        *cautions.other_question(method),
        *(note for note in choice_notes if note.level == "info"),
        *cautions.remarks(model, estimates, method),
    ]
    return Analysis(model, estimates, method, alarms, remarks)


def second_step(
    data: TrialData,
    predictions: Predictions,
    options: Options,
    randomizing: Randomizing | None = None,
    allocations: Any = None,
) -> tuple[Result, list[Note]]:
    """The result, and those of its notes that make a number missing or unsafe.

    `allocations` are those of `randomizing`, if their file has been read already.
    """
    randomizing = randomizing or Randomizing()
    unadjusted = []
    try:
        analysis = analyse(data, predictions, options, randomizing)
    except NoSolutionError:
        if predictions.training is None or predictions.training.setup.learner.name == "none":
            raise
        unadjusted = [_without_learner(predictions.training.setup.learner.name)]
        predictions = predict_rows(predictions.sample, predictions.training.options.updated({"learner": "none"}))
        analysis = analyse(data, predictions, options, randomizing)
    model, estimates = analysis.model, analysis.estimates
    alarms = [*unadjusted, *analysis.alarms, *missing.uneven_loss(data, options)]
    if allocations is not None:  # the method has recorded the file's name by now
        randomizing = replace(randomizing, allocations=allocations)
    estimate = estimates.inference.headline().estimate
    randomize = partial(randomization_test, data, predictions, model, estimates.bases, estimate, randomizing)
    test = randomize(draws=None, allocations=None, seed=0) if randomizing.randomization_test else None
    test_notes = [*test.notes, *test.interval_notes] if test else []
    trial_notes = missing.trial_notes(data, modelled=predictions.completion is not None)
    record = Record(
        design=model.design,
        terms=model.effects.terms,
        inference=estimates.inference,
        method=analysis.method,
        fit_notes=(*alarms, *trial_notes, *analysis.remarks, *test_notes, *_idle(randomizing)),
        curves=predictions.logged("curves"),
        diagnose=partial(diagnose, data, predictions, model, estimates),
        find_subgroups=partial(each_grouping, data, predictions, options),
        randomization=test,
    )
    return Result(record, randomize), [*alarms, *test_notes]


def _without_learner(name: str) -> Note:
    message = (
        f"adjustment by the learner {name!r} takes some mean to the end of its range, as it can with few events, and "
        "leaves no finite ratio. So this analysis is unadjusted."
    )
    return warning("unadjusted_instead", message)


def _idle(randomizing: Randomizing) -> list[Note]:
    if randomizing.randomization_test or (randomizing.allocations is None and randomizing.randomization_draws == DRAWS):
        return []
    message = "The allocations and their draws serve only the randomization test, which was not asked for."
    return [info("idle_options", message)]

"""From predictions to a result: solve the equations, and record what was done."""

from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from swtorch._utils.devices import resolve_device
from swtorch._utils.fingerprint import versions
from swtorch._utils.settings import among
from swtorch._utils.values import for_json
from swtorch._version import __version__
from swtorch.analysis.exposure import as_reported
from swtorch.analysis.headline import infer
from swtorch.analysis.specification import Specification
from swtorch.analysis.subgroups import each_grouping
from swtorch.diagnostics import cautions
from swtorch.diagnostics.diagnose import diagnose
from swtorch.diagnostics.leaks import text_notes
from swtorch.equations import correlation
from swtorch.equations.links import NoSolutionError
from swtorch.inference.model import Solved
from swtorch.inference.randomization.rerandomize import randomization_test
from swtorch.inference.receipt import goes_by_receipt
from swtorch.notes import Note, info, warning
from swtorch.nuisance.learners import set_up
from swtorch.nuisance.predictions import Predictions, Training, predict
from swtorch.options import LEARNING, Options, Randomizing
from swtorch.outcomes.follow_up import still_followed
from swtorch.outcomes.kinds import reported_kind
from swtorch.results.description import Description, observed
from swtorch.results.method import Method
from swtorch.results.record import Record
from swtorch.results.result import Result
from swtorch.trial.build import TrialData
from swtorch.trial.spec import given_arguments


def second_step(data: TrialData, specification: Specification, predictions: Predictions) -> tuple[Result, list[Note]]:
    """The result, and those of its notes that the analysis gave, and not the trial or the diagnostics."""
    data, (predictions, solved) = specification.data or data, _solve(specification, predictions)
    model, randomizing = solved.model, specification.randomizing
    reported = as_reported(data, [specification.sample])
    method = _method(data, reported, specification, predictions, solved)
    randomize = partial(randomization_test, data, predictions, solved, specification.with_allocations)
    test = randomize(draws=None, allocations=None, seed=0) if randomizing.randomization_test else None

    notes = [*analysis_notes(specification, predictions, solved), *cautions.uneven_loss(data, model.options)]
    notes += text_notes(data, predictions, model.options)
    randomized, scores, notes = infer(data, specification, predictions, solved, notes)
    notes += [note for note in (*test.notes, *test.interval_notes) if note not in notes] if test else []
    # Rows without an outcome were not left out after all if they are modelled.
    trial_notes = [note for note in data.notes if note.code != "missing_outcomes" or not predictions.completion]
    warnings, remarks = ([note for note in notes if note.level == level] for level in ("warning", "info"))
    record = Record(
        design=model.design,
        terms=model.effects.terms,
        estimates=solved.estimates,
        method=method,
        fit_notes=(*warnings, *trial_notes, *remarks),
        curves=predictions.logged("curves"),
        diagnose=partial(diagnose, data, predictions, solved),
        describe=partial(Description.of, reported),
        observe=partial(observed, data.sample if predictions.completion else predictions.sample),
        find_subgroups=partial(each_grouping, data, predictions, model.options) if data.sample.groupings else list,
        randomization=test,
        randomized=randomized,
        scores=scores,
        compliance=solved.compliance,
    )
    return Result(record, randomize), notes


def analysis_notes(specification: Specification, predictions: Predictions, solved: Solved) -> list[Note]:
    """The notes of both steps, which a result and a row of a comparison have in common."""
    notes = cautions.alarms(predictions.sample, solved)
    notes += predictions.completion.notes if predictions.completion else []
    notes += [*specification.notes, *predictions.notes]
    if other := _crossfit_for(predictions.training, solved.model.options):
        settings = " and ".join(f"{name}={value!r}" for name, value in other.items())
        message = f"The predictions were cross-fitted for {settings}, so the numbers differ a little from those of fit."
        notes.append(info("crossfit_for", message))
    return [*notes, *solved.notes, *cautions.idle_equations(solved)]


def _solve(specification: Specification, predictions: Predictions) -> tuple[Predictions, Solved]:
    """The solution, and its predictions: those given, unless adjustment by them leaves no finite ratio."""
    try:
        return predictions, specification.solve(predictions)
    except NoSolutionError:
        training = predictions.training
        if training is None or training.setup.learner.name == "none":
            raise
    message = (
        f"adjustment by the learner {training.setup.learner.name!r} takes some mean to the end of its range, as it can "
        "with few events, and leaves no finite ratio. So this analysis is unadjusted."
    )
    options = training.options.updated({"learner": "none", "prior": None})
    unadjusted = predict(predictions.sample, set_up(predictions.sample, options), options)
    unadjusted = replace(unadjusted, notes=(warning("unadjusted_instead", message), *unadjusted.notes))
    return unadjusted, specification.solve(unadjusted)


def _method(
    data: TrialData, reported: TrialData, specification: Specification, predictions: Predictions, solved: Solved
) -> Method:
    """The facts of both steps. The rows are counted as `reported`."""
    sample, model, covariance = data.sample, solved.model, solved.first.covariance
    options, bases = model.options, correlation.names(model.bases)
    crossfit_for = _crossfit_for(predictions.training, options)
    fell_back = any(note.code == "independence_instead" for note in solved.notes)
    derived, counted = specification.sample.derived, reported.sample
    unused = model.design.observed & ~model.effects.used
    facts = {
        **{name: getattr(options, name) for name in ("effect", "estimand", "scale", "center", "solver")},
        **{
            name: getattr(options, name)
            for name in ("inference", "level", "margin", "horizon", "crossing", "exposure", "washout")
        },
        "outcome_kind": reported_kind(sample, specification.sample).name,
        "by_receipt": goes_by_receipt(specification.sample, options),
        "crossed": still_followed(counted, options.horizon).sum() if sample.times and sample.entries else None,
        **predictions.facts(),
        "covariates": sample.covariate_names,
        "text": [item.name for item in sample.unstructured if item.kind == "text"],
        "incomplete_covariates": [item.name for item in sample.covariates if np.isnan(item.value).any()],
        "crossfit_for": crossfit_for,
        "correlation": correlation.keyword(bases),
        "correlation_chosen_by": "fallback" if fell_back else specification.chosen_by,
        "bases": bases,
        "size_weighted_bases": correlation.size_weighted(model.bases, model.design.size),
        "equations": solved.n_equations,
        "covariance": covariance and covariance.components,
        "correction": model.variance.name,
        "correction_name": model.variance.title_with(model.bases),
        "converged": solved.converged,
        "split_estimates": model.scale.shown(solved.influence.splits @ model.effects.headline).tolist(),
        "n_rows": len(counted.outcome),
        "n_individuals": None if counted.person is None else np.count_nonzero(np.bincount(counted.person)),
        "flow": vars(reported.flow),
        "unused_cells": (unused & ~derived.short if derived else unused).sum(),
        "clusters_may_be_people": sample.clusters_may_be_people,
        "trial": _arguments(data),
        "labels": data.labels,
        "options": _options(options, predictions.training, crossfit_for),
        "randomizing": _randomizing(specification.randomizing, options),
        "source": data.source,
        "data_sha256": sample.digest,
        "device": str(model.device),
        "versions": {"swtorch": __version__, **versions()},
    }
    return Method.from_dict(for_json(facts))


def _arguments(data: TrialData) -> dict[str, Any]:
    """Those with which `Trial` would give this outcome alone, under its label."""
    arguments = given_arguments(data.spec)
    if data.outcome.label:
        arguments["variable_labels"] = data.spec.variable_labels | {data.spec.outcome: data.outcome.label}
    return arguments


def _crossfit_for(training: Training | None, options: Options) -> dict[str, str]:
    """All of these shape the predictions, so it matters if the second step took others."""
    if training is None:
        return {}
    first = {name: getattr(training.options, name) for name in ("effect", "estimand", "delay", "knots")}
    return {name: value for name, value in first.items() if value != getattr(options, name)}


def recorded_options(options: Options) -> dict[str, Any]:
    """The options as they were given, but for the device, which depends on the machine."""
    given = among(Options, vars(options)) | {"device": str(resolve_device(options.device))}
    if options.prior is not None:  # a file goes by its name, and the hash is among the facts
        given["prior"] = Path(options.prior).name if isinstance(options.prior, str | PathLike) else "(a model)"
    return given


def _options(options: Options, training: Training | None, crossfit_for: dict[str, str]) -> dict[str, Any]:
    given = recorded_options(options)
    if training is None:
        given |= dict.fromkeys(LEARNING)
    return given | {"crossfit_for": crossfit_for} if crossfit_for else given


def _randomizing(randomizing: Randomizing, options: Options) -> dict[str, Any]:
    """The settings of a test that was asked for. A file goes by its name, and a table is only said to be one."""
    if not randomizing.randomization_test and options.inference == "robust":
        return {}
    settings = {name: getattr(randomizing, name) for name in ("randomization_test", "randomization_draws")}
    given = randomizing.allocations
    if given is None:
        return settings
    return {**settings, "allocations": Path(given).name if isinstance(given, str | PathLike) else "(a table)"}

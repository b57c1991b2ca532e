"""Learners and correlations side by side."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils.settings import among, documenting, suggesting
from swtorch._utils.warning_filters import keeping_filters
from swtorch._utils.words import numbered
from swtorch.analysis.headline import infer
from swtorch.analysis.second_step import analysis_notes
from swtorch.analysis.specification import specify, specify_first_step
from swtorch.diagnostics import cautions
from swtorch.diagnostics.variation import additive_fit, r_squared
from swtorch.equations.correlation import parse as parse_correlation
from swtorch.errors import DesignError
from swtorch.notes import Note, info, prefixed
from swtorch.nuisance.predictions import Predictions
from swtorch.options import Options, as_listed
from swtorch.outcomes.kinds import reported_kind
from swtorch.results.comparison import Comparison
from swtorch.results.record import COMPARED, ComparisonRecord, headline_of
from swtorch.trial.build import TrialData
from swtorch.trial.trial import Trial, data_of

LEARNERS = ("none", "linear", "forest", "neural")


@suggesting
@documenting(Options)
@keeping_filters
def compare(
    trial: Trial,
    learners: Any = None,
    correlations: Any = None,
    *,
    effects: Any = None,
    effect: str = "constant",
    estimand: str = "cluster",
    scale: str = "difference",
    horizon: float | None = None,
    crossing: str = "entry",
    exposure: str = "assigned",
    washout: int = 0,
    delay: int = 1,
    knots: int = 3,
    durations: Any = None,
    missing_outcomes: str = "drop",
    learner: Any = None,
    prior: Any = None,
    folds: int | str = 5,
    repeats: int = 1,
    seed: int = 0,
    pool_periods: bool = True,
    cluster_summaries: bool | str = "auto",
    debias: bool = True,
    correlation: Any = "auto",
    correction: str = "auto",
    center: bool = True,
    solver: str = "iterated",
    inference: str = "robust",
    level: float = 0.95,
    margin: float | None = None,
    device: Any = "auto",
    n_jobs: int | None = None,
    cache: str | PathLike[str] | None = None,
    progress: bool | str | None = None,
) -> Comparison:
    """Analyse one trial with several learners and working correlations, as a sensitivity analysis.

    Each learner is cross-fitted on the same folds, and paired with each correlation.
    Picking the best row afterwards is not a valid analysis. To let the data choose among learners,
    give `fit` a list of them to stack.

    Parameters
    ----------
    trial : Trial
        The data.
    learners : list or mapping, optional
        Values of `learner`, or a mapping from names to them. By default "none" beside `learner` if that is given,
        and otherwise "none", "linear", "forest" and "neural".
    correlations : list or mapping, optional
        Values of `correlation`, likewise. By default "independence" beside `correlation`.
    effects : list, optional
        Values of `effect`. By default `effect` alone.
    {settings}

    Returns
    -------
    Comparison
        A row for each analysis. One that the design cannot answer is empty, and has its cause among the notes.

    Examples
    --------
    >>> import swtorch as sw
    >>> table = sw.compare(sw.simulation.Wedge().draw().trial, ["none", "linear"], ["independence"]).tidy()
    >>> table[["learner", "correlation"]].to_numpy().tolist()
    [['none', 'independence'], ['linear', 'independence']]
    """
    given = among(Options, locals())
    data = data_of(trial)
    return run_comparison(data, plan_comparison(data, given, learners, correlations, effects))


@dataclass(frozen=True)
class Grid:
    """The analyses to compare, each learner and correlation under its name."""

    options: Options
    effects: list[str]
    learners: list[tuple[str, Any]]
    correlations: list[tuple[str, Any]]


def plan_comparison(
    data: TrialData, given: Mapping[str, Any], learners: Any = None, correlations: Any = None, effects: Any = None
) -> Grid:
    """Resolve every name, so that a typing error does not wait for the learners before it."""
    options = Options(**{name: value for name, value in given.items() if name != "learner" or value is not None})
    options = options.on_scale_of(data)
    if learners is None and given.get("learner") is not None:
        learners = _beside("none", options.learner)
    elif learners is None:
        learners = LEARNERS if data.sample.covariate_names else "none"
    if correlations is None:
        correlations = _beside("independence", options.correlation)
    structures = [item for _, item in named_values(options.effect if effects is None else effects)]

    plain = options.updated({"correlation": "independence", "learner": "none"})
    if options.durations and not any(_under(structure, plain).durations for structure in structures):
        raise DesignError("None of these effects varies by duration, so they have no durations to pick.")
    for structure in structures:
        specify_first_step(data, _under(structure, plain))
    plain = _under(structures[0], plain)
    names, items = [], []
    for name, item in named_values(learners):
        own_name = specify_first_step(data, plain.updated({"learner": item})).learner_name
        names.append(name or own_name)
        items.append(item)
    weightings = [(name or _label(item), item) for name, item in named_values(correlations)]
    for _, item in weightings:
        parse_correlation(as_listed(item), len(data.sample.design.periods))
    return Grid(options, structures, list(zip(numbered(names), items, strict=True)), weightings)


def run_comparison(data: TrialData, grid: Grid) -> Comparison:
    """Fit all that a grid holds."""
    sample, rows, by_period = data.sample, [], []
    notes, uneven_loss = list(data.notes), cautions.uneven_loss(data, grid.options)
    if grid.options.margin is not None:
        notes.append(info("idle_options", "A comparison tests no margin. Hold its intervals against that yourself."))
    if grid.options.inference == "randomization":
        message = "A comparison permutes the starts freely within strata, whatever list of allocations a fit was given."
        notes.append(info("all_allocations", message))
    for effect in grid.effects:
        plain = _under(effect, grid.options.updated({"correlation": "independence", "learner": "none"}))
        specification = specify(data, plain)
        means = specification.predict()
        solved = specification.solve(means)
        unadjusted = headline_of(solved.estimates, infer(data, specification, means, solved, [])[0])
        if not specification.sample.known.all():  # those rows were not left out after all
            notes = [note for note in notes if note.code != "missing_outcomes"]
        for name, learner in grid.learners:
            options, began = plain.updated({"learner": learner}), time.perf_counter()
            predictions = specify_first_step(data, options).predict()
            learning_seconds = time.perf_counter() - began
            observed = predictions.observed()
            periods, overall = r_squared(observed, additive_fit(observed, options))  # the learner's alone
            by_period.append(periods.assign(effect=effect, learner=name))
            notes += predictions.notes
            for label, correlation in grid.correlations:
                labels = {"effect": effect, "learner": name, "correlation": label}
                row, own_notes = _row(
                    data, predictions, options.updated({"correlation": correlation}), labels, uneven_loss
                )
                row["seconds"] += learning_seconds
                row["variance_saved"] = 1 - (row.get("std_error", np.nan) / unadjusted.std_error) ** 2
                rows.append(labels | row | {"r_squared": overall})
                notes += own_notes
    record = ComparisonRecord(
        table=pd.DataFrame(rows).reindex(columns=COMPARED),
        r_squared=pd.concat(by_period, ignore_index=True)[["effect", "learner", "period", "r_squared"]],
        in_sample=grid.options.folds == 1,
        estimand=grid.options.estimand,
        scale=grid.options.scale,
        outcome_kind=reported_kind(sample, means.sample).name,
        outcome=data.label,
        data_sha256=sample.digest,
        notes=tuple(dict.fromkeys(notes)),
        level=grid.options.level,
    )
    return Comparison(record)


def _under(effect: str, options: Options) -> Options:
    """The options with this structure, and without durations if it has none."""
    options = options.updated({"effect": effect})
    return options if "duration" in options.structure.axes else options.updated({"durations": None})


def _row(
    data: TrialData, predictions: Predictions, options: Options, labels: dict[str, str], uneven_loss: list[Note]
) -> tuple[dict[str, Any], list[Note]]:
    """One analysis's numbers and notes. What the design cannot answer has only its cause."""
    began, prefix = time.perf_counter(), ", ".join(labels.values()) + ": "
    try:
        specification = specify(data, options, trains=False)
        solved = specification.solve(predictions)
    except DesignError as error:
        return {"seconds": time.perf_counter() - began}, [info("not_estimable", f"{prefix}{error}")]
    notes = [*cautions.disagreement(solved.goodness_of_fit), *analysis_notes(specification, predictions, solved)]
    randomized, _, notes = infer(data, specification, predictions, solved, notes)
    numbers = headline_of(solved.estimates, randomized).to_dict() | {"seconds": time.perf_counter() - began}
    return numbers, [*(prefixed(prefix, note) if note.level == "warning" else note for note in notes), *uneven_loss]


def _beside(reference: str, value: Any) -> list[Any]:
    """A reference and the user's value, unless that is the reference."""
    return [reference] if _label(value) == reference else [reference, value]


def named_values(given: Any) -> list[tuple[str | None, Any]]:
    """One value, several or a mapping, as pairs of any name and the value."""
    items: list[tuple[str | None, Any]]
    if isinstance(given, Mapping):
        items = [(str(name), item) for name, item in given.items()]
    else:
        listed = as_listed(given)
        items = [(None, item) for item in (listed if isinstance(listed, tuple) else [listed])]
    if not items:
        raise ValueError("There is nothing to compare: a list of learners, correlations or effects is empty.")
    return items


def _label(value: Any) -> str:
    listed = as_listed(value)
    items = listed if isinstance(listed, tuple) else [listed]
    return " + ".join(item if isinstance(item, str) else "custom" for item in items)

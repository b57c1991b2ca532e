"""One simulated trial, analysed by several methods."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from swtorch._utils.fingerprint import fingerprint
from swtorch.analysis.crossfit import adopt
from swtorch.analysis.refusals import validate_options
from swtorch.analysis.second_step import second_step
from swtorch.analysis.specification import specify
from swtorch.inference.deriving import derives
from swtorch.notes import warnings_sent_to
from swtorch.nuisance.learners import is_named
from swtorch.nuisance.predictions import Predictions
from swtorch.options import FIRST_STEP, Options, Randomizing
from swtorch.results.result import record_of
from swtorch.simulation.simulated import Simulated, mean_effect
from swtorch.trial.trial import data_of

TRUTH = "truth"  # as a learner: the true nuisance function
NUMBERS = ["truth", "estimate", "std_error", "conf_low", "conf_high", "seconds"]

OutsideMethod = Callable[[Simulated], Sequence[float]]
StudyMethod = Mapping[str, Any] | OutsideMethod
Row = dict[str, Any]


def validate_method(method: StudyMethod) -> None:
    """A mistyped name stops a study at once, and is no failed replicate."""
    if not callable(method):
        options = Options().updated(method)
        if options.margin is not None:
            raise ValueError("A study tests no margin. Hold its `conf_low` or `conf_high` against that yourself.")
        validate_options(options.updated({"learner": "none"}) if is_named(options.learner, TRUTH) else options)


def analyse(drawn: Simulated, methods: Mapping[str, StudyMethod], seed: int) -> dict[str, Row]:
    """Each method's numbers, or the error that stopped it."""
    rows = {}
    first_steps: dict[str, tuple[Predictions, float]] = {}
    for name, method in methods.items():
        try:
            if callable(method):
                rows[name] = _call(drawn, method)
            else:
                scale = Options.scale if "horizon" in method else drawn.scale  # as in `fit`, that compares risks
                settings = {"effect": drawn.structure, "scale": scale, "seed": seed, **method}
                options = Options().updated(settings | {"n_jobs": 1, "cache": None, "progress": False})
                rows[name] = _fit(drawn, options, first_steps)
        except (ValueError, RuntimeError) as error:
            rows[name] = {"error": f"{type(error).__name__}: {error}"}
    return rows


def _row(numbers: Sequence[float], error: str | None, scale: str) -> Row:
    return {**dict(zip(NUMBERS, map(float, numbers), strict=True)), "error": error, "scale": scale}


def _call(drawn: Simulated, method: OutsideMethod) -> Row:
    began = time.perf_counter()
    answer = np.asarray(method(replace(drawn, frame=drawn.frame.copy())), dtype=float)
    if answer.shape != (4,):
        raise TypeError("A method must return four numbers: the estimate, its standard error and the two limits.")
    error = None if np.isfinite(answer).all() else "The method returned a number that is not finite."
    return _row([mean_effect(drawn), *answer, time.perf_counter() - began], error, drawn.scale)


def _fit(drawn: Simulated, options: Options, first_steps: dict[str, tuple[Predictions, float]]) -> Row:
    """Methods that differ only in the second step share the first, and are each charged its time."""
    with warnings_sent_to(lambda note: None):  # a study would repeat them for every replicate
        data = data_of(drawn.trial)
    options = options.on_usual_scale(data)
    derived = ("scale", "horizon", "crossing") * derives(data.sample, options)  # they say what the learner predicts
    key = fingerprint([getattr(options, name) for name in (*FIRST_STEP, *derived)])
    began, knows_truth = time.perf_counter(), is_named(options.learner, TRUTH)
    specification = specify(data, options, Randomizing(allocations=drawn.allocations), trains=not knows_truth)
    specifying_seconds = time.perf_counter() - began
    if key not in first_steps:
        began = time.perf_counter()
        made = adopt(drawn.frame["g"], data, specification) if knows_truth else specification.predict()
        first_steps[key] = made, time.perf_counter() - began
    predictions, learning_seconds = first_steps[key]

    began = time.perf_counter()
    result, notes = second_step(data, specification, predictions)
    numbers = [drawn.truth(result), result.estimate, result.std_error, *result.conf_int()]
    error = None
    if not (record_of(result).method.converged and np.isfinite(result.std_error)):
        error = " ".join(note for note in notes if note.level == "warning") or "The data give no standard error."
    return _row([*numbers, specifying_seconds + learning_seconds + time.perf_counter() - began], error, options.scale)

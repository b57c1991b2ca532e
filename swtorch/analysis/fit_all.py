"""`fit_all`: each of a trial's outcomes by its own analysis, and then all of them together."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from swtorch._utils.settings import among, check_names, declared
from swtorch._utils.threads import in_threads
from swtorch._utils.values import for_json
from swtorch._utils.warning_filters import keeping_filters
from swtorch._utils.words import listing
from swtorch.analysis.exposure import analysed, as_reported
from swtorch.analysis.joint import joint_inference
from swtorch.analysis.second_step import recorded_options, second_step
from swtorch.analysis.specification import Specification, specify
from swtorch.errors import DataError, DesignError, LearnerError
from swtorch.notes import Note, info, merged, raise_warnings
from swtorch.nuisance.predictions import Training, from_repeats
from swtorch.nuisance.together import Wanted, train_together
from swtorch.options import NAMES, Options, Randomizing
from swtorch.results.description import Description
from swtorch.results.method import Method
from swtorch.results.outcomes import Outcomes
from swtorch.results.result import Result, record_of
from swtorch.results.several import APART, Entry, OutcomesRecord
from swtorch.trial.build import TrialData
from swtorch.trial.outcome import given_fields
from swtorch.trial.several import Several
from swtorch.trial.spec import given_arguments
from swtorch.trial.trial import Trial, several_of


@keeping_filters
def fit_all(trial: Trial, **options: Any) -> Outcomes:
    """Estimate the effect on each of a trial's outcomes, with p-values and intervals that allow for their number.

    Each outcome is analysed as by `fit`, on its own rows and scale. Only the networks differ: one, with a head for each
    outcome, is trained for all. An outcome that cannot be estimated gets a warning, and does not stop the others.

    Parameters
    ----------
    trial : Trial
        The data, with a list as its outcome: of columns, or each an `Outcome`.
    **options
        Those of `fit`. An outcome's own `scale`, `horizon` and `margin` come before these.

    Returns
    -------
    Outcomes
        Each outcome's `Result`, their joint covariance, and the adjusted p-values.

    Raises
    ------
    DesignError
        If no outcome can be estimated.

    Examples
    --------
    >>> import swtorch as sw
    >>> drawn = sw.simulation.Wedge().draw()
    >>> frame = drawn.frame.assign(high=drawn.frame["y"] > 1)
    >>> trial = sw.Trial(frame, **drawn.columns | {"outcome": ["y", sw.Outcome("high", scale="ratio")]})
    >>> table = sw.fit_all(trial, learner="linear").tidy()
    >>> list(table["outcome"]), bool((table["p_adjusted"] >= table["p_value"]).all())
    (['y', 'high'], True)
    """
    check_names(options, [*NAMES, *(setting.name for setting in declared(Randomizing))], "option")
    several, shared = several_of(trial), Options(**among(Options, options))
    randomizing = Randomizing(**among(Randomizing, options))
    specifications, failures = specify_all(several, shared, randomizing)
    common = analysed(several.common, shared)
    together, listed = _train_together(several, common, specifications), {own.name: own for own in several.outcomes}

    def analyse(name: str) -> tuple[Result, list[Note]] | Exception:
        data, specification, training = listed[name].data, specifications[name], together.get(name)
        assert data is not None
        try:
            predictions = from_repeats(specification.sample, training) if training else specification.predict()
            return second_step(data, specification, predictions)
        except (DataError, DesignError, LearnerError) as error:
            return error.with_traceback(None)

    # What is left of the outcomes that were trained together is light work, unless it trains again.
    trains_again = shared.inference != "robust" or randomizing.randomization_test or shared.missing_outcomes == "model"
    light = [] if trains_again else list(together)
    finished = dict(zip(light, in_threads(analyse, light), strict=True))
    results: dict[str, Result] = {}
    notes: dict[str, list[Note]] = {}
    for name in specifications:
        found = finished.get(name) or analyse(name)
        if isinstance(found, Exception):
            failures[name] = found
        else:
            results[name], notes[listed[name].label] = found
    if not results:
        raise next(iter(failures.values()))

    raise_warnings([*several.lost(failures), *merged(notes)])
    reported = as_reported(common, [specifications[name].sample for name in results])
    return Outcomes(_record(several, reported, shared, results, failures), results)


def specify_all(
    several: Several, options: Options, randomizing: Randomizing
) -> tuple[dict[str, Specification], dict[str, Exception]]:
    """Each outcome's analysis, or why it has none. If none has one, the first is refused."""
    specifications, failures = {}, {own.name: own.failure for own in several.outcomes if own.failure}
    has_times = any(own.data.sample.times for own in several.outcomes if own.data)
    scales = {_on_own_scale(options, own.data, has_times).scale for own in several.outcomes if own.data}
    of_margin = scales.pop() if len(scales) == 1 else options.scale
    for own in several.outcomes:
        if own.data is None:
            continue
        try:
            specifications[own.name] = specify(
                own.data, _own_options(options, own.data, of_margin, has_times), randomizing
            )
        except (DataError, DesignError) as error:
            failures = {own.name: error.with_traceback(None)} | failures
    if not specifications:
        raise next(iter(failures.values()))
    return specifications, failures


def _on_own_scale(options: Options, data: TrialData, has_times: bool) -> Options:
    """If the trial has any time to event, the fit's horizon and crossing reach only such outcomes."""
    if has_times and data.sample.times is None:
        options = options.updated({"horizon": None, "crossing": Options.crossing})
    own = {name: getattr(data.outcome, name) for name in ("scale", "horizon")}
    return options.updated({name: value for name, value in own.items() if value is not None}).on_usual_scale(data)


def _own_options(options: Options, data: TrialData, of_margin: str, has_times: bool) -> Options:
    """The fit's margin is on one scale, so it does not reach an outcome that has another."""
    own = _on_own_scale(options, data, has_times)
    inherited = options.margin if own.scale == of_margin else None
    return own.updated({"margin": inherited if data.outcome.margin is None else data.outcome.margin})


def _train_together(
    several: Several, common: TrialData, specifications: dict[str, Specification]
) -> dict[str, Training]:
    """The cross-fits of the outcomes that share their networks with another."""
    if several.apart_because:
        return {}
    labels = {own.name: own.label for own in several.outcomes}
    has_gaps = any(not own.sample.known.all() for own in specifications.values())
    rows = common.incomplete if has_gaps and common.incomplete else common.sample
    by_learner: dict[str, dict[str, Wanted]] = defaultdict(dict)
    for name, own in specifications.items():
        assert own.setup is not None
        wanted = Wanted(labels[name], own.sample, own.setup, own.model.options)
        if wanted.can_share(rows):
            by_learner[own.learner_name][name] = wanted
    trained: dict[str, Training] = {}
    for group in by_learner.values():
        # If one outcome makes the training fail, each is tried alone, and tells of its own failure. The others'
        # summaries then show that nothing was shared.
        with suppress(DesignError, LearnerError):
            trained |= zip(group, train_together(rows, list(group.values())), strict=True) if len(group) > 1 else {}
    return trained


def _record(
    several: Several, common: TrialData, options: Options, results: dict[str, Result], failures: dict[str, Exception]
) -> OutcomesRecord:
    entries = [
        Entry(own.name, own.label, own.is_primary, None, str(failures.get(own.name, ""))) for own in several.outcomes
    ]
    entries = [replace(own, record=record_of(results[own.name])) if own.name in results else own for own in entries]
    arguments = given_arguments(several.spec) | {"outcome": [given_fields(own.outcome) for own in several.outcomes]}
    return OutcomesRecord(
        entries=tuple(entries),
        trial=for_json(arguments),
        options=for_json(recorded_options(options)),
        flow=common.flow,
        own_notes=tuple(_notes(several, options, [record_of(own).method for own in results.values()])),
        describe=partial(Description.of, common),
        find_joint=partial(joint_inference, entries),
    )


def _notes(several: Several, options: Options, methods: list[Method]) -> list[Note]:
    notes = []
    if options.scale != Options.scale and all(own.scale != options.scale for own in methods):
        notes.append(info("idle_options", f"No outcome took scale={options.scale!r}, since each has its own."))
    if options.horizon is not None and all(own.horizon != options.horizon for own in methods):
        notes.append(info("idle_options", f"No outcome took horizon={options.horizon:g}, since each has its own."))
    if options.margin is not None and (others := [own.outcome for own in methods if own.margin != options.margin]):
        message = f"margin={options.margin:g} did not reach {listing(others)}, with another scale or margin."
        notes.append(info("idle_options", message))
    if several.apart_because:
        first = next(own.label for own in several.outcomes if own.data)
        message = (
            f"Each outcome was read and trained alone, and the flow and the baseline characteristics are those of "
            f"{first}. Together they could not be read: {several.apart_because}"
        )
        notes.append(info(APART, message))
    return notes

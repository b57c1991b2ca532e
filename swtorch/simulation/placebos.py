"""Rerun analyses on real outcomes, under roll-outs that never took place."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils.settings import among, check_names, declared, documenting
from swtorch._utils.warning_filters import keeping_filters
from swtorch._utils.words import count, listing, numbered
from swtorch.analysis.compare import named_values
from swtorch.analysis.refusals import validate_options
from swtorch.analysis.specification import specify_first_step
from swtorch.effects.scales import SCALES
from swtorch.errors import DesignError
from swtorch.inference.deriving import derives, validate_outcome
from swtorch.notes import WARNING, Note, info, raise_warnings, warning
from swtorch.options import HOUSEKEEPING, NAMES, Options, Redrawing
from swtorch.results.placebo import Placebo, PlaceboRecord
from swtorch.simulation.replicate import StudyMethod
from swtorch.simulation.rollouts import Rollouts
from swtorch.simulation.runner import run_study
from swtorch.simulation.summary import as_coefficients, sd_ratio, summarise
from swtorch.trial.build import TrialData, build_untreated
from swtorch.trial.spec import Spec
from swtorch.trial.trial import Trial, data_of

POWER = 0.8
IDLE = ("level", "margin")
COLUMNS = [
    *["method", "draws", "failed", "bias", "bias_mcse", "sd", "sd_mcse", "relative_sd", "relative_sd_mcse"],
    *["mean_se", "coverage", "coverage_mcse", "detectable_effect", "seconds"],
]


@documenting(Redrawing)
@keeping_filters
def placebo(
    trial: Any,
    draws: int = 200,
    *,
    sequences: int | None = None,
    allocations: Any = None,
    learners: Any = None,
    methods: Mapping[str, StudyMethod] | None = None,
    **options: Any,
) -> Placebo:
    """Keep the outcomes, draw the starts afresh, and rerun the whole analysis many times.

    No roll-out changed any outcome, so the estimates show an analysis's true spread and the intervals its coverage, on
    data like these. Any real effect that is left in the data counts as noise.

    Parameters
    ----------
    trial : Trial or DataFrame
        The data. A table takes the arguments of `Trial` among the options, and with `sequences` needs no treatment.
    {settings}
    allocations : DataFrame, list or path, optional
        The allocations to draw from, as `Result.randomization_test` takes them. By default the trial's own starts are
        shuffled within strata.
    learners : list or mapping, optional
        Values of `learner` to compare, or a mapping from names to them.
    methods : mapping, optional
        Named analyses to compare, each as the options in which it differs from `options`. One from outside swtorch
        is a function, as in `run_study`. All see the same roll-outs.
    **options
        Those of `fit`. `seed` also fixes the roll-outs, `n_jobs` runs them in parallel, and `cache` keeps the finished
        ones, to resume from.

    Returns
    -------
    Placebo
        The spread, the coverage and the detectable effect of each method.

    Examples
    --------
    >>> import swtorch as sw
    >>> trial = sw.simulation.Wedge(effect=0).draw().trial
    >>> table = sw.placebo(trial, draws=20, learners=["none", "linear"]).tidy()
    >>> list(table["method"]), bool(table["relative_sd"][1] < 1)
    (['none', 'linear'], True)
    """
    redrawing = Redrawing(draws=draws, sequences=sequences)
    roles = [] if isinstance(trial, Trial) else [setting.name for setting in declared(Spec)]
    check_names(options, [*NAMES, *roles], "option")
    if sequences is not None and allocations is not None:
        raise ValueError("Give sequences or allocations, since each says how the starts are drawn.")
    shared = Options(**among(Options, options))
    idle = [name for name in IDLE if getattr(shared, name) != getattr(Options, name)]
    message = f"Placebo roll-outs judge 95% intervals against no effect, so these did nothing: {listing(idle)}."
    options = {name: value for name, value in options.items() if name not in IDLE}
    data = _data(trial, among(Spec, options), redrawing)
    shared = shared.on_scale_of(data)
    options |= {name: getattr(shared, name) for name in ("scale", "horizon") if getattr(data.outcome, name)}
    rollouts = Rollouts(data, redrawing.sequences, allocations, shared.scale)
    named, cautions = _methods(rollouts, among(Options, options), learners, methods)
    raise_warnings(cautions)

    running = {name: getattr(shared, name) for name in ("seed", *HOUSEKEEPING)}
    runs = run_study({"placebo": rollouts}, named, redrawing.draws, **running)
    summary = summarise(runs)
    failures = _failures(summary)
    raise_warnings(failures)
    record = PlaceboRecord(
        table=_table(runs, summary),
        runs=runs.drop(columns=["design", "truth"]).rename(columns={"replicate": "draw"}),
        outcome=data.label,
        data_sha256=data.sample.digest,
        notes=(
            *cautions,
            *failures,
            *([info("idle_options", message)] if idle else []),
            *_explanations(rollouts),
            *data.notes,
        ),
    )
    return Placebo(record)


def _data(trial: Any, roles: dict[str, Any], redrawing: Redrawing) -> TrialData:
    if isinstance(trial, Trial):
        return data_of(trial)
    if absent := [name for name in ("outcome", "cluster", "period") if name not in roles]:
        raise TypeError(f"Give a swtorch.Trial, or a table with {', '.join(name + '=' for name in absent)}.")
    if roles.get("treatment") is not None or roles.get("start") is not None:
        return data_of(Trial(trial, **roles))
    if redrawing.sequences is None:
        raise DesignError("Data without a treatment or starts need sequences= (--sequences), to say what to draw.")
    data = build_untreated(trial, roles)
    raise_warnings(data.notes)
    return data


def _methods(
    rollouts: Rollouts, options: dict[str, Any], learners: Any, methods: Mapping[str, StudyMethod] | None
) -> tuple[dict[str, StudyMethod], list[Note]]:
    """Each method's whole options, and any warnings about its prior.

    One that fails on a first roll-out would fail on all, and is refused at once.
    """
    if methods is not None and not (isinstance(methods, Mapping) and methods):
        raise ValueError("methods must map at least one name to its options, as in {'plain': {'learner': 'none'}}.")
    shared = {name: value for name, value in options.items() if name != "seed"}  # each draw has folds of its own
    listed: list[tuple[str | None, StudyMethod]] = []
    if learners is None and methods is None:
        listed.append((None, {}))  # the one analysis that the options describe, which is named after its learner
    if learners is not None:
        listed += [(name, {"learner": learner}) for name, learner in named_values(learners)]
    listed += [(str(name), method) for name, method in (methods or {}).items()]

    data = data_of(rollouts.draw().trial)
    names: list[str] = []
    whole: list[StudyMethod] = []
    cautions: list[Note] = []
    for name, method in listed:
        if callable(method):
            names.append(str(name))
            whole.append(method)
            continue
        if not isinstance(method, Mapping):
            raise ValueError(f"Method {name!r} must be a mapping of options or a function, not {method!r}.")
        if set(method) & set(IDLE):
            raise ValueError(f"Placebo roll-outs judge 95% intervals, so method {name!r} takes no level or margin.")
        settings = {key: value for key, value in {**shared, **method}.items() if key not in HOUSEKEEPING}
        own = Options().updated(settings).on_usual_scale(data)
        validate_options(own)
        validate_outcome(data.sample, own)
        if own.exposure != "assigned":
            raise DesignError("Nobody received a placebo roll-out's treatment, so it takes only exposure='assigned'.")
        # A roll-out that leaves a condition without events fails only by itself, so this one is tried as a difference.
        first_step = specify_first_step(
            data, own if derives(data.sample, own) else own.updated({"scale": "difference"})
        )
        cautions += [note for note in first_step.setup.notes if note.level == "warning"] if first_step.setup else []
        names.append(name or first_step.learner_name)
        whole.append(settings | {"scale": own.scale})
    return dict(zip(numbered(names), whole, strict=True)), list(dict.fromkeys(cautions))


def _table(runs: pd.DataFrame, summary: pd.DataFrame) -> pd.DataFrame:
    scales = runs.groupby("method")["scale"].first().fillna("difference")
    sound = as_coefficients(runs)
    sound.loc[runs["error"].notna(), ["estimate", "conf_low", "conf_high"]] = np.nan
    estimates = sound.pivot(index="replicate", columns="method", values="estimate")
    first = summary["method"].iloc[0]
    rows = []
    for method in summary["method"]:
        ratio, error = np.nan, np.nan
        if scales[method] == scales[first]:
            ratio, error = sd_ratio(estimates[method], estimates[first])
        # Adding an effect moves the interval by as much. It is found once it clears a limit, in either direction.
        own = sound[sound["method"] == method]
        needed = pd.concat([-own["conf_low"], own["conf_high"]])
        detectable = SCALES[scales[method]].shown(needed.quantile(POWER))
        rows.append({"relative_sd": ratio, "relative_sd_mcse": error, "detectable_effect": detectable})
    return pd.concat([summary.rename(columns={"replicates": "draws"}), pd.DataFrame(rows)], axis=1)[COLUMNS]


def _failures(summary: pd.DataFrame) -> list[Note]:
    return [
        warning(
            "failed_draws",
            f"{row.method!r} gave no interval in {row.failed:,} of {row.replicates:,} roll-outs, which its numbers "
            f"leave out. The commonest cause: {str(row.error).removeprefix(WARNING)}",
        )
        for row in summary[summary["failed"] > 0].itertuples()
    ]


def _explanations(rollouts: Rollouts) -> list[Note]:
    design = rollouts.sample.design
    strata = " within strata" if len(design.strata) > 1 else ""
    if rollouts.listed is not None:
        drawn = f"Each roll-out is one of the {count(len(rollouts.listed), 'allocation')} listed."
    elif rollouts.steps is not None:
        starts = ", ".join(design.sequence_name(start) for start in rollouts.steps)
        drawn = f"Each roll-out shares the clusters{strata} evenly among the starts {starts}."
    else:
        drawn = f"Each roll-out shuffles the trial's own starts{strata}."
    noise = (
        "Any real effect that is left in these outcomes counts as noise, and overstates the spread. Choose an analysis "
        "on historical data, and not on the trial that it is for."
    )
    return [info("placebo_starts", drawn), info("real_effect_is_noise", noise)]

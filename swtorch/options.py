"""The options of an analysis. Each is declared here once; flags and plan files are made from these fields."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils import limits
from swtorch._utils.settings import USUAL_LEVEL, builtin, check_names, checked_level, declared, normalise, option
from swtorch._utils.words import listing
from swtorch.effects.estimands import ESTIMANDS
from swtorch.effects.scales import SCALES
from swtorch.effects.spans import as_spans
from swtorch.effects.structures import STRUCTURES, Structure, structure_of
from swtorch.outcomes.kinds import kind_of
from swtorch.trial.build import TrialData
from swtorch.trial.outcome import Outcome
from swtorch.trial.spec import COLUMNS, Spec

PUBLISHED_SMALL_TRIAL = 30  # up to this many clusters, "published" follows the paper's 20-cluster setting

EFFECT, LEARNER, EQUATIONS, RUNNING = "The effect", "The learner", "The estimating equations", "Running"
INFERENCE, PLACEBO = "Intervals and tests", "Placebo roll-outs"
INFERENCES = ("robust", "randomization")
DRAWS = 2999


@dataclass(frozen=True, kw_only=True)
class Options:
    """Every choice of `fit`, `crossfit`, `estimate` and `compare`."""

    effect: str = option(
        "constant",
        choices=STRUCTURES,
        group=EFFECT,
        help="What the effect may vary with: nothing (constant), the time since the start (duration), "
        "the calendar (period), or both (saturated). Or it is smooth in duration (spline), or constant after a "
        "delay (delayed).",
    )
    estimand: str = option(
        "cluster",
        choices=ESTIMANDS,
        group=EFFECT,
        help="Who counts equally: clusters (cluster) or people (individual). Or one effect holds in all, as in a "
        "mixed model (common).",
    )
    scale: str = option(
        "difference",
        choices=SCALES,
        group=EFFECT,
        help="How the conditions are compared. Given order it is win, and given time but no horizon, hazard.",
    )
    horizon: float | None = option(
        None,
        kind="number",
        group=EFFECT,
        advanced=True,
        help="For a time to event, the time by which risks are compared, or up to which hazards or mean times are.",
    )
    crossing: str = option(
        "entry",
        choices=("entry", "censor"),
        group=EFFECT,
        advanced=True,
        help="Controls who are still followed when their cluster switches keep their condition at entry, or are "
        "censored at the switch.",
    )
    exposure: str = option(
        "assigned",
        choices=("assigned", "received", "complier"),
        group=EFFECT,
        advanced=True,
        help="With received, the effect of being assigned; that of receipt, with assignment as its instrument "
        "(complier); or the comparison as received, which was not randomized.",
    )
    washout: int = option(
        0,
        kind="integer",
        minimum=0,
        maximum=limits.MAX_PERIODS,
        group=EFFECT,
        advanced=True,
        help="How many periods after treatment stops are left out.",
    )
    delay: int = option(
        1,
        kind="integer",
        minimum=1,
        maximum=limits.MAX_PERIODS,
        group=EFFECT,
        advanced=True,
        help="For a delayed effect, how many of the first durations have effects of their own.",
    )
    knots: int = option(
        3,
        kind="integer",
        minimum=2,
        maximum=limits.MAX_PERIODS,
        group=EFFECT,
        advanced=True,
        help="For a spline, its knots, counting those at the first and the last duration. 2 gives a straight line.",
    )
    durations: Any = option(
        None,
        kind="list",
        group=EFFECT,
        advanced=True,
        help="The durations that the headline averages: numbers, or spans such as 3-6, or 3- for 3 and longer.",
    )
    missing_outcomes: str = option(
        "drop",
        choices=("drop", "model"),
        group=EFFECT,
        advanced=True,
        help="Leave out the rows without an outcome (drop), or allow for them by a doubly robust estimator (model).",
    )
    learner: Any = option(
        "auto",
        kind="list",
        group=LEARNER,
        help="What predicts outcomes from covariates: auto, neural, hybrid, none, linear, tree, forest, boosting, "
        "xgboost, svm, superlearner, a recipe's path or, from Python, a Neural or a scikit-learn regressor. "
        "Several are stacked.",
    )
    prior: Any = option(
        None,
        kind="name",
        takes="Prior or path",
        group=LEARNER,
        advanced=True,
        help="A model of earlier records from pretrain, or its file. Its prediction joins the covariates.",
    )
    folds: int | str = option(
        5,
        kind="integer",
        minimum=1,
        choices=("published",),
        group=LEARNER,
        advanced=True,
        help="Cross-fitting folds. 1 fits in sample (ANCOVA), for the learners none and linear. "
        "published is the paper's 2 up to 30 clusters, and 5 beyond.",
    )
    repeats: int = option(
        1,
        kind="integer",
        minimum=1,
        maximum=limits.MAX_REPEATS,
        group=LEARNER,
        advanced=True,
        help="Splits into folds to average over.",
    )
    seed: int = option(0, kind="integer", minimum=0, group=LEARNER, help="Seed of the folds and the learners.")
    pool_periods: bool = option(
        True, kind="switch", group=LEARNER, advanced=True, help="One model for all periods, or a separate one for each."
    )
    cluster_summaries: bool | str = option(
        "auto",
        kind="switch",
        choices=("auto",),
        group=LEARNER,
        advanced=True,
        help="Give the learner each cluster's size and its covariates' means and spreads. "
        "auto does so for the built-in network, and for other learners from 25 clusters for each summary.",
    )
    debias: bool = option(
        True,
        kind="switch",
        group=LEARNER,
        advanced=True,
        help="Remove a first estimate of the effect before training, and give all folds the same mean prediction.",
    )
    correlation: Any = option(
        "auto",
        kind="list",
        group=EQUATIONS,
        advanced=True,
        help="How a cluster's periods are weighted: independence, mixed (variance components and cell sizes), nested "
        "(the usual mixed model's), fitted (components without sizes), qif (the paper's quadratic inference function), "
        "bic (a QIF with chosen bases), a list of QIF bases, or auto, which goes by the design.",
    )
    correction: str = option(
        "auto",
        group=EQUATIONS,
        advanced=True,
        help="Small-sample correction of the variance: md (Mancl-DeRouen, CR3), kc (Kauermann-Carroll, CR2, with "
        "Satterthwaite's degrees of freedom), blend (the mean of those two variances), none (CR0), published (md for "
        "a QIF up to 30 clusters, else none), or auto, which goes by the design for mixed and nested, and is else md.",
    )
    center: bool = option(
        True, kind="switch", group=EQUATIONS, advanced=True, help="Period intercepts in the estimating equations."
    )
    solver: str = option(
        "iterated",
        choices=("iterated", "cue"),
        group=EQUATIONS,
        advanced=True,
        help="How a QIF is solved: iterated (reweighting until it settles), or cue (the continuously updated "
        "estimator, which minimises the QIF itself).",
    )
    inference: str = option(
        "robust",
        choices=INFERENCES,
        group=INFERENCE,
        help="Intervals for clusters like these (robust), or for these alone, with more power if they are few.",
    )
    level: float = option(
        USUAL_LEVEL, kind="number", group=INFERENCE, advanced=True, help="The confidence level of every interval."
    )
    margin: float | None = option(
        None,
        kind="number",
        group=INFERENCE,
        advanced=True,
        help="Test for non-inferiority: the harm that would still be acceptable, on the effect's scale. Its side of "
        "no effect says which way is harm.",
    )
    device: str = option(
        "auto",
        takes="str, torch.device or list",
        group=RUNNING,
        advanced=True,
        help="Where torch computes: auto, cpu, cuda, cuda:N or mps. Several GPUs share a large trial's networks.",
    )
    n_jobs: int | None = option(
        None,
        kind="integer",
        maximum=limits.MAX_WORKERS,
        group=RUNNING,
        advanced=True,
        help="Parallel workers, as in joblib; -1 is every core.",
    )
    cache: Any = option(
        None,
        kind="name",
        takes="path",
        group=RUNNING,
        advanced=True,
        help="A folder that keeps finished work, to resume from.",
    )
    progress: bool | None = option(
        None,
        kind="switch",
        choices=("auto",),
        group=RUNNING,
        advanced=True,
        help="Show a progress bar. By default (auto), only on a terminal or in a notebook.",
    )

    def __post_init__(self) -> None:
        normalise(self)
        object.__setattr__(self, "learner", as_listed(self.learner))
        object.__setattr__(self, "correlation", as_listed(self.correlation))
        object.__setattr__(self, "durations", as_spans(self.durations))
        if self.progress == "auto":
            object.__setattr__(self, "progress", None)
        if not isinstance(self.cache, str | PathLike | None):
            raise ValueError(f"cache must be the path of a folder, not {self.cache!r}.")
        checked_level(self.level)
        if self.horizon is not None and not self.horizon > 0:
            raise ValueError(f"horizon must be a time above 0, not {self.horizon:g}.")
        if self.n_jobs == 0:
            raise ValueError("n_jobs must be a positive number, or -1 for every core, not 0.")

    @property
    def structure(self) -> Structure:
        """The effect structure that `effect` names."""
        return structure_of(vars(self))

    def updated(self, changes: Mapping[str, Any]) -> "Options":
        """These options with some of them changed."""
        check_names(changes, NAMES, "option")
        return replace(self, **changes)

    def on_scale_of(self, data: TrialData) -> "Options":
        """These options with any scale and horizon of a trial's only outcome, which they must not contradict."""
        return self._taking("scale", data.outcome)._taking("horizon", data.outcome).on_usual_scale(data)  # noqa: SLF001

    def for_outcome(self, data: TrialData) -> "Options":
        """The same, with any margin of its own too."""
        return self.on_scale_of(data)._taking("margin", data.outcome)  # noqa: SLF001

    def on_usual_scale(self, data: TrialData) -> "Options":
        """These options on the scale of the outcome's kind, unless they or the outcome name one."""
        is_named = data.outcome.scale is not None or self.scale != Options.scale
        return self if is_named else self.updated({"scale": kind_of(data.sample).usual_scale(self.horizon).name})

    def _taking(self, name: str, outcome: Outcome) -> "Options":
        own, given = getattr(outcome, name), getattr(self, name)
        if own is not None and given not in (own, getattr(Options, name)):
            raise ValueError(
                f"The outcome {outcome.column!r} has its own {name}, {own!r}, so it cannot take {name}={given!r}."
            )
        return self if own is None else self.updated({name: own})

    def after_learning(self, changes: Mapping[str, Any]) -> "Options":
        """The options for a second step, which may repeat those of the learner but cannot change them."""
        updated = self.updated(changes)
        spent = [name for name in LEARNING if getattr(updated, name) != getattr(self, name)]
        if spent:
            raise ValueError(f"The predictions are already made, so {listing(spent)} must go to crossfit or fit.")
        return updated


@dataclass(frozen=True, kw_only=True)
class Randomizing:
    """Whether an analysis includes a randomization test, and against which allocations."""

    randomization_test: bool = option(
        False,
        kind="switch",
        group=INFERENCE,
        advanced=True,
        help="Add the studentised randomization test and its interval to the result and its report.",
    )
    randomization_draws: int = option(
        DRAWS,
        kind="integer",
        minimum=1,
        group=INFERENCE,
        advanced=True,
        help="A randomization test tries every allocation if there are at most this many, and otherwise this many "
        "random ones.",
    )
    allocations: Any = option(
        None,
        kind="name",
        group=INFERENCE,
        advanced=True,
        help="After constrained randomization, a file or table of all the allocations that could have been drawn: "
        "a row for each and a column of starts for each cluster, or the columns allocation, cluster and start.",
    )

    def __post_init__(self) -> None:
        normalise(self)


@dataclass(frozen=True, kw_only=True)
class Redrawing:
    """How `placebo` draws its roll-outs."""

    draws: int = option(
        200, kind="integer", minimum=2, maximum=limits.MAX_REPLICATES, group=PLACEBO, help="Placebo roll-outs."
    )
    sequences: int | None = option(
        None,
        kind="integer",
        minimum=2,
        group=PLACEBO,
        help="Draw so many evenly spaced starts, in place of any of the trial's own.",
    )

    def __post_init__(self) -> None:
        normalise(self)


def _as_in_a_trial(name: str) -> Any:
    setting = vars(next(own for own in declared(Spec) if own.name == name))
    return option(**{key: value for key, value in setting.items() if key != "name"})


@dataclass(frozen=True, kw_only=True)
class Pretraining:
    """The arguments of `pretrain`."""

    outcome: str = option(kind="name", group=COLUMNS, help="Column of the outcome: numbers, or yes and no.")
    covariates: Any = _as_in_a_trial("covariates")
    text: Any = _as_in_a_trial("text")
    cluster: Any = option(
        None,
        kind="name",
        takes="str or list",
        group=COLUMNS,
        help="Column of the site, or of the person if people recur. Training then holds out whole ones.",
    )
    period: str | None = option(
        None, kind="name", group=COLUMNS, help="Column of the period. Each period's own level is then left out."
    )
    period_length: str | None = _as_in_a_trial("period_length")
    categorical: Any = _as_in_a_trial("categorical")
    denominator: str | None = _as_in_a_trial("denominator")
    size: str | None = _as_in_a_trial("size")
    person_time: str | None = _as_in_a_trial("person_time")
    where: Any = _as_in_a_trial("where")
    missing: Any = _as_in_a_trial("missing")
    event: Any = _as_in_a_trial("event")
    as_written: Any = _as_in_a_trial("as_written")
    learner: Any = option(
        "neural",
        kind="name",
        takes="str, path or Neural",
        group=LEARNER,
        help="The built-in networks: neural, a recipe's path or, from Python, a Neural.",
    )
    seed: int = option(0, kind="integer", minimum=0, group=LEARNER, help="Seed of the learner.")
    device: Any = option(
        "auto", group=RUNNING, advanced=True, help="Where torch computes: auto, cpu, cuda, cuda:N or mps."
    )
    cache: Any = option(
        None, kind="name", takes="path", group=RUNNING, advanced=True, help="A folder that keeps an encoder's vectors."
    )
    progress: bool | None = option(
        None,
        kind="switch",
        group=RUNNING,
        advanced=True,
        help="Show a progress bar. By default, only on a terminal or in a notebook.",
    )

    def __post_init__(self) -> None:
        normalise(self)


def as_listed(value: Any) -> Any:
    """Several values as a tuple, in whichever container they came. One value, or a matrix, stays as it is."""
    flat_array = isinstance(value, np.ndarray) and value.ndim == 1
    if flat_array or isinstance(value, list | tuple | pd.Index | pd.Series):
        return tuple(builtin(item) for item in value)
    return builtin(value)


NAMES = tuple(setting.name for setting in declared(Options))
LEARNING = tuple(setting.name for setting in declared(Options) if setting.group == LEARNER)
CHOOSE_ROWS = ("exposure", "washout", "missing_outcomes")
# What shapes the predictions.
FIRST_STEP = ("effect", "estimand", "delay", "knots", *CHOOSE_ROWS, *LEARNING, "device")
HOUSEKEEPING = ("n_jobs", "cache", "progress")  # what changes no number

AS_PUBLISHED: Mapping[str, Any] = MappingProxyType(
    {
        "folds": "published",
        "repeats": 1,
        "pool_periods": False,
        "cluster_summaries": False,
        "debias": False,
        "correlation": "qif",
        "correction": "published",
        "center": False,
        "solver": "iterated",
        "estimand": "cluster",
    }
)
"""The recipe of Lyu and Wang. It leaves the learner open, since the paper applies it with several."""


def with_recipe(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a settings file, on top of the paper's recipe if its key `as_published` is true."""
    own = dict(settings)
    as_published = own.pop("as_published", False)
    if not isinstance(as_published, bool):
        raise ValueError(f"as_published must be true or false, not {as_published!r}.")
    return {**AS_PUBLISHED, **own} if as_published else own

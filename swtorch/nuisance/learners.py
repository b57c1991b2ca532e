"""Turn the options into a learner and a number of folds, before any outcome is looked at."""

import math
from dataclasses import dataclass
from os import PathLike
from typing import Any

from swtorch._utils import limits
from swtorch._utils.environment import same_environment
from swtorch._utils.words import listing
from swtorch.errors import DesignError
from swtorch.notes import Note, info
from swtorch.nuisance.linear import Linear, PeriodMeans
from swtorch.nuisance.prior.model import Prior, check_prior, load_prior
from swtorch.nuisance.scores.encoder import load_encoder
from swtorch.nuisance.scores.fitting import split_covariates
from swtorch.nuisance.task import Learner
from swtorch.options import PUBLISHED_SMALL_TRIAL, Options
from swtorch.trial.sample import Sample

ROWS_PER_FOLD = 50  # below this the paper advises a parametric model
MIN_NEURAL_CLUSTERS = 4
# Trees find sharp interactions among many covariates that the networks miss.
HYBRID_COVARIATES, HYBRID_CLUSTERS, HYBRID_MAX_ROWS = 5, 8, 100_000
SUPERLEARNER = ("linear", "tree", "forest", "svm")


@dataclass(frozen=True, eq=False)
class Setup:
    """What the options of cross-fitting stand for in one trial."""

    learner: Learner
    n_folds: int
    notes: tuple[Note, ...]
    most_levels: int  # of a category that enters as indicators; one with more enters as a score
    fits_scores: bool
    prior: Prior | None

    @property
    def is_parametric(self) -> bool:
        """Such a learner is quick, and may be fitted in sample."""
        return isinstance(self.learner, Linear | PeriodMeans) and not self.fits_scores


def set_up(sample: Sample, options: Options) -> Setup:
    """Refuse a learner or folds that this trial cannot take."""
    notes: list[Note] = []
    n_folds = _count_folds(len(sample.design.clusters), options, notes)
    rows = len(sample.outcome)
    if rows * options.repeats > limits.MAX_PREDICTIONS:
        raise ValueError(
            f"Rows times repeats may be at most {limits.MAX_PREDICTIONS:,}, but there are {rows:,} rows and "
            f"{options.repeats:,} repeats. A trial this large needs few."
        )
    choice = options.learner
    if is_named(choice, "auto"):
        choice, reason = automatic(sample, n_folds)
        notes.append(info("automatic_learner", f"The learner is {choice!r}, because {reason}."))
    learner = make_learner(choice)
    notes += learner.notes
    if learner.is_watched and options.repeats > 1 and options.n_jobs not in (None, 1):
        notes.append(info("idle_options", "Callbacks and loggers stay in this process, so the repeats ran one by one."))
    if n_folds == 1 and isinstance(learner, Linear) and sample.covariates:
        notes.append(
            info(
                "in_sample",
                "With folds=1 the interval ignores the fitting of the slopes, so it is too narrow if covariates "
                "are many, or describe clusters and clusters are few.",
            )
        )
    if n_folds == 1 and not isinstance(learner, Linear | PeriodMeans):
        raise DesignError(
            f"folds=1 fits in sample, which is valid for the learners 'none' and 'linear' only, not {learner.name}."
        )
    clusters = len(sample.design.clusters)
    training_clusters = clusters - math.ceil(clusters / n_folds)
    learner.validate(training_clusters)

    # Least squares that was asked for by name means an indicator for each level, as far as memory allows.
    is_ancova = isinstance(learner, Linear | PeriodMeans) and (n_folds == 1 or not is_named(options.learner, "auto"))
    most_levels = limits.MAX_LEVELS if is_ancova else limits.MANY_LEVELS
    scored = split_covariates(sample, most_levels)[1]
    fits_scores = bool(scored) and learner.takes_features and not isinstance(learner, PeriodMeans)
    if fits_scores and training_clusters < 2:
        needs = "cross-fitting, so folds must be at least 2" if n_folds == 1 else "two training clusters in every fold"
        names = [item.name for item in scored.columns] + [item.name for item in scored.categories]
        raise DesignError(f"Text, long vectors and ids need {needs}. Or else leave out {listing(names)}.")
    if learner.encoder and any(column.kind == "text" for column in scored.columns):
        load_encoder(learner.encoder)
    elif learner.encoder:
        notes.append(info("idle_options", "The trial has no text, so the encoder did nothing."))
    prior = _prior(sample, learner, options, notes)
    return Setup(learner, n_folds, tuple(notes), most_levels, fits_scores, prior)


def _prior(sample: Sample, learner: Learner, options: Options, notes: list[Note]) -> Prior | None:
    if options.prior is None:
        return None
    prior = load_prior(options.prior)
    found = check_prior(prior, sample)
    if isinstance(learner, PeriodMeans):
        notes.append(info("idle_options", "The learner 'none' adjusts for nothing, so the prior did nothing."))
        return None
    notes += found
    return prior


def _count_folds(clusters: int, options: Options, notes: list[Note]) -> int:
    published = 2 if clusters <= PUBLISHED_SMALL_TRIAL else 5
    wanted = published if options.folds == "published" else int(options.folds)
    if min(wanted, clusters) > limits.MAX_FOLDS:
        raise ValueError(f"folds may be at most {limits.MAX_FOLDS:,}, not {wanted:,}.")
    if wanted > clusters:
        message = f"There are only {clusters} clusters, so {clusters} folds were used and not {wanted}."
        notes.append(info("fewer_folds", message))
    return min(wanted, clusters)


def is_named(choice: Any, name: str) -> bool:
    """Whether the option is this name, alone or as a list of one."""
    if isinstance(choice, list | tuple) and len(choice) == 1:
        choice = choice[0]
    return isinstance(choice, str) and choice == name


def automatic(sample: Sample, n_folds: int) -> tuple[str, str]:
    """The learner that "auto" stands for, and why. Outcomes play no part."""
    if not sample.covariate_names:
        return "none", "there are no covariates"
    if n_folds == 1:
        return "linear", "one fold means fitting in sample"
    rows, clusters = len(sample.outcome), len(sample.design.clusters)
    if rows < ROWS_PER_FOLD * n_folds:
        return "linear", f"a fold has fewer than {ROWS_PER_FOLD} rows"
    if clusters < MIN_NEURAL_CLUSTERS:
        return "linear", f"there are fewer than {MIN_NEURAL_CLUSTERS} clusters"
    plain = split_covariates(sample, limits.MANY_LEVELS)[0].covariates
    if len(plain) >= HYBRID_COVARIATES and clusters >= HYBRID_CLUSTERS and rows <= HYBRID_MAX_ROWS:
        return "hybrid", f"there are at least {HYBRID_COVARIATES} covariates and at most {HYBRID_MAX_ROWS:,} rows"
    return "neural", f"there are covariates and at least {ROWS_PER_FOLD} rows a fold"


@same_environment()
def make_learner(choice: Any) -> Learner:
    """The learner for any value of the option but "auto"."""
    if isinstance(choice, str) and choice in ("none", "linear"):
        return PeriodMeans() if choice == "none" else Linear()

    # These load scikit-learn, which the two learners above can do without.
    from swtorch.nuisance.hybrid import Hybrid
    from swtorch.nuisance.neural.estimator import Neural
    from swtorch.nuisance.neural.learner import NeuralLearner
    from swtorch.nuisance.regressors.arrays import Regressor
    from swtorch.nuisance.regressors.named import REGRESSORS
    from swtorch.nuisance.regressors.on_frames import FrameRegressor, OnFrames
    from swtorch.nuisance.stacking import Stack

    if isinstance(choice, list | tuple) and choice:
        return Stack([make_learner(item) for item in choice]) if len(choice) > 1 else make_learner(choice[0])
    if isinstance(choice, Neural):
        return NeuralLearner(choice)
    if isinstance(choice, PathLike) or (isinstance(choice, str) and choice.endswith(".toml")):
        return NeuralLearner(Neural.from_toml(choice))
    if isinstance(choice, str):
        if choice == "neural":
            return NeuralLearner(Neural())
        if choice == "hybrid":
            return Hybrid()
        if choice == "superlearner":
            return Stack([make_learner(name) for name in SUPERLEARNER], choice)
        if choice in REGRESSORS:
            return Regressor(REGRESSORS[choice](), choice)
    elif isinstance(choice, OnFrames):
        if not _is_regressor(choice.estimator) or isinstance(choice.estimator, Neural):
            raise ValueError(f"OnFrames takes a scikit-learn regressor other than Neural, not {choice.estimator!r}.")
        return FrameRegressor(choice.estimator, type(choice.estimator).__name__)
    elif _is_regressor(choice):
        return Regressor(choice, type(choice).__name__)
    names = ["auto", "neural", "hybrid", "none", "linear", *REGRESSORS, "superlearner"]
    raise ValueError(
        f"learner must be one of {listing(names, 20)}, "
        f"a Neural(), a recipe's .toml path, a scikit-learn regressor or a list of these, not {choice!r}."
    )


def _is_regressor(choice: Any) -> bool:
    if not (hasattr(choice, "fit") and hasattr(choice, "predict")) or isinstance(choice, type):
        return False
    if hasattr(choice, "predict_proba") and hasattr(choice, "get_params"):
        raise ValueError(f"A learner must be a regressor, even for a binary outcome, not {type(choice).__name__}.")
    return True

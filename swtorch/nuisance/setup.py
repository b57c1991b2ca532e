"""Settle the learner and the number of folds, before any outcome is looked at."""

from dataclasses import dataclass

from swtorch._utils import limits
from swtorch.errors import DesignError
from swtorch.notes import Note, info
from swtorch.nuisance import learners
from swtorch.nuisance.linear import Linear, PeriodMeans
from swtorch.nuisance.task import Learner
from swtorch.options import PUBLISHED_SMALL_TRIAL, Options
from swtorch.trial.sample import Sample


@dataclass(frozen=True, eq=False)
class Setup:
    """What the options of cross-fitting stand for in one trial."""

    learner: Learner
    n_folds: int
    notes: tuple[Note, ...]

    @property
    def is_parametric(self) -> bool:
        """Such a learner is quick, and may be fitted in sample."""
        return isinstance(self.learner, Linear | PeriodMeans)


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
    if learners.is_named(choice, "auto"):
        choice, reason = learners.automatic(sample, n_folds)
        notes.append(info("automatic_learner", f"The learner is {choice!r}, because {reason}."))
    learner = learners.make_learner(choice)
    if n_folds == 1 and isinstance(learner, Linear) and sample.covariates:
        notes.append(
            info(
                "in_sample",
                "With folds=1 the interval ignores the fitting of the slopes, so it is too narrow if covariates "
                "are many, or describe clusters and clusters are few.",
            )
        )
    setup = Setup(learner, n_folds, tuple(notes))
    if n_folds == 1 and not setup.is_parametric:
        raise DesignError(
            f"folds=1 fits in sample, which is valid for the learners 'none' and 'linear' only, not {learner.name}."
        )
    return setup


def _count_folds(clusters: int, options: Options, notes: list[Note]) -> int:
    published = 2 if clusters <= PUBLISHED_SMALL_TRIAL else 5
    wanted = published if options.folds == "published" else int(options.folds)
    if min(wanted, clusters) > limits.MAX_FOLDS:
        raise ValueError(f"folds may be at most {limits.MAX_FOLDS:,}, not {wanted:,}.")
    if wanted > clusters:
        message = f"There are only {clusters} clusters, so {clusters} folds were used and not {wanted}."
        notes.append(info("fewer_folds", message))
    return min(wanted, clusters)

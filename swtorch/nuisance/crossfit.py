"""Cross-fitting by whole clusters, with the two guards of docs/method.md."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from joblib import effective_n_jobs

from swtorch.data.sample import Sample, sum_by
from swtorch.errors import DesignError
from swtorch.nuisance import cache, learners
from swtorch.nuisance.features import Features, build_features
from swtorch.nuisance.folds import deal
from swtorch.nuisance.linear import Linear, PeriodMeans
from swtorch.nuisance.pilot import pilot_effect
from swtorch.nuisance.task import Learner, Log, Split, Task
from swtorch.options import PUBLISHED_SMALL_TRIAL, Options
from swtorch.parallel import spread
from swtorch.progress import Advance, part_of, progress_bar, silent

ANCHOR_ROWS, ANCHOR_CLUSTERS = 100_000, 1000  # at least, in the sample that levels the folds


@dataclass(frozen=True, eq=False)
class Plan:
    learner: Learner
    n_folds: int
    notes: tuple[str, ...]


def plan(sample: Sample, options: Options) -> Plan:
    """Settle the learner and the number of folds."""
    clusters, notes = len(sample.design.clusters), []
    n_folds = options.folds if isinstance(options.folds, int) else 2 if clusters <= PUBLISHED_SMALL_TRIAL else 5
    if n_folds > clusters:
        notes.append(f"There are only {clusters} clusters, so {clusters} folds were used and not {n_folds}.")
        n_folds = clusters
    choice = options.learner
    if isinstance(choice, list | tuple) and len(choice) == 1:
        choice = choice[0]
    if isinstance(choice, str) and choice == "auto":
        choice, reason = learners.automatic(sample, n_folds)
        notes.append(f"The learner is {choice!r}, because {reason}.")
    learner = learners.make_learner(choice)
    if n_folds == 1 and not isinstance(learner, Linear | PeriodMeans):
        raise DesignError(
            f"folds=1 fits in sample, which is valid for the learners 'none' and 'linear' only, not {learner.name}."
        )
    if n_folds == 1 and isinstance(learner, Linear) and sample.covariates:
        notes.append(
            "With folds=1 the interval ignores the fitting of the slopes, so it is too narrow if covariates "
            "are many, or describe clusters and clusters are few."
        )
    return Plan(learner, n_folds, tuple(notes))


def cross_fit(sample: Sample, chosen: Plan, options: Options) -> list[Split]:
    """Out-of-fold predictions for each repeat."""
    paths = [cache.entry(sample, options, index) for index in range(options.repeats)]
    done = {index: split for index, path in enumerate(paths) if (split := cache.recall(path))}
    waiting = [index for index in range(options.repeats) if index not in done]
    show = False if isinstance(chosen.learner, Linear | PeriodMeans) and not options.progress else options.progress
    with progress_bar(f"Training {chosen.learner.name}", show) as advance:
        share, shared = part_of(advance, 1 / max(len(waiting), 1)), (sample, build_features(sample), chosen)
        apart = len(waiting) > 1 and effective_n_jobs(options.n_jobs) > 1
        splits: Iterable[Split] = (_repeat((*shared, options), index, share) for index in waiting)
        if apart:
            splits = spread(_repeat, (*shared, options.updated({"n_jobs": 1})), waiting, options.n_jobs)
        for index, split in zip(waiting, splits, strict=True):
            done[index] = split
            cache.keep(paths[index], split)
            share(apart)
    return [done[index] for index in range(options.repeats)]


def _repeat(shared: tuple[Sample, Features, Plan, Options], index: int, advance: Advance = silent) -> Split:
    sample, features, chosen, options = shared
    design, rng = sample.design, np.random.default_rng([options.seed, index])
    fold = deal(design.group, chosen.n_folds, rng)
    held_out = fold == np.arange(chosen.n_folds)[:, None]
    train = ~held_out if chosen.n_folds > 1 else held_out
    cell_weight = design.weight(options.estimand)
    weight = sample.weight
    if chosen.n_folds == 1:  # with the weights of the second step, the two steps together are ANCOVA
        weight = weight * cell_weight.ravel()[sample.cell] / design.size.ravel()[sample.cell]

    def pilot(clusters: np.ndarray) -> np.ndarray:
        if not options.debias:
            return np.zeros(design.duration.shape)
        return pilot_effect(sample, features, clusters, weight, options.effect, options.pool_periods)

    effects = np.array([pilot(clusters) for clusters in train])
    means, scales = zip(*(_centre(sample, weight, *pair) for pair in zip(train, effects, strict=True)), strict=True)
    # In a large trial, a common sample of the clusters levels the folds as well as all of them would.
    stride = max(1, min(len(weight) // ANCHOR_ROWS, len(fold) // ANCHOR_CLUSTERS))
    anchors = np.arange(len(fold)) % stride == 0
    task = Task(
        sample=sample,
        features=features,
        weight=weight,
        train=train,
        wanted=held_out | (anchors & options.debias),
        fold=np.arange(chosen.n_folds),
        offset=effects + np.array(means)[:, None, :],
        scale=np.array(scales),
        pool_periods=options.pool_periods,
        cluster_summaries=options.cluster_summaries,
        seed=int(rng.integers(2**30)),
        device=options.device,
        n_jobs=options.n_jobs,
    )

    log, prediction = Log(), np.empty(len(weight))
    stratum = design.stratum[sample.cluster]
    for split, fitted in enumerate(chosen.learner.predict(task, log, advance)):
        fitted = task.checked(fitted, chosen.learner.name, split) * scales[split]
        if options.debias:
            level = -design.period_means(sample.cell_means(fitted), cell_weight * anchors[:, None])
        else:
            level = np.broadcast_to(means[split], (len(design.strata), len(design.periods)))
        own = task.rows(held_out[split])
        prediction[own] = fitted[own] + level[stratum[own], sample.period[own]]
    if options.debias:
        prediction += _common_level(sample, cell_weight, pilot(np.ones(len(fold), dtype=bool)))[stratum, sample.period]
    return Split(fold, prediction, log)


def _centre(sample: Sample, weight: np.ndarray, train: np.ndarray, effect: np.ndarray) -> tuple[np.ndarray, float]:
    """The training outcomes' mean in each period, without the effect, and their spread about it."""
    rows, periods = np.flatnonzero(train[sample.cluster]), len(sample.design.periods)
    period, weight = sample.period[rows], weight[rows]
    outcome = sample.outcome[rows] - effect[sample.design.group[sample.cluster[rows]], period]
    overall, total = np.average(outcome, weights=weight), np.bincount(period, weight, periods)
    mean = overall + np.bincount(period, (outcome - overall) * weight, periods) / np.where(total > 0, total, 1)
    scale = np.sqrt(np.average((outcome - mean[period]) ** 2, weights=weight))
    return mean, float(scale if scale > 1e-13 * np.abs(outcome).max() else 1)


def _common_level(sample: Sample, cell_weight: np.ndarray, effect: np.ndarray) -> np.ndarray:
    """(strata, periods) The mean outcome, had every cluster been observed in every period."""
    design, strata = sample.design, len(sample.design.strata)
    untreated = design.period_means(sample.cell_means(sample.outcome) - effect[design.group], cell_weight)
    return untreated + sum_by(design.stratum, effect[design.group], strata) / np.bincount(design.stratum)[:, None]

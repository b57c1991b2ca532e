"""Cross-fitting by whole clusters, with the guards of docs/method.md."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from joblib import effective_n_jobs

from swtorch._utils.parallel import run_jobs, run_on_devices
from swtorch._utils.progress import Advance, part_of, progress_bar, silent
from swtorch._utils.threads import threads_if
from swtorch.effects.estimands import ESTIMANDS
from swtorch.errors import DesignError
from swtorch.notes import Note, info
from swtorch.nuisance import cache
from swtorch.nuisance.features import Features, build_features
from swtorch.nuisance.folds import ENOUGH_ROWS, assign_folds, even_sample
from swtorch.nuisance.harm import bounded, without_strays
from swtorch.nuisance.learners import Setup
from swtorch.nuisance.linear import PeriodMeans
from swtorch.nuisance.pilot import pilot_effect
from swtorch.nuisance.task import Log, Repeat, Task
from swtorch.options import Options
from swtorch.trial.design import sum_by
from swtorch.trial.sample import Sample

ANCHOR_ROWS, ANCHOR_CLUSTERS = 100_000, 1000  # at least, in the sample on which the folds' means are matched


@dataclass(frozen=True, eq=False)
class _Job:
    """What all repeats share."""

    sample: Sample
    features: Features
    setup: Setup
    options: Options
    known: np.ndarray  # (rows,) the others are only predicted, and their outcome is a filler

    @property
    def cell_weight(self) -> np.ndarray:
        """(clusters, periods)"""
        return ESTIMANDS[self.options.estimand].cell_weights(self.sample.design)

    @cached_property
    def loss_weight(self) -> np.ndarray:
        """(rows,) In sample, the weights of the second step make the two steps together ANCOVA."""
        sample = self.sample
        people = sample.people * self.known
        if self.setup.n_folds > 1:
            return people
        return people * self.cell_weight.ravel()[sample.cell] / sample.design.size.ravel()[sample.cell]

    @cached_property
    def pilot_rows(self) -> tuple[Sample, Features, np.ndarray]:
        """The rows, and their weights, behind the pilot and the target's scale. A parametric fit is exact in all."""
        rows = None if self.setup.is_parametric else even_sample(self.sample, self.loss_weight, ENOUGH_ROWS)
        if rows is None:
            return self.sample, self.features, self.loss_weight
        return self.sample.take(rows), self.features.take(rows), self.loss_weight[rows]

    def pilot(self, clusters: np.ndarray, log: Log) -> np.ndarray:
        """(groups, periods) The effect to take out of the outcomes of these clusters."""
        options = self.options
        sample, features, weight = self.pilot_rows
        if not options.debias:
            return np.zeros(sample.design.exposure.duration.shape)
        notes = None if isinstance(self.setup.learner, PeriodMeans) else log.notes
        return pilot_effect(sample, features, clusters, weight, options.structure, options.pool_periods, notes)


def cross_fit(sample: Sample, setup: Setup, options: Options) -> list[Repeat]:
    """Out-of-fold predictions for each repeat, also of any rows that lack an outcome."""
    paths = cache.entries(sample, options)
    done = {index: repeat for index, path in enumerate(paths) if (repeat := cache.recall(path))}
    waiting = [index for index in range(options.repeats) if index not in done]
    stray_notes: list[Note] = []
    if not isinstance(setup.learner, PeriodMeans):
        sample, stray_notes = without_strays(sample)
    filled = sample if sample.known.all() else replace(sample, outcome=np.nan_to_num(sample.outcome))
    job = _Job(filled, build_features(sample), setup, options, sample.known)
    show = bool(options.progress) if setup.is_parametric else options.progress
    with progress_bar(f"Training {setup.learner.name}", show) as advance:
        repeats = _run_repeats(job, waiting, part_of(advance, 1 / max(len(waiting), 1)))
        for index, repeat in zip(waiting, repeats, strict=True):
            repeat.log.notes += stray_notes
            done[index] = repeat
            cache.keep(paths[index], repeat)
    return [done[index] for index in range(options.repeats)]


def _run_repeats(job: _Job, indices: list[int], advance: Advance) -> Iterator[Repeat]:
    """In order: from this process, from one for each device, or from workers. Each repeat advances by 1."""
    options, setup = job.options, job.setup
    devices = setup.learner.devices(job.features, setup.n_folds, options.device) if options.n_jobs is None else []
    in_workers = len(indices) > 1 and (len(devices) > 1 or effective_n_jobs(options.n_jobs) > 1)
    if not in_workers:
        yield from (_repeat(job, index, advance) for index in indices)
        return
    alone = replace(job, options=options.updated({"n_jobs": 1}))
    repeats: Iterable[Repeat]
    if len(devices) > 1:
        parts = [part.tolist() for part in np.array_split(indices, len(devices))]
        shares = [(device, part) for device, part in zip(devices, parts, strict=True) if part]
        repeats = chain.from_iterable(run_on_devices(_repeats_on, alone, shares))
    else:
        repeats = run_jobs(_repeat, alone, indices, options.n_jobs)
    for repeat in repeats:
        yield repeat
        advance(1)  # workers cannot reach the bar themselves


def _repeats_on(job: _Job, share: tuple[str, list[int]]) -> list[Repeat]:
    device, indices = share
    return [_repeat(replace(job, options=job.options.updated({"device": device})), index) for index in indices]


def _repeat(job: _Job, index: int, advance: Advance = silent) -> Repeat:
    rng = np.random.default_rng([job.options.seed, index])
    fold = assign_folds(job.sample.design.group, job.setup.n_folds, rng)
    log = Log()
    with threads_if(job.setup.learner.repays_threads(job.features, job.setup.n_folds)):
        prediction = _predict(job, fold, int(rng.integers(2**30)), log, advance)
    return Repeat(fold, prediction, log)


def _predict(job: _Job, fold: np.ndarray, seed: int, log: Log, advance: Advance) -> np.ndarray:
    """(rows,) Each fold's predictions, from a model of the others."""
    sample, options, learner, n_folds = job.sample, job.options, job.setup.learner, job.setup.n_folds
    design, cell_weight, loss_weight = sample.design, job.cell_weight, job.loss_weight
    held_out = fold == np.arange(n_folds)[:, None]
    train = ~held_out if n_folds > 1 else held_out
    effects = np.array([job.pilot(clusters, log) for clusters in train])
    centres = [_centre(job, clusters, effect) for clusters, effect in zip(train, effects, strict=True)]
    means = np.array([mean for mean, _ in centres])
    anchors = _anchors(sample)
    task = Task(
        sample=sample,
        features=job.features,
        loss_weight=loss_weight,
        train=train,
        wanted=held_out | (anchors & options.debias),
        fold=np.arange(n_folds),
        offset=effects + means[:, None, :],
        scale=np.array([scale for _, scale in centres]),
        pool_periods=options.pool_periods,
        cluster_summaries=options.cluster_summaries,
        seed=seed,
        device=options.device,
        n_jobs=options.n_jobs,
    )

    prediction, stratum = np.empty(len(loss_weight)), design.stratum[sample.cluster]
    cut_off = False
    for split, standardised in enumerate(learner.predict(task, log, advance)):
        standardised = task.checked(standardised, learner.name, split)
        trusted = bounded(sample, task.target(split), standardised)
        cut_off |= bool((trusted != standardised)[task.rows(held_out[split])].any())
        fitted = trusted * task.scale[split]
        if options.debias:  # take out this model's own mean prediction; one level for all folds is added below
            level = -design.period_means(sample.cell_means(fitted), cell_weight * anchors[:, None])
        else:
            level = np.broadcast_to(means[split], (len(design.strata), len(design.periods)))
        own = task.rows(held_out[split])
        prediction[own] = fitted[own] + level[stratum[own], sample.period[own]]
    if cut_off:
        message = "Predictions that ran far outside the outcomes were cut off, as when a covariate has outliers."
        log.notes.append(info("bounded_predictions", message))
    if options.debias:
        effect = job.pilot(np.ones(len(fold), dtype=bool), log)
        prediction += _common_level(job, effect)[stratum, sample.period]
    return prediction


def _anchors(sample: Sample) -> np.ndarray:
    """(clusters,) Those on which the folds' mean predictions are matched. In a large trial, a sample does as well."""
    clusters = len(sample.design.clusters)
    stride = max(1, min(len(sample.outcome) // ANCHOR_ROWS, clusters // ANCHOR_CLUSTERS))
    return np.arange(clusters) % stride == 0


def _centre(job: _Job, train: np.ndarray, effect: np.ndarray) -> tuple[np.ndarray, float]:
    """The training outcomes' mean in each period, without the effect, and their spread about it."""
    sample, _, weight = job.pilot_rows
    rows, periods = np.flatnonzero(train[sample.cluster]), len(sample.design.periods)
    period, weight = sample.period[rows], weight[rows]
    if not weight.any():
        raise DesignError("Some fold has all the outcomes, which leaves none to train on. Try another seed.")
    outcome = sample.outcome[rows] - effect[sample.design.group[sample.cluster[rows]], period]
    overall = np.average(outcome, weights=weight)
    total = np.bincount(period, weight, periods)
    mean = overall + np.bincount(period, (outcome - overall) * weight, periods) / np.where(total > 0, total, 1)
    scale = np.sqrt(np.average((outcome - mean[period]) ** 2, weights=weight))
    return mean, float(scale if scale > 1e-13 * np.abs(outcome).max() else 1)


def _common_level(job: _Job, effect: np.ndarray) -> np.ndarray:
    """(strata, periods) The mean outcome, had every cluster been observed in every period."""
    sample, design, strata = job.sample, job.sample.design, len(job.sample.design.strata)
    means, weight = sample.cell_means(sample.outcome), job.cell_weight
    if not job.known.all():
        share = sample.cell_means(job.known)
        means, weight = means / np.where(share > 0, share, 1), weight * share
    untreated = design.period_means(means - effect[design.group], weight)
    return untreated + sum_by(design.stratum, effect[design.group], strata) / np.bincount(design.stratum)[:, None]

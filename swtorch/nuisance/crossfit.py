"""Cross-fitting by whole clusters, with the guards of docs/method.md."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np
from joblib import effective_n_jobs

from swtorch._utils.parallel import run_jobs, run_on_devices
from swtorch._utils.progress import Advance, part_of, progress_bar, silent
from swtorch._utils.threads import threads_if
from swtorch.notes import info
from swtorch.nuisance import cache
from swtorch.nuisance.folds import assign_folds
from swtorch.nuisance.guards.bounds import Bounds
from swtorch.nuisance.job import Job, Purpose, common_level, prepare
from swtorch.nuisance.learners import Setup
from swtorch.nuisance.prior.evidence import with_prior_if_borne_out
from swtorch.nuisance.prior.model import PriorScore
from swtorch.nuisance.repeats import FoldModels, Repeat
from swtorch.nuisance.scores.fitting import Score, fit_scores
from swtorch.nuisance.task import Log, Model, Task
from swtorch.options import Options
from swtorch.trial.sample import Sample

SCORING_SHARE = 0.3  # of the progress bar


def cross_fit(sample: Sample, setup: Setup, options: Options, purpose: Purpose = "predictions") -> list[Repeat]:
    """Out-of-fold predictions for each repeat, also of any rows that lack an outcome."""
    paths = cache.entries(sample, setup, options)
    # The cache holds no models, and would tell nothing to callbacks or loggers.
    must_train = purpose.startswith("models") or (setup.learner.is_watched and purpose == "predictions")
    done = {} if must_train else {index: repeat for index, path in enumerate(paths) if (repeat := cache.recall(path))}
    waiting = [index for index in range(options.repeats) if index not in done]
    if not waiting:
        return [done[index] for index in range(options.repeats)]
    job, stray_notes = prepare(sample, setup, options, purpose)
    show = bool(options.progress) if setup.is_parametric else options.progress
    with progress_bar(f"Training {setup.learner.name}", show) as advance:
        repeats = _run_repeats(job, waiting, part_of(advance, 1 / len(waiting)))
        for index, repeat in zip(waiting, repeats, strict=True):
            repeat.log.notes += stray_notes
            done[index] = repeat
            cache.keep(paths[index], repeat)
    return [done[index] for index in range(options.repeats)]


def _run_repeats(job: Job, indices: list[int], advance: Advance) -> Iterator[Repeat]:
    """In order: from this process, from one for each device, or from workers. Each repeat advances by 1."""
    options, setup = job.options, job.setup
    devices = setup.learner.devices(job.features, setup.n_folds, options.device) if options.n_jobs is None else []
    in_workers = len(indices) > 1 and (len(devices) > 1 or effective_n_jobs(options.n_jobs) > 1)
    if not in_workers or setup.learner.is_watched:
        yield from _in_groups(job, indices, advance)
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


def _repeats_on(job: Job, share: tuple[str, list[int]]) -> list[Repeat]:
    device, indices = share
    return list(_in_groups(replace(job, options=job.options.updated({"device": device})), indices))


def _in_groups(job: Job, indices: list[int], advance: Advance = silent) -> Iterator[Repeat]:
    """As many at a time as the learner gains from. A run that is resumed forms the same groups."""
    at_once = job.setup.learner.repeats_at_once(job.features, job.setup.n_folds, job.options.device)
    n_groups = math.ceil(job.options.repeats / at_once)
    for _, members in groupby(indices, key=lambda index: index * n_groups // job.options.repeats):
        group = list(members)
        yield from _repeats(job, group, part_of(advance, len(group)))


def _repeat(job: Job, index: int) -> Repeat:
    return _repeats(job, [index], silent)[0]


def _repeats(job: Job, indices: list[int], advance: Advance) -> list[Repeat]:
    learner, share = job.setup.learner, SCORING_SHARE if job.scored else 0.0
    training = part_of(advance, 1 - share)
    with threads_if(learner.repays_threads(job.features, job.setup.n_folds)):
        splits = [split_up(job, index, part_of(advance, share / len(indices))) for index in indices]
        if len(splits) == 1 and not job.purpose.startswith("models"):  # the learner need not hold all its models
            return [assemble(job, splits[0], learner.predict(splits[0].task, splits[0].log, training), None)]
        models = learner.fit_all([own.task for own in splits], [own.log for own in splits], training)
        kept = models if job.purpose.startswith("models") else [None] * len(models)
        return [
            assemble(job, own, model.predict(own.task), keep)
            for own, model, keep in zip(splits, models, kept, strict=True)
        ]


class Split(NamedTuple):
    """One repeat, ready for its learner."""

    fold: np.ndarray  # (clusters,)
    task: Task
    effect: np.ndarray  # (groups, periods) the pilot's, from all clusters
    scores: list[Score]
    log: Log


def split_up(job: Job, index: int, advance: Advance) -> Split:
    """Draw a repeat's folds, and fit each one's pilot and scores."""
    rng = np.random.default_rng([job.options.seed, index])
    fold, log = assign_folds(job.sample.design.group, job.setup.n_folds, rng), Log()
    task, effect = _task(job, fold, int(rng.integers(2**30)), log)
    task = task if job.purpose.endswith("on the side") else replace(task, repeat=index)
    if job.setup.prior and job.setup.learner.takes_features and len(task) > 1:
        task = with_prior_if_borne_out(task)
        assert task.features.scores is not None
        log.scores.append(
            {"covariate": "prior", "kind": "prior", "folds": int(task.features.scores.value.any(1).sum())}
        )
    task, scores = fit_scores(task, job.scored, advance)
    log.scores += [{"covariate": own.name, "kind": own.kind, "folds": int(own.used.sum())} for own in scores]
    return Split(fold, task, effect, scores, log)


def _task(job: Job, fold: np.ndarray, seed: int, log: Log) -> tuple[Task, np.ndarray]:
    """A split for each fold, with the pilot of the other folds; and the (groups, periods) pilot effect of all."""
    sample, options, n_folds = job.sample, job.options, job.setup.n_folds
    held_out = fold == np.arange(n_folds)[:, None]
    train = ~held_out if n_folds > 1 else held_out
    outcomes, with_all = job.outcomes(train), np.vstack([train, np.ones(len(fold), dtype=bool)])
    *of_splits, of_all = job.pilots(with_all, log, outcomes and (*outcomes, sample.outcome))
    task = Task(
        sample=sample,
        features=job.features,
        loss_weight=job.loss_weight,
        train=train,
        wanted=held_out | (job.anchors & options.debias),
        fold=np.arange(n_folds),
        effect=np.array([pilot.effect for pilot in of_splits]),
        mean=np.array([pilot.mean for pilot in of_splits]),
        scale=np.array([pilot.scale for pilot in of_splits]),
        pool_periods=options.pool_periods,
        cluster_summaries=options.cluster_summaries,
        seed=seed,
        device=options.device,
        n_jobs=options.n_jobs,
        outcomes=outcomes,
    )
    return task, of_all.effect


def assemble(job: Job, repeat: Split, of_splits: Iterator[np.ndarray], model: Model | None) -> Repeat:
    """Each fold's predictions, from those that a model of the others made of its target. Any `model` is kept."""
    sample, design, options, learner = job.sample, job.sample.design, job.options, job.setup.learner
    fold, task, effect, scores, log = repeat
    fitted, bounds, cut_off = np.empty(len(sample.cluster)), Bounds(task), False
    level = np.empty((len(task), len(design.strata), len(design.periods)))
    for split, standardised in enumerate(of_splits):
        standardised, own = task.checked(standardised, learner.name, split), task.rows(fold == split)
        trusted = bounds.apply(split, standardised)
        cut_off |= trusted is not standardised and bool((trusted != standardised)[own].any())
        fitted[own] = trusted[own] * task.scale[split]
        if options.debias:  # take out this model's own mean prediction; one level for all folds is added below
            level[split] = -job.mean_prediction(trusted) * task.scale[split]
        else:
            level[split] = task.mean[split]
    if cut_off:
        message = "Predictions that ran far outside the outcomes were cut off, as when a covariate has outliers."
        log.notes.append(info("bounded_predictions", message))
    if options.debias:
        level += common_level(job, effect)
    prediction = np.add(fitted, sample.from_cells(level[fold, design.stratum]), out=fitted)
    if model is None:
        return Repeat(fold, prediction, log)
    if job.setup.prior:
        scores = [PriorScore(job.setup.prior, len(task), options.device), *scores]
    limits = np.array([bounds.limits(split) for split in range(len(task))])
    return Repeat(
        fold, prediction, log, FoldModels(task, job.plain, job.setup.most_levels, scores, model, limits, level)
    )

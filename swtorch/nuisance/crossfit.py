"""Cross-fitting by whole clusters, with the guards of docs/method.md."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, groupby
from typing import Literal, NamedTuple

import numpy as np
from joblib import effective_n_jobs

from swtorch._utils.parallel import run_jobs, run_on_devices
from swtorch._utils.progress import Advance, part_of, progress_bar, silent
from swtorch._utils.threads import threads_if
from swtorch.effects.estimands import ESTIMANDS
from swtorch.notes import Note, info
from swtorch.nuisance import cache
from swtorch.nuisance.features import Features, Scores, build_features
from swtorch.nuisance.folds import ENOUGH_ROWS, assign_folds, even_sample
from swtorch.nuisance.harm import Bounds, without_strays
from swtorch.nuisance.learners import Setup
from swtorch.nuisance.linear import PeriodMeans
from swtorch.nuisance.prior.evidence import with_prior_if_borne_out
from swtorch.nuisance.prior.model import PriorScore
from swtorch.nuisance.regression.pilot import ROWS_PER_SLOPE, Pilot, pilots
from swtorch.nuisance.repeats import FoldModels, Repeat
from swtorch.nuisance.scores.fitting import Score, Scored, fit_scores, split_covariates
from swtorch.nuisance.task import Log, Model, Task
from swtorch.options import Options
from swtorch.trial.design import sum_by
from swtorch.trial.sample import Sample

# At least, in the sample on which the folds' means are matched. A learner that is slow to predict takes a smaller one.
ANCHOR_ROWS, ANCHOR_CLUSTERS, SMALLER_SAMPLE = 100_000, 1000, 4
SCORING_SHARE = 0.3  # of the progress bar

# What a cross-fit is for. One "on the side" serves a test or a diagnostic, and stays out of a user's logs.
Purpose = Literal["predictions", "models", "predictions on the side", "models on the side"]


@dataclass(frozen=True, eq=False)
class _Job:
    """What all repeats share."""

    sample: Sample
    plain: Sample  # with the covariates behind the `features`
    features: Features
    scored: Scored
    purpose: Purpose
    setup: Setup
    options: Options
    known: np.ndarray  # (rows,) the others are only predicted, and their outcome is a filler

    @cached_property
    def cell_weight(self) -> np.ndarray:
        """(clusters, periods)"""
        return ESTIMANDS[self.options.estimand].cell_weights(self.sample.design)

    @cached_property
    def loss_weight(self) -> np.ndarray:
        """(rows,) In sample, the weights of the second step make the two steps together ANCOVA."""
        sample = self.sample
        people = sample.people if self.known.all() else sample.people * self.known
        if self.setup.n_folds > 1:
            return people
        return people * self.cell_weight.ravel()[sample.cell] / sample.design.size.ravel()[sample.cell]

    @cached_property
    def pilot_rows(self) -> tuple[Sample, Features, np.ndarray]:
        """The rows, and their weights, behind the pilot and the target's scale. A parametric fit is exact in all."""
        features = replace(self.features, scores=None)
        rows = None if self.setup.is_parametric else even_sample(self.sample, self.loss_weight, ENOUGH_ROWS)
        if rows is None:
            return self.plain, features, self.loss_weight
        return self.plain.take(rows), features.take(rows), self.loss_weight[rows]

    def pilots(self, train: np.ndarray, log: Log) -> list[Pilot]:
        """What to take out of the outcomes, for each row of a (splits, clusters) mask."""
        options, (sample, features, weight) = self.options, self.pilot_rows
        structure = options.structure if options.debias else None
        found = list(pilots(sample, features, train, weight, structure, options.pool_periods, options.device))
        is_used = sample.covariates and not isinstance(self.setup.learner, PeriodMeans)
        if is_used and any(pilot.lacks_adjustment for pilot in found):
            message = (
                f"With under {ROWS_PER_SLOPE} people for each slope, the pilot estimate of the effect is unadjusted."
            )
            log.notes.append(info("unadjusted_pilot", message))
        return found

    @cached_property
    def anchors(self) -> np.ndarray:
        """(clusters,) Those on which the folds' mean predictions are matched. In a large trial a sample serves."""
        clusters, smaller = len(self.sample.design.clusters), 1 if self.setup.is_parametric else SMALLER_SAMPLE
        stride = min(smaller * len(self.sample.outcome) // ANCHOR_ROWS, smaller * clusters // ANCHOR_CLUSTERS)
        return np.arange(clusters) % max(stride, 1) == 0

    @cached_property
    def _anchor_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their rows, with each one's flat index into (strata, periods) and its weight."""
        sample, design = self.sample, self.sample.design
        rows = sample.rows_of(self.anchors)
        cell, place = (
            sample.cell[rows],
            design.stratum[sample.cluster[rows]] * len(design.periods) + sample.period[rows],
        )
        return rows, place, sample.people[rows] * self.cell_weight.take(cell) / design.size.take(cell)

    def mean_prediction(self, prediction: np.ndarray) -> np.ndarray:
        """(strata, periods) Of (rows,) predictions, over the anchors."""
        (rows, place, weight), design = self._anchor_rows, self.sample.design
        shape = len(design.strata), len(design.periods)
        total, people = (np.bincount(place, own, math.prod(shape)) for own in (weight * prediction[rows], weight))
        return (total / np.where(people > 0, people, 1)).reshape(shape)


def cross_fit(sample: Sample, setup: Setup, options: Options, purpose: Purpose = "predictions") -> list[Repeat]:
    """Out-of-fold predictions for each repeat, also of any rows that lack an outcome."""
    paths = cache.entries(sample, setup, options)
    # The cache holds no models, and would tell nothing to callbacks or loggers.
    must_train = purpose.startswith("models") or (setup.learner.is_watched and purpose == "predictions")
    done = {} if must_train else {index: repeat for index, path in enumerate(paths) if (repeat := cache.recall(path))}
    waiting = [index for index in range(options.repeats) if index not in done]
    if not waiting:
        return [done[index] for index in range(options.repeats)]
    job, stray_notes = _prepare(sample, setup, options, purpose)
    show = bool(options.progress) if setup.is_parametric else options.progress
    with progress_bar(f"Training {setup.learner.name}", show) as advance:
        repeats = _run_repeats(job, waiting, part_of(advance, 1 / len(waiting)))
        for index, repeat in zip(waiting, repeats, strict=True):
            repeat.log.notes += stray_notes
            done[index] = repeat
            cache.keep(paths[index], repeat)
    return [done[index] for index in range(options.repeats)]


def _prepare(sample: Sample, setup: Setup, options: Options, purpose: Purpose) -> tuple[_Job, list[Note]]:
    """All that needs no folds, and the notes on any stray values."""
    plain, scored = split_covariates(sample, setup.most_levels)
    notes: list[Note] = []
    if not isinstance(setup.learner, PeriodMeans):
        plain, notes = without_strays(plain)
    features, known = build_features(plain), sample.known
    if setup.prior:
        prediction = PriorScore(setup.prior, setup.n_folds, options.device).of(sample)
        features = features.with_scores(Scores(prediction[:, :, None], ("prior",), ("prior",)))
    scored = scored if setup.fits_scores else Scored()
    scored = scored.with_encodings(
        setup.learner.encoder, setup.learner.device_under(options.device), options.cache, options.progress
    )
    if not known.all():
        sample, plain = (replace(own, outcome=np.nan_to_num(sample.outcome)) for own in (sample, plain))
    job = _Job(sample, plain, features, scored, purpose, setup, options, known)
    return job, notes if setup.learner.takes_features else []


def _run_repeats(job: _Job, indices: list[int], advance: Advance) -> Iterator[Repeat]:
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


def _repeats_on(job: _Job, share: tuple[str, list[int]]) -> list[Repeat]:
    device, indices = share
    return list(_in_groups(replace(job, options=job.options.updated({"device": device})), indices))


def _in_groups(job: _Job, indices: list[int], advance: Advance = silent) -> Iterator[Repeat]:
    """As many at a time as the learner gains from. A run that is resumed forms the same groups."""
    at_once = job.setup.learner.repeats_at_once(job.features, job.setup.n_folds, job.options.device)
    n_groups = math.ceil(job.options.repeats / at_once)
    for _, members in groupby(indices, key=lambda index: index * n_groups // job.options.repeats):
        group = list(members)
        yield from _repeats(job, group, part_of(advance, len(group)))


def _repeat(job: _Job, index: int) -> Repeat:
    return _repeats(job, [index], silent)[0]


def _repeats(job: _Job, indices: list[int], advance: Advance) -> list[Repeat]:
    learner, share = job.setup.learner, SCORING_SHARE if job.scored else 0.0
    training = part_of(advance, 1 - share)
    with threads_if(learner.repays_threads(job.features, job.setup.n_folds)):
        splits = [_split(job, index, part_of(advance, share / len(indices))) for index in indices]
        if len(splits) == 1 and not job.purpose.startswith("models"):  # the learner need not hold all its models
            return [_predict(job, splits[0], learner.predict(splits[0].task, splits[0].log, training), None)]
        models = learner.fit_all([own.task for own in splits], [own.log for own in splits], training)
        kept = models if job.purpose.startswith("models") else [None] * len(models)
        return [
            _predict(job, own, model.predict(own.task), keep)
            for own, model, keep in zip(splits, models, kept, strict=True)
        ]


class _Split(NamedTuple):
    """One repeat, ready for its learner."""

    fold: np.ndarray  # (clusters,)
    task: Task
    effect: np.ndarray  # (groups, periods) the pilot's, from all clusters
    scores: list[Score]
    log: Log


def _split(job: _Job, index: int, advance: Advance) -> _Split:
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
    return _Split(fold, task, effect, scores, log)


def _task(job: _Job, fold: np.ndarray, seed: int, log: Log) -> tuple[Task, np.ndarray]:
    """A split for each fold, with the pilot of the other folds; and the (groups, periods) pilot effect of all."""
    sample, options, n_folds = job.sample, job.options, job.setup.n_folds
    held_out = fold == np.arange(n_folds)[:, None]
    train = ~held_out if n_folds > 1 else held_out
    *of_splits, of_all = job.pilots(np.vstack([train, np.ones(len(fold), dtype=bool)]), log)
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
    )
    return task, of_all.effect


def _predict(job: _Job, repeat: _Split, of_splits: Iterator[np.ndarray], model: Model | None) -> Repeat:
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
        level += _common_level(job, effect)
    prediction = np.add(fitted, sample.from_cells(level[fold, design.stratum]), out=fitted)
    if model is None:
        return Repeat(fold, prediction, log)
    if job.setup.prior:
        scores = [PriorScore(job.setup.prior, len(task), options.device), *scores]
    limits = np.array([bounds.limits(split) for split in range(len(task))])
    return Repeat(
        fold, prediction, log, FoldModels(task, job.plain, job.setup.most_levels, scores, model, limits, level)
    )


def _common_level(job: _Job, effect: np.ndarray) -> np.ndarray:
    """(strata, periods) The mean outcome, had every cluster been observed in every period."""
    sample, design, strata = job.sample, job.sample.design, len(job.sample.design.strata)
    means, weight = sample.cell_means(sample.outcome), job.cell_weight
    if not job.known.all():
        share = sample.cell_means(job.known)
        means, weight = means / np.where(share > 0, share, 1), weight * share
    of_groups, clusters = design.per_group(weight), np.bincount(design.group)[:, None]
    total, in_effect, of_all = (
        sum_by(design.group_stratum, own, strata) for own in (of_groups, of_groups * effect, clusters * effect)
    )
    untreated = design.period_means(means, weight) - in_effect / np.where(total > 0, total, 1)
    return untreated + of_all / np.bincount(design.stratum)[:, None]

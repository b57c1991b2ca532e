"""Cross-fit several outcomes with one set of networks.

Each outcome is padded to the rows that have any outcome, with rows that stand for nobody. So all have the same
features and folds, while the pilot, the linear start and the guards stay each one's own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from joblib import effective_n_jobs

from swtorch._utils.devices import memory_advice, sending_once
from swtorch._utils.parallel import run_jobs
from swtorch._utils.progress import Advance, part_of, progress_bar, silent
from swtorch._utils.threads import in_threads, threads_if
from swtorch.nuisance import cache
from swtorch.nuisance.crossfit import assemble, split_up
from swtorch.nuisance.job import Job, prepare
from swtorch.nuisance.learners import Setup
from swtorch.nuisance.predictions import Training
from swtorch.nuisance.repeats import Repeat
from swtorch.options import Options
from swtorch.trial.sample import Sample

LEAST_SHARE = 1 / 3  # of the common rows. An outcome with fewer would seldom be in a batch, and is quick alone


@dataclass(frozen=True, eq=False)
class Wanted:
    """An outcome that is to be predicted."""

    label: str
    sample: Sample
    setup: Setup
    options: Options  # they differ between outcomes only in what the first step does not use

    def can_share(self, common: Sample) -> bool:
        """Scores, priors and derived numbers belong to one outcome, and the folds are made of all the clusters."""
        setup, own, design = self.setup, self.sample.design, common.design
        if not setup.learner.shares_outcomes or setup.fits_scores or setup.prior or self.sample.derived:
            return False
        if self.options.exposure != "assigned":  # receipt is cross-fitted beside each outcome
            return False
        has_all = len(own.clusters) == len(design.clusters) and len(own.periods) == len(design.periods)
        return has_all and len(self.sample.outcome) >= LEAST_SHARE * len(common.outcome)


def train_together(common: Sample, outcomes: Sequence[Wanted]) -> Iterator[Training]:
    """The cross-fit of each of some outcomes that have the same learner. `common` has the rows of all."""
    with memory_advice(), sending_once():
        repeats = _cross_fit(common, outcomes)
    for own, own_repeats in zip(outcomes, zip(*repeats, strict=True), strict=True):
        others = tuple(other.label for other in outcomes if other is not own)
        yield Training(own.options, own.setup, list(own_repeats), others)


def _cross_fit(common: Sample, outcomes: Sequence[Wanted]) -> list[list[Repeat]]:
    """For each repeat, that of each outcome."""
    beside, options = [common, *(own.sample for own in outcomes)], outcomes[0].options
    paths = list(zip(*(cache.entries(own.sample, own.setup, options, beside) for own in outcomes), strict=True))
    done = [[repeat for path in own if (repeat := cache.recall(path))] for own in paths]
    waiting = [index for index, repeats in enumerate(done) if len(repeats) < len(outcomes)]
    if not waiting:
        return done

    places = [_places(own.sample, common) for own in outcomes]
    padded = [_padded(own.sample, common, rows) for own, rows in zip(outcomes, places, strict=True)]
    shared, notes = prepare(common, outcomes[0].setup, options, "predictions", [own.outcome for own in padded])
    jobs = [_job(shared, sample) for sample in padded]
    with progress_bar(f"Training {outcomes[0].setup.learner.name}", options.progress) as advance:
        for index, repeats in zip(waiting, _repeats(jobs, waiting, part_of(advance, 1 / len(waiting))), strict=True):
            done[index] = [
                own if rows is None else replace(own, prediction=own.prediction[rows])
                for own, rows in zip(repeats, places, strict=True)
            ]
            for path, repeat in zip(paths[index], done[index], strict=True):
                repeat.log.notes += notes
                cache.keep(path, repeat)
    return done


def _places(sample: Sample, common: Sample) -> np.ndarray | None:
    """(rows,) Those of an outcome's rows among the common ones, or None if they are the same."""
    return None if np.array_equal(sample.source, common.source) else sample.places_in(common)


def _padded(sample: Sample, common: Sample, places: np.ndarray | None) -> Sample:
    """An outcome on the common rows. Those that it lacks have NaN, and no people."""
    outcome, people = sample.outcome, sample.people
    if places is not None:
        outcome, people = np.full(len(common.source), np.nan), np.zeros(len(common.source))
        outcome[places], people[places] = sample.outcome, sample.people
    return replace(common, design=sample.design, outcome=outcome, people=people, rows_are=sample.rows_are)


def _job(shared: Job, padded: Sample) -> Job:
    filled = padded if padded.known.all() else replace(padded, outcome=np.nan_to_num(padded.outcome))
    plain = replace(filled, covariates=shared.plain.covariates)
    return replace(shared, sample=filled, plain=plain, known=padded.known | (padded.people == 0), common=shared)


def _repeats(jobs: list[Job], indices: list[int], advance: Advance) -> Iterator[list[Repeat]]:
    """From this process, or from workers. Each advances by 1."""
    options = jobs[0].options
    if len(indices) == 1 or effective_n_jobs(options.n_jobs) == 1:
        yield from map(partial(_repeat, jobs, advance=advance), indices)
        return
    alone = [replace(job, options=options.updated({"n_jobs": 1})) for job in jobs]
    for repeats in run_jobs(_repeat, alone, indices, options.n_jobs):
        yield repeats
        advance(1)


def _repeat(jobs: list[Job], index: int, advance: Advance = silent) -> list[Repeat]:
    setup = jobs[0].setup
    with threads_if(setup.learner.repays_threads(jobs[0].features, setup.n_folds)):
        splits = in_threads(partial(split_up, index=index, advance=silent), jobs)
        predictions = setup.learner.predict_outcomes([own.task for own in splits], [own.log for own in splits], advance)
        return in_threads(partial(assemble, model=None), jobs, splits, predictions)

"""What all the repeats of a cross-fit share, which needs no folds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from swtorch.effects.estimands import ESTIMANDS
from swtorch.notes import Note, info
from swtorch.nuisance.features import Features, Scores, build_features
from swtorch.nuisance.folds import ENOUGH_ROWS, even_sample
from swtorch.nuisance.guards.strays import without_strays
from swtorch.nuisance.learners import Setup
from swtorch.nuisance.linear import PeriodMeans
from swtorch.nuisance.prior.model import PriorScore
from swtorch.nuisance.regression.pilot import ROWS_PER_SLOPE, Pilot, pilots
from swtorch.nuisance.scores.fitting import Scored, split_covariates
from swtorch.nuisance.task import Log
from swtorch.options import Options
from swtorch.trial.design import sum_by
from swtorch.trial.sample import Sample

# At least, in the sample on which the folds' means are matched. A learner that is slow to predict takes a smaller one.
ANCHOR_ROWS, ANCHOR_CLUSTERS, SMALLER_SAMPLE = 100_000, 1000, 4

# What a cross-fit is for. One "on the side" serves a test or a diagnostic, and stays out of a user's logs.
Purpose = Literal["predictions", "models", "predictions on the side", "models on the side"]


@dataclass(frozen=True, eq=False)
class Job:
    """What all repeats share."""

    sample: Sample
    plain: Sample  # with the covariates behind the `features`
    features: Features
    scored: Scored
    purpose: Purpose
    setup: Setup
    options: Options
    known: np.ndarray  # (rows,) the others are only predicted, and their outcome is a filler
    common: "Job | None" = None  # that of all the outcomes which are trained together with this one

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
    def pilot_places(self) -> np.ndarray | None:
        """Of the rows behind the pilot and the target's scale, or None for all, in which a parametric fit is exact."""
        return None if self.setup.is_parametric else even_sample(self.sample, self.loss_weight, ENOUGH_ROWS)

    @cached_property
    def pilot_rows(self) -> tuple[Sample, Features, np.ndarray]:
        """Those rows, with their weights."""
        features, rows = replace(self.features, scores=None), (self.common or self).pilot_places
        if rows is None:
            return self.plain, features, self.loss_weight
        if self.common is None:
            return self.plain.take(rows), features.take(rows), self.loss_weight[rows]
        sample, features, _ = self.common.pilot_rows
        return sample.with_outcome_of(self.plain, rows), features, self.loss_weight[rows]

    def outcomes(self, train: np.ndarray) -> tuple[np.ndarray, ...]:
        """(rows,) For each row of a (splits, clusters) mask, if they are derived: others' outcomes must not leak in."""
        targets = self.sample.derived.targets if self.sample.derived else None
        if targets is None or train.all() or isinstance(self.setup.learner, PeriodMeans):
            return ()
        return tuple(map(targets, train))

    def pilots(self, train: np.ndarray, log: Log, outcomes: tuple[np.ndarray, ...] = ()) -> list[Pilot]:
        """What to take out of the outcomes, or of each one's own, for each row of a (splits, clusters) mask."""
        options, (sample, features, weight) = self.options, self.pilot_rows
        structure = options.structure if options.debias else None
        own = outcomes if self.pilot_places is None else tuple(outcome[self.pilot_places] for outcome in outcomes)
        found = list(pilots(sample, features, train, weight, structure, options.pool_periods, options.device, own))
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
        size = design.size.take(cell)  # 0 in a cell that only pads an outcome
        return rows, place, sample.people[rows] * self.cell_weight.take(cell) / np.where(size > 0, size, 1)

    def mean_prediction(self, prediction: np.ndarray) -> np.ndarray:
        """(strata, periods) Of (rows,) predictions, over the anchors."""
        (rows, place, weight), design = self._anchor_rows, self.sample.design
        shape = len(design.strata), len(design.periods)
        total, people = (np.bincount(place, own, math.prod(shape)) for own in (weight * prediction[rows], weight))
        return (total / np.where(people > 0, people, 1)).reshape(shape)


def prepare(
    sample: Sample, setup: Setup, options: Options, purpose: Purpose, outcomes: Sequence[np.ndarray] = ()
) -> tuple[Job, list[Note]]:
    """All that needs no folds, and the notes on any stray values, which several (rows,) `outcomes` can judge."""
    plain, scored = split_covariates(sample, setup.most_levels)
    notes: list[Note] = []
    if not isinstance(setup.learner, PeriodMeans):
        plain, notes = without_strays(plain, outcomes)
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
    job = Job(sample, plain, features, scored, purpose, setup, options, known)
    return job, notes if setup.learner.takes_features else []


def common_level(job: Job, effect: np.ndarray) -> np.ndarray:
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

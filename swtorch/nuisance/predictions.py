"""Predictions of a trial's outcomes, which is all that the second step takes from the first."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from swtorch._utils.devices import memory_advice, sending_once
from swtorch._utils.threads import LARGE_ARRAY, threads_if
from swtorch.notes import Note, info
from swtorch.nuisance.crossfit import cross_fit
from swtorch.nuisance.folds import assign_folds
from swtorch.nuisance.guards.shrinking import restrained
from swtorch.nuisance.job import Purpose
from swtorch.nuisance.learners import Setup
from swtorch.nuisance.missing import model_missing
from swtorch.nuisance.repeats import Repeat
from swtorch.options import Options
from swtorch.outcomes.missing import Completion
from swtorch.trial.sample import Sample


@dataclass(frozen=True, eq=False)
class Training:
    """How predictions were cross-fitted."""

    options: Options
    setup: Setup
    repeats: list[Repeat]
    shared_with: tuple[str, ...] = ()  # the labels of the other outcomes that the networks learned


@dataclass(frozen=True, eq=False)
class Predictions:
    """Cross-fitted here, or supplied by the user."""

    sample: Sample  # it has rows without an outcome if those are modelled
    columns: list[np.ndarray]  # for each repeat, (rows,)
    notes: tuple[Note, ...]
    training: Training | None  # None if the user supplied them
    completion: Completion | None = None
    receipt: list[np.ndarray] | None = None  # as `columns`, of who received the treatment, if that was predicted too

    @property
    def receipt_left(self) -> list[np.ndarray]:
        """For each repeat, the (rows,) receipt less any prediction of it."""
        assert self.sample.received is not None
        if self.receipt is None:
            return [self.sample.received] * len(self.columns)
        return [self.sample.received - own for own in self.receipt]

    @property
    def learned(self) -> Sample:
        """The sample that the learner was trained on."""
        return self.sample if self.receipt is None else _without_receipt(self.sample)[0]

    @cached_property
    def completed(self) -> Sample:
        """The sample as the equations take it, with an outcome in every row."""
        sample = self.sample
        if self.completion is None:
            return sample
        rows_are = "means" if sample.rows_are == "counts" else sample.rows_are
        return replace(sample, outcome=self.completion.outcome, rows_are=rows_are)

    @property
    def mean(self) -> np.ndarray:
        """(rows,) Over the repeats."""
        return self.columns[0] if len(self.columns) == 1 else np.mean(self.columns, axis=0)

    def subset(self, rows: np.ndarray) -> "Predictions":
        """Those of a (rows,) mask."""
        completion = self.completion and replace(self.completion, outcome=self.completion.outcome[rows])
        columns = [column[rows] for column in self.columns]
        receipt = self.receipt and [column[rows] for column in self.receipt]
        return replace(self, sample=self.sample.subset(rows), columns=columns, completion=completion, receipt=receipt)

    def observed(self) -> "Predictions":
        """Those of the rows that have an outcome."""
        return self if self.completion is None else replace(self, completion=None).subset(self.sample.known)

    def logged(self, name: Literal["curves", "stacking"]) -> list[dict[str, float]]:
        """The rows of one part of the learners' logs, each with the number of its repeat."""
        repeats = self.training.repeats if self.training else []
        return [{"repeat": index, **row} for index, repeat in enumerate(repeats) for row in getattr(repeat.log, name)]

    def facts(self) -> dict[str, Any]:
        """The fields of `Method` that say how the predictions were made."""
        made = _supplied(self) if self.training is None else _trained(self.training)
        return {**made, "missing_model": self.completion and self.completion.facts, "stacking": self.logged("stacking")}


def predict(sample: Sample, setup: Setup, options: Options, purpose: Purpose = "predictions") -> Predictions:
    """Cross-fit the learner, and the models of any missing outcomes."""
    with memory_advice(), sending_once():
        return from_repeats(sample, Training(options, setup, cross_fit(sample, setup, options, purpose)))


def predict_with_receipt(sample: Sample, setup: Setup, options: Options, purpose: Purpose) -> Predictions:
    """Cross-fit the learner for the outcome, and for who received the treatment."""
    assert sample.received is not None
    rest, slope = _without_receipt(sample)
    of_rest = predict(rest, setup, options, purpose)
    receipt = predict(replace(sample, outcome=sample.received), setup, options, "predictions on the side").columns
    columns = [own + slope * other for own, other in zip(of_rest.columns, receipt, strict=True)]
    return replace(of_rest, sample=sample, columns=columns, receipt=receipt)


def _without_receipt(sample: Sample) -> tuple[Sample, float]:
    """With the outcome less its slope on receipt, so that no effect of that changes what the learner sees."""
    assert sample.received is not None
    centred = (sample.received - sample.period_means(sample.received)) * sample.people
    slope = float(centred @ sample.outcome / (centred @ sample.received or 1))
    return replace(sample, outcome=sample.outcome - slope * sample.received), slope


def from_repeats(sample: Sample, training: Training) -> Predictions:
    """Restrain a cross-fit's predictions, and model any missing outcomes."""
    options, setup, repeats = training.options, training.setup, training.repeats
    with memory_advice():
        columns, shrinking = restrained(sample, repeats, setup, options)
        notes = [*setup.notes, *(note for repeat in repeats for note in repeat.log.notes), *shrinking]
        notes += _unused_scores(sample, repeats)
        return with_completion(Predictions(sample, columns, tuple(dict.fromkeys(notes)), training), options)


def with_completion(predictions: Predictions, options: Options) -> Predictions:
    """With AIPW outcomes, if any are missing. Supplied predictions have no folds, so those are drawn here."""
    sample, training = predictions.sample, predictions.training
    if sample.known.all():
        return predictions
    if training:
        fold = training.repeats[0].fold
    else:
        n_folds = min(int(options.folds), len(sample.design.clusters))
        fold = assign_folds(sample.design.group, n_folds, np.random.default_rng(options.seed))
    setup = training.setup if training else None
    with threads_if(len(sample.outcome) >= LARGE_ARRAY):
        completion = model_missing(sample, predictions.mean, fold, setup, options)
    return replace(predictions, completion=completion)


def _scores(repeats: list[Repeat]) -> list[dict[str, Any]]:
    """Each score's covariate and kind, and in how many folds of all repeats it was used."""
    by_score = zip(*(repeat.log.scores for repeat in repeats), strict=True)
    return [{**own[0], "folds": sum(item["folds"] for item in own)} for own in by_score]


def _unused_scores(sample: Sample, repeats: list[Repeat]) -> list[Note]:
    scores, notes = _scores(repeats), []
    for name in dict.fromkeys(own["covariate"] for own in scores):
        if any(own["folds"] for own in scores if own["covariate"] == name):
            continue
        cause = ""
        for item in sample.covariates:
            if item.name == name and _is_nested(item.value, sample.cluster):
                cause = " Each of its levels lies within one cluster, so no other cluster can tell of it."
        message = f"{name!r} predicted no better than chance in held-out clusters, so it adjusts nothing.{cause}"
        if name == "prior" and name not in sample.covariate_names:
            message = "The prior told nothing beyond the covariates in any training fold, so it adjusts nothing."
        notes.append(info("idle_covariate", message))
    return notes


def _is_nested(level: np.ndarray, cluster: np.ndarray) -> bool:
    present = ~np.isnan(level)
    level, cluster = level[present].astype(int), cluster[present]
    any_cluster = np.zeros(level.max(initial=0) + 1, dtype=int)
    any_cluster[level] = cluster
    return bool((any_cluster[level] == cluster).all())


def _supplied(predictions: Predictions) -> dict[str, Any]:
    numbers = np.ascontiguousarray(predictions.columns, dtype="<f8")
    return {
        **dict.fromkeys(["folds", "pool_periods", "debias", "seed", "training_device", "precision"]),
        "learner": "supplied predictions",
        "learners": [],
        "cluster_summaries": [],
        "scores": [],
        "prior": None,
        "predictions_sha256": hashlib.sha256(numbers.data).hexdigest(),
    }


def _trained(training: Training) -> dict[str, Any]:
    options, setup, log = training.options, training.setup, training.repeats[0].log
    prior = setup.prior
    precisions = dict.fromkeys(item["settings"]["precision"] for item in log.learners if item["name"] == "neural")
    devices = dict.fromkeys(name for repeat in training.repeats for name in repeat.log.devices)
    return {
        "learner": setup.learner.name,
        "learners": log.learners,
        "shared_with": list(training.shared_with),
        "folds": setup.n_folds,
        "pool_periods": options.pool_periods and setup.learner.pools_periods,
        "debias": options.debias,
        "seed": options.seed,
        "cluster_summaries": log.summaries,
        "scores": _scores(training.repeats),
        "prior": prior
        and {name: getattr(prior, name) for name in ("sha256", "outcome", "n_rows", "covariates", "text")},
        "predictions_sha256": None,
        "training_device": ", ".join(devices) or "cpu",
        "precision": ", ".join(precisions) or None,
    }

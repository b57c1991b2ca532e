"""Predictions of a trial's outcomes: cross-fitted here, or brought by the user."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from swtorch._utils.devices import memory_advice
from swtorch._utils.threads import LARGE_ARRAY, threads_if
from swtorch._utils.words import listing
from swtorch.analysis.leaks import leak_notes
from swtorch.analysis.missing import Completion, complete, rows_to_analyse
from swtorch.analysis.supplied import supplied_columns
from swtorch.analysis.vet import vet_sample
from swtorch.errors import DataError
from swtorch.notes import Note, info
from swtorch.nuisance.crossfit import cross_fit
from swtorch.nuisance.folds import assign_folds
from swtorch.nuisance.harm import restrained
from swtorch.nuisance.setup import Setup
from swtorch.nuisance.task import Repeat
from swtorch.options import LEARNING, Options
from swtorch.trial.build import TrialData
from swtorch.trial.sample import Sample


@dataclass(frozen=True, eq=False)
class Training:
    """How predictions were cross-fitted."""

    options: Options
    setup: Setup
    repeats: list[Repeat]


@dataclass(frozen=True, eq=False)
class Predictions:
    """What the second step takes from the first."""

    sample: Sample  # it has rows without an outcome if those are modelled
    columns: list[np.ndarray]  # for each repeat, (rows,)
    notes: tuple[Note, ...]
    training: Training | None  # None if the user supplied them
    completion: Completion | None = None

    @cached_property
    def completed(self) -> Sample:
        """The sample as the equations take it, with an outcome in every row."""
        sample = self.sample
        if self.completion is None:
            return sample
        rows_are = "means" if sample.rows_are == "counts" else sample.rows_are
        return replace(sample, outcome=self.completion.outcome, rows_are=rows_are)

    def subset(self, rows: np.ndarray) -> "Predictions":
        """Those of a (rows,) mask."""
        completion = self.completion and replace(self.completion, outcome=self.completion.outcome[rows])
        columns = [column[rows] for column in self.columns]
        return replace(self, sample=self.sample.subset(rows), columns=columns, completion=completion)

    def observed(self) -> "Predictions":
        """Those of the rows that have an outcome."""
        return self if self.completion is None else replace(self, completion=None).subset(self.sample.known)

    def logged(self, name: Literal["curves", "stacking"]) -> list[dict[str, float]]:
        """The rows of one part of the learners' logs, each with the number of its repeat."""
        repeats = self.training.repeats if self.training else []
        return [{"repeat": index, **row} for index, repeat in enumerate(repeats) for row in getattr(repeat.log, name)]


def first_step(data: TrialData, options: Options) -> Predictions:
    """Cross-fit the learner."""
    return predict_rows(rows_to_analyse(data, options), options)


def predict_rows(sample: Sample, options: Options) -> Predictions:
    """The same, given the rows to analyse."""
    setup = vet_sample(sample, options)
    with memory_advice():
        repeats = cross_fit(sample, setup, options)
        columns, shrinking = restrained(sample, repeats, setup, options)
        notes = [*setup.notes, *(note for repeat in repeats for note in repeat.log.notes), *shrinking]
        predictions = Predictions(sample, columns, tuple(dict.fromkeys(notes)), Training(options, setup, repeats))
        return _completed(predictions, options)


def _completed(predictions: Predictions, options: Options) -> Predictions:
    """With stand-ins for any missing outcomes. Supplied predictions have no folds, so those are drawn here."""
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
        completion = complete(sample, np.mean(predictions.columns, axis=0), fold, setup, options)
    return replace(predictions, completion=completion)


@dataclass(frozen=True, eq=False, repr=False)
class CrossFit:
    """Each outcome's prediction from models of the other folds, made by `crossfit` and taken by `estimate`.

    One `CrossFit` serves any number of analyses of its trial, without training again. It is not made directly.

    Attributes
    ----------
    predictions, folds : DataFrame
        Each row's predicted outcome and its fold, with a column for each repeat. Predictions that are worse than the
        period means stand here as they were made, though the analysis shrinks them.
    learner : str
        The learner that was trained.
    notes : tuple of Note
        What was chosen automatically, and what came up in training.
    learning_curves, stacking_weights : DataFrame
        The networks' losses, and the weights of stacked learners. Each is empty for other learners.
    """

    _data: TrialData
    _predictions: Predictions

    @property
    def _training(self) -> Training:
        assert self._predictions.training is not None
        return self._predictions.training

    def _table(self, columns: list[np.ndarray]) -> pd.DataFrame:
        source = self._predictions.sample.source
        order = np.argsort(source)
        table = pd.DataFrame(np.column_stack(columns)[order], index=self._data.index[source[order]])
        return table.rename_axis(columns="repeat")

    @property
    def predictions(self) -> pd.DataFrame:
        """The predicted outcomes, with the index of the rows used and a column for each repeat."""
        return self._table([repeat.prediction for repeat in self._training.repeats])

    @property
    def folds(self) -> pd.DataFrame:
        """The fold of each row, from 0, laid out like `predictions`."""
        return self._table([repeat.fold[self._predictions.sample.cluster] for repeat in self._training.repeats])

    @property
    def learner(self) -> str:
        """The learner's name, with "auto" settled."""
        return self._training.setup.learner.name

    @property
    def notes(self) -> tuple[Note, ...]:
        """What was chosen for the user, and what the learners had to tell."""
        return self._predictions.notes

    @property
    def learning_curves(self) -> pd.DataFrame:
        """The networks' losses by repeat, fold and step; empty for other learners."""
        return pd.DataFrame(self._predictions.logged("curves"))

    @property
    def stacking_weights(self) -> pd.DataFrame:
        """Each stacked learner's weight by repeat and fold; empty for a single learner."""
        return pd.DataFrame(self._predictions.logged("stacking"))

    def __repr__(self) -> str:
        training = self._training
        return f"<CrossFit: {self.learner}, folds={training.setup.n_folds}, repeats={len(training.repeats)}>"


def predictions_for(data: TrialData, given: Any, changes: Mapping[str, Any]) -> tuple[Predictions, Options]:
    """What `estimate` was given, and the options of its second step."""
    if isinstance(given, CrossFit):
        predictions, earlier = given._predictions, given._training.options  # noqa: SLF001
        options = _with_durations(earlier, changes)
        if options.missing_outcomes != earlier.missing_outcomes:
            raise ValueError("The predictions are already made, so 'missing_outcomes' must go to crossfit or fit.")
        sample = rows_to_analyse(data, options)
        if predictions.sample.digest != sample.digest:
            raise DataError("These predictions were cross-fitted on a different trial.")
        same_subgroups = [item.name for item in sample.groupings] == [
            item.name for item in predictions.sample.groupings
        ]
        predictions = replace(predictions, sample=sample)
        return predictions if same_subgroups else _completed(predictions, earlier), options

    # A learner's options are checked and then set aside, so that AS_PUBLISHED also serves with such predictions.
    defaults = Options()
    checked = defaults.updated(changes)
    idle = [name for name in LEARNING if name != "learner" and getattr(checked, name) != getattr(defaults, name)]
    options = defaults.after_learning({name: value for name, value in changes.items() if name not in idle})
    sample = rows_to_analyse(data, options)
    columns = supplied_columns(sample.source, data.index, given)
    notes = leak_notes(sample, np.mean(columns, axis=0), options)
    if idle:
        message = f"The predictions were supplied, so these options did nothing: {listing(idle)}."
        notes.append(info("idle_options", message))
    return _completed(Predictions(sample, columns, tuple(notes), None), options), options


def _with_durations(earlier: Options, changes: Mapping[str, Any]) -> Options:
    """The options of a second step. An empty list clears the first's durations, and so does an effect that has none."""
    given = changes.get("durations")
    if isinstance(given, list | tuple) and not given:
        return earlier.after_learning({**changes, "durations": None})
    options = earlier.after_learning(changes)
    if given is None and "duration" not in options.structure.axes:
        return options.updated({"durations": None})
    return options

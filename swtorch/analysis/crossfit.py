"""`CrossFit`, and how `estimate` takes it or predictions of the user's own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils.devices import memory_advice
from swtorch._utils.warning_filters import keeping_filters, kept_filters
from swtorch._utils.words import listing
from swtorch.analysis.specification import Specification
from swtorch.analysis.supplied import rescaled, supplied_columns
from swtorch.diagnostics.importance import importance
from swtorch.diagnostics.leaks import leak_notes
from swtorch.errors import DataError
from swtorch.notes import Note, info, raise_warnings
from swtorch.nuisance.crossfit import cross_fit
from swtorch.nuisance.predictions import Predictions, Training, with_completion
from swtorch.options import CHOOSE_ROWS, LEARNING, Options
from swtorch.trial.build import TrialData
from swtorch.trial.new_rows import new_rows
from swtorch.trial.sample import Sample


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
        """The learner's name, with "auto" resolved."""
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

    def importance(self) -> pd.DataFrame:
        """How much out-of-fold squared error each covariate saves the learner. `plots.importance` draws it.

        Each covariate in turn is averaged out of the folds' models, by giving rows the values of others in their
        period. So covariates that carry the same information share the credit, and none of this is causal. The cluster
        summaries stay as they are, and so does a prior, which has a row of its own.
        Unless `crossfit` kept its models, they are trained again.

        Returns
        -------
        DataFrame
            `covariate` and `importance`, in the outcome's units squared, with the largest first.
            A value near 0, on either side, means that the learner gains nothing from that covariate.
        """
        return self._importance.copy()

    @cached_property
    def _importance(self) -> pd.DataFrame:
        training, repeats = self._training, self._training.repeats
        with kept_filters(), memory_advice():
            if repeats[0].models is None:
                repeats = cross_fit(self._predictions.learned, training.setup, training.options, "models on the side")
            return importance([repeat.models for repeat in repeats if repeat.models], training.options.seed)

    @keeping_filters
    def predict(self, frame: Any) -> np.ndarray:
        """Predict new rows, by the mean of the models of all folds and repeats.

        As in `predictions`, a row's own treatment plays no part. For the trial's own rows this is in sample, so never
        pass it to `estimate`.

        Parameters
        ----------
        frame : DataFrame
            A table with the trial's covariates, its text, and its column of periods, which must be among the trial's.
            A row in one of the trial's clusters gets that cluster's summaries. Any other gets average ones, and needs
            the columns of any strata.

        Returns
        -------
        ndarray of shape (rows,)
            The predictions, in the outcome's units.

        Raises
        ------
        ValueError
            Unless `crossfit` was given `keep_models=True`.
        DataError
            If a column is absent, or of another kind than in the trial.
        """
        models = [repeat.models for repeat in self._training.repeats if repeat.models]
        if not models:
            raise ValueError("The models were not kept. To predict new rows, use crossfit(..., keep_models=True).")
        sample, notes = self._predictions.sample, list[Note]()
        rows = new_rows(frame, self._data, sample, notes)
        raise_warnings(notes)
        with memory_advice():
            return np.asarray(np.mean([own.predict(rows) for own in models], axis=0))

    def __repr__(self) -> str:
        training = self._training
        return f"<CrossFit: {self.learner}, folds={training.setup.n_folds}, repeats={len(training.repeats)}>"


def second_step_options(given: Any, changes: Mapping[str, Any]) -> tuple[Options, list[Note]]:
    """The options for these predictions, and a note on any that can do nothing."""
    if isinstance(given, CrossFit):
        earlier = given._training.options  # noqa: SLF001
        options = _with_durations(earlier, changes)
        if spent := [name for name in CHOOSE_ROWS if getattr(options, name) != getattr(earlier, name)]:
            raise ValueError(f"The predictions are already made, so {listing(spent)} must go to crossfit or fit.")
        return options, []

    # A learner's options are checked and then set aside, so that AS_PUBLISHED also serves with such predictions.
    defaults = Options()
    checked = defaults.updated(changes)
    idle = [name for name in LEARNING if name != "learner" and getattr(checked, name) != getattr(defaults, name)]
    options = defaults.after_learning({name: value for name, value in changes.items() if name not in idle})
    message = f"The predictions were supplied, so these options did nothing: {listing(idle)}."
    return options, [info("idle_options", message)] if idle else []


def adopt(given: Any, data: TrialData, specification: Specification) -> Predictions:
    """A `CrossFit` or numbers, as the predictions of an analysis's rows."""
    sample, options = specification.sample, specification.model.options
    if not isinstance(given, CrossFit):
        columns, notes = supplied_columns(sample.source, data.index, given), list[Note]()
        if sample.derived:
            columns, notes = rescaled(sample, columns)
        notes += leak_notes(sample, np.mean(columns, axis=0), options)
        return with_completion(Predictions(sample, columns, tuple(notes), None), options)
    made = given._predictions  # noqa: SLF001
    if made.sample.as_recorded.digest != sample.as_recorded.digest:
        raise DataError("These predictions were cross-fitted on a different trial.")
    same_subgroups = [item.name for item in sample.groupings] == [item.name for item in made.sample.groupings]
    predictions = replace(made, sample=sample)
    if _predicted(made.sample) != _predicted(sample):
        columns, notes = rescaled(sample, made.columns)
        predictions = replace(predictions, columns=columns, notes=(*made.notes, *notes))
    return predictions if same_subgroups else with_completion(predictions, given._training.options)  # noqa: SLF001


def _predicted(sample: Sample) -> tuple[str, float | None] | None:
    """What the learner predicts, unless that is the outcome itself."""
    return (sample.derived.kind, sample.derived.horizon) if sample.derived else None


def _with_durations(earlier: Options, changes: Mapping[str, Any]) -> Options:
    """The options of a second step. An empty list clears the first's durations, and so does an effect that has none."""
    given = changes.get("durations")
    if isinstance(given, list | tuple) and not given:
        return earlier.after_learning({**changes, "durations": None})
    options = earlier.after_learning(changes)
    if given is None and "duration" not in options.structure.axes:
        return options.updated({"durations": None})
    return options

"""Predictions of a trial's outcomes: cross-fitted here, or brought by the user."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from swtorch.data.trial import Trial
from swtorch.errors import DataError
from swtorch.nuisance.crossfit import Plan
from swtorch.nuisance.task import Split
from swtorch.options import Options


@dataclass(frozen=True, eq=False, repr=False)
class CrossFit:
    """Out-of-fold predictions, made by `crossfit` and taken by `estimate`.

    `predictions` and `folds` have the index of the rows used, and a column for each repeat.
    """

    _trial: Trial
    _options: Options
    _plan: Plan
    _splits: list[Split]

    def _table(self, columns: list[np.ndarray]) -> pd.DataFrame:
        source = self._trial._sample.source
        order = np.argsort(source)
        table = pd.DataFrame(np.column_stack(columns)[order], index=self._trial._index[source[order]])
        return table.rename_axis(columns="repeat")

    @property
    def predictions(self) -> pd.DataFrame:
        return self._table([split.prediction for split in self._splits])

    @property
    def folds(self) -> pd.DataFrame:
        return self._table([split.fold[self._trial._sample.cluster] for split in self._splits])

    @property
    def learner(self) -> str:
        return self._plan.learner.name

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self._plan.notes, *(note for split in self._splits for note in split.log.notes)]))

    def _records(self, name: str) -> list[dict[str, float]]:
        logs = (getattr(split.log, name) for split in self._splits)
        return [{"repeat": repeat, **row} for repeat, rows in enumerate(logs) for row in rows]

    @property
    def learning_curves(self) -> pd.DataFrame:
        """The networks' losses by fold and step; empty for other learners."""
        return pd.DataFrame(self._records("curves"))

    @property
    def stacking_weights(self) -> pd.DataFrame:
        """Each stacked learner's weight by fold; empty for a single learner."""
        return pd.DataFrame(self._records("stacking"))

    def __repr__(self) -> str:
        return f"<CrossFit: {self.learner}, folds={self._plan.n_folds}, repeats={len(self._splits)}>"


def aligned(trial: Trial, predictions: Any) -> list[np.ndarray]:
    """For each repeat, a prediction for each row of the trial's sample."""
    if isinstance(predictions, CrossFit):
        if predictions._trial._sample.digest != trial._sample.digest:
            raise DataError("These predictions were cross-fitted on a different trial.")
        return [split.prediction for split in predictions._splits]

    source, index = trial._sample.source, trial._index
    try:
        table = pd.DataFrame(predictions) if isinstance(predictions, pd.Series | pd.DataFrame) else None
        numbers = np.asarray(predictions, dtype=float) if table is None else table.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"Predictions must be the result of crossfit, or numbers ({error}).") from error
    if numbers.ndim not in (1, 2) or numbers.size == 0:
        raise DataError(
            f"Predictions must be one number per row, or a column per repeat, not the shape {numbers.shape}."
        )

    if table is None or table.index.equals(index):
        if len(numbers) not in (len(index), len(source)):
            raise DataError(f"There are {len(numbers):,} predictions, but the trial's table has {len(index):,} rows.")
        place = source if len(numbers) == len(index) else np.argsort(np.argsort(source))
    elif table.index.equals(index[np.sort(source)]):
        place = np.argsort(np.argsort(source))
    else:
        place = table.index.get_indexer(index[source]) if table.index.is_unique and index.is_unique else np.array([-1])
        if (place < 0).any():
            raise DataError(
                "The predictions' index does not match that of the trial's table. "
                "If they are in the order of its rows, pass predictions.to_numpy()."
            )
    numbers = numbers.reshape(len(numbers), -1)[place]
    bad = ~np.isfinite(numbers).all(1)
    if bad.any():
        raise DataError(
            f"Every row used needs a finite prediction, but {bad.sum():,} lack one, first row {source[bad].min() + 1}."
        )
    return list(numbers.T)

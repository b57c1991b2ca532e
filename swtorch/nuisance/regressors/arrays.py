"""Any scikit-learn regressor as a learner."""

import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from swtorch._utils.parallel import run_jobs
from swtorch._utils.progress import Advance
from swtorch._utils.values import for_json
from swtorch.errors import LearnerError
from swtorch.notes import info
from swtorch.nuisance.features import Encoder, standardised_time
from swtorch.nuisance.task import Inputs, Learner, Log, Model, Task, takes_summaries

PREDICTED_AT_ONCE = 2**18  # rows
_NEEDS_FRAMES = (
    "'groups' parameter",
    "only supported for dataframes",
    "out of the valid range",
)  # in scikit-learn's errors


class View(Protocol):
    """How one split's estimators see rows and outcomes."""

    def x(self, inputs: Inputs, rows: np.ndarray) -> Any:
        """What they are given of these rows."""

    def y(self, task: Task, rows: np.ndarray) -> np.ndarray:
        """What they are to predict."""

    def as_target(self, prediction: np.ndarray, period: np.ndarray) -> np.ndarray:
        """Their predictions, in the units of the task's target."""

    def failure(self, error: Exception, name: str, fold: int) -> LearnerError:
        """What to say if an estimator raised this."""


@dataclass(frozen=True, eq=False)
class _Encoded:
    """Standardised numbers, indicators, and last the time if periods are pooled."""

    split: int
    encode: Encoder
    with_summaries: bool
    with_time: bool

    def x(self, inputs: Inputs, rows: np.ndarray) -> np.ndarray:
        features = inputs.features.of_split(self.split).with_summaries_if(self.with_summaries)
        x = self.encode(features, rows).round(9)  # rounding error must not decide a tie between two splits of a tree
        return (
            np.column_stack([x, standardised_time(inputs.sample)[inputs.sample.period[rows]]]) if self.with_time else x
        )

    def y(self, task: Task, rows: np.ndarray) -> np.ndarray:
        return np.asarray(task.target(self.split)[rows].round(9))

    def as_target(self, prediction: np.ndarray, period: np.ndarray) -> np.ndarray:
        return prediction

    def failure(self, error: Exception, name: str, fold: int) -> LearnerError:
        message = f"The learner {name} failed in fold {fold}: {type(error).__name__}: {error}"
        if any(sign in str(error) for sign in _NEEDS_FRAMES):
            message += " For named columns, groups and the outcome's own units, wrap it in swtorch.OnFrames."
        return LearnerError(message)


@dataclass(frozen=True, eq=False)
class _Trained:
    """One split's estimators."""

    name: str
    fold: int
    view: View
    estimators: dict[int | None, Any]  # by period, or under None one for all periods

    def predict(self, inputs: Inputs, split: int) -> np.ndarray:
        wanted, period = inputs.rows(inputs.wanted[split]), inputs.sample.period
        prediction = np.zeros(len(period))
        for own_period, estimator in self.estimators.items():
            asked = wanted if own_period is None else wanted[period[wanted] == own_period]
            for rows in np.array_split(asked, math.ceil(len(asked) / PREDICTED_AT_ONCE)) if len(asked) else ():
                try:
                    found = np.ravel(estimator.predict(self.view.x(inputs, rows))).astype(float)
                    prediction[rows] = self.view.as_target(found, period[rows])
                except Exception as error:
                    raise self.view.failure(error, self.name, self.fold) from error
        return prediction


@dataclass(frozen=True, eq=False)
class _AllTrained:
    splits: list[_Trained]

    def predict(self, inputs: Inputs) -> Iterator[np.ndarray]:
        return (trained.predict(inputs, split) for split, trained in enumerate(self.splits))


class Regressor(Learner):
    """A fresh copy of the estimator is trained for each split, and for each period if they are not pooled."""

    def __init__(self, estimator: Any, name: str) -> None:
        self.estimator, self.name = estimator, name

    def fit(self, task: Task, log: Log, advance: Advance) -> Model:
        return _AllTrained(list(self._each_split(self._train, task, log, advance)))

    def predict(self, task: Task, log: Log, advance: Advance) -> Iterator[np.ndarray]:
        return self._each_split(self._train_and_predict, task, log, advance)

    def record(self, task: Task, log: Log) -> None:
        """Log what it is trained with."""
        if not np.isin(task.loss_weight, (0, 1)).all() and not self.takes_weights():
            message = f"{self.name} takes no sample_weight, so it was trained as if all rows were one size."
            log.notes.append(info("unweighted_learner", message))
        settings = self.estimator.get_params() if hasattr(self.estimator, "get_params") else {}
        log.record(self.name, for_json(settings), task.features.with_summaries_if(self.takes_summaries(task)))

    def takes_weights(self) -> bool:
        return bool(has_fit_parameter(self.estimator, "sample_weight"))

    def takes_summaries(self, task: Task) -> bool:
        return takes_summaries(task)

    def view(self, task: Task, split: int, rows: np.ndarray) -> View:
        """From these training rows."""
        with_summaries = self.takes_summaries(task)
        encode = Encoder.fit(task.features.of_split(split).with_summaries_if(with_summaries), rows, task.sample.people)
        return _Encoded(split, encode, with_summaries, with_time=task.pool_periods or not encode.width)

    def fit_arguments(self, task: Task, rows: np.ndarray) -> dict[str, Any]:
        """What `fit` gets beside X and y."""
        weight = task.loss_weight[rows]
        return {"sample_weight": weight} if (weight != 1).any() and self.takes_weights() else {}

    def _each_split(self, job: Any, task: Task, log: Log, advance: Advance) -> Iterator[Any]:
        self.record(task, log)
        for done in run_jobs(job, task, range(len(task)), task.n_jobs):
            advance(1 / len(task))
            yield done

    def _train_and_predict(self, task: Task, split: int) -> np.ndarray:
        return self._train(task, split).predict(task, split)

    def _train(self, task: Task, split: int) -> _Trained:
        train, period = task.rows(task.train[split]), task.sample.period
        train = train[task.loss_weight[train] > 0]
        view, fold, estimators = self.view(task, split, train), int(task.fold[split]), {}
        for own_period in [None] if task.pool_periods else np.unique(period[train]).tolist():
            rows = train if own_period is None else train[period[train] == own_period]
            try:
                estimator = _fresh(self.estimator, task.seed + split)
                estimator.fit(view.x(task, rows), view.y(task, rows), **self.fit_arguments(task, rows))
            except Exception as error:
                raise view.failure(error, self.name, fold) from error
            estimators[own_period] = estimator
        return _Trained(self.name, fold, view, estimators)


def _fresh(estimator: Any, seed: int) -> Any:
    """An untrained copy, with this seed wherever it has none."""
    try:
        copy = clone(estimator, safe=False)
    except RuntimeError:  # CatBoost copies its list of categories, which `clone` takes for a fault
        copy = deepcopy(estimator)
    if hasattr(copy, "get_params"):
        unseeded = [key for key, value in copy.get_params().items() if key.endswith("random_state") and value is None]
        copy.set_params(**dict.fromkeys(unseeded, seed))
    return copy

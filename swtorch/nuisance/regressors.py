"""Any scikit-learn regressor as a learner, and the ones that have a name."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.validation import has_fit_parameter

from swtorch._utils.parallel import run_jobs
from swtorch._utils.progress import Advance
from swtorch._utils.values import for_json
from swtorch.errors import LearnerError
from swtorch.notes import info
from swtorch.nuisance.features import Encoder, standardised_time
from swtorch.nuisance.task import Learner, Log, Task, classical_features

PREDICTED_AT_ONCE = 2**18  # rows


def _xgboost() -> Any:
    try:
        from xgboost import XGBRegressor
    except ImportError as error:
        raise ValueError("learner='xgboost' needs the xgboost package: install swtorch with [xgboost].") from error
    return XGBRegressor(n_estimators=200, learning_rate=0.05, max_depth=4, min_child_weight=10, n_jobs=1)


REGRESSORS: dict[str, Callable[[], Any]] = {
    "tree": lambda: DecisionTreeRegressor(min_samples_split=20, min_samples_leaf=7, ccp_alpha=0.002),
    "forest": lambda: RandomForestRegressor(min_samples_leaf=5, max_features=0.5),
    # Its own early stopping would split clusters.
    "boosting": lambda: HistGradientBoostingRegressor(
        max_iter=200, learning_rate=0.05, max_depth=4, early_stopping=False
    ),
    "xgboost": _xgboost,
    "svm": SVR,
}


def quick_boosting(trees: int) -> HistGradientBoostingRegressor:
    """The hybrid's trees. Fewer of them take larger steps."""
    return HistGradientBoostingRegressor(
        max_iter=trees,
        learning_rate=10 / trees,
        max_leaf_nodes=10,
        min_samples_leaf=15,
        max_features=0.5,
        max_bins=63,
        early_stopping=False,
    )


class Regressor(Learner):
    """A fresh copy of the estimator is trained for each split, and for each period if they are not pooled."""

    def __init__(self, estimator: Any, name: str) -> None:
        self.estimator, self.name = estimator, name

    def predict(self, task: Task, log: Log, advance: Advance) -> Iterator[np.ndarray]:
        if not np.isin(task.loss_weight, (0, 1)).all() and not has_fit_parameter(self.estimator, "sample_weight"):
            message = f"{self.name} takes no sample_weight, so it was trained as if all rows were one size."
            log.notes.append(info("unweighted_learner", message))
        settings = self.estimator.get_params() if hasattr(self.estimator, "get_params") else {}
        log.record(self.name, for_json(settings), classical_features(task))
        for prediction in run_jobs(self._split, task, range(len(task)), task.n_jobs):
            advance(1 / len(task))
            yield prediction

    def _split(self, task: Task, split: int) -> np.ndarray:
        sample, features = task.sample, classical_features(task)
        train, wanted = task.rows(task.train[split]), task.rows(task.wanted[split])
        train = train[task.loss_weight[train] > 0]
        # Rounding error must not decide a tie between two splits of a tree.
        target = task.target(split).round(9)
        prediction = np.zeros(len(target))
        encode = Encoder.fit(features, train, sample.people)
        time = standardised_time(sample)

        def inputs(rows: np.ndarray) -> np.ndarray:
            x = encode(features, rows).round(9)
            return np.column_stack([x, time[sample.period[rows]]]) if task.pool_periods or not encode.width else x

        for period in [None] if task.pool_periods else range(len(time)):
            own = train if period is None else train[sample.period[train] == period]
            asked = wanted if period is None else wanted[sample.period[wanted] == period]
            if len(own) == 0 or len(asked) == 0:
                continue
            try:
                model = self._fit(inputs(own), target[own], task.loss_weight[own], task.seed + split)
                for rows in np.array_split(asked, math.ceil(len(asked) / PREDICTED_AT_ONCE)):
                    prediction[rows] = np.ravel(model.predict(inputs(rows)))
            except Exception as error:
                raise LearnerError(
                    f"The learner {self.name} failed in fold {task.fold[split]}: {type(error).__name__}: {error}"
                ) from error
        return prediction

    def _fit(self, x: np.ndarray, y: np.ndarray, weight: np.ndarray, seed: int) -> Any:
        model = clone(self.estimator, safe=False)
        if hasattr(model, "get_params"):
            unseeded = [
                key for key, value in model.get_params().items() if key.endswith("random_state") and value is None
            ]
            model.set_params(**dict.fromkeys(unseeded, seed))
        weighted = (weight != 1).any() and has_fit_parameter(model, "sample_weight")
        model.fit(x, y, **({"sample_weight": weight} if weighted else {}))
        return model

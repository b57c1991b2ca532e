"""Any scikit-learn regressor as a learner, and the ones that have a name."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.validation import has_fit_parameter

from swtorch.errors import LearnerError
from swtorch.nuisance.features import Encoder
from swtorch.nuisance.task import Learner, Log, Task, classical_features
from swtorch.parallel import spread
from swtorch.progress import Advance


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


class Regressor(Learner):
    def __init__(self, estimator: Any, name: str) -> None:
        self.estimator, self.name = estimator, name

    def predict(self, task: Task, log: Log, advance: Advance) -> Iterator[np.ndarray]:
        if (task.weight != 1).any() and not has_fit_parameter(self.estimator, "sample_weight"):
            log.notes.append(f"{self.name} takes no sample_weight, so it was trained as if all rows were one size.")
        for prediction in spread(self._split, task, range(len(task)), task.n_jobs):
            advance(1 / len(task))
            yield prediction

    def _split(self, task: Task, split: int) -> np.ndarray:
        sample, features = task.sample, classical_features(task)
        train, wanted = task.rows(task.train[split]), task.rows(task.wanted[split])
        # Rounding error must not decide a tie between two splits of a tree.
        target, prediction = task.target(split).round(9), np.zeros(len(task.weight))
        encode, time = Encoder.fit(features, train, sample.weight), sample.design.time
        time = (time - time.mean()) / (time.std() or 1)

        def inputs(rows: np.ndarray) -> np.ndarray:
            x = encode(features, rows).round(9)
            return np.column_stack([x, time[sample.period[rows]]]) if task.pool_periods or not encode.width else x

        for period in [None] if task.pool_periods else range(len(time)):
            own, asked = (rows if period is None else rows[sample.period[rows] == period] for rows in (train, wanted))
            if len(own) == 0 or len(asked) == 0:
                continue
            try:
                model = self._fit(inputs(own), target[own], task.weight[own], task.seed + split)
                for rows in np.array_split(asked, -(-len(asked) // 2**18)):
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

"""The regressors that have a name."""

from collections.abc import Callable
from typing import Any

from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor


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

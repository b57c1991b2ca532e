"""The hybrid's boosted trees."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.ensemble import HistGradientBoostingRegressor

from swtorch._utils.environment import same_environment
from swtorch.notes import Note, info

LEAVES, ROWS_IN_A_LEAF, SHARE_OF_FEATURES, BINS = 10, 15, 0.5, 63
ALL_STEPS = 10  # the trees times the learning rate, so that fewer of them take larger steps


class LightTrees(BaseEstimator):
    """LightGBM's, on one thread, so that they are the same on any machine and never contend with torch's threads."""

    def __init__(self, trees: int) -> None:
        self.trees = trees

    def fit(self, x: np.ndarray, y: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        import lightgbm

        settings = {
            "objective": "l2",
            "learning_rate": ALL_STEPS / self.trees,
            "num_leaves": LEAVES,
            "min_data_in_leaf": ROWS_IN_A_LEAF,
            "feature_fraction_bynode": SHARE_OF_FEATURES,
            "max_bin": BINS,
            "force_col_wise": True,
            "num_threads": 1,
            "seed": 0,
            "verbose": -1,
        }
        weight = None if sample_weight is None else sample_weight / sample_weight.mean()
        self.booster_ = lightgbm.train(settings, lightgbm.Dataset(x, y, weight=weight), self.trees)
        self.booster_.free_dataset()
        return self

    def predict(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.booster_.predict(x, num_threads=1))


@same_environment()
def quick_trees(trees: int, notes: list[Note]) -> Any:
    """LightGBM's, or where that does not load, scikit-learn's with the same settings and a note."""
    try:
        import lightgbm  # noqa: F401
    except (ImportError, OSError):
        message = "LightGBM did not load, so the trees are scikit-learn's, which are slower. On a Mac it needs libomp."
        notes.append(info("slow_trees_instead", message))
        return HistGradientBoostingRegressor(
            max_iter=trees,
            learning_rate=ALL_STEPS / trees,
            max_leaf_nodes=LEAVES,
            min_samples_leaf=ROWS_IN_A_LEAF,
            max_features=SHARE_OF_FEATURES,
            max_bins=BINS,
            early_stopping=False,
            random_state=0,
        )
    return LightTrees(trees)

"""`Neural`, the neural learner as a scikit-learn estimator."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from swtorch._utils.files import read_toml
from swtorch._utils.progress import silent
from swtorch._utils.settings import Setting, check_names, documenting
from swtorch._utils.threads import threads_if
from swtorch.nuisance.blocks import Categories, Numbers, Summaries
from swtorch.nuisance.features import Features, build_features
from swtorch.nuisance.neural.learner import NeuralLearner
from swtorch.nuisance.neural.recipe import KEYS, Recipe, checked
from swtorch.nuisance.task import Inputs, Log, Task
from swtorch.trial.new_rows import without_design
from swtorch.trial.reading.covariates import Covariate
from swtorch.trial.sample import Sample


@documenting(Recipe)
@dataclass(kw_only=True, eq=False, repr=False)
class Neural(Recipe, RegressorMixin, BaseEstimator):
    """An ensemble of small networks, to pass as `learner`. It is also a scikit-learn regressor.

    The networks learn what a ridge regression on the covariates leaves over, and each stops early on clusters that it
    does not train on. `learner="neural"` is this with its defaults.

    A size of "auto" grows with the training rows. As scikit-learn asks, the settings are checked when they are used.

    Parameters
    ----------
    {settings}
    network : callable, optional
        In place of the built-in architecture, a function or class that takes `(n_inputs, n_periods)` and
        returns a `torch.nn.Module`, whose `forward(x, period)` gives one number per row. A `LightningModule` with a
        `training_step` trains by its own steps and optimizers, on batches of `x`, `period`, `y` and `weight`. It
        has no regression to start from, and by default 1,000 steps or more, with a patience of an eighth of them.
    callbacks : list, optional
        Lightning callbacks. One that cannot act is refused.
    logger : Logger, optional
        A Lightning logger, which is given `train_loss` and `val_loss`, and the `repeat` that they belong to.
    device : str or torch.device, default 'auto'
        Where it trains: auto, cpu, cuda, cuda:N or mps. An analysis that names a device overrides it.

    Examples
    --------
    >>> import swtorch as sw
    >>> trial = sw.simulation.Wedge(clusters=12).draw().trial
    >>> int(sw.fit(trial, learner=Neural(width=8, steps=50)).learning_curves["step"].max())
    50
    """

    device: Any = "auto"

    def __post_init__(self) -> None:
        """scikit-learn's `clone` and searches need the settings kept as they were given."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> Self:
        """Read a recipe.

        Parameters
        ----------
        path : str or path
            A TOML file whose keys are parameters of this class, other than `network`, `callbacks` and `logger`.

        Returns
        -------
        Neural
            An untrained learner with those settings.
        """
        settings = read_toml(path)
        try:
            check_names(settings, KEYS, "key")
            if "encoder" in settings and (beside := Path(path).parent / str(settings["encoder"])).is_dir():
                settings["encoder"] = str(beside)
            checked(cls(**settings))
            return cls(**settings)
        except ValueError as error:
            raise ValueError(f"In the recipe {str(path)!r}: {error}") from error

    def fit(self, X: Any, y: Any, groups: Any = None, seed: int = 0, sample_weight: Any = None) -> Self:
        """Train as a plain regressor, outside a trial.

        Parameters
        ----------
        X : array of shape (rows, features)
            Numbers, with NaN where missing.
        y : array of shape (rows,)
            The outcome.
        groups : array of shape (rows,), optional
            Early stopping holds out whole groups.
        seed : int, default 0
            Seed of the first weights and of the order of the rows.
        sample_weight : array of shape (rows,), optional
            A row of weight 2 counts as two such rows.

        Returns
        -------
        Neural
            This estimator.
        """
        learner = NeuralLearner(self)
        if learner.encoder is not None:
            raise ValueError("encoder= is for the text of a trial, or of pretrain. A plain regressor takes numbers.")
        x, y = validate_data(
            self, X, y, ensure_all_finite="allow-nan", y_numeric=True, dtype=float, ensure_min_samples=2
        )
        cluster = np.zeros(len(y)) if groups is None else np.unique(groups, return_inverse=True)[1]
        if cluster.shape != y.shape:
            raise ValueError(f"groups needs one label for each of the {len(y):,} rows, not {len(cluster):,}.")
        sample = _as_sample(x, y, cluster if groups is not None else None, _weights(sample_weight, len(y)))
        self.level_ = float(np.average(sample.outcome, weights=sample.people))
        self.scale_ = float(np.average((sample.outcome - self.level_) ** 2, weights=sample.people)) ** 0.5 or 1.0
        seed = Setting("seed", kind="integer", minimum=0).clean(seed)
        task = Task.alone(sample, build_features(sample), self.level_, self.scale_, seed, learner.device)
        with threads_if(learner.repays_threads(task.features, n_folds=1)):
            learner.recipe.learned_summaries = 0  # they need a cluster's people, which new rows lack
            self.ensemble_ = learner.fit(task, Log(), silent)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Predict outcomes, after `fit`.

        Parameters
        ----------
        X : array of shape (rows, features)
            Numbers, with NaN where missing.

        Returns
        -------
        ndarray of shape (rows,)
            The predicted outcomes.
        """
        check_is_fitted(self, "ensemble_")
        x = validate_data(self, X, ensure_all_finite="allow-nan", dtype=float, reset=False)
        rows = without_design([Covariate("", column) for column in x.T], np.zeros(len(x), dtype=int))
        features = Features((Numbers(x), Summaries(np.empty((1, 0)), rows.cluster), Categories.of(rows)))
        with threads_if(NeuralLearner(self).repays_threads(features, n_folds=1)):
            (standardised,) = self.ensemble_.predict(Inputs(rows, features, np.ones((1, 1), dtype=bool)))
        return self.level_ + self.scale_ * standardised


def _weights(given: Any, rows: int) -> np.ndarray:
    weight = np.ones(rows) if given is None else check_array(given, ensure_2d=False, dtype=float, input_name="weight")
    if weight.shape != (rows,) or (weight < 0).any():
        raise ValueError(f"sample_weight needs a number of at least 0 for each of the {rows:,} rows.")
    if not weight.any():
        raise ValueError("sample_weight must not be zero in every row.")
    return np.asarray(weight)


def _as_sample(x: np.ndarray, y: np.ndarray, group: np.ndarray | None, weight: np.ndarray) -> Sample:
    """Plain data as a trial of one period, in which nobody is treated.

    Equal rows become one, so that a weight is the same as a repetition, and no row is held out from its twin.
    """
    table = np.column_stack([np.zeros(len(y)) if group is None else group, y, np.where(np.isnan(x), np.inf, x)])
    table, place = np.unique(table[weight > 0], axis=0, return_inverse=True)
    people = np.bincount(place.ravel(), weight[weight > 0])
    if len(table) == 1:  # early stopping needs a row to hold out
        table, people, group = np.repeat(table, 2, axis=0), np.repeat(people, 2), None
    cluster = np.arange(len(table)) if group is None else np.unique(table[:, 0], return_inverse=True)[1]
    people, x = people / people.mean(), np.where(np.isinf(table[:, 2:]), np.nan, table[:, 2:])
    rows = without_design([Covariate("", column) for column in x.T], cluster, people)
    return replace(rows, outcome=table[:, 1])

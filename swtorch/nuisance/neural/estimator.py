"""`Neural`, the neural learner as a scikit-learn estimator."""

import os
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from swtorch.files import read_toml
from swtorch.nuisance.features import Features, build_features
from swtorch.nuisance.neural.ensemble import train_ensemble
from swtorch.nuisance.neural.learner import NeuralLearner
from swtorch.nuisance.neural.recipe import KEYS, Recipe
from swtorch.nuisance.task import Log, Task
from swtorch.progress import silent
from swtorch.settings import Setting, check_names, documenting, normalise
from swtorch.threads import threads_if
from swtorch.trial.covariates import Covariate
from swtorch.trial.design import Design
from swtorch.trial.sample import Sample


@documenting(Recipe)
@dataclass(kw_only=True, eq=False, repr=False)
class Neural(Recipe, RegressorMixin, BaseEstimator):
    """An ensemble of small networks, to pass as `learner`. It is also a scikit-learn regressor.

    A size of "auto" grows with the training rows.

    Parameters
    ----------
    {settings}
    network : callable, optional
        In place of the built-in architecture, a function or class that takes `(n_inputs, n_periods)` and
        returns a `torch.nn.Module`, whose `forward(x, period)` gives one number per row.
    callbacks : list, optional
        Lightning callbacks for the Trainer.
    logger : Logger, optional
        A Lightning logger, which is given `train_loss` and `val_loss`.

    Examples
    --------
    >>> import swtorch as sw
    >>> trial = sw.simulation.Wedge(clusters=12).draw().trial
    >>> int(sw.fit(trial, learner=Neural(width=8, steps=50)).learning_curves["step"].max())
    50
    """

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
        """
        settings = read_toml(path)
        try:
            check_names(settings, KEYS, "key")
            return cls(**settings)
        except ValueError as error:
            raise ValueError(f"In the recipe {str(path)!r}: {error}") from error

    def set_params(self, **params: Any) -> Self:
        """Change some settings, with the same checks as when they are first given.

        Parameters
        ----------
        **params
            Parameters of this class.

        Returns
        -------
        Neural
            This estimator.
        """
        super().set_params(**params)
        normalise(self)
        return self

    def fit(self, X: Any, y: Any, groups: Any = None, seed: int = 0) -> Self:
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

        Returns
        -------
        Neural
            This estimator.
        """
        x, y = validate_data(
            self, X, y, ensure_all_finite="allow-nan", y_numeric=True, dtype=float, ensure_min_samples=2
        )
        cluster = np.arange(len(y)) if groups is None else np.unique(groups, return_inverse=True)[1]
        if cluster.shape != y.shape:
            raise ValueError(f"groups needs one label for each of the {len(y):,} rows, not {len(cluster):,}.")
        self.level_, self.scale_ = float(y.mean()), float(y.std()) or 1.0
        sample = _as_sample(x, y, cluster)
        everyone = np.ones((1, len(sample.design.clusters)), dtype=bool)
        task = Task(
            sample=sample,
            features=build_features(sample),
            loss_weight=sample.people,
            train=everyone,
            wanted=everyone,
            fold=np.zeros(1, dtype=int),
            offset=np.full((1, 1, 1), self.level_),
            scale=np.array([self.scale_]),
            pool_periods=True,
            cluster_summaries=False,
            seed=Setting("seed", kind="integer", minimum=0).clean(seed),
            device="auto",
            n_jobs=None,
        )
        with threads_if(NeuralLearner(self).repays_threads(task.features, n_folds=1)):
            self.ensemble_ = train_ensemble(self, task, Log(), silent, new_clusters=True)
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
        """
        check_is_fitted(self, "ensemble_")
        x = validate_data(self, X, ensure_all_finite="allow-nan", dtype=float, reset=False)
        zeros = np.zeros(len(x), dtype=int)  # one cluster, in one period of one stratum
        features = Features(x, np.empty((len(x), 0), dtype=int), (), np.empty((1, 0)), zeros)
        with threads_if(NeuralLearner(self).repays_threads(features, n_folds=1)):
            standardised = self.ensemble_.predict(features, zeros, zeros[:1], np.ones((1, 1), dtype=bool))[0]
        return self.level_ + self.scale_ * standardised


def _as_sample(x: np.ndarray, y: np.ndarray, cluster: np.ndarray) -> Sample:
    """Plain data as a trial of one period, in which nobody is treated."""
    order, size = np.argsort(cluster, kind="stable"), np.bincount(cluster).astype(float)
    design = Design(
        clusters=("",) * len(size),
        periods=(0,),
        strata=("",),
        time=np.zeros(1, dtype=int),
        start=np.full(len(size), np.inf),
        stratum=np.zeros(len(size), dtype=int),
        size=size[:, None],
    )
    return Sample(
        design=design,
        cluster=cluster[order],
        period=np.zeros(len(y), dtype=int),
        person=None,
        outcome=y[order].astype(float),
        people=np.ones(len(y)),
        covariates=tuple(Covariate("", column) for column in x[order].T),
        source=order,
    )

"""What one split of the clusters into folds gives: predictions, and on request the models that made them."""

from dataclasses import dataclass, replace

import numpy as np

from swtorch._utils.threads import LARGE_ARRAY, threads_if
from swtorch.nuisance.blocks import Categories, Numbers, Summaries
from swtorch.nuisance.features import Features, Scores
from swtorch.nuisance.scores.fitting import Score, split_covariates
from swtorch.nuisance.task import Inputs, Log, Model, Task
from swtorch.trial.sample import Sample


@dataclass(frozen=True, eq=False)
class FoldModels:
    """The model of each fold, with all that stands between a row and it."""

    task: Task
    plain: Sample  # the covariates behind the task's features
    most_levels: int  # of a category among those
    scores: list[Score]
    model: Model
    bounds: np.ndarray  # (splits, 2) of its predictions
    level: np.ndarray  # (splits, strata, periods) what is added to those, once they are in the outcome's units

    def standardised(self, inputs: Inputs) -> np.ndarray:
        """(splits, rows) Predictions of the task's targets."""
        with threads_if(inputs.features.numeric.size >= LARGE_ARRAY):
            return np.array(list(self.model.predict(inputs))).clip(self.bounds[:, :1], self.bounds[:, 1:])

    def features_of(self, plain: Sample, scores: np.ndarray | None) -> Features:
        """For other rows than the task's. A cluster that the trial lacks has its summaries missing."""
        trained = self.task.features
        summaries = np.full((len(plain.design.clusters), trained.summaries.shape[1]), np.nan)
        summaries[: len(trained.summaries)] = trained.summaries
        features = trained.with_block(Numbers.of(plain)).with_block(Categories.of(plain))
        features = features.with_block(replace(trained.block(Summaries), value=summaries, cluster=plain.cluster))
        named = trained.scores
        return replace(
            features, scores=None if named is None or scores is None else Scores(scores, named.names, named.kinds)
        )

    def predict(self, rows: Sample) -> np.ndarray:
        """(rows,) The mean over the folds' models, in the outcome's units."""
        scores = np.dstack([score.of(rows) for score in self.scores]) if self.scores else None
        features = self.features_of(split_covariates(rows, self.most_levels)[0], scores)
        everyone = np.ones((len(self.task), len(rows.design.clusters)), dtype=bool)
        fitted = self.standardised(Inputs(rows, features, everyone)) * self.task.scale[:, None]
        return np.asarray(fitted.mean(0) + self.level.mean(0)[rows.design.stratum[rows.cluster], rows.period])


@dataclass(frozen=True, eq=False)
class Repeat:
    """The predictions from one split of the clusters into folds."""

    fold: np.ndarray  # (clusters,)
    prediction: np.ndarray  # (rows,)
    log: Log
    models: FoldModels | None = None

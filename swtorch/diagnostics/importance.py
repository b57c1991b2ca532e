"""The out-of-fold squared error that each covariate saves."""

from dataclasses import replace

import numpy as np
import pandas as pd

from swtorch.nuisance.folds import even_sample
from swtorch.nuisance.repeats import FoldModels
from swtorch.nuisance.task import Inputs
from swtorch.trial.sample import Sample

MOST_ROWS = 50_000
SHUFFLES = 4


def importance(repeats: list[FoldModels], seed: int) -> pd.DataFrame:
    """A row for each covariate and for any prior, the most important first."""
    task = repeats[0].task
    scored = task.features.scores.kinds if task.features.scores else ()
    covariates = [(name, False) for name in task.sample.covariate_names] + [("prior", True)] * ("prior" in scored)
    saved = [_saved(models, covariates, np.random.default_rng([seed, place])) for place, models in enumerate(repeats)]
    table = pd.DataFrame({"covariate": [name for name, _ in covariates], "importance": np.mean(saved, axis=0)})
    return table.sort_values("importance", ascending=False, kind="stable", ignore_index=True)


def _saved(models: FoldModels, covariates: list[tuple[str, bool]], rng: np.random.Generator) -> list[float]:
    """How much the error grows when a covariate is averaged out, by giving rows the values of others in their period.

    One shuffle would count twice: the true value is lost, and a wrong one misleads. The mean product of the residuals
    from two different shuffles has the first part alone.
    """
    task = models.task
    sampled = even_sample(task.sample, task.loss_weight, MOST_ROWS)
    rows = np.flatnonzero(task.loss_weight > 0) if sampled is None else sampled
    held_out = ~task.train if len(task) > 1 else task.train
    split = held_out.argmax(0)[task.sample.cluster[rows]]
    target = np.array([task.target(index)[rows] for index in range(len(task))])[split, np.arange(len(rows))]
    weight = task.loss_weight[rows] * task.scale[split] ** 2 / task.loss_weight[rows].sum()
    named = task.features.scores
    own_scores = None if named is None else named.value[split, rows]  # (rows, scores) each by its own fold's model

    def residual(name: str | None, is_prior: bool, donor: np.ndarray) -> np.ndarray:
        column = None if is_prior else name
        scores = None
        if named is not None and own_scores is not None:
            moved = [
                own == name and (kind == "prior") == is_prior
                for own, kind in zip(named.names, named.kinds, strict=True)
            ]
            scores = np.broadcast_to(np.where(moved, own_scores[donor], own_scores), (len(task), *own_scores.shape))
        features = models.features_of(_mixed(models.plain, rows, column, rows[donor]), scores)
        inputs = Inputs(_mixed(task.sample, rows, column, rows[donor]), features, held_out)
        return np.asarray(target - models.standardised(inputs)[split, np.arange(len(rows))])

    error = weight @ residual(None, False, np.arange(len(rows))) ** 2
    donors = [_within(task.sample.period[rows], rng) for _ in range(SHUFFLES)]
    saved = []
    for name, is_prior in covariates:
        shuffled = np.array([residual(name, is_prior, donor) for donor in donors])
        products = (shuffled.sum(0) ** 2 - (shuffled**2).sum(0)) / (SHUFFLES * (SHUFFLES - 1))
        saved.append(float(weight @ products - error))
    return saved


def _within(period: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(rows,) A permutation that keeps each row's period."""
    donor = np.empty(len(period), dtype=int)
    donor[np.argsort(period, kind="stable")] = np.lexsort([rng.random(len(period)), period])
    return donor


def _mixed(sample: Sample, rows: np.ndarray, name: str | None, donors: np.ndarray) -> Sample:
    """These rows, with one covariate from their donors. Categories keep all their levels."""
    covariates = [
        replace(item, value=item.value[donors if (item.part_of or item.name) == name else rows])
        for item in sample.covariates
    ]
    unstructured = [column.take(donors if column.name == name else rows) for column in sample.unstructured]
    bare = replace(sample, covariates=(), unstructured=(), groupings=()).take(rows)
    return replace(bare, covariates=tuple(covariates), unstructured=tuple(unstructured))

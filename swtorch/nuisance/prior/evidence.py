"""Whether a trial's training folds bear a prior out. One that they do not would only add noise."""

from dataclasses import replace

import numpy as np

from swtorch.nuisance.regression.matrix import matrices
from swtorch.nuisance.regression.parts import PartSums
from swtorch.nuisance.regression.sums import pseudo_inverse
from swtorch.nuisance.task import Task

EVIDENCE = 3.0  # standard errors, of its slope beside the covariates
AS_GOOD = 0.8  # of what the covariates explain. A prior that does so much alone spares fitting their slopes


def with_prior_if_borne_out(task: Task) -> Task:
    """The task, whose one score is a prior's, with that score 0 in the splits where it tells nothing."""
    scores, features = task.features.scores, task.features.without_summaries()
    assert scores is not None
    is_borne_out = []
    for split, matrix in enumerate(matrices(features, task.device)):
        clusters, effect = task.train[split], task.effect[split]
        parts = PartSums.over(task.sample, matrix, clusters - 1, task.outcome(split), task.loss_weight, pooled=True)
        product, rows = (
            parts.sums(parts.encoder(), effect).product[0],
            np.count_nonzero(task.loss_weight[task.rows(clusters)]),
        )
        prior, everything = matrix.n_numbers - 1, np.arange(len(product) - 1)
        alone, others, both = (
            _explained(product, own, parts.weight.sum())
            for own in (everything[[prior]], np.delete(everything, prior), everything)
        )
        noise = (product[-1, -1] - both) / max(rows - len(product), 1)
        adds = both - others > EVIDENCE**2 * noise
        replaces = alone > max(EVIDENCE**2 * noise, AS_GOOD * (others - len(everything) * noise))
        is_borne_out.append(adds or replaces)
    kept = replace(scores, value=scores.value * np.array(is_borne_out)[:, None, None])
    return replace(task, features=replace(task.features, scores=kept))


def _explained(product: np.ndarray, columns: np.ndarray, weight: float) -> float:
    """The outcome's sum of squares that these columns explain."""
    cross = product[columns, -1]
    return float(cross @ pseudo_inverse(product[np.ix_(columns, columns)], weight) @ cross)

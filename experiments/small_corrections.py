"""Which small-sample correction covers, for each effect structure: the evidence behind correction="auto".

Each trial keeps its errors, five standard errors and two degrees of freedom, so that any pairing can be judged.
The trials are not those of `mixed.py`, which therefore checks the choice afresh.
"""

import itertools
import warnings

import numpy as np
import pandas as pd
from common import arguments, some, write
from joblib import Memory, Parallel, delayed
from scipy import stats
from small_trials import DESIGNS

import swtorch as sw
from swtorch._utils.fingerprint import cache_key
from swtorch.analysis.specification import specify_equations, specify_first_step
from swtorch.options import Options
from swtorch.trial.trial import data_of

SEED, BLOCK = 12, 50
QUESTIONS = [("constant", "cluster"), ("constant", "common")]
QUESTIONS += [(effect, "cluster") for effect in ("duration", "period", "saturated")]
VARIANCES = ("md", "blend", "kc", "Fay-Graubard", "Morel-Bokossa-Neerchal")


def other_variances(fit) -> list[np.ndarray]:
    """Fay and Graubard's (2001), and Morel, Bokossa and Neerchal's (2003). The intercepts count as coefficients."""
    cells = fit.moments.cells
    weights = fit.moments.bases[0].matrices.dense(slice(None)).numpy()
    periods = np.broadcast_to(np.eye(cells.n_periods), weights.shape)
    x = np.concatenate([cells.treatment[cells.group].numpy(), periods], 2)
    x = x[:, :, (weights @ x).any((0, 1))]
    information = x.swapaxes(1, 2) @ weights @ x
    bread = np.linalg.inv(information.sum(0))
    scores = np.einsum("ija,ijk,ik->ia", x, weights, fit.moments.residual(fit.solution.beta).numpy())
    inflated = scores / np.sqrt(1 - np.minimum(0.75, np.einsum("iab,ba->ia", information, bread)))

    (clusters, size), n_cells = scores.shape, float(cells.observed.sum())
    meat = (n_cells - 1) / (n_cells - size) * clusters / (clusters - 1) * scores.T @ scores
    ridge = min(0.5, size / (clusters - size)) if clusters > size else 0.5
    # The covariance is known only up to a factor, so the design effect has no floor of 1.
    morel = bread @ meat @ bread + ridge * np.trace(bread @ meat) / size * bread
    effects = slice(cells.n_effects)
    return [(bread @ inflated.T @ inflated @ bread)[effects, effects], morel[effects, effects]]


def one_analysis(data, truth: float, options: Options, predictions) -> np.ndarray:
    """(headline and terms, 8) The error, each standard error, and two degrees of freedom."""
    model = specify_equations(data.sample, options.updated({"correlation": "mixed", "correction": "kc"})).model
    solved = model.solve(data.sample, predictions.columns)
    kc, md = solved.estimates, solved.first.cr3_influence().numpy()
    covariances = [md.T @ md, (md.T @ md + kc.vcov) / 2, kc.vcov, *other_variances(solved.first)]
    rows = []
    for weights in [kc.headline_weights, *np.eye(len(kc.beta))]:
        contrast = kc.contrast(weights)
        errors = [np.sqrt(weights @ covariance @ weights) for covariance in covariances]
        rows.append([contrast.estimate - truth, *errors, model.effects.residual_df, contrast.df])
    return np.array(rows)


def block(design, replicates: range, source: str) -> dict:
    """`source` is there for the key of the cache."""
    warnings.simplefilter("ignore", sw.AnalysisWarning)
    found = {question: [] for question in QUESTIONS}
    for replicate in replicates:
        data, predictions = data_of(design.draw([SEED, replicate]).trial), {}
        for effect, estimand in QUESTIONS:
            options = Options(effect=effect, estimand=estimand, learner="linear", seed=replicate, progress=False)
            if effect not in predictions:
                predictions[effect] = specify_first_step(data, options).predict()
            found[effect, estimand].append(one_analysis(data, design.effect, options, predictions[effect]))
    return found


def judge(numbers: np.ndarray) -> list[dict]:
    """Coverage and width of each pairing, from (trials, headline and terms, 8) numbers."""
    error, residual, satterthwaite = numbers[..., 0], numbers[..., -2], numbers[..., -1]
    degrees = {
        "clusters - effects": np.where(residual > 0, residual, satterthwaite),
        "one fewer": np.where(residual > 1, residual - 1, satterthwaite),
        "Satterthwaite": satterthwaite,
    }
    rows = []
    for (place, variance), (name, df) in itertools.product(enumerate(VARIANCES, 1), degrees.items()):
        margin = np.where(np.isnan(satterthwaite), np.nan, stats.t.ppf(0.975, df) * numbers[..., place])
        covered = pd.DataFrame(np.where(np.isnan(margin), np.nan, np.abs(error) <= margin)).mean()
        width = pd.Series(margin[:, 0]).median() / (1.96 * error[:, 0].std())
        rows.append({"variance": variance, "df": name, "coverage": covered[0], "width": width})
        rows[-1] |= {"mean_term": covered[1:].mean(), "worst_term": covered[1:].min()}
    return rows


def main() -> None:
    given = arguments(__doc__)
    designs = dict(some(given, DESIGNS))
    replicates = 2 if given.tiny else given.replicates or 1000
    jobs = [(name, range(low, min(low + BLOCK, replicates))) for low in range(0, replicates, BLOCK) for name in designs]
    run = Memory(None if given.tiny else given.cache / "small_corrections", verbose=0).cache(block)
    workers = Parallel(1 if given.tiny else given.n_jobs)
    blocks = workers(delayed(run)(designs[name], span, cache_key()) for name, span in jobs)
    rows = []
    for name, (effect, estimand) in itertools.product(designs, QUESTIONS):
        own = [found[effect, estimand] for (design, _), found in zip(jobs, blocks, strict=True) if design == name]
        labels = {"design": name, "effect": effect, "estimand": estimand, "replicates": replicates}
        rows += [labels | row for row in judge(np.concatenate(own))]
    write(given, "small_corrections", pd.DataFrame(rows), show=given.tiny)


if __name__ == "__main__":
    main()

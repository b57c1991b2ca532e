"""What a result says about how it was made."""

import platform
from collections.abc import Sequence
from dataclasses import fields
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from swtorch._version import __version__
from swtorch.analysis.predictions import CrossFit
from swtorch.analysis.question import Answer, Question
from swtorch.data.trial import Trial
from swtorch.equations import correlation
from swtorch.equations.correlation import Choice
from swtorch.equations.fitted import NOISE_FLOOR
from swtorch.errors import count, listing
from swtorch.options import Options
from swtorch.results.export import plain

FEW_CLUSTERS_PER_EQUATION = 10


@cache
def _versions() -> dict[str, str]:
    packages = ("torch", "lightning", "scikit-learn", "numpy", "pandas", "scipy")
    return {
        "swtorch": __version__,
        "python": platform.python_version(),
        **{name: version(name) for name in packages},
    }


def method(
    trial: Trial,
    own: CrossFit | None,
    options: Options,
    answer: Answer,
    choices: Sequence[Choice],
    correction: str,
) -> dict[str, Any]:
    bases, covariance = correlation.names(choices), answer.first.covariance
    given = {item.name: getattr(options, item.name) for item in fields(options)}
    facts = {
        "effect": options.effect,
        "estimand": options.estimand,
        "learner": own.learner if own else "supplied predictions",
        "folds": own._plan.n_folds if own else None,
        "pool_periods": options.pool_periods and own._plan.learner.pools_periods if own else None,
        "correlation": "qif" if len(bases) > 1 else {"identity": "independence"}.get(bases[0], bases[0]),
        "bases": bases,
        "equations": len(answer.inference.beta) + answer.first.solution.surplus,
        "covariance": covariance and covariance.components,
        "correction": correction,
        "converged": answer.converged,
        "split_estimates": answer.split_estimates,
        "stacking": own._records("stacking") if own else [],
        "n_rows": trial.n_rows,
        "covariates": [item.name for item in trial._sample.covariates],
        "trial": trial._arguments,
        "options": given,
        "source": trial._source,
        "data_sha256": trial._sample.digest,
        "versions": _versions(),
    }
    return dict(plain(facts))


def alarms(question: Question, answer: Answer, choices: Sequence[Choice]) -> list[str]:
    """What makes a number missing or unsafe to use."""
    notes, (fragile, pivotal) = [], question.fragile
    names = np.array([term.name(question.design) for term in question.effects.terms], dtype=object)
    if not answer.converged:
        notes.append(
            "Warning: the QIF solver did not converge, so the estimate and its interval cannot be trusted. "
            "Use correlation='fitted', or fewer bases."
        )
    clusters, equations = len(question.order), len(names) + answer.first.solution.surplus
    if len(names) < equations > clusters / FEW_CLUSTERS_PER_EQUATION:
        notes.append(
            f"Warning: this QIF weighs {equations:,} equations with {clusters:,} clusters. With so few for each, "
            "its interval can be too narrow; correlation='fitted' is safer."
        )
    if not {"identity", "fitted", "period"} & set(choices):
        notes.append(
            "Warning: without the basis 'identity', these equations ignore part of the data, and are not the "
            "working correlation of the same name."
        )
    shares = answer.first.covariance and answer.first.covariance.components
    if shares and shares["cell"] + shares.get("decay", 0) < 2 * NOISE_FLOOR:
        notes.append(
            "Warning: the residuals hardly change over time within clusters, so the interval is very narrow. "
            "Check that the outcome was measured anew in each period."
        )
    if fragile.any():
        alone = listing((question.design.clusters[index] for index in np.flatnonzero(pivotal)), 4)
        notes.append(
            f"Warning: no standard error can be given for an effect that rests on one cluster ({alone}), nor for "
            f"a mean that includes it: {listing(names[fragile], 4)}. average() takes the mean of any others."
        )
    if (flat := answer.inference.unsupported & ~fragile).any():
        notes.append(
            "Warning: no standard error can be given where the residuals do not vary between the clusters compared: "
            f"{listing(names[flat], 4)}."
        )
    return notes


def remarks(question: Question, answer: Answer, choices: Sequence[Choice]) -> list[str]:
    notes, design, effects = [], question.design, len(question.effects.terms)
    clusters, surplus = len(question.order), answer.first.solution.surplus
    if question.free_clusters <= 0:
        notes.append(
            f"{count(effects, 'effect')} leave no degrees of freedom among {clusters} clusters, "
            "so each interval uses Satterthwaite's."
        )
    if effects + surplus < effects * len(choices):
        notes.append(
            f"The bases overlap in this design: {effects + surplus:,} of their {effects * len(choices):,} "
            "equations are distinct, and the rest were dropped."
        )
    by_size = [name for name in ("exchangeable", "period", "individual") if name in choices]
    if by_size and np.ptp(design.size[design.observed]) > 0:
        notes.append(
            f"The bases {listing(by_size)} give larger clusters more weight, "
            "which shifts the estimate if the effect varies with cluster size."
        )
    return notes

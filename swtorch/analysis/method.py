"""Record what made a result."""

import hashlib
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from swtorch._utils.devices import resolve_device
from swtorch._utils.fingerprint import versions
from swtorch._utils.settings import among
from swtorch._utils.values import for_json
from swtorch._version import __version__
from swtorch.analysis.model import EffectModel, Estimates
from swtorch.analysis.predictions import Predictions, Training
from swtorch.equations import correlation
from swtorch.options import LEARNING, Options, Randomizing
from swtorch.results.method import Method
from swtorch.trial.build import TrialData
from swtorch.trial.spec import given_arguments


def describe_method(
    data: TrialData, predictions: Predictions, model: EffectModel, estimates: Estimates, randomizing: Randomizing
) -> Method:
    """The facts of both steps."""
    sample, options, training = data.sample, model.options, predictions.training
    crossfit_for = _crossfit_for(training, options)
    facts = {
        "effect": options.effect,
        "estimand": options.estimand,
        "scale": options.scale,
        "outcome_kind": sample.kind,
        "missing_model": predictions.completion and predictions.completion.facts,
        **(_supplied(predictions) if training is None else _trained(training)),
        "covariates": [item.name for item in sample.covariates],
        "incomplete_covariates": [item.name for item in sample.covariates if np.isnan(item.value).any()],
        "crossfit_for": crossfit_for,
        "stacking": predictions.logged("stacking"),
        **_equations(model, estimates),
        "n_rows": len(sample.outcome),
        "n_individuals": None if sample.person is None else np.count_nonzero(np.bincount(sample.person)),
        "flow": vars(data.flow),
        "unused_cells": (model.design.observed & ~model.effects.used).sum(),
        "clusters_may_be_people": sample.clusters_may_be_people,
        "trial": given_arguments(data.spec),
        "options": _options(options, training, crossfit_for),
        "randomizing": _randomizing(randomizing),
        "source": data.source,
        "data_sha256": sample.digest,
        "device": str(model.device),
        "versions": {"swtorch": __version__, **versions()},
    }
    return Method.from_dict(for_json(facts))


def _crossfit_for(training: Training | None, options: Options) -> dict[str, str]:
    """All of these shape the predictions, so it matters if the second step took others."""
    if training is None:
        return {}
    first = {name: getattr(training.options, name) for name in ("effect", "estimand", "delay", "knots")}
    return {name: value for name, value in first.items() if value != getattr(options, name)}


def _options(options: Options, training: Training | None, crossfit_for: dict[str, str]) -> dict[str, Any]:
    """The options as they were given, but for the device, which depends on the machine."""
    given = among(Options, vars(options)) | {"device": str(resolve_device(options.device))}
    if training is None:
        given |= dict.fromkeys(LEARNING)
    return given | {"crossfit_for": crossfit_for} if crossfit_for else given


def _randomizing(randomizing: Randomizing) -> dict[str, Any]:
    """The settings of a test that was asked for. A file goes by its name, and a table is only said to be one."""
    if not randomizing.randomization_test:
        return {}
    settings = {"randomization_test": True, "randomization_draws": randomizing.randomization_draws}
    given = randomizing.allocations
    if given is None:
        return settings
    return {**settings, "allocations": Path(given).name if isinstance(given, str | PathLike) else "(a table)"}


def _supplied(predictions: Predictions) -> dict[str, Any]:
    numbers = np.ascontiguousarray(predictions.columns, dtype="<f8")
    return {
        **dict.fromkeys(["folds", "pool_periods", "debias", "seed", "training_device", "precision"]),
        "learner": "supplied predictions",
        "learners": [],
        "cluster_summaries": [],
        "predictions_sha256": hashlib.sha256(numbers.data).hexdigest(),
    }


def _trained(training: Training) -> dict[str, Any]:
    options, setup, log = training.options, training.setup, training.repeats[0].log
    precisions = dict.fromkeys(item["settings"]["precision"] for item in log.learners if item["name"] == "neural")
    devices = dict.fromkeys(name for repeat in training.repeats for name in repeat.log.devices)
    return {
        "learner": setup.learner.name,
        "learners": log.learners,
        "folds": setup.n_folds,
        "pool_periods": options.pool_periods and setup.learner.pools_periods,
        "debias": options.debias,
        "seed": options.seed,
        "cluster_summaries": log.summaries,
        "predictions_sha256": None,
        "training_device": ", ".join(devices) or "cpu",
        "precision": ", ".join(precisions) or None,
    }


def _equations(model: EffectModel, estimates: Estimates) -> dict[str, Any]:
    design, options, covariance = model.design, model.options, estimates.first.covariance
    bases = correlation.names(estimates.bases)
    wanted = correlation.parse(options.correlation)
    unequal_sizes = np.ptp(design.size[design.observed]) > 0
    chosen_by = {"auto": "design", "bic": "bic"}[wanted] if isinstance(wanted, str) else "user"
    if bases == ("identity",) and wanted not in ("bic", bases):
        chosen_by = "fallback"
    return {
        "correlation": correlation.keyword(bases),
        "correlation_chosen_by": chosen_by,
        "bases": bases,
        "size_weighted_bases": [name for name in correlation.BY_SIZE if unequal_sizes and name in bases],
        "center": options.center,
        "solver": options.solver,
        "equations": estimates.n_equations,
        "covariance": covariance and covariance.components,
        "correction": estimates.correction,
        "converged": estimates.converged,
        "split_estimates": model.scale.shown(np.array(estimates.split_estimates)).tolist(),
    }

"""`pretrain`: learn the outcome from records that were made before a trial."""

from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils.limits import MANY_LEVELS
from swtorch._utils.progress import part_of, progress_bar
from swtorch._utils.settings import among, documenting, suggesting
from swtorch._utils.threads import threads_if
from swtorch._utils.values import for_json
from swtorch._utils.warning_filters import keeping_filters
from swtorch._version import __version__
from swtorch.errors import DataError
from swtorch.notes import raise_warnings
from swtorch.nuisance.features import build_features
from swtorch.nuisance.guards.strays import without_strays
from swtorch.nuisance.learners import make_learner
from swtorch.nuisance.prior.content import Content, to_bytes
from swtorch.nuisance.prior.model import Prior
from swtorch.nuisance.prior.overlap import hash_rows
from swtorch.nuisance.scores.encoder import load_encoder
from swtorch.nuisance.scores.fitting import fit_scores, split_covariates
from swtorch.nuisance.task import Log, Task
from swtorch.options import Pretraining
from swtorch.trial.build import TrialData, build_untreated
from swtorch.trial.needed import needed_columns
from swtorch.trial.new_rows import without_design
from swtorch.trial.reading.columns import as_frame, cluster_columns, find
from swtorch.trial.reading.recoding import Coding, Column
from swtorch.trial.spec import Spec

FEWEST_ROWS = 20


@suggesting
@documenting(Pretraining)
@keeping_filters
def pretrain(
    frame: Any,
    *,
    outcome: str,
    covariates: Any = (),
    text: Any = (),
    cluster: Any = None,
    period: str | None = None,
    period_length: str | None = None,
    categorical: Any = (),
    denominator: str | None = None,
    size: str | None = None,
    person_time: str | None = None,
    where: Any = (),
    missing: Any = (),
    event: Any = (),
    as_written: Any = (),
    learner: Any = "neural",
    seed: int = 0,
    device: Any = "auto",
    cache: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> Prior:
    """Learn the outcome from records made before the trial, so that a small trial gets a large one's learner.

    The records need no treatment, and may come from other sites. They must not include the trial's own rows.
    `fit(trial, prior=model)` learns from the trial how far to trust the model, so one that is stale costs little.

    Parameters
    ----------
    frame : DataFrame
        A pandas, polars or Arrow table, with a row for each earlier outcome.
    {settings}

    Returns
    -------
    Prior
        The model, with `predict` and `save`.

    Raises
    ------
    DataError
        If a column cannot be understood.

    Examples
    --------
    >>> import swtorch as sw
    >>> earlier, now = sw.simulation.Wedge(clusters=40).draw(1), sw.simulation.Wedge().draw(2)
    >>> model = pretrain(earlier.frame, outcome="y", covariates=["x1", "x2"], learner=sw.Neural(steps=50))
    >>> sw.fit(now.trial, learner="linear", prior=model).method["prior"]["sha256"] == model.sha256
    True
    """
    settings = Pretraining(**among(Pretraining, locals()))
    network = _network(settings.learner)
    data = _read(frame, settings)
    raise_warnings(data.notes)
    return Prior(to_bytes(_train(data, network, settings)))


def _network(choice: Any) -> Any:
    from swtorch.nuisance.neural.learner import NeuralLearner

    learner = make_learner("neural" if isinstance(choice, str) and choice == "auto" else choice)
    if not isinstance(learner, NeuralLearner) or learner.recipe.network is not None:
        raise ValueError(
            "pretrain takes the built-in networks alone, as 'neural', a Neural or a recipe, since its file holds no "
            "code. For another model of earlier records, add its predictions to the trial's covariates."
        )
    return learner


def _read(frame: Any, settings: Pretraining) -> TrialData:
    """As a trial that never starts. Without clusters each row is its own, and without periods there is one."""
    roles = among(Spec, vars(settings))
    table = as_frame(frame, partial(needed_columns, roles)).copy(deep=False)
    unused = "_" * max(len(str(name)) for name in table.columns)
    for role, filler in (("cluster", np.arange(len(table))), ("period", 1)):
        if roles[role] is None:
            roles[role] = f"{role} {unused}"
            table[roles[role]] = pd.Series(filler, index=table.index)
    if settings.period is None and settings.period_length is not None:
        raise DataError("period_length= groups the dates of period=, which was not given.")
    if all(find(table, part, "cluster").nunique() == 1 for part in cluster_columns(table, roles["cluster"])):
        raise DataError("These records come from one cluster, so leave out cluster=.")
    data = build_untreated(table, roles)
    if not data.sample.covariate_names:
        raise DataError("pretrain needs something to learn from: name covariates= or text=.")
    if len(data.sample.outcome) < FEWEST_ROWS:
        raise DataError(f"pretrain needs at least {FEWEST_ROWS} rows with an outcome, not {len(data.sample.outcome)}.")
    return data


def _train(data: TrialData, learner: Any, settings: Pretraining) -> Content:
    from swtorch.nuisance.neural.freezing import freeze
    from swtorch.nuisance.neural.learner import NeuralLearner
    from swtorch.nuisance.neural.recipe import for_pretraining

    given = data.sample
    columns: list[Column] = [*given.covariates, *given.unstructured]
    mean = float(np.average(given.outcome, weights=given.people))
    outcome = given.outcome - given.period_means(given.outcome)
    sd = float(np.average(outcome**2, weights=given.people)) ** 0.5 or 1.0
    sample = replace(without_design(columns, given.cluster, given.people), outcome=outcome)

    device = learner.device_under(settings.device)
    plain, scored = split_covariates(sample, MANY_LEVELS)
    scored = scored.with_encodings(learner.encoder, device, settings.cache, settings.progress)
    if learner.encoder and not scored.encodings:
        raise ValueError("The learner has an encoder, but there is no text= for it to read.")
    features = build_features(without_strays(plain)[0]).without_summaries()
    task = Task.alone(sample, features, mean=0.0, scale=sd, seed=settings.seed, device=device)
    recipe, log = for_pretraining(learner.recipe, len(outcome), features.n_numbers + len(scored)), Log()
    learner = NeuralLearner(recipe)
    with progress_bar("Pretraining", settings.progress) as advance, threads_if(learner.repays_threads(features, 1)):
        share = 0.5 if scored else 0.0
        task, scores = fit_scores(task, scored, part_of(advance, share))
        ensemble = learner.fit(task, log, part_of(advance, 1 - share))
    facts = {
        "outcome": str(settings.outcome),
        "rows": len(outcome),
        "mean": mean,
        "sd": sd,
        "missing": data.spec.missing,
        "most_levels": MANY_LEVELS,
        "encoder_sha256": scored.encoder and load_encoder(scored.encoder).digest,
        "recipe": log.learners[0]["settings"],
        "seed": settings.seed,
        "swtorch": __version__,
    }
    return Content(
        facts=for_json(facts),
        codings=[Coding.of(column) for column in columns],
        scores=scores,
        ensemble=freeze(ensemble, features.levels),
        rows=np.sort(hash_rows(columns, given.outcome)),
    )

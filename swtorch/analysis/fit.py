"""`fit` and its two halves. A test holds their arguments to the fields of `Options`."""

from dataclasses import replace
from os import PathLike
from typing import Any

from swtorch._utils.settings import Setting, among, documenting, suggesting
from swtorch._utils.warning_filters import keeping_filters
from swtorch.analysis.crossfit import CrossFit, adopt, second_step_options
from swtorch.analysis.second_step import second_step
from swtorch.analysis.specification import specify, specify_first_step
from swtorch.notes import raise_warnings
from swtorch.options import Options, Randomizing
from swtorch.results.result import Result
from swtorch.trial.trial import Trial, data_of


@suggesting
@documenting(Options, Randomizing)
@keeping_filters
def fit(
    trial: Trial,
    *,
    effect: str = "constant",
    estimand: str = "cluster",
    scale: str = "difference",
    horizon: float | None = None,
    crossing: str = "entry",
    exposure: str = "assigned",
    washout: int = 0,
    delay: int = 1,
    knots: int = 3,
    durations: Any = None,
    missing_outcomes: str = "drop",
    learner: Any = "auto",
    prior: Any = None,
    folds: int | str = 5,
    repeats: int = 1,
    seed: int = 0,
    pool_periods: bool = True,
    cluster_summaries: bool | str = "auto",
    debias: bool = True,
    correlation: Any = "auto",
    correction: str = "auto",
    center: bool = True,
    solver: str = "iterated",
    inference: str = "robust",
    level: float = 0.95,
    margin: float | None = None,
    device: Any = "auto",
    n_jobs: int | None = None,
    cache: str | PathLike[str] | None = None,
    progress: bool | str | None = None,
    randomization_test: bool = False,
    randomization_draws: int = 2999,
    allocations: Any = None,
) -> Result:
    """Estimate the effect of treatment, adjusted by cross-fitted predictions from the covariates.

    Each outcome is predicted from baseline covariates, by a model that never saw its cluster. The residuals of treated
    and control clusters are then compared within periods, with cluster-robust standard errors. Randomization makes
    the comparison valid however poor the predictions are; good ones make it precise.

    Parameters
    ----------
    trial : Trial
        The data, with one outcome. `fit_all` takes several.
    {settings}

    Returns
    -------
    Result
        The effects with their intervals, diagnostics and notes.

    Raises
    ------
    DesignError
        If the design cannot estimate what the options ask for.
    LearnerError
        If the learner fails.

    Examples
    --------
    >>> import swtorch as sw
    >>> trial = sw.simulation.Wedge(effect=2).draw().trial
    >>> low, high = sw.fit(trial, learner="linear").conf_int()
    >>> low < 2 < high
    True
    """
    options = Options(**among(Options, locals()))
    randomizing = Randomizing(**among(Randomizing, locals()))
    data = data_of(trial)
    specification = specify(data, options.for_outcome(data), randomizing)
    result, notes = second_step(data, specification, specification.predict())
    raise_warnings(notes)
    return result


@suggesting
@documenting(Options)
@keeping_filters
def crossfit(
    trial: Trial,
    *,
    effect: str = "constant",
    estimand: str = "cluster",
    scale: str = "difference",
    horizon: float | None = None,
    crossing: str = "entry",
    exposure: str = "assigned",
    washout: int = 0,
    delay: int = 1,
    knots: int = 3,
    durations: Any = None,
    missing_outcomes: str = "drop",
    learner: Any = "auto",
    prior: Any = None,
    folds: int | str = 5,
    repeats: int = 1,
    seed: int = 0,
    pool_periods: bool = True,
    cluster_summaries: bool | str = "auto",
    debias: bool = True,
    correlation: Any = "auto",
    correction: str = "auto",
    center: bool = True,
    solver: str = "iterated",
    inference: str = "robust",
    level: float = 0.95,
    margin: float | None = None,
    device: Any = "auto",
    n_jobs: int | None = None,
    cache: str | PathLike[str] | None = None,
    progress: bool | str | None = None,
    keep_models: bool = False,
) -> CrossFit:
    """Predict each cluster's outcomes from models that were trained on the other folds: the first half of `fit`.

    With `debias`, training removes the estimated effect first, so the predictions do not carry it.
    The options that `crossfit` does not use itself become the defaults of `estimate`.

    Parameters
    ----------
    trial : Trial
        The data.
    {settings}
    keep_models : bool, default False
        Keep each fold's model, for `CrossFit.predict`. It also spares `CrossFit.importance` a second training.

    Returns
    -------
    CrossFit
        The predictions, for `estimate`.

    Examples
    --------
    >>> import swtorch as sw
    >>> trial = sw.simulation.Wedge().draw().trial
    >>> sw.crossfit(trial, learner="linear", repeats=3).predictions.shape == (trial.n_rows, 3)
    True
    """
    options = Options(**among(Options, locals()))
    data = data_of(trial)
    keeps = Setting("keep_models", kind="switch").clean(keep_models)
    specification = specify_first_step(data, options.for_outcome(data))
    return CrossFit(data, specification.predict("models" if keeps else "predictions"))


@suggesting
@documenting(Options, Randomizing, defaults=False)
@keeping_filters
def estimate(
    trial: Trial,
    predictions: Any,
    *,
    effect: str | None = None,
    estimand: str | None = None,
    scale: str | None = None,
    horizon: float | None = None,
    crossing: str | None = None,
    exposure: str | None = None,
    washout: int | None = None,
    delay: int | None = None,
    knots: int | None = None,
    durations: Any = None,
    missing_outcomes: str | None = None,
    learner: Any = None,
    prior: Any = None,
    folds: int | str | None = None,
    repeats: int | None = None,
    seed: int | None = None,
    pool_periods: bool | None = None,
    cluster_summaries: bool | str | None = None,
    debias: bool | None = None,
    correlation: Any = None,
    correction: str | None = None,
    center: bool | None = None,
    solver: str | None = None,
    inference: str | None = None,
    level: float | None = None,
    margin: float | None = None,
    device: Any = None,
    n_jobs: int | None = None,
    cache: str | PathLike[str] | None = None,
    progress: bool | str | None = None,
    randomization_test: bool = False,
    randomization_draws: int = 2999,
    allocations: Any = None,
) -> Result:
    """Solve the estimating equations, given predictions of the outcome: the second half of `fit`.

    An option that is not given is that of `crossfit`, or for predictions of your own the default of `fit`.
    `exposure`, `washout` and those from `missing_outcomes` to `debias` belong to the first half, and cannot change.
    Another `effect` or `estimand` than that of `crossfit` is valid, but not quite what `fit` gives, and gets a note.
    `durations=[]` clears those of `crossfit`.

    Parameters
    ----------
    trial : Trial
        The data.
    predictions : CrossFit or array
        The result of `crossfit`, or a number for each row of the trial's table, with a column for each repeat.
        Your own predictions must not have been fitted to the clusters that they predict.
    {settings}

    Returns
    -------
    Result
        The effects with their intervals, diagnostics and notes.

    Examples
    --------
    >>> import swtorch as sw
    >>> drawn = sw.simulation.Wedge().draw()
    >>> sw.estimate(drawn.trial, drawn.frame["g"], correlation="independence").df
    17.0
    """
    given = {name: value for name, value in among(Options, locals()).items() if value is not None}
    randomizing = Randomizing(**among(Randomizing, locals()))
    data = data_of(trial)
    options, idle = second_step_options(predictions, given)
    specification = specify(data, options.for_outcome(data), randomizing, trains=False)
    specification = replace(specification, notes=(*specification.notes, *idle))
    result, notes = second_step(data, specification, adopt(predictions, data, specification))
    raise_warnings(notes)
    return result

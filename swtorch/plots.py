"""Plots. Each takes an optional matplotlib Axes to draw on, and returns the one it drew on.

Examples
--------
>>> import swtorch as sw
>>> from matplotlib.figure import Figure
>>> sw.plots.design(sw.simulation.Wedge().draw().trial, Figure().subplots()).get_xlabel()
'period'
"""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import pandas as pd
from matplotlib.axes import Axes

from swtorch.display.plots import checks as _checks
from swtorch.display.plots import distributions as _distributions
from swtorch.display.plots import effects as _effects
from swtorch.display.plots import learners as _learners
from swtorch.display.plots import planning as _planning
from swtorch.display.plots import trial as _trial
from swtorch.planning.curves import curves
from swtorch.planning.power import Power, scenario_of
from swtorch.results.comparison import Comparison, comparison_record
from swtorch.results.placebo import Placebo
from swtorch.results.record import Record
from swtorch.results.result import Result, record_of
from swtorch.simulation.summary import summarise
from swtorch.trial.build import TrialData
from swtorch.trial.trial import Trial, data_of, several_of

__all__ = [
    "balance",
    "design",
    "distribution",
    "effect_curve",
    "effects",
    "forest",
    "heat_map",
    "importance",
    "incidence",
    "influence",
    "information_content",
    "learning_curves",
    "outcomes",
    "power_by_cell_size",
    "power_by_clusters",
    "study",
    "weights",
]

_Plot = TypeVar("_Plot", bound=Callable[..., Axes])
_AXES = """ax : matplotlib Axes, optional
    Where to draw. By default, on a new figure.

Returns
-------
matplotlib Axes
    The axes that were drawn on."""


def _on_axes(plot: _Plot) -> _Plot:
    """End the docstring with what all plots share."""
    plot.__doc__ = f"{inspect.cleandoc(plot.__doc__ or '')}\n{_AXES}"
    return plot


def _content(source: Trial | Result) -> TrialData | Record:
    """Of a trial with several outcomes, the rows that have any."""
    return several_of(source).common if isinstance(source, Trial) else record_of(source)


@_on_axes
def design(source: Trial | Result, ax: Axes | None = None) -> Axes:
    """The wedge: which sequence is treated when.

    Parameters
    ----------
    source : Trial or Result
        The trial.
    """
    return _trial.design(_content(source), ax)


@_on_axes
def outcomes(source: Trial | Result, ax: Axes | None = None) -> Axes:
    """The mean outcome of each sequence in each period; with many sequences, of each condition too.

    Parameters
    ----------
    source : Trial or Result
        The trial.
    """
    return _trial.outcomes(data_of(source) if isinstance(source, Trial) else record_of(source), ax)


@_on_axes
def incidence(result: Result, ax: Axes | None = None) -> Axes:
    """The cumulative incidence under each condition, standardised over periods, with bands and the numbers at risk.

    Parameters
    ----------
    result : Result
        That of a time to event.
    """
    return _distributions.incidence(record_of(result), ax)


@_on_axes
def distribution(result: Result, ax: Axes | None = None) -> Axes:
    """The share at each level under each condition, standardised over periods, as stacked bars.

    Parameters
    ----------
    result : Result
        One with `scale="win"`.
    """
    return _distributions.levels(record_of(result), ax)


@_on_axes
def balance(source: Trial | Result, ax: Axes | None = None) -> Axes:
    """How treated and control clusters differ at baseline, in each period, for the six least balanced covariates.

    Parameters
    ----------
    source : Trial or Result
        A trial with covariates.
    """
    return _trial.balance(_content(source), ax)


@_on_axes
def effects(result: Result, ax: Axes | None = None) -> Axes:
    """The plot that suits the effect structure: a forest plot, a curve or a heat map.

    Parameters
    ----------
    result : Result
        Any result.
    """
    return _effects.effects(record_of(result), ax)


@_on_axes
def effect_curve(result: Result, ax: Axes | None = None, level: float | None = None) -> Axes:
    """The effect by duration or by period, with pointwise and simultaneous intervals.

    Parameters
    ----------
    result : Result
        A result whose effect varies with duration or with period.
    level : float, optional
        The confidence level. By default that of the analysis.
    """
    return _effects.effect_curve(record_of(result), ax, level)


@_on_axes
def heat_map(result: Result, ax: Axes | None = None) -> Axes:
    """The effects by period and duration.

    Parameters
    ----------
    result : Result
        A result whose effect varies with both period and duration.
    """
    return _effects.heat_map(record_of(result), ax)


@_on_axes
def forest(source: Comparison | Result, ax: Axes | None = None) -> Axes:
    """Headline effects with their intervals.

    Parameters
    ----------
    source : Comparison or Result
        A comparison gives a row for each analysis, and a result stands beside its independence estimate.
    """
    return _effects.forest(comparison_record(source) if isinstance(source, Comparison) else record_of(source), ax)


@_on_axes
def influence(result: Result, ax: Axes | None = None, named: bool = True) -> Axes:
    """Each cluster's influence on the headline effect, as bars, or as a histogram if there are many.

    Parameters
    ----------
    result : Result
        Any result.
    named : bool, default True
        Label each bar with its cluster.
    """
    return _checks.influence(record_of(result), ax, named)


@_on_axes
def weights(result: Result, ax: Axes | None = None) -> Axes:
    """The weight that a constant-effect estimate puts on the true effect at each duration.

    Parameters
    ----------
    result : Result
        A result with a constant effect.
    """
    return _checks.weights(record_of(result), ax)


@_on_axes
def learning_curves(source: Any, ax: Axes | None = None) -> Axes:
    """The networks' losses in each fold.

    Parameters
    ----------
    source : Result or CrossFit
        A result or predictions from a neural learner.
    """
    return _checks.learning_curves(source.learning_curves, ax)


@_on_axes
def importance(source: Any, ax: Axes | None = None) -> Axes:
    """The out-of-fold squared error that each covariate saves, for the 20 that save most.

    Parameters
    ----------
    source : CrossFit or DataFrame
        Predictions, or the table of their `importance`.
    """
    return _learners.importance(source if isinstance(source, pd.DataFrame) else source.importance(), ax)


@_on_axes
def study(source: Any, ax: Axes | None = None) -> Axes:
    """How a study's methods did in each design: their spread, their mean standard error and their coverage.

    Bars are 95% Monte Carlo intervals. A coverage that is clearly below 95% is red and bold.

    Parameters
    ----------
    source : DataFrame or Placebo
        What `run_study`, `summarise` or `placebo` returns.
    """
    if isinstance(source, Placebo):
        table = source.tidy().rename(columns={"draws": "replicates"})
        return _learners.study(table.assign(design="Placebo"), ax)
    if isinstance(source, pd.DataFrame) and {"draw", "method"} <= set(source.columns):
        raise TypeError("Pass the Placebo itself, and not its runs.")
    if not isinstance(source, pd.DataFrame) or not {"design", "method"} <= set(source.columns):
        raise TypeError("Expected what run_study, summarise or placebo returns.")
    return _learners.study(source if "coverage" in source else summarise(source), ax)


@_on_axes
def power_by_clusters(
    planned: Power,
    ax: Axes | None = None,
    *,
    clusters: Sequence[int] | None = None,
    iccs: Sequence[float] | None = None,
) -> Axes:
    """The power of swtorch's test, and the textbook's, against the number of clusters.

    It takes some seconds, and each point is good to about two percentage points.

    Parameters
    ----------
    planned : Power
        The trial, whose other assumptions stay.
    clusters : list of int, optional
        Totals over the sequences. By default from half to twice the planned one.
    iccs : list of float, optional
        A curve for each. By default the planned ICC, with half and twice that.
    """
    return _planning.power_curves(curves(scenario_of(planned), "clusters", clusters, iccs), ax)


@_on_axes
def power_by_cell_size(
    planned: Power,
    ax: Axes | None = None,
    *,
    cell_size: Sequence[int] | None = None,
    iccs: Sequence[float] | None = None,
) -> Axes:
    """The power of swtorch's test, and the textbook's, against the mean cell size.

    It takes some seconds, and each point is good to about two percentage points.

    Parameters
    ----------
    planned : Power
        The trial, whose other assumptions stay.
    cell_size : list of int, optional
        Mean cell sizes. By default from a quarter to four times the planned one.
    iccs : list of float, optional
        A curve for each. By default the planned ICC, with half and twice that.
    """
    return _planning.power_curves(curves(scenario_of(planned), "cell_size", cell_size, iccs), ax)


@_on_axes
def information_content(planned: Power, ax: Axes | None = None) -> Axes:
    """How much each cell of a planned design contributes: the rise in the textbook's variance without it.

    Parameters
    ----------
    planned : Power
        The trial.
    """
    scenario = scenario_of(planned)
    return _planning.information_content(scenario.information_content(), scenario.pattern == 1, ax)

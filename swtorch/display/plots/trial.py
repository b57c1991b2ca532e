"""Plots of the trial itself."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_hex
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from swtorch.display.plots import style
from swtorch.errors import DesignError
from swtorch.results.record import Record
from swtorch.trial.build import TrialData
from swtorch.trial.design import Design
from swtorch.trial.tables import describe, participants

MAX_NAMED_SEQUENCES = 10
BAR = 0.86  # of a cell's width, if all in it received the treatment
COLOURS = {
    "no data": "white",
    "baseline": "#8C8C8C",
    "control": style.PALE,
    "treated": style.BLUE,
    "transition": style.ORANGE,
}


def _parts(source: TrialData | Record) -> tuple[Design, str, str]:
    """The design, and what the period and the outcome are called."""
    if isinstance(source, TrialData):
        return source.sample.design, source.labels.get(str(source.spec.period), source.spec.period), source.label
    return source.design, source.method.label(source.method.trial["period"]), source.method.outcome


def design(source: TrialData | Record, ax: Axes | None = None) -> Axes:
    """The wedge: which sequence is treated when."""
    if isinstance(source, Record):
        own = source.description
        return wedge(own.sequences, own.flow, own.periods, _parts(source)[1], own.adherence, ax)
    periods, adherence = participants.roster_of(source).design.period_names, participants.adherence(source.sample)
    return wedge(participants.sequences(source), participants.flow(source), periods, _parts(source)[1], adherence, ax)


def wedge(
    sequences: pd.DataFrame,
    flow: pd.DataFrame,
    periods: Sequence[str],
    across: str,
    adherence: pd.DataFrame | None,
    ax: Axes | None,
) -> Axes:
    """From the tables of a `Description`. A cell with several conditions shows the last in `COLOURS`."""

    def places(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        return pd.Index(sequences["sequence"]).get_indexer(table["sequence"]), pd.Index(periods).get_indexer(
            table["period"]
        )

    ax, states = style.axes(ax), np.zeros((len(sequences), len(periods)), dtype=int)
    np.maximum.at(states, places(flow), pd.Index(list(COLOURS)).get_indexer(flow["condition"]))
    edges = np.arange(states.shape[1] + 1) - 0.5, np.arange(len(states) + 1) - 0.5
    colours, lines = ListedColormap(list(COLOURS.values())), 1.5 if max(states.shape) <= 24 else 0
    ax.pcolormesh(*edges, states, cmap=colours, vmin=-0.5, vmax=len(COLOURS) - 0.5, edgecolors="white", linewidth=lines)
    style.ticks(ax.xaxis, periods)
    style.ticks(ax.yaxis, [f"{own.sequence} ({own.clusters:,})" for own in sequences.itertuples()])
    ax.set(xlabel=style.literal(across), ylabel="Sequence (clusters)", ylim=(len(states) - 0.5, -0.5))
    patches = [(Patch(facecolor=colour, edgecolor=style.GREY), name) for name, colour in COLOURS.items()]
    entries: list[tuple[Any, str]] = [patches[state] for state in (1, 2, 4, 3, 0) if state in states]
    if adherence is not None:
        (row, column), share = places(adherence), adherence["received"].to_numpy()
        bars = ax.hlines(row, column - BAR / 2, column + BAR * (share - 1 / 2), color=style.RED, linewidth=4)
        entries.append((bars, "share received"))
    style.legend(ax, entries)
    return ax


def outcomes(source: TrialData | Record, ax: Axes | None = None) -> Axes:
    """The mean outcome of each sequence in each period; with many sequences, of each condition too."""
    (layout, period, outcome), ax = _parts(source), style.axes(ax)
    table = describe.outcomes(source.sample) if isinstance(source, TrialData) else source.diagnostics.outcomes
    table = table.assign(place=table["period"].map({name: i for i, name in enumerate(layout.period_names)}))
    few = table["sequence"].nunique() <= MAX_NAMED_SEQUENCES
    entries = _each_sequence(ax, table, layout) if few else _each_condition(ax, table)
    style.ticks(ax.xaxis, layout.period_names)
    ax.set(xlabel=style.literal(period), ylabel=f"{style.literal(outcome, 32)}, mean")
    style.legend(ax, entries)
    return ax


def _each_sequence(ax: Axes, table: pd.DataFrame, layout: Design) -> list[tuple[Any, str]]:
    """Draw a line for each sequence, and return the legend's entries."""
    sequences, entries = table.groupby("sequence", sort=False), []
    is_wedge, n_periods = layout.patterns is None, len(layout.periods)
    for index, (name, part) in enumerate(sequences):
        colour = to_hex(colormaps["viridis"](0.9 * index / (len(sequences) - 1)))
        line = ax.plot(part["place"], part["mean"], color=colour, linewidth=1.3)[0]
        entries.append((line, "never treated" if name == "never" else "starts " * is_wedge + style.literal(name, 20)))
        faces = [colour if treated else "white" for treated in part["treated"]]
        size = min(36, 500 / n_periods)
        ax.scatter(part["place"], part["mean"], s=size, facecolors=faces, edgecolors=[colour], zorder=3)
    for face, name in (("white", "control"), (style.GREY, "treated")):
        entries.append((Line2D([], [], linestyle="", marker="o", color=style.GREY, markerfacecolor=face), name))
    return entries


def _each_condition(ax: Axes, table: pd.DataFrame) -> list[tuple[Any, str]]:
    """Draw the two conditions over faint sequences, and return the legend's entries."""
    for _, part in table.groupby("sequence", sort=False):
        faint = ax.plot(part["place"], part["mean"], color=style.PALE, linewidth=0.5)[0]
    entries = [(faint, "one sequence")]
    shown = table["mean"].quantile([0.02, 0.98]).tolist()
    for treated, colour, name in ((False, style.ORANGE, "all control"), (True, style.BLUE, "all treated")):
        part = table[table["treated"] == treated]
        total = (part["mean"] * part["clusters"]).groupby(part["place"]).sum()
        mean = total / part.groupby("place")["clusters"].sum()
        line = ax.plot(mean.index, mean, color=colour, linewidth=2, linestyle="-" if treated else "--")[0]
        entries.append((line, name))
        shown += mean.tolist()
    margin = 0.05 * np.ptp(shown)
    ax.set_ylim(min(shown) - margin, max(shown) + margin)
    return entries


def balance(source: TrialData | Record, ax: Axes | None = None) -> Axes:
    """How treated and control clusters differ at baseline, in each period, for the six least balanced covariates."""
    layout, period, _ = _parts(source)
    labels = source.labels if isinstance(source, TrialData) else source.method.labels
    table = (
        describe.balance(source.sample)[1] if isinstance(source, TrialData) else source.diagnostics.balance_by_period
    )
    if table.empty:
        raise DesignError(
            "There is no balance to plot: it needs covariates, and a period with treated and control clusters."
        )
    ax, entries = style.axes(ax), []
    periods = [name for name in layout.period_names if name in set(table["period"])]
    worst = table["standardized"].abs().groupby(table["covariate"], sort=False).mean().nlargest(len(style.PALETTE))
    for name, colour, marker in zip(worst.index, style.PALETTE, style.MARKERS, strict=False):
        line = table[table["covariate"] == name].set_index("period")["standardized"].reindex(periods)
        drawn = ax.plot(
            line.to_numpy(), color=colour, marker=marker, markersize=4, markevery=math.ceil(len(periods) / 12)
        )
        column, colon, level = (name, "", "") if name in labels else name.partition(": ")
        entries.append((drawn[0], style.literal(labels.get(column, column) + colon + level, 36)))
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    style.ticks(ax.xaxis, periods)
    ax.set(xlabel=style.literal(period), ylabel="Treated minus control, in SDs")
    style.legend(ax, entries)
    return ax

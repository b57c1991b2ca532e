"""Plots of the diagnostics."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from swtorch.display.plots import style
from swtorch.errors import DesignError
from swtorch.results.record import Record
from swtorch.trial.spec import cluster_name

MAX_NAMED_CLUSTERS = 40


def influence(record: Record, ax: Axes | None = None, named: bool = True) -> Axes:
    """Each cluster's influence on the headline effect, as bars with or without names, or as a histogram of many."""
    ax, table, method = style.axes(ax), record.diagnostics.influence, record.method
    clusters = method.label(cluster_name(method.trial["cluster"]))
    label = f"Influence on the effect on\n{style.literal(method.outcome, 40)}"
    if len(table) > MAX_NAMED_CLUSTERS:
        ax.hist(table["influence"], bins=min(60, len(table) // 2 + 1), color=style.BLUE, log=len(table) > 500)
        ax.set(xlabel=label, ylabel=f"Clusters ({style.literal(clusters, 24)})")
        return ax
    table = table.sort_values("influence", kind="stable")
    ax.bar(np.arange(len(table)), table["influence"], color=style.BLUE)
    names = [style.literal(name, 16) if named else "" for name in table["cluster"]]
    ax.set_xticks(np.arange(len(table)), names, rotation=90 if sum(map(len, names)) > 50 else 0, fontsize="small")
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.set(xlabel=style.literal(clusters), ylabel=label)
    return ax


def weights(record: Record, ax: Axes | None = None) -> Axes:
    """The weight that a constant-effect estimate puts on the true effect at each duration."""
    table = record.diagnostics.weights
    if table is None:
        raise DesignError(f"Weights describe effect='constant', not {record.method.effect!r}.")
    ax, total = style.axes(ax), table.groupby("duration")["weight"].sum()
    ax.bar(total.index, total, color=[style.BLUE if weight >= 0 else style.RED for weight in total])
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    style.ticks(ax.xaxis, list(total.index), list(total.index))
    ax.set(xlabel="Duration of treatment (periods)", ylabel="Weight in the estimate")
    return ax


def learning_curves(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The networks' losses in each fold."""
    if table.empty:
        raise DesignError("Only a neural learner has learning curves.")
    ax, entries = style.axes(ax), []
    for column, colour, dashes, name in (
        ("training", style.ORANGE, "--", "training"),
        ("validation", style.BLUE, "-", "held-out clusters"),
    ):
        for _, part in table.groupby(["repeat", "fold"]):
            mean = part.groupby("step")[column].mean()
            line = ax.plot(mean.index, mean, color=colour, linestyle=dashes, linewidth=1)[0]
        entries.append((line, name))
    ax.set(xlabel="Training step", ylabel="Squared error,\nrelative to the start")
    style.legend(ax, entries, "One line per fold")
    return ax

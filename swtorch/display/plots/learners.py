"""Plots for those who study learners."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from swtorch.display.plots import style
from swtorch.errors import DesignError

MOST_COVARIATES = 20
LOW_COVERAGE = 2.0  # Monte Carlo errors below 95%


def importance(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """A bar for each of the most important covariates."""
    if table.empty:
        raise DesignError("There is no importance to plot: the trial has no covariates.")
    shown = table.sort_values("importance", ascending=False, kind="stable").head(MOST_COVARIATES)
    ax, places = style.axes(ax, 1.2 + 0.3 * len(shown)), np.arange(len(shown))
    ax.barh(places, shown["importance"], color=style.BLUE)
    ax.set_yticks(places, [style.literal(name, 32) for name in shown["covariate"]])
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    of_all = f" (the first {len(shown)} of {len(table):,} covariates)" if len(shown) < len(table) else ""
    ax.set_xlabel(f"Out-of-fold squared error saved{of_all}")
    return ax


def study(summary: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Each method's spread in each design, over the first method's, beside its coverage. It takes a study's summary."""
    summary = summary.dropna(subset=["sd"])
    if summary.empty:
        raise DesignError("There is nothing to plot: no method has two replicates with an interval.")
    designs, methods = (list(dict.fromkeys(summary[name])) for name in ("design", "method"))
    ax, entries = style.axes(ax, 1.6 + 0.24 * len(designs) * (len(methods) + 1)), []
    reference = summary.groupby("design", sort=False)["sd"].transform("first")
    table = summary.assign(**{name: summary[name] / reference for name in ("sd", "sd_mcse", "mean_se")})
    for place, method in enumerate(methods):
        own, colour = table[table["method"] == method], style.PALETTE[place % len(style.PALETTE)]
        height = own["design"].map(designs.index).to_numpy(float) + (place + 1) / (len(methods) + 1) - 0.5
        marker = style.MARKERS[(place + place // len(style.MARKERS)) % len(style.MARKERS)]
        points = ax.errorbar(own["sd"], height, xerr=1.96 * own["sd_mcse"], fmt=marker, color=colour, linewidth=1)
        tick = ax.plot(own["mean_se"], height, "|", color=style.GREY, markersize=9)[0]
        entries.append((points, style.literal(method, 28)))
        for at, coverage, replicates in zip(height, own["coverage"], own["replicates"] - own["failed"], strict=True):
            is_low = coverage < 0.95 - LOW_COVERAGE * np.sqrt(0.95 * 0.05 / replicates)
            look: dict[str, Any] = {"color": style.RED, "fontweight": "bold"} if is_low else {"color": style.GREY}
            ax.text(1, at, f"{coverage:.1%}", transform=ax.get_yaxis_transform(), ha="right", va="center", **look)
    ax.text(1, 1, "Coverage", transform=ax.transAxes, ha="right", va="bottom", color=style.GREY)
    ax.axvline(1, color=style.PALE, linewidth=0.8, zorder=0)
    low, high = ax.get_xlim()
    ax.set(xlim=(low, high + 0.15 * (high - low)), ylim=(len(designs) - 0.5, -0.5))
    ax.set_yticks(range(len(designs)), [style.literal(design, 28) for design in designs])
    ax.set_xlabel("Standard deviation of the estimate, over the first method's")
    style.legend(ax, [*entries, (tick, "mean standard error")])
    return ax

"""Plots of the estimates."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from swtorch.display.plots import style
from swtorch.errors import DesignError
from swtorch.results.record import ComparisonRecord, Record

MAX_BARS = 16  # with more effects than this, intervals become ribbons


def _effect_label(outcome: object) -> str:
    return f"Effect on {style.literal(outcome, 32)}"


def effects(record: Record, ax: Axes | None = None) -> Axes:
    """The plot that suits the effect structure: a forest plot, a curve or a heat map."""
    by_number_of_axes: list[Any] = [forest, effect_curve, heat_map]
    return by_number_of_axes[len(record.structure.axes)](record, ax)


def effect_curve(record: Record, ax: Axes | None = None, level: float = 0.95) -> Axes:
    """The effect by duration or by period, with pointwise and simultaneous intervals."""
    if len(record.structure.axes) != 1:
        raise DesignError(f"A curve needs an effect that varies by duration or period, not {record.method.effect!r}.")
    (axis,), columns = record.structure.axes, record.method.trial
    ax, places = style.axes(ax), [getattr(term, axis) for term in record.terms]
    pointwise = record.table(level)
    simultaneous = record.table(record.inference.pointwise_level(level))
    entries: list[tuple[Any, str]] = []
    for table, colour, name in ((simultaneous, "#BFDDF0", "simultaneous"), (pointwise, style.SKY, "pointwise")):
        limits = places, table["conf_low"], table["conf_high"]
        if len(places) > MAX_BARS:
            drawn: Any = ax.fill_between(*limits, color=colour, linewidth=0)
        else:
            drawn = ax.vlines(*limits, color=colour, linewidth=9 if name == "simultaneous" else 4)
        entries.append((drawn, f"{level * 100:g}% {name}"))
    line = ax.plot(
        places, pointwise["estimate"], color=style.BLUE, marker="o", markersize=5 if len(places) <= MAX_BARS else 2
    )
    entries.append((line[0], "estimate"))
    if (lacking := pointwise["std_error"].isna().to_numpy()).any():
        marks = ax.scatter(
            np.array(places)[lacking], pointwise["estimate"][lacking], marker="X", color=style.RED, zorder=3
        )
        entries.append((marks, "no interval"))
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    style.ticks(ax.xaxis, places if axis == "duration" else [record.design.period_names[i] for i in places], places)
    across = "Duration of treatment (periods)" if axis == "duration" else style.literal(columns["period"])
    ax.set(xlabel=across, ylabel=_effect_label(columns["outcome"]))
    style.legend(ax, entries[::-1])
    return ax


def heat_map(record: Record, ax: Axes | None = None) -> Axes:
    """The saturated effects, by period and duration."""
    if len(record.structure.axes) != 2:
        raise DesignError(
            f"A heat map needs an effect that varies by duration and period, not {record.method.effect!r}."
        )
    ax, columns, beta = style.axes(ax), record.method.trial, record.inference.beta
    period, duration = np.array([(term.period, term.duration) for term in record.terms]).T
    grid = np.full((duration.max(), np.ptp(period) + 1), np.nan)
    grid[duration - 1, period - period.min()] = beta
    # Among many effects, a few wild ones must not wash out the rest.
    reach = float(np.quantile(np.abs(beta), 1 if len(beta) <= 60 else 0.98)) or 1.0
    colours = colormaps["RdBu_r"].with_extremes(bad=style.PALE)
    image = ax.imshow(
        grid, cmap=colours, norm=CenteredNorm(halfrange=reach), origin="lower", aspect="auto", interpolation="nearest"
    )
    for (row, column), value in np.ndenumerate(grid if grid.shape[1] <= 10 else np.empty((0, 0))):
        if not np.isnan(value):
            ax.text(
                column,
                row,
                f"{value:.2g}",
                ha="center",
                va="center",
                fontsize="small",
                color="white" if abs(value) > 0.6 * reach else "black",
            )
    clipped = np.abs(beta).max() > reach
    ax.figure.colorbar(image, ax=ax, label=_effect_label(columns["outcome"]), extend="both" if clipped else "neither")
    style.ticks(ax.xaxis, record.design.period_names[period.min() : period.max() + 1])
    style.ticks(ax.yaxis, range(1, duration.max() + 1))
    ax.set(xlabel=style.literal(columns["period"]), ylabel="Duration of treatment (periods)")
    return ax


def forest_height(rows: int) -> float:
    """In inches."""
    return 1.1 + 0.3 * rows


def forest(source: ComparisonRecord | Record, ax: Axes | None = None) -> Axes:
    """Headline effects with 95% intervals: each row of a comparison, or a result beside its independence estimate."""
    if isinstance(source, Record):
        both = {source.method.correlation: source.headline, "independence": source.diagnostics.independence}
        table = pd.DataFrame([{"correlation": name, **item.to_dict()} for name, item in both.items()])
        outcome = source.method.outcome
    else:
        table, outcome = source.table, source.outcome
    ax = style.axes(ax, forest_height(len(table)))
    varying = [name for name in ("effect", "learner") if name in table and table[name].nunique() > 1]
    labels = table[[*varying, "correlation"]]
    for index, (_, part) in enumerate(table.groupby("correlation", sort=False)):
        colour, marker = style.PALETTE[index % len(style.PALETTE)], style.MARKERS[index % len(style.MARKERS)]
        ax.hlines(part.index, part["conf_low"], part["conf_high"], color=colour, linewidth=2)
        ax.plot(part["estimate"], part.index, marker, color=colour)
    if "effect" in labels:
        for row in np.flatnonzero(labels["effect"] != labels["effect"].shift())[1:]:
            ax.axhline(row - 0.5, color=style.PALE, linewidth=0.8)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.set_yticks(table.index, [style.literal(", ".join(row)) for row in labels.to_numpy()])
    ax.set(xlabel=f"{_effect_label(outcome)}, with 95% interval", ylim=(len(table) - 0.4, -0.6))
    ax.locator_params(axis="x", nbins=6)
    return ax

"""Plots of the estimates."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from swtorch.display.plots import style
from swtorch.effects.scales import SCALES
from swtorch.errors import DesignError
from swtorch.outcomes.kinds import KINDS
from swtorch.results.record import ComparisonRecord, Record
from swtorch.results.variants import MAIN

MAX_BARS = 16  # with more effects than this, intervals become ribbons


def _effect_label(outcome: object, scale: str, kind: str) -> str:
    what = f"{KINDS[kind].measure(SCALES[scale]).capitalize()} for" if SCALES[scale].is_ratio else "Effect on"
    return f"{what} {style.literal(outcome, 32)}"


def _label(record: Record) -> str:
    return _effect_label(record.method.outcome, record.method.scale, record.method.outcome_kind)


def effects(record: Record, ax: Axes | None = None) -> Axes:
    """The plot that suits the effect structure: a forest plot, a curve or a heat map."""
    by_number_of_axes: list[Any] = [forest, effect_curve, heat_map]
    return by_number_of_axes[len(record.structure.axes)](record, ax)


def effect_curve(record: Record, ax: Axes | None = None, level: float | None = None) -> Axes:
    """The effect by duration or by period, with pointwise and simultaneous intervals."""
    if len(record.structure.axes) != 1:
        raise DesignError(f"A curve needs an effect that varies by duration or period, not {record.method.effect!r}.")
    (axis,) = record.structure.axes
    ax, places = style.axes(ax), [getattr(term, axis) for term in record.terms]
    level = record.method.level if level is None else level
    pointwise = record.table(level)
    simultaneous = record.table(record.estimates.pointwise_level(level))
    entries: list[tuple[Any, str]] = []
    for table, colour, name in ((simultaneous, "#BFDDF0", "simultaneous"), (pointwise, style.SKY, "pointwise")):
        limits = places, table["conf_low"], table["conf_high"]
        if len(places) > MAX_BARS or record.method.effect == "spline":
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
    style.effect_axis(ax.yaxis, SCALES[record.method.scale])
    style.ticks(ax.xaxis, places if axis == "duration" else [record.design.period_names[i] for i in places], places)
    across = (
        "Duration of treatment (periods)"
        if axis == "duration"
        else style.literal(record.method.label(record.method.trial["period"]))
    )
    ax.set(xlabel=across, ylabel=_label(record))
    style.legend(ax, entries[::-1])
    return ax


def heat_map(record: Record, ax: Axes | None = None) -> Axes:
    """The saturated effects, by period and duration."""
    if len(record.structure.axes) != 2:
        raise DesignError(
            f"A heat map needs an effect that varies by duration and period, not {record.method.effect!r}."
        )
    ax, beta = style.axes(ax), record.estimates.beta
    scale = SCALES[record.method.scale]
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
                f"{scale.shown(value):.2g}",
                ha="center",
                va="center",
                fontsize="small",
                color="white" if abs(value) > 0.6 * reach else "black",
            )
    clipped = np.abs(beta).max() > reach
    bar = ax.figure.colorbar(image, ax=ax, label=_label(record), extend="both" if clipped else "neither")
    if scale.is_ratio:  # the colours go by the logarithm
        ratios = [float(f"{ratio:.2g}") for ratio in np.exp(np.linspace(-0.9, 0.9, 5) * reach)]
        bar.set_ticks(np.log(ratios).tolist(), labels=[f"{ratio:g}" for ratio in ratios])
    style.ticks(ax.xaxis, record.design.period_names[period.min() : period.max() + 1])
    style.ticks(ax.yaxis, range(1, duration.max() + 1))
    ax.set(
        xlabel=style.literal(record.method.label(record.method.trial["period"])),
        ylabel="Duration of treatment (periods)",
    )
    return ax


def forest_height(rows: int) -> float:
    """In inches."""
    return 1.1 + 0.3 * rows


def forest(source: ComparisonRecord | Record, ax: Axes | None = None, main: Record | None = None) -> Axes:
    """Headline effects with intervals: each row of a comparison, or a result beside its independence estimate.

    A comparison's rows go below that of any `main` analysis.
    """
    if isinstance(source, Record):
        both = {source.method.correlation: source.estimates.headline(), "independence": source.diagnostics.independence}
        if source.randomized:
            both = {"randomization": source.headline} | {f"{name}, robust": item for name, item in both.items()}
        table = pd.DataFrame([{"correlation": name, **item.to_dict()} for name, item in both.items()])
        scale, level, label = source.method.scale, source.method.level, _label(source)
    else:
        table, scale, level = source.table, source.scale, source.level
        label = _effect_label(source.outcome, scale, source.outcome_kind)
    ax = style.axes(ax, forest_height(len(table) + bool(main)))
    varying = [name for name in ("effect", "learner") if name in table and table[name].nunique() > 1]
    labels = table[[*varying, "correlation"]]
    for index, (_, part) in enumerate(table.groupby("correlation", sort=False)):
        bars(ax, part, scale, style.PALETTE[index % len(style.PALETTE)], style.MARKERS[index % len(style.MARKERS)])
    if "effect" in labels:
        for row in np.flatnonzero(labels["effect"] != labels["effect"].shift())[1:]:
            ax.axhline(row - 0.5, color=style.PALE, linewidth=0.8)
    names = dict(zip(table.index, (style.literal(", ".join(row)) for row in labels.to_numpy()), strict=True))
    if main:
        bars(ax, pd.DataFrame([main.headline.to_dict()], index=[-1]), scale, "black", "D")
        ax.axhline(-0.5, color=style.PALE, linewidth=0.8)
        names = {-1: MAIN} | names
    return _finish_forest(ax, names, label, scale, level)


def bars(ax: Axes, table: pd.DataFrame, scale: str, colour: str, marker: str, width: float = 2) -> None:
    """An unbounded side is an arrow to the edge."""
    limits = table[["conf_low", "conf_high"]].to_numpy(dtype=float)
    with np.errstate(divide="ignore"):
        is_open = np.isinf(SCALES[scale].coefficient(limits))
    ax.hlines(table.index, *np.where(is_open, table[["estimate"]], limits).T, color=colour, linewidth=width)
    for row, side in np.argwhere(is_open).tolist():
        place, arrow = table.index[row], {"arrowstyle": "->", "color": colour, "linewidth": width}
        start = table["estimate"].iloc[row], place
        ax.annotate("", (side, place), start, xycoords=ax.get_yaxis_transform(), textcoords="data", arrowprops=arrow)
    ax.plot(table["estimate"], table.index, marker, color=colour)


def _finish_forest(ax: Axes, names: dict[int, str], label: str, scale: str, level: float) -> Axes:
    ax.locator_params(axis="x", nbins=6)
    style.effect_axis(ax.xaxis, SCALES[scale])
    ax.set_yticks(list(names), list(names.values()))
    ax.set(xlabel=f"{label}, with {level * 100:g}% interval", ylim=(max(names) + 0.6, min(names) - 0.6))
    return ax

"""What the manual's figures share."""

import io
from collections.abc import Callable, Sequence

import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swtorch.display.plots.style import GREY, MARKERS, PALETTE

# Text stays text, and a figure's file is the same each time that it is drawn.
SVG_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "swtorch", "axes.spines.top": False, "axes.spines.right": False}
WIDTH = 8.5  # inches
Z = 1.96


def svg(draw: Callable[[], Figure]) -> str:
    with rc_context(SVG_STYLE), io.StringIO() as file:
        draw().savefig(file, format="svg", metadata={"Date": None, "Creator": None})
        return file.getvalue()


def rows_of_panels(rows: Sequence[str], panels: int, row_height: float = 0.3) -> tuple[Figure, list[Axes]]:
    """Panels side by side, which share a named row for each of `rows`, from the top down."""
    figure = Figure(figsize=(WIDTH, 1.2 + row_height * len(rows)), layout="constrained")
    axes = list(figure.subplots(1, panels, sharey=True, squeeze=False)[0])
    for ax in axes:
        ax.set(yticks=range(len(rows)), yticklabels=rows, ylim=(len(rows) - 0.5, -0.5))
        ax.tick_params(axis="y", length=0)
        for place in range(0, len(rows), 2):
            ax.axhspan(place - 0.5, place + 0.5, color="#F2F2F2", linewidth=0, zorder=0)
    return figure, axes


def dots(ax: Axes, table: pd.DataFrame, rows: Sequence[str], column: str, scale: float = 1) -> None:
    """A mark for each `row` and `series` of the table, on a line for any range or 95% Monte Carlo interval."""
    series = list(table.groupby("series", sort=False))
    for index, (name, part) in enumerate(series):
        place = part["row"].map(list(rows).index) + 0.75 * ((index + 0.5) / len(series) - 0.5)
        value, colour = part[column] * scale, PALETTE[index]
        if f"{column}_low" in part:
            ax.hlines(place, part[f"{column}_low"] * scale, part[f"{column}_high"] * scale, color=colour, linewidth=1)
        elif f"{column}_mcse" in part:
            margin = Z * part[f"{column}_mcse"] * scale
            ax.hlines(place, value - margin, value + margin, color=colour, linewidth=1)
        ax.plot(value, place, MARKERS[index], color=colour, markersize=4.5, label=name)


def mark(ax: Axes, value: float, title: str) -> None:
    """Draw the value against which a panel is read, and name the panel."""
    ax.axvline(value, color=GREY, linewidth=0.8, zorder=1)
    ax.set_xlabel(title)


def legend_above(figure: Figure) -> None:
    """That of the last panel."""
    handles, names = figure.axes[-1].get_legend_handles_labels()
    figure.legend(handles, names, loc="outside upper right", ncols=len(names), frameon=False)

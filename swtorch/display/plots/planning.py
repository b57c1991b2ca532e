"""Plots of a planned trial."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from swtorch.display.plots import style

MOST_LABELLED = 120  # cells


def power_curves(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """The table has `icc`, the size that varies, `normal_power` and `power`."""
    ax, across, entries = style.axes(ax), table.columns[1], []
    for (icc, own), colour, marker in zip(table.groupby("icc"), cycle(style.PALETTE), cycle(style.MARKERS)):
        entries.append((ax.plot(own[across], own["power"], color=colour, marker=marker)[0], f"ICC {icc:.3g}"))
        ax.plot(own[across], own["normal_power"], color=colour, linestyle=":")
    style.legend(ax, [*entries, (Line2D([], [], color=style.GREY, linestyle=":"), "Textbook")])
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.grid(axis="y", color=style.PALE)
    ax.set(xlabel="Clusters" if across == "clusters" else "People in a cell", ylabel="Power", ylim=(0, 1.02))
    return ax


def information_content(content: np.ndarray, treated: np.ndarray, ax: Axes | None) -> Axes:
    """Both are (sequences, periods). A cell without which nothing is identified has the darkest shade."""
    ax, rise = style.axes(ax), 100 * (content - 1).clip(min=0)
    most = rise[np.isfinite(rise)].max(initial=1)
    image = ax.imshow(rise.clip(max=most), cmap="Blues", vmin=0, vmax=most, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="Rise in variance without the cell, %")
    for sequence, period in np.argwhere(~np.isnan(rise)) if rise.size <= MOST_LABELLED else ():
        own = rise[sequence, period]
        look = {
            "color": "white" if own > 0.6 * most else "black",
            "weight": "bold" if treated[sequence, period] else None,
        }
        ax.text(period, sequence, f"{own:.0f}" if np.isfinite(own) else "needed", look, ha="center", va="center")
    style.ticks(ax.xaxis, range(1, rise.shape[1] + 1))
    style.ticks(ax.yaxis, range(1, rise.shape[0] + 1))
    ax.set(xlabel="Period (treated cells in bold)" if ax.texts else "Period", ylabel="Sequence")
    return ax

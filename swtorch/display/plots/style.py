"""What all plots share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from swtorch._utils.words import printable
from swtorch.effects.scales import Scale

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED, SKY, PINK = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
PALETTE, MARKERS = (BLUE, ORANGE, GREEN, RED, SKY, PINK), "osD^vP"
GREY, PALE = "#555555", "#D9D9D9"
SIZE = (7.5, 4.0)


def axes(ax: Axes | None, height: float = SIZE[1]) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(SIZE[0], height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(label: object, most: int = 48) -> str:
    """A user's words, shortened to fit and with nothing that matplotlib would typeset as mathematics."""
    words = printable(str(label))
    return (words if len(words) <= most else words[: most - 1] + "\N{HORIZONTAL ELLIPSIS}").replace("$", r"\$")


def ticks(axis: Axis, labels: Sequence[object], places: Sequence[float] | None = None) -> None:
    """Label as many evenly spaced places as there is room for."""
    names = [literal(label, 22) for label in labels]
    longest, across = max(map(len, names)), axis is axis.axes.xaxis
    slanted = across and longest > 4 and longest * len(names) > 36
    step = math.ceil(len(names) / (12 if across else 16))
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axis.set_ticks((np.arange(len(names)) if places is None else np.asarray(places))[::step], names[::step], **slant)


def effect_axis(axis: Axis, scale: Scale) -> None:
    """Mark no effect. Ratios get a logarithmic axis with plain numbers. Call it once the data are drawn."""
    ax, across = axis.axes, axis is axis.axes.xaxis
    (ax.axvline if across else ax.axhline)(scale.null, color=GREY, linewidth=0.8)
    if not scale.is_ratio:
        return
    (ax.set_xscale if across else ax.set_yscale)("log")
    low, high = axis.get_view_interval()
    if high / low < 2:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif high / low < 8:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], title: str | None = None) -> None:
    """Beside the plot, where it hides nothing."""
    # Labels are set afterwards, since matplotlib drops those that start with an underscore.
    box = ax.legend(
        [handle for handle, _ in entries],
        ["-"] * len(entries),
        title=title,
        frameon=False,
        fontsize="small",
        loc="upper left",
        bbox_to_anchor=(1, 1),
    )
    for item, (_, label) in zip(box.get_texts(), entries, strict=True):
        item.set_text(label)

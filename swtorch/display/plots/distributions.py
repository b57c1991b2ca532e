"""The outcome under each condition: the curves of a time to event, and the bars of an ordinal outcome."""

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from swtorch.display.plots import style
from swtorch.errors import DesignError
from swtorch.results.record import Record

LOOKS = {"control": (style.ORANGE, "--"), "treated": (style.BLUE, "-")}
TIMES_COUNTED = 6  # at which the numbers at risk are given
SMALLEST_LABELLED = 0.05  # a share
LINE = 12  # points


def incidence(record: Record, ax: Axes | None = None) -> Axes:
    """With bands, and the numbers at risk below."""
    table, method = record.diagnostics.incidence, record.method
    if table is None:
        raise DesignError("There are no curves to plot: they need a time to event, which Trial takes as time=.")
    ax, entries = style.axes(ax, 4.4), []
    times = np.unique(table["time"])
    ticks = np.asarray(ticker.MaxNLocator(TIMES_COUNTED, steps=[1, 2, 3, 5, 10]).tick_values(0, times[-1] or 1))
    counted = np.unique(np.abs(times[:, None] - ticks[ticks <= times[-1] * (1 + 1e-9)]).argmin(0))
    _below(ax, "At risk", 0, 0, ha="right", fontweight="bold")
    for line, (condition, (colour, dashes)) in enumerate(LOOKS.items(), 1):
        own = table[table["condition"] == condition]
        ax.fill_between(times, own["conf_low"], own["conf_high"], step="post", color=colour, alpha=0.18, linewidth=0)
        entries.append((ax.step(times, own["risk"], where="post", color=colour, linestyle=dashes)[0], condition))
        _below(ax, condition, 0, line, ha="right")
        for time, people in zip(times[counted], own["at_risk"].iloc[counted], strict=True):
            _below(ax, f"{people:,}", time, line, ha="center")
    ax.set_xticks(times[counted], [f"{time:,.4g}" for time in times[counted]])
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.set(xlim=(0, times[-1] or 1), ylim=(0, None), xlabel=style.literal(method.label(method.trial["time"])))
    ax.set_ylabel(f"Risk of {style.literal(method.outcome, 32)}")
    style.legend(ax, entries)
    return ax


def _below(ax: Axes, words: str, time: float, line: int, ha: str, fontweight: str = "normal") -> None:
    """A cell of the table under the axis. Those that are set to the right are its headings."""
    offset = -2 * LINE * (ha == "right"), -LINE * (3.5 + line)
    place = ax.get_xaxis_transform()
    ax.annotate(words, (time, 0), offset, place, "offset points", ha=ha, fontsize="small", fontweight=fontweight)


def levels(record: Record, ax: Axes | None = None) -> Axes:
    """Stacked from the lowest level to the highest."""
    table = record.diagnostics.distribution
    if table is None:
        raise DesignError("There are no levels to plot: they belong to an analysis with scale='win'.")
    ax, entries = style.axes(ax, 2.6), []
    names = table["level"][table["condition"] == "control"].tolist()
    shares, people = (table[column].to_numpy().reshape(len(LOOKS), -1) for column in ("share", "n"))
    for place, (name, share, end) in enumerate(zip(names, shares.T, shares.cumsum(1).T, strict=True)):
        depth = 0.1 + 0.85 * place / max(len(names) - 1, 1)
        bars = ax.barh([0, 1], share, 0.7, end - share, color=colormaps["Blues"](depth), edgecolor="white")
        labels = [f"{own:.0%}" * bool(own >= SMALLEST_LABELLED) for own in share]
        ax.bar_label(bars, labels, label_type="center", fontsize="small", color="white" if depth > 0.55 else "black")
        entries.append((bars[0], style.literal(name, 24)))
    ax.set_yticks([0, 1], [f"{condition}\nn = {n:,}" for condition, n in zip(LOOKS, people.sum(1), strict=True)])
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.set(xlim=(0, 1), ylim=(1.5, -0.5))
    style.legend(ax, entries, style.literal(record.method.outcome, 24))
    return ax

"""The figures of real data, each from the result file of the same name."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from manual.cells import results
from manual.drawing import WIDTH
from swtorch.display.plots.style import GREY, MARKERS, PALETTE


def analyses(table: pd.DataFrame, label: str, scale: int) -> Figure:
    """A panel for each effect structure, with a row for each learner and a colour for each correlation."""
    panels, learners = list(table.groupby("effect", sort=False)), list(table["learner"].unique())
    figure = Figure(figsize=(WIDTH, 2.9), layout="constrained")
    for ax, (effect, panel) in zip(
        figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0], panels, strict=True
    ):
        for index, (correlation, part) in enumerate(panel.groupby("correlation", sort=False)):
            place, colour = part["learner"].map(learners.index) + 0.26 * index - 0.13, PALETTE[index]
            ax.hlines(place, part["conf_low"] * scale, part["conf_high"] * scale, color=colour, linewidth=2)
            ax.plot(part["estimate"] * scale, place, MARKERS[index], color=colour, label=correlation)
            for row in part.index[part["conf_low"].isna()]:
                point = part["estimate"][row] * scale, place[row]
                ax.annotate("no interval", point, (6, -3), textcoords="offset points", fontsize="small")
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.set(title=effect, yticks=range(len(learners)), yticklabels=learners, ylim=(len(learners) - 0.5, -0.5))
    figure.supxlabel(f"{label}, with 95% interval", fontsize="medium")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def balance(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.4), layout="constrained")
    force, everything = figure.subplots(1, 2)
    table = table.astype({"period": int})
    own = table[table["covariate"].str.contains("force")]
    for side, colour, dashes in (("treated", PALETTE[0], "-"), ("control", PALETTE[1], "--")):
        force.plot(own["period"], own[side], dashes, color=colour, label=side)
    force.set(xlabel="Month", ylabel="Uses of force a month, at baseline")
    for (name, part), colour, marker in zip(table.groupby("covariate"), PALETTE[2:], MARKERS, strict=False):
        everything.plot(part["period"], part["standardized"], color=colour, marker=marker, markevery=8, label=name)
    everything.axhline(0, color=GREY, linewidth=0.8)
    everything.set(xlabel="Month", ylabel="Treated minus control, in SDs")
    force.legend(frameon=False)
    everything.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def outcomes(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.4), layout="constrained")
    ax, sequences = figure.subplots(), table.astype({"period": int, "sequence": int}).groupby("sequence")
    for (start, part), colour in zip(sequences, colormaps["viridis"](np.linspace(0, 0.9, len(sequences))), strict=True):
        ax.plot(part["period"], 100 * part["mean"], color=colour, label=f"starts in month {start}")
        faces = [colour if treated else "white" for treated in part["treated"]]
        ax.scatter(part["period"], 100 * part["mean"], facecolors=faces, edgecolors=[colour], zorder=3)
    ax.set(xlabel="Month (open: control, filled: treated)", ylabel="Treated successfully, %")
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def placebo_intervals(table: pd.DataFrame) -> Figure:
    """A panel for each analysis, with its intervals in order of the estimate. Those that miss 1 stand out."""
    titles = {"Cox": "Cox's model", "Cox, linear covariates": "Cox's model, with covariates", "auto": "swtorch"}
    figure = Figure(figsize=(WIDTH, 3), layout="constrained")
    for ax, (method, title) in zip(figure.subplots(1, 3, sharey=True), titles.items(), strict=True):
        part = table[table["method"] == method].sort_values("estimate", ignore_index=True)
        misses = (part["conf_low"] > 1) | (part["conf_high"] < 1)
        for shown, colour in ((part[~misses], "#B0B8C0"), (part[misses], PALETTE[1])):
            ax.vlines(shown.index, shown["conf_low"], shown["conf_high"], color=colour, linewidth=0.7)
        ax.plot(part["estimate"], color=PALETTE[0])
        ax.axhline(1, color="black", linewidth=0.8)
        ax.set(title=title, xlabel=f"{misses.sum()} of {len(part)} find a false effect", xticks=[], yscale="log")
    ticks = [0.5, 0.7, 1, 1.4, 2]
    figure.axes[0].set_yticks(ticks, map(str, ticks))
    figure.axes[0].set_yticks([], minor=True)
    figure.axes[0].set_ylabel("Hazard ratio, with 95% interval")
    return figure


FIGURES = {
    "survival_intervals": lambda: placebo_intervals(results("survival_intervals")),
    "chicago_analyses": lambda: analyses(
        results("chicago_analyses"), "Effect on complaints per 1,000 officers a month", 1000
    ),
    "chicago_balance": lambda: balance(results("chicago_balance")),
    "dots99_analyses": lambda: analyses(
        results("dots99_analyses"), "Effect on treatment success, in percentage points", 100
    ),
    "dots99_outcomes": lambda: outcomes(results("dots99_outcomes")),
}

"""The figures of the Monte Carlo studies, each from the result file of the same name."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter

from manual.cells import results
from manual.drawing import WIDTH, dots, legend_above, mark, rows_of_panels
from manual.reproduction import GROUPS, PUBLISHED
from swtorch.display.plots.style import GREY, MARKERS, PALETTE

METHODS = {"default": "swtorch, default estimand", "common": 'swtorch, estimand="common"', "lme4": "lme4"}


def with_clusters(designs: pd.Series) -> pd.Series:
    """Say what the number is with which a design's name begins."""
    return designs.str.replace(r"^(\d+),", r"\1 clusters,", regex=True)


def bias_in_sds(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(bias=table["bias"] / table["sd"], bias_mcse=table["bias_mcse"] / table["sd"])


def beside_lme4(name: str) -> Figure:
    table = results(name)
    designs = with_clusters(table["design"]).str.replace("CV 0,", "equal sizes,").str.removesuffix(", plain")
    table = table.assign(row=designs, series=table["method"].map(METHODS))
    rows = table["row"].unique()
    figure, (spread, coverage, power) = rows_of_panels(rows, 3, 0.34)
    dots(spread, table[table["method"] != "lme4"], rows, "over_lme4")
    mark(spread, 1, "SD of the estimates,\nas a multiple of lme4's")
    dots(coverage, table, rows, "coverage", 100)
    mark(coverage, 95, "Coverage of the\n95% interval, %")
    dots(power, table, rows, "power", 100)
    power.set_xlabel("Power, %")
    legend_above(figure)
    return figure


def intervals_linear() -> Figure:
    table = bias_in_sds(results("intervals_linear").query("method == 'default'"))
    parts = table["design"].str.split(", ", n=1)
    table = table.assign(row=parts.str[1].str.replace("duration,", "by duration,"), series=parts.str[0] + " clusters")
    rows = sorted(table["row"].unique(), key=lambda row: row.startswith("by duration"))
    figure, (coverage, bias, spread) = rows_of_panels(rows, 3, 0.4)
    for ax, column, scale in ((coverage, "coverage", 100), (bias, "bias", 1), (spread, "sd_ratio", 1)):
        dots(ax, table, rows, column, scale)
    mark(coverage, 95, "Coverage of the\n95% interval, %")
    mark(bias, 0, "Bias, in SDs\nof the estimates")
    mark(spread, 1, "SD, as a multiple of\nthat under independence")
    legend_above(figure)
    return figure


def ratios_linear() -> Figure:
    table = bias_in_sds(results("ratios_linear"))
    table = table.assign(row=with_clusters(table["design"]).str.replace("odds", "odds ratio"), series="")
    figure, (coverage, bias) = rows_of_panels(table["row"], 2, 0.2)
    dots(coverage, table, table["row"], "coverage", 100)
    mark(coverage, 95, "Coverage of the 95% interval, %")
    dots(bias, table, table["row"], "bias")
    mark(bias, 0, "Bias of the logarithm, in SDs")
    return figure


def small_corrections() -> Figure:
    """The mean and the range over the designs, without those in which `common` is biased."""
    table = results("small_corrections").query("not (design.str.contains('size') and estimand == 'common')")
    usual_df = table["df"] == "clusters - effects"
    kc_with_its_own = (table["variance"] == "kc") & (table["df"] == "Satterthwaite")
    table = table[usual_df | kc_with_its_own | (table["variance"] == "blend")].dropna(subset="coverage")
    table = table.assign(
        row=table["variance"] + table["df"].map(lambda df: "" if df == "clusters - effects" else f", df: {df}"),
        series=table["effect"].where(table["estimand"] == "cluster", table["effect"] + ", common"),
    )
    ranges = {"coverage_low": ("coverage", "min"), "coverage_high": ("coverage", "max")}
    by_method = table.groupby(["row", "series"], sort=False, as_index=False)
    table = by_method.agg(coverage=("coverage", "mean"), width=("width", "mean"), **ranges)
    rows = table["row"].unique()
    figure, (coverage, width) = rows_of_panels(rows, 2, 0.42)
    dots(coverage, table, rows, "coverage", 100)
    mark(coverage, 95, "Coverage, %: mean and\nrange over the designs")
    dots(width, table, rows, "width")
    mark(width, 1, "Median width, as a multiple\nof that with a known variance")
    legend_above(figure)
    return figure


def planning_power() -> Figure:
    table = results("planning_power")
    rows = with_clusters(table["design"])
    kinds = {"textbook": "the textbook's", "promised": "promised by sw.power", "delivered": "delivered by sw.fit"}
    long = pd.concat(
        pd.DataFrame({"row": rows, "series": name, "power": table[kind], "power_mcse": table.get(f"{kind}_mcse", 0)})
        for kind, name in kinds.items()
    )
    figure, (ax,) = rows_of_panels(rows, 1, 0.26)
    dots(ax, long, rows, "power", 100)
    ax.set_xlabel("Power, %")
    legend_above(figure)
    return figure


def paper() -> Figure:
    """Each row of the paper's tables, with a panel for each effect structure."""
    table = pd.concat(results(f"paper/{name}").assign(effect=name.split("-")[0]) for name in PUBLISHED)
    figure = Figure(figsize=(WIDTH, 3), layout="constrained")
    axes = figure.subplots(1, 4, sharex=True, sharey=True, subplot_kw={"xscale": "log", "yscale": "log"})
    for ax, (effect, panel) in zip(axes, table.groupby("effect", sort=False), strict=True):
        for index, (name, learners) in reversed(list(enumerate(GROUPS.items()))):  # the largest group lies below
            colour, marker = PALETTE[index], MARKERS[index]
            rows = panel[panel["learner"].isin(learners)]
            ax.plot(rows["paper_sd"], rows["sd"], marker, color=colour, markersize=3.5, alpha=0.8, label=name)
        ax.axline((0.1, 0.1), (1, 1), color=GREY, linewidth=0.8)
        ax.set_title(effect)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(FormatStrFormatter("%g"))
    axes[0].set_ylabel("swtorch's SD")
    figure.supxlabel("The paper's SD of the estimates", fontsize="medium")
    legend_above(figure)
    return figure


FIGURES = {
    "mixed_simulated": lambda: beside_lme4("mixed_simulated"),
    "mixed_real": lambda: beside_lme4("mixed_real"),
    **{draw.__name__: draw for draw in (intervals_linear, ratios_linear, small_corrections, planning_power, paper)},
}

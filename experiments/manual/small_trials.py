"""The manual's tables of small trials: beside lme4, the corrections, ratios, subgroups and missing outcomes."""

from functools import partial

import pandas as pd

from manual.cells import results, trials, with_error


def percent(values):
    return [f"{100 * value:.1f}" for value in values]


def by_method(name):
    return {method: part.reset_index(drop=True) for method, part in results(name).groupby("method")}


def side_by_side(parts, column, digits=1):
    rows = zip(*(part[column] for part in parts), strict=True)
    return [" / ".join(f"{100 * value:.{digits}f}" for value in row) for row in rows]


def beside_lme4(name, title):
    methods = by_method(name)
    three = [methods[method] for method in ("default", "common", "lme4")]
    return {
        title: three[0]["design"],
        "Default's SD over release 1's": with_error(three[0], "over_release_1", 2),
        "Default's SD over lme4's": with_error(three[0], "over_lme4", 2),
        "`common`'s SD over lme4's": with_error(three[1], "over_lme4", 2),
        "Coverage, %": side_by_side(three, "coverage"),
        "Power, %": side_by_side(three, "power", 0),
    }


def mixed_simulated():
    return beside_lme4("mixed_simulated", "Clusters, sizes, kind")


def mixed_real():
    return beside_lme4("mixed_real", "Data")


def mixed_network():
    table = by_method("mixed_network")["common"]
    return {
        "Data": table["design"],
        "Roll-outs": trials(table),
        "SD over lme4's": with_error(table, "over_lme4", 2),
        "Coverage, %": with_error(table, "coverage", 0, 100),
    }


def mixed_bias():
    table = results("mixed_simulated").query("design.str.contains('size') and method != 'release 1'")
    table = table.sort_values("design", kind="stable")
    bias = with_error(table, "bias", 2, 1 / table["sd"])
    return {"Design": table["design"], "Method": table["method"], "Bias, in SDs": bias}


def mixed_closest():
    table = results("mixed_closest")
    return {"Method": table["method"], "Trials": trials(table), "Coverage, %": with_error(table, "coverage", 1, 100)}


def small_corrections():
    """Coverage of the headline as its mean and range over the designs, leaving out those where `common` is biased."""
    table = results("small_corrections").query("not (design.str.contains('size') and estimand == 'common')")
    others = ("Fay-Graubard", "Morel-Bokossa-Neerchal")
    table = table[(table["df"] == "clusters - effects") | ~table["variance"].isin(["md", *others])]
    table = table[(table["variance"] != "kc") | (table["df"] != "one fewer")].dropna(subset="coverage")
    question = table["effect"].where(table["estimand"] == "cluster", table["effect"] + ", `common`")

    def cell(part):
        mean, low, high = percent(part["coverage"].agg(["mean", "min", "max"]))
        return f"{mean} ({low} to {high}); {part['width'].mean():.2f}"

    cells = table.groupby(["variance", "df", question], sort=False)[["coverage", "width"]].apply(cell)
    order = pd.MultiIndex.from_frame(table[["variance", "df"]].drop_duplicates(), names=["Variance", "Its df"])
    return cells.unstack().reindex(index=order, columns=question.unique()).reset_index()


def honesty(table):
    return {
        "Trials": trials(table),
        "Bias, in SDs": with_error(table, "bias", 2, 1 / table["sd"]),
        "Coverage, %": with_error(table, "coverage", 1, 100),
    }


def ratios(part):
    table = results(f"ratios_{part}")
    return {"Clusters, outcome, true effect": table["design"], **honesty(table)}


def ratios_glmer():
    methods = by_method("ratios_glmer")
    rates = {name: with_error(methods[name], "rejected", 0, 100) for name in ("default", "common", "glmer")}
    return {"Design": methods["glmer"]["design"], **{f"{name}, %": own for name, own in rates.items()}}


def subgroups():
    table = results("subgroups")
    return {"Design": table["design"], "Trials": trials(table), "Rejected, %": with_error(table, "rejected", 1, 100)}


def missing():
    table = results("missing")
    return {"Design": table["design"], "Method": table["method"], **honesty(table)}


TABLES = {
    make.__name__: make
    for make in (
        *(mixed_simulated, mixed_real, mixed_network, mixed_bias, mixed_closest, small_corrections),
        *(ratios_glmer, subgroups, missing),
    )
}
TABLES |= {f"ratios_{part}": partial(ratios, part) for part in ("linear", "closest", "network")}

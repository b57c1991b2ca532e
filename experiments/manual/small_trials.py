"""The manual's tables of small trials: beside lme4, ratios, subgroups and missing outcomes."""

from functools import partial

from manual.cells import results, trials, with_error


def by_method(name):
    return {method: part.reset_index(drop=True) for method, part in results(name).groupby("method")}


def mixed_network():
    table = by_method("mixed_network")["common"]
    return {
        "Data": table["design"],
        "Roll-outs": trials(table),
        "SD, as a multiple of lme4's": with_error(table, "over_lme4", 2),
        "Coverage, %": with_error(table, "coverage", 0, 100),
    }


def mixed_closest():
    table = results("mixed_closest")
    return {"Method": table["method"], "Trials": trials(table), "Coverage, %": with_error(table, "coverage", 1, 100)}


def honesty(table):
    return {
        "Trials": trials(table),
        "Bias, in SDs": with_error(table, "bias", 2, 1 / table["sd"]),
        "Coverage, %": with_error(table, "coverage", 1, 100),
    }


def ratios(part):
    table = results(f"ratios_{part}")
    return {"Clusters, outcome, true effect": table["design"], **honesty(table)}


def rare_events(part):
    methods = by_method(f"rare_events_{part}")
    odds = methods["odds"]
    return {
        "Design" if part == "simulated" else "Outcome": odds["design"],
        "Risk ratio: rejected, %": with_error(methods["ratio"], "rejected", 1, 100),
        "Odds ratio: rejected, %": with_error(odds, "rejected", 1, 100),
        "Refused on either, at most, %": (100 * odds["refused"].clip(lower=methods["ratio"]["refused"])).map(
            "{:.1f}".format
        ),
        "No finite odds ratio": odds["infinite"].astype(str),
    }


def subgroups():
    table = results("subgroups")
    return {"Design": table["design"], "Trials": trials(table), "Rejected, %": with_error(table, "rejected", 1, 100)}


def missing():
    table = results("missing")
    return {"Design": table["design"], "Method": table["method"], **honesty(table)}


TABLES = {make.__name__: make for make in (mixed_network, mixed_closest, subgroups, missing)}
TABLES |= {f"ratios_{part}": partial(ratios, part) for part in ("closest", "network")}
TABLES |= {f"rare_events_{part}": partial(rare_events, part) for part in ("simulated", "real")}

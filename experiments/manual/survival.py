"""The manual's tables on times to event and ordinal outcomes."""

import pandas as pd

from manual.cells import results, trials, with_error, with_reruns

SCALES = {
    "hazard": "Hazard ratio",
    "difference": "Risk difference",
    "ratio": "Risk ratio",
    "restricted_mean": "Restricted mean",
    "win": "Win odds",
}


def percentages(table, titles, design="Design"):
    cells = {title: with_error(table, name, 1, 100) for name, title in titles.items()}
    return {design: table["design"], "Trials": table["trials"].map("{:,}".format), **cells}


def survival_coverage():
    permuted = results("survival_randomized")
    parts = [with_reruns("survival_coverage"), with_reruns("survival_edges")]
    table = pd.concat([*parts, permuted.assign(design=permuted["design"] + ", by randomization")])
    return percentages(table, SCALES, "Clusters, and design")


def survival_checks():
    titles = {"control": "Control", "treated": "Treated", "not_proportional": "Rejected"}
    return percentages(results("survival_checks"), titles, "Clusters, and design")


def survival_placebo():
    table = results("survival_placebo").assign(rejected=lambda own: 1 - own["coverage"])
    rejected = with_error(table.assign(rejected_mcse=table["coverage_mcse"]), "rejected", 1, 100)
    return {"Scale": table["method"], "Roll-outs": trials(table), "Rejected, %": rejected}


def survival_precision():
    table = results("survival_precision")
    return {
        "Model or learner": table["method"],
        "Roll-outs": trials(table),
        "SD, over Cox's": with_error(table, "relative_sd", 2),
        "Covered, %": with_error(table, "coverage", 1, 100),
    }


def survival_crossing():
    table = results("survival_crossing")
    return {
        "`crossing`": table["method"],
        "Trials": trials(table),
        "Mean hazard ratio": table["hazard_ratio"].map("{:.2f}".format),
        "Covered, %": with_error(table, "coverage", 1, 100),
    }


def survival_speed():
    table = results("survival_speed")
    return {
        "Learner": table["learner"],
        "Scale": table["scale"],
        "Seconds": table["seconds"].map("{:.1f}".format),
        "Times a continuous outcome's": table["ratio"].map("{:.2f}".format),
        "Peak of numpy's memory, MB": table["megabytes"].map("{:.0f}".format),
    }


_ALL = survival_coverage, survival_checks, survival_placebo, survival_precision, survival_crossing, survival_speed
TABLES = {make.__name__: make for make in _ALL}

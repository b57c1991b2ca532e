"""The manual's tables that stand beside the paper's."""

import pandas as pd
from paper import SIZES
from paper import TABLES as DESIGNS

from manual.cells import results, trials, with_error

PUBLISHED = [name for name, design in DESIGNS.items() if design.version == "published"]
GROUPS = {
    "Unadjusted and linear": ["none", "linear"],
    "Mixed model": ["lme4"],
    "Flexible learners": ["tree", "forest", "xgboost", "svm", "nnet", "superlearner"],
}


def rows_of(name, learner, correlation):
    return results(f"paper/{name}").query("learner == @learner and correlation == @correlation")


def paper_agreement():
    def agreeing(name, learners):
        verdicts = results(f"paper/{name}").query("learner in @learners")["verdict"]
        return f"{(verdicts == 'agrees').sum()} of {len(verdicts)}"

    links = [f"[{name}](../experiments/results/paper/{name}.csv)" for name in PUBLISHED]
    return {"Table": links} | {title: [agreeing(name, own) for name in PUBLISHED] for title, own in GROUPS.items()}


def paper_noise():
    cells = {"Size": ["20 clusters", "100 clusters", "1,000 people"]}
    for title, prefix in (("As published", "constant"), ("As written", "written")):
        ours, theirs = (
            pd.concat([rows_of(f"{own}-{size}", "linear", "qif") for size in SIZES], ignore_index=True)
            for own in (prefix, "constant")
        )
        cells[title] = with_error(ours, "sd", 2, 1 / theirs["paper_sd"])
    return cells


def paper_correction():
    corrected = results("correction")
    plain = pd.concat([rows_of(name, "linear", "qif") for name in corrected["design"]], ignore_index=True)
    return {
        "Table": corrected["design"],
        "Uncorrected": with_error(plain, "mean_se", 2, 1 / plain["paper_mean_se"]),
        "Corrected": with_error(corrected, "mean_se", 2, 1 / plain["paper_mean_se"]),
        "Corrected trials": trials(corrected),
    }


def paper_defaults():
    """The default fit on each design, against the smallest standard deviation in the paper's table."""
    table = pd.concat([rows_of(name, "neural", "auto") for name in DESIGNS], ignore_index=True)
    best = pd.Series([results(f"paper/{name}")["paper_sd"].min() for name in PUBLISHED]).reindex(table.index)
    return {
        "Design": [f"[{name}](../experiments/results/paper/{name}.csv)" for name in DESIGNS],
        "Trials": trials(table),
        "SD": with_error(table, "sd"),
        "As a multiple of the paper's smallest": with_error(table, "sd", 2, 1 / best),
        "Coverage, %": with_error(table, "coverage", 1, 100),
    }


TABLES = {make.__name__: make for make in (paper_agreement, paper_noise, paper_correction, paper_defaults)}

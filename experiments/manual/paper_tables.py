"""The manual's tables that stand beside the paper's."""

from functools import partial

import pandas as pd
from paper import SIZES
from paper import TABLES as DESIGNS

from manual.cells import results, trials, with_error

PUBLISHED = [name for name, design in DESIGNS.items() if design.version == "published"]
WORDS = {"bias": "bias", "sd": "SD", "mean_se": "SE", "coverage": "coverage"}
GROUPS = {
    "`none`, `linear`": ["none", "linear"],
    "`lme4`": ["lme4"],
    "Flexible learners": ["tree", "forest", "xgboost", "svm", "nnet", "superlearner"],
}


def rows_of(name, learner, correlation):
    return results(f"paper/{name}").query("learner == @learner and correlation == @correlation")


def mark(verdict):
    if pd.isna(verdict):
        return ""
    return verdict if verdict == "agrees" else "**differs**: " + ", ".join(map(WORDS.get, verdict.split()[1:]))


def simulation(name):
    order = ["independence", "qif", "auto", "mixed_model"]
    table = results(f"paper/{name}").sort_values("correlation", key=lambda own: own.map(order.index), kind="stable")
    cells = {
        "Correlation": table["correlation"].replace("mixed_model", "mixed model"),
        "Learner": table["learner"],
        "Trials": trials(table),
        "Bias": with_error(table, "bias"),
        "SD": with_error(table, "sd"),
        "Mean SE": with_error(table, "mean_se"),
        "Coverage, %": with_error(table, "coverage", 1, 100),
    }
    if "verdict" in table:
        figures = table[[f"paper_{figure}" for figure in WORDS]].to_numpy()
        cells["The paper's four"] = [
            "" if pd.isna(sd) else f"{bias:z.3f}, {sd:.3f}, {se:.3f}, {100 * coverage:.1f}"
            for bias, sd, se, coverage in figures
        ]
        cells["Mark"] = table["verdict"].map(mark)
    return cells


def paper_agreement():
    def agreeing(name, learners):
        verdicts = results(f"paper/{name}").query("learner in @learners")["verdict"]
        return f"{(verdicts == 'agrees').sum()} of {len(verdicts)}"

    links = [f"[{name}](paper-tables.md#{name})" for name in PUBLISHED]
    return {"Table": links} | {title: [agreeing(name, own) for name in PUBLISHED] for title, own in GROUPS.items()}


def paper_noise():
    cells = {"Clusters": SIZES}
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


def paper_best():
    """The default fit, against the smallest standard deviation in each of the paper's tables."""
    table = pd.concat([rows_of(name, "neural", "auto") for name in PUBLISHED], ignore_index=True)
    best = pd.Series([results(f"paper/{name}")["paper_sd"].min() for name in PUBLISHED])
    return {
        "Table": PUBLISHED,
        "Trials": trials(table),
        "SD over the paper's best": with_error(table, "sd", 2, 1 / best),
    }


TABLES = {
    **{name.replace("-", "_"): partial(simulation, name) for name in DESIGNS},
    **{make.__name__: make for make in (paper_agreement, paper_noise, paper_correction, paper_best)},
}

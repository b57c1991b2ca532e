"""The manual's tables on trials as they ran."""

import pandas as pd

from manual.cells import results, with_error, with_reruns


def as_run_complier():
    table = with_reruns("as_run_complier")
    return {
        "Clusters, uptake, and by whom": table["design"],
        "Trials": table["trials"].map("{:,}".format),
        "Bias": with_error(table, "bias"),
        "Covered, %": with_error(table, "covered", 1, 100),
        "Unbounded, %": with_error(table, "unbounded", 1, 100),
        "Bias as received": with_error(table, "bias_as_received"),
    }


def as_run_stopping():
    parts = {"linear": "as_run_stopping", "default": "as_run_network"}
    table = pd.concat([with_reruns(name).assign(learner=learner) for learner, name in parts.items()])
    return {
        "Clusters, and design": table["design"],
        "Learner": table["learner"],
        "Trials": table["trials"].map("{:,}".format),
        "Bias": with_error(table, "bias"),
        "Covered, %": with_error(table, "covered", 1, 100),
    }


def as_run_looks():
    table = results("as_run_looks")
    trials = table["trials"].map("{:,}".format)
    return {"Level": table["design"], "Trials": trials, "Stopped falsely, %": with_error(table, "rejected", 1, 100)}


TABLES = {make.__name__: make for make in (as_run_complier, as_run_stopping, as_run_looks)}

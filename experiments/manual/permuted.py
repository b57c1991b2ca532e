"""The manual's tables of randomization inference."""

from functools import partial

from manual.cells import results, with_error, with_reruns

COLUMNS = {
    "simulated": {
        "rejected": "Rejected without an effect",
        "covered": "Covered: these clusters' effect",
        "covered_all": "That of all clusters",
        "robust_covered_all": "The latter, robust",
        "warned": "Warned",
    },
    "power": {"power": "Randomization", "robust_power": "Robust", "lme4_power": "lme4, at a true 5%"},
    "network": {"rejected": "Rejected without an effect"},
    "real": {
        "rejected": "Rejected",
        "robust_rejected": "Robust",
        "warned": "Warned",
        "robust_rejected_unwarned": "Robust, without a warning",
    },
    "several": {"covered": "Covered", "robust_covered": "Covered, robust", "found": "Power", "robust_found": "Robust"},
    "odds": {
        "covered": "Covered, randomization",
        "found": "Rejected, randomization",
        "robust_found": "Robust",
        "glmer_found": "`glmer`",
        "glmer_held": "`glmer`, at a true 5%",
    },
}


def percentages(part):
    table = with_reruns(f"randomization_{part}")
    cells = {title: with_error(table, name, 1, 100) for name, title in COLUMNS[part].items()}
    return {"Design": table["design"], "Trials": table["trials"].map("{:,}".format), **cells}


def randomization_speed():
    table = results("randomization_speed")
    return {
        "Learner": table["learner"],
        "Seconds": table["randomization"].map("{:.2f}".format),
        "Times a robust fit's": table["ratio"].round(1),
    }


TABLES = {f"randomization_{part}": partial(percentages, part) for part in COLUMNS}
TABLES |= {"randomization_speed": randomization_speed}

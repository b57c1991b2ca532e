"""The table and figures of docs/survival.md."""

from manual.cells import percent, reruns, results, span, with_error

ANALYSES = {
    "Cox": "Cox",
    "Cox, linear covariates": "Cox, with covariates",
    "none": "swtorch, unadjusted",
    "linear": "swtorch, `linear`",
    "auto": "swtorch, default learner",
}


def late_controls():
    first, again = results("survival_crossing").set_index("method"), reruns("survival_crossing").set_index("method")
    means = {f"crossing_{name}": span(own) for name, own in first["hazard_ratio"].items()}
    covered = {"crossing_first": first["coverage"]["censor"], "crossing_again": again["coverage"]["censor"]}
    return means | {name: percent(own) for name, own in covered.items()}


def survival_precision():
    table = results("survival_precision").eval("rejected = 1 - coverage").eval("rejected_mcse = coverage_mcse")
    return {
        "Analysis": table["method"].map(ANALYSES),
        "SD of the log hazard ratio, over Cox's": with_error(table, "relative_sd", 2),
        "Found an effect, %": with_error(table, "rejected", 1, 100),
    }


def placebos():
    rejected = 1 - results("survival_placebo").set_index("method")["coverage"]
    return {
        "cox_rejected": percent(rejected["Cox"]),
        "stroke_rejected": percent(rejected.drop("Cox")),
        "stroke_sd": span(results("survival_precision").set_index("method")["relative_sd"]["auto"]),
    }


TABLES = (survival_precision,)
PHRASES = late_controls, placebos

"""The tables and figures of docs/real-trials.md."""

from manual.cells import percent, results, trials, with_error


def chicago_placebo():
    table = results("chicago_placebo")
    return {
        "Correlation": table["method"],
        "Shuffles": trials(table),
        "Mean estimate": with_error(table, "bias", 2, 1000),
        "SD": with_error(table, "sd", 2, 1000),
        "Coverage of 0, %": with_error(table, "coverage", 0, 100),
    }


def dots99_mixed():
    table = results("dots99_mixed")
    limits = (table[["estimate", "conf_low", "conf_high"]] * 100).to_numpy()
    return {
        "Analysis": table["analysis"],
        "Risk difference, percentage points (95% CI)": ["{:z.1f} ({:z.1f} to {:z.1f})".format(*row) for row in limits],
        "SE": (100 * table["std_error"]).map("{:.1f}".format),
    }


def gains():
    errors = (
        results("chicago_analyses").query("effect == 'constant'").set_index(["correlation", "learner"])["std_error"]
    )
    return {
        "dots99_explained": percent(results("dots99_analyses").query("learner != 'none'")["r_squared"], 0),
        "chicago_qif_saves": percent(1 - (errors["qif"] / errors["independence"]) ** 2, 0),
    }


TABLES = chicago_placebo, dots99_mixed
PHRASES = (gains,)

"""The manual's tables of the two case studies."""

from manual.cells import results, trials, with_error
from swtorch.display.text import p_value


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


def dots99_tests():
    table = results("dots99_tests")
    return {"Null hypothesis": table["null"], "p": table["p_value"].map(p_value)}


TABLES = {make.__name__: make for make in (chicago_placebo, dots99_mixed, dots99_tests)}

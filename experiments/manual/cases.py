"""The manual's tables of the two case studies."""

import pandas as pd

from manual.cells import results, trials, with_error
from swtorch.display.text import p_value


def or_blank(values, show):
    return ["" if pd.isna(value) else show(value) for value in values]


def analyses(table, scale, digits):
    """Each analysis, with the share of the variance that it saves against the first under the same structure."""
    limits = (table[["estimate", "conf_low", "conf_high"]] * scale).to_numpy()
    first = table.drop_duplicates("effect").set_index("effect")["std_error"]
    saved = 1 - (table["std_error"] / table["effect"].map(first)) ** 2
    return {
        **{name.title(): table[name] for name in ("effect", "learner", "correlation")},
        "Estimate (95% CI)": [
            f"{value:z.{digits}f} " + ("(none)" if pd.isna(low) else f"({low:z.{digits}f} to {high:z.{digits}f})")
            for value, low, high in limits
        ],
        "p": or_blank(table["p_value"], p_value),
        "Variance saved": or_blank(saved, "{:z.0%}".format),
    }


def chicago_analyses():
    table = results("chicago_analyses")
    fit = or_blank(table["fit_p_value"], p_value)
    notes = ["" if converged else ", not converged" for converged in table["converged"]]
    return analyses(table, 1000, 2) | {"p of the QIF's fit": [a + b for a, b in zip(fit, notes, strict=True)]}


def chicago_placebo():
    table = results("chicago_placebo")
    return {
        "Correlation": table["method"],
        "Shuffles": trials(table),
        "Mean estimate": with_error(table, "bias", 2, 1000),
        "SD": with_error(table, "sd", 2, 1000),
        "Coverage of 0, %": with_error(table, "coverage", 0, 100),
    }


def dots99_analyses():
    return analyses(results("dots99_analyses"), 100, 1)


def dots99_mixed():
    table = results("dots99_mixed")
    limits = (table[["estimate", "conf_low", "conf_high"]] * 100).to_numpy()
    return {
        "Analysis": table["analysis"],
        "Estimate (95% CI)": ["{:z.1f} ({:z.1f} to {:z.1f})".format(*row) for row in limits],
        "SE": (100 * table["std_error"]).map("{:.1f}".format),
    }


def dots99_tests():
    table = results("dots99_tests")
    return {"Null hypothesis": table["null"], "p": table["p_value"].map(p_value)}


TABLES = {
    make.__name__: make for make in (chicago_analyses, chicago_placebo, dots99_analyses, dots99_mixed, dots99_tests)
}

"""The table and the figures of docs/paper.md."""

import pandas as pd
from paper import SIZES
from paper import TABLES as DESIGNS

from manual.cells import link, percent, results, span, with_error

PUBLISHED = [name for name, design in DESIGNS.items() if design.version == "published"]
GROUPS = {
    "Unadjusted and linear": ["none", "linear"],
    "Mixed model": ["lme4"],
    "Flexible learners": ["tree", "forest", "xgboost", "svm", "nnet", "superlearner"],
}


def rows_of(names, learner, correlation):
    """One from each of some tables."""
    table = pd.concat([results(f"paper/{name}") for name in names])
    return table[(table["learner"] == learner) & (table["correlation"] == correlation)].reset_index(drop=True)


def paper_tables():
    """How many rows agree, and the default fit against the smallest standard deviation in the paper's table."""

    def agreeing(name, learners):
        verdicts = results(f"paper/{name}").query("learner in @learners")["verdict"]
        return f"{(verdicts == 'agrees').sum()}/{len(verdicts)}"

    default = rows_of(PUBLISHED, "neural", "auto")
    best = pd.Series([results(f"paper/{name}")["paper_sd"].min() for name in PUBLISHED])
    return {
        "Table": [link(name, f"paper/{name}") for name in PUBLISHED],
        **{title: [agreeing(name, learners) for name in PUBLISHED] for title, learners in GROUPS.items()},
        "The default's SD": with_error(default, "sd", 2, 1 / best),
        "Its coverage, %": with_error(default, "coverage", 1, 100),
    }


def readings():
    published, written = ([f"{prefix}-{size}" for size in SIZES] for prefix in ("constant", "written"))
    as_published, as_written = (rows_of(names, "linear", "qif") for names in (published, written))
    corrected = results("correction").query("design.str.contains('duration|period')").reset_index()
    plain = rows_of(corrected["design"], "linear", "qif")
    return {
        "sd_as_published": span(as_published["sd"] / as_published["paper_sd"]),
        "sd_as_written": span(as_written["sd"] / as_published["paper_sd"]),
        "se_uncorrected": span(plain["mean_se"] / plain["paper_mean_se"]),
        "se_corrected": span(corrected["mean_se"] / plain["paper_mean_se"]),
        "closest_coverage": percent(results("paper_closest")["coverage"]),
        "written_coverage": percent(rows_of(written, "neural", "auto")["coverage"]),
    }


TABLES = (paper_tables,)
PHRASES = (readings,)

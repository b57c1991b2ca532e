"""Case study: 99DOTS, a trial of 18 clusters with a binary outcome, from the raw file to a report.

The constant effect puts negative weight on durations 4 to 6, and its test of that is weak. So the analyses by duration
are the safer summary.
"""

import tempfile
from pathlib import Path

import mixed_model
import numpy as np
import pandas as pd
from common import arguments, write
from real import DOTS99, DOTS99_FILE, data_file

import swtorch as sw
from swtorch.simulation import Simulated


def beside_lme4(frame: pd.DataFrame, trial: sw.Trial, result: sw.Result, repeats: int) -> pd.DataFrame:
    """The usual mixed model with the same covariates, and swtorch from the nearest options to its defaults."""
    rows = frame[frame["period"] != DOTS99["transition"]]
    start = rows["month"].where(rows["period"] == DOTS99["treated"]).groupby(rows["facility"]).transform("min")
    rows = rows.assign(y=(rows[DOTS99["outcome"]] == "Yes") * 1, cluster=rows["facility"], period=rows["month"])
    theirs = mixed_model.nested(Simulated(rows.assign(start=start), DOTS99, np.zeros(1), "constant"))
    common = {"learner": "linear", "estimand": "common", "repeats": repeats}
    own = {
        "`linear`, `common`, `nested`, `kc`": sw.fit(trial, correlation="nested", correction="kc", **common),
        "`linear`, `common`": sw.fit(trial, **common),
        "The default": result,
    }
    numbers = {name: (item.estimate, item.std_error, *item.conf_int()) for name, item in own.items()}
    table = pd.DataFrame({"lme4, with CR2 and Satterthwaite": theirs, **numbers}).T
    return table.set_axis(["estimate", "std_error", "conf_low", "conf_high"], axis=1).reset_index(names="analysis")


def main() -> None:
    given = arguments(__doc__)
    options = {"repeats": 1, "learner": "linear"} if given.tiny else {"repeats": 10, "learner": "hybrid"}
    frame = sw.read(data_file(DOTS99_FILE))
    trial = sw.Trial(frame, by=["sex", "hiv"], **DOTS99)
    result = sw.fit(trial, **options)
    print(result)

    learners = list(dict.fromkeys(["none", "linear", options["learner"]]))
    others = sw.compare(trial, learners, ["independence", "mixed"], effects=["constant", "duration"], **options)
    checks, shuffled = result.diagnostics, result.randomization_test(19 if given.tiny else 2999)
    p_values = {
        "no effect, by the t distribution": result.p_value,
        "no effect, by re-randomization": shuffled.p_value,
        **{test.null: test.p_value for test in checks.structure_tests.values()},
        **{item.interaction.null: item.interaction.p_value for item in result.subgroups.values()},
    }
    tables = {
        "dots99_analyses": others.tidy().drop(columns="seconds"),
        "dots99_mixed": beside_lme4(frame, trial, result, options["repeats"]),
        "dots99_tests": pd.DataFrame(p_values.items(), columns=["null", "p_value"]),
        "dots99_outcomes": checks.outcomes,
    }
    for name, table in tables.items():
        write(given, name, table, show=name != "dots99_outcomes")

    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch if given.tiny else given.output, "dots99.html")
        result.report(path, comparison=others)
        print(f"Wrote {path}")


if __name__ == "__main__":
    main()

"""Case study: 99DOTS, a trial of 18 clusters with a binary outcome, from the raw file to a report."""

import tempfile
from pathlib import Path

import pandas as pd
from common import arguments, write
from real import DOTS99, DOTS99_FILE, data_file

import swtorch as sw


def main() -> None:
    given = arguments(__doc__)
    options = {"repeats": 1, "learner": "linear"} if given.tiny else {"repeats": 10, "learner": "neural"}
    trial = sw.Trial(sw.read(data_file(DOTS99_FILE)), **DOTS99)
    result = sw.fit(trial, **options)
    print(result)

    learners = list(dict.fromkeys(["none", "linear", options["learner"]]))
    others = sw.compare(trial, learners, ["independence", "fitted"], effects=["constant", "duration"], **options)
    checks, shuffled = result.diagnostics, result.randomization_test(19 if given.tiny else 2999)
    p_values = {
        "no effect, by the t distribution": result.p_value,
        "no effect, by re-randomization": shuffled.p_value,
        **{test.null: test.p_value for test in checks.structure_tests.values()},
    }
    tables = {
        "dots99_analyses": others.tidy().drop(columns="seconds"),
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

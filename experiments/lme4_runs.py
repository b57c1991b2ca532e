"""Fit lme4 to each small simulated trial, or to each placebo roll-out of real outcomes.

R's answers take an hour and do not change with swtorch, so every one is kept, for `mixed.py` to compare with.
"""

from functools import partial

import mixed_model
import pandas as pd
import real_outcomes
from common import arguments, study, write
from small_trials import DESIGNS

KEPT = ["design", "replicate", "truth", "estimate", "std_error", "conf_low", "conf_high", "error"]


def runs_of(given, name: str) -> pd.DataFrame:
    if given.part == "simulated":
        return study(given, {name: DESIGNS[name]}, {"lme4": mixed_model.nested}, 1000)
    # clubSandwich's time grows with the cube of a cluster's rows, so the larger data have lme4's own interval.
    variance = "cr2" if name in real_outcomes.TRIALS else "model"
    return real_outcomes.runs(given, name, {"lme4": partial(mixed_model.nested, variance=variance)})


def main() -> None:
    given = arguments(__doc__, ("simulated", "real"))
    file = f"lme4_{given.part}"
    path = given.output / f"{file}.csv"
    done = pd.read_csv(path) if path.exists() and not given.tiny else pd.DataFrame(columns=KEPT)
    names = list(DESIGNS if given.part == "simulated" else real_outcomes.NAMES)
    for name in names[: 1 if given.tiny else None]:
        if name not in set(done["design"]):
            runs = runs_of(given, name)[KEPT]
            done = pd.concat([done, runs]) if len(done) else runs
            write(given, file, done, show=given.tiny)


if __name__ == "__main__":
    main()

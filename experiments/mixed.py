"""swtorch beside the usual mixed model, from lme4, on the same trials. `lme4_runs.py` has lme4's half."""

import pandas as pd
import real_outcomes
from common import RESULTS, arguments, study, write
from small_trials import DESIGNS

from swtorch.simulation import summarise
from swtorch.simulation.summary import sd_ratio

METHODS = {
    "default": {"learner": "linear"},
    "common": {"learner": "linear", "estimand": "common"},
}
NETWORK_DRAWS = 100
DETECTABLE = 2.8  # standard deviations: a test that knew the variance would find such an effect 80% of the time


def against_lme4(runs: pd.DataFrame) -> pd.DataFrame:
    """Each method's spread over lme4's, and its power at an effect that suits lme4's spread."""
    rows = []
    for design, part in runs[runs["error"].isna()].groupby("design", sort=False):
        wide = part.pivot(index="replicate", columns="method", values=["estimate", "truth", "conf_low"])
        error, margin = wide["estimate"] - wide["truth"], wide["conf_low"] - wide["truth"]
        for method in error:
            row = {"design": design, "method": method}
            row["power"] = (margin[method].dropna() + DETECTABLE * error["lme4"].std() > 0).mean()
            row["over_lme4"], row["over_lme4_mcse"] = sd_ratio(error[method], error["lme4"])
            rows.append(row)
    return summarise(runs).drop(columns=["seconds", "error"]).merge(pd.DataFrame(rows))


def main() -> None:
    given = arguments(__doc__, ("simulated", "real", "network"), reruns=("simulated",))
    if given.part == "simulated":
        runs = study(given, DESIGNS, METHODS, 1000)
    else:
        names = real_outcomes.NAMES[: 1 if given.tiny else None]
        methods = METHODS if given.part == "real" else {"common": {"estimand": "common"}}
        draws = real_outcomes.DRAWS if given.part == "real" else NETWORK_DRAWS
        runs = pd.concat([real_outcomes.runs(given, name, methods, draws) for name in names])
    if given.seed:  # lme4 has not seen these trials
        write(given, f"mixed_{given.part}", summarise(runs).drop(columns=["seconds", "error"]))
        return
    lme4 = pd.read_csv(RESULTS / f"lme4_{'simulated' if given.part == 'simulated' else 'real'}.csv")
    same = lme4.merge(runs[["design", "replicate"]].drop_duplicates()).assign(method="lme4")
    write(given, f"mixed_{given.part}", against_lme4(pd.concat([runs, same], ignore_index=True)))


if __name__ == "__main__":
    main()

"""The simulation tables of Lyu and Wang: twelve as published, and the constant effect's three as written."""

import argparse

import pandas as pd
from agreement import beside_the_paper
from common import RESULTS, arguments, study, write
from mixed_model import available, lme4
from nnet import NNET

import swtorch as sw
from swtorch.simulation import Paper, summarise

SIZES = (20, 100, 1000)
TABLES = {
    **{
        f"{effect}-{size}": Paper(effect=effect, clusters=size, version="published")
        for effect in ("constant", "duration", "period", "saturated")
        for size in SIZES
    },
    **{f"written-{size}": Paper(clusters=size) for size in SIZES},
}
# The paper has 1,000 trials throughout. These are what two cores allow, at each of the three sizes.
REPLICATES = {
    "none": (1000, 1000, 1000),
    "linear": (1000, 1000, 1000),
    "tree": (200, 100, 50),
    "forest": (50, 10, 10),
    "xgboost": (100, 20, 20),
    "svm": (200, 20, 20),
    "nnet": (50, 20, 20),
    "superlearner": (10, 4, 4),
    "lme4": (100, 100, 100),
    "neural": (100, 100, 100),
    "truth": (200, 200, 200),
}
OWN_REPLICATES = 100
CLOSEST = "constant-1000"  # where a learner's faults show most, so the default is also run on many new trials
DEFAULTS = ("neural", "truth")  # the rows that follow swtorch's defaults, and so change with them


def methods(learner: str) -> dict:
    """A learner's rows in a table, named by their correlation. Those of the paper follow its recipe."""
    if learner == "lme4":
        return {"mixed_model": lme4}
    if learner in DEFAULTS:
        return {name: {"learner": learner, "correlation": name} for name in ("independence", "qif", "auto")}
    options = {**sw.AS_PUBLISHED, "learner": NNET if learner == "nnet" else learner}
    return {name: {**options, "correlation": name} for name in ("independence", "qif")}


def trials(given: argparse.Namespace, name: str, learner: str) -> pd.DataFrame:
    """Whatever the learner, a table's first trials are the same ones."""
    design = TABLES[name]
    count = REPLICATES[learner][SIZES.index(design.clusters)] if learner in REPLICATES else OWN_REPLICATES
    if learner == "neural" and design.effect in ("constant", "duration"):  # the manual's headline figures
        count *= 2
    return study(given, {name: design}, methods(learner), count)


def table(given: argparse.Namespace, name: str) -> pd.DataFrame:
    design = TABLES[name]
    usual = [learner for learner in REPLICATES if learner != "truth" or design.effect == "constant"]
    if given.defaults:
        usual = [learner for learner in usual if learner in DEFAULTS]
    learners = given.learners.split(",") if given.learners else usual
    if "lme4" in learners and not available():
        raise SystemExit("The mixed model needs R with lme4: apt-get install r-cran-lme4, or name other --learners.")
    rows = pd.concat([summarise(trials(given, name, learner)).assign(learner=learner) for learner in learners])
    rows = rows.rename(columns={"method": "correlation"}).drop(columns=["design", "seconds"])
    rows = rows[["learner", *rows.columns[:-1]]]
    return beside_the_paper(rows, design) if design.version == "published" else rows


def main() -> None:
    learners = {"help": "Only these, as in none,linear,my.toml. Their rows are printed, and no result file changes."}
    defaults = {"action": "store_true", "help": "Rerun only the rows of swtorch's defaults, and keep the others."}
    given = arguments(__doc__, (*TABLES, "all", "closest"), learners=learners, defaults=defaults)
    if given.part == "closest":
        on_new_trials = argparse.Namespace(**vars(given) | {"seed": 1})
        runs = study(on_new_trials, {CLOSEST: TABLES[CLOSEST]}, {"default": {}}, 1000)
        write(given, "paper_closest", summarise(runs).drop(columns=["seconds", "error"]))
        return
    for name in TABLES if given.part == "all" else [given.part]:
        rows = table(given, name)
        print(name, rows.filter(regex="^(?!error$|.*_mcse$)").to_string(index=False, float_format="%.3f"), sep="\n")
        for row in rows[rows["failed"] > 0].itertuples():
            print(f"{row.learner}, {row.correlation}: {row.error}")
        if given.defaults:
            kept = pd.read_csv(RESULTS / "paper" / f"{name}.csv")
            rows = pd.concat([kept[~kept["learner"].isin(DEFAULTS)], rows])
        if not given.learners:
            write(given, f"paper/{name}", rows, show=False)


if __name__ == "__main__":
    main()

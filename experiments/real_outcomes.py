"""Real outcomes for placebo roll-outs. docs/real-trials.md credits the files."""

import functools

import numpy as np
import pandas as pd
from real import DOTS99, DOTS99_FILE, MOZAMBIQUE_OUTCOMES, data_file, mozambique

import swtorch as sw
from swtorch.simulation.rollouts import Rollouts
from swtorch.trial.build import build_untreated
from swtorch.trial.trial import data_of

CICT = {
    "outcome": "mean_perc_filled_assigned_manual",
    "cluster": "Zip",
    "period": "week",
    "treatment": "condition",
    "treated": "Automated CICT",
}
TRIALS = {"99DOTS": (DOTS99_FILE, DOTS99), "CICT": ("cict_panel.csv", CICT)}
OUTCOMES = ("egsingle", "awards", "ames", "flights")  # their clusters and periods are real, and not dealt at random
ALL_OUTCOMES = (*OUTCOMES, "star", "flchain", "concrete", "credit", "churn")
NAMES = (*TRIALS, *OUTCOMES)
DRAWS = 300


def placebo(name: str, draws: int, **options) -> sw.Placebo:
    """A trial has its own starts shuffled. Other data get a sequence for each period after the first."""
    if name in TRIALS:
        file, columns = TRIALS[name]
        return sw.placebo(sw.Trial(sw.read(data_file(file)), **columns), draws, **options)
    frame, columns = outcomes(name)
    return sw.placebo(frame, draws, sequences=frame["period"].nunique() - 1, **columns, **options)


def rollouts(name: str) -> Rollouts:
    """What `placebo` draws from. Of the Mozambique trial, that is the first visits' counts of one outcome."""
    if name in TRIALS:
        file, columns = TRIALS[name]
        data, sequences = data_of(sw.Trial(sw.read(data_file(file)), **columns)), None
    elif name in MOZAMBIQUE_OUTCOMES:
        data, sequences = data_of(mozambique(name)), None
    else:
        frame, columns = outcomes(name)
        data, sequences = build_untreated(frame, columns), frame["period"].nunique() - 1
    return Rollouts(data, sequences, None, "difference")


def outcomes(name: str) -> tuple[pd.DataFrame, dict]:
    """A file of outcomes without a treatment, and the roles of its columns."""
    frame = sw.read(data_file(f"outcomes/{name}.csv.gz"))
    columns = {"outcome": "y", "cluster": "cluster", "period": "period"}
    return frame, columns | {"covariates": [column for column in frame if column not in columns.values()]}


def dealt_starts(frame: pd.DataFrame, seed: int) -> pd.Series:
    """Each row's start in one placebo roll-out, with a sequence for each period after the first."""
    clusters, starts = frame["cluster"].unique(), np.sort(frame["period"].unique())[1:]
    dealt = np.random.default_rng(seed).permutation(np.resize(starts, len(clusters)))
    return frame["cluster"].map(dict(zip(clusters, dealt, strict=True)))


def rolled_out(frame: pd.DataFrame, columns: dict, seed: int) -> sw.Trial:
    """The outcomes under that roll-out."""
    return sw.Trial(frame.assign(start=dealt_starts(frame, seed)), start="start", **columns)


def icc_of(frame: pd.DataFrame):
    """The ICC of an unadjusted analysis, with its interval."""
    trial = sw.Trial(frame, outcome="y", cluster="cluster", period="period", start="start")
    return sw.fit(trial, learner="none", correlation="independence").diagnostics.icc


@functools.cache  # here, since a worker cannot find a cached function in the script that runs
def population(name: str) -> tuple[list[pd.DataFrame], float]:
    """A real table's clusters, and the ICC of all of them."""
    frame = outcomes(name)[0][["cluster", "period", "y"]]
    clusters = [rows for _, rows in frame.groupby("cluster")]
    return clusters, icc_of(frame.assign(start=dealt_starts(frame, 0))).icc


def residuals(given, frame: pd.DataFrame, columns: dict, seed: int, **options) -> pd.Series:
    """What one cross-fit leaves of each outcome."""
    trial, cache = rolled_out(frame, columns, seed), None if given.tiny else given.cache
    fitted = sw.crossfit(trial, seed=seed, cache=cache, progress=False, **options)
    return frame["y"] - fitted.predictions.iloc[:, 0]


def runs(given, name: str, methods: dict, draws: int = DRAWS) -> pd.DataFrame:
    """The roll-outs that the flags ask for, laid out like those of `run_study`."""
    running = {} if given.tiny else {"n_jobs": given.n_jobs, "cache": given.cache}
    found = placebo(name, 2 if given.tiny else given.replicates or draws, methods=methods, **running)
    return found.runs.rename(columns={"draw": "replicate"}).assign(design=name, truth=0.0)

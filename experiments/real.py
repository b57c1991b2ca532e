"""The real trials that the experiments use. docs/real-trials.md says where the files come from."""

import os
from functools import cache
from pathlib import Path

import pandas as pd

import swtorch as sw

CHICAGO_FILE, DOTS99_FILE = "pj_officer_level_balanced.rda", "dots99_uganda.csv"
CHICAGO = {
    "outcome": "complaints",
    "cluster": "uid",
    "period": "period",
    "start": "first_trained",
    "covariates": ["birth_year", "appointed"],
    "baseline": ["complaints", "force"],
}
DOTS99 = {
    "outcome": "treated_successfully",
    "cluster": "facility",
    "period": "month",
    "treatment": "period",
    "treated": "Intervention",
    "transition": "Buffer period",
    "covariates": ["sex", "age", "hiv", "disease_class", "retreatment", "facility_type"],
}
MOZAMBIQUE_FILE = "mozambique_anc.csv.gz"
MOZAMBIQUE_OUTCOMES = [
    *("bp", "hiv_test", "anaemia", "proteinuria", "worms"),
    *("syphilis_test", "syphilis_rx", "hiv_rx", "malaria"),
]
TINY_CHICAGO = CHICAGO | {"where": ["period>=12", "period<=22", "first_trained<=21"]}


def data_file(name: str) -> Path:
    path = Path(os.environ.get("SWTORCH_DATA", ""), name)
    if not path.is_file():
        raise SystemExit(f"SWTORCH_DATA must name the folder that holds {name}: see docs/real-trials.md.")
    return path


@cache
def officers() -> pd.DataFrame:
    return sw.read(data_file(CHICAGO_FILE))


@cache  # here, since a worker cannot find a cached function in the script that runs
def stroke() -> tuple[pd.DataFrame, list[str]]:
    """The stroke trial's rows, and its covariates."""
    frame = sw.read(data_file("ist_wedge.csv.gz"))
    return frame, list(frame.loc[:, "age":"RDEF8"])


def mozambique(outcome: str) -> sw.Trial:
    """One outcome of the first visits, as a count for each cell."""
    visits = sw.read(data_file(MOZAMBIQUE_FILE)).query("first_visit == 1")
    cells = visits.groupby(["clinic", "step", "treated"], as_index=False)[outcome].agg(y="sum", n="count")
    return sw.Trial(cells, outcome="y", denominator="n", cluster="clinic", period="step", treatment="treated")

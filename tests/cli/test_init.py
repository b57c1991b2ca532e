"""From a file to a report, by init and check."""

import tomllib
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pytest

from tests.trials import FLAGS, numbers, trial, wedge

FRAME = wedge()


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plan():
    return tomllib.loads(Path("plan.toml").read_text(encoding="utf-8"))


def test_it_proposes_roles_but_no_covariates_and_never_overwrites(run):
    hostile = 'x"\ncovariates = ["age"]\x1b\x7f'
    FRAME.assign(**{hostile: FRAME["ward"] + hostile}).to_csv("trial.csv", index=False)
    assert run("init", "trial.csv")[0] == 0
    roles = {"cluster": "site", "period": "month", "start": "first", "individual": "person"}
    assert plan() == {"file": "trial.csv", **roles}
    assert "number, 2" in next(line for line in Path("plan.toml").read_text("utf-8").splitlines() if " age " in line)
    status, _, error = run("init", "trial.csv", "--output", "trial.csv")
    assert (status, "never overwrites" in error, len(pd.read_csv("trial.csv"))) == (2, True, 240)


def test_each_guess_is_marked_as_one(run):
    FRAME.to_csv("trial.csv", index=False)
    assert "Guessed, for you to check: cluster = 'site'" in run("init", "trial.csv")[1]
    lines = Path("plan.toml").read_text("utf-8").splitlines()
    marked = {line.split()[0] for above, line in pairwise(lines) if above.endswith("A guess: check it.")}
    assert marked == plan().keys() - {"file"}


def test_a_doubtful_role_is_left_open(run):
    other = (FRAME["month"] >= 6 - FRAME["first"]).astype(int)
    FRAME.drop(columns=["first", "on"]).assign(treat_a=FRAME["on"], treat_b=other).to_csv("trial.csv", index=False)
    assert "Left open: treatment, perhaps 'treat_a', 'treat_b'." in run("init", "trial.csv")[1]
    assert plan().keys() == {"file", "cluster", "period", "individual"}
    assert "Perhaps 'treat_a', 'treat_b'" in Path("plan.toml").read_text("utf-8")


def test_dated_rows_with_a_schedule_in_a_workbook(run):
    Path("data").mkdir()
    days = pd.to_datetime({"year": 2024, "month": FRAME["month"], "day": FRAME.index % 28 + 1})
    FRAME[["site", "age", "ward", "score"]].assign(visit_date=days).to_csv("data/rows.csv", index=False)
    starts = FRAME.groupby("site")["first"].first().map(lambda month: pd.Timestamp(2024, int(month), 1))
    starts.rename("Go live").to_excel("data/schedule.xlsx")
    assert "outcome, period_length" in run("init", "data/rows.csv", "--schedule", "data/schedule.xlsx")[1]
    text = Path("plan.toml").read_text("utf-8").replace('# outcome = ""', 'outcome = "score"')
    Path("plan.toml").write_text(text.replace("# period_length =", "period_length ="), "utf-8")

    flags = ["--config", "plan.toml", "--covariates", "age,ward", "--learner", "linear"]
    assert run("check", *flags)[::2] == (0, "")
    assert f"{numbers(trial())[0]:.3f}" in run("report", *flags)[1]
    assert "grouped into periods by month" in Path("report.html").read_text("utf-8")
    assert "would replace the input" in run("fit", *flags, "--csv", "data/schedule.xlsx")[2]


def test_check_shows_each_column_as_understood(run):
    FRAME.assign(age=FRAME["age"].mask(FRAME.index < 7)).to_csv("trial.csv", index=False)
    lines = [" ".join(line.split()) for line in run("check", "trial.csv", *FLAGS)[1].splitlines()]
    assert f"age covariate 7 number {FRAME['age'].min():g} to {FRAME['age'].max():g}" in lines
    assert "ward covariate 0 3 levels 'Gériatrie', 'Médecine', 'Surgery'" in lines


@pytest.mark.parametrize(
    ("file", "roles"),
    [
        ("dots99_uganda.csv", {"cluster": "facility", "period": "month", "treatment": "period"}),
        ("cict_panel.csv", {"cluster": "Zip", "period": "week", "treatment": "condition"}),
        ("haines_wards.xlsx", {"cluster": "ward", "period": "block", "treatment": "no_we_exposure"}),
        ("pj_officer_level_balanced.rda", {"cluster": "uid", "period": "period", "start": "first_trained"}),
        ("mozambique_anc.csv.gz", {"cluster": "clinic", "period": "step", "treatment": "treated"}),
        ("ist_wedge.csv.gz", {"cluster": "cluster", "period": "period", "start": "start"}),
    ],
)
def test_real_trials(run, real, file, roles):
    run("init", real / file)
    assert plan().items() >= roles.items()


@pytest.mark.parametrize("file", ["worms_kenya.csv.gz", "ktas_triage.csv.gz", "eortc_bladder.csv.gz"])
def test_real_tables_that_are_no_wedges(run, real, file):
    assert run("init", real / file)[0] == 0
    assert not plan().keys() & {"period", "treatment", "start"}

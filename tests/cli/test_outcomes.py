"""Plans with several outcomes and with variants."""

import json
from pathlib import Path

import docx
import pandas as pd
import pytest

import swtorch as sw
from tests.trials import FLAGS, lucky_error, trial, with_outcomes

pytestmark = lucky_error

FRAME = with_outcomes()
PLANS = Path(__file__).parents[2] / "experiments" / "plans"
PLAN = """
file = "trial.csv"
cluster = "site"
period = "month"
treatment = "on"
covariates = ["age", "ward"]
learner = "linear"

[[outcome]]
column = "high"
label = "High score"
scale = "ratio"
primary = true

[[outcome]]
column = "pain"
"""


@pytest.fixture
def planned(run, tmp_path):
    def command(name, more, *flags):
        FRAME.to_csv(tmp_path / "trial.csv", index=False)
        (tmp_path / "plan.toml").write_text(PLAN + more)
        return run(name, "--config", tmp_path / "plan.toml", *flags)

    return command


def test_each_variant_is_the_plan_with_its_changes(planned, tmp_path):
    variants = '[variants."The old"]\nwhere = "age>40"\n[variants.Crude]\ncovariates = []\nscale = "difference"'
    status, out, _ = planned("fit", variants, "--json", "--csv", tmp_path / "all.csv", "--save", tmp_path / "all.swt")
    found = pd.DataFrame(json.loads(out)["variants"]).query("outcome == 'high'")
    expected = {
        "Main analysis": sw.fit(trial(FRAME, outcome="high"), learner="linear", scale="ratio"),
        "The old": sw.fit(trial(FRAME, outcome="high", where="age>40"), learner="linear", scale="ratio"),
        "Crude": sw.fit(trial(FRAME, outcome="high", covariates=()), learner="linear"),
    }
    assert (status, found["variant"].tolist()) == (0, list(expected))
    assert found["estimate"].tolist() == pytest.approx([own.estimate for own in expected.values()])
    assert pd.read_csv(tmp_path / "all.csv")["label"].tolist() == ["High score", "pain"]
    assert len(sw.load(tmp_path / "all.swt").tables["variants"]) == 6


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ('[variants.Slip]\nlerner = "none"', "Slip.*learner"),
        ('[variants.Slip]\ncovariates = ["aeg"]', "Slip.*aeg"),
        ("[variants.Slip]", "changes nothing"),
        ('[[outcome]]\nlabel = "Nameless"', "needs its column"),
        ('[[outcome]]\ncolumn = "score"\nprimry = true', "primary"),
    ],
)
def test_check_finds_a_slip_in_any_table(planned, more, cause):
    status, _, error = planned("check", more)
    assert (status, pd.Series(" ".join(error.split())).str.contains(cause).item()) == (2, True)


def test_a_flag_picks_outcomes_from_the_plan(planned):
    assert "effect on High score: risk ratio" in planned("fit", "", "--outcome", "high")[1]


@pytest.mark.parametrize("chosen", ['"high"', '["high"]', '["High score"]'])
def test_a_variant_changes_an_outcome_that_a_flag_left_out(planned, chosen):
    out = planned("fit", f'[variants.Low]\noutcome = {chosen}\nevent = "no"', "--outcome", "pain", "--json")[1]
    expected = sw.fit(trial(FRAME, outcome="high", event="no"), learner="linear", scale="ratio")
    assert json.loads(out)["variants"][-1]["estimate"] == pytest.approx(expected.estimate)


def test_flags_come_before_an_outcomes_own_keys(planned):
    out = planned("fit", "", "--outcome", "high", "--scale", "difference")[1]
    assert f"{sw.fit(trial(FRAME, outcome='high'), learner='linear').estimate:.4f}" in out.splitlines()[0]


def test_a_list_is_split_unless_it_names_a_column(run, tmp_path):
    FRAME.assign(**{"score,pain": FRAME["score"]}).to_csv(tmp_path / "trial.csv", index=False)
    flags = tmp_path / "trial.csv", *FLAGS[2:], "--learner", "none", "--json", "--outcome"
    assert list(json.loads(run("fit", *flags, "score,high")[1])["results"]) == ["score", "high"]
    assert "results" not in json.loads(run("fit", *flags, "score,pain")[1])


def report_of(run, data, plan, folder):
    """The rows of its tables, by their first cells."""
    assert run("report", data, "--config", PLANS / plan, "--output", folder / "report.docx")[0] == 0
    tables = docx.Document(folder / "report.docx").tables
    return [[cell.text.split("\n")[0] for cell in row.cells] for table in tables for row in table.rows]


@pytest.mark.slow
def test_mozambique_has_the_published_counts(run, real, tmp_path):
    rows = [own[:3] for own in report_of(run, real / "mozambique_anc.csv.gz", "mozambique.toml", tmp_path)]
    assert ["Screened for anaemia", "5,519/37,826", "30,057/30,772"] in rows
    assert ["Treated for worms", "17,926/34,842", "24,960/28,294"] in rows


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::swtorch.AnalysisWarning")
def test_99dots_has_its_subgroups_and_variants(run, real, tmp_path):
    rows = report_of(run, real / "dots99_uganda.csv", "dots99.toml", tmp_path)
    women = pd.read_csv(real / "dots99_uganda.csv").query("sex == 'Female' and period == 'Control'")
    assert ["Female", f"{(women['treated_successfully'] == 'Yes').sum()}/{len(women)}"] in [own[:2] for own in rows]
    assert [own[2] for own in rows if own[0] == "Transition months as treated"] == ["2,224"] * 3

"""Studies from a TOML file."""

import json

import pandas as pd
import pytest

STUDY = """
replicates = 4
[designs.wedge]
clusters = 12
[designs.paper]
generator = "paper"
clusters = 20
[methods.published]
as_published = true
learner = "linear"
"""


def test_simulate(run, tmp_path):
    (study := tmp_path / "study.toml").write_text(STUDY)
    rows = json.loads(run("simulate", study, "--replicates", "3", "--json")[1])
    assert [(row["design"], row["replicates"]) for row in rows] == [("wedge", 3), ("paper", 3)]
    assert "Monte Carlo errors" in run("simulate", study)[1]
    study.write_text(STUDY.replace("clusters = 12", "cluster = 12"))
    assert "Unknown key in design 'wedge': 'cluster'" in run("simulate", study)[2]


CROSSED = """
replicates = 2
learners = ["none", "linear"]
correlations = ["independence", ["identity", "mean"]]
designs.small.clusters = 12
methods.paper = {as_published = true, learners = ["linear"]}
"""


def test_simulate_crosses_learners_with_correlations(run, tmp_path):
    (study := tmp_path / "study.toml").write_text(CROSSED)
    rows = json.loads(run("simulate", study, "--json", "--runs", tmp_path / "runs.csv")[1])
    assert [row["method"] for row in rows] == [
        "none, independence",
        "none, identity + mean",
        "linear, independence",
        "linear, identity + mean",
        "paper, linear",
    ]
    runs = pd.read_csv(tmp_path / "runs.csv")
    assert runs.groupby("method", sort=False)["estimate"].mean().tolist() == [
        pytest.approx(1 + row["bias"]) for row in rows
    ]
    assert runs["estimate"].nunique() == 10


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["none", "linear"]', '"none"', "learners must be a list"),
        ('["none", "linear"]', '["none", "none"]', "two are called 'none, independence'"),
        ('["none", "linear"]', '["none", "forrest"]', "not 'forrest'"),
        ('"independence"', '"independent"', "not 'independent'"),
        ("as_published = true", 'learner = "tree"', "method 'paper' has both"),
        ("as_published = true", 'as_published = "no"', "true or false"),
        ("designs.small.clusters = 12", "", "needs its designs"),
    ],
)
def test_simulate_refuses_a_bad_study_before_it_runs(run, tmp_path, old, new, message):
    (study := tmp_path / "study.toml").write_text(CROSSED.replace(old, new))
    status, _, error = run("simulate", study)
    assert status == 2
    assert message in error


def test_simulate_does_not_write_over_its_study(run, tmp_path):
    (study := tmp_path / "study.toml").write_text(CROSSED)
    assert run("simulate", study, "--csv", study)[0] == 2
    assert study.read_text() == CROSSED

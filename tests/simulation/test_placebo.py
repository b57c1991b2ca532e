import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import swtorch as sw
from swtorch.simulation import replicate
from tests.trials import COLUMNS, FLAGS, UNADJUSTED, noted, trial, wedge

pytestmark = pytest.mark.slow

UNTREATED = {name: value for name, value in COLUMNS.items() if name != "treatment"}


def starts_drawn(data, draws=30, **options):
    found = []

    def record(drawn):
        found.append(drawn.frame.groupby("cluster")["start"].first().tolist())
        return np.sin(len(found)), 1, -2, 2

    sw.placebo(data, draws, methods={"record": record}, **options)
    return np.array(found)


def test_two_arms_have_the_spread_and_the_power_of_sampling_theory():
    frame = wedge(starts=(1, np.inf) * 20, periods=1, effect=0)
    found = sw.placebo(trial(frame), 400, **UNADJUSTED)
    sd = frame.groupby("site")["score"].mean().std() * np.sqrt(2 / 20)
    assert found.sd == pytest.approx(sd, rel=0.1)
    assert found.coverage == pytest.approx(0.955, abs=0.03)
    assert found.detectable_effect == pytest.approx(sd * (stats.t.ppf(0.975, 39) + stats.t.ppf(0.8, 39)), rel=0.08)
    assert noted(found, "real effect", "counts as noise")


@pytest.mark.parametrize("columns", [{}, {"strata": "half", "individual": "person"}, {"transition": "buffer"}])
def test_each_draw_is_the_whole_analysis_of_its_table(columns):
    frame = wedge((3, 4, 5) * 4, periods=5).assign(half=lambda rows: rows["site"] % 2)
    if "transition" in columns:
        frame["on"] = frame["on"].astype(str).mask(frame["month"] == frame["first"] - 1, "buffer")
    seen = []

    def from_the_table(drawn):
        seen.append(drawn.frame)
        result = sw.fit(sw.Trial(drawn.frame, **drawn.columns), learner="linear", seed=len(seen) - 1)
        return result.estimate, result.std_error, *result.conf_int()

    methods = {"own": {}, "outside": from_the_table}
    runs = sw.placebo(trial(frame, **columns), 3, learner="linear", methods=methods).runs.set_index("method")
    numbers = ["estimate", "conf_low", "conf_high"]
    assert runs.loc["own", numbers].to_numpy() == pytest.approx(runs.loc["outside", numbers].to_numpy())
    for rows in seen:  # transitions move with the starts
        assert (rows["period"] == rows["start"] - 1).any() == ("transition" not in columns)
        assert len(rows) == trial(frame, **columns).n_rows


def test_starts_are_shuffled_within_strata_or_taken_from_a_list():
    frame = wedge((2, 3, 2, 4, 3, 4)).assign(half=lambda rows: rows["site"] % 2)
    drawn = starts_drawn(trial(frame, strata="half"))
    assert (np.sort(drawn[:, ::2]) == [2, 2, 3]).all()
    assert (np.sort(drawn[:, 1::2]) == [3, 4, 4]).all()
    assert len(np.unique(drawn, axis=0)) > 6
    allowed = [(2, 3, 2, 4, 3, 4), (4, 4, 3, 3, 2, 2)]
    assert set(map(tuple, starts_drawn(trial(frame), allocations=allowed))) == set(allowed)


def test_historical_data_need_no_treatment():
    frame = wedge(periods=6).drop(columns=["on", "first"])
    assert (np.sort(starts_drawn(frame, sequences=2, **UNTREATED)) == [3] * 6 + [5] * 6).all()
    assert not noted(sw.placebo(frame, 2, sequences=5, **UNTREATED, **UNADJUSTED), "ever treated")
    with pytest.raises(sw.DesignError, match="need sequences="):
        sw.placebo(frame, **UNTREATED)
    with pytest.raises(sw.DesignError, match="6 sequences need"):
        sw.placebo(frame, sequences=6, **UNTREATED)


def test_workers_and_a_cache_change_nothing(tmp_path, monkeypatch):
    def runs(data, draws, **options):
        return sw.placebo(data, draws, learners=["none", "linear"], **options).runs.drop(columns="seconds")

    expected = runs(trial(), 14)
    pd.testing.assert_frame_equal(runs(trial(), 12, n_jobs=2, cache=tmp_path), expected[:24])
    analysed, fit = [], replicate.second_step
    monkeypatch.setattr(replicate, "second_step", lambda *given: analysed.append(1) or fit(*given))
    pd.testing.assert_frame_equal(runs(trial(), 14, cache=tmp_path), expected)
    assert len(analysed) == 4
    assert not runs(trial(wedge(seed=1)), 2, cache=tmp_path).equals(expected[:4])
    assert not runs(trial(), 2, seed=1).equals(expected[:4])


def test_mistakes_are_refused_at_once_and_failures_are_told():
    for options, words in [({"lerner": "none"}, "learner"), ({"draws": 1}, "at least 2"), ({"methods": []}, "methods")]:
        with pytest.raises(ValueError, match=words):
            sw.placebo(trial(), **options)
    with pytest.warns(sw.AnalysisWarning, match="gave no interval in 3 of 3 roll-outs.*rests on one cluster"):
        found = sw.placebo(trial(wedge((2, 3, 3, 4, 4))), 3, effect="duration", **UNADJUSTED)
    assert found.to_dict()["sd"] is None
    assert "none" in found.summary()


def test_the_command_a_plan_and_the_report(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wedge().to_csv("trial.csv", index=False)
    expected = sw.placebo(trial(), 4, learners=["none", "linear"]).tidy()["sd"].tolist()
    out = run(
        "placebo", "trial.csv", *FLAGS, "--draws", 4, "--learners", "none,linear", "--json", "--runs", "runs.csv"
    )[1]
    assert [row["sd"] for row in json.loads(out)["rows"]] == pytest.approx(expected)
    assert len(pd.read_csv("runs.csv")) == 8

    (tmp_path / "plan.toml").write_text(
        'draws = 4\nlearner = "none"\n[methods."<b>plain"]\n[methods.adjusted]\nlearner = "linear"'
    )
    assert run("placebo", "trial.csv", *FLAGS, "--config", "plan.toml", "--csv", "table.csv")[0] == 0
    assert pd.read_csv("table.csv")["sd"].tolist() == pytest.approx(expected)
    assert run("report", "trial.csv", *FLAGS, "--config", "plan.toml", "--placebo")[0] == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in ("4 placebo roll-outs on score", "&lt;b&gt;plain", "We checked the precision"):
        assert words in page
    out = run("placebo", "trial.csv", *FLAGS[:6], "--sequences", 3, "--draws", 2)[1]
    assert "among the starts 2, 3, 4" in out

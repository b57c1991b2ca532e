"""Missing outcomes."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.neighbors import KNeighborsRegressor

import swtorch as sw
from swtorch.simulation import Wedge
from tests.trials import FLAGS, SMALL, noted, trial, uneven_loss, wedge

pytestmark = pytest.mark.slow

MODEL = {"missing_outcomes": "model"}


def gappy(**changes):
    frame = wedge(size=12, **changes)
    lost = np.random.default_rng(1).random(len(frame)) < 0.1 + 0.3 * frame["on"] * (frame["age"] < 50)
    return frame.assign(score=frame["score"].mask(lost))


def test_with_none_missing_it_is_drop():
    for learner in ("linear", SMALL):
        assert sw.fit(trial(), learner=learner, **MODEL).tidy().equals(sw.fit(trial(), learner=learner).tidy())


@pytest.mark.parametrize("cell_size", [1, 20])
@pytest.mark.parametrize("learner", ["none", "linear", SMALL, KNeighborsRegressor(30)])
@uneven_loss
def test_it_removes_the_bias_that_dropping_leaves(cell_size, learner):
    design = Wedge(clusters=2400 // cell_size, sequences=3, cell_size=cell_size, size_spread=0, fixed_cells=True)
    data = replace(design, missing=0.3, modifier=2.5, cohort=True, person_sd=0).draw().trial
    dropped, modelled = sw.fit(data, learner="linear"), sw.fit(data, learner=learner, **MODEL)
    assert dropped.estimate > 1 + 3 * dropped.std_error
    assert modelled.estimate == pytest.approx(1, abs=2.5 * modelled.std_error)
    facts = modelled.method["missing_model"]
    assert facts["chance_by"] == ("neural" if learner is SMALL else "logistic")


def test_with_one_category_it_is_post_stratification():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": range(20_000), "on": rng.integers(2, size=20_000), "old": rng.integers(2, size=20_000)})
    frame["y"] = 3 * frame["old"] * frame["on"] + rng.normal(size=20_000)
    frame["y"] = frame["y"].mask(rng.random(20_000) < 0.1 + 0.5 * frame["old"] * frame["on"])
    data = sw.Trial(frame.assign(t=1), outcome="y", cluster="id", period="t", treatment="on", covariates=["old"])
    by_level = frame.groupby(["on", "old"])["y"].mean()
    expected = (by_level[1] - by_level[0]) @ frame["old"].value_counts(normalize=True)
    result = sw.fit(data, learner="linear", correlation="independence", **MODEL)
    assert result.estimate == pytest.approx(expected, abs=0.15 * result.std_error)


def test_cells_of_six_leave_no_bias_when_only_the_chance_is_right():
    rng, rows = np.random.default_rng(0), 120_000
    frame = pd.DataFrame({"site": np.arange(rows) // 6, "t": 1, "x": rng.normal(size=rows)})
    frame["on"] = frame["site"] % 2
    whole = frame["on"] * frame["x"] ** 2
    frame["y"] = whole.mask(rng.random(rows) < expit(-2 + frame["on"] * 0.8 * frame["x"]))
    data = sw.Trial(frame, outcome="y", cluster="site", period="t", treatment="on", covariates=["x"])
    result = sw.fit(data, learner="linear", correlation="independence", **MODEL)
    assert result.estimate == pytest.approx(whole[frame["on"] == 1].mean(), abs=0.012)


def test_an_added_effect_moves_it_by_as_much():
    one, other = (sw.fit(trial(gappy(effect=effect)), learner="linear", **MODEL) for effect in (0, 5))
    assert other.estimate - one.estimate == pytest.approx(5)


@pytest.mark.parametrize("scale", ["ratio", "odds"])
def test_it_works_for_ratios_and_subgroups(scale):
    design = Wedge(clusters=90, sequences=3, outcome="binary", risk=0.3, scale=scale, effect=0.6, missing=0.2)
    drawn = design.draw()
    result = sw.fit(sw.Trial(drawn.frame, by="x2", **drawn.columns), learner="linear", scale=scale, **MODEL)
    table = result.subgroups["x2"].tidy()
    assert (np.abs(np.log(table["estimate"] / 0.6)) < 3 * table["std_error"]).all()
    assert result.means.control == pytest.approx(drawn.control, abs=0.04)
    assert table["rows"].sum() == result.n_rows == drawn.frame["y"].count()


def test_dropping_warns_if_the_loss_differs_by_condition():
    with pytest.warns(sw.AnalysisWarning, match=r"missing more often under treatment, by 1\d percentage points"):
        sw.fit(trial(gappy()), learner="none")
    frame = wedge(size=12)
    later = frame.assign(score=frame["score"].mask(frame["person"] <= 2 * frame["month"]))  # a trend is no such loss
    assert not noted(sw.fit(trial(later), learner="none"), "often under treatment")


def test_extreme_weights_draw_a_warning():
    frame = wedge(size=60)
    lost = np.random.default_rng(0).random(len(frame)) < expit((frame["age"] - 55) / 5)
    with pytest.warns(sw.AnalysisWarning, match="weights for missing outcomes are extreme"):
        result = sw.fit(trial(frame.assign(score=frame["score"].mask(lost))), learner="linear", **MODEL)
    assert result.method["missing_model"]["largest_weight"] == pytest.approx(20)


def test_the_two_halves_and_supplied_predictions():
    frame = gappy()
    frame.loc[(frame["site"] == 1) & (frame["month"] == 2), "score"] = np.nan  # a whole cell, which stays out
    data, whole = trial(frame), sw.fit(trial(frame), learner="linear", **MODEL)
    first = sw.crossfit(data, learner="linear", **MODEL)
    assert len(first.predictions) == len(frame) - 12
    assert sw.estimate(data, first).tidy().equals(whole.tidy())
    supplied = sw.estimate(data, first.predictions, **MODEL)
    assert supplied.estimate == pytest.approx(whole.estimate, abs=0.2 * whole.std_error)
    assert noted(supplied.randomization_test(9), "leaves out the missing outcomes")
    with pytest.raises(ValueError, match="'missing_outcomes' must go to crossfit"):
        sw.estimate(data, first, missing_outcomes="drop")


@uneven_loss
def test_check_the_report_the_saved_result_and_a_placebo(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = gappy()
    frame.to_csv("trial.csv", index=False)
    lost, treated = frame["score"].isna().sum(), frame[frame["on"] == 1]["score"]
    cell = f"{treated.isna().sum()} of {len(treated)} ({treated.isna().mean():.0%})"
    assert cell in run("check", "trial.csv", *FLAGS)[1]

    given = ["trial.csv", *FLAGS, "--learner", "linear", "--missing-outcomes", "model"]
    assert run("report", *given, "--save", "result.swt", "--learners", "none")[0] == 0
    sw.load("result.swt").report("again.html")
    for name in ("report.html", "again.html"):
        page = (tmp_path / name).read_text(encoding="utf-8")
        assert all(words in page for words in (cell, f"The {lost} missing outcomes entered a doubly robust"))
        assert "rows without an outcome" not in page
    modelled, dropped = (json.loads(run("placebo", *flags, "--draws", 3, "--json")[1]) for flags in (given, given[:-2]))
    assert modelled["sd"] == pytest.approx(dropped["sd"], rel=0.5)
    assert modelled["sd"] != dropped["sd"]


def test_a_comparison_says_that_rows_were_left_out_when_none_could_be_modelled():
    frame = wedge(size=12)
    empty_cell = (frame["site"] == 2) & (frame["month"] == 3)
    data = trial(frame.assign(score=frame["score"].mask(empty_cell)))
    compared = sw.compare(data, ["none"], ["independence"], **MODEL)
    assert "Left out 12 rows without an outcome in 'score'." in compared.notes

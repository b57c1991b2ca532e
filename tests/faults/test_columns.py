"""Columns that are not what they are said to be. The files are simulated, and their estimates are least squares'."""

import json
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import swtorch as sw
from tests.trials import UNADJUSTED, assert_same, noted, trial, uneven_loss, wedge

FILES = Path(__file__).parent / "files"
ROLES = {"outcome": "y", "cluster": "site", "period": "period"}
FLAGS = shlex.split("--outcome y --cluster site --period period --learner none --correlation independence --json")


def read(name):
    return pd.read_csv(FILES / f"{name}.csv")


def build(frame, **roles):
    start = {} if "treatment" in roles else {"start": "start"}
    with warnings.catch_warnings(action="ignore", category=sw.AnalysisWarning):
        return sw.Trial(frame, **(ROLES | start | roles))


def warned(frame, **roles):
    """Each warning's sentence, under its code."""
    return {note.code: note for note in build(frame, **roles).notes if note.level == "warning"}


def rows(clusters=12, people=20, seed=0):
    """Four sequences over five periods, without an effect. x is a baseline covariate, and z is noise."""
    rng = np.random.default_rng(seed)
    site, period, person = (index.ravel() for index in np.indices((clusters, 5, people)))
    frame = pd.DataFrame({"site": site, "period": period + 1, "id": person, "start": 2 + site % 4})
    frame["on"] = (frame["period"] >= frame["start"]) * 1
    frame[["x", "y", "z"]] = rng.normal(size=(len(frame), 3))
    return frame.assign(y=frame["y"] + frame["x"] + 0.3 * rng.normal(size=clusters)[site])


@pytest.mark.parametrize(
    ("name", "roles", "code", "column", "words"),
    [
        ("mediator", {"covariates": ["x", "dose"]}, "covariate_moves", "dose", "'dose' moves with .*--covariates"),
        ("cointervention", {"covariates": "B"}, "covariate_moves", "B", "'B' moves with treatment"),
        ("two_treatments", {"treatment": "arm", "treated": "A"}, "control_labels", "arm", "'B'.*--control 'usual c"),
        ("arm_as_treatment", {"treatment": "arm"}, "no_switch", "arm", "no cluster ever switches in 'arm'.*--start"),
        ("wards_in_hospitals", {"cluster": "hospital,ward"}, "clusters_start_together", "ward", "--cluster hospital"),
        ("score_9", {"outcome": "mrs"}, "likely_missing_code", "mrs", "'9'.*apart from 0 to 6.*--missing mrs=9"),
        ("height_in_cm", {"covariates": "height"}, "outlying_covariate", "height", "'172'.*--missing height=172"),
    ],
)
def test_each_file_draws_its_one_warning(name, roles, code, column, words):
    start = {} if "treatment" in roles else {"start": "start"}
    with pytest.warns(sw.AnalysisWarning, match=f"{words}.*--as-written {column}") as found:
        data = sw.Trial(read(name), **(ROLES | start | roles))
    assert len(found) == 1
    assert [note.code for note in data.notes if note.level == "warning"] == [code]
    assert warned(read(name), as_written=column, **roles) == {}


@uneven_loss
def test_the_remedies_settle_the_warnings():
    arms = read("arm_as_treatment")
    started = arms.assign(start=np.where(arms["arm"], 3, np.nan))
    assert sw.fit(build(started), **UNADJUSTED).estimate == pytest.approx(1.163, abs=5e-4)
    assert sw.fit(build(read("score_9"), outcome="mrs", missing=9), **UNADJUSTED).p_value > 0.05
    assert warned(read("wards_in_hospitals"), cluster="hospital") == {}
    assert warned(read("height_in_cm"), covariates="height", missing="height=172") == {}


MOVING = {
    "falls": lambda d: d["z"] - d["on"],
    "binary": lambda d: (d["z"] + d["on"] > 0.5) * 1,
    "a category": lambda d: np.where(d["z"] + 1.5 * d["on"] > 1, "oral", np.where(d["x"] > 0, "drip", "no drug")),
    "beside a trend and levels": lambda d: d["z"] + d["on"] + 5 * d["period"] + 3 * d["site"],
    "the duration": lambda d: d["z"] + (d["period"] - d["start"] + 1).clip(lower=0),
    "the treatment": lambda d: d["on"],
    "recorded only under treatment": lambda d: d["z"].where(d["on"] == 1),
}


@pytest.mark.parametrize("make", MOVING.values(), ids=MOVING)
def test_covariates_that_move(make):
    assert list(warned(rows(16).assign(m=make), covariates=["x", "m"])) == ["covariate_moves"]


def test_a_mediator_is_seen_in_cell_means_across_a_transition_and_within_strata():
    frame = rows(16).assign(m=MOVING["falls"], half=lambda d: d["site"] // 8)
    cells = frame.groupby(["site", "period"], as_index=False).mean().assign(n=20)
    assert "falls" in warned(cells, covariates="m", size="n")["covariate_moves"]
    assert "covariate_moves" in warned(frame.query("period != start - 1 or period == 1"), covariates="m")
    assert "covariate_moves" in warned(frame, covariates="m", strata="half")


@pytest.mark.parametrize(
    "make",
    [
        lambda d: d["period"],
        lambda d: d["start"],
        lambda d: 1e6 + 0.1 * d["period"] + 0.7 * d["start"],
        lambda d: d["z"] + 5 * d["period"] + d["start"],
        lambda d: d["z"].where(d["period"] == 1),
        lambda d: np.where(d["z"] > 0, 0.1, np.nan),
    ],
)
@pytest.mark.parametrize("cells", ["site >= 0", "-2 <= period - start <= 1"])
def test_trends_and_imbalance_are_no_movement(make, cells):
    with np.errstate(all="raise", under="ignore"):
        assert warned(rows().assign(m=make).query(cells), covariates="m") == {}


@pytest.mark.parametrize(
    ("outcome", "make"),
    [
        ("y", lambda d: d["y"] + 0.1 * d["z"]),
        ("y", lambda d: (100 - 7 * d["y"]).round()),
        ("y", lambda d: np.exp(d["y"] / 2)),
        ("event", lambda d: d["y"]),
        ("event", lambda d: np.where(d["event"], "died", np.where(d["z"] > 0, "home", "moved"))),
    ],
)
def test_a_covariate_that_nearly_is_the_outcome(outcome, make):
    frame = rows().assign(event=lambda d: (d["y"] > 0.5) * 1).assign(m=make)
    assert list(warned(frame, outcome=outcome, covariates=["x", "m"])) == ["covariate_copies_outcome"]


def test_a_loss_of_outcomes_moves_no_covariate():
    frame = rows(24).assign(y=lambda d: d["y"].mask((d["on"] == 1) & (d["x"] > 0)), m=MOVING["falls"])
    assert warned(frame, covariates="x") == {}
    assert list(warned(frame, covariates="m")) == ["covariate_moves"]


def test_a_strong_predictor_is_no_copy():
    assert warned(rows().assign(y=lambda d: d["y"] + 10 * d["x"] + d["on"]), covariates="x") == {}


def test_a_column_of_subgroups_gets_the_checks_of_a_covariate():
    frame = rows(24).assign(g=lambda d: np.where(d["y"] + 1.5 * d["on"] + d["z"] > 0.7, "high", "low"))
    assert "--by" in warned(frame, by="g")["covariate_moves"]
    assert list(warned(frame, by="g", individual="id")) == ["changing_covariate", "covariate_moves"]
    coded = frame.assign(g=np.select([frame["z"] > 1.5, frame["z"] > 0], [9, 1], 0))
    assert "--missing g=9" in warned(coded, by="g")["likely_missing_code"]
    misspelt = frame.assign(g=np.select([frame.index == 3, frame["z"] > 0], ["femlae", "female"], "male"))
    assert list(warned(misspelt, by="g")) == ["similar_labels"]


@pytest.mark.parametrize(
    ("low", "high", "codes", "n_rows"),
    [(0, 6, [8], 30), (1, 7, [9], 30), (0, 6, [9], 1), (0, 6, [8, 9], 40), (0, 4, [7], 20), (0, 63, [99], 8)],
)
@pytest.mark.parametrize("role", ["outcome", "covariates"])
def test_codes_just_outside_a_scale(low, high, codes, n_rows, role):
    score = np.random.default_rng(0).integers(low, high + 1, 1200)
    assert warned(rows().assign(s=score), **{role: "s"}) == {}
    score[: 25 * n_rows : 25] = np.resize(codes, n_rows)
    assert f"--missing s={codes[0]}" in warned(rows().assign(s=score), **{role: "s"})["likely_missing_code"]


def test_a_clusters_value_is_one_observation():
    doctors = np.array([1, 2, 3, 4, 5, 6, 9, 2, 3, 4, 5, 6])
    assert warned(rows().assign(doctors=lambda d: doctors[d["site"]]), covariates="doctors") == {}


OUTLYING = {
    "metres among centimetres": lambda d: (170 + 8 * d["z"]).round().mask(d.index == 7, 1.72),
    "both ends": lambda d: d["z"].mask(d.index == 7, 500).mask(d.index == 8, -400),
    "a doubled key": lambda d: (50 + 10 * d["z"]).round().mask(d.index == 7, 455),
    "one site in grams": lambda d: (70 + 10 * d["z"]) * np.where(d["site"] == 0, 1000, 1),
    "one site in metres": lambda d: (170 + 8 * d["z"]) / np.where(d["site"] == 0, 100, 1),
    "of a cluster": lambda d: (200 + 20 * d["site"]).mask(d["site"] == 3, 260_000),
    "off a short scale": lambda d: (1 + d["id"] % 5).mask(d.index == 7, 55),
    "among skewed values": lambda d: np.exp(d["z"]).mask(d.index == 7, 1e5),
    "a date": lambda d: pd.to_datetime((19000 + d["id"] * 9 + d["site"]).mask(d.index == 7, -25567), unit="D"),
}


@pytest.mark.parametrize("make", OUTLYING.values(), ids=OUTLYING)
def test_outlying_covariates(make):
    assert list(warned(rows().assign(m=make), covariates=["x", "m"])) == ["outlying_covariate"]


def test_an_outlying_date_can_be_declared_missing():
    frame = rows().assign(m=OUTLYING["a date"])
    assert "(first in row 8)" in (note := warned(frame, covariates="m")["outlying_covariate"])
    assert "--missing m=1900-01-01" in note
    assert warned(frame, covariates="m", missing="m=1900-01-01") == {}


def test_one_outlier_is_found_in_a_long_column():
    frame = rows(people=1000).assign(m=OUTLYING["a doubled key"], cost=lambda d: np.exp(2 * d["x"]))
    assert [note.code for note in build(frame, covariates=["m", "cost"]).notes] == ["outlying_covariate"]


def test_larger_units_are_found_however_the_clusters_are_named():
    frame = read("wards_in_hospitals").assign(site=lambda d: 10 * d["hospital"] + d["ward"])
    assert "--cluster hospital" in warned(frame)["clusters_start_together"]
    one_late = frame.assign(start=frame["start"].mask(frame["site"] == 0, 3))
    assert "clusters_start_together" in warned(one_late, cluster=["ward", "hospital"])
    by_ward = frame.assign(start=2 + (frame["hospital"] + frame["ward"] // 2) % 4)
    assert warned(by_ward, cluster=["hospital", "ward"]) == {}
    assert warned(frame.assign(start=2 + frame["ward"] % 4), cluster=["hospital", "ward"]) == {}


def test_an_arm_is_no_parallel_trial_of_one_period_or_with_stated_starts():
    arms = read("arm_as_treatment")
    assert "no_switch" in warned(arms.query("period > site % 3"), treatment="arm")
    assert warned(arms.query("period == 4"), treatment="arm") == {}
    assert warned(arms.assign(start=np.where(arms["arm"], 1, np.nan))) == {}
    assert warned(arms.assign(arm=arms["arm"] * (arms["period"] > 2)), treatment="arm", where="period>2") == {}


@pytest.mark.parametrize("people", [1, 8])
@pytest.mark.parametrize("role", ["covariates", "by"])
def test_free_text_is_refused_in_a_short_file(people, role):
    frame = rows(people=people).assign(remark=lambda d: ["none" if k % 4 == 0 else f"seen {k} times" for k in d.index])
    with pytest.raises(sw.DataError, match=r"'remark' has.*If it is an id or free text, leave it out"):
        build(frame, **{role: "remark"})


def test_free_text_is_refused_in_a_cohort_and_a_large_category_is_not():
    frame = rows().assign(remark=lambda d: "about " + (100 * d["site"] + d["id"]).astype(str) + " words")
    with pytest.raises(sw.DataError, match="free text"):
        build(frame, covariates="remark", individual="id")
    assert noted(build(frame, covariates="remark", categorical="remark", individual="id"), "240 levels")


def three_arms():
    """Sites 9 to 12 start another treatment."""
    frame = wedge()
    return frame.assign(on=np.where(frame["on"], np.where(frame["site"] > 8, "B", "A"), "usual"))


def test_control_leaves_out_the_third_arm(run, tmp_path):
    file, saved, plan = FILES / "two_treatments.csv", tmp_path / "result.swt", tmp_path / "plan.toml"
    plan.write_text('treatment = "arm"\ntreated = ["A"]\ncontrol = ["usual care"]\n')
    for given in (["--treatment", "arm", "--treated", "A", "--control", "usual care"], ["--config", plan]):
        status, out, _ = run("fit", file, *FLAGS, *given, "--save", saved)
        assert (status, json.loads(out)["estimate"]) == (0, pytest.approx(0.3611, abs=5e-5))
    sw.load(saved).report(tmp_path / "report.html")
    report = " ".join((tmp_path / "report.html").read_text(encoding="utf-8").split())
    assert "Left out: rows under a condition that was neither control nor the treatment" in report
    assert "we excluded 600 under a condition that was neither" in report
    assert "In arm, usual care counted as control, and A counted as treated." in report
    assert "--control &#39;usual care&#39;" in report


def test_control_is_as_if_the_other_rows_were_absent():
    frame = three_arms()
    absent = frame.query("on != 'B'")
    data = trial(frame, treated="A", control="usual")
    assert_same(data, trial(absent, treated="A"))
    assert not noted(data, "hide the start")
    assert_same(trial(frame, treatment="on", treated="A", control="usual", start="first"), trial(absent, start="first"))
    assert_same(trial(frame, treated=["A", "B"], control="usual"))
    assert_same(trial(frame, treated="A", control=["usual", "B"]), trial(frame, treated="A", as_written="on"))
    assert_same(trial(frame, control="usual", where="on!=B"), data)
    junk = frame.assign(score=frame["score"].astype(object).mask(frame["on"] == "B", "see other file"))
    assert_same(trial(junk, treated="A", control="usual"), data)


def test_control_with_a_schedule_a_transition_and_missing_outcomes():
    frame = three_arms()
    frame.loc[frame.eval("first == 4 and month == 3"), "on"] = "training"
    frame.loc[frame.index % 20 == 19, "score"] = np.nan
    labels = {"treatment": "on", "treated": "A", "transition": "training", "start": "first"}
    schedule = frame.groupby("site", as_index=False)["first"].first()
    data = trial(frame.drop(columns="first"), control="usual", schedule=schedule, **labels)
    with warnings.catch_warnings(action="ignore", category=sw.AnalysisWarning):
        assert_same(data, trial(frame.query("on != 'B'"), **labels), missing_outcomes="model")
        flow = sw.fit(data, learner="none").method["flow"]
    assert (flow["other_condition"], flow["transition"], flow["missing_outcome"], flow["passed_over"]) == (35, 20, 8, 0)


def test_another_treatment_is_no_baseline():
    frame = wedge(starts=(3, 4, 5) * 4, periods=5)
    frame.loc[frame.eval("site == 1 and month == 2"), ["on", "age"]] = 2, 30
    roles = {"treated": 1, "baseline": "age", "covariates": []}
    assert_same(trial(frame, control=0, **roles), trial(frame.query("on < 2"), **roles))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"control": "usual"}, "which label of 'on' means treated.*'A', 'B'"),
        ({"control": "routine", "treated": "A"}, "control='routine' does not occur"),
        ({"control": ["usual", "a"], "treated": "A"}, "cannot mean both control and treated"),
        ({"control": "usual", "start": "first"}, "treatment=, which was not given"),
    ],
)
def test_control_that_cannot_be_meant(labels, message):
    with pytest.raises(sw.DataError, match=message):
        trial(three_arms(), **labels)


@pytest.mark.parametrize("treated", [[], ["--treated", "1"]])
def test_the_remedies_for_a_blank_treatment_work(run, treated):
    command = ["fit", FILES / "blank_at_baseline.csv", *FLAGS, "--treatment", "treated", *treated]
    status, _, error = run(*command)
    assert status == 2
    for remedy, n_rows in (("--control 0,NA", 640), ("--where 'treated!='", 480)):
        assert remedy in " ".join(error.split())
        result = json.loads(run(*command, *shlex.split(remedy))[1])
        assert (result["estimate"], result["n_rows"]) == (pytest.approx(1.163, abs=5e-4), n_rows)


@pytest.mark.parametrize("blank", ["", "NA", None, np.nan])
def test_blanks_as_control(blank):
    frame = wedge().assign(on=lambda d: np.where(d["on"], "yes", None))
    assert_same(trial(frame, control=[blank]))
    without_outcome = frame.query("month == first").assign(on=None, score=np.nan)
    assert not noted(trial(pd.concat([frame, without_outcome]), control=[blank]), "part-way")


@pytest.mark.parametrize("roles", [{}, {"start": "first", "treatment": "on", "control": 0}])
def test_treatment_may_stop_in_rows_without_an_outcome(roles):
    frame = wedge()
    closed = frame.eval("site == 1 and month == 4 or site == 4 and month == 3")
    gappy = frame.assign(score=frame["score"].mask(closed))
    data = trial(gappy.assign(on=frame["on"].mask(closed, 0)), **roles)
    assert_same(data, trial(gappy))
    assert noted(data, "'on' in 10 rows without an outcome")
    with pytest.raises(sw.DataError, match=r"must stay on|contradicts its start"):
        trial(frame.assign(on=frame["on"].mask(closed, 0)), **roles)


def test_the_second_trial_of_haines(real):
    frame = sw.read(real / "haines_wards.xlsx")
    roles = {"outcome": "los_greater_elos", "cluster": "ward", "period": "block", "treatment": "new_we_exposure"}
    second = frame.query("study1 == 0").dropna(subset="los_greater_elos")
    design = np.column_stack([second["new_we_exposure"], pd.get_dummies(second["block"])]).astype(float)
    least_squares = np.linalg.lstsq(design, second["los_greater_elos"], rcond=None)[0][0]
    assert sw.fit(sw.Trial(frame, where="study1=0", **roles), **UNADJUSTED).estimate == pytest.approx(least_squares)


def test_real_covariates_draw_no_warning(real):
    stroke, visits = (sw.read(real / f"{name}.csv.gz") for name in ("ist_wedge", "mozambique_anc"))
    assert warned(stroke, outcome="status6", cluster="cluster", covariates=list(stroke.loc[:, "age":"RDEF8"])) == {}
    roles = {"outcome": "bp", "cluster": "clinic", "period": "step", "treatment": "treated"}
    assert warned(visits, covariates=["first_visit", "month"], **roles) == {}

"""A result records what made it."""

import copy
import json
import pickle

import numpy as np
import pytest
from sklearn.linear_model import Ridge

import swtorch as sw
from tests.trials import SMALL, noted, numbers, trial, wedge


def test_a_recipe_is_kept_whole_and_repeats_the_fit_once_its_file_is_gone(tmp_path):
    (recipe := tmp_path / "mine.toml").write_text("width = 7\nsteps = 25\nmembers = 2\n")
    sw.fit(trial(), learner=recipe).save(tmp_path / "saved")
    recipe.unlink()
    result = sw.load(tmp_path / "saved")
    (learner,) = result.method["learners"]
    assert (learner["settings"]["width"], "auto" in learner["settings"].values()) == (7, False)
    assert numbers(trial(), learner=sw.Neural(**learner["settings"])) == (result.estimate, result.std_error)
    result.report(tmp_path / "report.html")
    assert "&#34;width&#34;: 7" in (tmp_path / "report.html").read_text()


def test_each_learner_of_a_stack_keeps_its_settings():
    linear, ridge, neural = sw.fit(trial(), learner=["linear", Ridge(alpha=3), SMALL]).method["learners"]
    assert (linear["name"], ridge["settings"]["alpha"], neural["settings"]["width"]) == ("linear", 3, 8)


def test_the_device_and_the_precision_are_those_used(monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    method = sw.fit(trial(), learner=SMALL).method
    assert [method["options"]["device"], method["device"], method["training_device"]] == ["cpu"] * 3
    assert method["precision"] == "32"


@pytest.mark.parametrize("late", [{"effect": "duration"}, {"estimand": "individual"}])
def test_predictions_made_for_another_question_are_on_record(late):
    data = trial(wedge().sample(frac=0.8, random_state=0))
    apart = sw.estimate(data, sw.crossfit(data, learner="linear"), **late)
    together = sw.fit(data, learner="linear", **late)
    assert apart.method["options"] != together.method["options"]
    assert (list(apart.method["crossfit_for"]), together.method["crossfit_for"]) == (list(late), {})
    assert noted(apart, "cross-fitted for")


def test_the_recorded_options_repeat_the_fit():
    result = sw.fit(trial(), learner=["linear", "tree"], folds=3, seed=4, effect="period", correlation="fitted")
    assert sw.fit(trial(), **json.loads(result.to_json())["method"]["options"]).estimate == result.estimate


def test_supplied_predictions_are_told_apart():
    one, other = (sw.estimate(trial(), wedge()["age"] * factor).method for factor in (0.1, 0.2))
    assert one["predictions_sha256"] != other["predictions_sha256"]
    assert (one["options"]["folds"], one["seed"]) == (None, None)


def test_a_note_is_text_with_a_level_a_code_and_ids(tmp_path):
    with pytest.warns(sw.AnalysisWarning) as caught:
        result = sw.fit(trial(wedge(starts=(2, 3, 3, 4, 4))), learner="none", effect="duration")
    assert caught[0].filename == __file__
    result.save(tmp_path / "saved")
    (note,) = (note for note in result.notes if note.level == "warning")
    (loaded,) = (note for note in sw.load(tmp_path / "saved").notes if note.level == "warning")
    for one in (note, loaded, copy.deepcopy(note), pickle.loads(pickle.dumps(note))):
        assert (one, one.code, one.ids) == (str(caught[0].message), "rests_on_one_cluster", ("1",))
        assert one.without_ids == one.replace(" ('1')", "")
    with pytest.raises(AttributeError):
        note.level = "info"


def test_a_label_that_looks_like_a_warning_makes_none():
    frame = wedge().assign(ward=lambda table: np.where(table["person"] > 2, "Warning: a", "b"))
    assert {note.level for note in trial(frame).notes} == {"info"}

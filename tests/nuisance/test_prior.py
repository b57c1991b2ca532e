"""Models of earlier records."""

import hashlib
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import swtorch as sw
from swtorch.nuisance.blocks import Categories, Numbers, Summaries
from swtorch.nuisance.features import Features, Scores
from swtorch.nuisance.neural import freezing
from swtorch.nuisance.prior.overlap import shared_rows
from swtorch.nuisance.task import Inputs
from swtorch.trial.new_rows import without_design
from tests.trials import (
    SMALL,
    codes,
    methods_of,
    noted,
    numbers,
    squared_error,
    trial,
    wedge,
    with_doctors,
    with_notes,
    with_vectors,
)

pytestmark = pytest.mark.slow

FILES = Path(__file__).parent / "files"
PLAIN = {"outcome": "score", "covariates": ["age", "ward"]}
QUICK = sw.Neural(members=2, steps=400)


def curved(frame):
    return frame.assign(score=frame["score"] + 3 * np.sin(frame["age"] / 3))


@pytest.fixture(scope="module")
def earlier():
    return curved(wedge(starts=(9,) * 100, size=15, seed=1))


@pytest.fixture(scope="module")
def prior(earlier):
    return sw.pretrain(earlier, **PLAIN, cluster="site", period="month", learner=QUICK)


def test_it_learns_the_true_function_in_the_outcomes_units(prior):
    grid = pd.DataFrame({"age": np.arange(22.0, 78), "ward": "Surgery"})
    truth = 0.3 + grid["age"] / 10 + 1 + 3 * np.sin(grid["age"] / 3)
    assert np.sqrt(np.mean((prior.predict(grid) - truth) ** 2)) < 0.35


@pytest.mark.parametrize("learner", ["linear", SMALL, "tree"])
def test_a_small_trial_gets_the_large_ones_learner(prior, learner):
    frame = curved(wedge(size=8))
    noise = squared_error(frame, frame["age"] / 10 + (frame["ward"] == "Surgery") + 3 * np.sin(frame["age"] / 3))
    made = sw.crossfit(trial(frame), learner=learner, prior=prior)
    assert squared_error(frame, made) < noise * (1.6 if learner == "tree" else 1.15)


@pytest.mark.parametrize("learner", ["linear", SMALL])
def test_a_stale_prior_costs_little_and_so_does_one_that_a_line_would_match(prior, learner):
    frame = wedge(size=10)
    straight = sw.pretrain(wedge(starts=(9,) * 100, seed=1), **PLAIN, learner=SMALL)
    errors = [
        squared_error(frame, sw.crossfit(trial(frame), learner=learner, prior=own)) for own in (None, prior, straight)
    ]
    assert max(errors[1:]) < 1.03 * errors[0]


@pytest.mark.parametrize(
    "settings", [{}, {"products": True, "depth": 3}, {"linear_start": False, "bins": 0, "depth": 1, "products": True}]
)
def test_the_saved_arrays_predict_as_the_torch_networks_do(monkeypatch, settings):
    frame, seen, freeze = with_notes(curved(wedge(size=15))), {}, freezing.freeze
    frame = frame.assign(age=frame["age"].mask(frame.index % 9 == 0), ward=frame["ward"].mask(frame.index % 7 == 0))
    monkeypatch.setattr(freezing, "freeze", lambda *given: seen.update(networks=given[0]) or freeze(*given))
    recipe = sw.Neural(steps=100, members=2, sparsity=0, **settings)
    frozen = sw.pretrain(frame, **PLAIN, text="note", learner=recipe)._content.ensemble  # noqa: SLF001

    rng, zeros = np.random.default_rng(0), np.zeros(200, dtype=int)
    age = np.where(rng.random((200, 1)) < 0.1, np.nan, rng.uniform(-50, 150, (200, 1)))
    score, ward = rng.normal(size=(200, 1)).astype(np.float32), rng.integers(4, size=(200, 1), dtype=np.int32)
    blocks = Numbers(age), Summaries(np.empty((1, 0)), zeros), Categories(ward, (4,))
    features = Features(blocks, Scores(score[None], ("note",), ("ngrams",)))
    expected = next(seen["networks"].predict(Inputs(without_design([], zeros), features, np.ones((1, 1), dtype=bool))))
    assert np.abs(frozen.head).max() > 0
    assert frozen.predict(np.hstack([age, score]), ward) == pytest.approx(expected, abs=1e-3)


def test_the_file_is_its_hash_holds_no_text_and_gives_the_same_analysis(tmp_path):
    columns = {"covariates": ["age", "ward", "scan", "doctor"], "categorical": "doctor", "text": "note"}
    both = with_vectors(with_doctors(with_notes(wedge(starts=(2, 3, 4) * 10, size=15))))
    before, frame = both[both["site"] > 12].assign(score=both["score"] - both["on"]), both[both["site"] <= 12]
    model = sw.pretrain(before, outcome="score", **columns, learner=SMALL)
    model.save(tmp_path / "model.swm")
    stored, loaded = (tmp_path / "model.swm").read_bytes(), sw.load(tmp_path / "model.swm")
    assert (
        hashlib.sha256(stored).hexdigest()
        == model.sha256
        == sw.pretrain(before, outcome="score", **columns, learner=SMALL).sha256
    )
    assert b"severe" not in stored
    assert squared_error(frame, loaded.predict(frame)) < 2.2  # the three columns add 12 to a noise of 1.25

    result = sw.fit(trial(frame, **columns), learner="linear", prior=tmp_path / "model.swm")
    assert (result.estimate, result.std_error) == numbers(trial(frame, **columns), prior=model)
    result.save(tmp_path / "result.swt")
    again = sw.load(tmp_path / "result.swt")
    assert model.sha256 in methods_of(again, tmp_path)
    assert "learner linear with a prior" in again.summary()
    assert str(tmp_path) not in again.to_json()


def test_a_model_of_format_version_1_keeps_its_predictions():
    """Neither file is ever written again."""
    rows = pd.read_json(FILES / "version1.json")
    assert sw.load(FILES / "version1.swm").predict(rows) == pytest.approx(rows["predicted"], abs=1e-4)


def test_columns_are_matched_by_their_meaning(prior):
    frame = wedge()
    respelt = frame.assign(ward=frame["ward"].str.upper().astype("category"), age=frame["age"].astype(str))
    assert prior.predict(respelt.rename(columns={"age": "Age"})) == pytest.approx(prior.predict(frame))
    surgery = frame[frame["ward"] == "Surgery"]
    assert prior.predict(surgery) == pytest.approx(prior.predict(frame)[surgery.index])


def test_missing_codes_apply_to_new_rows(earlier):
    coded = earlier.assign(age=earlier["age"].mask(earlier.index % 10 == 0, 999))
    model = sw.pretrain(coded, **PLAIN, missing="age=999", learner=SMALL)
    first, second = model.predict(pd.DataFrame({"age": [999, np.nan], "ward": "Surgery"}))
    assert first == second


def test_absent_or_changed_columns_are_refused_and_new_levels_warned_of(prior):
    with pytest.raises(sw.DataError, match="trial lacks: 'ward'"):
        sw.fit(trial(covariates="age"), prior=prior)
    with pytest.raises(sw.DataError, match="table lacks: 'age'"):
        prior.predict(wedge().drop(columns="age"))
    with pytest.raises(sw.DataError, match="'age' as a number, but here it is a category"):
        prior.predict(wedge().assign(age=["old", "young"] * 120))
    with pytest.warns(sw.AnalysisWarning, match="takes 'Annex' as missing"):
        sw.fit(trial(wedge().replace({"ward": {"Surgery": "Annex"}})), learner="linear", prior=prior)


def test_rows_that_the_prior_has_seen_are_warned_of(earlier):
    frame = curved(wedge(seed=5))
    model = sw.pretrain(pd.concat([earlier, frame.iloc[:120]]), **PLAIN, learner=SMALL)
    with pytest.warns(sw.AnalysisWarning, match=r"1[12]\d of the trial's 240 rows"):
        sw.fit(trial(frame), learner="linear", prior=model)


@pytest.mark.parametrize("patterns", [4, 1000, 30_000, 10**6, 10**8])
def test_rows_that_match_by_chance_are_seldom_taken_for_overlap(patterns):
    rng = np.random.default_rng(0)
    assert (
        sum(shared_rows(rng.integers(patterns, size=5000), rng.integers(patterns, size=500)) > 0 for _ in range(200))
        <= 1
    )


def test_a_prior_that_cannot_act_is_noted_or_refused(prior):
    assert noted(sw.fit(trial(), learner="none", prior=prior), "prior did nothing")
    assert "idle_options" in codes(sw.estimate(trial(), wedge()["age"] / 10, prior=prior))
    with pytest.raises(ValueError, match="already made"):
        sw.estimate(trial(), sw.crossfit(trial(), learner="linear"), prior=prior)
    with pytest.raises(ValueError, match=r"model from swtorch.pretrain"):
        sw.fit(trial(), prior=SMALL)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"covariates": ()}, "something to learn from"),
        ({"period_length": "month"}, "period=, which was not given"),
        ({"cluster": "first"}, "leave out cluster="),
        ({"learner": "forest"}, "built-in networks"),
        ({"learner": clone(SMALL).set_params(encoder="any")}, "no text="),
        ({"where": ["site=1", "month=1"]}, "at least 20 rows"),
    ],
)
def test_what_cannot_be_pretrained_is_refused(earlier, changes, cause):
    with pytest.raises(ValueError, match=cause):
        sw.pretrain(earlier, **PLAIN | changes)


def rewritten(stored, name, change):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(stored)) as old, zipfile.ZipFile(stream, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return stream.getvalue()


def as_npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("model.json", lambda text: json.dumps(json.loads(text) | {"version": 2}), "Upgrade swtorch"),
        ("model.json", lambda text: text[:50], "damaged"),
        ("ensemble/slopes.npy", lambda _: as_npy(np.array([print], dtype=object)), "damaged"),
        ("ensemble/slopes.npy", lambda _: as_npy(np.ones(1)), "damaged"),
        ("ensemble/intercept.npy", lambda _: as_npy(np.array(np.nan)), "damaged"),
    ],
)
def test_a_damaged_newer_or_pickled_file_is_refused(tmp_path, name, change, cause):
    (tmp_path / "bad.swm").write_bytes(rewritten((FILES / "version1.swm").read_bytes(), name, change))
    with pytest.raises(sw.DataError, match=cause):
        sw.load(tmp_path / "bad.swm")


def test_caches_follow_the_files_content(prior, earlier, tmp_path):
    other, data = sw.pretrain(earlier, **PLAIN, learner=SMALL), trial(curved(wedge()))
    found = []
    for model in (prior, other):
        model.save(tmp_path / "model.swm")
        options = {"learner": "linear", "prior": str(tmp_path / "model.swm"), "cache": tmp_path / "cache"}
        found.append([numbers(data, **options)[1], sw.placebo(data, 2, **options).tidy()["mean_se"][0]])
    assert (np.array(found[0]) != found[1]).all()


def test_overlap_is_seen_among_duplicated_records_and_by_placebo_rollouts():
    frame = wedge()
    model = sw.pretrain(pd.concat([frame, frame]), **PLAIN, learner=SMALL)
    with pytest.warns(sw.AnalysisWarning, match="of the trial's 240 rows"):
        assert "prior_overlap" in codes(sw.placebo(trial(frame), 2, learner="linear", prior=model))


def test_a_prior_that_no_fold_bears_out_is_set_aside():
    earlier = wedge(starts=(9,) * 40, seed=1).eval("score = cos(age / 2)")
    result = sw.fit(trial(), learner="linear", prior=sw.pretrain(earlier, **PLAIN, learner=QUICK))
    assert noted(result, "prior told nothing")
    assert result.method["scores"] == [{"covariate": "prior", "kind": "prior", "folds": 0}]

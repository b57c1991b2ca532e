"""Free text, vectors and ids."""

import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import torch
from sklearn.feature_extraction.text import TfidfTransformer

import swtorch as sw
from swtorch.nuisance.scores import fitting, ridge, wide
from swtorch.nuisance.scores.bases import DenseMatrix, TfIdf
from swtorch.nuisance.scores.ngrams import count_ngrams
from tests.trials import (
    SMALL,
    codes,
    lucky_error,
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

CPU = torch.device("cpu")
ALL = {"covariates": ["age", "ward", "scan", "doctor"], "categorical": "doctor", "text": "note"}


@pytest.fixture(scope="module")
def frame():
    return with_vectors(with_doctors(with_notes(wedge(size=15))))


def test_ngrams_are_those_counted_by_hand():
    words, characters = np.split(np.diff(count_ngrams(["Go,  go"]).indptr), 2)
    # Its length; "go" and ","; "go ," and ", go". Of " go, go ": " g", "go", "o,", ", ", "o "; 5 of three; 5 of four.
    assert (words[0], characters[0]) == (1 + 2 + 2, 5 + 5 + 5)
    assert sorted(count_ngrams(["Go,  go"])[[0]].data) == pytest.approx([1, 1, 1, 1, 1 + np.log(2)])


def test_case_width_and_spaces_do_not_matter_and_a_text_does_not_see_its_neighbours():
    one = count_ngrams(["STRASSE \N{FULLWIDTH DIGIT THREE}\n"])
    other = count_ngrams(["before", "stra\N{LATIN SMALL LETTER SHARP S}e 3", "after"])[2:4]
    assert (one != other).nnz == 0


def test_tf_idf_is_scikit_learns_on_the_training_rows(frame):
    counts, training = count_ngrams(frame["note"].to_numpy(object)[:60]), np.arange(60) < 40
    matrix = TfIdf.fit(counts, training[:, None], CPU)[1]
    ours = matrix.times(matrix.transposed_times(torch.eye(60)[:, None]))[:, 0]
    expected = 0
    for half in (counts[::2], counts[1::2]):
        half = half[:, np.flatnonzero((half[:40] > 0).sum(0) >= 2)]
        weighted = TfidfTransformer().fit(half[:40]).transform(half)
        expected = expected + (weighted @ weighted.T).toarray() / 2
    assert ours.numpy() == pytest.approx(expected, abs=1e-5)


def test_the_wide_ridge_solves_the_joint_normal_equations(monkeypatch):
    monkeypatch.setattr(ridge, "PENALTIES", np.array([3.0]))
    rng = np.random.default_rng(0)
    x, z, weight = rng.normal(size=(200, 300)) / 300**0.5, rng.normal(size=(200, 2)), rng.uniform(0.5, 1.5, 200)
    x[:, 0] = z[:, 0] + rng.normal(size=200)
    y = 2 * x[:, 0] + z[:, 1] + rng.normal(size=200)
    rows = ridge.TrainingRows(y, weight, np.arange(200), np.arange(200) % 7)
    matrix = DenseMatrix(torch.tensor(x[None], dtype=torch.float32))
    found = ridge.fit_wide_ridge(matrix, [rows], ridge.Adjustment([z], [rows], CPU))
    for model, held in enumerate(rows.held_out.T):
        both = np.column_stack([x, np.ones(200), z])[~held]
        gram = both.T @ (both * weight[~held, None]) + 3 * np.eye(303)  # its three plain columns get a penalty of 3 too
        assert found[:, 0, model] == pytest.approx(np.linalg.solve(gram, both.T @ (y * weight)[~held])[:300], abs=1e-3)


@pytest.mark.parametrize("learner", ["linear", "tree", SMALL])
@pytest.mark.parametrize(
    ("adding", "columns", "variance"),
    [
        (with_notes, {"text": "note"}, 3.9),
        (with_vectors, {"covariates": ["age", "ward", "scan"]}, 4.0),
        (with_doctors, {"covariates": ["age", "ward", "doctor"], "categorical": "doctor"}, 4.0),
    ],
)
def test_every_learner_takes_most_of_what_a_column_adds(learner, adding, columns, variance):
    frame = adding(wedge(size=25))
    before, after = (squared_error(frame, sw.crossfit(trial(frame, **own), learner=learner)) for own in ({}, columns))
    assert after < before - 0.6 * variance


@pytest.mark.parametrize("words", [("重症", "軽症", "咳"), ("тяжёлый", "лёгкий", "кашель"), ("รุนแรง", "เบา", "ไอ")])
def test_text_works_without_spaces_and_in_any_script(words):
    frame = with_notes(wedge(size=10))
    spelled = dict(zip(["severe", "mild", "cough"], words, strict=True))
    other = frame.assign(note=frame["note"].replace(spelled | {" ": ""}, regex=True))
    errors = [squared_error(frame, sw.crossfit(trial(own, text="note"), learner="linear")) for own in (frame, other)]
    assert errors[1] < 1.15 * errors[0]


@pytest.mark.parametrize("learner", ["linear", SMALL, ["linear", "tree"]])
def test_a_folds_outcomes_and_other_texts_do_not_reach_its_own_predictions(frame, learner):
    before = sw.crossfit(trial(frame, **ALL), learner=learner, debias=False)
    own = before.folds[0] == 0
    odd = frame["site"] == frame.loc[own, "site"].iloc[0]
    spoiled = frame.assign(
        score=frame["score"].mask(own, 9 * np.sin(frame["doctor"]) + 5 * frame["note"].str.contains("knee")),
        note=frame["note"].mask(odd, "severe novelty knee"),
        scan=frame["scan"].mask(odd, frame["scan"] * 10),
    )
    after = sw.crossfit(trial(spoiled, **ALL, as_written=["doctor", "score"]), learner=learner, debias=False)
    change = (after.predictions[0] - before.predictions[0]).abs()
    assert change[own & ~odd].max() < 1e-3 < 0.1 < change[~own].mean()


def test_a_training_rows_score_has_not_seen_its_outcome():
    """Each note is a name that two people share, in one site. A score fitted in sample would seem to predict."""
    frame = wedge(size=20)
    frame["note"] = [f"name{number // 2 * 7919 % 10007}" for number in range(len(frame))]
    frame["score"] += 3 * np.random.default_rng(0).normal(size=len(frame) // 2).repeat(2)
    with_text, without = (sw.crossfit(trial(frame, text=text), learner="linear") for text in ("note", ()))
    assert squared_error(frame, with_text) < 1.02 * squared_error(frame, without)


def test_shifts_units_and_row_order_act_as_they_should(frame):
    estimate, error = numbers(trial(frame, **ALL))
    shifted = frame.assign(score=frame["score"] + 25 * frame["on"])
    assert numbers(trial(shifted, **ALL)) == pytest.approx((estimate + 25, error), abs=1e-6)
    assert numbers(trial(frame.sample(frac=1, random_state=0), **ALL)) == (estimate, error)
    rescaled = frame.assign(score=frame["score"] * 1e6, scan=frame["scan"] * 1000 + 7)
    assert np.divide(numbers(trial(rescaled, **ALL)), 1e6) == pytest.approx((estimate, error), rel=1e-3)


def test_a_large_column_is_fitted_to_a_sample_and_scored_in_parts(monkeypatch):
    frame = with_notes(wedge(size=100))
    frame["note"] += " " + (frame.index % 1000).astype(str)
    whole = sw.crossfit(trial(frame, text="note"), learner="linear")
    monkeypatch.setattr(wide, "CHARACTERS_AT_ONCE", 20_000)
    monkeypatch.setattr(wide, "ROWS_TIMES_SPLITS", 10_000)
    in_parts = sw.crossfit(trial(frame, text="note"), learner="linear")
    assert in_parts.predictions.to_numpy() == pytest.approx(whole.predictions.to_numpy(), abs=0.01)
    monkeypatch.setattr(fitting, "MOST_ROWS", 2000)
    sampled = sw.crossfit(trial(frame, text="note"), learner="linear")
    assert 1 < squared_error(frame, sampled) / squared_error(frame, whole) < 1.15


@pytest.mark.parametrize("note", ["the same", None, np.nan, 7, "", "\ud800"])
def test_a_text_that_never_varies_adjusts_nothing(note):
    data = trial(wedge().assign(note=pd.Series([note] * 240, dtype=object)), text="note")
    assert noted(data, "'note'", "adjusts nothing")
    assert sw.fit(data, learner="linear").method["scores"] == [{"covariate": "note", "kind": "ngrams", "folds": 0}]


def test_gaps_in_text_and_vectors_are_kept_and_may_predict(frame):
    gap = pd.Series(np.random.default_rng(1).random(len(frame)) < 0.3)
    plain = wedge(size=15).assign(note=frame["note"].mask(gap, "N/A"), scan=frame["scan"].mask(gap, None))
    plain["score"] += 4 * gap
    for columns in ({"text": "note"}, {"covariates": ["age", "ward", "scan"]}):
        data = trial(plain, **columns)
        assert noted(data, f"missing in {gap.sum()} of 720 rows")
        assert squared_error(plain, sw.crossfit(data, learner="linear")) < 1.6  # the noise has a variance of 1.25


def test_a_short_vector_is_its_numbers_as_columns():
    frame = with_vectors(wedge(), length=3)
    spread = frame.join(pd.DataFrame(frame["scan"].tolist()).add_prefix("v"))
    expected = numbers(trial(spread, covariates=["age", "v0", "v1", "v2"]))
    assert numbers(trial(frame, covariates=["age", "scan"])) == pytest.approx(expected, rel=1e-9)


def test_vectors_are_read_alike_from_every_source(frame, tmp_path):
    frame = frame.assign(scan=frame["scan"].map(np.float32).mask(frame.index == 3, None))
    table = pa.Table.from_pandas(frame)
    fixed = table.set_column(table.column_names.index("scan"), "scan", table["scan"].cast(pa.list_(pa.float32(), 40)))
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_feather(tmp_path / "a.arrow")
    sources = [
        *(sw.read(tmp_path / name) for name in ("a.parquet", "a.arrow")),
        fixed,
        pl.from_arrow(fixed),
        table.to_pandas(types_mapper=pd.ArrowDtype),
        frame.assign(scan=frame["scan"].map(list, na_action="ignore")),
        frame.assign(
            scan=pd.Series([None if own is None else torch.tensor(own) for own in frame["scan"]], dtype=object)
        ),
    ]
    digests = {sw.fit(trial(own, **ALL, missing=-9), learner="none").method["data_sha256"] for own in (frame, *sources)}
    assert len(digests) == 1


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        (np.ones(39), "40 numbers in row 1 and 39 in row 6"),
        (np.ones((2, 20)), r"row 6 does not. It has the shape \(2, 20\)"),
        (["a", "b"], "row 6 does not.*text="),
        (3.0, "row 6 does not"),
        (np.full(40, np.inf), "finite.*row 6"),
    ],
)
def test_a_bad_vector_is_named_by_its_row(frame, cell, cause):
    cells = frame["scan"].tolist()
    cells[5] = cell
    with pytest.raises(sw.DataError, match=cause):
        trial(frame.assign(scan=cells), covariates="scan")


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"text": "scan"}, "holds lists"),
        ({"text": "ward"}, "both the covariate and the text"),
        ({"text": "on"}, "both the treatment and the text"),
        ({"text": "notes"}, "no column 'notes'.*'note'"),
        ({"covariates": "scan", "categorical": "scan"}, "has a vector"),
        ({"covariates": "note"}, "text="),
    ],
)
def test_a_column_in_the_wrong_role_is_refused(frame, columns, cause):
    with pytest.raises(sw.DataError, match=cause):
        trial(frame.assign(note=frame["note"] + frame.index.astype(str)), **columns)


def test_scores_need_cross_fitting(frame):
    with pytest.raises(sw.DesignError, match=r"folds must be at least 2.*'note'"):
        sw.fit(trial(frame, text="note"), folds=1)


def test_thousands_of_levels_come_near_the_best_linear_unbiased_predictor():
    frame = with_doctors(wedge(starts=(2, 3, 4) * 10, size=80), levels=2000)
    with pytest.raises(sw.DataError, match=r"up to 1,000 levels.*categorical="):
        trial(frame.assign(doctor="d" + frame["doctor"].astype(str)), covariates=["age", "ward", "doctor"])
    made = sw.crossfit(trial(frame, covariates=["age", "ward", "doctor"], categorical="doctor"), learner="linear")
    # With noise of variance 1.25, an effect of variance 4 that is seen n times leaves 1 / (1 / 4 + n / 1.25).
    seen = frame.groupby("doctor")["on"].transform("size") - frame.groupby(["doctor", made.folds[0]])["on"].transform(
        "size"
    )
    assert squared_error(frame, made) == pytest.approx(1.25 + (1 / (1 / 4 + seen / 1.25)).mean(), rel=0.06)


def test_ids_within_clusters_are_said_to_be_of_no_use():
    frame = wedge(size=15).assign(bed=lambda table: table["site"] * 100 + table["person"])
    made = sw.crossfit(trial(frame, covariates=["age", "bed"], categorical="bed"), learner=SMALL)
    assert noted(made, "'bed'", "within one cluster")


def test_text_that_treatment_wrote_is_warned_of():
    frame = wedge(size=15, effect=0)
    recovered = np.random.default_rng(0).random(len(frame)) < 0.2 + 0.6 * frame["on"]
    frame = frame.assign(
        note=np.where(recovered, "went home well", "still in bed"), score=frame["score"] + 4 * recovered
    )
    with pytest.warns(sw.AnalysisWarning, match="predictions move with treatment.*'note'"):
        sw.fit(trial(frame, text="note"), learner="linear")
    assert "predictions_move" not in codes(sw.fit(trial(frame, text="note", as_written="note"), learner="linear"))


@lucky_error
def test_the_methods_name_each_kind_and_no_text_or_id_is_shown_or_saved(tmp_path):
    frame = with_vectors(with_doctors(with_notes(wedge(size=15))))
    frame = frame.assign(note=frame["note"] + " Mrs Quimby", doctor="Dr Quimby " + frame["doctor"].astype(str))
    data = trial(frame, **ALL)
    result = sw.fit(data, learner="tree")
    result.save(tmp_path / "result.swt")
    result.report(tmp_path / "report.html")
    with zipfile.ZipFile(tmp_path / "result.swt") as archive:
        saved = "".join(archive.read(name).decode("latin-1") for name in archive.namelist())
    shown = [saved, (tmp_path / "report.html").read_text(), result.summary(full=True), data._repr_html_()]
    assert not any("Quimby" in text for text in shown)
    methods = methods_of(sw.load(tmp_path / "result.swt"), tmp_path)
    assert all(words in methods for words in ("Free text (note)", "Vectors (scan)", "many levels (doctor)"))


def test_the_cache_tells_texts_apart(frame, tmp_path):
    other = frame.assign(note=frame["note"].str.replace("severe", "seen"))
    found = [numbers(trial(own, text="note"), cache=tmp_path) for own in (frame, other, frame)]
    assert found[0] == found[2] != found[1]


def test_placebo_rollouts_keep_every_kind(frame):
    def outside(drawn):
        result = sw.fit(sw.Trial(drawn.frame, **drawn.columns), learner="linear")
        assert [score["kind"] for score in result.method["scores"]] == ["vector", "ngrams"]
        return result.estimate, result.std_error, *result.conf_int()

    table = sw.placebo(trial(frame, **ALL), 2, learners=["none", "linear"], methods={"outside": outside}).tidy()
    assert (table["failed"] == 0).all()
    assert table["mean_se"][1] < table["mean_se"][0]

"""Periods, treatment, rows and covariates as users bring them."""

import dataclasses

import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest

import swtorch as sw
from tests.trials import assert_same, early_starts, lucky_error, noted, numbers, small_qif, trial, wedge


def edited(column, rows, value, frame=None):
    frame = wedge() if frame is None else frame
    return frame.assign(**{column: frame[column].astype(object).mask(frame.eval(rows), value)})


def test_it_is_immutable_and_independent_of_the_frame():
    frame = wedge()
    data = trial(frame)
    pd.testing.assert_frame_equal(frame, wedge())
    frame.loc[:, ["score", "age"]] = 0.0
    assert (data.n_rows, data.n_clusters, data.n_periods) == (240, 12, 4)
    assert_same(data)
    with pytest.raises(dataclasses.FrozenInstanceError):
        data.outcome = "age"


@pytest.mark.parametrize(
    "convert",
    [
        polars.from_pandas,
        pa.Table.from_pandas,
        pd.DataFrame.convert_dtypes,
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype(str),
        lambda frame: frame.astype({"site": "category", "month": "category", "on": "category", "ward": "category"}),
        lambda frame: frame.set_index(["site", "month"], drop=False),
        lambda frame: frame.assign(period=1, y=2, fold=3, weight=4, cluster=5, start=6),
        lambda frame: frame.rename(columns={"score": " Score ", "site": "SITE"}),
    ],
)
def test_other_forms_of_the_same_table(convert):
    assert_same(trial(convert(wedge())))


@pytest.mark.parametrize("labels", [(False, True), ("no", "YES"), ("FALSE", "True"), ("0", " 1.0"), ("N", "y")])
def test_binary_treatment_and_outcome(labels):
    frame = wedge().assign(score=lambda table: (table["score"] > 6) * 1)
    spelled = frame.assign(**{name: [labels[value] for value in frame[name]] for name in ("on", "score")})
    assert_same(trial(spelled), trial(frame))


def test_other_labels_need_treated():
    frame = wedge().assign(on=lambda table: np.where(table["on"], "New care", "Usual care"))
    assert_same(trial(frame, treated="new care"))
    with pytest.raises(sw.DataError, match=r"treated=.*'New care', 'Usual care'"):
        trial(frame)
    with pytest.raises(sw.DataError, match="'Novel' does not occur"):
        trial(frame, treated="Novel")
    with pytest.warns(sw.AnalysisWarning, match="'Run-in', 'Usual care' count as control"):
        assert_same(trial(edited("on", "month == 1", "Run-in", frame), treated="New care"))


@pytest.mark.parametrize("never", [np.nan, None, np.inf, "never", "Never ", "Inf", 99, 0, ""])
def test_never_treated(never):
    frame = wedge(starts=(2, 3, np.inf) * 4)
    data = trial(edited("first", "first > 4", never, frame), start="first")
    assert_same(data, trial(frame))
    assert noted(data, "Never treated", "4 clusters")


def test_zero_is_a_start_where_it_is_a_period():
    frame = wedge(starts=(1, 2, 3) * 4)
    from_zero = frame.assign(month=frame["month"] - 1, first=frame["first"] - 1)
    assert_same(trial(from_zero, start="first", as_written="first"), trial(frame))


@early_starts
def test_a_start_before_the_data_counts_towards_duration():
    frame = wedge(starts=(2, 4, 5) * 3, periods=5).query("month >= 3")
    assert sw.fit(trial(frame, start="first"), effect="duration", learner="none").tidy()["duration"].max() == 4


def test_a_start_between_periods_counts_from_the_next():
    frame = wedge()
    data = trial(frame.assign(month=frame["month"] * 10, first=frame["first"] * 10 - 3), start="first")
    assert_same(data, effect="duration")
    assert noted(data, "next period", "'17'")


def test_transition_rows_are_left_out_and_duration_starts_after_them():
    frame = wedge(starts=(3, 4, 5) * 4, periods=5)
    marked = edited("on", "month == first - 1", "washout", frame)
    for data in (
        trial(marked, transition="washout"),
        trial(marked, transition="washout", start="first", treatment="on"),
    ):
        assert_same(data, trial(frame.query("month != first - 1"), start="first"), effect="duration")
        assert noted(data, "60 transition rows")
        assert not noted(data, "hide")


def test_missing_cells_that_hide_a_start():
    frame = wedge().query("not (site == 1 and month == 2)")
    assert noted(trial(frame), "hide the start of 1 cluster ('1')", "start=")
    assert_same(trial(frame), trial(edited("first", "site == 1", 3, frame), start="first"), effect="duration")


def test_missing_outcomes_are_left_out_and_still_tell_the_start():
    rows = "site == 3 or (site == 1 and month == 2)"
    data = trial(edited("score", rows, np.nan))
    assert (data.n_rows, data.n_clusters) == (215, 11)
    assert noted(data, "25 rows without an outcome")
    assert noted(data, "No row is left of 1 cluster ('3')")
    assert_same(data, trial(wedge().query(f"not ({rows})"), start="first"), effect="duration")


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (wedge(starts=(3,) * 5), "start together"),
        (wedge(starts=(np.inf,) * 5), "never treated"),
        (wedge(starts=(3,)), "several clusters"),
        (edited("score", "first != 2", np.nan), "start together"),
    ],
)
def test_designs_that_cannot_work(frame, message):
    with pytest.raises(sw.DesignError, match=message):
        trial(frame)


WIDE = (
    wedge().pivot(index=["site", "person", "first"], columns="month", values="score").add_prefix("score_").reset_index()
)


@pytest.mark.parametrize(
    ("frame", "columns", "message"),
    [
        (
            edited("on", "site == 1 and month == 4", 0),
            {},
            "cluster '1' is treated in period 2 and untreated in period 4",
        ),
        (edited("on", "site == 2 and month == 1 and person == 1", 1), {}, "cluster '2' has both.*period 1"),
        (
            edited("first", "site == 2 and month == 3", 4),
            {"start": "first"},
            "cluster '2' has '3' in period 1 and '4' in period 3",
        ),
        (edited("first", "site == 2", "soon"), {"start": "first"}, "'first' has 'soon'"),
        (edited("on", "index == 9", None), {}, "'on' is missing.*row 10"),
        (edited("site", "index == 9", None), {}, "'site' is missing.*row 10"),
        (edited("site", "index == 9", "NA"), {}, "'site' is missing.*row 10"),
        (edited("month", "index == 9", " "), {}, "'month' is missing.*row 10"),
        (edited("score", "index == 9", np.inf), {}, "finite.*'score'.*row 10"),
        (edited("age", "index == 9", -np.inf), {}, "finite.*'age'.*row 10"),
        (edited("score", "index == 9", "<5"), {}, "'score'.*'<5' in row 10"),
        (edited("age", "index == 9", "n/a?"), {}, r"'age'.*'n/a\?' in row 10"),
        (wedge().assign(age=lambda table: table["age"].map("{} kg".format)), {}, "'age' looks like numbers"),
        (wedge().assign(age=lambda table: table["age"].map("${:,.2f}".format)), {}, "'age' looks like numbers"),
        (wedge().assign(score=2), {}, "must vary"),
        (wedge().assign(score=np.nan), {}, "No row with an outcome"),
        (wedge().assign(site=lambda table: table["site"] * 1e17), {}, "too long"),
        (wedge().assign(ward=[{"a": 1}] * 240), {}, "one plain value"),
        (wedge(), {"covariates": ["score"]}, "both the outcome and the covariate.*baseline="),
        (wedge(), {"covariates": ["ON"]}, "both the treatment and the covariate"),
        (wedge(), {"categorical": ["person"]}, "among the covariates"),
        (wedge(), {"outcome": "scroe"}, "no column 'scroe'.*closest: 'score'"),
        (wedge().assign(AGE=1), {"covariates": ["Age"]}, "matches 2 columns"),
        (wedge(), {"treatment": None}, "treatment=.*start="),
        (wedge(), {"treatment": "on", "start": "first"}, "treatment= or start="),
        (edited("person", "index == 9", 1), {"individual": "person"}, "one row a period.*cluster '1', period 2"),
        (wedge().assign(of=5), {"denominator": "of"}, "between 0 and its denominator"),
        (wedge().assign(of=50, score=0.25), {"denominator": "of"}, "is a count.*size="),
        (wedge().assign(of=-1), {"size": "of"}, "negative"),
        (WIDE, {"start": "first"}, "looks wide.*'score_1'.*melt"),
        (wedge(size=30).assign(month=np.arange(1440)), {}, "up to 500 periods.*1,440"),
        (wedge(size=30).assign(ward=np.char.add("id", np.arange(1440).astype(str))), {}, "up to 1,000 levels.*'ward'"),
        (wedge().iloc[:0], {}, "no rows"),
        ("trial.csv", {}, r"swtorch\.read"),
    ],
)
def test_bad_data_name_their_cause(frame, columns, message):
    with pytest.raises(sw.DataError, match=message):
        trial(frame, **columns)


def test_a_misspelt_cluster_draws_a_note():
    assert noted(trial(edited("site", "index == 0", "l"), as_written="site"), "one period only", "'l'")


def test_missing_covariates_lose_no_row():
    data = trial(edited("ward", "index < 3", pd.NA, edited("age", "index < 7", "NA")))
    assert data.n_rows == 240
    assert noted(data, "'age' is missing in 7 of 240")
    assert noted(data, "'ward' is missing in 3 of 240")


@lucky_error
def test_the_indicator_of_a_missing_covariate_predicts():
    frame = wedge()
    gap = (frame["person"] + frame["site"] + frame["month"] ** 2) % 4 == 0
    frame = frame.assign(age=frame["age"].mask(gap), score=frame["score"] + 100 * gap)
    assert numbers(trial(frame))[1] < 0.5


def test_codes_can_be_declared_categorical():
    frame = wedge()
    assert_same(trial(frame.assign(ward=pd.factorize(frame["ward"])[0] ** 2), categorical="ward"))


@pytest.mark.parametrize(
    "spell",
    [lambda d: d, lambda d: d.dt.date, lambda d: d.dt.strftime("%Y-%m-%d"), lambda d: d.dt.strftime("%d/%m/%Y")],
)
def test_a_date_covariate_is_a_number_of_days(spell):
    frame = wedge()
    assert_same(
        trial(frame.assign(age=spell(pd.Timestamp("2000-01-01") + pd.to_timedelta((frame["age"] * 10).round(), "D"))))
    )


def test_a_covariate_that_changes_within_a_person_draws_a_warning():
    with pytest.warns(sw.AnalysisWarning, match="'age' changes.*not baseline"):
        data = trial(wedge().assign(age=lambda table: table["age"] + table["month"]), individual="person")
    assert noted(data, "60 of 60 people")


@small_qif
def test_ids_that_restart_in_each_cluster_are_different_people():
    frame = wedge()
    unique = frame.assign(person=frame["site"] * 100 + frame["person"])
    assert_same(
        trial(frame, individual="person"), trial(unique, individual="person"), correlation=["identity", "individual"]
    )


@pytest.mark.parametrize("unit", [["site"], ["site", "person"]])
def test_baseline_is_the_mean_before_the_first_start(unit):
    frame, ids = wedge(starts=(3, 4, 5) * 4, periods=5), {"individual": "person"} if len(unit) == 2 else {}
    before = frame["score"].where(frame["month"] < 3).groupby([frame[name] for name in unit]).transform("mean")
    by_hand = trial(frame.assign(before=before).query("month >= 3"), covariates=["age", "ward", "before"], **ids)
    data = trial(frame, baseline="score", **ids)
    assert (data.n_periods, noted(data, "2 periods", "120 rows")) == (3, True)
    assert_same(data, by_hand)


def test_people_without_a_baseline_take_their_clusters():
    frame = wedge(starts=(3, 4, 5) * 4, periods=5).assign(person=range(300))
    assert_same(trial(frame, baseline="score", individual="person"), trial(frame, baseline="score"))


def test_baseline_needs_an_untreated_period():
    with pytest.raises(sw.DesignError, match="before the first start"):
        trial(wedge(starts=(1, 2, 3) * 2), baseline="score")


@pytest.mark.slow
@small_qif
def test_few_large_clusters_are_never_rows_by_rows():
    drawn = sw.simulation.Wedge(
        clusters=6, sequences=3, cell_size=50_000, size_spread=0, cluster_sd=0, cell_sd=0
    ).draw()
    result = sw.fit(drawn.trial, learner="linear", correlation=["identity", "exchangeable"], folds=2)
    assert result.estimate == pytest.approx(1, abs=0.02)

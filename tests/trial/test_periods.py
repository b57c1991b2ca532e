import contextlib
import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swtorch as sw
from tests.trials import assert_same, early_starts, noted, trial, wedge


def relabelled(labels):
    frame = wedge().sample(frac=1, random_state=0)
    return frame.assign(
        **{name: pd.Series(labels).take(frame[name].astype(int) - 1).array for name in ("month", "first")}
    )


ORDERED = [
    [0, 1, 2, 3],
    [0, 3, 8, 13],
    [-1.5, 0.5, 2.0, 10.0],
    ["8", "9", "10", "11"],
    ["P8", "P9", "P10", "P11"],
    ["Week 2", "week 9", "Week 10", "Week 100"],
    ["3 months", "6 months", "12 months", "24 months"],
    ["Month -2", "Month -1", "Month 0", "Month 1"],
    ["11.2019", "12.2019", "01.2020", "02.2020"],
    [11.2019, 12.2019, 1.2020, 2.2020],
    ["2020.1", "2020.2", "2020.10", "2020.11"],
    [2019.25, 2019.5, 2019.75, 2020.0],
    pd.Categorical(["P8", "P9", "P10", "P11"], ordered=True),  # by the alphabet, as Stata's encode leaves them
    ["2015Q4", "2016Q1", "2016Q2", "2016Q3"],
    ["Q3 2015", "Q4 2015", "Q1 2016", "Q2 2016"],
    ["2019m11", "2019m12", "2020m1", "2020m2"],
    ["2019-W51", "2019-W52", "2020-W01", "2020-W02"],
    ["Nov 2019", "Dec 2019", "Jan 2020", "February 2020"],
    ["Nov-19", "Dec-19", "Jan-20", "Feb-20"],
    ["November", "December", "January", "February"],
    ["2019-11", "2019-12", "2020-01", "2020-02"],
    ["11/2019", "12/2019", "1/2020", "2/2020"],
    ["2019-12-23", "2019-12-30", "2020-01-06", "2020-01-13"],
    ["23/12/2019", "30/12/2019", "06/01/2020", "13/01/2020"],
    ["12/23/19", "12/30/19", "1/6/20", "1/13/20"],
    ["01.11.2019", "01.12.2019", "01.01.2020", "01.02.2020"],
    ["23dec2019", "30dec2019", "06jan2020", "13jan2020"],
    ["Dec 23, 2019", "Dec 30, 2019", "Jan 6, 2020", "Jan 13, 2020"],
    list(pd.date_range("2019-11-01", periods=4, freq="MS")),
    list(pd.date_range("2019-11-01", periods=4, tz="Europe/Paris")),
    list(pd.period_range("2019Q3", periods=4, freq="Q")),
    pd.Categorical(["run-in", "early", "late", "close"], ["run-in", "early", "late", "close"], ordered=True),
]


@pytest.mark.parametrize("labels", ORDERED, ids=lambda labels: str(labels[0]))
def test_periods_go_by_time_and_keep_their_labels(labels):
    frame = relabelled(labels)
    assert_same(trial(frame), effect="duration", learner="none")
    result = sw.fit(trial(frame, start="first"), effect="period", learner="none")
    assert result.tidy()["period"].tolist() == list(labels[1:3])
    assert result.average(periods=labels[2]).estimate == result.tidy()["estimate"][1]


@pytest.mark.parametrize(
    "labels", [["11.2019", "12.2019", "01.2020", "02.2020"], ["2020.1", "2020.2", "2020.10", "2020.11"]]
)
def test_dotted_months_survive_a_csv(tmp_path, labels):
    relabelled(labels).to_csv(tmp_path / "trial.csv")
    assert_same(trial(sw.read(tmp_path / "trial.csv"), start="first"), effect="duration")


@pytest.mark.parametrize("labels", [[2020.1, 2020.2, 2020.9, 2020.11], ["1.1", "1.2", "1.10", "1.11"]])
def test_periods_that_numbers_would_merge_or_misplace_are_refused(labels):
    with pytest.raises(sw.DataError, match="as numbers"):
        trial(relabelled(labels))


@pytest.mark.parametrize(
    "calendar", [pd.date_range("2019-11", periods=8, freq="MS"), [f"{2019 + q // 4}Q{q % 4 + 1}" for q in range(8)]]
)
@early_starts
def test_starts_outside_a_calendar_count_as_they_do_among_numbers(calendar):
    frame = wedge(starts=(1, 4, 5, 8) * 3, periods=6).query("month >= 3")
    dated = frame.assign(**{name: [calendar[int(place) - 1] for place in frame[name]] for name in ("month", "first")})
    data = trial(dated.astype({"month": pd.CategoricalDtype(ordered=True)}), start="first")
    assert_same(data, trial(frame, start="first"), effect="duration")
    assert noted(data, "treated throughout")


def test_periods_as_time_spans():
    assert_same(trial(relabelled(pd.to_timedelta([0, 7, 14, 100], "D")), start="first"), effect="duration")


def test_starts_may_be_dates_within_periods_and_missing_for_never():
    frame = wedge(starts=(2, 3, np.inf) * 4)
    first = [None if np.isinf(month) else datetime.date(2020, int(month) - 1, 20) for month in frame["first"]]
    dated = frame.assign(month=[f"2020-0{month}-01" for month in frame["month"]], first=first)
    assert_same(trial(dated, start="first", partial="control"), trial(frame), effect="duration")


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (["05/01/2020", "12/01/2020", "02/02/2020", "09/02/2020"], "day-first or month-first"),
        (["run-in", "early", "late", "close"], "no evident order"),
        (["T-2", "T-1", "T0", "T1"], "no evident order"),
        (["Jan 12", "Jan 26", "Feb 09", "Feb 23"], "no evident order"),
        (["Oct", "Jan", "Apr", "Jul"], "no evident order"),
    ],
)
def test_an_order_that_is_not_evident_must_be_stated(labels, cause):
    with pytest.raises(sw.DataError, match=f"{cause}.*period_order="):
        trial(relabelled(labels))
    assert_same(trial(relabelled(labels), period_order=labels), effect="duration")
    with pytest.raises(sw.DataError, match="does not include"):
        trial(relabelled(labels), period_order=labels[1:])


PIECES = st.sampled_from(
    [
        "1",
        "2",
        "12",
        "13",
        "31",
        "2020",
        "99999",
        "0",
        "-",
        "/",
        ".",
        " ",
        ":",
        "T",
        "Q",
        "m",
        "Jan",
        "P",
        "e",
        "²",
        "٣",
    ]
)
LABELS = st.one_of(
    st.lists(PIECES, max_size=6).map("".join),
    st.text(max_size=6),
    st.floats(),
    st.integers(),
    st.dates(),
    st.datetimes(),
)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.lists(LABELS, min_size=3, max_size=3), LABELS)
@early_starts
def test_any_labels_give_a_trial_or_a_clear_error(labels, start):
    frame = pd.DataFrame({"site": [1, 1, 1, 2, 2, 2], "score": range(6)})
    frame = frame.assign(
        month=pd.Series(labels * 2, dtype=object), first=pd.Series([start] * 3 + [None] * 3, dtype=object)
    )
    with contextlib.suppress(sw.DataError, sw.DesignError):
        assert 1 <= trial(frame, start="first", covariates=[], partial="drop", as_written="first").n_periods <= 3

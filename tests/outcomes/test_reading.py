"""How `Trial` reads times to event, dates of entry and ordered labels, and what it refuses."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import swtorch as sw
from tests.outcomes.trials import BY_PERSON, DATED, DESIGN, admissions, followed, graded, timed
from tests.trials import codes, lucky_error

pytestmark = lucky_error
FRAME = followed(competing=0.5).frame
PLAIN = FRAME.assign(y=FRAME["y"] == 1)
WORDS = ["none", "mild", "moderate", "severe", "dead"]
WARDS = Path(__file__).with_name("wards.rds")
ON_WARDS = {"cluster": "ward", "period": "month", "start": "start"}


def estimate(trial, **options):
    return sw.fit(trial, **BY_PERSON | options).estimate


def changed(frame, column, value, row=4):
    frame = frame.astype({column: object})
    frame.loc[row, column] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "arguments", "message"),
    [
        (changed(PLAIN, "time", -1), {}, "cannot be negative, but 'time' has '-1' in row 5"),
        (changed(PLAIN, "time", None), {}, "missing in 1 of .* first in row 5. An event needs its time"),
        (changed(PLAIN, "time", np.inf), {}, "must be finite"),
        (PLAIN.assign(time=pd.Timestamp("2024-01-01")), {}, "has dates. Subtract"),
        (FRAME, {}, "'0', '1', '2'. Say which is the event with event=.*competing="),
        (FRAME, {"competing": 3}, "competing=3 does not occur"),
        (FRAME, {"competing": 2, "event": [1, 2]}, "'2' cannot be both"),
        (FRAME, {"competing": 2, "time": None}, "competing= .* needs time="),
        (PLAIN.assign(y=0), {}, "Nobody has the event"),
        (PLAIN, {"covariates": "time"}, "cannot be both the time and the covariate"),
        (PLAIN, {"size": "x2"}, "takes no size="),
        (PLAIN, {"order": [0, 1]}, "takes no time="),
        (PLAIN, {"time": None, "entry": "x1"}, "entry= .* needs time="),
        (PLAIN, {"entry": "period"}, "must hold dates"),
        (PLAIN.assign(day=pd.Timestamp("2024-01-01")), {"entry": "day"}, "periods and the starts must be dates too"),
        (FRAME, {"time": None, "order": [0, 1]}, "lacks '2'. If that means missing"),
        (FRAME, {"time": None, "order": [0, 1, 2, "1.0"]}, "names '1' twice"),
    ],
)
def test_what_cannot_be_read_is_refused(frame, arguments, message):
    with pytest.raises(sw.DataError, match=message):
        timed(frame, **arguments)


def test_labels_and_durations_are_read_as_their_numbers():
    words = FRAME["y"].map({0: "in hospital", 1: "home", 2: "died"})
    frame = FRAME.assign(y=words, time=pd.to_timedelta(FRAME["time"], "D"))
    trial = timed(frame, event="home", competing="died")
    assert "'home' for the event; 'died' for a competing event; 'in hospital' for censoring" in " ".join(trial.notes)
    assert estimate(trial, horizon=0.5) == pytest.approx(estimate(timed(FRAME, competing=2), horizon=0.5))


def test_a_row_without_a_status_is_left_out_whatever_its_time():
    frame = changed(changed(PLAIN, "y", None), "time", None)
    assert estimate(timed(frame)) == estimate(timed(PLAIN.drop(4)))


def test_the_order_of_the_rows_changes_nothing():
    frame, arguments = admissions().assign(days=lambda own: own["days"].round()), DATED | {"covariates": []}
    results = [sw.fit(sw.Trial(own, **arguments), crossing="censor") for own in (frame, frame[::-1])]
    assert results[0].to_dict() == results[1].to_dict()


def test_a_status_without_a_value_label_is_named_beside_the_labelled_ones(tmp_path):
    frame = changed(PLAIN, "y", 9).astype({"y": int})
    frame.to_stata(tmp_path / "trial.dta", write_index=False, value_labels={"y": {0: "alive", 1: "dead"}})
    with pytest.raises(sw.DataError, match=r"'y' has .*'9'.* Say which is the event"):
        timed(sw.read(tmp_path / "trial.dta"))


@pytest.mark.filterwarnings("ignore:Warning. (the events are too few|follow-up does not reach)")
def test_a_surv_column_of_r_is_its_time_and_its_status():
    frame = sw.read(WARDS)
    apart = {"outcome": "end", "time": "days", "event": "discharge", **ON_WARDS}
    assert estimate(sw.Trial(frame, outcome="stay", **ON_WARDS)) == estimate(sw.Trial(frame, as_written="end", **apart))
    states = sw.Trial(frame, outcome="states", event="discharge", **ON_WARDS)
    assert estimate(states, horizon=5) == estimate(sw.Trial(frame, competing="death", **apart), horizon=5)
    assert "'death' for a competing event" in " ".join(states.notes)
    with pytest.raises(sw.DataError, match=r"'discharge'.* Say which is the event"):
        sw.Trial(frame, outcome="states", **ON_WARDS)
    with pytest.raises(sw.DataError, match=r"must be Surv\(time, event\), but 'spell' is of the type 'counting'"):
        sw.Trial(frame, outcome="spell", **ON_WARDS)


def test_an_ordered_factor_of_r_brings_its_order():
    frame = sw.read(WARDS)
    named = sw.Trial(frame.astype({"grade": str}), outcome="grade", order=["poor", "fair", "good"], **ON_WARDS)
    assert estimate(sw.Trial(frame, outcome="grade", **ON_WARDS)) == estimate(named)


def test_the_order_decides_who_wins():
    frame = graded().frame
    odds = estimate(sw.Trial(frame, outcome="y", **DESIGN), scale="win")
    words = frame.assign(y=np.array(WORDS)[frame["y"].astype(int) - 1])
    assert estimate(sw.Trial(words, outcome="y", order=WORDS, **DESIGN)) == pytest.approx(odds)
    assert estimate(sw.Trial(words, outcome="y", order=WORDS[::-1], **DESIGN)) == pytest.approx(1 / odds)
    category = words.astype({"y": pd.CategoricalDtype(WORDS, ordered=True)})
    assert estimate(sw.Trial(category, outcome="y", **DESIGN)) == pytest.approx(odds)
    with pytest.raises(sw.DataError, match="list its labels from lowest to highest with order="):
        sw.Trial(words, outcome="y", **DESIGN)


def test_an_ordered_category_of_numbers_keeps_its_mean_and_wins_by_its_order():
    frame = graded().frame
    plain = sw.Trial(frame, outcome="y", **DESIGN)
    falling = sw.Trial(frame.astype({"y": pd.CategoricalDtype([5, 4, 3, 2, 1], True)}), outcome="y", **DESIGN)
    assert estimate(falling) == estimate(plain)
    assert estimate(falling, scale="win") == pytest.approx(1 / estimate(plain, scale="win"))


def test_a_level_for_unknown_is_not_taken_for_the_highest():
    frame, levels = graded().frame, [*WORDS[:4], "unknown"]
    frame = frame.assign(y=pd.Categorical.from_codes(frame["y"].astype(int) - 1, levels, ordered=True))
    with pytest.raises(sw.DataError, match="missing="):
        sw.Trial(frame, outcome="y", **DESIGN)
    assert sw.Trial(frame, outcome="y", missing="unknown", **DESIGN).n_rows == (frame["y"] != "unknown").sum()


@pytest.mark.parametrize("written", ["dates", "text", "treatment"])
def test_a_switch_is_the_start_or_else_the_first_day_of_the_first_treated_period(written):
    frame, arguments = admissions(), DATED
    if written == "text":
        frame = frame.assign(**{name: frame[name].dt.strftime("%d/%m/%Y") for name in ("entry", "start")})
    if written == "treatment":
        first_days = pd.Timestamp("2024-01-01") + pd.to_timedelta(100 * frame["period"], "D")
        frame = frame.assign(on=frame["to_switch"] <= 0, period=first_days)
        arguments = DATED | {"start": None, "treatment": "on", "period": "period", "period_length": None}
    result = sw.fit(sw.Trial(frame, **arguments), crossing="censor", **BY_PERSON)
    assert result.method["crossed"] == ((frame["to_switch"] > 0) & (frame["days"] > frame["to_switch"])).sum()


def test_an_entry_that_contradicts_its_period_gets_a_warning():
    frame = admissions().assign(seen=lambda own: own["entry"])
    frame.loc[frame["to_switch"].idxmax(), "entry"] += pd.Timedelta(days=365)
    with pytest.warns(sw.AnalysisWarning, match="in 1 row, the date in 'entry' lies on the other side"):
        sw.Trial(frame, **DATED | {"period": "seen"})


@pytest.mark.parametrize(("ends", "warns"), [({}, True), ({"competing": "died"}, False), ({"as_written": "y"}, False)])
def test_several_labels_that_fall_to_censoring_are_doubted(ends, warns):
    frame = FRAME.assign(y=FRAME["y"].map({0: "in hospital", 1: "home", 2: "died"}))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sw.AnalysisWarning)
        trial = timed(frame, event="home", **ends)
    assert ("censoring_labels" in codes(trial)) == warns


def test_the_advice_on_a_time_that_is_a_code_works():
    frame = PLAIN.assign(time=PLAIN["time"].mask(PLAIN.index % 50 == 0, 9999))
    with pytest.warns(sw.AnalysisWarning, match="--where 'time!=9999'.* --as-written time"):
        timed(frame)
    assert timed(frame, where="time!=9999").n_rows == (PLAIN.index % 50 != 0).sum()
    assert timed(frame, as_written="time").n_rows == len(PLAIN)


@pytest.mark.parametrize("time", [np.nan, -99])
def test_the_advice_on_a_time_that_cannot_be_used_works(time):
    frame = PLAIN.assign(time=PLAIN["time"].mask(PLAIN.index == 4, time))
    with pytest.raises(sw.DataError, match="--where 'time>=0'"):
        timed(frame)
    assert timed(frame, where="time>=0").n_rows == len(PLAIN) - 1

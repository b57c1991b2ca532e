"""Choosing rows gives what blanking the outcomes of the others gives, and those never cause an error."""

import numpy as np
import pandas as pd
import pytest

import swtorch as sw
from tests.trials import assert_same, lucky_error, noted, trial, uneven_loss, wedge

pytestmark = pytest.mark.slow

OPTIONS = {"effect": "duration", "correlation": "fitted"}


def blanked(frame, query):
    return frame.assign(score=frame["score"].where(frame.eval(query)))


def long_wedge():
    frame = wedge(starts=(3, 4, 5, 6) * 4, periods=6, size=3).assign(
        bp=lambda table: np.sin(table.index) + table["age"]
    )
    return frame.assign(sex=np.where(np.random.default_rng(0).random(len(frame)) < 0.45, "F", "M"))


def test_leaving_out_a_period_leaves_the_durations_alone():
    frame = wedge(starts=(2, 3, 4, 5) * 2 + (np.inf,) * 2, periods=5)
    noise = np.where(frame["person"] == 1, np.sin(frame.index), 0) * 1e-6
    frame["score"] = frame["month"] + (frame["month"] - frame["first"] + 1).clip(lower=0) + noise
    for design in ({}, {"start": "first"}):
        data = trial(frame, where="month!=3", **design)
        result = sw.fit(data, learner="none", effect="duration", correlation="independence")
        assert result.tidy()["estimate"].tolist() == pytest.approx([1, 2, 3, 4], abs=1e-5)
        assert noted(data, "still count towards durations", "'3'")


@pytest.mark.parametrize("design", [{}, {"start": "first"}, {"baseline": ["score", "bp"], "individual": "person"}])
@pytest.mark.parametrize(
    ("conditions", "query"),
    [
        ("month!=4", "month != 4"),
        ("month>=2", "month >= 2"),
        ("month<6", "month < 6"),
        ("sex=F", "sex == 'F'"),
        ("first>3", "first > 3"),
        ("person=1|2", "person <= 2"),
        (["age >= 30", "WARD != surgery"], "age >= 30 and ward != 'Surgery'"),
        ("site<14.0", "site < 14"),
    ],
)
@uneven_loss
@lucky_error
def test_it_is_blanking(conditions, query, design):
    frame = long_wedge()
    chosen, blank = trial(frame, where=conditions, **design), trial(blanked(frame, query), **design)
    assert_same(chosen, blank, rel=1e-12, correlation="fitted")
    assert sw.fit(chosen, learner="none").method["data_sha256"] == sw.fit(blank, learner="none").method["data_sha256"]


def test_transition_rows_may_be_the_ones_left_out():
    frame = long_wedge()
    frame["on"] = frame["on"].astype(str).mask(frame["month"] == frame["first"] - 1, "buffer")
    assert_same(trial(frame, transition="buffer", where="on!=buffer"), trial(frame, transition="buffer"), **OPTIONS)


def test_names_of_months_keep_their_order_across_a_gap():
    frame = long_wedge()
    named = frame.assign(month=frame["month"].map(dict(enumerate(["Jan", "Feb", "Mar", "Apr", "May", "Jun"], 1))))
    totals = named.drop_duplicates("site").assign(month="Year")
    data = trial(pd.concat([named, totals]), where="month!=Apr|Year")
    assert_same(data, trial(blanked(frame, "month != 4")), **OPTIONS)
    assert noted(data, "do not count as periods", "'Year'")


JUNK = {
    "a grand total": {"site": "Total", "month": "All", "on": None, "first": "-", "score": "see note", "age": "?"},
    "a total without a site": {"site": None, "month": 2, "on": 7, "first": 1},
    "a total in period 0": {"site": "Total", "month": 0, "first": None},
    "a site's total": {"month": "Total", "on": 3},
    "a wrong treatment": {"on": 1, "first": 1},
    "a duplicate": {},
}


@pytest.mark.parametrize("junk", JUNK.values(), ids=JUNK)
@pytest.mark.parametrize("design", [{}, {"start": "first"}, {"individual": "person", "strata": "half"}])
def test_a_stray_row_changes_nothing(junk, design):
    frame = long_wedge().assign(kind="data", half=lambda table: table["site"] > 8)
    frame.loc[frame["site"].isin([2, 10]), ["first", "on"]] = 0  # never treated
    stray = frame.iloc[[0]].assign(kind="other", **junk)
    data = trial(pd.concat([stray, frame]), where=["month<=6", "month!=4", "kind=data"], **design)
    assert_same(data, trial(blanked(frame, "month != 4"), **design), **OPTIONS)


@pytest.mark.parametrize("design", [{}, {"start": "first"}, {"baseline": "bp"}])
@pytest.mark.parametrize("shift", [-6, 0, 6, 0.5])
def test_one_trial_of_two(shift, design):
    """The other has the same sites in another order before, during or after this one, or has sites of its own."""
    frame = long_wedge()
    other = frame.assign(
        site=17 - frame["site"] + 100 * (shift == 0.5),
        month=frame["month"] + shift,
        first=frame["first"] + shift,
        bp=-frame["bp"],
    )
    both = pd.concat([frame.assign(study=1), other.assign(study=2)])
    assert_same(trial(both, where="study=1", **design), trial(frame, **design), **OPTIONS)


def test_a_period_is_left_out_of_one_trial_of_two():
    frame = long_wedge()
    both = pd.concat([frame.assign(study=1), frame.assign(study=2, month=frame["month"] + 6)])
    assert_same(trial(both, where=["study=1", "month!=4"]), trial(blanked(frame, "month != 4")), **OPTIONS)


def test_a_period_of_change_may_be_left_out():
    frame = long_wedge()
    changing = frame.eval("month == 4 and first == 5")
    mixed = frame.assign(on=frame["on"].mask(changing & (frame["person"] == 1), 1))
    assert_same(trial(mixed, where="month!=4"), trial(blanked(frame, "month != 4")), **OPTIONS)


@pytest.mark.parametrize("condition", ["__import__('os').getcwd()", "age>1+1", "ward=Maternity", "age>500", "ward>3"])
def test_it_evaluates_nothing(condition):
    with pytest.raises(sw.DataError):
        trial(where=condition)

"""Hazard ratios, risks by a horizon, restricted means and win odds: against peers, and at their edges."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import CumIncidenceRight

import swtorch as sw
from tests.outcomes.trials import BY_PERSON, DATED, DESIGN, admissions, followed, graded, timed
from tests.trials import SMALL, UNADJUSTED, lucky_error

pytestmark = lucky_error
FRAME = followed(censoring=0.4, competing=0.5).frame.assign(treated=lambda own: own["period"] >= own["start"])
PLAIN = FRAME.assign(y=FRAME["y"] == 1)


def cox(frame, strata="period", time="time"):
    model = PHReg(frame[time], frame[["treated"]].astype(float), frame["y"] == 1, strata=frame[strata], ties="efron")
    return np.exp(model.fit().params[0])


def incidence(frame, horizon):
    """Its value at the horizon, and the area under it up to there."""
    curve = CumIncidenceRight(frame["time"], frame["y"])
    is_before = curve.times <= horizon
    steps = np.diff(curve.cinc[0], prepend=0)[is_before]
    return steps.sum(), steps @ (horizon - curve.times[is_before])


def by_period(frame, compare):
    parts = (frame[frame["period"] == period] for period in (2, 3, 4))
    return np.array([compare(own[own["treated"]], own[~own["treated"]]) for own in parts])


@pytest.mark.parametrize("decimals", [9, 1])  # with one, there are ties and times of 0
def test_the_cause_specific_hazard_ratio_is_that_of_cox(decimals):
    frame = FRAME.assign(time=FRAME["time"].round(decimals))
    assert sw.fit(timed(frame, competing=2), **BY_PERSON).estimate == pytest.approx(cox(frame), rel=1e-5)


def test_each_stratum_has_its_own_baseline_hazards():
    frame = followed(strata=True).frame.assign(treated=lambda own: own["period"] >= own["start"])
    expected = cox(frame.assign(block=10 * frame["stratum"] + frame["period"]), "block")
    assert sw.fit(timed(frame, strata="stratum"), **BY_PERSON).estimate == pytest.approx(expected, rel=1e-5)


def test_a_horizon_ends_the_follow_up_of_a_hazard_ratio():
    cut = PLAIN.assign(y=PLAIN["y"] & (PLAIN["time"] <= 0.4), time=PLAIN["time"].clip(upper=0.4))
    result = sw.fit(timed(PLAIN), scale="hazard", horizon=0.4, **BY_PERSON)
    assert result.estimate == pytest.approx(cox(cut), rel=1e-5)


@pytest.mark.parametrize(
    ("scale", "compare"),
    [
        ("difference", lambda treated, control: treated[0] - control[0]),
        ("ratio", lambda treated, control: treated[0] / control[0]),
        ("restricted_mean", lambda treated, control: control[1] - treated[1]),
    ],
)
def test_each_period_compares_aalen_johansen_estimates(scale, compare):
    frame = FRAME.assign(time=FRAME["time"].round(2))
    result = sw.fit(timed(frame, competing=2), scale=scale, horizon=0.7, effect="period", **BY_PERSON)
    expected = by_period(frame, lambda *both: compare(*(incidence(own, 0.7) for own in both)))
    assert result.tidy()["estimate"].to_numpy() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds"])
def test_without_censoring_a_risk_by_a_horizon_is_a_binary_outcome(scale):
    frame = followed().frame
    binary = sw.Trial(frame.assign(y=(frame["y"] == 1) & (frame["time"] <= 0.6)), outcome="y", **DESIGN)
    own, other = sw.fit(timed(frame), scale=scale, horizon=0.6), sw.fit(binary, scale=scale)
    assert (own.estimate, own.std_error, own.means.control) == pytest.approx(
        (other.estimate, other.std_error, other.means.control)
    )


@pytest.mark.parametrize("outcome", ["ordinal", "skewed"])
def test_each_period_has_the_win_probability_of_mann_and_whitney(outcome):
    frame = graded(outcome=outcome).frame.assign(treated=lambda own: own["period"] >= own["start"])
    odds = sw.fit(sw.Trial(frame, outcome="y", **DESIGN), scale="win", effect="period", **BY_PERSON).tidy()["estimate"]
    expected = by_period(frame, lambda one, other: stats.mannwhitneyu(one["y"], other["y"])[0] / len(one) / len(other))
    assert (odds / (1 + odds)).to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("options", [{}, {"horizon": 0.7}, {"scale": "win"}])
def test_under_the_cluster_estimand_a_cluster_gains_nothing_by_its_size(options):
    frame = followed(size_spread=0, fixed_cells=True).frame
    frames = frame, pd.concat([frame, *[frame[frame["cluster"] == 1]] * 3])
    is_win = "scale" in options
    trials = (sw.Trial(own, outcome="time", **DESIGN) if is_win else timed(own) for own in frames)
    once, repeated = (sw.fit(own, **UNADJUSTED, **options).estimate for own in trials)
    assert repeated == pytest.approx(once, rel=2e-3)  # Efron's method takes copies for ties


def test_only_the_order_of_the_times_and_of_the_outcomes_matters():
    drawn = followed()
    for columns, scale in [(drawn.columns, "hazard"), (drawn.columns | {"outcome": "time", "time": None}, "win")]:
        frames = drawn.frame, drawn.frame.assign(time=np.exp(5 * drawn.frame["time"]))
        plain, stretched = (sw.fit(sw.Trial(own, **columns), scale=scale, learner="linear") for own in frames)
        assert (stretched.estimate, stretched.std_error) == pytest.approx((plain.estimate, plain.std_error))


@pytest.mark.parametrize("options", [{}, {"horizon": 0.7}, {"scale": "win"}])
@pytest.mark.parametrize("learner", ["linear", "tree", SMALL])
def test_a_cluster_s_own_outcomes_do_not_reach_its_predictions(options, learner):
    drawn = followed(censoring=0.3)
    columns = drawn.columns | ({"outcome": "time", "time": None} if "scale" in options else {})
    is_own = drawn.frame["cluster"] == 1
    frames = drawn.frame, drawn.frame.assign(time=drawn.frame["time"].mask(is_own, drawn.frame["time"] / 5))
    made = (sw.crossfit(sw.Trial(own, **columns), learner=learner, debias=False, **options) for own in frames)
    before, after = (own.predictions[0] for own in made)
    assert after[is_own].to_numpy() == pytest.approx(before[is_own].to_numpy(), abs=1e-6)
    assert not np.allclose(after[~is_own], before[~is_own], atol=1e-3)


@pytest.mark.parametrize(
    ("drawn", "options"),
    [
        (followed, {}),
        (followed, {"horizon": 0.8}),
        (followed, {"scale": "restricted_mean", "horizon": 0.8}),
        (graded, {}),
    ],
)
def test_covariates_narrow_the_interval_about_the_same_marginal_effect(drawn, options):
    drawn = drawn(clusters=120, cell_size=40, row_sd=0.5, cell_sd=0)
    plain, adjusted = (sw.fit(drawn.trial, learner=own, **options) for own in ("none", "linear"))
    on_link = np.log if adjusted.method["scale"] in ("hazard", "win") else float
    assert adjusted.std_error < 0.9 * plain.std_error
    assert on_link(adjusted.estimate) == pytest.approx(on_link(drawn.truth(adjusted)), abs=3 * adjusted.std_error)


def test_censoring_at_the_switch_is_cox_on_the_cut_follow_up():
    frame = admissions().assign(treated=lambda own: own["to_switch"] <= 0)
    end = frame["to_switch"].where(~frame["treated"], np.inf)
    cut = frame.assign(y=frame["y"] & (frame["days"] <= end), days=frame["days"].clip(upper=end))
    censored = sw.fit(sw.Trial(frame, **DATED), crossing="censor", **BY_PERSON)
    assert censored.estimate == pytest.approx(cox(cut, time="days"), rel=1e-5)
    with pytest.warns(sw.AnalysisWarning, match=f"{(frame['days'] > end).sum():,} of .* controls were still followed"):
        at_entry = sw.fit(sw.Trial(frame, **DATED), **BY_PERSON)
    assert at_entry.estimate == pytest.approx(cox(frame, time="days"), rel=1e-5)


def followed_until(frame, periods, end):
    is_cut = frame["period"].isin(periods) & (frame["time"] > end)
    return frame.assign(y=frame["y"] & ~is_cut, time=frame["time"].mask(is_cut, end))


def test_periods_that_do_not_reach_the_horizon_are_left_out():
    short = followed_until(PLAIN, [4, 5], 0.5)
    with pytest.warns(sw.AnalysisWarning, match="does not reach the horizon in some periods.*'4', '5'"):
        result = sw.fit(timed(short), horizon=0.8, **BY_PERSON)
    alone = sw.fit(timed(PLAIN[PLAIN["period"] < 4]), horizon=0.8, **BY_PERSON)
    assert (result.estimate, result.means.control) == pytest.approx((alone.estimate, alone.means.control))
    assert result.diagnostics.incidence_periods == ["2", "3"]
    with pytest.raises(sw.DesignError, match=r"does not reach horizon=0.8 .* The furthest that one reaches is 0.5"):
        sw.fit(timed(followed_until(PLAIN, range(6), 0.5)), horizon=0.8)


def test_a_horizon_after_everyone_s_event_is_reached():
    frame = PLAIN.assign(y=1)
    result = sw.fit(timed(frame), scale="restricted_mean", horizon=5)
    assert result.estimate == pytest.approx(sw.fit(sw.Trial(frame, outcome="time", **DESIGN)).estimate)


def test_a_horizon_that_few_reach_gets_a_warning():
    frame = followed(cell_size=60, censoring=0.99).frame
    with pytest.warns(
        sw.AnalysisWarning, match="under a tenth of the people could be followed to the horizon in .*'5'"
    ):
        sw.fit(timed(frame), horizon=0.7, learner="none")


def test_a_period_without_events_says_nothing_of_the_hazard_ratio():
    frame = PLAIN.assign(y=PLAIN["y"] & (PLAIN["period"] != 3))
    result = sw.fit(timed(frame), **BY_PERSON)
    assert result.estimate == pytest.approx(cox(frame[frame["period"] != 3]), rel=1e-5)
    assert any(note.code == "periods_without_events" and "'3'" in note for note in result.notes)


def test_a_condition_without_events_has_no_ratio_and_a_difference_without_an_interval():
    trial = timed(PLAIN.assign(y=PLAIN["y"] & ~PLAIN["treated"]))
    for options in ({}, {"scale": "ratio", "horizon": 0.5}):
        with pytest.raises(sw.DesignError, match="no events under treatment"):
            sw.fit(trial, **options)
    with pytest.warns(sw.AnalysisWarning, match="no standard error can be given"):
        result = sw.fit(trial, horizon=0.5, learner="none")
    assert result.estimate < 0
    assert np.isnan(result.std_error)


def test_conditions_that_do_not_overlap_are_refused():
    apart = PLAIN.assign(y=1, time=PLAIN["time"] + 2 * PLAIN["treated"])
    with pytest.raises(sw.DesignError, match="hazard ratio would be 0 or infinite"):
        sw.fit(timed(apart))
    with pytest.raises(sw.DesignError, match="do not overlap"):
        sw.fit(sw.Trial(apart, outcome="time", **DESIGN), scale="win")


def test_win_odds_by_duration_need_controls_beside_them():
    drawn = graded(clusters=200, rising=True, effect=2.5)
    result = sw.fit(drawn.trial, effect="duration", learner="linear")
    table = result.tidy()
    assert list(table["duration"]) == [1, 2, 3]  # the fourth occurs only once all are treated
    assert (np.abs(np.log(table["estimate"] / drawn.effects[:3])) < 3 * table["std_error"]).all()


def test_hazard_ratios_by_duration_are_near_the_truth():
    drawn = followed(clusters=200, rising=True, effect=0.4)
    table = sw.fit(drawn.trial, effect="duration", learner="linear").tidy()
    assert (np.abs(np.log(table["estimate"] / drawn.effects)) < 3 * table["std_error"]).all()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ({}, {"scale": "ratio"}, "needs the time to compare by"),
        ({}, {"scale": "restricted_mean"}, "needs the time to compare by"),
        ({}, {"scale": "win"}, "cannot allow for censoring"),
        ({}, {"horizon": 0}, "horizon must be a time above 0"),
        ({}, {"crossing": "censor"}, "needs .* entry="),
        ({}, {"horizon": 0.5, "center": False}, "center=False"),
        ({}, {"missing_outcomes": "model"}, "missing_outcomes='model' cannot go with"),
        ({"time": None}, {"scale": "hazard"}, "needs time="),
        ({"time": None}, {"horizon": 1}, "needs time="),
        ({"time": None, "size": "cluster_size"}, {"scale": "win"}, "needs a row for each"),
        ({"time": None, "order": [0, 1]}, {"scale": "ratio"}, "labels have no mean"),
    ],
)
def test_what_cannot_work_is_refused_before_training(monkeypatch, arguments, options, message):
    monkeypatch.setattr("swtorch.analysis.specification.predict", None)
    frame = PLAIN.assign(y=PLAIN["y"].astype(float).mask(PLAIN.index == 3), cluster_size=2)
    with pytest.raises(ValueError, match=message):
        sw.fit(timed(frame, **arguments), **options)

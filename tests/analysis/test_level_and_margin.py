"""Other confidence levels, and non-inferiority."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import swtorch as sw
from swtorch.simulation import Wedge

RISKS = Wedge(clusters=16, sequences=4, outcome="binary", risk=0.3, effect=0.0).draw()


def test_a_level_reaches_every_interval(tmp_path):
    trial = sw.Trial(RISKS.frame, **RISKS.columns, by="x2")
    options = {"learner": "linear", "effect": "duration", "randomization_test": True, "randomization_draws": 99}
    usual, result = sw.fit(trial, **options), sw.fit(trial, **options, level=0.8)
    result.save(tmp_path / "result.swt")
    for own in (result, sw.load(tmp_path / "result.swt")):
        reach = stats.t.ppf(0.9, own.df) * own.std_error
        assert own.conf_int() == pytest.approx((own.estimate - reach, own.estimate + reach))
        assert own.conf_int(0.95) == usual.conf_int()
        assert own.average([1, 2]).conf_int() == usual.average([1, 2]).conf_int(0.8)
        assert own.means.ratio.conf_int() == usual.means.ratio.conf_int(0.8)
        assert own.randomization_test().conf_int() == usual.randomization_test().conf_int(0.8)
        pd.testing.assert_frame_equal(own.tidy(simultaneous=True), usual.tidy(0.8, simultaneous=True))
        pd.testing.assert_frame_equal(own.subgroups["x2"].tidy(), usual.subgroups["x2"].tidy(0.8))
        assert pd.read_csv(io.StringIO(own.to_csv()))["conf_low"].tolist() == pytest.approx(usual.tidy(0.8)["conf_low"])
        own.report(tmp_path / "report.html")
        for shown in (own.summary(full=True), own._repr_html_(), (tmp_path / "report.html").read_text("utf-8")):
            assert "80% CI" in shown
            assert "95%" not in shown


@pytest.mark.parametrize(
    ("scale", "margin"), [("difference", 0.1), ("difference", -0.02), ("ratio", 1.5), ("odds", 0.5)]
)
def test_noninferiority_is_a_one_sided_t_test(scale, margin):
    result = sw.fit(RISKS.trial, learner="none", scale=scale, margin=margin)
    estimate, limit = (result.estimate, margin) if scale == "difference" else np.log([result.estimate, margin])
    cleared = np.sign(limit) * (limit - estimate) / result.std_error
    test = result.noninferiority
    assert (test.statistic, test.p_value) == pytest.approx((cleared, stats.t.sf(cleared, result.df)))
    assert f"Non-inferiority {'shown' if test.p_value < 0.025 else 'not shown'}" in " ".join(result.summary().split())
    assert result.to_dict()["noninferiority"]["p_value"] == test.p_value


@pytest.mark.parametrize("inference", ["robust", "randomization"])
@pytest.mark.parametrize("side", [0, 1])
def test_it_is_shown_just_when_the_interval_clears_the_margin(inference, side):
    options = {"learner": "none", "inference": inference, "level": 0.9}
    limit = sw.fit(RISKS.trial, **options).conf_int()[side]
    inside, outside = (sw.fit(RISKS.trial, **options, margin=limit * factor).noninferiority for factor in (0.99, 1.01))
    assert outside.p_value <= 0.05 < inside.p_value


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"level": 95}, "between 0 and 1"),
        ({"margin": 0}, "differ from no effect"),
        ({"margin": 1, "scale": "ratio"}, "differ from no effect"),
        ({"margin": -0.1, "scale": "odds"}, "is a ratio"),
        ({"margin": float("nan")}, "must be a number"),
    ],
)
def test_what_is_no_level_or_margin_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        sw.fit(RISKS.trial, **options)


def test_where_they_cannot_act_they_are_refused_or_noted():
    assert sw.fit(RISKS.trial, learner="none").noninferiority is None
    with pytest.raises(ValueError, match="margin"):
        sw.subgroups(RISKS.trial, "x2", margin=0.1)
    assert any("tests no margin" in note for note in sw.compare(RISKS.trial, ["none"], margin=0.1).notes)
    assert any("did nothing: 'level'" in note for note in sw.placebo(RISKS.trial, 2, learner="none", level=0.9).notes)


def test_flags_and_a_plan_give_what_python_does(run, tmp_path):
    RISKS.frame.to_csv(tmp_path / "trial.csv")
    roles = {"outcome": "y", "cluster": "cluster", "period": "period", "start": "start"}
    options = {"inference": "randomization", "level": 0.9, "margin": -0.1}
    expected = sw.fit(sw.Trial(RISKS.frame, **roles), **options).to_dict()
    (tmp_path / "plan.toml").write_text("\n".join(f"{key} = {value!r}" for key, value in (roles | options).items()))
    flags = [word for key, value in (roles | options).items() for word in (f"--{key}", value)]
    for given in (flags, ["--config", tmp_path / "plan.toml"]):
        found = json.loads(run("fit", tmp_path / "trial.csv", *given, "--json")[1])
        assert all(found[key] == expected[key] for key in ("conf_low", "p_value", "level", "noninferiority"))


PLANNED = {"clusters": [2] * 4, "cell_size": 20, "sd": 1, "icc": 0.05}


def test_a_margins_power_is_one_tail_of_that_of_the_same_distance():
    planned = sw.power(**PLANNED, effect=0.05, margin=-0.3)
    assert planned.normal_power == pytest.approx(stats.norm.cdf(0.35 / planned.std_error - stats.norm.ppf(0.975)))
    with pytest.raises(ValueError, match="no better than the margin"):
        sw.power(**PLANNED, effect=0.3, margin=0.2)


@pytest.mark.slow
def test_planning_for_randomization_lies_between_the_robust_test_and_the_textbook():
    robust, permuted = (sw.power(**PLANNED, effect=0.33, inference=name) for name in ("robust", "randomization"))
    assert robust.power + 0.04 < permuted.power < robust.normal_power
    assert "permuted score" in permuted.summary()
    assert sw.power(**PLANNED | {"clusters": [1] * 3}, effect=3, inference="randomization").power == 0
    assumed = PLANNED | {"clusters": None, "effect": 0, "margin": 0.39, "inference": "randomization"}
    assert sw.sample_size(sequences=4, equal=True, **assumed).n_clusters == 8

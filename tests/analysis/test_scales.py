"""Ratios and rates."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import swtorch as sw
from swtorch.equations import links
from swtorch.simulation import Wedge
from tests.reference.scales import counts
from tests.trials import FLAGS, SIMULATED, SMALL, UNADJUSTED, lone_cluster, noted, small_qif, trial, wedge

GLM = {"scale": "ratio", "estimand": "individual", "correction": "none"}
# The coefficient and its standard error, with the options that give them, and whether the outcome is a rate.
R = [
    ((-0.559093095, 0.164374714), GLM, True),
    ((-0.921632288, 0.619897333), {}, True),
    ((-1.252618148, 0.779865718), {"effect": "spline"}, False),
    ((-0.829456600, 0.599648746), {"effect": "spline", "durations": 2}, False),
    ((-1.233083153, 0.793499602), {"effect": "spline", "knots": 4}, False),
    ((-0.775180512, 0.635663182), {"effect": "spline", "knots": 4, "durations": [2]}, False),
    ((-0.775999876, 0.262424206), GLM | {"effect": "spline", "knots": 4, "durations": "3-"}, True),
    ((-1.167498511, 0.793968371), {"effect": "delayed", "delay": 2}, False),
]


def coefficient(result):
    is_ratio = result.method["scale"] != "difference"
    return np.log(result.estimate) if is_ratio else result.estimate, result.std_error


def binary(**changes):
    settings = {"clusters": 24, "sequences": 3, "outcome": "binary", "risk": 0.3, "scale": "ratio", "effect": 0.7}
    return Wedge(**(settings | changes)).draw()


@pytest.mark.parametrize(("expected", "options", "is_rate"), R)
def test_against_r(expected, options, is_rate):
    result = sw.fit(sw.Trial(counts(), person_time="time" if is_rate else None, **SIMULATED), **UNADJUSTED, **options)
    assert coefficient(result) == pytest.approx(expected, rel=1e-7)
    assert len(result.tidy()) == (7 if "effect" in options else 1)


@pytest.mark.parametrize(("scale", "family"), [("ratio", sm.families.Poisson()), ("odds", sm.families.Binomial())])
def test_durations_within_strata_are_a_glms_and_average_as_logarithms(scale, family):
    frame = binary(strata=True, cell_size=30).frame.assign(duration=lambda rows: (rows.period - rows.start + 1).clip(0))
    formula = "y ~ 0 + C(period):C(stratum) + I(1 * (duration == 1)) + I(1 * (duration == 2)) + I(1 * (duration == 3))"
    glm = smf.glm(formula, frame, family=family).fit(
        cov_type="cluster", cov_kwds={"groups": frame["cluster"], "use_correction": False}
    )
    data = sw.Trial(frame, strata="stratum", **SIMULATED)
    result = sw.fit(data, effect="duration", **UNADJUSTED, **GLM | {"scale": scale})
    assert result.tidy()["estimate"].tolist() == pytest.approx(np.exp(glm.params.iloc[-3:]).tolist())
    assert result.vcov.to_numpy() == pytest.approx(glm.cov_params().iloc[-3:, -3:].to_numpy(), rel=1e-5)
    assert result.estimate == pytest.approx(stats.gmean(result.tidy()["estimate"]))
    first, second = result.tidy()["estimate"][:2]
    assert result.contrast([1, -1, 0]).estimate == pytest.approx(first / second)
    margin = stats.t.ppf(0.975, result.df) * result.std_error
    assert result.conf_int() == pytest.approx(result.estimate * np.exp([-margin, margin]))


def test_the_standard_error_allows_for_the_mean_prediction():
    """The influence of a cluster is the derivative of the estimate in its weight, here by hand for two arms."""
    rng = np.random.default_rng(0)
    x, treated = rng.normal(size=200), np.arange(200) % 2 == 0
    y, g = rng.poisson(np.exp(1 + x / 2) * (1 + 2 * treated)), 2 * np.exp(1 + x / 2)
    frame = pd.DataFrame({"y": y, "cluster": range(200), "period": 1, "start": np.where(treated, 1, np.inf)})

    def log_ratio(weight):
        adjusted = y - g + np.average(g, weights=weight)
        return np.log(np.divide(*(np.average(adjusted, weights=weight * arm) for arm in (treated, ~treated))))

    influence = [(log_ratio(1 + 1e-6 * row) - log_ratio(1 - 1e-6 * row)) / 2e-6 for row in np.eye(200)]
    result = sw.estimate(sw.Trial(frame, **SIMULATED), g, scale="ratio", correlation="independence", correction="none")
    assert coefficient(result) == pytest.approx((log_ratio(np.ones(200)), np.linalg.norm(influence)), rel=1e-6)


CHOICES = [
    *({"correlation": name} for name in ("nested", "fitted", "qif", "bic", ["identity", "individual", "trend"])),
    {"correlation": ["identity", "mixed"], "solver": "cue"},
    *({"effect": name} for name in ("duration", "period", "saturated", "delayed", "spline")),
    *({"correction": name} for name in ("kc", "md", "none")),
    *({"estimand": name} for name in ("individual", "common")),
    *({"learner": learner, "repeats": 2} for learner in (SMALL, "tree")),
]


@pytest.mark.slow
@pytest.mark.parametrize("options", CHOICES)
@pytest.mark.parametrize("scale", ["ratio", "odds"])
@small_qif
def test_every_option_finds_the_true_ratio(scale, options):
    drawn = binary(clusters=120, cell_size=60, scale=scale, effect=0.5, cohort=True, cluster_sd=0.2, cell_sd=0.05)
    result = sw.fit(drawn.trial, scale=scale, **{"learner": "linear"} | options)
    assert 0.01 < result.std_error < 0.077  # so the tolerance is at most a third of the effect
    assert np.log(result.estimate) == pytest.approx(np.log(0.5), abs=3 * result.std_error)


def test_a_ratio_near_1_has_the_difference_as_its_first_order():
    frame = Wedge(clusters=12, sequences=4, size_spread=0.8).draw().frame
    data = sw.Trial(frame.assign(y=frame["y"] + 1e5), covariates=["x1"], **SIMULATED)
    ratio, difference = (sw.fit(data, learner="linear", scale=scale) for scale in ("ratio", "difference"))
    assert np.log(ratio.conf_int()) * 1e5 == pytest.approx(difference.conf_int(), rel=1e-3)


def test_odds_of_the_opposite_outcome_are_the_inverse():
    frame = binary(cohort=True).frame
    one, other = (
        sw.fit(sw.Trial(rows, covariates=["x1"], individual="individual", **SIMULATED), learner="linear", scale="odds")
        for rows in (frame, frame.assign(y=1 - frame["y"]))
    )
    assert one.conf_int() == pytest.approx(1 / np.array(other.conf_int())[::-1], rel=1e-6)


@pytest.mark.parametrize("scale", ["ratio", "odds"])
def test_counts_give_the_ratio_of_their_rows(scale):
    frame = binary().frame
    cells = frame.groupby(["cluster", "period", "start"], as_index=False).agg(y=("y", "sum"), n=("y", "size"))
    rows = sw.fit(sw.Trial(frame, **SIMULATED), scale=scale)
    assert sw.fit(sw.Trial(cells, denominator="n", **SIMULATED), scale=scale).conf_int() == pytest.approx(
        rows.conf_int()
    )


def test_a_period_without_events_is_left_out():
    frame = binary().frame
    silent = sw.fit(sw.Trial(frame.assign(y=frame["y"] * (frame["period"] != 2)), **SIMULATED), scale="ratio")
    without = sw.fit(sw.Trial(frame.assign(y=frame["y"].mask(frame["period"] == 2)), **SIMULATED), scale="ratio")
    assert silent.conf_int() == pytest.approx(without.conf_int())
    assert noted(silent, "says nothing about a ratio", "'2'")
    assert silent.means.control == pytest.approx(without.means.control * 3 / 4)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ("y - 0.5", {}, "not negative, but one is -0.5"),
        ("y * 2", {"scale": "odds"}, "needs a binary outcome.* value 2"),
        ("y * (period < start)", {}, "no events under treatment"),
        ("y * (period >= start)", {}, "no events under control"),
        ("1 - (1 - y) * (period < start)", {"scale": "odds"}, "nothing but events under treatment"),
        ("y * (period < start + 2)", {"effect": "duration"}, "no events under 'duration 3'.* pools durations"),
        ("y * (period < start + 1)", {"effect": "delayed"}, "no events under 'duration 2', 'duration 3'"),
        ("y * ((period < start) | (period == 4))", {}, "no events under treatment, in the periods that allow"),
        ("y * (period == 1)", {}, "No period with both"),
        ("y", {"center": False}, "center=False"),
    ],
)
def test_what_has_no_ratio_is_refused(change, options, words):
    frame = binary().frame
    with pytest.raises(ValueError, match=words):
        sw.fit(sw.Trial(frame.assign(y=frame.eval(change)), **SIMULATED), **{"scale": "ratio"} | options)


def test_a_solver_that_runs_out_of_steps_says_so(monkeypatch):
    monkeypatch.setattr(links, "MAX_STEPS", 2)
    with pytest.raises(sw.DesignError, match="did not converge"):
        sw.fit(binary().trial, learner="none", scale="ratio")


def test_the_unit_of_time_changes_only_the_unit():
    frame = Wedge(outcome="count", person_time=True, cohort=True, effect=-0.5).draw().frame
    years, days = (
        sw.Trial(frame.assign(time=frame["time"] * unit), person_time="time", covariates=["x1"], **SIMULATED)
        for unit in (1, 365)
    )
    assert (frame["y"] > frame["time"]).any()
    for options, factor in [({}, 365), ({"scale": "ratio", "estimand": "common", "learner": SMALL}, 1)]:
        one, other = (sw.fit(data, **{"learner": "linear"} | options) for data in (years, days))
        assert one.conf_int() == pytest.approx(np.array(other.conf_int()) * factor, rel=1e-5)
        assert one.means.control == pytest.approx(other.means.control * 365, rel=1e-5)
    assert "Rate ratio" in one.summary()


def test_learners_weigh_by_person_time():
    frame = Wedge(outcome="count", person_time=True).draw().frame
    data = sw.Trial(frame, person_time="time", covariates=["x1"], **SIMULATED)
    rows = frame.assign(rate=frame["y"] / frame["time"], treated=1 * (frame["period"] >= frame["start"]))
    ancova = smf.wls("rate ~ treated + x1 + C(period)", rows, weights=rows["time"]).fit()
    result = sw.fit(data, learner="linear", folds=1, correlation="independence", estimand="individual")
    assert result.estimate == pytest.approx(ancova.params["treated"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"y": -1}, "count of events"),
        ({"y": 0.5}, "count of events"),
        ({"y": 2, "time": 0}, "A row with events needs positive person-time"),
        ({"time": -1}, "cannot be negative"),
        ({"time": np.nan}, "time"),
    ],
)
def test_bad_events_and_times_are_refused(changes, words):
    frame = counts().reset_index(drop=True)
    frame.loc[3, list(changes)] = list(changes.values())
    with pytest.raises(sw.DataError, match=words):
        sw.Trial(frame, person_time="time", **SIMULATED)


def test_the_randomization_interval_of_a_ratio_turns_where_its_test_does():
    frame = wedge((2, 2, 3, 3, 4, 4))

    def test(ratio):
        return sw.fit(trial(frame.assign(score=frame["score"] / ratio ** frame["on"])), learner="linear", scale="ratio")

    low, high = test(1).randomization_test().conf_int(0.9)
    p_values = [
        test(ratio).randomization_test().p_value for ratio in (low - 1e-3, low + 1e-3, high - 1e-3, high + 1e-3)
    ]
    assert [p > 0.1 for p in p_values] == [False, True, True, False]


def test_the_randomization_interval_of_odds_is_near_the_usual_one():
    result = sw.fit(binary(clusters=60, scale="odds", effect=0.6).trial, learner="none", scale="odds")
    assert np.log(result.randomization_test(499).conf_int()) == pytest.approx(np.log(result.conf_int()), abs=0.1)


@lone_cluster
def test_a_plan_a_comparison_a_placebo_and_the_saved_result(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = wedge((2, 3, 4, 5) * 4, periods=5, size=12).assign(score=lambda rows: (rows["score"] > 6.5) * 1)
    frame.to_csv("trial.csv", index=False)
    options = {"learner": "linear", "scale": "odds", "effect": "spline", "knots": 2, "durations": ["2-"]}
    (tmp_path / "plan.toml").write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in options.items()))
    expected, given = sw.fit(trial(frame), **options), ["trial.csv", *FLAGS, "--config", "plan.toml"]

    assert run("report", *given, "--save", "result.swt", "--effects", "constant,spline")[0] == 0
    loaded, page = sw.load("result.swt"), (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (loaded.summary(full=True), loaded.means) == (expected.summary(full=True), expected.means)
    for words in ("percentage points", "Risk ratio", "an odds ratio", "logit link", "--scale odds", "--durations 2-"):
        assert words in page
    assert loaded.plot().get_yscale() == sw.plots.forest(loaded).get_xscale() == "log"
    row = json.loads(run("compare", *given, "--correlations", "auto", "--json")[1])["rows"][-1]
    assert (row["conf_low"], row["conf_high"]) == pytest.approx(expected.conf_int())
    found = sw.placebo(trial(frame), 5, **options)
    assert found.sd == pytest.approx(np.log(found.runs["estimate"]).std())
    assert found.detectable_effect > 1

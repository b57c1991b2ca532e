"""Times to event and ordinal outcomes in the rest of the package: tests, subgroups, plans, reports and files."""

import json
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from statsmodels.duration.survfunc import CumIncidenceRight

import swtorch as sw
from tests.outcomes.trials import BY_PERSON, DATED, DESIGN, admissions, followed, graded, timed
from tests.trials import lucky_error, methods_of

pytestmark = [pytest.mark.slow, lucky_error]
DRAWN = followed(censoring=0.3, competing=0.5)
SCALES = [{}, {"horizon": 0.7}, {"horizon": 0.7, "scale": "restricted_mean"}, {"scale": "win"}]


def trial_for(options, frame=DRAWN.frame, **changes):
    own = {"outcome": "time"} if options.get("scale") == "win" else {"outcome": "y", "time": "time", "competing": 2}
    return sw.Trial(frame, **own, **DESIGN, covariates=["x1", "x2"], **changes)


@pytest.mark.parametrize("options", SCALES)
@pytest.mark.filterwarnings("ignore:Warning. .*(unbounded|rests on one cluster)")
def test_without_an_effect_the_p_values_are_uniform_over_the_allocations(options):
    frame = followed(clusters=3, sequences=3, effect=1, competing=0.5).frame
    p_values = []
    for starts in permutations([2, 3, 4]):
        trial = trial_for(options, frame.assign(start=np.array(starts)[frame["cluster"] - 1]))
        result = sw.fit(trial, learner="linear", folds=3, inference="randomization", level=0.5, **options)
        p_values.append(result.p_value)
    assert sorted(p_values) == pytest.approx(np.arange(1, 7) / 6)


@pytest.mark.parametrize("options", SCALES)
def test_the_randomization_intervals_are_near_the_robust_one_with_many_clusters(options):
    trial = trial_for(options, followed(clusters=80, censoring=0.3, competing=0.5).frame)
    settings = {"learner": "linear", "randomization_draws": 499, **options}
    robust, permuted = (sw.fit(trial, inference=own, **settings) for own in ("robust", "randomization"))
    on_link = np.asarray if "horizon" in options else np.log
    for limits in (permuted.conf_int(), robust.randomization_test().conf_int()):
        assert on_link(limits) == pytest.approx(on_link(robust.conf_int()), abs=0.6 * robust.std_error)


@pytest.mark.parametrize("options", SCALES)
def test_a_subgroup_has_its_own_risk_sets_and_ranks(options):
    table = sw.fit(trial_for(options, by="x2"), **BY_PERSON, **options).subgroups["x2"].tidy()
    alone = sw.fit(trial_for(options, where="x2=1"), **BY_PERSON, **options)
    assert (table["estimate"][1], table["std_error"][1]) == pytest.approx((alone.estimate, alone.std_error))


def test_several_outcomes_each_take_what_suits_them(tmp_path):
    frame = DRAWN.frame.assign(grade=np.digitize(DRAWN.frame["time"], [0.2, 0.6]))
    event = {"time": "time", "competing": 2}
    outcomes = {
        "risk": (sw.Outcome("y", label="risk", **event), {"horizon": 0.7}),
        "early": (sw.Outcome("y", label="early", scale="hazard", horizon=0.3, **event), {}),
        "grade": (sw.Outcome("grade", order=[0, 1, 2]), {}),
        "x1": (sw.Outcome("x1"), {}),
    }
    listed = [outcome for outcome, _ in outcomes.values()]
    found = sw.fit_all(sw.Trial(frame, outcome=listed, covariates="w", **DESIGN), horizon=0.7, learner="linear")
    for name, (outcome, options) in outcomes.items():
        alone = sw.fit(sw.Trial(frame, outcome=outcome, covariates="w", **DESIGN), learner="linear", **options)
        assert (found[name].estimate, found[name].std_error) == pytest.approx((alone.estimate, alone.std_error))
    assert [own.method["scale"] for own in found.values()] == ["difference", "hazard", "win", "difference"]
    found.save(tmp_path / "all.swt")
    sw.load(tmp_path / "all.swt").report(tmp_path / "all.html")
    page = (tmp_path / "all.html").read_text()
    assert all(words in page for words in ("HR, hazard ratio", "WO, win odds", "median (IQR)", "cumulative incidence"))


def test_predictions_of_something_else_are_put_on_the_scale():
    trial = trial_for({})
    own, plain = (sw.fit(trial, learner=learner, horizon=0.7) for learner in ("linear", "none"))
    for predictions in (sw.crossfit(trial, learner="linear"), -1000 * DRAWN.frame["g"]):
        result = sw.estimate(trial, predictions, scale="difference", horizon=0.7)
        assert "rescaled_predictions" in {note.code for note in result.notes}
        assert abs(result.std_error - own.std_error) < abs(result.std_error - plain.std_error)
    assert sw.estimate(trial, sw.crossfit(trial, learner="linear", horizon=0.7)).estimate == own.estimate


def test_a_cache_keeps_the_scales_apart(tmp_path):
    for options in SCALES[:3]:
        cached, fresh = (sw.fit(trial_for({}), learner="linear", cache=own, **options) for own in (tmp_path, None))
        assert cached.estimate == fresh.estimate


def test_a_comparison_has_the_rows_of_fit():
    table = sw.compare(trial_for({}), ["linear"], ["mixed"]).tidy()
    assert table["estimate"][0] == pytest.approx(sw.fit(trial_for({}), learner="linear").estimate)


def test_placebo_roll_outs_censor_at_the_switches_that_they_draw():
    frame = admissions(ratio=1)

    def by_hand(drawn):
        start = drawn.frame.groupby("cluster")["start"].first().to_numpy()[frame["cluster"]] - 1
        redrawn = frame.assign(start=pd.Timestamp("2024-01-01") + pd.to_timedelta(100 * start, "D"))
        result = sw.fit(sw.Trial(redrawn, **DATED), crossing="censor")
        return result.estimate, result.std_error, *result.conf_int()

    found = sw.placebo(sw.Trial(frame, **DATED), 3, methods={"own": {"crossing": "censor"}, "by hand": by_hand})
    estimates = found.runs.pivot(index="draw", columns="method", values="estimate")
    assert estimates["own"].to_numpy() == pytest.approx(estimates["by hand"].to_numpy())


def test_the_curves_are_the_periods_estimates_with_the_same_weights():
    frame = DRAWN.frame.assign(treated=lambda own: own["period"] >= own["start"]).query("2 <= period <= 4")
    result = sw.fit(DRAWN.trial, horizon=0.5, **BY_PERSON)
    last = result.diagnostics.incidence.groupby("condition").last()
    sizes = pd.crosstab(frame["period"], frame["treated"])

    def risk(rows):
        curve = CumIncidenceRight(rows["time"], rows["y"])
        return curve.cinc[0][curve.times <= 0.5][-1]

    risks = frame.groupby(["period", "treated"])[["time", "y"]].apply(risk).unstack()
    expected = np.average(risks, axis=0, weights=sizes.prod(axis=1) / sizes.sum(axis=1))
    assert last["risk"].to_numpy() == pytest.approx(expected)
    assert np.diff(last["risk"])[0] == pytest.approx(result.estimate)
    assert list(last["at_risk"]) == list((frame["time"] >= 0.5).groupby(frame["treated"]).sum())


def test_the_band_of_independent_people_is_the_binomial_one():
    frame = followed(clusters=3000, cell_size=1, size_spread=0, shape="noise", cluster_sd=0, cell_sd=0).frame
    last = sw.fit(timed(frame), horizon=1, **BY_PERSON).diagnostics.incidence.groupby("condition").last()
    sizes = pd.crosstab(frame["period"], frame["period"] >= frame["start"]).loc[2:4]
    weight = sizes.prod(axis=1) / sizes.sum(axis=1)
    variance = last["risk"] * (1 - last["risk"]) * ((weight / weight.sum()) ** 2 @ (1 / sizes)).to_numpy()
    assert list(last["conf_high"] - last["conf_low"]) == pytest.approx(list(2 * 1.96 * variance**0.5), rel=0.1)


@pytest.mark.parametrize("waning", [False, True])
def test_hazards_that_are_not_proportional_are_noticed(waning):
    result = sw.fit(followed(clusters=40, cell_size=40, effect=0.3, waning=waning).trial, learner="none")
    assert (result.diagnostics.structure_tests["follow-up time"].p_value < 0.05) == waning
    assert ("hazards_not_proportional" in {note.code for note in result.notes}) == waning


def test_the_bars_are_the_shares_of_the_one_period_that_has_both():
    frame = graded(sequences=2).frame
    table = sw.fit(sw.Trial(frame, outcome="y", **DESIGN), scale="win", **BY_PERSON).diagnostics.distribution
    own = frame[frame["period"] == 2]
    assert list(table["share"]) == pytest.approx(
        pd.crosstab(own["start"] == 2, own["y"], normalize="index").values.ravel()
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, ["a cause-specific hazard ratio", "Cox model stratified by period", "Censoring was assumed"]),
        ({"horizon": 0.7}, ["a risk difference by time = 0.7", "pseudo-value of the Aalen-Johansen"]),
        ({"horizon": 0.7, "scale": "restricted_mean"}, ["difference in restricted mean time up to time = 0.7"]),
        ({"scale": "win"}, ["the win odds", "ties counting half", "training clusters alone"]),
    ],
)
def test_a_saved_result_gives_the_same_summary_report_and_plot(tmp_path, options, words):
    result = sw.fit(trial_for(options, by="x2"), learner="linear", **options)
    result.save(tmp_path / "result.swt")
    loaded = sw.load(tmp_path / "result.swt")
    assert (loaded.summary(full=True), loaded.to_dict()) == (result.summary(full=True), result.to_dict())
    assert all(own in methods_of(loaded, tmp_path) for own in words)
    own, other = sw.plots.incidence, sw.plots.distribution
    own, other = (other, own) if options.get("scale") == "win" else (own, other)
    assert own(loaded, Figure().subplots()).has_data()
    with pytest.raises(sw.DesignError, match="There are no"):
        other(loaded)


def test_flags_and_a_plan_give_the_numbers_of_python(run, tmp_path):
    frame = admissions().assign(grade=lambda own: pd.cut(own["days"], 3, labels=["low", "mid", "high"]).astype(str))
    frame.to_csv(tmp_path / "data.csv", index=False)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in DATED.items()]
    status, out, _ = run("fit", tmp_path / "data.csv", *flags, "--crossing=censor", "--horizon=40", "--json")
    expected = sw.fit(sw.Trial(frame, **DATED), crossing="censor", horizon=40).estimate
    assert (status, json.loads(out)["estimate"]) == (0, pytest.approx(expected))
    assert "controls followed past a switch" in run("check", tmp_path / "data.csv", *flags, "--crossing=censor")[1]

    shared = "".join(f'{name} = "{value}"\n' for name, value in DATED.items() if name not in ("outcome", "time"))
    (tmp_path / "plan.toml").write_text(
        f'file = "data.csv"\n{shared}crossing = "censor"\n'
        '[[outcome]]\ncolumn = "y"\ntime = "days"\nhorizon = 40\n'
        '[[outcome]]\ncolumn = "grade"\norder = ["low", "mid", "high"]\n'
    )
    status, _, errors = run("fit", "--config", tmp_path / "plan.toml", "--save", tmp_path / "all.swt")
    assert status == 0, errors
    found = sw.load(tmp_path / "all.swt")
    assert (found["y"].estimate, found["grade"].method["scale"]) == (pytest.approx(expected), "win")

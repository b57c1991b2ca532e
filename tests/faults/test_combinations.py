"""Where two features meet, the numbers must agree with each other."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import swtorch as sw
from swtorch.inference.randomization.studentised import Statistics
from tests.trials import codes, lucky_error, noted

pytestmark = pytest.mark.slow

ROLES = {"outcome": "y", "cluster": "c", "period": "p", "start": "start"}
TESTED = {"randomization_test": True, "randomization_draws": 99}


def wedge(clusters=24, people=20, periods=5, seed=0):
    """Four sequences, with a number x and a category g."""
    rng = np.random.default_rng(seed)
    c, p, _ = np.indices((clusters, periods, people)).reshape(3, -1)
    frame = pd.DataFrame({"c": c, "p": p + 1, "start": 2 + c % 4 * (periods - 1) // 4})
    frame["on"] = (frame["p"] >= frame["start"]) * 1
    return frame.assign(x=rng.normal(size=len(c)), g=rng.choice(["a", "b"], len(c))), rng


def report(result, folder):
    result.report(folder / "report.html")
    return " ".join((folder / "report.html").read_text(encoding="utf-8").split())


def test_the_models_of_missing_outcomes_see_the_subgroups(tmp_path):
    d, rng = wedge(60, 30)
    y = 2 * d["on"] + 6 * (d["g"] == "b") + d["x"] + rng.normal(size=len(d))
    d["y"] = y.mask(rng.random(len(d)) < 0.5 * d["on"] * (d["g"] == "b"))
    options = {"learner": "linear", "missing_outcomes": "model"}
    plain, by = sw.Trial(d, covariates=["x"], **ROLES), sw.Trial(d, covariates=["x"], by="g", **ROLES)
    result = sw.fit(by, **options)
    later = sw.estimate(by, sw.crossfit(plain, **options))
    for found in (result.subgroups["g"], later.subgroups["g"], sw.subgroups(by, "g", **options)):
        assert found.tidy()["estimate"].tolist() == pytest.approx([2, 2], abs=0.15)
    assert "missing at random given x, g, the period and treatment" in report(result, tmp_path)


@pytest.mark.parametrize(("slope", "level", "truth"), [(1, -4.5, 3), (0, 0, 9), (-0.5, 4, 0.2)])
@lucky_error
def test_the_randomization_interval_of_an_odds_ratio_covers(slope, level, truth):
    covered = 0
    for seed in range(10):
        d, rng = wedge(24, 1, seed=seed)
        d = d.assign(n=60, y=rng.binomial(60, expit(level + slope * d["p"] + np.log(truth) * d["on"])))
        result = sw.fit(sw.Trial(d, denominator="n", **ROLES), scale="odds", correlation="independence", **TESTED)
        low, high = result.randomization_test().conf_int()
        assert np.log(high / low) == pytest.approx(np.ptp(np.log(result.conf_int())), rel=0.5)
        covered += low < truth < high
    assert covered >= 8  # at 95%, with a chance of 99%


@pytest.mark.parametrize("case", ["modelled", "ratios"])
def test_an_interval_that_answers_another_question_is_withheld(case, tmp_path):
    d, rng = wedge()
    if case == "modelled":
        d["y"] = (d["on"] * d["x"] + rng.normal(size=len(d))).mask(rng.random(len(d)) < 0.3 * d["on"] * expit(d["x"]))
        options = {"missing_outcomes": "model"}
    else:
        d["y"] = rng.gamma(20, size=len(d)) * np.array([1, 4, 2, 1.5, 1])[(d["p"] - d["start"] + 1).clip(lower=0)]
        options = {"scale": "ratio", "effect": "duration"}
    with pytest.warns(sw.AnalysisWarning, match="no randomization interval, since it would answer another question"):
        sw.fit(sw.Trial(d, covariates=["x"], **ROLES), learner="linear", **options, **TESTED).save(tmp_path / "a.swt")
    result = sw.load(tmp_path / "a.swt")
    with pytest.warns(sw.AnalysisWarning, match="no randomization interval"):
        assert np.isnan(result.randomization_test().conf_int()).all()
    assert "from 99 random allocations (no interval: see the notes)" in result.summary()
    assert "its interval holds" not in report(result, tmp_path)


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds"])
@pytest.mark.parametrize(
    ("control", "treated"),
    [
        ([0.02, 0.3, 0.3, 0.3, 0.02], [0.002, 0.03, 0.03, 0.03, 0.002]),
        ([0.9, 0.6, 0.6, 0.6, 0.9], [0.97] * 5),
        ([0.2, 0.3, 0.4, 0.5, 0.6], [0.1, 0.15, 0.2, 0.25, 0.3]),
    ],
)
def test_the_two_risks_are_possible_and_give_their_difference_and_ratio(control, treated, scale, tmp_path):
    d, rng = wedge(24, 40)
    d["y"] = rng.random(len(d)) < np.array([control, treated])[d["on"], d["p"] - 1]
    sw.fit(sw.Trial(d, **ROLES), scale=scale).save(tmp_path / "a.swt")
    result = sw.load(tmp_path / "a.swt")
    means = result.means
    assert 0 < means.control < 1
    assert 0 < means.treated < 1
    assert (means.difference.estimate, means.ratio.estimate) == pytest.approx(
        (means.treated - means.control, means.treated / means.control)
    )
    assert [means.observed_control, means.observed_treated] == pytest.approx(d.groupby("on")["y"].mean().tolist())
    for text in (result.summary(), report(result, tmp_path)):
        assert "Observed risk" in text
        assert "Standardised risk" in text


@pytest.mark.parametrize("role", ["denominator", "size"])
def test_missing_outcomes_that_cannot_be_modelled(role):
    d, rng = wedge()
    d = d.assign(n=5.0, y=rng.binomial(5, 0.3 + 0.2 * d["on"]) * 1.0)
    whole = sw.fit(sw.Trial(d, **{role: "n"}, **ROLES), missing_outcomes="model")
    assert noted(whole, "missing_outcomes='model' did nothing")
    d.loc[:99, ["y", "n"]] = np.nan
    with pytest.warns(sw.AnalysisWarning, match=f"cannot act on 100 rows whose {role} 'n' is blank"):
        sw.fit(sw.Trial(d, **{role: "n"}, **ROLES), missing_outcomes="model")


def test_many_periods_are_still_re_randomized_in_batches(monkeypatch):
    batches, many = [], Statistics._many  # noqa: SLF001
    monkeypatch.setattr(Statistics, "_many", lambda *given: batches.append(1) or many(*given))
    d, _ = wedge(24, 1, 120)
    sw.fit(sw.Trial(d.assign(y=d["x"]), **ROLES), correlation="independence").randomization_test(49)
    assert len(batches) == 1


@pytest.mark.parametrize(("options", "name"), [({}, "mean"), ({"durations": "3-"}, "headline")])
def test_a_row_called_mean_is_the_mean(options, name):
    d, _ = wedge()
    result = sw.fit(sw.Trial(d.assign(y=d["x"]), **ROLES), effect="duration", **options)
    assert pd.read_csv(io.StringIO(result.to_csv(headline=True)))["term"].iloc[-1] == name


def test_a_solver_without_a_qif_gets_a_note():
    d, _ = wedge()
    assert noted(sw.fit(sw.Trial(d.assign(y=d["x"]), **ROLES), solver="cue"), "solver", "did nothing")


def test_the_methods_tell_of_covariates_that_only_model_missing_outcomes(tmp_path):
    d, rng = wedge()
    d["y"] = pd.Series(rng.normal(size=len(d))).mask(d["x"] > 1)
    page = report(sw.fit(sw.Trial(d, covariates=["x"], **ROLES), learner="none", missing_outcomes="model"), tmp_path)
    assert "The covariates (x) served only in the models for missing outcomes" in page
    assert "not adjusted" not in page


@pytest.mark.parametrize(("lacking", "differ"), [({"b": 1}, False), ({"a": 2, "b": 4}, True)])
def test_subgroups_are_compared_by_their_periods(lacking, differ):
    d, _ = wedge()
    d = d[d["p"] != d["g"].map(lacking)].assign(y=d["x"])
    result = sw.fit(sw.Trial(d, by="g", **ROLES), effect="period")
    assert ("subgroups_differ_in_terms" in codes(result.subgroups["g"])) == differ


def test_a_basis_of_ones_own_in_a_subgroup_that_lacks_a_period(tmp_path):
    d, _ = wedge(60, 4)
    d = d.query("g == 'a' or p != 1").assign(y=d["x"])
    basis = 0.5 ** np.abs(np.subtract.outer(range(5), range(5)))
    sw.fit(sw.Trial(d, by="g", **ROLES), correlation=["identity", basis]).save(tmp_path / "a.swt")
    alone = sw.fit(sw.Trial(d.query("g == 'b'"), **ROLES), correlation=["identity", basis[1:, 1:]])
    assert sw.load(tmp_path / "a.swt").subgroups["g"].tidy()["estimate"][1] == pytest.approx(alone.estimate)


def test_a_common_effect_under_the_fitted_covariance_counts_clusters_equally():
    d, _ = wedge()
    result = sw.fit(sw.Trial(d.assign(y=d["x"]), **ROLES), estimand="common", correlation="fitted")
    assert "common to all clusters, each counting equally" in result.summary()


def test_estimate_clears_the_durations_of_its_cross_fit():
    d, _ = wedge()
    data = sw.Trial(d.assign(y=d["x"]), **ROLES)
    made = sw.crossfit(data, effect="duration", durations="3-")
    assert sw.estimate(data, made, effect="constant").estimate == pytest.approx(sw.fit(data).estimate)
    assert sw.estimate(data, made, durations=[]).estimate == pytest.approx(sw.fit(data, effect="duration").estimate)

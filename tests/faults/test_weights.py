"""No single cell, row or learner may wreck an estimate."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import RandomForestRegressor

import swtorch as sw
from swtorch.simulation import Wedge
from tests.trials import SMALL, codes, noted

pytestmark = pytest.mark.slow

FILES = Path(__file__).parent / "files"
ROLES = {"cluster": "site", "period": "period", "start": "start"}
outlier_warning = pytest.mark.filterwarnings("ignore:Warning. .*(height|'x')")


def cells(seed, size=200):
    """Counts in 12 clusters, of which the first has a cell of its own in period 3."""
    rng = np.random.default_rng(seed)
    site, period = np.indices((12, 5)).reshape(2, -1)
    rate = 0.2 * np.exp(0.3 * rng.normal(size=12)[site] + 0.05 * rng.normal(size=60))
    frame = pd.DataFrame({"site": site, "period": period + 1, "start": 2 + site % 4, "n": float(size)})
    return frame.assign(y=rng.poisson(size * rate)), (site == 0) & (period == 2)


def assert_near(result, reference, within=0.25):
    """In standard errors."""
    one, other = (
        np.log(item.estimate) if item.method["scale"] == "ratio" else item.estimate for item in (result, reference)
    )
    assert one == pytest.approx(other, abs=within * reference.std_error)
    assert result.std_error == pytest.approx(reference.std_error, rel=within)


def test_a_cell_of_one_person():
    frame = pd.read_csv(FILES / "tiny_cell.csv")
    result, without = (
        sw.fit(sw.Trial(rows, outcome="y", denominator="n", **ROLES)) for rows in (frame, frame.query("n > 1"))
    )
    assert (result.estimate, result.std_error) == pytest.approx((-0.037, 0.016), abs=1e-3)
    assert_near(result, without, 0.05)


@pytest.mark.parametrize("estimand", ["cluster", "individual", "common"])
@pytest.mark.parametrize("scale", ["difference", "ratio"])
@pytest.mark.parametrize(("role", "size"), [("denominator", 1), ("person_time", 1), ("person_time", 1e-4)])
@pytest.mark.parametrize("events", [0, 1])
def test_a_tiny_cell_counts_about_as_much_as_none(role, size, events, scale, estimand):
    frame, tiny = cells(1)
    frame.loc[tiny, ["n", "y"]] = size, events
    result, without = (
        sw.fit(sw.Trial(rows, outcome="y", **{role: "n"}, **ROLES), scale=scale, estimand=estimand)
        for rows in (frame, frame[~tiny])
    )
    assert_near(result, without)
    assert result.means.control == pytest.approx(without.means.control, rel=0.02)


@pytest.mark.parametrize("correlation", ["independence", "fitted"])
def test_weights_that_ignore_sizes_name_the_cell(correlation):
    frame, tiny = cells(1)
    frame.loc[tiny, ["n", "y"]] = 0.1, 1
    with pytest.warns(sw.AnalysisWarning, match=r"one cluster \('0'\) in period '3'. correlation='mixed'"):
        sw.fit(sw.Trial(frame, outcome="y", person_time="n", **ROLES), correlation=correlation)


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_times_to_death_give_what_their_sums_give(scale):
    rows = pd.read_csv(FILES / "patient_time.csv")
    sums = rows.groupby(list(ROLES.values()), as_index=False)[["died", "days"]].sum()
    result, summed = (
        sw.fit(sw.Trial(frame, outcome="died", person_time="days", **ROLES), scale=scale) for frame in (rows, sums)
    )
    assert_near(result, summed, 1e-3)
    assert result.means.ratio.estimate == pytest.approx(0.59, abs=0.03)
    assert result.icc.icc > 0.01
    assert noted(result, "hazard ratio only if the hazard is constant") == (scale == "ratio")


@outlier_warning
@pytest.mark.parametrize("learner", ["linear", "svm", SMALL])
def test_a_height_in_centimetres(learner):
    frame = pd.read_csv(FILES / "height_in_cm.csv")
    mended = frame.assign(height=frame["height"].mask(frame["height"] > 3, frame["height"] / 100))
    result, right = (
        sw.fit(sw.Trial(rows, outcome="y", covariates=["height"], **ROLES), learner=learner) for rows in (frame, mended)
    )
    assert_near(result, right)
    assert noted(result, "took 1 value of 'height' as missing")


def with_covariate(draw_x, slope=1.0, seed=0):
    rng = np.random.default_rng(seed)
    site, period, _ = np.indices((12, 5, 10)).reshape(3, -1)
    x = draw_x(rng, len(site))
    y = (period > site % 4) + slope * x + rng.normal(size=len(site))
    return pd.DataFrame({"site": site, "period": period + 1, "start": 2 + site % 4, "x": x, "y": y})


def linear(frame, **options):
    return sw.fit(sw.Trial(frame, outcome="y", covariates=["x"], **ROLES), **{"learner": "linear"} | options)


@outlier_warning
@pytest.mark.parametrize(
    ("rows", "value"), [("index == 77", "-999"), ("index % 50 == 0", "9999"), ("site == 3", "x * 100")]
)
def test_other_stray_values(rows, value):
    frame = with_covariate(lambda rng, n: rng.normal(10, 1, n))
    spoilt = frame.assign(x=frame["x"].mask(frame.eval(rows), frame.eval(value)))
    assert_near(linear(spoilt), linear(frame.assign(x=frame["x"].mask(frame.eval(rows)))), 1e-6)


@outlier_warning
def test_a_far_value_that_explains_its_outcome_stays():
    frame = with_covariate(lambda rng, n: np.append(rng.normal(size=n - 1), 100))
    result = linear(frame)
    assert not {"stray_values", "shrunken_predictions"} & codes(result)
    assert result.std_error < 0.25


class Wild(RegressorMixin, BaseEstimator):
    """It predicts noise, of which one row in a hundred is huge if `spike` is."""

    def __init__(self, spread=1.0, spike=0.0):
        self.spread, self.spike = spread, spike

    def fit(self, x, y):
        return self

    def predict(self, x):
        rng = np.random.default_rng(0)
        return self.spread * rng.normal(size=len(x)) + self.spike * (rng.random(len(x)) < 0.01)


@pytest.mark.parametrize("learner", [Wild(1), Wild(50), Wild(0, 1e6)], ids=repr)
@pytest.mark.parametrize("correlation", ["auto", "independence"])
def test_a_learner_that_predicts_badly_does_not_widen_the_interval(learner, correlation):
    frame = with_covariate(lambda rng, n: rng.normal(size=n), slope=0)
    assert_near(
        linear(frame, learner=learner, correlation=correlation),
        linear(frame, learner="none", correlation=correlation),
        0.15,
    )
    predictions = sw.crossfit(sw.Trial(frame, outcome="y", covariates=["x"], **ROLES), learner=learner).predictions[0]
    width = np.ptp(frame["y"])
    assert predictions.between(frame["y"].min() - width, frame["y"].max() + width).all()


def test_bad_predictions_that_nothing_shrinks_get_a_warning():
    frame = with_covariate(lambda rng, n: rng.normal(size=n), slope=0)
    assert "poor_predictions" in codes(linear(frame, learner=Wild(1), debias=False))
    assert "poor_predictions" in codes(sw.estimate(sw.Trial(frame, outcome="y", **ROLES), frame["x"]))


def test_the_houses_that_lie_far_outside_the_others(real):
    frame = pd.read_csv(real / "outcomes" / "ames.csv.gz")
    covariates = frame.columns.difference(["cluster", "period", "y"])
    frame["start"] = frame["period"].min() + 1 + pd.factorize(frame["cluster"])[0] % 4
    data = sw.Trial(frame, outcome="y", cluster="cluster", period="period", start="start", covariates=list(covariates))
    assert sw.crossfit(data, learner="linear").predictions[0].max() < 1.1 * frame["y"].max()


@pytest.mark.parametrize("effect", [0, 1])
@pytest.mark.parametrize("how", ["cluster means", "cell means", "forest"])
def test_predictions_made_in_sample(how, effect):
    drawn = Wedge(clusters=20, sequences=4, effect=effect, cluster_sd=0.7, shape="noise").draw()
    frame = drawn.frame
    if how == "forest":
        x = frame[["x1", "x2", "period"]]
        predictions = RandomForestRegressor(20, random_state=0).fit(x, frame["y"]).predict(x)
    else:
        predictions = frame.groupby(["cluster", "period"][: 1 + (how == "cell means")])["y"].transform("mean")
    with pytest.warns(sw.AnalysisWarning, match="as predictions made in sample do"):
        sw.estimate(drawn.trial, predictions, correlation="independence")


def test_honest_predictions_get_the_rule_alone():
    drawn = Wedge().draw()
    for predictions in (drawn.frame["g"], sw.crossfit(drawn.trial, learner="linear").predictions):
        assert noted(sw.estimate(drawn.trial, predictions), "must be out of fold by cluster")


@pytest.mark.filterwarnings("ignore::swtorch.AnalysisWarning")
@pytest.mark.parametrize("effect", ["duration", "constant"])
def test_a_sliver_of_a_last_period_is_pointed_out_where_it_counts_fully(effect):
    drawn = Wedge(clusters=40, sequences=4, cell_size=60, size_spread=0).draw()
    place = drawn.frame.groupby(["cluster", "period"]).cumcount()
    frame = drawn.frame[(drawn.frame["period"] < 5) | ((place == 0) & (drawn.frame["cluster"] % 3 == 0))]
    for rows, warns in ((frame, effect == "duration"), (drawn.frame, False)):
        result = sw.fit(sw.Trial(rows, **drawn.columns), effect=effect, estimand="individual", learner="none")
        assert ("tiny_period" in codes(result)) == warns

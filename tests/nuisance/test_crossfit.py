import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from torch import nn

import swtorch as sw
from swtorch.nuisance.features import build_features
from swtorch.nuisance.neural import learner as neural_learner
from swtorch.nuisance.neural import training
from swtorch.trial.trial import data_of
from tests.trials import SMALL, assert_same, noted, numbers, trial, wedge

pytestmark = pytest.mark.slow

LEARNERS = {
    "none": {"learner": "none"},
    "linear": {"learner": "linear"},
    "separate linear": {"learner": "linear", "pool_periods": False},
    "forest": {"learner": RandomForestRegressor(5, min_samples_leaf=3)},
    "neural": {"learner": SMALL},
    "separate neural": {"learner": SMALL, "pool_periods": False},
    "stack": {"learner": ["linear", "tree", SMALL]},
}
each_learner = pytest.mark.parametrize("options", LEARNERS.values(), ids=LEARNERS)


@pytest.fixture(scope="module")
def frame():
    """With gaps, uneven cells and a curve for a flexible learner to find."""
    frame = wedge(size=12).sample(frac=0.8, random_state=0).sort_index().query("not (site == 2 and month == 3)")
    frame["score"] += ((frame["age"] - 50) / 10) ** 2
    return frame.assign(age=frame["age"].mask(frame["person"] == frame["site"]))


def test_folds_are_whole_clusters_balanced_within_sequence_and_stratum():
    frame = wedge(starts=(2, 3, 4) * 14).assign(half=lambda table: table["site"] % 2)
    frame["fold"] = sw.crossfit(trial(frame, strata="half"), learner="none").folds[0]
    assert frame.groupby("site")["fold"].nunique().eq(1).all()
    sites = frame.drop_duplicates("site")
    counts = pd.crosstab([sites["half"], sites["first"]], sites["fold"])
    assert (counts.max(axis=1) - counts.min(axis=1)).max() == np.ptp(counts.sum()) == 1


@each_learner
@pytest.mark.parametrize("debias", [False, True])
def test_a_folds_outcomes_do_not_reach_its_own_predictions(frame, options, debias):
    before = sw.crossfit(trial(frame), debias=debias, **options)
    own = before.folds[0] == 0
    spoiled = frame.assign(score=frame["score"].mask(own, 50 * np.sin(np.arange(len(frame))) * frame["month"]))
    change = sw.crossfit(trial(spoiled), debias=debias, **options).predictions[0] - before.predictions[0]
    if debias:  # they may move the level that all folds share
        change -= change[own].groupby(frame["month"]).transform("mean")
    assert change[own].abs().max() < 1e-9


@each_learner
def test_held_out_covariates_do_not_reach_scaling_filling_or_encoding(frame, options):
    before = sw.crossfit(trial(frame), debias=False, **options)
    own = before.folds[0] == 0
    odd = frame["site"] == frame.loc[own, "site"].iloc[0]
    changed = frame.assign(age=frame["age"].mask(odd, 1000 * frame["age"]), ward=frame["ward"].mask(odd, "Annex"))
    after = sw.crossfit(trial(changed, as_written="age"), debias=False, **options)
    assert (after.predictions[0] - before.predictions[0])[own & ~odd].abs().max() < 1e-3


@each_learner
@pytest.mark.parametrize("analysis", [{}, {"effect": "saturated"}, {"effect": "duration", "center": False}])
def test_adding_a_constant_to_treated_outcomes_moves_the_estimate_by_it(frame, options, analysis):
    estimate, error = numbers(trial(frame), **options, **analysis)
    moved = numbers(trial(frame.assign(score=frame["score"] + 25 * frame["on"])), **options, **analysis)
    assert moved == pytest.approx((estimate + 25, error), abs=1e-6)


@each_learner
def test_row_order_and_a_second_run_change_nothing(frame, options):
    shuffled = frame.sample(frac=1, random_state=1).set_axis(np.arange(len(frame)) // 2)
    assert numbers(trial(frame), **options) == numbers(trial(frame), **options) == numbers(trial(shuffled), **options)


@each_learner
def test_other_units_give_the_same_result_in_those_units(frame, options):
    rescaled = numbers(trial(frame.assign(score=frame["score"] * 1e6 + 1e9)), **options)
    assert np.divide(rescaled, 1e6) == pytest.approx(numbers(trial(frame), **options), rel=1e-6)


@each_learner
def test_awkward_covariates(options):
    frame, rng = wedge(size=2), np.random.default_rng(0)
    frame = frame.assign(
        rare=np.where(frame["site"] == 1, "only here", frame["ward"]),
        gaps=frame["age"].astype("Float64").mask(frame["site"] > 1, pd.NA),
        empty=np.nan,
        constant=3,
        twice=2 * frame["age"],
        born=pd.Timestamp("1950-01-01") + pd.to_timedelta(frame["age"] * 100, "D"),
    ).join(pd.DataFrame(rng.normal(size=(len(frame), 100))).add_prefix("x"))
    data = trial(frame, covariates=list(frame.columns.drop(["site", "month", "person", "first", "on", "score"])))
    estimate, error = numbers(data, **options)
    assert data.n_rows == len(frame)
    assert abs(estimate - 1) < 4 * error


def test_the_seed_changes_the_folds():
    assert not sw.crossfit(trial(), learner="none").folds.equals(sw.crossfit(trial(), learner="none", seed=1).folds)


def test_workers_change_nothing(frame):
    assert numbers(trial(frame), n_jobs=2, **LEARNERS["forest"]) == numbers(trial(frame), **LEARNERS["forest"])


def test_debiased_folds_share_their_period_means():
    frame = wedge().assign(age=lambda table: table["person"] * 1.0)  # every cluster has the same covariates
    made = sw.crossfit(trial(frame, covariates=["age"]), learner="tree")
    means = made.predictions[0].groupby([frame["month"], made.folds[0]]).mean().unstack()
    assert means.sub(frame.groupby("month")["score"].mean(), axis=0).abs().max().max() < 1e-9


def test_the_linear_learner_is_scikit_learns_per_period(frame):
    options = {"pool_periods": False, "debias": False}
    ours, theirs = (
        sw.crossfit(trial(frame), learner=learner, **options).predictions for learner in ("linear", LinearRegression())
    )
    assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), abs=1e-6)


def test_summaries_count_each_person_once():
    frame = pd.DataFrame(
        {"site": list("aaaabb"), "person": [1, 1, 1, 2, 1, 1], "month": [1, 2, 3, 1, 1, 2], "first": [2] * 4 + [3] * 2}
    ).assign(age=[20, 20, 20, 40, 50, 50], score=range(6))
    data = data_of(trial(frame, start="first", individual="person", covariates="age"))
    summaries = build_features(data.sample).summaries
    assert summaries == pytest.approx(np.array([[np.log(4 / 3), 30, 10], [0, 50, 0]]))


def test_summaries_let_a_learner_see_who_else_is_in_the_cluster():
    frame = wedge(starts=(2, 3, 4) * 10)
    frame["score"] += frame.groupby("site")["age"].transform("mean")
    errors = [numbers(trial(frame), cluster_summaries=on, correlation="independence")[1] for on in (True, False)]
    assert errors[0] < errors[1] / 5


@pytest.mark.slow
def test_useless_summaries_stay_out_of_a_large_trials_networks():
    """No covariate tells of a cluster's level here, so the predictions' cluster means should vary as the truth's do."""
    rng, cluster = np.random.default_rng(0), np.arange(400).repeat(600)
    frame = pd.DataFrame(rng.normal(size=(len(cluster), 4)), columns=list("abcd"))
    frame = frame.assign(site=cluster, month=rng.integers(1, 11, len(cluster)), first=2 + cluster % 9)
    mean = np.exp(0.4 * frame["a"] + rng.normal(0, 0.3, 400)[cluster])
    frame["score"] = mean * (rng.random(len(frame)) < 0.3) * rng.lognormal(0, 0.8, len(frame))
    roles = {"outcome": "score", "cluster": "site", "period": "month", "start": "first", "covariates": list("abcd")}
    predicted = sw.crossfit(sw.Trial(frame, **roles), learner="neural").predictions[0]
    truth = 0.3 * np.exp(0.4 * frame["a"] + (0.8**2 + 0.3**2) / 2)
    assert (predicted - truth).groupby(cluster).mean().std() < truth.groupby(cluster).mean().std()


@pytest.mark.parametrize(("asked", "expected"), [("auto", False), (True, True)])
def test_a_network_of_ones_own_gets_summaries_as_any_other_learner_does(asked, expected):
    class Line(nn.Linear):
        def __init__(self, n_inputs, n_periods):
            super().__init__(n_inputs, 1)

        def forward(self, x, period):
            return super().forward(x).squeeze(-1)

    result = sw.fit(trial(), learner=sw.Neural(network=Line, steps=25, members=1), cluster_summaries=asked)
    assert bool(result.method["cluster_summaries"]) == expected


class Constant(BaseEstimator):
    def __init__(self, value=0.0):
        self.value = value

    def fit(self, x, y):
        if self.value is None:
            raise ZeroDivisionError("no good")
        return self

    def predict(self, x):
        return np.full(len(x), self.value)


@pytest.mark.parametrize(("value", "cause"), [(None, "no good"), (np.nan, "NaN")])
@pytest.mark.parametrize("stacked", [False, True])
def test_a_failing_learner_is_named_with_its_fold(value, cause, stacked):
    with pytest.raises(sw.LearnerError, match=r"Constant.*fold 0") as failure:
        sw.fit(trial(), learner=["linear", Constant(value)] if stacked else Constant(value))
    assert cause in str(failure.value)


def test_stacking_weights_that_are_all_zero_give_period_means():
    result = sw.fit(trial(), learner=[Constant(), Constant()])
    assert (result.estimate, result.std_error) == pytest.approx(numbers(trial(), learner="none"))
    assert noted(result, "period means")
    assert "Constant (1) 0.00, Constant (2) 0.00" in result.summary(full=True)


def test_stacking_is_not_fooled_by_a_learner_that_memorises_people():
    frame = wedge(starts=(2, 3, 4) * 6, size=10)
    frame["score"] += 2 * np.sin(
        frame["age"] * 1e4 + frame["site"] * 1e3
    )  # stays with a person, and cannot be predicted
    weights = sw.crossfit(trial(frame), learner=["linear", KNeighborsRegressor(1)]).stacking_weights
    assert weights["linear"].min() > 0.6 > 0.3 > weights["KNeighborsRegressor"].max() >= 0


@pytest.mark.parametrize("name", ["tree", "forest", "boosting", "xgboost", "svm", "superlearner"])
def test_each_named_learner_finds_a_curve_that_a_line_misses(frame, name):
    explained = [
        sw.fit(trial(frame), learner=learner, folds=2).diagnostics.overall_r_squared for learner in (name, "linear")
    ]
    assert explained[0] > explained[1] + 0.2


def test_binary_covariates_may_be_spelled_in_any_way():
    frame = wedge().assign(ward=lambda table: (table["ward"] == "Surgery") * 1)
    for spelling in ({0: "no", 1: "Yes"}, {0: False, 1: True}, {0: "medical", 1: "surgical"}):
        assert_same(trial(frame.assign(ward=frame["ward"].map(spelling))), trial(frame), learner=SMALL)


@pytest.mark.parametrize("options", [{"learner": "hybrid"}, {"learner": SMALL, "pool_periods": False}], ids=str)
def test_repeats_that_train_together_are_those_that_train_alone(monkeypatch, options):
    data, runs, run_trainer = trial(), [], training.run_trainer
    monkeypatch.setattr(training, "run_trainer", lambda *given, **own: runs.append(1) or run_trainer(*given, **own))
    together = sw.crossfit(data, repeats=2, folds=2, keep_models=True, **options)
    assert len(runs) == 1
    monkeypatch.setattr(neural_learner, "MOST_JOINED_SPLITS", 1)
    alone = sw.crossfit(data, repeats=2, folds=2, keep_models=True, **options)
    assert len(runs) == 3
    assert together.predictions.to_numpy() == pytest.approx(alone.predictions.to_numpy(), abs=1e-4)
    assert together.learning_curves.to_numpy() == pytest.approx(alone.learning_curves.to_numpy(), abs=1e-4, nan_ok=True)
    assert together.predict(wedge()) == pytest.approx(alone.predict(wedge()), abs=1e-4)

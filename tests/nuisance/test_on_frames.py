"""scikit-learn's estimators on the user's own columns."""

import numpy as np
import pandas as pd
import pytest
from catboost import CatBoostRegressor
from lightgbm import LGBMRegressor
from sklearn.base import BaseEstimator
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge, TweedieRegressor
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import swtorch as sw
from swtorch.nuisance.regressors.on_frames import needs_positive_targets
from tests.trials import SMALL, cell_means, codes, numbers, squared_error, trial, wedge, with_notes, with_vectors


def spied(data, **options):
    """What each fold's estimator was given."""
    calls = []

    class Spy(BaseEstimator):
        def fit(self, x, y, groups=None, sample_weight=None):
            calls.append((x, y, groups, sample_weight))
            return self

        def predict(self, x):
            return np.zeros(len(x))

    return sw.crossfit(data, learner=sw.OnFrames(Spy()), **options), calls


def test_the_frame_has_the_users_names_types_and_values():
    frame = with_vectors(with_notes(wedge()), length=3).assign(
        row=np.arange(240) * 7 % 240,
        grade=pd.Categorical(["low", "high"] * 120, ["low", "middle", "high"], ordered=True),
        smoker=[True, False, False] * 80,
        visits=pd.array([1, None, 3] * 80, dtype="Int64"),
        answer=["yes", "no", None] * 80,
        born=pd.Timestamp("1950-01-01 08:30") + pd.to_timedelta(np.arange(240) * 7 % 240, "D"),
        code=[10, 20, 30] * 80,
    )
    names = ["row", "age", "ward", "grade", "smoker", "visits", "answer", "born", "code"]
    data = trial(frame, covariates=[*names, "scan"], categorical="code", text="note", as_written=names)
    made, calls = spied(data, debias=False)
    x, y, groups, weight = calls[0]
    assert list(x) == [*names, "scan", "note", "month"]
    expected = frame.set_index("row", drop=False).loc[x["row"]].reset_index(drop=True)
    pd.testing.assert_frame_equal(x[[*names, "month"]], expected[[*names, "month"]].astype({"code": "category"}))
    assert list(x["note"]) == list(expected["note"])
    assert np.array_equal(np.stack(x["scan"]), np.stack(expected["scan"]))
    assert (list(y), list(groups + 1), set(weight)) == (list(expected["score"]), list(expected["site"]), {1})
    assert set(expected["site"]) == set(frame["site"][made.folds[0] != 0])


def test_a_mean_weighs_as_its_size_and_a_prior_is_a_column():
    means = cell_means(wedge().query("person <= site")).assign(beds=lambda table: table["site"] % 5 * 10)
    prior = sw.pretrain(means.assign(score=means["score"] + 0.1), outcome="score", covariates="beds", learner=SMALL)
    x, _, groups, weight = spied(trial(means, covariates="beds", size="n"), prior=prior)[1][0]
    assert list(weight) == list(np.minimum(groups + 1, 5))
    assert x["prior"].to_numpy() == pytest.approx(prior.predict(x), abs=1e-5)


def by_name(last, *more):
    columns = (OneHotEncoder(drop="first"), ["ward", "month"]), ("passthrough", ["age"]), *more
    return make_pipeline(make_column_transformer(*columns), last)


def test_a_pipeline_by_name_is_the_linear_learner():
    expected = numbers(trial(), cluster_summaries=False)
    assert numbers(trial(), learner=sw.OnFrames(by_name(LinearRegression()))) == pytest.approx(expected, rel=1e-6)


SEARCH = {"alpha": [0.1, 1000]}
ESTIMATORS = {
    "search": GridSearchCV(by_name(Ridge()), {"ridge__alpha": SEARCH["alpha"]}, cv=GroupKFold(3)),
    "search within": by_name(GridSearchCV(Ridge(), SEARCH, cv=GroupKFold(3))),
    "search without groups": by_name(GridSearchCV(Ridge(), SEARCH, cv=3)),
    "lightgbm": LGBMRegressor(n_estimators=40, num_leaves=3, min_data_per_group=5, verbose=-1, n_jobs=1),
    "catboost": CatBoostRegressor(
        40, depth=2, cat_features=["ward"], verbose=0, allow_writing_files=False, thread_count=1
    ),
    "wrapped": TransformedTargetRegressor(make_pipeline(HistGradientBoostingRegressor(max_iter=40, max_depth=2))),
    "boosting": HistGradientBoostingRegressor(max_iter=40, max_depth=2),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
def test_searches_and_native_categories_work_and_follow_a_shift(estimator):
    frame, learner = wedge(size=12), sw.OnFrames(estimator)
    frame["score"] += 3 * (frame["ward"] == "Surgery")
    made = sw.crossfit(trial(frame), learner=learner, folds=3)
    assert squared_error(frame, made) < 2  # the noise has a variance of 1.25, and the ward adds 3.5
    shifted = numbers(trial(frame.assign(score=frame["score"] + 25 * frame["on"])), learner=learner, folds=3)
    assert shifted[0] == pytest.approx(sw.estimate(trial(frame), made).estimate + 25, abs=1e-3)


def test_raw_text_reaches_a_vectorizer_also_within_a_stack():
    frame, learner = with_notes(wedge(size=12)), sw.OnFrames(by_name(Ridge(), (TfidfVectorizer(), "note")))
    for own in (learner, [learner, "linear"]):
        assert squared_error(frame, sw.crossfit(trial(frame, text="note"), learner=own)) < 2  # the note adds 3.9


def costs(effect):
    frame, rng = wedge(size=40), np.random.default_rng(0)
    mean = np.exp(frame["age"] / 25 + np.log(effect) * frame["on"])
    return frame.assign(score=rng.poisson(1, len(frame)) * rng.gamma(10, mean / 10))


@pytest.mark.parametrize(
    "estimator",
    [
        by_name(TweedieRegressor(power=1.5, alpha=0, solver="newton-cholesky")),
        LGBMRegressor(objective="tweedie", n_estimators=30, num_leaves=4, verbose=-1, n_jobs=1),
    ],
)
def test_a_tweedie_loss_has_the_effect_divided_out(estimator):
    frame = costs(effect=3)
    result = sw.fit(trial(frame), learner=sw.OnFrames(estimator), scale="ratio")
    assert "pilot_divided" in codes(result)
    assert np.log(result.estimate) == pytest.approx(np.log(3), abs=3 * result.std_error)
    with pytest.raises(sw.DesignError, match="0 or more"):
        sw.fit(trial(frame.assign(score=frame["score"] - 1)), learner=sw.OnFrames(estimator))


def test_dividing_keeps_zeros_and_levels_the_conditions():
    calls = []

    class Positive(BaseEstimator):
        def __init__(self, loss="poisson"):
            self.loss = loss

        def fit(self, x, y, groups):
            calls.append(x.assign(y=y, on=x["month"] >= groups % 3 + 2))
            return self

        def predict(self, x):
            return np.ones(len(x))

    sw.crossfit(trial(costs(effect=3)), learner=sw.OnFrames(Positive()))
    means = calls[0].groupby("on")["y"].mean()
    assert (calls[0]["y"] == 0).mean() == pytest.approx(np.exp(-1), abs=0.04)
    assert means[True] / means[False] == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("estimator", "needs"),
    [
        (TweedieRegressor(power=0), False),
        (LGBMRegressor(), False),
        (by_name(Ridge()), False),
        (CatBoostRegressor(loss_function="Tweedie:variance_power=1.5"), True),
        (GridSearchCV(HistGradientBoostingRegressor(), {"loss": ["squared_error", "poisson"]}), True),
        (GridSearchCV(TweedieRegressor(), {"power": np.array([0, 1.5])}), True),
        (TransformedTargetRegressor(Ridge(), func=np.log1p, inverse_func=np.expm1), True),
    ],
)
def test_losses_for_positive_targets_are_recognised(estimator, needs):
    assert needs_positive_targets(estimator) is needs


def test_what_is_no_regressor_is_refused_and_a_bare_search_points_here():
    for wrong in (LogisticRegression(), Ridge, "linear"):
        with pytest.raises(ValueError, match="regressor"):
            sw.fit(trial(), learner=sw.OnFrames(wrong))
    with pytest.raises(sw.LearnerError, match="OnFrames"):
        sw.fit(trial(), learner=GridSearchCV(Ridge(), SEARCH, cv=GroupKFold(3)))


def test_an_estimators_error_quotes_no_text():
    with pytest.raises(sw.LearnerError, match="'note' as raw text") as failure:
        sw.fit(trial(with_notes(wedge()), covariates="age", text="note"), learner=sw.OnFrames(Ridge()))
    assert "could not convert" in str(failure.value.__cause__)
    assert "could not convert" not in str(failure.value)

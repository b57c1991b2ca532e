"""The public functions' contracts."""

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import swtorch as sw
from swtorch.nuisance import learners
from swtorch.trial.trial import data_of
from tests.trials import noted, numbers, trial, wedge


def test_fit_is_estimate_after_crossfit_in_whatever_form_the_predictions_come():
    frame = wedge().sample(frac=1, random_state=0).rename(index="row {}".format)
    frame.iloc[::17, frame.columns.get_loc("score")] = np.nan
    data = trial(frame)
    made = sw.crossfit(data, learner="linear")
    assert made.predictions.index.equals(frame.dropna().index)
    assert made.folds.shape == made.predictions.shape == (data.n_rows, 1)
    column = made.predictions[0]
    for form in (
        made,
        made.predictions,
        column,
        column.sort_values(),
        column.to_numpy(),
        column.reindex(frame.index).tolist(),
    ):
        result = sw.estimate(data, form)
        assert (result.estimate, result.std_error) == pytest.approx(numbers(data))


@pytest.mark.parametrize(
    ("predictions", "message"),
    [
        (np.zeros(7), "7 predictions.* 240 rows"),
        (np.r_[np.zeros(239), np.nan], "row 240"),
        (wedge()["age"].rename(lambda row: row + 1), "index does not match"),
        ("age", "numbers"),
    ],
)
def test_bad_predictions(predictions, message):
    with pytest.raises(sw.DataError, match=message):
        sw.estimate(trial(), predictions)


def test_predictions_of_another_trial_are_refused():
    with pytest.raises(sw.DataError, match="different trial"):
        sw.estimate(trial(), sw.crossfit(trial(wedge(seed=1)), learner="none"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"efect": "duration"}, "Unknown option 'efect'.*'effect'"),
        ({"effect": "linear"}, "effect must be 'constant' or"),
        ({"folds": 0}, "at least 1"),
        ({"folds": 2.5}, "whole number"),
        ({"center": "yes"}, "True or False"),
        ({"learner": "forrest"}, "'forest'"),
        ({"learner": LinearRegression}, "learner must be"),
        ({"learner": LogisticRegression()}, "regressor"),
        ({"learner": "forest", "folds": 1}, "'none' and 'linear' only"),
        ({"correlation": ["identity", "ar2"]}, "'ar1'"),
        ({"device": "cuda:99"}, "not available.*device='cpu'"),
        ({"correlation": "exchangeable"}, "not a working correlation"),
        ({"device": 0}, "device must be text"),
        ({"device": "tpu"}, "device must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        sw.fit(trial(), **options)


@pytest.mark.parametrize("late", [{"learner": "forest"}, {"folds": 3}])
def test_the_second_step_cannot_change_the_first(late):
    with pytest.raises(ValueError, match="already made"):
        sw.estimate(trial(), sw.crossfit(trial(), learner="linear"), **late)


def test_the_automatic_learner_follows_the_design_and_is_named():
    for data, name in ((trial(covariates=[]), "none"), (trial(), "linear"), (trial(wedge(size=6)), "neural")):
        result = sw.fit(data)  # 240 rows are 48 a fold, and 288 are 57
        assert (result.method["learner"], noted(result, f"The learner is {name!r}")) == (name, True)


@pytest.mark.parametrize(
    ("clusters", "cell_size", "shape", "expected"),
    [(8, 10, "wide", "hybrid"), (6, 20, "wide", "neural"), (8, 10, "linear", "neural"), (100, 300, "wide", "neural")],
)
def test_trees_join_the_networks_on_small_tables_with_many_covariates(clusters, cell_size, shape, expected):
    drawn = sw.simulation.Wedge(clusters=clusters, sequences=3, cell_size=cell_size, size_spread=0, shape=shape).draw()
    assert learners.automatic(data_of(drawn.trial).sample, 5)[0] == expected


def test_more_folds_than_clusters():
    assert noted(sw.fit(trial(wedge(starts=(2, 2, 4, 4))), learner="linear"), "4 folds were used")


@pytest.mark.parametrize(
    ("sequences", "effect", "expected"),
    [
        ((100, 100, 100), "duration", "qif"),
        ((99, 100, 100), "duration", "mixed"),
        ((15, 400, 400), "constant", "qif"),
        ((15, 400, 400), "duration", "mixed"),
        ((400, 400, 50), "period", "qif"),
        ((400, 400, 49), "period", "mixed"),
    ],
)
def test_the_automatic_qif_needs_clusters_enough_for_every_effect(sequences, effect, expected):
    data = trial(wedge(starts=np.repeat([2, 3, 4], sequences), size=1))
    assert sw.fit(data, learner="none", effect=effect).method["correlation"] == expected


def test_a_qif_warns_of_an_effect_with_few_clusters_in_a_large_trial():
    data = trial(wedge(starts=np.repeat([2, 3, 4], (15, 400, 400)), size=1))
    with pytest.warns(sw.AnalysisWarning, match="fewer than 20 clusters stand on one side of 'duration 3'\\."):
        sw.fit(data, learner="none", effect="duration", correlation=["identity", "fitted"])


@pytest.mark.parametrize("options", [{"folds": -7}, {"seed": "x"}, {"debias": 2}, {"repeats": 0}])
def test_a_learners_options_are_checked_beside_supplied_predictions(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        sw.estimate(trial(), wedge()["age"], **options)


def test_a_learners_options_do_nothing_to_supplied_predictions_and_say_so():
    result = sw.estimate(trial(), wedge()["age"], folds=3)
    assert noted(result, "did nothing", "'folds'")
    assert result.estimate == sw.estimate(trial(), wedge()["age"]).estimate

"""Looking inside a cross-fit: importance, and predictions for new rows."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.linear_model import LinearRegression, Ridge

import swtorch as sw
from tests.trials import SMALL, squared_error, trial, wedge, with_doctors, with_notes, with_vectors

pytestmark = pytest.mark.slow

ALL = {"covariates": ["age", "ward", "scan", "doctor"], "categorical": "doctor", "text": "note"}


@pytest.mark.parametrize("learner", ["linear", SMALL])
def test_importance_is_the_variance_that_each_independent_covariate_adds(learner):
    frame = with_vectors(with_notes(wedge(starts=(2, 3, 4) * 10, size=25)), length=4)
    frame["noise"] = np.random.default_rng(0).normal(size=len(frame))
    data = trial(frame, covariates=["noise", "age", "ward", "scan"], text="note")
    table = sw.crossfit(data, learner=learner).importance()
    severe, mild = (frame["note"].str.contains(word) for word in ("severe", "mild"))
    expected = {
        "scan": 4,
        "note": (3 * severe - 2 * mild).var(),
        "age": frame["age"].var() / 100,
        "ward": 2 / 9,
        "noise": 0,
    }
    assert dict(table.to_numpy()) == pytest.approx(expected, rel=0.12, abs=0.05)
    assert table["importance"].is_monotonic_decreasing


@pytest.mark.parametrize("learner", ["none", "tree", ["linear", SMALL]])
def test_keeping_the_models_changes_no_number(learner, tmp_path):
    options = {"learner": learner, "repeats": 2, "folds": 3, "cache": tmp_path}
    plain, kept = (sw.crossfit(trial(), keep_models=keep, **options) for keep in (False, True))
    assert kept.predictions.equals(plain.predictions)
    assert kept.importance().equals(plain.importance())
    assert kept.predict(wedge()).shape == (240,)
    with pytest.raises(ValueError, match="keep_models=True"):
        plain.predict(wedge())


def test_new_rows_get_the_mean_of_the_folds_regressions():
    frame, new = wedge(), wedge(seed=1).sample(30, random_state=0).drop(columns=["score", "on", "site"])
    made = sw.crossfit(trial(frame), learner="linear", debias=False, keep_models=True)

    def x(table):
        return pd.get_dummies(table[["age", "ward", "month"]], columns=["ward", "month"])

    training = [frame[made.folds[0] != fold] for fold in range(5)]
    expected = np.mean([LinearRegression().fit(x(own), own["score"]).predict(x(new)) for own in training], axis=0)
    assert made.predict(new) == pytest.approx(expected)
    assert made.predict(new.iloc[:1]) == pytest.approx(expected[:1])


@pytest.mark.parametrize("learner", [SMALL, "boosting", sw.OnFrames(Ridge())])
def test_new_sites_are_predicted_as_well_as_held_out_ones(learner):
    both = with_vectors(with_doctors(with_notes(wedge(starts=(2, 3, 4) * 8, size=25))))
    both["half"] = both["site"] % 2
    frame, new = both[both["site"] <= 12], both[both["site"] > 12].sample(frac=1, random_state=0)
    columns = {"covariates": "age"} if isinstance(learner, sw.OnFrames) else ALL
    made = sw.crossfit(trial(frame, **columns, strata="half"), learner=learner, keep_models=True)
    assert squared_error(new, made.predict(new)) < 1.2 * squared_error(frame, made)
    with pytest.raises(sw.DataError, match="'half'"):
        made.predict(new.drop(columns="half"))


def test_periods_must_be_the_trials_and_dates_are_grouped_as_its_were():
    frame = wedge().assign(
        month=lambda table: pd.to_datetime({"year": 2024, "month": table["month"], "day": table["person"]})
    )
    made = sw.crossfit(trial(frame, period_length="month"), learner="linear", keep_models=True)
    later = frame.assign(month=frame["month"] + pd.Timedelta(days=20))
    assert made.predict(later) == pytest.approx(made.predict(frame))
    with pytest.raises(sw.DataError, match=r"know the periods.*2025-01-01"):
        made.predict(frame.assign(month=pd.Timestamp("2025-01-01")))


def test_a_prior_has_a_row_and_a_bar_of_its_own():
    prior = sw.pretrain(wedge(starts=(9,) * 40, seed=1), outcome="score", covariates=["age", "ward"], learner=SMALL)
    made = sw.crossfit(trial(), learner=SMALL, prior=prior)
    ax = sw.plots.importance(made, Figure().subplots())
    assert ax.get_yticklabels()[0].get_text() == "prior"
    assert [bar.get_width() for bar in ax.patches] == list(made.importance()["importance"])


def test_a_studys_plot_has_each_spread_over_the_first_methods_and_each_coverage():
    designs = {"a $x$": sw.simulation.Wedge(), "b": sw.simulation.Wedge(shape="noise")}
    runs = sw.simulation.run_study(designs, {name: {"learner": name} for name in ("none", "linear")}, 4)
    ax = sw.plots.study(runs, Figure().subplots())
    sd = runs.pivot_table("estimate", "design", "method", "std")
    assert ax.containers[1].lines[0].get_xdata() == pytest.approx((sd["linear"] / sd["none"]).to_numpy())
    assert sum(text.get_text().endswith("%") for text in ax.texts) == 4
    assert len(sw.plots.study(sw.placebo(trial(), 3, learner="none"), Figure().subplots()).containers) == 1

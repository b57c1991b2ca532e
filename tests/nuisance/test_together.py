"""Networks that several outcomes share."""

from importlib import import_module

import numpy as np
import pandas as pd
import pytest
import torch

import swtorch as sw
from swtorch.nuisance.neural.learner import NeuralLearner
from swtorch.simulation import Wedge
from tests.trials import SMALL, methods_text, trial, wedge, with_notes, with_outcomes

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::swtorch.AnalysisWarning")]

fit_all = import_module("swtorch.analysis.fit_all")
FRAME, NAMES = with_outcomes(), ["score", "high", "pain"]


@pytest.fixture
def repeats(monkeypatch):
    """Gives each outcome's first repeat, with its rows."""

    def fitted(data, **options):
        found, original = [], fit_all.from_repeats

        def spy(sample, training):
            found.append((sample, training.repeats[0]))
            return original(sample, training)

        with monkeypatch.context() as patch:
            patch.setattr(fit_all, "from_repeats", spy)
            patch.setattr(fit_all, "in_threads", lambda job, names: list(map(job, names)))
            sw.fit_all(data, **options)
        return found

    return fitted


@pytest.mark.parametrize("learner", [SMALL, "hybrid"])
def test_no_outcome_of_a_fold_reaches_any_of_its_predictions(repeats, learner):
    options = {"learner": learner, "debias": False, "folds": 3}
    before = repeats(trial(FRAME, outcome=NAMES), **options)
    sites = 1 + np.flatnonzero(before[0][1].fold == 0)
    changed = FRAME.assign(score=FRAME["score"].mask(FRAME["site"].isin(sites), 11 - FRAME["score"]))
    for (sample, one), (_, other) in zip(before, repeats(trial(changed, outcome=NAMES), **options), strict=True):
        is_held_out = one.fold[sample.cluster] == 0
        assert np.sort(other.prediction[is_held_out]) == pytest.approx(np.sort(one.prediction[is_held_out]), abs=1e-5)


@pytest.mark.parametrize("pool_periods", [True, False])
def test_networks_that_learn_nothing_leave_each_outcome_its_own_regression(pool_periods):
    frame = FRAME.assign(doses=np.random.default_rng(0).binomial(6, FRAME["age"] / 100), due=6 + FRAME["person"])
    frame.loc[(frame["site"] == 2) & (frame["month"] == 3), "pain"] = np.nan
    frame.loc[3, "age"] = 130  # which the regressions cut off
    outcomes = [*map(sw.Outcome, NAMES), sw.Outcome("doses", denominator="due", scale="ratio", where="person>1")]
    options = {"learner": sw.Neural(steps=1, learning_rate=0), "pool_periods": pool_periods}
    for outcome, result in zip(outcomes, sw.fit_all(trial(frame, outcome=outcomes), **options).values(), strict=True):
        own = sw.fit(trial(frame, outcome=outcome), **options)
        assert len(result.method["shared_with"]) == 3
        assert (result.estimate, result.std_error) == pytest.approx((own.estimate, own.std_error), rel=1e-6)


def test_each_head_learns_its_own_curve_and_noise_learns_none():
    frame = Wedge(clusters=20, sequences=4, cell_size=20, shape="noise", cluster_sd=0, cell_sd=0).draw().frame
    noise = np.random.default_rng(0).normal(size=(3, len(frame)))
    signals = {"bowl": 2 * frame["x1"].abs(), "wave": 1.5 * np.sin(2 * frame["x1"]) * (2 * frame["x2"] - 1), "noise": 0}
    frame = frame.assign(**{name: own + signal for (name, signal), own in zip(signals.items(), noise, strict=True)})
    roles = {"cluster": "cluster", "period": "period", "start": "start", "covariates": ["x1", "x2"]}
    found = sw.fit_all(sw.Trial(frame, outcome=list(signals), **roles))
    best = [1 - 1 / frame[name].var() for name in signals]
    assert [own.diagnostics.overall_r_squared for own in found.values()] == pytest.approx(best, abs=0.06)
    assert found["bowl"].method["shared_with"] == ["wave", "noise"]
    assert "layers were shared between" in methods_text(found)


def test_outcomes_that_cannot_share_are_trained_alone():
    frame = FRAME.assign(lost=FRAME["score"].mask(FRAME["site"] == 1))
    outcomes = ["score", "high", "lost", sw.Outcome("pain", where="person==1")]
    found = sw.fit_all(trial(frame, outcome=outcomes), learner=SMALL)
    assert [own.method["shared_with"] for own in found.values()] == [["high"], ["score"], [], []]
    assert found["lost"].estimate == pytest.approx(sw.fit(trial(frame, outcome="lost"), learner=SMALL).estimate)
    with_text = sw.fit_all(trial(with_notes(FRAME), outcome=["score", "high"], text="note"), learner=SMALL)
    assert [own.method["shared_with"] for own in with_text.values()] == [[], []]


def test_neither_the_order_of_the_rows_nor_threads_change_a_result():
    before, threads = sw.fit_all(trial(FRAME, outcome=NAMES), learner=SMALL).tidy(), torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        after = sw.fit_all(trial(FRAME.sample(frac=1, random_state=0), outcome=NAMES), learner=SMALL).tidy()
        assert torch.get_num_threads() == 3
    finally:
        torch.set_num_threads(threads)
    pd.testing.assert_frame_equal(after, before)


def test_the_cache_serves_only_the_same_outcomes(tmp_path, monkeypatch):
    options = {"learner": SMALL, "cache": tmp_path, "repeats": 2}
    first = sw.fit_all(trial(FRAME, outcome=NAMES), **options)

    monkeypatch.setattr(NeuralLearner, "predict_outcomes", lambda *arguments: pytest.fail("trained"))
    assert sw.fit_all(trial(FRAME, outcome=NAMES), **options).to_json() == first.to_json()
    with pytest.raises(pytest.fail.Exception, match="trained"):
        sw.fit_all(trial(FRAME.assign(pain=wedge(seed=1)["score"]), outcome=NAMES), **options)

"""What real tables have and simulated ones lack: outliers, sharp interactions, and very many rows."""

import numpy as np
import pytest

import swtorch as sw
from swtorch.nuisance import job
from swtorch.nuisance.folds import ROWS_PER_CELL, even_sample
from swtorch.nuisance.neural import fitting
from swtorch.simulation import Wedge
from swtorch.trial.trial import data_of
from tests.trials import SMALL, lucky_error, methods_text, trial, wedge

pytestmark = pytest.mark.slow


def test_an_outlying_covariate_is_not_carried_into_the_prediction():
    frame = wedge(size=20)
    frame.loc[0, "age"] = 5000  # a line with the true slope of 0.1 would predict 500
    predictions = sw.crossfit(trial(frame, as_written="age"), learner=SMALL).predictions[0]
    assert predictions[0] < frame["score"].max() + frame["score"].std()


@lucky_error
def test_the_hybrid_finds_a_sharp_interaction_and_says_what_it_is(tmp_path):
    frame, rng = wedge(size=15, effect=0), np.random.default_rng(0)
    names = list("abcde")
    frame[names] = rng.normal(size=(len(frame), 5))
    truth = 6.0 * ((frame["a"] > 0) & (frame["b"] > 0.3) & (frame["c"] < 0.5))
    frame["score"] = truth + rng.normal(size=len(frame)) / 2
    predictions = sw.crossfit(data := trial(frame, covariates=names), folds=3)
    assert ((predictions.predictions[0] - truth) ** 2).mean() < 0.2 * truth.var()  # a line leaves about 0.6

    sw.estimate(data, predictions).save(tmp_path / "result.json")
    result = sw.load(tmp_path / "result.json")
    assert result.method["learner"] == "hybrid"
    assert "neural networks and gradient-boosted trees" in methods_text(result)


def test_an_even_sample_keeps_each_sequence_in_each_period():
    frame = wedge(starts=(2,) * 30 + (3,), size=200)
    sample = data_of(trial(frame)).sample
    weight = (np.arange(len(frame)) % 10 > 0) * 1.0
    rows = even_sample(sample, weight, 4000)
    cells = np.bincount(sample.design.group[sample.cluster[rows]] * 4 + sample.period[rows])
    assert weight[rows].all()
    assert cells[:4] == pytest.approx(4000 / 4 * 30 / 31, rel=0.05)
    assert cells[4:] == pytest.approx(ROWS_PER_CELL, rel=0.1)  # its share would be 32
    assert even_sample(sample, weight, len(frame)) is None


def test_training_on_a_sample_of_rows_still_predicts_every_row(monkeypatch):
    drawn = Wedge(clusters=60, sequences=3, cell_size=100, shape="linear").draw()
    for module in (job, fitting):
        monkeypatch.setattr(module, "ENOUGH_ROWS", 4000)
    predictions = sw.crossfit(drawn.trial, learner=SMALL)
    assert np.corrcoef(predictions.predictions[0], drawn.frame["g"])[0, 1] > 0.99
    truth = sw.estimate(drawn.trial, drawn.frame["g"])
    assert sw.estimate(drawn.trial, predictions).estimate == pytest.approx(truth.estimate, abs=truth.std_error / 2)

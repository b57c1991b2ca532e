"""Regressions from one pass, and the hybrid's weight."""

import sys

import numpy as np
import pandas as pd
import pytest

import swtorch as sw
from swtorch.nuisance import hybrid
from swtorch.nuisance.features import Encoder, build_features
from swtorch.nuisance.guards import strays
from swtorch.nuisance.regression import parts
from swtorch.nuisance.regression.matrix import RawMatrix
from swtorch.trial.trial import data_of
from tests.trials import noted, numbers, trial, wedge


@pytest.fixture(scope="module")
def awkward():
    """Gaps and a level in one site alone, a large offset, and what is constant outside that site."""
    frame = wedge().assign(stamp=lambda table: 1e9 + table["age"] ** 2)
    first = frame["site"] == 1
    frame = frame.assign(age=frame["age"].mask(first & (frame["person"] < 3)), ward=frame["ward"].mask(first, "Annex"))
    return trial(frame.assign(beds=np.where(first, 7.3, 0.1)), covariates=["age", "ward", "stamp", "beds"])


@pytest.mark.parametrize("pooled", [True, False])
def test_a_splits_sums_are_those_of_its_encoded_rows(awkward, pooled):
    sample = data_of(awkward).sample
    features, train = build_features(sample), np.arange(12) % 3 != np.arange(3)[:, None]
    found = parts.sums_by_split(sample, RawMatrix(features, "cpu"), train, sample.outcome, sample.people, pooled)
    for clusters, own in zip(train, found, strict=True):
        rows = np.flatnonzero(clusters[sample.cluster])
        z = pd.DataFrame(
            np.column_stack([Encoder.fit(features, rows, sample.people)(features, rows), sample.outcome[rows]])
        )
        period = sample.period[rows]
        centred = (z - z.groupby(period).transform("mean")).to_numpy()
        expected = (
            [centred.T @ centred] if pooled else [centred[period == j].T @ centred[period == j] for j in range(4)]
        )
        assert own.sums(own.encoder()).product == pytest.approx(np.array(expected), abs=1e-5)


def test_a_pass_for_each_split_gives_what_one_for_all_does(awkward, monkeypatch):
    expected = numbers(awkward)
    monkeypatch.setattr(parts, "MOST_NUMBERS", 0)
    assert numbers(awkward) == pytest.approx(expected, rel=1e-8)


def test_a_long_column_still_shows_its_one_stray(monkeypatch):
    monkeypatch.setattr(strays, "QUICK_LOOK", 50)
    frame = wedge()
    frame.loc[7, "age"] = 900
    assert noted(sw.crossfit(trial(frame, as_written="age"), learner="linear"), "1 value of 'age'")


def test_the_trees_weight_is_least_squares_when_sure_and_the_usual_one_when_not():
    rng = np.random.default_rng(0)
    change, noise, ones, each = rng.normal(size=4000), rng.normal(size=4000), np.ones(4000), np.arange(4000)

    def weight(share, spread):
        return hybrid._weight(share * change + spread * noise, change, ones, each)  # noqa: SLF001

    assert [weight(share, 0.1) for share in (-0.3, 0.05, 0.8, 1.4)] == pytest.approx([0, 0, 0.8, 1], abs=0.01)
    assert weight(0.9, 1000) == pytest.approx(hybrid.USUAL_WEIGHT, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("pooled", [True, False])
def test_the_hybrid_is_blind_to_its_own_fold_and_follows_a_shift(pooled):
    frame = wedge(size=12).eval("score = score + 4 * (age > 50) * (ward == 'Surgery')")
    options = {"learner": "hybrid", "folds": 3, "pool_periods": pooled}
    before = sw.crossfit(trial(frame), debias=False, **options)
    own = before.folds[0] == 0
    spoiled = frame.assign(score=frame["score"].mask(own, 20 * np.sin(frame["age"])))
    after = sw.crossfit(trial(spoiled), debias=False, **options)
    assert (after.predictions[0] - before.predictions[0])[own].abs().max() < 1e-9
    shifted = numbers(trial(frame.assign(score=frame["score"] + 25 * frame["on"])), **options)
    assert shifted[0] == pytest.approx(numbers(trial(frame), **options)[0] + 25, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("clusters", [3, 4, 6])
def test_the_hybrid_takes_few_clusters_and_does_without_lightgbm(monkeypatch, clusters):
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    made = sw.crossfit(trial(wedge(starts=np.resize([2, 3, 4], clusters), size=10)), learner="hybrid")
    assert noted(made, "LightGBM did not load")
    assert made.stacking_weights[["neural", "boosting"]].sum(axis=1).to_numpy() == pytest.approx(1)

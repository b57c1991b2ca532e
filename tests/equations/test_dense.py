"""The collapsed equations against dense ones, on random designs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import swtorch as sw
from swtorch.equations import cells, leverage
from tests.equations import dense
from tests.trials import small_qif

pytestmark = pytest.mark.slow

EXTRA = ["exchangeable", "period", "individual", "ar1", "mean", "trend"]


def open_cohort(seed, periods, people, strata, never):
    rng = np.random.default_rng(seed)
    starts = np.resize([*rng.choice(np.arange(1, periods + 1), periods - 1, replace=False), *[np.inf] * never], 70)
    cluster, period, person = (index.ravel() for index in np.indices((len(starts), periods, people)))
    frame = pd.DataFrame({"cluster": cluster, "period": period + 1, "individual": person, "start": starts[cluster]})
    frame["stratum"] = rng.integers(strata, size=len(starts))[cluster]
    frame["g"] = rng.normal(size=len(frame))
    frame["y"] = rng.normal(size=len(starts))[cluster] + rng.normal(size=len(frame)) + (period + 1 >= starts[cluster])
    return frame[rng.random(len(frame)) < 0.75]


@settings(max_examples=60)
@given(
    design=st.tuples(st.integers(0, 10**6), st.integers(3, 4), st.integers(1, 3), st.integers(1, 2), st.booleans()),
    effect=st.sampled_from(["constant", "duration", "period", "saturated"]),
    extra=st.lists(st.sampled_from(EXTRA), max_size=2, unique=True),
    center=st.booleans(),
    correction=st.sampled_from(["none", "md"]),
)
@small_qif
def test_collapsed_equals_dense(design, effect, extra, center, correction):
    frame, bases = open_cohort(*design), ["identity", *extra]
    columns = {"cluster": "cluster", "period": "period", "start": "start", "individual": "individual"}
    trial = sw.Trial(frame, outcome="y", strata="stratum", **columns)
    result = sw.estimate(trial, frame["g"], effect=effect, correlation=bases, center=center, correction=correction)
    assume(result.method["converged"])
    by_period = effect in ("period", "saturated")
    control = (frame["period"] < frame["start"]).groupby([frame["period"]]).transform("any")
    terms = result.tidy()[["period", "duration"]].to_numpy().tolist()
    beta, vcov = dense.solve(frame.assign(used=control | (not by_period)), terms, bases, center, correction == "md")
    assert result.tidy()["estimate"].to_numpy() == pytest.approx(beta, rel=1e-6, abs=1e-8)
    assert result.vcov.to_numpy() == pytest.approx(vcov, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("correlation", [["identity", "individual", "mean"], "fitted"])
@small_qif
def test_the_size_of_chunks_changes_nothing(monkeypatch, correlation):
    frame = open_cohort(1, 4, 3, 2, True)
    trial = sw.Trial(frame, outcome="y", cluster="cluster", period="period", start="start", individual="individual")
    whole = sw.estimate(trial, frame["g"], effect="duration", correlation=correlation)
    monkeypatch.setattr(cells, "CHUNK", 50)
    chunked = sw.estimate(trial, frame["g"], effect="duration", correlation=correlation)
    assert chunked.vcov.to_numpy() == pytest.approx(whole.vcov.to_numpy(), rel=1e-8)


@pytest.mark.parametrize("correlation", [["identity", "mixed"], "fitted"])
def test_clusters_that_are_alike_share_their_leverage(monkeypatch, correlation):
    data = sw.simulation.Wedge(clusters=240, sequences=3, size_spread=0, fixed_cells=True, transition=True).draw().trial
    shared = sw.fit(data, learner="none", effect="duration", correlation=correlation)
    monkeypatch.setattr(leverage, "LARGE_GROUP", 1000)
    alone = sw.fit(data, learner="none", effect="duration", correlation=correlation)
    assert shared.vcov.to_numpy() == pytest.approx(alone.vcov.to_numpy(), rel=1e-9)

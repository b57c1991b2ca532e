"""Ratios near a risk of 0 or 1. experiments/rare_events.py measures their level on enough trials."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.optimize import root
from scipy.special import expit

import swtorch as sw
from swtorch.equations import links, ratios
from swtorch.simulation import Wedge
from tests.trials import codes, few_events, lucky_error

FILES = Path(__file__).parent / "files"
ROLES = {"outcome": "y", "cluster": "site", "period": "period", "start": "start"}


def counts(seed, risk, clusters=12, size=20, spread=0.0, odds_ratio=1.0):
    rng = np.random.default_rng(seed)
    site, period = np.indices((clusters, 5)).reshape(2, -1)
    n, treated = (size * np.exp(0.3 * rng.normal(size=clusters))).round()[site], period > site % 4
    log_odds = np.log(risk / (1 - risk)) + spread * rng.normal(size=clusters)[site] + np.log(odds_ratio) * treated
    frame = pd.DataFrame({"site": site, "period": period + 1, "start": 2 + site % 4, "treated": treated * 1, "n": n})
    return frame.assign(y=rng.binomial(n.astype(int), expit(log_odds)))


def fit(frame, **options):
    return sw.fit(sw.Trial(frame, denominator="n", **ROLES), **options)


def test_a_rare_ratio_is_that_of_glm():
    with pytest.warns(sw.AnalysisWarning, match="events are too few to tell much: 5 under control and 7 under"):
        assert fit(pd.read_csv(FILES / "rare_ratio.csv"), scale="ratio").estimate == pytest.approx(1.12, abs=0.02)


def test_events_in_a_period_without_controls_do_not_count():
    data = sw.Trial(pd.read_csv(FILES / "separated.csv"), **ROLES)
    with pytest.warns(sw.AnalysisWarning, match="no standard error"):
        assert "no_events" in codes(sw.fit(data))
    with pytest.raises(sw.DesignError, match="no events under treatment, in the periods that allow a comparison"):
        sw.fit(data, scale="ratio")


@lucky_error
def test_an_odds_ratio_in_the_hundreds(real):
    roles = {"cluster": "clinic", "period": "step", "treatment": "treated", "where": "first_visit=1"}
    data = sw.Trial(sw.read(real / "mozambique_anc.csv.gz"), outcome="proteinuria", **roles)
    assert sw.fit(data, scale="odds", correlation="independence").estimate == pytest.approx(1153, abs=1)
    assert 200 < sw.fit(data, scale="odds").estimate < 5000


@pytest.mark.slow
@few_events
@pytest.mark.parametrize(("risk", "scale"), [(0.01, "ratio"), (0.99, "odds")])
def test_the_default_converges_wherever_glm_does_and_keeps_its_level(risk, scale):
    p_values = []
    for seed in range(60):
        frame = counts(seed, risk)
        rare = frame["y"] if risk < 0.5 else frame["n"] - frame["y"]
        if rare[frame["period"].between(2, 4)].groupby(frame["treated"]).sum().min() > 0:
            p_values.append(fit(frame, scale=scale).p_value)
    assert len(p_values) > 45
    assert (np.array(p_values) < 0.05).sum() <= 6  # of a binomial at 5%, with a chance of 97%


def test_an_odds_ratio_in_the_millions():
    frame = counts(0, 1e-4, size=100_000, odds_ratio=1e7)
    assert np.log(fit(frame, scale="odds").estimate) == pytest.approx(np.log(1e7), abs=0.3)


@pytest.mark.parametrize("correction", ["none", "md"])
def test_the_equations_and_their_variance_by_hand(monkeypatch, correction):
    """Instruments from no effect, and the exact Jacobian. `md` takes one Newton step without each cluster."""
    monkeypatch.setattr(ratios, "CLEAR_EFFECT", np.inf)
    frame = counts(3, 0.1, size=80, spread=0.7, odds_ratio=3)
    result = fit(frame, scale="odds", correlation="nested", estimand="common", correction=correction)
    share, (y, n, treated) = (
        result.method["covariance"],
        (frame[name].to_numpy().reshape(12, 5) for name in ("y", "n", "treated")),
    )
    risk = y.sum(0) / n.sum(0)
    slope = risk * (1 - risk)
    noise = share["row"] / (1 / n).mean() / (n * slope / slope.mean())
    covariance = share["cluster"] + (share["cell"] + noise)[:, :, None] * np.eye(5)
    x = np.concatenate([np.tile(np.eye(5), (12, 1, 1)), treated[:, :, None]], 2)
    z = np.linalg.solve(covariance, x) / slope[:, None]

    def scores(theta):
        return np.einsum("ijp,ij->ip", z, y / n - expit(x @ theta))

    theta = root(lambda theta: scores(theta).sum(0), np.full(6, -1.0), tol=1e-12).x
    parts = np.einsum("ijp,ij,ijq->ipq", z, expit(x @ theta) * expit(-x @ theta), x)
    bread = np.linalg.inv(parts.sum(0) - (parts if correction == "md" else 0))
    influence = (bread @ scores(theta)[:, :, None])[:, -1, 0]
    assert (np.log(result.estimate), result.std_error) == pytest.approx(
        (theta[-1], np.linalg.norm(influence)), rel=1e-6
    )


def test_the_default_variance_is_at_least_half_of_the_model_based_one():
    """Without any noise, the robust variance is 0 but for rounding, and the model's is the binomial one."""
    frame = counts(0, 0.3).assign(n=1000, y=300 + np.arange(60) % 7 // 6)
    result = fit(frame, scale="odds")
    glm = smf.glm("y + I(n - y) ~ C(period) + treated", frame, family=sm.families.Binomial()).fit()
    assert result.std_error == pytest.approx(glm.bse["treated"] / 2**0.5, rel=0.02)
    assert "variance_floor" in codes(result)
    assert fit(frame, scale="odds", correction="blend").std_error < result.std_error / 10


def test_weights_that_give_no_ratio_give_way_to_independence(monkeypatch, tmp_path):
    def fail(*arguments):
        raise links.NoSolutionError

    monkeypatch.setattr(links, "at_effects", fail)
    frame = counts(0, 0.3)
    result = fit(frame, scale="ratio")
    assert result.conf_int() == fit(frame, scale="ratio", correlation="independence").conf_int()
    result.report(tmp_path / "report.html")
    assert "took the place of an estimated covariance" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.warns(sw.AnalysisWarning, match="so the correlation is 'independence'"):
        fit(frame, scale="ratio", correlation="mixed")


@few_events
@pytest.mark.filterwarnings("ignore:Warning. .*'x'")
def test_adjustment_that_leaves_no_ratio_is_dropped():
    """The treated happen to have the high x, which predicts more events than they had."""
    frame = Wedge(clusters=12, sequences=4, outcome="binary", effect=0).draw().frame
    treated, rng = frame["period"] >= frame["start"], np.random.default_rng(0)
    frame["x"] = rng.random(len(frame)) < np.where(treated, 0.9, 0.3)
    frame["y"] = frame["x"] & (rng.random(len(frame)) < np.where(treated, 0.02, 0.9))
    data = sw.Trial(frame, covariates=["x"], **ROLES | {"cluster": "cluster"})
    with pytest.warns(sw.AnalysisWarning, match="this analysis is unadjusted"):
        result = sw.fit(data, learner="linear", scale="ratio")
    assert result.method["learner"] == "none"
    assert result.estimate == sw.fit(data, learner="none", scale="ratio").estimate


def test_a_few_refunds_among_revenues():
    frame = (
        Wedge(clusters=12, sequences=4)
        .draw()
        .frame.assign(site=lambda rows: rows["cluster"], y=lambda rows: rows["y"] + 20)
    )
    frame.loc[[5, 50, 500], "y"] = -3.2, -1.5, -12.4
    result = sw.fit(sw.Trial(frame, **ROLES), scale="ratio", correlation="independence", estimand="individual")
    glm = smf.glm(
        "y ~ C(period) + I(1 * (period >= start))", frame, family=sm.families.Gaussian(sm.families.links.Log())
    )
    assert np.log(result.estimate) == pytest.approx(glm.fit(start_params=[3, 0, 0, 0, 0, 0]).params.iloc[-1], rel=0.02)

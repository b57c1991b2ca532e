import numpy as np
import pytest
from scipy import stats

import swtorch as sw
from swtorch.diagnostics import variation as estimation
from swtorch.simulation import Wedge
from tests.trials import trial, wedge


def test_a_parallel_trial_has_the_icc_of_an_analysis_of_variance():
    frame = wedge(starts=(1, np.inf) * 8, periods=1, size=6)
    frame["score"] += 2 * np.sin(frame["site"])
    means = frame.groupby(["on", "site"])["score"].mean()
    between = 6 * ((means - means.groupby("on").transform("mean")) ** 2).sum() / 14
    within = frame.groupby("site")["score"].var().mean()
    icc = sw.fit(trial(frame), learner="none").icc
    assert icc.icc == pytest.approx((between - within) / (between + 5 * within), rel=1e-4)
    assert np.isnan([icc.cac, icc.iac, icc.between_periods]).all()


def test_adjustment_takes_out_what_covariates_explain():
    drawn = Wedge(clusters=400, sequences=3, cluster_sd=0.3, cell_sd=0.2, size_spread=0, fixed_cells=True).draw()
    icc = sw.estimate(drawn.trial, drawn.frame["g"]).icc
    # The shape adds 0.16 to the variance of a cluster, and 1.0625 to that of a row. A cell has 14 rows.
    assert (icc.icc, icc.adjusted.icc) == pytest.approx((0.29 / 2.3525, 0.13 / 1.13), abs=0.02)
    assert (icc.cac, icc.adjusted.cac) == pytest.approx((0.25 / 0.29, 0.09 / 0.13), abs=0.05)
    assert icc.adjusted.between_periods == pytest.approx(0.09 / (0.13 + 1 / 14), abs=0.05)


def test_one_row_a_cell_gives_only_the_correlation_of_periods():
    result = sw.fit(trial(wedge(starts=(2, 3, 4) * 300, size=1)), learner="linear")
    assert result.icc.adjusted.between_periods == pytest.approx(0.25 / 1.25, abs=0.04)
    assert np.isnan([result.icc.icc, result.icc.cac, result.icc.sd]).all()
    assert "none with one row a cell" in result.summary()


def test_many_effects_are_taken_as_known(monkeypatch):
    data = Wedge(clusters=90, sequences=3, rising=True, effect=5).draw().trial
    exact = sw.fit(data, learner="none", effect="duration").icc.icc
    monkeypatch.setattr(estimation, "MOST_EFFECTS", 2)
    assert sw.fit(data, learner="none", effect="duration").icc.icc == pytest.approx(exact, rel=0.02)


def test_it_is_shown_and_saved(tmp_path):
    result = sw.fit(trial(individual="person"), learner="linear")
    result.save(tmp_path / "result.swt")
    loaded, icc = sw.load(tmp_path / "result.swt"), result.icc
    loaded.report(tmp_path / "report.html")
    assert loaded.icc == icc
    assert result.to_dict()["icc"]["adjusted"]["iac"] == icc.adjusted.iac
    for page in (loaded.summary(), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert f"{icc.icc:.3f} within a period, CAC {icc.cac:.2f}, IAC {icc.iac:.2f}" in page


def test_the_limits_are_near_the_exact_ones_of_an_analysis_of_variance():
    frame = wedge(starts=(1, np.inf) * 20, periods=1, size=6)
    frame["score"] += 2 * np.sin(frame["site"])  # with light tails, so that the limits are not widened
    means = frame.groupby(["on", "site"])["score"].mean()
    between = 6 * ((means - means.groupby("on").transform("mean")) ** 2).sum() / 38
    ratios = between / frame.groupby("site")["score"].var().mean() / stats.f.ppf([0.95, 0.05], 38, 200)
    icc = sw.fit(trial(frame), learner="none", level=0.9).icc
    assert [icc.conf_low, icc.conf_high] == pytest.approx((ratios - 1) / (ratios + 5), abs=0.012)

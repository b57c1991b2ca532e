"""The covariances that know the cell sizes."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import swtorch as sw
from swtorch.equations import cells, correlation, reml
from swtorch.simulation import Wedge
from swtorch.trial.trial import data_of
from tests.reference.cohorts import cohorts
from tests.trials import SIMULATED, small_qif, trial, wedge

# The effect; CR2 with its degrees of freedom; CR3; and the ICC, the CAC and the IAC.
LME4 = {
    "closed": (0.9755627, 0.2267709, 10.20775, 0.2481985, 0.3562272, 0.8295105, 0.2828532),
    "gaps": (0.7995297, 0.2790015, 8.913068, 0.3312621, 0.3904422, 0.8119687, 0.3076766),
    "open": (1.046774, 0.2430234, 9.987887, 0.2663533, 0.3594763, 0.9138017, 0.195226),
}
USUAL = {"learner": "none", "correlation": "nested", "estimand": "common"}


def as_lme4(name):
    data = sw.Trial(cohorts()[name], individual="individual", strata="stratum", **SIMULATED)
    cr2, cr3 = (sw.fit(data, correction=correction, **USUAL) for correction in ("kc", "md"))
    return cr2.estimate, cr2.std_error, cr2.df, cr3.std_error, cr2.icc.icc, cr2.icc.cac, cr2.icc.iac


@pytest.mark.parametrize("name", ["closed", "gaps"])
def test_a_closed_cohort_is_lme4s(name):
    assert as_lme4(name) == pytest.approx(LME4[name], rel=2e-4)


def test_an_open_cohort_is_near_lme4s():
    """Cell means then lack a little of what the rows tell."""
    found, expected = as_lme4("open"), LME4["open"]
    assert found[0] == pytest.approx(expected[0], abs=0.15 * expected[1])
    assert found[1:4] == pytest.approx(expected[1:4], rel=0.05)
    assert found[4:] == pytest.approx(expected[4:], abs=0.03)


def test_the_expected_squares_of_an_open_cohort_are_traces():
    sample = data_of(sw.Trial(cohorts()["open"], individual="individual", **SIMULATED)).sample
    cell, person = (np.equal.outer(index, index) * 1.0 for index in (sample.cell, sample.person))
    deviation = np.eye(len(cell)) - cell / cell.sum(1)
    form = deviation @ (person / person.sum(1)) @ deviation
    expected = (np.trace(form), np.trace(form @ person))
    assert (sample.followup.df.sum(), sample.followup.person_df.sum()) == pytest.approx(expected)


def uneven(**changes):
    settings = {"clusters": 12, "sequences": 4, "cell_size": 6, "size_spread": 0.8, "decay": 0.6, "cluster_sd": 0.6}
    return Wedge(**(settings | changes)).draw(3).frame


def dense_parts(frame):
    """The regressors, and each component's matrix, over the rows."""
    time, same = frame["period"].to_numpy(float), np.equal.outer(*[frame["cluster"].to_numpy()] * 2)
    gap, slope = np.abs(time[:, None] - time), (time - 3) / np.sqrt(2)
    x = np.column_stack([frame["period"] >= frame["start"], pd.get_dummies(time)]).astype(float)
    shapes = {"cell": gap == 0, "cluster": 1, "slope": np.outer(slope, slope), "decay": 0.5 ** (gap * 3 / 4)}
    return x, {name: shape * same * 1.0 for name, shape in shapes.items()} | {"row": np.eye(len(time))}


def test_mixed_is_reml_on_the_rows():
    frame = uneven(cell_size=2, cluster_sd=1)
    (x, shapes), y = dense_parts(frame), frame["y"].to_numpy()

    def gls(theta):
        v = np.tensordot(theta, list(shapes.values()), 1)
        z = np.linalg.solve(v, x)
        beta = np.linalg.solve(z.T @ x, z.T @ y)
        deviance = np.linalg.slogdet(v)[1] + np.linalg.slogdet(z.T @ x)[1] + y @ np.linalg.solve(v, y - x @ beta)
        return deviance, beta[0]

    best = minimize(lambda theta: gls(theta)[0], np.full(5, 0.3), bounds=[(0, 9)] * 4 + [(0.1, 9)], tol=1e-12)
    result = sw.fit(sw.Trial(frame, **SIMULATED), learner="none", correlation="mixed", estimand="common")
    assert result.method["covariance"]["fan"] == 0
    assert result.estimate == pytest.approx(gls(best.x)[1], rel=2e-4)


@pytest.mark.parametrize("estimand", ["cluster", "individual", "common"])
def test_the_weights_of_each_estimand(estimand):
    frame = uneven().query("(cluster + 2 * period) % 7 != 0")
    result = sw.fit(sw.Trial(frame, **SIMULATED), learner="none", correlation="mixed", estimand=estimand)
    means = frame.groupby(["cluster", "period", "start"], as_index=False)["y"].agg(["mean", "size"])
    (x, shapes), share = dense_parts(means), result.method["covariance"]
    fading = (4 * means["size"] / means.groupby("cluster")["size"].transform("mean")).clip(upper=1) ** 3
    noise = (fading / means["size"]).groupby(means["cluster"]).sum() / fading.groupby(means["cluster"]).sum()
    scale = noise.mean() if estimand == "common" else means["cluster"].map(noise)
    shapes["row"] = np.diag(1 / means["size"] / scale)
    weights = np.linalg.inv(sum(share[name] * shape for name, shape in shapes.items()))
    if estimand == "individual":
        weights *= means.groupby("cluster")["size"].transform("mean").to_numpy()
    assert share["fan"] == 0
    assert result.estimate == pytest.approx(np.linalg.solve(x.T @ weights @ x, x.T @ weights @ means["mean"])[0])


def test_with_one_person_a_cell_mixed_is_fitted():
    data = trial(wedge(size=1))
    mixed, fitted = (sw.fit(data, learner="none", correlation=name, correction="kc") for name in ("mixed", "fitted"))
    assert mixed.tidy().equals(fitted.tidy())


@pytest.mark.parametrize("by", [[], ["x2"]])
def test_counts_tell_as_much_as_their_rows(by):
    frame = uneven(outcome="binary", risk=0.3, effect=0.1)
    counts = frame.groupby(["cluster", "period", "start", *by], as_index=False).agg(y=("y", "sum"), n=("y", "size"))
    options = {"learner": "linear", "estimand": "common", "correction": "kc"}
    rows = sw.fit(sw.Trial(frame, covariates=by, **SIMULATED), **options)
    counted = sw.fit(sw.Trial(counts, covariates=by, denominator="n", **SIMULATED), **options)
    assert counted.conf_int() == pytest.approx(rows.conf_int())
    assert (counted.icc.icc, counted.icc.adjusted.sd) == pytest.approx((rows.icc.icc, rows.icc.adjusted.sd))


def test_rows_that_are_means_show_their_noise_through_their_sizes():
    design = Wedge(clusters=1000, sequences=7, cell_size=4, size_spread=1, shape="noise", cluster_sd=0.5, cell_sd=0.3)
    means = design.draw().frame.groupby(["cluster", "period", "start"], as_index=False)["y"].agg(y="mean", n="size")
    result = sw.fit(sw.Trial(means, size="n", **SIMULATED), **USUAL)
    variances = pd.Series({"cluster": 0.25, "cell": 0.09, "row": (1 / means["n"]).mean()})
    assert result.method["covariance"] == pytest.approx(dict(variances / variances.sum()), abs=0.06)
    assert np.isnan(result.icc.icc)


@pytest.mark.parametrize("cohort", [False, True])
def test_a_sample_of_a_large_trials_clusters_finds_the_components(cohort):
    design = Wedge(clusters=2500, sequences=3, cell_size=3, shape="noise", cluster_sd=0.6, cell_sd=0.4, cohort=cohort)
    frame = design.draw().frame.query("(individual + period) % 4 != 0")
    assert design.clusters > reml.MOST_CLUSTERS
    result = sw.fit(sw.Trial(frame, individual="individual", **SIMULATED), **USUAL)
    icc, noise = result.icc, (1 / frame.groupby(["cluster", "period"]).size()).groupby("cluster").mean().mean()
    share = result.method["covariance"]["cluster"]
    assert share == pytest.approx(0.36 / (0.52 + (1 + 0.49 * cohort) * noise), abs=0.07)
    total = 0.36 + 0.16 + 1 + 0.49 * cohort
    assert (icc.icc, icc.cac, icc.sd) == pytest.approx((0.52 / total, 0.36 / 0.52, total**0.5), abs=0.04)
    assert icc.iac == pytest.approx(0.49 / 1.49 if cohort else np.nan, abs=0.03, nan_ok=True)


def test_level_and_slope_may_go_together():
    frame = wedge(starts=(2, 3, 4) * 20)
    frame["score"] += 10 * np.sin(frame["site"]) * frame["month"]
    shares = sw.fit(trial(frame), learner="linear").method["covariance"]
    # Months 1 to 4 have the mean 2.5, the variance 1.25 and the mean square 7.5.
    expected = {"cluster": 2.5**2 / 7.5, "slope": 1.25 / 7.5, "fan": 2.5 * 1.25**0.5 / 7.5}
    assert shares == pytest.approx(expected | {"cell": 0, "decay": 0, "row": 0}, abs=0.02)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_outcomes_unit_changes_nothing(unit):
    frame = uneven(cohort=True)
    plain, scaled = (
        sw.fit(sw.Trial(frame.assign(y=(frame["y"] + 1000) * factor), individual="individual", **SIMULATED))
        for factor in (1, unit)
    )
    assert np.array(scaled.conf_int()) / unit == pytest.approx(plain.conf_int(), rel=1e-6)


def test_cells_without_spread_count_as_one_person():
    frame = wedge(size=1)
    copies = frame.loc[frame.index.repeat(frame["site"])]
    once, repeated = (sw.fit(trial(rows), **USUAL) for rows in (frame, copies))
    assert repeated.estimate == pytest.approx(once.estimate, abs=0.02 * once.std_error)
    assert repeated.icc.icc == pytest.approx(1)


@pytest.mark.parametrize("bases", [["identity", "mixed"], ["nested", "mixed", "trend"]])
@small_qif
def test_they_may_be_bases_of_a_qif_whatever_the_chunks(monkeypatch, bases):
    data = sw.Trial(uneven(clusters=60, cohort=True), individual="individual", **SIMULATED)
    whole = sw.fit(data, correlation=bases)
    monkeypatch.setattr(cells, "CHUNK", 50)
    assert sw.fit(data, correlation=bases).conf_int() == pytest.approx(whole.conf_int(), rel=1e-8)
    assert whole.conf_int()[0] < 1 < whole.conf_int()[1]


def test_auto_takes_no_matrices_that_would_outgrow_the_data():
    def choice(clusters, periods, size):
        return correlation.automatic_covariance(np.broadcast_to(float(size), (clusters, periods)))

    assert choice(40, 100, 2) == choice(20_000, 72, 1) == choice(20_000, 72, 100) == "mixed"
    assert choice(20_000, 72, 2) == "fitted"


def test_blend_is_the_mean_of_two_covariances():
    data = sw.Trial(uneven(), **SIMULATED)
    md, kc, blend = (sw.fit(data, effect="duration", correction=name) for name in ("md", "kc", "blend"))
    assert blend.vcov.to_numpy() == pytest.approx((md.vcov + kc.vcov).to_numpy() / 2)
    assert blend.df == 12 - 4
    with pytest.raises(sw.DesignError, match="single basis"):
        sw.fit(data, correlation="qif", correction="blend")


@pytest.mark.parametrize(
    ("clusters", "options", "expected"),
    [
        (12, {}, "blend"),
        (12, {"effect": "duration", "correlation": "nested"}, "blend"),
        (12, {"effect": "period"}, "kc"),
        (24, {"effect": "saturated"}, "kc"),
        (102, {"correlation": "mixed"}, "md"),
        *[(60, {"correlation": named}, "md") for named in ("independence", "fitted", "qif", "bic")],
        (60, {"correlation": ["identity", "mixed"]}, "md"),
    ],
)
def test_the_automatic_correction_goes_by_the_design(clusters, options, expected):
    data = Wedge(clusters=clusters, sequences=3).draw().trial
    assert sw.fit(data, learner="none", **options).method["correction"] == expected

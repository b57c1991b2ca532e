"""An analysis is resolved before any training: check refuses what fit does, and each fallback has a note."""

import numpy as np
import pytest

import swtorch as sw
from swtorch.equations import correlation, cr2, reml
from swtorch.inference import variances
from swtorch.nuisance import predictions
from swtorch.results.result import record_of
from tests.trials import FLAGS, UNADJUSTED, codes, lucky_error, small_qif, trial, wedge

REFUSED = [
    (wedge((2, 3, 3, 4, 4) + (4,) * 30), {"effect": "duration", "correlation": "qif"}, "rests on one cluster"),
    (
        wedge((2, 3, 4) * 2),
        {"effect": "duration", "correlation": "identity,mean,trend"},
        "more clusters than equations",
    ),
    (wedge(), {"effect": "duration", "correlation": "mean"}, "is a basis of a QIF"),
    (wedge((2, 3) * 3), {"effect": "duration", "correlation": "mean,mean"}, "do not identify every effect"),
    (wedge((2, 3)), {"learner": "linear,tree"}, "two training clusters"),
    (wedge((2, 3, 4)), {"learner": "neural", "folds": 2}, "two training clusters"),
    (wedge(), {"correction": "cr4"}, "correction must be one of"),
]


@pytest.mark.parametrize(("frame", "options", "words"), REFUSED)
def test_check_refuses_what_fit_refuses_and_nothing_is_trained(run, tmp_path, monkeypatch, frame, options, words):
    monkeypatch.setattr(predictions, "cross_fit", lambda *given: pytest.fail("a learner was trained"))
    frame.to_csv(tmp_path / "trial.csv", index=False)
    flags = [f"--{name}={value}" for name, value in options.items()]
    for command in ("check", "fit"):
        status, _, error = run(command, tmp_path / "trial.csv", *FLAGS, *flags)
        assert (status, words in error) == (2, True), error


def test_cr2_that_would_not_fit_into_memory_is_refused_or_noted(monkeypatch):
    monkeypatch.setattr(cr2, "MAX_NUMBERS", 10)
    result = sw.fit(trial(), learner="none")
    assert (result.method["correction"], "md_instead" in codes(result)) == ("md", True)
    monkeypatch.setattr(predictions, "cross_fit", lambda *given: pytest.fail("a learner was trained"))
    with pytest.raises(sw.DesignError, match="are for small trials"):
        sw.fit(trial(), correction="kc")


@lucky_error
def test_a_cross_fit_serves_other_correlations_than_its_own():
    data = trial(wedge((2, 3, 4) * 2))
    made = sw.crossfit(data, learner="linear", effect="duration", correlation=["identity", "mean", "trend"])
    assert (
        sw.estimate(data, made, correlation="mixed").estimate
        == sw.fit(data, learner="linear", effect="duration").estimate
    )


@small_qif
def test_each_fallback_has_a_note(monkeypatch):
    people = trial(wedge((2, 3, 4) * 20, size=1))
    assert "components_by_moments" in codes(sw.fit(people, learner="none", correlation="mixed"))
    result = sw.fit(people, learner="none", correlation=["identity", "individual"])
    assert "individual_basis" in codes(result)
    assert "test_basis_instead" in codes(result.randomization_test(9))
    assert "unadjusted_pilot" in codes(sw.crossfit(trial(wedge(size=1)), learner="linear", pool_periods=False))

    monkeypatch.setattr(reml, "clusters_used", lambda *given: 6)
    assert "components_from_sample" in codes(sw.fit(trial(), learner="none"))
    monkeypatch.setattr(correlation, "automatic_covariance", lambda size: "fitted")
    assert "fitted_instead" in codes(sw.fit(trial(), learner="none"))


def test_a_new_variance_is_one_class_in_one_table(monkeypatch):
    class Cr1(variances.Variance):
        name, title = "cr1", "degrees-of-freedom"

        def influence(self, fit):
            clusters = fit.moments.cells.n_clusters
            return fit.cr0_influence()[None] * (clusters / (clusters - 1)) ** 0.5

    monkeypatch.setitem(variances.VARIANCES, "cr1", Cr1())
    result, plain = (sw.fit(trial(), correction=name, **UNADJUSTED) for name in ("cr1", "none"))
    assert result.std_error == pytest.approx(plain.std_error * (12 / 11) ** 0.5)
    assert "degrees-of-freedom correction" in result.summary(full=True)


def test_stacked_estimates_have_the_covariance_of_their_sum():
    """Least squares is linear in the outcome, so the fit of a sum tells the covariance of its parts."""
    frame = wedge().assign(other=lambda rows: rows["score"] * (rows["site"] % 3) + np.cos(rows.index))
    frame["both"] = frame["score"] + frame["other"]
    one, other, both = (
        record_of(sw.fit(trial(frame, outcome=name, covariates=[]), effect="duration", **UNADJUSTED)).estimates
        for name in ("score", "other", "both")
    )
    joint, add = one.stack(other), np.hstack([np.eye(3), np.eye(3)])
    assert joint.terms == ("duration 1", "duration 2", "duration 3") * 2
    assert add @ joint.beta == pytest.approx(both.beta)
    assert add @ joint.vcov @ add.T == pytest.approx(both.vcov)


def test_fits_of_other_clusters_are_independent():
    frame = wedge((2, 3, 4) * 8)
    one, other = (
        record_of(sw.fit(trial(part), **UNADJUSTED)).estimates for _, part in frame.groupby(frame["site"] > 12)
    )
    assert one.stack(other).vcov == pytest.approx(np.diag([one.vcov[0, 0], other.vcov[0, 0]]))

"""Estimands and designs, against regressions in statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import swtorch as sw
from tests.trials import assert_same, cell_means, noted, numbers, small_qif, trial, wedge

PLAIN = {"learner": "none", "correlation": "independence", "correction": "none"}


def regress(formula, frame, weights=1.0):
    fit = smf.wls(formula, frame, weights=weights).fit(
        cov_type="cluster", cov_kwds={"groups": frame["site"], "use_correction": False}
    )
    return fit.params["on"], fit.bse["on"]


@pytest.fixture(scope="module")
def uneven():
    frame = wedge(starts=(2, 3, 4) * 6, size=8).sample(frac=0.6, random_state=0)
    return frame.assign(n=frame.groupby(["site", "month"])["on"].transform("size"))


def test_the_cluster_estimand_is_a_regression_on_cell_means(uneven):
    assert numbers(trial(uneven), **PLAIN) == pytest.approx(regress("score ~ on + C(month)", cell_means(uneven)))


def test_the_individual_estimand_is_a_regression_on_rows(uneven):
    assert numbers(trial(uneven), estimand="individual", **PLAIN) == pytest.approx(
        regress("score ~ on + C(month)", uneven)
    )


@pytest.mark.parametrize(("pooled", "slopes"), [(True, "age + ward"), (False, "C(month):(age + ward)")])
def test_one_fold_is_ancova(uneven, pooled, slopes):
    expected = regress(f"score ~ on + C(month) + {slopes}", uneven, 1 / uneven["n"])[0]
    assert numbers(trial(uneven), folds=1, pool_periods=pooled, correlation="independence")[0] == pytest.approx(
        expected
    )


@pytest.mark.parametrize("correlation", ["independence", "fitted"])
def test_the_estimands_part_when_the_effect_rises_with_size(correlation):
    drawn = sw.simulation.Wedge(
        clusters=3000, sequences=3, cell_size=6, size_spread=0.5, size_effect=1, cluster_sd=0.2
    ).draw()
    for estimand, truth in (("cluster", 1), ("individual", 1.25)):
        result = sw.fit(drawn.trial, learner="linear", estimand=estimand, correlation=correlation)
        assert abs(result.estimate - truth) < 3 * result.std_error < 0.1


def test_strata_get_period_effects_of_their_own():
    frame = wedge(starts=(2, 2, 2, 3, 3, 4, 2, 3, 3, 4, 4, 4)).query("(site + month) % 9 != 0")
    frame = frame.assign(region=frame["site"] > 6, score=frame["score"] + 5 * (frame["site"] > 6) * frame["month"])
    cells = cell_means(frame).assign(region=lambda table: table["site"] > 6)
    data = trial(frame, start="first", strata="region")
    assert numbers(data, **PLAIN) == pytest.approx(regress("score ~ on + C(month) * region", cells))
    assert sw.fit(data, **PLAIN).df == 12 - 1 - 1


def test_a_stratum_that_varies_within_a_cluster_is_refused():
    with pytest.raises(sw.DataError, match=r"one stratum.*cluster '1'"):
        trial(strata="ward")


def test_strata_that_are_the_sequences_identify_nothing():
    with pytest.raises(sw.DesignError, match="within a stratum"):
        sw.fit(trial(strata="first"))


@pytest.mark.parametrize(
    "options", [{}, {"learner": "none", "correlation": "qif"}, {"estimand": "individual"}, {"folds": 1}]
)
@small_qif
def test_counts_with_a_denominator_are_the_rows_they_stand_for(uneven, options):
    rows = uneven.assign(score=(uneven["score"] > 6).astype(int))
    counts = rows.groupby(["site", "month", "on", "ward"], as_index=False).agg(
        score=("score", "sum"), of=("score", "size")
    )
    reference = trial(rows, covariates=["ward"])
    assert_same(trial(counts, covariates=["ward"], denominator="of"), reference, rel=1e-7, **options)
    means = counts.assign(score=counts["score"] / counts["of"])
    options = {"correlation": "fitted"} | options  # a mean does not tell the spread that the default uses
    assert_same(trial(means, covariates=["ward"], size="of"), reference, rel=1e-7, **options)


def test_a_binary_outcome_gives_a_risk_difference():
    risks = {(0, 1): 2, (0, 2): 8, (1, 1): 4, (1, 2): 6, (2, 1): 3, (2, 2): 4, (3, 1): 5, (3, 2): 2}  # out of 10
    rows = [
        (site, month, int(site < 2 and month == 2), "yes" if k < events else "no")
        for (site, month), events in risks.items()
        for k in range(10)
    ]
    data = trial(pd.DataFrame(rows, columns=["site", "month", "on", "score"]), covariates=[])
    assert numbers(data, **PLAIN)[0] == pytest.approx(0.7 - 0.3)


def test_repeats_average_the_splits_and_add_their_spread():
    data = trial()
    made = sw.crossfit(data, learner="linear", repeats=4, effect="duration")
    singles = [sw.estimate(data, made.predictions[repeat], effect="duration") for repeat in range(4)]
    betas = np.array([single.tidy()["estimate"] for single in singles])
    result = sw.estimate(data, made)
    assert made.folds.T.duplicated().sum() == 0
    assert result.tidy()["estimate"].to_numpy() == pytest.approx(betas.mean(0))
    assert result.vcov.to_numpy() == pytest.approx(
        np.mean([single.vcov for single in singles], axis=0) + np.cov(betas.T) / 4
    )
    assert "4 splits" in result.summary(full=True)


def test_an_effect_that_rests_on_one_cluster_gets_no_standard_error():
    frame = wedge(starts=(2, 3, 3, 3, 4, 4, 4))
    assert np.isfinite(numbers(trial(frame))).all()
    for options in ({}, {"correction": "kc"}, {"correction": "none", "center": False, "correlation": "independence"}):
        with pytest.warns(sw.AnalysisWarning, match=r"rests on one cluster \('1'\)"):
            result = sw.fit(trial(frame), learner="linear", effect="duration", **options)
        assert result.tidy()["std_error"].isna().tolist() == [False, False, True]
        assert result.to_dict()["std_error"] is None
        assert 0 < result.average(durations=[1, 2]).std_error < 2
    with pytest.raises(sw.DesignError, match="rests on one cluster"):
        sw.fit(trial(frame), learner="none", effect="duration", correlation="qif")


def test_one_cluster_per_sequence_gives_the_constant_effect():
    frame = wedge(starts=(2, 3, 4, 5, 6), periods=6)
    assert numbers(trial(frame), **PLAIN) == pytest.approx(regress("score ~ on + C(month)", cell_means(frame)))


def test_more_effects_than_clusters_takes_satterthwaites_degrees_of_freedom():
    frame = wedge(starts=(2, 3, 4, 5, 6) * 2, periods=6)
    result = sw.fit(trial(frame), learner="none", effect="saturated", correlation="independence")
    assert (len(result.tidy()), noted(result, "Satterthwaite")) == (10, True)
    # In the last period that has controls, an effect is a two-sample comparison of two clusters with two.
    assert result.average(periods=5, durations=1).df == pytest.approx(2)


def test_residuals_without_spread_give_no_standard_error():
    frame = wedge()
    frame["score"] = np.where(frame["month"] == 2, 0, frame["score"])
    with pytest.warns(sw.AnalysisWarning, match="do not vary"):
        table = sw.fit(trial(frame), effect="period", **PLAIN).tidy()
    assert table["std_error"].isna().tolist() == [True, False]

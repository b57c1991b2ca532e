import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.genmod import qif

import swtorch as sw
from swtorch.equations import solvers
from tests.trials import noted, numbers, small_qif, trial, wedge


@pytest.fixture(scope="module")
def people():
    """Individual randomization, where a cell is a row and statsmodels solves the same problem."""
    frame = (
        wedge(starts=(2, 3, 4, 5) * 40, periods=5, size=1)
        .sample(frac=0.8, random_state=0)
        .sort_values(["site", "month"])
    )
    starts = frame.groupby("site")["first"].first()
    return frame.assign(x=frame["on"] - frame["month"].map(lambda j: (starts <= j).mean()), r=frame["score"] - 6)


def test_cue_minimises_the_objective_of_statsmodels(people):
    model = qif.QIF(people["r"], people[["x"]], people["site"], cov_struct=qif.QIFExchangeable())
    options = {"correlation": ["identity", "exchangeable"], "center": False, "correction": "none"}
    ours = sw.estimate(trial(people, start="first"), np.full(len(people), 6), solver="cue", **options)
    theirs = model.fit(tol=1e-12, gtol=1e-10, start_params=np.array([1.0]))
    assert ours.estimate == pytest.approx(theirs.params.iloc[0], rel=1e-5)
    test = ours.diagnostics.goodness_of_fit
    assert test.statistic == pytest.approx(model.objective(np.array([ours.estimate]))[0], rel=1e-8)
    iterated = sw.estimate(trial(people, start="first"), np.full(len(people), 6), **options)
    assert test.statistic < iterated.diagnostics.goodness_of_fit.statistic


def test_a_redundant_basis_adds_no_equation_and_no_degree_of_freedom(people):
    data = trial(people, start="first")
    three, two = (
        sw.fit(data, learner="none", effect="duration", correlation=c) for c in ("qif", ["identity", "exchangeable"])
    )
    assert three.vcov.to_numpy() == pytest.approx(two.vcov.to_numpy(), rel=1e-7)
    assert three.diagnostics.goodness_of_fit.df == 4  # two distinct bases for four effects
    assert noted(three, "8 of their 12 equations")


def test_only_redundant_bases_give_independence():
    assert numbers(trial(), correlation=["identity", "period"]) == pytest.approx(
        numbers(trial(), correlation="independence")
    )


def test_a_users_matrix_equals_the_basis_it_spells_out(people):
    data, adjacent = trial(people, start="first"), np.eye(5, k=1) + np.eye(5, k=-1)
    assert numbers(data, correlation=["identity", 7 * adjacent]) == pytest.approx(
        numbers(data, correlation=["identity", "ar1"])
    )


@pytest.mark.parametrize("matrix", [np.eye(3), np.eye(4, k=1), np.zeros((4, 4)), np.full((4, 4), np.nan), {"a": 1}])
def test_a_bad_matrix_is_refused(matrix):
    with pytest.raises(ValueError, match="symmetric 4 by 4"):
        numbers(trial(), correlation=["identity", matrix])


def test_bases_that_cannot_identify_the_effects_are_refused():
    with pytest.raises(sw.DesignError, match="do not identify"):
        numbers(trial(wedge(starts=(2, 4) * 6)), effect="saturated", correlation=["mean"])


def test_too_few_clusters_names_both_counts():
    frame = wedge(starts=(2, 3, 4) * 2).sample(frac=0.7, random_state=1)
    with pytest.raises(sw.DesignError, match=r"9 equations.* 6 clusters.*'mixed'"):
        numbers(trial(frame), effect="duration", correlation="qif")


@small_qif
def test_a_solver_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(solvers, "MAX_STEPS", 1)
    with pytest.warns(sw.AnalysisWarning, match="did not converge"):
        result = sw.fit(trial(), learner="none", correlation="qif")
    assert noted(result, "did not converge")
    assert result.to_dict()["method"]["converged"] is False


def test_bic_takes_a_basis_that_removes_cluster_levels_and_none_without_them():
    def chosen(**noise):
        drawn = sw.simulation.Wedge(clusters=120, cell_size=4, **noise).draw(3)
        return sw.estimate(drawn.trial, drawn.frame["g"], correlation="bic").method["bases"]

    assert {"mean", "exchangeable"} & set(chosen(cluster_sd=2))
    assert chosen(cluster_sd=0, cell_sd=3) == ["identity"]


def test_goodness_of_fit_notices_an_effect_that_is_not_constant():
    drawn = sw.simulation.Wedge(clusters=120, rising=True, effect=2).draw()
    wrong = sw.estimate(drawn.trial, drawn.frame["g"], correlation=["identity", "mean"])
    assert noted(wrong, "equations disagree")


def test_the_individual_basis_needs_ids():
    with pytest.raises(sw.DesignError, match="individual="):
        numbers(trial(), correlation=["identity", "individual"])


@small_qif
def test_as_published_is_two_folds_of_separate_regressions_and_the_papers_bases():
    frame = wedge(starts=(2, 3, 4) * 6, size=8).sample(frac=0.8, random_state=0)
    data = trial(frame, covariates=["age"])
    folds = sw.crossfit(data, learner="linear", **sw.AS_PUBLISHED).folds[0]
    assert folds.nunique() == 2
    g = pd.Series(np.nan, frame.index)
    for (fold, month), held in frame.groupby([folds, "month"]):
        train = frame[(folds != fold) & (frame["month"] == month)]
        g[held.index] = (
            sm.OLS(train["score"], sm.add_constant(train["age"])).fit().predict(sm.add_constant(held["age"]))
        )
    by_hand = sw.estimate(data, g, correlation=["identity", "exchangeable", "period"], center=False, correction="md")
    assert numbers(data, **sw.AS_PUBLISHED) == pytest.approx((by_hand.estimate, by_hand.std_error))

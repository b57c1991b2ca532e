"""Learners and correlations side by side."""

import pytest
from sklearn.linear_model import LinearRegression

import swtorch as sw
from tests.trials import noted, numbers, trial, wedge


def test_compare_fits_each_learner_once_and_agrees_with_fit():
    class Counted(LinearRegression):
        fits = 0

        def fit(self, x, y):
            Counted.fits += 1
            return super().fit(x, y)

    data = trial()
    comparison = sw.compare(
        data, {"none": "none", "ols": "linear", "mine": Counted()}, ["independence", "mixed"], seed=3
    )
    table = comparison.tidy().set_index(["learner", "correlation"])
    assert Counted.fits == 5
    adjusted, plain = numbers(data, seed=3), numbers(data, learner="none", correlation="independence")
    assert tuple(table.loc[("ols", "mixed"), ["estimate", "std_error"]]) == pytest.approx(adjusted)
    assert table.loc[("ols", "mixed"), "variance_saved"] == pytest.approx(1 - (adjusted[1] / plain[1]) ** 2)
    assert comparison.r_squared.query("learner == 'none'")["r_squared"].tolist() == pytest.approx([0] * 4, abs=1e-12)
    assert "no valid analysis" in comparison.summary()


def test_compare_keeps_a_row_that_the_design_cannot_answer():
    comparison = sw.compare(
        trial(wedge(starts=(2, 3, 4) * 2).sample(frac=0.7, random_state=1)),
        ["none"],
        ["fitted", "qif"],
        effects=["duration"],
    )
    assert comparison.tidy()["estimate"].isna().tolist() == [False, True]
    assert noted(comparison, "qif", "more clusters than equations")


def test_a_comparison_says_which_qif_does_not_fit():
    data = sw.simulation.Wedge(clusters=300, sequences=3, cell_size=4, rising=True, effect=4).draw().trial
    notes = sw.compare(data, ["linear"], ["independence", "qif"]).notes
    assert [note.split(": ")[1] for note in notes if "equations disagree" in note] == ["constant, linear, qif"]


def test_a_comparison_in_sample_says_so():
    summary = sw.compare(trial(), ["none", "linear"], folds=1).summary()
    assert ("In-sample R-squared" in summary, "ut-of-fold" in summary) == (True, False)
    assert "Out-of-fold R-squared" in sw.compare(trial(), ["linear"]).summary()

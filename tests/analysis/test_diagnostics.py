import numpy as np
import pytest

import swtorch as sw
from swtorch.simulation import Wedge
from tests.trials import noted, numbers, trial, wedge


def test_the_independence_estimate_stands_beside_the_chosen_one():
    beside = sw.fit(trial(), learner="linear").diagnostics.independence
    assert (beside.estimate, beside.std_error) == pytest.approx(numbers(trial(), correlation="independence"))


def test_a_rising_effect_draws_a_warning():
    result = sw.fit(Wedge(rising=True, effect=2).draw().trial, learner="linear")
    assert result.diagnostics.structure_tests["duration"].p_value < 0.001
    assert "disagree with a constant effect" in " ".join(result.summary().split())


def test_an_effect_that_varies_by_period_draws_a_warning():
    frame = wedge(starts=(2, 3, 4, np.inf) * 6)
    result = sw.fit(trial(frame.assign(score=frame["score"] + 3 * frame["on"] * frame["month"])), learner="linear")
    assert noted(result, "use effect='period'")


@pytest.mark.slow
def test_the_structure_tests_keep_their_level():
    fits = (sw.fit(Wedge(clusters=12, sequences=4, cell_size=4).draw(seed).trial, learner="none") for seed in range(60))
    rejections = sum(test.p_value < 0.05 for result in fits for test in result.diagnostics.structure_tests.values())
    assert rejections <= 12  # 6 are expected among 120, and 12 is the 99th percentile


def test_independence_weights_by_hand():
    # Period 2 has a third of the clusters treated and period 3 two thirds, so each carries half.
    weights = sw.fit(trial(), learner="none", correlation="independence").diagnostics.weights
    found = {(row.period, row.duration): row.weight for row in weights.itertuples()}
    assert found == pytest.approx(
        {("2", 1): 0.5, ("3", 1): 0.25, ("3", 2): 0.25, ("4", 1): 0, ("4", 2): 0, ("4", 3): 0}
    )


@pytest.mark.parametrize("correlation", ["mixed", "fitted"])
def test_with_dominant_cluster_levels_the_weights_are_those_of_fixed_effects_and_are_flagged(correlation):
    frame = wedge()
    data = trial(frame.assign(score=frame["score"] + 200 * np.sin(frame["site"])))
    with pytest.warns(sw.AnalysisWarning, match="hardly change"):
        result = sw.fit(data, learner="none", correlation=correlation)
    on = frame.pivot_table("on", "site", "month")
    within = on.sub(on.mean(axis=1), axis=0) - on.mean() + on.mean().mean()
    longest = (within * (on.cumsum(axis=1) == 3)).sum().sum() / (within**2).sum().sum()
    assert result.diagnostics.weights.groupby("duration")["weight"].sum()[3] == pytest.approx(longest, abs=0.02)
    assert noted(result, "negative weight", "duration 3")


def test_balance_by_hand():
    frame = wedge()
    checks = sw.fit(trial(frame), learner="none").diagnostics
    age = checks.balance.query("covariate == 'age'")
    assert age["mean"].tolist() == pytest.approx(frame.groupby("first")["age"].mean().tolist())
    second = frame[frame["month"] == 2].groupby("on")["age"].mean()
    assert checks.balance_by_period.iloc[0]["standardized"] == pytest.approx(
        (second[1] - second[0]) / frame["age"].std(ddof=0)
    )


def test_r_squared_of_the_true_function():
    drawn = Wedge(clusters=300, cluster_sd=0, cell_sd=0, effect=5).draw()
    explained = 0.4**2 + 1 + 0.5**2 / 4
    assert sw.estimate(drawn.trial, drawn.frame["g"]).diagnostics.overall_r_squared == pytest.approx(
        explained / (explained + 1), abs=0.02
    )


def test_influence_is_the_jackknife_under_independence():
    frame, options = wedge(), {"learner": "none", "correlation": "independence"}
    result = sw.fit(trial(frame), **options)
    without = numbers(trial(frame[frame["site"] != 5]), **options)[0]
    assert result.diagnostics.influence.set_index("cluster")["influence"]["5"] == pytest.approx(
        result.estimate - without
    )


def test_an_estimate_that_two_clusters_carry_draws_a_warning():
    data = trial(wedge(starts=(3, 3) + (np.inf,) * 28))
    assert noted(sw.fit(data, learner="none"), "rests on about 2 clusters", "'kc'")
    assert not noted(sw.fit(data, learner="none", correction="kc"), "rests on")
    assert noted(
        sw.fit(trial(wedge(starts=(2, 2) + (3, 4) * 8)), learner="none", effect="duration"),
        "two treated",
        "'duration 3'",
    )


def test_an_outcome_that_never_changes_within_clusters_draws_a_warning():
    with pytest.warns(sw.AnalysisWarning, match="hardly change"):
        sw.fit(trial(wedge().assign(score=lambda table: table["site"] % 2)), learner="none")


def test_a_condition_whose_outcomes_are_all_alike_draws_a_warning():
    frame = wedge().assign(score=lambda table: table["score"].where(table["month"] - table["first"] != 2, 7))
    assert noted(sw.fit(trial(frame), learner="none", effect="duration"), "same value under 'duration 3'.")

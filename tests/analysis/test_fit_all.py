from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from statsmodels.stats.multitest import multipletests

import swtorch as sw
from swtorch.inference.multiplicity import LargestT, holm, permutation_step_down
from tests.trials import SMALL, UNADJUSTED, lucky_error, methods_text, noted, trial, wedge, with_outcomes

pytestmark = [pytest.mark.slow, lucky_error]

FRAME = with_outcomes(wedge(effect=0.4))
NAMES = ["score", "high", "pain"]


def numbers(result):
    return result.estimate, result.std_error, *result.conf_int(), result.p_value


@pytest.mark.parametrize(
    ("roles", "options"),
    [
        ({}, {"learner": "none"}),
        ({"individual": "person"}, {"learner": "linear", "effect": "duration", "repeats": 2}),
        ({"by": "ward"}, {"learner": "linear", "missing_outcomes": "model"}),
    ],
)
@pytest.mark.filterwarnings("ignore::swtorch.AnalysisWarning")
def test_without_a_network_each_outcome_is_its_own_fit(roles, options):
    found = sw.fit_all(trial(FRAME, outcome=NAMES, **roles), **options)
    assert list(found) == NAMES
    for name in NAMES:
        own = sw.fit(trial(FRAME, outcome=name, **roles), **options)
        assert numbers(found[name]) == pytest.approx(numbers(own), rel=1e-9)
        assert found[name].method["data_sha256"] == own.method["data_sha256"]


def test_each_has_its_own_rows_kind_and_scale():
    frame = FRAME.assign(doses=np.random.default_rng(0).binomial(6, 0.4, len(FRAME)), due=6)
    outcomes = [
        sw.Outcome("high", scale="odds", margin=0.5),
        sw.Outcome("score", label="Score of the old", where="age>50"),
        sw.Outcome("score", label="Score"),
        sw.Outcome("doses", denominator="due"),
    ]
    found = sw.fit_all(trial(frame, outcome=outcomes), **UNADJUSTED)
    alone = {
        "high": sw.fit(trial(frame, outcome="high"), scale="odds", margin=0.5, **UNADJUSTED),
        "Score of the old": sw.fit(trial(frame, where="age>50"), **UNADJUSTED),
        "Score": sw.fit(trial(frame), **UNADJUSTED),
        "doses": sw.fit(trial(frame, outcome="doses", denominator="due"), **UNADJUSTED),
    }
    assert np.array([numbers(own) for own in found.values()]) == pytest.approx(
        np.array([numbers(alone[name]) for name in found])
    )
    assert found["high"].noninferiority.p_value == pytest.approx(alone["high"].noninferiority.p_value)


def test_the_joint_covariance_gives_the_variance_of_a_sum():
    frame = FRAME.assign(pain=FRAME["pain"].fillna(0))
    vcov = sw.fit_all(trial(frame, outcome=["score", "pain"]), **UNADJUSTED).vcov
    of_sum = sw.fit(trial(frame.assign(score=frame["score"] + frame["pain"])), **UNADJUSTED)
    assert vcov.to_numpy().sum() == pytest.approx(of_sum.std_error**2)


def test_a_copy_of_an_outcome_costs_nothing_and_each_family_is_adjusted_alone():
    outcomes = [sw.Outcome(name, primary=name != "pain") for name in ("score", "twice", "pain")]
    found = sw.fit_all(trial(FRAME.assign(twice=2 * FRAME["score"]), outcome=outcomes), **UNADJUSTED)
    table = found.tidy()
    assert table["p_adjusted"].tolist() == pytest.approx(table["p_value"].tolist(), rel=1e-3)
    assert found.tidy(simultaneous=True)["conf_low"].tolist() == pytest.approx(table["conf_low"].tolist(), abs=1e-3)
    assert found.coprimary_p_value == pytest.approx(table["p_value"][:2].max())


def test_adjusted_p_values_lie_between_the_plain_ones_and_holms():
    table = sw.fit_all(trial(FRAME, outcome=NAMES), learner="linear").tidy()
    by_holm = multipletests(table["p_value"], method="holm")[1]
    assert (table["p_value"] <= table["p_adjusted"]).all()
    assert (table["p_adjusted"] <= by_holm).all()
    assert table["p_adjusted"].min() < 0.95 * by_holm.min()


def test_independent_statistics_get_sidaks_adjustment():
    largest = LargestT(np.eye(4), df=11)
    assert largest.step_down(np.array([0.02, 0.1, 0.1, 0.5])) == pytest.approx(
        [1 - 0.98**4, 0.271, 0.271, 0.5], rel=0.02
    )
    assert largest.pointwise_level(0.95) == pytest.approx(0.95**0.25, abs=3e-4)


def test_correlated_statistics_with_many_clusters_get_about_the_normal_maximum():
    def all_within(shared, limit=stats.norm.isf(0.01)):  # noqa: B008
        low, high = ((sign * limit - 0.8 * shared) / 0.6 for sign in (-1, 1))
        return stats.norm.pdf(shared) * (stats.norm.cdf(high) - stats.norm.cdf(low)) ** 5

    adjusted = LargestT(0.64 + 0.36 * np.eye(5), df=500).step_down(np.full(5, 0.02))
    assert adjusted[0] == pytest.approx(1 - integrate.quad(all_within, -8, 8)[0], rel=0.05)


def test_holm_is_that_of_statsmodels():
    p_values = np.array([0.004, 0.02, 0.021, 0.6])
    assert holm(p_values) == pytest.approx(multipletests(p_values, method="holm")[1])


def test_the_permutation_step_down_by_brute_force():
    values = np.random.default_rng(1).normal(size=(3, 5)) + np.outer([1.5, 0, 0.7], np.arange(5))
    scores = values @ np.array(list(permutations(np.arange(5) - 2))).T  # the first is the trial's own
    sizes = np.abs(scores) / scores.std(1, keepdims=True)
    expected, left, last = np.empty(3), list(np.argsort(-sizes[:, 0])), 0
    while left:
        last = expected[left[0]] = max(last, np.mean(sizes[left].max(0) >= sizes[left[0], 0] - 1e-12))
        left.pop(0)
    assert permutation_step_down(np.hstack([scores[:, :1], scores]), exact=True) == pytest.approx(expected)


def test_all_outcomes_are_tested_against_the_same_allocations():
    frame = wedge(starts=(2, 3, 4) * 2, effect=0.5).assign(twice=lambda rows: -2 * rows["score"])
    table = sw.fit_all(trial(frame, outcome=["score", "twice"]), learner="none", inference="randomization").tidy()
    alone = sw.fit(trial(frame), learner="none", inference="randomization")
    assert table[["p_value", "p_adjusted"]].to_numpy() == pytest.approx(np.full((2, 2), alone.p_value))


def test_an_outcome_that_cannot_be_estimated_does_not_stop_the_others():
    with pytest.warns(sw.AnalysisWarning, match="no estimate for same.*must vary"):
        data = trial(FRAME.assign(same=1), outcome=["same", "score", sw.Outcome("pain", scale="odds")])
    with pytest.warns(sw.AnalysisWarning, match="no estimate for pain"):
        found = sw.fit_all(data, **UNADJUSTED)
    assert (list(found), set(found.failures)) == (["score"], {"same", "pain"})
    assert found.tidy()["estimate"].isna().tolist() == [True, False, True]
    assert np.isnan(found.coprimary_p_value)
    assert found.summary().count("not estimated") == 2
    with pytest.raises(KeyError, match="must vary"):
        found["same"]


@pytest.mark.parametrize("function", [sw.fit, sw.crossfit, sw.compare, sw.placebo])
def test_what_takes_one_outcome_names_fit_all(function):
    with pytest.raises(sw.DataError, match="fit_all"):
        function(trial(FRAME, outcome=NAMES))


def test_outcomes_need_names_of_their_own():
    with pytest.raises(sw.DataError, match="Give each a label"):
        trial(FRAME, outcome=["score", sw.Outcome("score", where="age>50")])


def test_a_scale_that_no_outcome_takes_is_noted():
    outcomes = [sw.Outcome(name, scale="difference") for name in NAMES]
    assert noted(sw.fit_all(trial(FRAME, outcome=outcomes), scale="ratio", **UNADJUSTED), "No outcome took scale")


def test_they_come_back_whole_with_their_variants(tmp_path):
    data = trial(FRAME, outcome=[sw.Outcome("high", primary=True, scale="ratio"), "score", "pain"])
    found = sw.fit_all(data, learner="linear").with_variants({"Unadjusted": sw.fit_all(data, learner="none")})
    found.save(tmp_path / "all.swt")
    loaded = sw.load(tmp_path / "all.swt")
    assert loaded.to_json() == found.to_json()
    assert loaded.summary(full=True) == found.summary(full=True)
    for name, table in found.tables.items():
        pd.testing.assert_frame_equal(loaded.tables[name], table, check_dtype=False)
    pd.testing.assert_frame_equal(loaded.tidy(simultaneous=True), found.tidy(simultaneous=True))


def test_a_margin_reaches_the_outcomes_on_its_scale():
    ratio = sw.Outcome("high", scale="ratio")
    mixed = sw.fit_all(trial(FRAME, outcome=[ratio, "pain"]), margin=1.25, **UNADJUSTED)
    assert ([own.method["margin"] for own in mixed.values()], noted(mixed, "did not reach 'high'")) == (
        [None, 1.25],
        True,
    )
    alike = sw.fit_all(trial(FRAME, outcome=[ratio, sw.Outcome("score", scale="ratio")]), margin=1.25, **UNADJUSTED)
    assert [own.method["margin"] for own in alike.values()] == [1.25, 1.25]


@pytest.mark.parametrize("unread", [sw.Outcome("pain", where="age>200"), sw.Outcome("high", event="never")])
def test_nor_does_one_that_cannot_be_read(unread):
    with pytest.warns(sw.AnalysisWarning, match=f"no estimate for {unread.column}"):
        data = trial(FRAME.assign(twice=2 * FRAME["score"]), outcome=["score", unread, "twice"])
    found = sw.fit_all(data, learner=SMALL)
    assert (list(found.failures), found["score"].method["shared_with"]) == ([unread.column], ["twice"])


def test_one_outcomes_denominator_weighs_neither_the_tables_nor_the_baseline():
    frame = FRAME.assign(due=np.where(FRAME["ward"] == "Surgery", 30, 3), taken=FRAME["person"] % 3)
    frame.loc[frame["person"] == 1, "due"] = -1
    doses = sw.Outcome("taken", denominator="due", where="person>1")
    found = sw.fit_all(trial(frame, outcome=[doses, "score"], baseline="pain"), learner="linear")
    assert found["score"].estimate == pytest.approx(sw.fit(trial(frame, baseline="pain"), learner="linear").estimate)
    assert found.tables["flow"]["analysed"].sum() == (frame["month"] > 1).sum()


def test_outcomes_of_one_column_each_have_a_baseline():
    outcomes = [sw.Outcome("ward", label=name, event=name) for name in ("Surgery", "Médecine")]
    frame = FRAME.assign(ward=FRAME["ward"].sample(frac=1, random_state=0).to_numpy())
    found = sw.fit_all(trial(frame, outcome=outcomes, covariates=(), baseline="ward"), learner="linear")
    assert found["Surgery"].method["covariates"] == ["baseline Surgery", "baseline Médecine"]


def test_eligibility_does_not_move_the_periods_alone_or_among_others():
    frame = FRAME.assign(month=pd.Timestamp("2020") + pd.to_timedelta(28 * FRAME["month"] + 5 * FRAME["person"], "D"))
    outcome, roles = sw.Outcome("score", where="month>2020-02-20"), {"period_length": "28 days"}
    among_others = sw.fit_all(trial(frame, outcome=[outcome, "pain"], **roles), **UNADJUSTED)["score"]
    assert numbers(sw.fit(trial(frame, outcome=outcome, **roles), **UNADJUSTED)) == pytest.approx(numbers(among_others))


def test_a_long_table_gives_the_flow_of_a_named_outcome():
    long = FRAME.drop(columns="high").melt(["site", "month", "person", "on", "age", "ward"], ["score", "pain"])
    outcomes = [sw.Outcome("value", label=name, where=f"variable={name}") for name in ("score", "pain")]
    found = sw.fit_all(trial(long, outcome=outcomes, individual="person"), **UNADJUSTED)
    assert found["pain"].estimate == pytest.approx(sw.fit(trial(FRAME, outcome="pain"), **UNADJUSTED).estimate)
    assert "240 that did not meet variable=score" in methods_text(found)
    assert "4 periods, for score, with" in methods_text(found)


def test_rows_that_are_modelled_are_not_called_excluded():
    frame = FRAME.assign(score=FRAME["score"].mask(FRAME["pain"].isna()))
    found = sw.fit_all(trial(frame, outcome=["score", "pain"]), learner="linear", missing_outcomes="model")
    assert ("Left out" in found.summary(), "modelled" in found.summary()) == (False, True)
    assert "we excluded" not in methods_text(found)

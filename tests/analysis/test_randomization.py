import dataclasses
import json
from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import swtorch as sw
from swtorch.inference.randomization import studentised
from tests.trials import FLAGS, SMALL, cell_means, lone_cluster, noted, trial, wedge

pytestmark = pytest.mark.slow


def p_values(starts, transition=False, strata=None, **options):
    """Under the sharp null, the p-value for each allocation that could have been drawn."""
    null, found = wedge(starts, periods=4, effect=0), []
    null = null[null["person"] <= 2 + (null["site"] + null["month"]) % 4].copy()
    null["half"] = null["site"] % 2
    for allocation in sorted(set(permutations(starts))):
        if strata and sorted(allocation[::2]) != sorted(starts[::2]):
            continue
        first = np.array(allocation)[null["site"] - 1]
        state = np.select([null["month"] >= first, transition & (null["month"] == first - 1)], ["1", "buffer"], "0")
        data = trial(null.assign(on=state), transition="buffer" if transition else None, strata=strata)
        found.append(sw.fit(data, **options).randomization_test())
    assert all(test.exact and test.allocations == len(found) for test in found)
    return np.array([test.p_value for test in found])


@pytest.mark.parametrize(
    "case",
    [
        {"starts": (2, 2, 2, 4, 4, 4), "learner": "linear"},
        {"starts": (2, 2, 4, 4, 4, 4), "learner": SMALL, "effect": "duration"},
        {"starts": (2, 2, 2, 4, 4, 4), "learner": "linear", "transition": True, "correlation": "independence"},
        {"starts": (2, 2, 3, 3, 3, 3), "learner": "linear", "strata": "half"},
        {"starts": (2, 2, 2, 4, 4, 4), "learner": "linear", "transition": True, "estimand": "common"},
    ],
)
def test_it_keeps_its_level_exactly_at_six_clusters(case):
    found = p_values(**case)
    # Exactness means that, over the allocations, P(p <= a) = a at every value a that p takes.
    assert [(found <= level).mean() for level in found] == pytest.approx(found)
    assert len(set(found)) >= len(found) / 2


def test_two_arms_in_one_period_agree_with_scipy():
    frame = wedge(starts=(1, 1, 1, 1, np.inf, np.inf, np.inf, np.inf), periods=1)
    means = cell_means(frame)["score"]
    theirs = stats.permutation_test(
        (means[:4], means[4:]), lambda a, b: abs(a.mean() - b.mean()), alternative="greater"
    )
    ours = sw.fit(trial(frame), learner="none", correlation="independence").randomization_test()
    assert (ours.p_value, ours.allocations) == (pytest.approx(theirs.pvalue), 70)


def test_random_draws_count_the_observed_allocation_too():
    test = sw.fit(trial(wedge(effect=30)), learner="linear").randomization_test(49)
    assert (test.p_value, test.exact) == (1 / 50, False)


def test_a_list_of_allowed_allocations():
    starts = (2, 2, 3, 3, 4, 4)
    result = sw.fit(trial(wedge(starts, effect=30)), learner="none")
    allowed = pd.DataFrame([starts, (2, 3, 4, 2, 3, 4), (3, 2, 2, 4, 4, 3), (4, 2, 3, 3, 4, 2)], columns=range(1, 7))
    for form in (allowed, allowed.iloc[:, ::-1], allowed.to_dict("records"), allowed.to_numpy()):
        assert result.randomization_test(allocations=form).p_value == 1 / 4
    with pytest.raises(sw.DataError, match="must include the one"):
        result.randomization_test(allocations=allowed[1:])
    with pytest.raises(sw.DataError, match="lack '6'"):
        result.randomization_test(allocations=allowed.drop(columns=6))


def test_supplied_predictions_get_a_note():
    assert noted(sw.estimate(trial(), wedge()["age"] / 10).randomization_test(9), "without the starts")


def untidy(starts=(2, 2, 3, 3, 4, 4, 5, np.inf), **changes):
    """An open cohort with missing cells."""
    frame = wedge(starts, periods=5).query("(site + 2 * month) % 7 != 0 and person <= 2 + (site + month) % 4")
    state = np.select([frame["month"] >= frame["first"], frame["month"] == frame["first"] - 1], ["1", "buffer"], "0")
    frame = frame.assign(half=frame["site"] % 2, state=state)
    return trial(frame, individual="person", **changes)


@pytest.mark.parametrize("effect", ["constant", "duration", "period", "saturated"])
@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({}, {}),
        ({"strata": "half"}, {"correlation": "fitted", "estimand": "individual"}),
        ({"treatment": "state", "transition": "buffer"}, {"estimand": "common"}),
    ],
)
@lone_cluster
def test_batches_give_what_the_equations_give_one_by_one(monkeypatch, effect, columns, options):
    result = sw.fit(untidy(**columns), learner="linear", effect=effect, **options)
    batched = result.randomization_test(40)
    monkeypatch.setattr(studentised, "BATCH_NUMBERS", 1)
    alone = result.randomization_test(40)
    assert (batched.statistic, batched.p_value) == pytest.approx((alone.statistic, alone.p_value), rel=1e-6)


@pytest.mark.parametrize("draws", [90, 59])
@pytest.mark.parametrize("learner", ["none", "linear"])
def test_the_limits_are_where_the_test_of_shifted_outcomes_turns(learner, draws):
    frame = wedge((2, 2, 3, 3, 4, 4)).query("person <= 2 + (site + month) % 4")

    def test(effect):
        shifted = frame.assign(score=frame["score"] - effect * frame["on"])
        return sw.fit(trial(shifted), learner=learner).randomization_test(draws)

    low, high = test(0).conf_int(0.9)
    step = (high - low) / 500
    assert max(test(low - step).p_value, test(high + step).p_value) <= 0.1
    assert min(test(low + step).p_value, test(high - step).p_value) > 0.1
    assert [note.code for note in test(0).interval_notes] == ["exact_interval"]


def test_the_interval_of_two_arms_is_that_of_their_subsets():
    """Hartigan (1969): the limits are order statistics of the differences between the means of swapped units."""
    frame = wedge(starts=(1, 1, 1, 1, np.inf, np.inf, np.inf, np.inf), periods=1)
    means = cell_means(frame)["score"].to_numpy()
    subsets = [list(subset) for size in range(1, 5) for subset in combinations(range(4), size)]
    swaps = sorted(means[a].mean() - means[4:][b].mean() for a in subsets for b in subsets if len(a) == len(b))
    test = sw.fit(trial(frame), learner="none", correlation="independence").randomization_test()
    assert test.conf_int(0.9) == pytest.approx((swaps[2], swaps[-3]), abs=1e-3)


@pytest.mark.parametrize("starts", [(2, 2, 3, 3), (2, 2, 2, 4, 4, 4)])
def test_too_few_allocations_leave_it_unbounded(starts):
    """The second has 20, but each ties with its mirror image."""
    test = sw.fit(trial(wedge(starts, effect=30)), learner="none").randomization_test()
    with pytest.warns(sw.AnalysisWarning, match=f"unbounded: {test.allocations} allocations are too few"):
        assert test.conf_int() == (-np.inf, np.inf)
    assert 25 < test.conf_int(0.6)[0] < test.conf_int(0.6)[1] < 35


def test_a_networks_interval_agrees_with_its_test_and_is_called_approximate():
    test = sw.fit(trial(wedge(effect=0.7)), learner=SMALL).randomization_test(199)
    for level in (1 - test.p_value - 0.001, 1 - test.p_value + 0.001):
        low, high = test.conf_int(level) if level < 0.995 else (-np.inf, np.inf)
        assert (low < 0 < high) == (test.p_value > 1 - level)
    assert "interpolated" in test.interval_notes[0]
    assert set(dataclasses.asdict(test)) == {"statistic", "p_value", "allocations", "exact", "notes"}


@pytest.mark.parametrize("layout", ["wide.csv", "wide.xlsx", "numbered.csv", "long.csv"])
def test_a_file_of_allocations(tmp_path, layout):
    starts = (2, 2, 3, 3, 4, np.inf)
    rows = [(2, 2, 3, 3, 4, None), (2, 3, 4, None, 3, 2), (3, 2, 2, 4, None, 3), (None, 2, 3, 3, 4, 2)]
    table, path = pd.DataFrame(rows, columns=range(1, 7)).rename_axis("allocation"), tmp_path / layout
    if layout == "long.csv":
        table.reset_index().melt("allocation", var_name="cluster", value_name="start").to_csv(path, index=False)
    else:
        (table.to_excel if path.suffix == ".xlsx" else table.to_csv)(path, index=layout == "numbered.csv")
    result = sw.fit(trial(wedge(starts, effect=30)), learner="none", allocations=path)
    path.unlink()  # the test uses the table that fit checked
    assert (result.randomization_test().p_value, result.randomization_test().allocations) == (1 / 4, 4)
    assert noted(result, "which was not asked for")


def test_a_long_table_must_be_whole():
    table = pd.DataFrame({"allocation": [1, 1, 2], "cluster": [1, 2, 1], "start": [2, 3, 3]})
    with pytest.raises(sw.DataError, match="every cluster once"):
        sw.fit(trial(), allocations=table)


def test_from_a_plan_to_the_report_and_the_saved_file(run, tmp_path):
    starts = (2, 2, 3, 3, 4, 4)
    allowed = pd.DataFrame(sorted(set(permutations(starts)))[:60], columns=range(1, 7))
    allowed.to_csv(tmp_path / "allowed.csv", index=False)
    wedge(starts).to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "plan.toml").write_text('learner = "linear"\nrandomization_test = true\nallocations = "allowed.csv"')
    expected = sw.fit(trial(wedge(starts)), learner="linear").randomization_test(allocations=allowed)

    given = [tmp_path / "trial.csv", "--config", tmp_path / "plan.toml", *FLAGS]
    printed = json.loads(run("fit", *given, "--json")[1])["randomization_test"]
    assert printed == expected.to_dict()
    assert json.loads(run("fit", *given, "--json", "--no-randomization-test")[1])["randomization_test"] is None
    assert run("report", *given, "-o", tmp_path / "report.html", "--save", tmp_path / "result.swt")[0] == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in ("from all 60 allocations", "from the list of those allowed", "--allocations allowed.csv"):
        assert words in page
    saved = sw.load(tmp_path / "result.swt").randomization_test()
    assert (saved, saved.conf_int()) == (expected, expected.conf_int())
    with pytest.raises(sw.DesignError, match="holds no rows"):
        saved.conf_int(0.9)


def test_an_unbounded_interval_is_saved_and_shown(tmp_path):
    with pytest.warns(sw.AnalysisWarning, match="unbounded"):
        sw.fit(trial(wedge((2, 2, 3, 3))), learner="none", randomization_test=True).save(tmp_path / "result.swt")
    result = sw.load(tmp_path / "result.swt")
    assert "95% CI unbounded, from all 6 allocations" in result.summary()
    assert result.randomization_test().to_dict()["conf_low"] == -np.inf

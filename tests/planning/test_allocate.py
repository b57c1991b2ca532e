"""Randomizing clusters to starts."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import swtorch as sw

WARDS = pd.DataFrame({"ward": [f"W{n}" for n in range(12)], "beds": np.arange(12) ** 1.2, "town": list("ab") * 6})


def test_the_seed_alone_decides():
    drawn = sw.allocate(WARDS, 4, candidates=500)
    again = sw.allocate(WARDS.iloc[::-1], 4, candidates=500, seed=drawn.seed)
    assert drawn.schedule["start"].tolist() == again.schedule["start"].tolist()[::-1]
    assert drawn.schedule["start"].value_counts().to_dict() == dict.fromkeys([2, 3, 4, 5], 3)
    assert (drawn.chances == 0.25).all(axis=None)


def test_every_allocation_is_as_likely():
    drawn = pd.Series([tuple(sw.allocate(3, 3, seed=seed).schedule["start"]) for seed in range(120)]).value_counts()
    assert (len(drawn), stats.chisquare(drawn).pvalue > 0.01) == (6, True)


@pytest.mark.parametrize("seed", range(3))
def test_strata_share_out_the_starts_evenly(seed):
    drawn = sw.allocate(WARDS, 4, strata="town", candidates=300, seed=seed)
    table = pd.crosstab(drawn.schedule["town"], drawn.schedule["start"])
    assert (table.isin([1, 2]).all(axis=None), table.sum().tolist()) == (True, [3] * 4)
    in_town_a = np.sort(drawn.allocations[WARDS["ward"][::2]], axis=1)
    assert (in_town_a == in_town_a[0]).all()


def test_the_constraint_keeps_the_best_balanced_of_all():
    beds = np.array([1, 2, 4, 7, 11, 20])

    def score(starts):
        treated = [np.array(starts) <= period for period in (2, 3)]
        return round(
            sum((own.sum() * (~own).sum() * (beds[own].mean() - beds[~own].mean())) ** 2 for own in treated), 6
        )

    scores = {starts: score(starts) for starts in set(permutations([2, 2, 3, 3, 4, 4]))}
    best = {starts for starts, own in scores.items() if own <= sorted(scores.values())[26]}  # 30% of 90
    with pytest.warns(sw.AnalysisWarning) as caught:
        drawn = sw.allocate(pd.DataFrame({"id": range(6), "beds": beds}), 3, balance="beds", keep=0.3, seed=0)
    assert f"only {len(best)} allocations" in str(caught[0].message)
    assert set(map(tuple, drawn.allocations.to_numpy())) == best
    assert tuple(drawn.schedule["start"]) in best
    assert drawn.chances[3].tolist() == pytest.approx((np.array(list(best)) == 3).mean(0))


def test_labels_from_an_index_or_from_two_columns():
    assert sw.allocate(WARDS.set_index("ward"), 3, candidates=20).schedule["ward"].equals(WARDS["ward"])
    drawn = sw.allocate(WARDS.assign(ward=WARDS.index // 2), 3, cluster=["town", "ward"], candidates=20)
    assert list(drawn.allocations.columns[:2]) == ["a / 0", "a / 1"]


def test_two_clusters_that_only_balance_each_other_are_tied():
    wards = WARDS.assign(beds=[100, -100, *range(-5, 5)])
    with pytest.warns(sw.AnalysisWarning, match=r"ties clusters together.*'W0 and W1'"):
        sw.allocate(wards, 3, balance="beds", candidates=2000, seed=0)


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (WARDS, {"sequences": 13}, "from 2 to 12"),
        (WARDS, {"sequences": [5, 5]}, "add up to the 12"),
        (WARDS, {"sequences": None}, "sequences must be"),
        (WARDS, {"starts": [3, 2, 4]}, "in order of time"),
        (WARDS, {"starts": [2, 3]}, "each of 3 sequences"),
        (WARDS, {"strata": "ward"}, "nothing to chance"),
        (WARDS, {"balance": "bed"}, "The closest: 'beds'"),
        (WARDS, {"keep": 0}, "keep must be above 0"),
        (WARDS, {"cluster": "town"}, "repeats 'a' in row 3"),
        (WARDS.replace("W11", "Total"), {}, "looks like a total"),
        (WARDS.assign(start=2), {}, "'start' already"),
        (WARDS.assign(beds=WARDS["beds"].mask(WARDS.index == 4)), {"balance": "beds"}, "first in row 5"),
    ],
)
def test_bad_input_is_named(table, settings, message):
    with pytest.raises(ValueError, match=message):
        sw.allocate(table, **{"sequences": 3, "candidates": 100} | settings)


def test_the_files_go_into_the_analysis_and_are_never_overwritten(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    WARDS.to_csv("wards.csv", index=False)
    flags = ["--starts", "2024-02-01,2024-03-01,never", "--balance", "beds,town", "--candidates", "2000", "--seed", "5"]
    status, out, _ = run("allocate", "wards.csv", *flags)
    assert (status, "Chance of never" in out, "seed 5" in " ".join(out.split())) == (0, True, True)
    assert "never overwrites" in run("allocate", "wards.csv", *flags)[2]

    rows = WARDS[["ward"]].merge(pd.DataFrame({"day": pd.date_range("2024-01-05", periods=8, freq="11D")}), how="cross")
    rows["y"] = np.random.default_rng(0).normal(size=len(rows))
    trial = sw.Trial(rows, outcome="y", cluster="ward", period="day", period_length="month", schedule="schedule.csv")
    test = sw.fit(trial, learner="none").randomization_test(allocations="allocations.csv")
    assert (test.exact, test.allocations) == (True, len(pd.read_csv("allocations.csv")))

"""Power and sample size.

reference/power-cases.jsonl holds figures from SteppedPower, swCRTdesign and the Shiny CRT calculator. Each case names
its peers.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import swtorch as sw
from swtorch.planning import curves
from swtorch.planning.sample_size import _first, shared_out

CASES = [
    json.loads(line) for line in (Path(__file__).parents[1] / "reference/power-cases.jsonl").read_text().splitlines()
]
BASE = {"clusters": [3, 3, 3], "cell_size": 20, "effect": 0.3, "sd": 1, "icc": 0.05}
QUICK = {"correlation": "independence"}


def power(**changes):
    return sw.power(**BASE | changes)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_textbook_figures_are_those_of_the_peers(case):
    planned = sw.power(**case["arguments"])
    expected = case["std_error"], case["normal_power"]
    assert (planned.std_error, planned.normal_power) == pytest.approx(expected, abs=1e-8, rel=0)


def test_they_need_no_torch():
    program = f"import sys, swtorch; swtorch.power(**{BASE}).summary(textbook=True); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@pytest.mark.parametrize("clusters", [3, 10])
def test_a_parallel_trial_has_the_power_of_a_t_test(clusters):
    planned = power(clusters=[clusters] * 2, pattern=["0", "1"], effect=0.5, correction="kc", **QUICK)
    df, shift = 2 * clusters - 2, 0.5 / ((0.05 + 0.95 / 20) * 2 / clusters) ** 0.5
    assert planned.power == pytest.approx(stats.nct.sf(stats.t.isf(0.025, df), df, shift), abs=0.005)


def test_without_an_effect_it_is_the_level():
    assert power(effect=0, clusters=[10] * 3, iac=0.4).power == pytest.approx(0.05, abs=0.01)


def test_covariates_act_as_more_people_but_not_on_a_cohorts_own_noise():
    assert power(r_squared=0.5).std_error == pytest.approx(power(cell_size=40).std_error)
    # All that is left of a person is the noise of each visit.
    assert power(iac=0.6, r_squared=0.6).std_error == pytest.approx(power(cell_size=50).std_error)


def test_three_ways_to_give_sizes_and_patterns():
    table = np.full((9, 4), 20)
    table[:3, 1] = 0
    same = power(pattern=[[0, None, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]], cell_size=[20] * 9).std_error
    assert [power(cell_size=table).std_error, power(pattern=["0.11", "0011", "0001"]).std_error] == pytest.approx(
        [same] * 2
    )


def test_a_pilot_feeds_a_plan(tmp_path):
    pilot = sw.fit(sw.simulation.Wedge().draw().trial, learner="linear")
    pilot.save(tmp_path / "pilot.json")
    found, adjusted, unknown = pilot.icc, pilot.icc.adjusted, {"sd": None, "icc": None}
    by_hand = {"sd": found.sd, "icc": found.icc, "cac": found.cac}
    assert power(sd=None, icc=found).std_error == power(**by_hand).std_error
    explained = 1 - adjusted.sd**2 * (1 - adjusted.icc) / (found.sd**2 * (1 - found.icc))
    assert power(pilot=tmp_path / "pilot.json", **unknown).std_error == power(**by_hand, r_squared=explained).std_error
    assert power(pilot=pilot, cac=1, r_squared=0).std_error == power().std_error


def test_an_effect_that_rests_on_one_cluster_has_no_test():
    planned = power(clusters=[1, 3, 3], durations=[3])
    assert (planned.power, "rests on one cluster" in planned.summary()) == (0, True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"icc": 1.2}, "icc may be at most 1"),
        ({"icc": float("nan")}, "icc must be a number"),
        ({"icc": None}, "Give icc="),
        ({"iac": 1}, "iac must be below 1"),
        ({"cac": -0.1}, "cac must be a number of at least 0"),
        ({"sd": None, "risk": 0.8}, "1.1 under treatment"),
        ({"sd": None, "risk": 30}, "risk may be at most 1"),
        ({"risk": 0.3}, "not both"),
        ({"effect": None}, "effect must be a number"),
        ({"alpha": 0}, "alpha must lie"),
        ({"clusters": 12}, "a count for each sequence"),
        ({"clusters": [10**9] * 3}, "must add up to between"),
        ({"cell_size": 0}, "cell_size must be at least 1"),
        ({"cell_size": [20, 30]}, "one for each of the 9 clusters"),
        ({"pattern": ["011", "011", "011"]}, "cannot be told from the passing of time"),
        ({"pattern": ["...", "011", "001"]}, "Sequence 1 of the pattern is never observed"),
        ({"pattern": ["011", "001"]}, "pattern has 2 sequences"),
        ({"pattern": ["012", "011", "001"]}, "0, 1 or None"),
        ({"durations": [4]}, "duration 4"),
        ({"ic": 0.1}, "The closest: 'icc'"),
    ],
)
def test_impossible_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        power(**changes)


def test_the_fewest_clusters_and_the_smallest_cell():
    found = sw.sample_size(sequences=3, **BASE | QUICK | {"clusters": None})
    assert found.power >= 0.8 > power(clusters=shared_out(found.n_clusters - 1, 3), **QUICK).power
    larger = {"clusters": [20] * 3, "icc": 0.01, **QUICK}
    found = sw.sample_size(0.9, **BASE | larger | {"cell_size": None})
    assert found.power >= 0.9 > power(cell_size=found.cell_size - 1, **larger).power
    assert shared_out(13, 5) == [3, 3, 2, 2, 3]


@pytest.mark.parametrize("guess", [1, 36, 37, 38, 500, 1000])
def test_the_search_finds_the_first(guess):
    assert [_first(lambda size, first=first: size >= first, guess, 1, 1000) for first in (0, 37, 2000)] == [1, 37, 1000]


def test_no_cell_size_makes_up_for_too_few_clusters():
    with pytest.raises(sw.DesignError, match="No cell size gives a power of 80% with these 9 clusters"):
        sw.sample_size(**BASE | QUICK | {"cell_size": None, "cac": 0.5, "effect": 0.1})


def test_the_worth_of_cells_by_hand():
    # Without a cluster effect each period counts by p (1 - p) times its clusters: 2 + 2, and 0 for the outer ones.
    planned = power(icc=0)
    expected = [[1, 2, 4 / 3.5, 1], [1, 4 / 3.5, 4 / 3.5, 1], [1, 4 / 3.5, 2, 1]]
    assert planned.information_content().to_numpy() == pytest.approx(np.array(expected))
    ax = sw.plots.information_content(planned, Figure().subplots())
    assert [item.get_text() for item in ax.texts[:4]] == ["0", "100", "14", "0"]


def test_curves(monkeypatch):
    monkeypatch.setattr(curves, "EFFORT", 0)
    ax = sw.plots.power_by_clusters(power(**QUICK), Figure().subplots(), clusters=[6, 18], iccs=[0.1])
    own, textbook = (line.get_ydata() for line in ax.lines)
    assert list(textbook) == pytest.approx([power(clusters=[n] * 3, icc=0.1).normal_power for n in (2, 6)])
    assert (own < textbook).all()
    ax = sw.plots.power_by_cell_size(power(**QUICK), Figure().subplots(), cell_size=[10])
    expected = [power(cell_size=10, icc=icc).normal_power for icc in (0.025, 0.05, 0.1)]
    assert [line.get_ydata()[0] for line in ax.lines[1::2]] == pytest.approx(expected)


def test_the_command_takes_flags_and_a_file(run, tmp_path, monkeypatch):
    monkeypatch.setattr(curves, "EFFORT", 0)
    (plan := tmp_path / "design.toml").write_text('pattern = ["0.11", "0011", "0001"]\nsd = 1\nicc = 0.5\n')
    flags = ["--clusters", "3,3,3", "--cell-size", "20", "--effect=-0.3", "--icc", "0.05", "--durations", "1,2"]
    flags += ["--correlation", "independence", "--plot", tmp_path / "curves.svg", "--iccs", "0.1"]
    printed = json.loads(run("power", "--config", plan, *flags, "--json")[1])
    assert printed["std_error"] == power(pattern=["0.11", "0011", "0001"], durations=[1, 2]).std_error
    assert sw.power(**printed["assumptions"]).power == printed["power"]
    assert (tmp_path / "curves.svg").read_text().count("Textbook") == 2
    assert "for finding a size" in run("power", "--config", plan, *flags, "--power", "0.9")[2]

import csv
import dataclasses
import io
import json

import numpy as np
import pytest
from scipy import stats

import swtorch as sw
from swtorch.results.estimates import Estimates
from tests.trials import lone_cluster, trial, wedge


@pytest.fixture(scope="module")
def result():
    return sw.fit(trial(wedge(starts=(2, 3, 4, np.inf) * 4)), learner="linear", effect="saturated", correction="md")


def test_tidy_is_ordered_and_uses_t(result):
    table = result.tidy(0.9)
    assert list(table) == [
        "term",
        "period",
        "duration",
        "estimate",
        "std_error",
        "statistic",
        "p_value",
        "conf_low",
        "conf_high",
    ]
    assert table[["period", "duration"]].to_numpy().tolist() == [[2, 1], [3, 1], [3, 2], [4, 1], [4, 2], [4, 3]]
    assert result.df == 16 - 6
    low, high = stats.t.interval(0.9, 10, table["estimate"], np.sqrt(np.diag(result.vcov)))
    assert table[["conf_low", "conf_high"]].to_numpy() == pytest.approx(np.column_stack([low, high]))
    assert table["p_value"].tolist() == pytest.approx(2 * stats.t.sf(abs(table["estimate"] / table["std_error"]), 10))


@pytest.mark.parametrize(
    ("window", "weights"),
    [
        ({}, [1, 1, 1, 1, 1, 1]),
        ({"durations": 1}, [1, 1, 0, 1, 0, 0]),
        ({"durations": range(2, 4), "periods": [4]}, [0, 0, 0, 0, 1, 1]),
        ({"periods": slice(None, "3")}, [1, 1, 1, 0, 0, 0]),
    ],
)
def test_averages_are_contrasts(result, window, weights):
    weights = np.divide(weights, sum(weights))
    expected = weights @ result.tidy()["estimate"], np.sqrt(weights @ result.vcov @ weights)
    for found in (
        result.average(**window),
        result.contrast(weights),
        result.contrast(dict(zip(result.vcov, weights, strict=True))),
    ):
        assert (found.estimate, found.std_error) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: result.average(durations=[1, 9]), "no effect for duration 9"),
        (lambda result: result.average(durations=3, periods=2), "No effect has both"),
        (lambda result: result.contrast([1, -1]), "6 finite weights"),
        (lambda result: result.contrast({"period 9": 1}), "no term 'period 9'"),
        (lambda result: result.conf_int(95), "between 0 and 1"),
        (lambda _: sw.fit(trial(), learner="none").average(durations=1), "does not vary by duration"),
    ],
)
def test_bad_questions(result, call, message):
    with pytest.raises(ValueError, match=message):
        call(result)


def test_simultaneous_bands_run_from_sidak_to_pointwise(result):
    def level(vcov):
        return Estimates(np.zeros(5), vcov, *np.zeros((2, 5), dtype=bool), np.ones(5) / 5, 30.0).pointwise_level(0.95)

    assert level(np.eye(5)) == pytest.approx(0.95 ** (1 / 5), abs=0.001)
    assert level(np.ones((5, 5))) == pytest.approx(0.95, abs=0.004)
    assert (result.tidy(simultaneous=True)["conf_low"] < result.tidy()["conf_low"]).all()


def test_it_is_immutable(result):
    before = result.to_json()
    vcov = result.vcov
    vcov.iloc[0, 0] = result.method["effect"] = 0
    result.diagnostics.structure_tests["duration"] = None
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.estimate = 0
    assert result.to_json() == before


def test_the_summary_leads_with_the_finding(result):
    low, high = result.conf_int()
    assert (
        str(result).splitlines()[0]
        == f"Mean of 6 effects by period and duration on score: {result.estimate:.3f} (95% CI {low:.3f} to {high:.3f})"
    )


@lone_cluster
def test_json_is_strict():
    result = sw.fit(trial(wedge(starts=(2, 3, 3, 4, 4))), learner="none", effect="duration")
    parsed = json.loads(result.to_json(), parse_constant=pytest.fail)
    assert (parsed["std_error"], parsed["effects"][2]["conf_low"], parsed["n_clusters"]) == (None, None, 5)


def test_labels_stay_text_in_csv_and_the_terminal():
    labels = ["a", "=1+1", "@x\x1b[2J[red]", "d"]
    frame = wedge().assign(month=lambda table: np.array(labels)[table["month"] - 1])
    result = sw.fit(trial(frame, period_order=labels), learner="none", effect="period")
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    assert [row["period"] for row in rows] == [f"'{label}" for label in labels[1:3]]
    assert [float(row["estimate"]) for row in rows] == result.tidy()["estimate"].tolist()
    assert r"@x\x1b[2J[red]" in result.summary()

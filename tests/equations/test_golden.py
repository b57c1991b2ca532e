"""The stored answers of the dense oracle, which agrees with the paper's R scripts and with clubSandwich."""

import json
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import swtorch as sw
from tests.reference import oracle
from tests.trials import small_qif

GOLDEN = Path(__file__).parents[1] / "golden"
CASES = [json.loads(line) for line in (GOLDEN / "expected.jsonl").read_text().splitlines()]


@cache
def load(name):
    frame = pd.read_csv(GOLDEN / name)
    columns = {"cluster": "cluster", "period": "period", "start": "start", "individual": "individual"}
    return sw.Trial(frame, outcome="y", **columns), frame["g"]


def case_id(case):
    return "-".join(map(str, [case["file"], case["effect"], *case["bases"], case["correction"], case["center"]]))


def test_every_case_is_present():
    assert len(CASES) == 152


@pytest.mark.parametrize("case", CASES, ids=case_id)
@small_qif
def test_matches_the_oracle(case):
    options = {name: case[name] for name in ("effect", "correction", "center")}
    result = sw.estimate(*load(case["file"]), correlation=case["bases"], **options)
    table = result.tidy()
    assert [[v for v in pair if pd.notna(v)] for pair in table[["period", "duration"]].to_numpy()] == case["terms"]
    assert list(table["estimate"]) == pytest.approx(case["effects"], rel=1e-6)
    assert list(table["std_error"]) == pytest.approx(case["std_errors"], rel=1e-6)
    assert (result.estimate, result.std_error) == pytest.approx((case["estimate"], case["std_error"]), rel=1e-6)


@pytest.mark.parametrize("case", CASES[::5], ids=case_id)
def test_the_stored_answers_are_the_oracles(case):
    rows = pd.read_csv(GOLDEN / case["file"])
    answer = oracle.estimate(rows, case["effect"], tuple(case["bases"]), case["correction"], case["center"])
    assert answer.average == pytest.approx((case["estimate"], case["std_error"]), rel=1e-7)

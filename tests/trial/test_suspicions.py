"""Warnings of likely misreads, and silence on data that are what they seem."""

import numpy as np
import pandas as pd
import pytest

import swtorch as sw
from swtorch.trial.suspicions.lookalikes import missing_codes, near_matches
from tests.trials import trial, wedge

FRAME = wedge()
DAYS = pd.to_timedelta(FRAME["site"], "D")
RNG = np.random.default_rng(0)
AGES = RNG.integers(18, 90, 500)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (RNG.normal(size=500), [-99]),
        (RNG.normal(size=500), [-999, 999]),
        (AGES, [888, 999]),
        (AGES, [-1]),
        (AGES, [-9, -8]),
        (AGES % 2, [9]),
        (AGES % 5 + 1, [9]),
        (AGES % 11, [77, 99]),
        (RNG.integers(500, 4500, 500), [999]),
        (RNG.normal(25, 4, 500), [np.float32(99.9)]),
    ],
)
def test_codes_are_found(values, codes):
    assert missing_codes(np.concatenate([values, np.repeat(codes, 12), [np.nan]])) == codes
    assert missing_codes(values.astype(float)) == []


@pytest.mark.parametrize(
    "values", [np.arange(100), np.arange(10), np.arange(-1, 3), np.arange(-9, 10), [0, 99], [*AGES, 99], [np.nan]]
)
def test_ordinary_ranges_have_no_codes(values):
    assert missing_codes(np.tile(np.array(values, dtype=float), 3)) == []


@pytest.mark.parametrize(
    ("usual", "rare", "match"),
    [
        *(
            (*pair, True)
            for pair in [("St Mary's", "St. Marys"), ("female", "femlae"), ("Zürich", "Zurich"), ("7", "007")]
        ),
        *(
            (*pair, False)
            for pair in [("east", "west"), ("female", "male"), ("Ward A", "Ward B"), ("1-11", "11-1"), ("A+", "A-")]
        ),
        *((*pair, False) for pair in [("<65", ">65"), ("Ward 1", "Ward 11"), ("1.1", "1.10"), ("-1", "1")]),
    ],
)
def test_near_matches(usual, rare, match):
    assert near_matches([usual, rare], np.array([50, 2])) == [(usual, rare)] * match


def slipped(name, value):
    return FRAME.assign(**{name: FRAME[name].astype(object).mask(FRAME.index == 0, value)})


@pytest.mark.parametrize(
    ("frame", "column", "words"),
    [
        (slipped("score", -99), "score", "--missing score=-99"),
        (slipped("age", 999), "age", "--missing age=999"),
        (slipped("ward", "Surgrey"), "ward", "'Surgery' and 'Surgrey'"),
        (slipped("site", 41), "site", r"single row makes up 1 cluster \('41'\)"),
        (FRAME.assign(site=FRAME["site"].astype(str).replace("1", "Overall")), "site", "may add up the others"),
        (FRAME.assign(score=1 + (FRAME["score"] > 7)), "score", "--event 1"),
        (FRAME.assign(month=FRAME["month"].replace({3: 11, 4: 12})), "month", "--period-order 11,12,1,2"),
        (
            FRAME.assign(month=pd.to_datetime(30 * FRAME["month"] + FRAME.index % 4, unit="D") + DAYS),
            "month",
            "-length",
        ),
    ],
)
def test_each_warning_names_the_flag_that_settles_it(frame, column, words):
    with pytest.warns(sw.AnalysisWarning, match=f"{words}.*--as-written {column}"):
        trial(frame)
    assert trial(frame, as_written=column).n_rows == 240


@pytest.mark.parametrize(
    "name", ["star", "egsingle", "awards", "flchain", "ames", "concrete", "credit", "churn", "flights"]
)
def test_real_outcomes_raise_no_warning(real, name):
    frame = sw.read(real / "outcomes" / f"{name}.csv.gz")
    covariates, periods = list(frame.columns.drop(["y", "cluster", "period"])), np.unique(frame["period"])
    frame["start"] = periods[1 + pd.factorize(frame["cluster"])[0] % (len(periods) - 1)]
    data = sw.Trial(frame, outcome="y", cluster="cluster", period="period", start="start", covariates=covariates)
    assert data.n_rows == frame["y"].count()
    assert not {note.code for note in data.notes} & {"joined_labels", "carried_values", "total_rows"}

"""The methods paragraph says what was done, and nothing else."""

import numpy as np
import pytest

import swtorch as sw
from tests.trials import SMALL, methods_of, small_qif, trial, wedge

pytestmark = pytest.mark.slow

UNEVEN = wedge(starts=(2, 3, 4) * 6, size=8).sample(frac=0.7, random_state=0)


@pytest.fixture
def paragraph(tmp_path):
    return lambda result: methods_of(result, tmp_path)


CASES = {
    "separate networks": (
        {"learner": sw.Neural(pool_periods=False, steps=1)},
        ["ensemble of neural networks", "separate model", "cluster summaries (size, mean of age"],
        ["one model"],
    ),
    "one network": (
        {"learner": sw.Neural(members=1, steps=1), "cluster_summaries": False},
        ["a neural"],
        ["summaries"],
    ),
    "unadjusted": (
        {"learner": "none", "correlation": "independence"},
        ["not adjusted", "working independence", "Mancl-DeRouen", "17 degrees", "each cluster counting equally"],
        ["folds", "exclude", "chosen"],
    ),
    "in sample": (
        {"learner": "linear", "folds": 1, "correction": "kc", "estimand": "individual"},
        ["fitted to all clusters", "Satterthwaite", "each person"],
        ["cross-fitted", "summaries"],
    ),
    "as published": (
        {"learner": "linear", **sw.AS_PUBLISHED},
        ["2 folds", "separate model", "Westgate", "without period intercepts", "more weight on larger clusters"],
        ["pilot", "equally"],
    ),
    "repeats": (
        {"learner": "linear", "repeats": 2, "effect": "duration", "correlation": "fitted"},
        ["2 splits", "pilot", "vary with the duration", "fitted covariance"],
        ["quadratic"],
    ),
    "stack": ({"learner": ["linear", "tree"]}, ["a stack of the learners linear and tree", "fixed rule"], []),
    "effects left out": ({"learner": "none", "effect": "period"}, ["excluded", "18 cluster-periods"], []),
}


@small_qif
@pytest.mark.parametrize(("options", "present", "absent"), CASES.values(), ids=CASES)
def test_it_is_true_to_the_options(paragraph, options, present, absent):
    text = paragraph(sw.fit(trial(UNEVEN), **options))
    assert [words for words in present if words not in text] == []
    assert [words for words in absent if words in text] == []


@small_qif
def test_bases_weight_by_size_only_if_sizes_differ(paragraph):
    even, uneven = (sw.fit(trial(frame), learner="none", correlation="qif") for frame in (wedge(), UNEVEN))
    assert "counting equally" in paragraph(even)
    assert "counting equally" not in paragraph(uneven) + uneven.summary()


@pytest.mark.parametrize("options", [{"learner": SMALL}, {"learner": "linear", "cluster_summaries": True}])
def test_the_size_of_a_cluster_is_an_adjustment_too(paragraph, options):
    text = paragraph(sw.fit(trial(UNEVEN, covariates=[]), **options))
    assert ("adjusted for cluster summaries (size)" in text, "not adjusted" in text) == (True, False)


def test_a_choice_by_bic_is_told_even_if_it_is_independence(paragraph):
    drawn = sw.simulation.Wedge(clusters=120, cell_size=4, cluster_sd=0, cell_sd=3).draw(3)
    result = sw.estimate(drawn.trial, drawn.frame["g"], correlation="bic")
    assert result.method["bases"] == ["identity"]
    assert "BIC" in paragraph(result)


def test_every_exclusion_is_counted(paragraph, tmp_path):
    frame = wedge(starts=(3, 4, 5) * 4, periods=5)  # 12 sites, 5 months and 5 people
    frame["on"] = frame["on"].astype(str).mask(frame["month"] == frame["first"] - 1, "buffer")
    frame.loc[(frame["site"] == 1) & (frame["month"] > 1), "score"] = np.nan
    frame.loc[frame.index[::7], "age"] = np.nan
    result = sw.fit(trial(frame, transition="buffer", baseline="score", where="person<=4"), learner="linear")
    result.save(tmp_path / "saved")
    for text in (paragraph(result), paragraph(sw.load(tmp_path / "saved"))):
        assert "We analysed 132 participants" in text
        assert (
            "Of the 300 rows in the data, we excluded 60 that did not meet person<=4, 48 before the first start, "
            "which served as baseline, 48 in transition periods and 12 with a missing outcome. "
            "That left 1 cluster without any outcome."
        ) in text
        assert "Missing values of age were filled" in text

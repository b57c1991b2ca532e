"""Which effects a design identifies, worked out by hand."""

import numpy as np
import pytest

import swtorch as sw
from swtorch.effects.identification import identify, support
from swtorch.effects.structures import STRUCTURES
from swtorch.trial.trial import data_of
from tests.trials import noted, trial, wedge

pytestmark = pytest.mark.slow

NEVER = np.inf


@pytest.mark.parametrize(
    ("starts", "effect", "terms", "left_out"),
    [
        ((2, 3, 4), "duration", [(None, 1), (None, 2), (None, 3)], 0),
        ((2, 3, 4), "period", [(2, None), (3, None)], 1),
        ((2, 3, 4), "saturated", [(2, 1), (3, 1), (3, 2)], 3),
        ((1, 3, NEVER), "period", [(1, None), (2, None), (3, None), (4, None)], 0),
        ((1, 2), "duration", [(None, 1), (None, 2), (None, 3), (None, 4)], 0),  # each is compared with the one before
        ((2, 4), "saturated", [(2, 1), (3, 2)], 2),
    ],
)
def test_terms_and_their_exact_recovery(starts, effect, terms, left_out):
    frame = wedge(starts * 2)
    duration = (frame["month"] - frame["first"] + 1).clip(lower=0)
    by_period, by_duration = terms[0][0] is not None, terms[0][1] is not None
    noise = np.where(frame["site"] <= len(starts), 1, -1) * np.cos(frame["month"])  # cancels within each sequence
    frame["score"] = (
        frame["month"] ** 2 + frame["on"] * (10 * frame["month"] * by_period + duration * by_duration) + noise
    )
    result = sw.fit(trial(frame), effect=effect, learner="none", correlation="independence")
    table = result.tidy()
    assert list(zip(table["period"], table["duration"], strict=True)) == terms
    assert table["estimate"].tolist() == pytest.approx(
        [10 * (period or 0) + (duration or 0) for period, duration in terms]
    )
    assert noted(result, f"Left out {left_out} effect") == (left_out > 0)


def test_a_duration_without_a_chain_to_control_is_left_out():
    # With month 2 gone, duration 2 meets only duration 4 and duration 1 only duration 3, but month 1 anchors 1.
    frame = wedge((1, 3) * 3).assign(score=lambda table: table["score"].where(table["month"] != 2))
    assert sw.fit(trial(frame), effect="duration", learner="none").tidy()["duration"].tolist() == [1, 3]


def test_no_period_with_both_conditions():
    frame = wedge((2, 3) * 3).query("month != 2")
    with pytest.raises(sw.DesignError):
        sw.fit(trial(frame, start="first"))


def test_too_many_effects_are_refused():
    frame = wedge(tuple(range(2, 90)), periods=90, size=1)
    with pytest.raises(sw.DesignError, match="up to 3,000 effects"):
        sw.fit(trial(frame), effect="saturated")


def test_the_clusters_on_each_side_of_an_effect():
    design = data_of(trial(wedge(starts=[2] * 2 + [3] * 3 + [4] * 5, size=1))).sample.design
    sides = {
        structure: np.array(support(design, identify(design, STRUCTURES[structure]))).tolist()
        for structure in ("constant", "duration", "period")
    }
    assert sides == {"constant": [[10], [8]], "duration": [[10, 5, 2], [10, 10, 8]], "period": [[2, 5], [8, 5]]}

"""The structures that pool durations, and headlines over some of them."""

import numpy as np
import pytest

import swtorch as sw
from swtorch.simulation import Wedge
from tests.trials import lucky_error, noted, trial, wedge


def test_pooling_gives_an_interval_where_one_cluster_a_sequence_gives_none():
    data = Wedge(clusters=7, sequences=7).draw().trial
    for effect in ("spline", "delayed"):
        assert sw.fit(data, learner="none", effect=effect).tidy()["std_error"].notna().all()
    with pytest.warns(sw.AnalysisWarning, match="rests on one cluster.*'duration 7'"):
        sw.fit(data, learner="none", effect="delayed", delay=6)


def test_a_spline_with_a_knot_for_each_duration_is_free():
    spline, free = (sw.fit(trial(), learner="linear", effect=name, knots=5) for name in ("spline", "duration"))
    assert spline.tidy().equals(free.tidy())
    assert noted(spline, "an effect of its own")
    assert noted(free, "knots belongs to effect='spline'")


@pytest.mark.parametrize("given", [[2, 3], "2-", "2-3", range(2, 4), slice(2, None), np.array([3, 2]), ["2", "3:"]])
@pytest.mark.parametrize("effect", ["duration", "saturated"])
@lucky_error
def test_durations_fix_the_headline(given, effect):
    data = trial(wedge((2, 3, 4, 5) * 3, periods=4))
    whole, chosen = (sw.fit(data, learner="linear", effect=effect, durations=own) for own in (None, given))
    assert chosen.conf_int() == pytest.approx(whole.average(durations=[2, 3]).conf_int())
    assert "Mean effect at durations" in chosen.summary()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"durations": 2}, "does not vary by duration"),
        ({"effect": "duration", "durations": "2-9"}, "duration 4, which the design does not give"),
        ({"effect": "duration", "durations": "4-"}, "duration 4, which the design does not give"),
        ({"effect": "delayed", "delay": 3}, "delay=3 asks for"),
        *[({"durations": bad}, "durations must") for bad in (0, [], "3-2", "x", 1.5, True)],
    ],
)
def test_durations_that_are_not_there_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        sw.fit(trial(), **options)

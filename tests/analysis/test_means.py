"""The outcome under each condition, and the effect on the other scale."""

import numpy as np
import pytest

import swtorch as sw
from swtorch.simulation import Wedge
from tests.trials import UNADJUSTED, trial, wedge


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds"])
def test_the_means_of_two_arms_are_theirs(scale):
    frame = wedge(starts=(1, np.inf, np.inf) * 4, periods=1).assign(score=lambda rows: rows["score"] > 6)
    means = sw.fit(trial(frame), scale=scale, **UNADJUSTED).means
    control, treated = frame.groupby("on")["score"].mean()
    found = (means.control, means.treated, means.difference.estimate, means.ratio.estimate)
    assert found == pytest.approx((control, treated, treated - control, treated / control))


@pytest.mark.slow
def test_the_means_are_standardised_over_periods():
    result = sw.fit(
        Wedge(clusters=300, sequences=3, shape="noise", effect=2, rising=True).draw().trial, effect="duration"
    )
    assert (result.means.control, result.means.treated) == pytest.approx((0.75, 2.75), abs=0.1)
    assert result.means.ratio is None


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds"])
def test_each_scale_has_the_standard_error_of_a_fit_on_that_scale(scale):
    """With one period and two arms, all scales are functions of the same two means."""
    frame = wedge(starts=(1, np.inf, np.inf) * 100, periods=1).assign(score=lambda rows: rows["score"] > 6)
    frame["score"] |= (frame["on"] == 1) & (frame["person"] < 3)
    means = sw.fit(trial(frame), scale=scale, **UNADJUSTED).means
    by_arm = frame.groupby(["on", "site"])["score"].mean().groupby("on")
    mean, variance = by_arm.mean(), by_arm.sem() ** 2
    assert means.difference.std_error == pytest.approx(variance.sum() ** 0.5, rel=0.01)
    assert means.ratio.std_error == pytest.approx((variance / mean**2).sum() ** 0.5, rel=0.01)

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


def test_the_means_are_standardised_over_periods():
    result = sw.fit(
        Wedge(clusters=300, sequences=3, shape="noise", effect=2, rising=True).draw().trial, effect="duration"
    )
    assert (result.means.control, result.means.treated) == pytest.approx((0.75, 2.75), abs=0.1)
    assert result.means.ratio is None


@pytest.mark.parametrize(
    ("scale", "separate"),
    [("difference", ["Risk ratio"]), ("ratio", ["Risk difference"]), ("odds", ["Risk difference", "Risk ratio"])],
)
def test_an_effect_that_the_two_means_do_not_give_is_marked(tmp_path, scale, separate):
    result = sw.fit(trial(wedge().assign(score=lambda rows: rows["score"] > 6)), learner="none", scale=scale)
    marked = [line.split("  ")[0] for line in result.summary().splitlines() if line.endswith("from a separate fit")]
    assert marked == separate
    result.report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("from a separate fit") == len(separate)

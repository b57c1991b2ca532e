"""The estimand `common`, its test, and the note on what equal weights cost."""

import re

import numpy as np
import pytest
import statsmodels.formula.api as smf

import swtorch as sw
from swtorch.simulation import Wedge
from tests.trials import SIMULATED, noted, trial


def cost_notes(data, **options):
    return [note for note in sw.fit(data, learner="none", **options).notes if note.code == "cost_of_equal_weights"]


def test_the_cost_of_equal_weights_for_independent_people():
    design = Wedge(clusters=80, sequences=4, size_spread=0, fixed_cells=True, cell_size=60, cluster_sd=0, cell_sd=0)
    frame = design.draw().frame
    small = frame.groupby("start")["cluster"].rank(method="dense") % 2 == 0
    frame = frame[~small | (frame.groupby(["cluster", "period"]).cumcount() < 15)]
    (note,) = cost_notes(sw.Trial(frame, **SIMULATED))
    # The variance is larger by the mean size times the mean of its inverse: 37.5 / 24, or 1.25 squared.
    assert int(re.search(r"about (\d+)% larger", note)[1]) == pytest.approx(25, abs=4)
    shifted = frame.assign(y=frame["y"] + 50 * (frame["period"] >= frame["start"]))
    assert cost_notes(sw.Trial(shifted, **SIMULATED)) == [note]
    assert cost_notes(sw.Trial(frame, **SIMULATED), estimand="common") == cost_notes(trial()) == []


def test_the_size_test_is_a_jackknifed_regression():
    frame = Wedge(clusters=15, sequences=3, size_effect=1).draw().frame
    result = sw.fit(sw.Trial(frame, **SIMULATED), learner="none", estimand="common", correlation="independence")
    treated = frame["period"] >= frame["start"]
    rows = frame.assign(
        treated=treated - (frame["period"] - 1) / 3, size=np.log(frame.groupby("cluster")["y"].transform("size"))
    )

    def slope(part):
        return smf.ols("y ~ C(period) + treated * size", part).fit().params["treated:size"]

    variance = sum((slope(rows[rows["cluster"] != left_out]) - slope(rows)) ** 2 for left_out in range(1, 16))
    test = result.diagnostics.structure_tests["cluster size"]
    assert (test.statistic, test.df_denominator) == pytest.approx((slope(rows) ** 2 / variance, 12))


@pytest.mark.parametrize(("clusters", "effect"), [(30, "constant"), (150, "duration")])
def test_an_effect_that_rises_with_size_is_found_and_told(tmp_path, clusters, effect):
    data = Wedge(clusters=clusters, sequences=3, size_effect=1.5).draw().trial
    result = sw.fit(data, learner="linear", estimand="common", effect=effect)
    result.save(tmp_path / "common.swt")
    assert noted(result, "vary with cluster size")
    assert re.search(r"Varies by cluster size\? .* p < 0.001", sw.load(tmp_path / "common.swt").summary(full=True))
    assert "each counting by its precision" in result.summary()
    assert "cluster size" not in sw.fit(data, learner="linear").diagnostics.structure_tests


def test_equal_sizes_have_no_test_and_no_choice():
    common, cluster = (sw.fit(trial(), learner="linear", estimand=name) for name in ("common", "cluster"))
    assert common.conf_int() == pytest.approx(cluster.conf_int())
    assert "cluster size" not in common.diagnostics.structure_tests

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

import swtorch as sw
from swtorch.display.plots.trial import COLOURS
from tests.trials import SMALL, cell_means, trial, wedge


def drawn(plot, source):
    ax = Figure(figsize=(7.5, 4), layout="constrained").subplots()
    assert plot(source, ax) is ax
    ax.figure.draw_without_rendering()
    return ax


def test_the_design_is_the_wedge():
    ax = drawn(sw.plots.design, trial())
    is_treated = ax.collections[0].get_array() == list(COLOURS).index("treated")
    assert is_treated.tolist() == [[0, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["2 (4)", "3 (4)", "4 (4)"]


def test_outcomes_are_the_sequences_means():
    expected = cell_means(wedge()).query("site % 3 == 1").groupby("month")["score"].mean()
    assert drawn(sw.plots.outcomes, trial()).lines[0].get_ydata() == pytest.approx(expected.to_numpy())


def test_the_curve_has_both_bands():
    result = sw.fit(trial(), learner="none", effect="duration")
    bands = drawn(sw.Result.plot, result).collections
    for band, simultaneous in zip(bands, (True, False), strict=True):
        limits = result.tidy(simultaneous=simultaneous)[["conf_low", "conf_high"]].to_numpy()
        assert np.array(band.get_segments())[:, :, 1] == pytest.approx(limits)


def test_the_heat_map_puts_each_effect_in_its_place():
    result = sw.fit(trial(), learner="none", effect="saturated")
    first, second, third = result.tidy()["estimate"]
    assert drawn(sw.Result.plot, result).images[0].get_array().tolist() == [[first, second], [None, third]]


def test_the_forest_plot_has_a_row_per_analysis():
    comparison = sw.compare(trial(), ["none", "linear"], ["fitted"], effects=["constant", "period"])
    ax = drawn(sw.Comparison.plot, comparison)
    assert ax.lines[0].get_xdata().tolist() == comparison.tidy()["estimate"].tolist()
    assert ax.get_yticklabels()[3].get_text() == "period, linear, fitted"


@pytest.mark.parametrize("plot", ["balance", "design", "forest", "influence", "outcomes", "weights", "learning_curves"])
def test_labels_are_never_mathematics(plot):
    frame = wedge().rename(columns={"score": r"$\oops$", "age": r"_$\oops$"})
    frame = frame.assign(
        site=[rf"$\site{site}$" for site in frame["site"]], month=[rf"$\oops{month}$" for month in frame["month"]]
    )
    result = sw.fit(trial(frame, outcome=r"$\oops$", covariates=[r"_$\oops$"]), learner=SMALL)
    assert drawn(getattr(sw.plots, plot), result).get_xlabel()  # typesetting \oops would have raised


@pytest.mark.parametrize("plot", ["design", "outcomes", "balance", "effect_curve"])
def test_labels_do_not_overlap_at_72_periods(plot):
    data = trial(wedge(starts=tuple(range(2, 73, 2)) * 2, periods=72, size=1))
    ax = drawn(getattr(sw.plots, plot), sw.fit(data, learner="none", effect="duration", correlation="independence"))
    for labels in (ax.get_xticklabels(), ax.get_yticklabels()):
        assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in itertools.pairwise(labels))


@pytest.mark.parametrize("plot", ["effect_curve", "heat_map", "learning_curves", "balance"])
def test_a_plot_that_does_not_apply_says_why(plot):
    with pytest.raises(sw.DesignError):
        getattr(sw.plots, plot)(sw.fit(trial(covariates=[])))

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.linalg import fractional_matrix_power as power

import swtorch as sw
from swtorch.simulation import Wedge
from tests.trials import assert_same, cell_means, numbers, trial, wedge


def test_components_recover_those_that_were_simulated():
    drawn = Wedge(clusters=1500, cell_size=4, size_spread=0, fixed_cells=True, cluster_sd=0.5, cell_sd=0.5).draw()
    shares = sw.estimate(drawn.trial, drawn.frame["g"], correlation="fitted").method["covariance"]
    # The cluster's 0.25 stands against the cell's 0.25 and the rows' 1/4.
    assert shares == pytest.approx({"cluster": 1 / 3, "cell": 2 / 3, "slope": 0, "decay": 0, "fan": 0}, abs=0.04)


def test_a_slope_that_goes_with_the_level_is_found():
    frame = wedge(starts=(2, 3, 4) * 20)
    frame["score"] += 10 * np.sin(frame["site"]) * frame["month"]
    shares = sw.fit(trial(frame), learner="linear", correlation="fitted").method["covariance"]
    # Months 1 to 4 have the mean 2.5, the variance 1.25 and the mean square 7.5.
    expected = {"cluster": 2.5**2 / 7.5, "slope": 1.25 / 7.5, "fan": 2.5 * 1.25**0.5 / 7.5, "cell": 0, "decay": 0}
    assert shares == pytest.approx(expected, abs=0.02)


def test_it_is_generalised_least_squares_with_the_textbook_corrections():
    frame = wedge(starts=(2, 3, 4) * 5).query("(site + 2 * month) % 7 != 0")
    data, cells = trial(frame, start="first"), cell_means(frame)
    results = {
        name: sw.fit(data, learner="none", correlation="fitted", correction=name) for name in ("none", "kc", "md")
    }
    share, time = results["md"].method["covariance"], cells["month"].to_numpy()
    gap, same = (np.abs(time[:, None] - time), np.equal.outer(cells["site"].to_numpy(), cells["site"].to_numpy()))
    slope = np.outer(time - 2.5, time - 2.5) / 1.25
    phi = same * (share["cell"] * (gap == 0) + share["cluster"] + share["slope"] * slope + share["decay"] * 0.5**gap)
    phi += same * share["fan"] * np.add.outer(time - 2.5, time - 2.5) / np.sqrt(1.25)
    x = np.column_stack([cells["on"], pd.get_dummies(time)]).astype(float)
    gls = sm.GLS(cells["score"].to_numpy(), x, sigma=phi).fit()
    assert results["md"].estimate == pytest.approx(gls.params[0])

    gain = np.linalg.solve(x.T @ np.linalg.solve(phi, x), np.linalg.solve(phi, x).T)
    maker, root = np.eye(len(x)) - x @ gain, power(phi, 0.5).real
    adjustments = {
        "none": np.eye(len(x)),
        "kc": root @ power(root @ (maker @ phi @ maker.T * same) @ root, -0.5).real @ root,
        "md": np.linalg.inv(maker * same),
    }
    member = pd.get_dummies(cells["site"]).to_numpy(float)
    for name, adjust in adjustments.items():
        loads = member.T * (gain[0] @ adjust)
        assert results[name].std_error == pytest.approx(np.linalg.norm(loads @ gls.resid))
        if name == "kc":
            g = loads @ maker @ phi @ maker.T @ loads.T
            assert results[name].df == pytest.approx(np.trace(g) ** 2 / np.sum(g * g))


def test_its_weights_do_not_depend_on_cell_sizes():
    frame = wedge()
    tripled = pd.concat([frame, *[frame[frame["site"] <= 4]] * 2])
    assert_same(trial(tripled), trial(frame), learner="none", correlation="fitted")


def test_auto_looks_at_the_design_alone():
    def bases(clusters, **options):
        return sw.fit(Wedge(clusters=clusters, cell_size=1).draw().trial, learner="none", **options).method["bases"]

    assert bases(40) == bases(400, effect="duration") == bases(400, correction="kc") == ["mixed"]
    assert bases(400)[:2] == ["identity", "mixed"]


def test_kc_is_refused_for_a_qif():
    with pytest.raises(sw.DesignError, match="single basis"):
        numbers(trial(), correlation="qif", correction="kc")

"""A new effect structure needs its class and a line in the table, and nothing else."""

import json

import numpy as np
import pytest
import statsmodels.formula.api as smf

import swtorch as sw
from swtorch.effects.structures import STRUCTURES, ByDuration
from tests.trials import FLAGS, cell_means, trial, wedge


class Ramp(ByDuration):
    """A straight line over the durations, of which the headline is the end."""

    name = "ramp"
    assumption = "to be linear in the duration"

    def columns(self, terms):
        return np.array([[1.0, term.duration] for term in terms])[:, : len(terms)]

    def headline_weights(self, terms):
        return np.eye(len(terms))[-1]

    def headline_name(self, terms):
        return "Final effect"


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(STRUCTURES, "ramp", Ramp())


FRAME = wedge(starts=(2, 3, 4, 5) * 3, periods=5)


def test_it_is_the_regression_on_its_columns():
    cells = cell_means(FRAME).assign(duration=lambda table: table.groupby("site")["on"].cumsum())
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": cells["site"], "use_correction": False}}
    theirs = smf.ols("score ~ on + duration + C(month)", cells).fit(**clustered).t_test("on + 4 * duration")
    ours = sw.fit(trial(FRAME), effect="ramp", learner="none", correlation="independence", correction="none")
    assert (ours.estimate, ours.std_error, ours.df) == pytest.approx((theirs.effect.item(), theirs.sd.item(), 12 - 2))
    assert np.diff(ours.tidy()["estimate"], 2) == pytest.approx([0, 0], abs=1e-12)


@pytest.mark.parametrize("correction", ["md", "kc"])
def test_it_reaches_every_part(tmp_path, correction):
    result = sw.fit(trial(FRAME), effect="ramp", learner="linear", correction=correction)
    assert result.summary().startswith("Final effect on score")
    assert result.conf_int() == pytest.approx(result.average(durations=4).conf_int())
    assert 0 < result.randomization_test(19).p_value <= 1
    result.save(tmp_path / "saved")
    sw.load(tmp_path / "saved").report(tmp_path / "report.html")
    assert "taken to be linear in the duration" in (tmp_path / "report.html").read_text()


def test_the_command_line_and_the_simulator_take_it(run, tmp_path):
    FRAME.to_csv(tmp_path / "trial.csv")
    out = run("fit", tmp_path / "trial.csv", *FLAGS, "--effect", "ramp", "--learner", "none", "--json")[1]
    assert json.loads(out)["method"]["effect"] == "ramp"
    drawn = sw.simulation.Wedge(clusters=12, sequences=4, rising=True, effect=2.5).draw()
    assert drawn.truth(sw.fit(drawn.trial, effect="ramp", learner="none")) == pytest.approx(4)

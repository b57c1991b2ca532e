"""Effects under which no event occurred."""

import numpy as np
import pytest

import swtorch as sw
from swtorch.simulation import Wedge
from tests.trials import SIMULATED


def binary(risk=0.1):
    frame = Wedge(clusters=24, sequences=4, outcome="binary", risk=risk, effect=0).draw().frame
    return frame.assign(duration=frame["period"] - frame["start"] + 1)


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize("correlation", ["auto", "independence"])
def test_such_an_effect_has_no_p_value_and_the_mean_keeps_its_own(tmp_path, flipped, correlation):
    frame = binary()
    frame["y"] = ((frame["y"] == 1) & (frame["duration"] < 3)) ^ flipped
    with pytest.warns(sw.AnalysisWarning, match="no standard error can be given for 'duration 3', 'duration 4'"):
        sw.fit(sw.Trial(frame, **SIMULATED), effect="duration", correlation=correlation).save(tmp_path / "result.swt")
    result = sw.load(tmp_path / "result.swt")
    assert result.tidy(simultaneous=True)["p_value"].isna().tolist() == [False, False, True, True]
    assert result.tidy()["estimate"].notna().all()
    assert np.isnan(result.average(durations=[3, 4]).std_error)
    assert result.std_error == pytest.approx(result.vcov.to_numpy().sum() ** 0.5 / 4)


@pytest.mark.filterwarnings("ignore:Warning. (no standard error|the events are too few)")
@pytest.mark.parametrize("role", ["denominator", "person_time"])
@pytest.mark.parametrize(("most", "has_interval"), [(4, False), (1000, True)])
def test_rows_and_their_sums_agree_on_whether_many_events_were_due(role, most, has_interval):
    frame = binary()
    frame["y"] *= (frame["duration"] > 0) & (frame["period"] < 5)
    frame["y"] *= frame["y"].cumsum() <= most
    sums = frame.groupby(["cluster", "period", "start"], as_index=False).agg(y=("y", "sum"), n=("y", "size"))
    for data in (sw.Trial(frame, **SIMULATED), sw.Trial(sums, **{role: "n"}, **SIMULATED)):
        assert np.isfinite(sw.fit(data).std_error) == has_interval


def test_no_events_under_control_count_only_if_many_were_due():
    frame = binary()
    frame["y"] *= frame["duration"] > 0
    result = sw.fit(sw.Trial(frame, **SIMULATED))
    assert result.p_value < 0.001
    assert [note.level for note in result.notes if note.code == "no_events"] == ["warning"]

    frame["y"] *= frame["y"].cumsum() <= 5
    with pytest.warns(sw.AnalysisWarning, match="no standard error"):
        result = sw.fit(sw.Trial(frame, **SIMULATED))
    assert np.isnan([result.p_value, result.diagnostics.independence.p_value]).all()

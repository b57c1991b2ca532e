"""What a report counts and says of times to event and ordinal outcomes."""

import numpy as np
import pytest

import swtorch as sw
from tests.outcomes.trials import BY_PERSON, DESIGN, followed, graded, timed
from tests.trials import lucky_error, methods_text

pytestmark = [lucky_error, pytest.mark.filterwarnings("ignore:Warning. .*follow-up does not reach")]
FRAME = followed(competing=0.5).frame
IS_CUT = (FRAME["period"] == 3) & (FRAME["time"] > 0.3)
SHORT = FRAME.assign(time=FRAME["time"].mask(IS_CUT, 0.3), y=FRAME["y"].mask(IS_CUT, 0), early=FRAME["x1"] > 0)
KEPT = SHORT[SHORT["period"] != 3]


def report_of(result, folder):
    result.report(folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def test_a_period_that_does_not_reach_the_horizon_is_not_counted_as_analysed(tmp_path):
    sw.fit(timed(SHORT, competing=2, by="x2"), horizon=0.7, **BY_PERSON).save(tmp_path / "short.swt")
    result, treated = sw.load(tmp_path / "short.swt"), KEPT["period"] >= KEPT["start"]
    events = ((KEPT["y"] == 1) & (KEPT["time"] <= 0.7)).groupby(treated).agg(["sum", "size"])
    row = result.tables["outcomes"].iloc[0]
    assert [[row[f"{side}_events"], row[f"{side}_n"]] for side in ("control", "treated")] == events.to_numpy().tolist()
    assert result.n_rows == result.tables["flow"]["analysed"].sum() == len(KEPT)
    assert result.subgroups["x2"].tidy()["rows"].tolist() == KEPT["x2"].value_counts().sort_index().tolist()
    assert f"{len(KEPT):,} participants, 16 clusters, 4 periods" in result.summary()
    assert f"excluded {len(SHORT) - len(KEPT)} in periods whose follow-up did not reach" in methods_text(result)


@pytest.mark.parametrize(("other", "rows"), [("early", len(SHORT)), ({"horizon": 0.5}, len(KEPT))])
def test_the_flow_of_several_outcomes_loses_only_the_rows_that_all_lose(other, rows):
    event = {"time": "time", "competing": 2}
    other = other if other == "early" else sw.Outcome("y", label="sooner", **event, **other)
    trial = sw.Trial(SHORT, outcome=[sw.Outcome("y", label="later", horizon=0.7, **event), other], **DESIGN)
    found = sw.fit_all(trial, **BY_PERSON)
    assert (found.tables["flow"]["analysed"].sum(), found["later"].n_rows) == (rows, len(KEPT))


def test_a_restricted_mean_stands_beside_mean_times():
    frame = followed().frame.assign(other=lambda own: own["x1"])
    days = sw.Outcome("y", label="days", time="time", horizon=0.7, scale="restricted_mean")
    found = sw.fit_all(sw.Trial(frame, outcome=[days, "other"], **DESIGN), **BY_PERSON)
    line = next(own for own in found.summary().splitlines() if "restricted mean" in own)
    expected = frame["time"].clip(upper=0.7).groupby(frame["period"] >= frame["start"]).mean()
    assert [float(own) for own in line.split("time")[1].split()[:2]] == pytest.approx(list(expected), abs=0.001)


def test_a_hazard_is_reported_with_its_time_at_risk_and_the_competing_events(tmp_path):
    result = sw.fit(timed(FRAME, competing=2), **BY_PERSON)
    report, sides = report_of(result, tmp_path), FRAME.groupby(FRAME["period"] >= FRAME["start"])
    assert "{:.4g} under control and {:.4g} under treatment".format(*sides["time"].mean()) in report
    assert "events were {} under control and {} under".format(*sides["y"].agg(lambda own: (own == 2).sum())) in report
    assert "cause-specific hazard ratio" in result.summary().splitlines()[0]


def test_an_ordinal_outcome_has_a_table_of_its_levels(tmp_path):
    frame = graded(sequences=2).frame
    result = sw.fit(sw.Trial(frame, outcome="y", order=[1, 2, 3, 4, 5], **DESIGN), **BY_PERSON)
    controls = frame.query("period == 2 and start > 2")["y"]
    assert f"{np.sum(controls == 5)} ({np.mean(controls == 5):.1%})" in report_of(result, tmp_path)

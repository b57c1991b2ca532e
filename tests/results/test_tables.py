"""The tables of a trial's report, against counts made by pandas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import swtorch as sw
from tests.trials import UNADJUSTED, lucky_error, trial, uneven_loss, wedge, with_outcomes

pytestmark = [lucky_error, uneven_loss]

FRAME = with_outcomes()


def tables(frame=FRAME, **roles):
    return sw.fit(trial(frame, **roles), **UNADJUSTED).tables


def test_the_flow_counts_each_sequence_in_each_period():
    condition = np.select(
        [FRAME["month"] == FRAME["first"] - 1, FRAME["on"] == 1], ["transition", "treated"], "control"
    )
    frame = FRAME.assign(on=condition).query("site != 1 or month != 4")
    frame = pd.concat([frame, frame.query("month == 1").assign(month=0, on="control")])
    flow = tables(frame, outcome="pain", treated="treated", transition="transition")["flow"]
    counts = {"clusters": ("site", "nunique"), "participants": ("pain", "size"), "analysed": ("pain", "count")}
    expected = frame.groupby(["first", "month", "on"], as_index=False).agg(**counts)
    expected.loc[expected["on"] == "transition", "analysed"] = 0
    assert flow["condition"].tolist() == expected["on"].tolist()
    assert flow[list(counts)].to_numpy().tolist() == expected[list(counts)].to_numpy().tolist()
    assert flow["missing"].sum() == frame.query("on != 'transition'")["pain"].isna().sum()


def test_the_baseline_has_counts_means_and_for_skewed_numbers_medians():
    frame = FRAME.assign(stay=np.exp(FRAME["age"] / 8)).assign(age=FRAME["age"].mask(FRAME.index % 40 == 0))
    found = tables(frame, describe="stay")
    for key, column, name in (("baseline", "on", "condition"), ("baseline_by_sequence", "first", "sequence")):
        rows, groups = found[key].set_index("characteristic"), frame.groupby(column)
        assert rows[name].nunique() == groups.ngroups
        assert rows.loc["age", ["n", "mean", "sd"]].to_numpy() == pytest.approx(
            groups["age"].agg(["count", "mean", "std"])
        )
        assert rows.loc["stay", ["q1", "median", "q3"]].to_numpy() == pytest.approx(
            groups["stay"].quantile([0.25, 0.5, 0.75]).unstack()
        )
        surgery = rows[rows["level"] == "Surgery"]
        assert surgery["count"].tolist() == frame[frame["ward"] == "Surgery"].groupby(column).size().tolist()
        assert rows["summary"].groupby(level=0).first().to_dict() == {"age": "mean", "stay": "median", "ward": "count"}


def test_what_describes_whole_clusters_is_counted_in_clusters():
    frame = FRAME.assign(kind=np.where(FRAME["site"] <= 4, "rural", "urban"))
    rural = tables(frame, describe="kind")["clusters"].query("level == 'rural'")
    assert (rural["count"].tolist(), rural["n"].tolist()) == ([2, 1, 1], [4, 4, 4])
    assert tables()["clusters"].empty


def test_a_described_column_is_not_adjusted_for():
    with_it, without = (sw.fit(trial(FRAME, **roles), learner="linear") for roles in ({"describe": "pain"}, {}))
    assert with_it.estimate == pytest.approx(without.estimate, rel=1e-12)


def test_a_member_of_a_cohort_counts_once():
    by_sequence = tables(individual="person")["baseline_by_sequence"].query("characteristic == 'age'")
    assert by_sequence["n"].tolist() == [20, 20, 20]


def test_nothing_is_told_of_fewer_than_five_people():
    by_sequence = tables(wedge(starts=(2, 3, 3, 4, 4, 4), size=2), individual="person")["baseline_by_sequence"]
    assert by_sequence.query("characteristic == 'age'")["mean"].isna().tolist() == [True, True, False]


def test_the_outcomes_and_subgroups_have_the_observed_numbers():
    found = sw.fit_all(trial(FRAME, outcome=["high", "pain"], by="ward"), **UNADJUSTED).tables
    outcomes, events = found["outcomes"].set_index("outcome"), (FRAME["high"] == "yes").groupby(FRAME["on"])
    assert outcomes.loc["high", ["control_events", "treated_events"]].tolist() == events.sum().tolist()
    assert outcomes.loc["pain", ["control_n", "treated_n"]].tolist() == FRAME.groupby("on")["pain"].count().tolist()
    assert outcomes.loc["pain", ["control_sd", "treated_sd"]].tolist() == pytest.approx(
        FRAME.groupby("on")["pain"].std()
    )
    subgroups = found["subgroups"].query("outcome == 'high'").set_index("subgroup")
    expected = FRAME.query("on == 1 and high == 'yes'").groupby("ward").size()
    assert subgroups["treated_events"].to_dict() == {"overall": expected.sum(), **expected}


def test_labels_come_from_the_file_unless_others_are_given(tmp_path):
    labels = {"score": "Mobility score", "age": "Age at entry", "ward": "Ward"}
    pyreadstat.write_sav(FRAME, tmp_path / "trial.sav", column_labels=labels)
    result = sw.fit(trial(sw.read(tmp_path / "trial.sav"), variable_labels={"ward": "Service"}), learner="linear")
    assert result.tables["baseline"]["characteristic"].unique().tolist() == ["Age at entry", "Service"]
    assert "Mobility score" in result.summary().splitlines()[0]
    with pytest.raises(sw.DataError, match="agee"):
        trial(variable_labels={"agee": "Age"})


def test_a_result_of_release_2_has_them_as_far_as_it_recorded_them():
    found = sw.load(Path(__file__).parents[1] / "release2" / "odds.swt")
    flow, outcome = found.tables["flow"], found.tables["outcomes"].iloc[0]
    assert flow["analysed"].sum() == outcome["control_n"] + outcome["treated_n"] == found.method["n_rows"]
    assert np.isnan(outcome["icc_low"])


def test_columns_with_one_label_stay_apart():
    found = tables(covariates=["age", "person"], variable_labels={"age": "Score", "person": "Score"})
    assert found["baseline"]["characteristic"].unique().tolist() == ["Score (age)", "Score (person)"]

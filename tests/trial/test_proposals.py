"""The roles that init guesses, in tables whose roles are known because they were made here."""

import numpy as np
import pandas as pd
import pytest

from swtorch.trial.proposals.choice import propose
from tests.trials import wedge

ROWS = wedge(starts=(2, 3, 4, 5) * 3, periods=5)
DESIGN = ("cluster", "period", "treatment", "start")


def guesses(frame):
    return {role: name for role, name in propose(frame).guesses.items() if role in DESIGN}


def panel(never=0.0):
    """A row for each of 60 units and 6 years, as difference-in-differences packages have."""
    rng = np.random.default_rng(0)
    unit, year = (index.ravel() for index in np.indices((60, 6)))
    first = np.array([never, 2004, 2006, 2007])[unit % 4]
    ever = (unit % 4 > 0).astype(int)
    size = rng.normal(size=60)[unit]
    return pd.DataFrame({"t": year + 2003, "i": 8001 + 2 * unit, "size": size, "g": first, "ever": ever})


@pytest.mark.parametrize("never", [0, np.nan, np.inf, 10000])
@pytest.mark.parametrize(
    "names",
    [
        ("countyreal", "year", "first.treat"),
        ("clusterid", "Year", "firstTreat"),
        ("sid", "yr", "effyear"),
        ("id", "time", "G"),
        ("V1", "V2", "V3"),
    ],
)
def test_a_panel_with_starts(names, never):
    frame = panel(never).rename(columns=dict(zip("itg", names, strict=True)) | {"ever": "treat"})
    assert guesses(frame) == dict(zip(("cluster", "period", "start"), names, strict=True))


@pytest.mark.parametrize("names", [("siteID", "studyMonth", "onTx"), ("k", "j", "x"), ("hosp.no", "t", "period")])
def test_a_treatment_among_columns_that_resemble_a_role(names):
    frame = ROWS.drop(columns=["first", "ward"]).sample(frac=1, random_state=0)
    frame["sequence"] = ROWS["first"] - 1
    frame["z"] = ROWS["month"] - ROWS["first"]  # event time
    frame["post"] = (ROWS["month"] > 2).astype(int)
    frame["person"] += 100 * frame["site"]
    frame["died"] = (frame["month"] > frame["person"] % 7).astype(int)
    frame = frame.rename(columns=dict(zip(("site", "month", "on"), names, strict=True)))
    assert guesses(frame) == dict(zip(("cluster", "period", "treatment"), names, strict=True))


@pytest.mark.parametrize(
    ("labels", "treated", "transition"),
    [
        (("B", "B", "A"), ["A"], []),
        ((1, 1, 2), ["2"], []),
        (("Usual care", "Wash-in", "Bundle"), ["Bundle"], ["Wash-in"]),
        ((0, 1, 2), [], []),
        (("No", "No", "Yes"), None, []),
    ],
)
def test_the_treated_label_is_the_last_state(labels, treated, transition):
    frame = wedge(starts=(2, 3, 4) * 4, periods=5)
    state = np.sign(frame["month"] - frame["first"]).astype(int) + 1
    found = propose(frame[["site", "month"]].assign(x=np.array(labels)[state]))
    assert (found.guesses["treatment"], found.treated, found.transition) == ("x", treated, transition)


def test_the_largest_unit_that_switches_as_one_is_the_cluster():
    frame = ROWS[["month", "on"]].assign(ward=10 * ROWS["site"] + ROWS["person"] % 2, hospital=ROWS["site"])
    assert guesses(frame)["cluster"] == "hospital"
    assert guesses(frame.assign(hospital=(ROWS["site"] - 1) // 4, ward=ROWS["site"]))["cluster"] == "ward"


def test_people_are_not_taken_for_clusters_that_are_recorded_once():
    frame = pd.DataFrame(
        {
            "record_id": 100 * ROWS["site"] + ROWS["person"],
            "redcap_event_name": ROWS["month"].map("month_{}_arm_1".format),
            "redcap_data_access_group": ROWS["site"].map("site_{}".format).where(ROWS["month"] == 1),
            "intervention": ROWS["on"],
        }
    )
    assert guesses(frame).get("cluster") in (None, "redcap_data_access_group")
    assert guesses(frame)["period"] == "redcap_event_name"


@pytest.mark.parametrize("name", ["group", "crossover"])
def test_the_number_of_a_sequence_is_no_start(name):
    frame = ROWS[["site", "month"]].assign(**{name: ROWS["first"] - 1})
    assert guesses(frame) == {"cluster": "site", "period": "month"}
    assert guesses(frame.assign(treated=ROWS["on"]))["treatment"] == "treated"


def test_a_treatment_that_switches_off():
    frame = ROWS[["site", "month"]].assign(treated=ROWS["on"].mask((ROWS["site"] == 1) & (ROWS["month"] == 3), 0))
    assert (guesses(frame).keys(), propose(frame).candidates) == ({"cluster", "period"}, {"treatment": ["treated"]})
    later = ROWS[ROWS["month"] == 1].assign(month=6)
    found = propose(pd.concat([ROWS, later])[["site", "month", "on"]])
    assert (found.guesses["treatment"], found.treatment_stops) == ("on", True)


@pytest.mark.parametrize("n_rows", [0, 1, 30, 300])
def test_noise_has_no_design(n_rows):
    rng = np.random.default_rng(n_rows)
    counts = rng.integers(0, rng.integers(3, 15, 25), (n_rows, 25))
    rare = rng.random((n_rows, 25)) < 0.05
    assert guesses(pd.DataFrame(np.hstack([counts, rare])).add_prefix("v").assign(empty=np.nan)) == {}

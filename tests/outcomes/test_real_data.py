"""The stroke and the bladder trials, against R's survival package. tests/reference/survival.R gives the values."""

import numpy as np
import pandas as pd
import pytest

import swtorch as sw
from swtorch.outcomes.derived.incidence import Incidence
from swtorch.outcomes.derived.ordered import Ordered
from swtorch.outcomes.follow_up import FollowUp
from tests.trials import UNADJUSTED, lucky_error

DESIGN = {"cluster": "cluster", "period": "period", "start": "start"}
BY_PERSON = UNADJUSTED | {"estimand": "individual"}


@pytest.fixture(scope="module")
def stroke(real):
    return pd.read_csv(real / "ist_wedge.csv.gz")


@lucky_error
@pytest.mark.parametrize(("unit", "cox"), [(None, (-0.277186956, 0.076601396)), (30, (-0.283760092, 0.077358242))])
def test_the_hazard_ratio_and_its_sandwich_are_those_of_coxph_also_with_heavy_ties(stroke, unit, cox):
    frame = stroke.assign(time=np.ceil(stroke["time"] / unit)) if unit else stroke
    result = sw.fit(sw.Trial(frame, outcome="event", time="time", **DESIGN), correction="none", **BY_PERSON)
    assert (np.log(result.estimate), result.std_error) == pytest.approx(cox, rel=1e-4)


@pytest.mark.parametrize(
    ("scale", "estimate", "jackknife"),
    [("difference", -0.060335392, 0.019270), ("restricted_mean", 7.263842932, 1.977387)],
)
def test_the_risk_and_the_restricted_mean_are_those_of_survfit(stroke, scale, estimate, jackknife):
    trial = sw.Trial(stroke, outcome="event", time="time", **DESIGN)
    result = sw.fit(trial, scale=scale, horizon=150, effect="period", correction="md", **BY_PERSON)
    assert result.estimate == pytest.approx(estimate, rel=1e-6)
    assert result.std_error * (23 / 24) ** 0.5 == pytest.approx(jackknife, rel=0.005)  # CR3 lacks that factor


def test_the_win_probability_is_that_of_wilcox_test(stroke):
    trial = sw.Trial(stroke, outcome="status6", **DESIGN)
    result = sw.fit(trial, scale="win", effect="period", correction="md", **BY_PERSON)
    odds, chance = result.tidy()["estimate"], result.win_probability["estimate"]
    assert (odds / (1 + odds)).mean() == pytest.approx(0.520524182, rel=1e-8)
    assert chance == pytest.approx(0.520524182, rel=1e-3)  # the headline averages the log odds
    assert result.std_error * chance * (1 - chance) * (23 / 24) ** 0.5 == pytest.approx(0.025217, rel=0.005)


def test_the_cumulative_incidence_and_its_influences_are_those_of_survfit(real):
    bladder = pd.read_csv(real / "eortc_bladder.csv.gz")
    time, status = bladder["surtime"].to_numpy(), bladder["status"].to_numpy()
    ordered = Ordered.by(time, np.zeros(len(time), dtype=int), 1)
    incidence = Incidence(ordered, FollowUp(time, status == 1, status > 0).take(ordered.rows), np.ones(len(time)))
    values = np.array([incidence.pseudo_values(1.0 * (ordered.value <= day)) for day in (180, 730, 2500)])
    curve = incidence.curve[ordered.value.searchsorted([180, 730, 2500], "right") - 1]
    assert curve == pytest.approx([0.213569041, 0.436828266, 0.571171818])
    assert values.mean(1) == pytest.approx(curve)
    assert values.std(1) / len(time) ** 0.5 == pytest.approx([0.020797468, 0.025808619, 0.028674933])

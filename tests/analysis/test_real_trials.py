"""The reference values are what tests/reference/real_trials.R and tests/reference/chicago.py print."""

from functools import cache

import pytest

import swtorch as sw
from tests.trials import uneven_loss

pytestmark = pytest.mark.slow

TRIALS = {
    "dots99_uganda.csv": {
        "outcome": "treated_successfully",
        "cluster": "facility",
        "period": "month",
        "treatment": "period",
        "treated": "Intervention",
        "transition": "Buffer period",
    },
    "haines_wards.xlsx": {
        "outcome": "los_greater_elos",
        "cluster": "ward",
        "period": "block",
        "treatment": "no_we_exposure",
        "where": "study1=1",
    },
    "cict_panel.csv": {
        "outcome": "mean_perc_filled_assigned_manual",
        "cluster": "Zip",
        "period": "week",
        "treatment": "condition",
        "treated": "Automated CICT",
    },
    "pj_officer_level_balanced.rda": {
        "outcome": "complaints",
        "cluster": "uid",
        "period": "period",
        "start": "first_trained",
    },
}
# The constant effect; its CR0, CR2 and CR3 errors; Satterthwaite's df; the mean duration effect and its CR3 error.
ANSWERS = {
    "dots99_uganda.csv": (-0.001772264, 0.044149608, 0.048171486, 0.052572421, 11.766642, -0.017670749, 0.109651356),
    "haines_wards.xlsx": (0.020400000, 0.051884007, 0.057951971, 0.064764190, 8.841551, 0.035222585, 0.105444996),
    "cict_panel.csv": (0.176340244, 0.013756996, 0.014425454, 0.015134101, 19.501015, 0.196328473, 0.015181456),
}
read = cache(sw.read)


@pytest.mark.parametrize("name", ANSWERS)
@uneven_loss
def test_small_trials(real, name):
    trial = sw.Trial(read(real / name), **TRIALS[name])
    none, kc, md = (sw.fit(trial, correlation="independence", correction=c) for c in ("none", "kc", "md"))
    duration = sw.fit(trial, correlation="independence", effect="duration")
    found = (md.estimate, none.std_error, kc.std_error, md.std_error, kc.df, duration.estimate, duration.std_error)
    assert found == pytest.approx(ANSWERS[name], rel=1e-6)


@pytest.mark.parametrize("calendar", [{}, {"period": "month", "start": "assigned"}])
def test_chicago(real, calendar):
    name = "pj_officer_level_balanced.rda"
    result = sw.fit(sw.Trial(read(real / name), **TRIALS[name] | calendar), correlation="independence")
    assert str(read(real / name)["month"][0].date()) == "2011-01-01"
    assert (result.n_clusters, result.n_periods) == (7785, 72)
    assert (result.estimate, result.std_error) == pytest.approx((0.00095800, 0.00142344), abs=5e-9)


def flags(name):
    return [word for key, value in TRIALS[name].items() for word in (f"--{key}", value)]


@pytest.mark.parametrize("name", TRIALS)
def test_each_runs_through_check_and_report(real, run, tmp_path, name):
    status, out, _ = run("check", real / name, *flags(name))
    assert (status, "# treated" in out) == (0, True)
    assert run("report", real / name, *flags(name), "-o", tmp_path / "report.html")[0] == 0
    assert f"Effect of treatment on {TRIALS[name]['outcome']}" in (tmp_path / "report.html").read_text()


def test_the_whole_haines_file_is_refused(real, run):
    status, _, error = run("fit", real / "haines_wards.xlsx", *flags("haines_wards.xlsx")[:-2])
    assert status == 2
    assert "Treatment must stay on once it starts, but cluster 'iw1' is treated in period 3" in error


def test_99dots_under_the_usual_mixed_model(real):
    trial = sw.Trial(read(real / "dots99_uganda.csv"), **TRIALS["dots99_uganda.csv"])
    options = {"learner": "none", "correlation": "nested", "estimand": "common"}
    cr2, cr3 = (sw.fit(trial, correction=name, **options) for name in ("kc", "md"))
    found = (cr2.estimate, cr2.std_error, cr2.df, cr3.std_error, cr2.icc.icc, cr2.icc.cac)
    assert found == pytest.approx((0.0125245, 0.0396386, 13.107, 0.0431305, 0.058516, 0.93168), rel=1e-4)
    assert sw.fit(trial, learner="none", correlation="independence").icc.icc == pytest.approx(0.058516, rel=1e-4)


@pytest.mark.parametrize(
    ("scale", "estimand", "expected"),
    [
        ("ratio", "cluster", (0.99751366, 0.06204624)),
        ("ratio", "individual", (0.99877691, 0.05754310)),
        ("odds", "cluster", (0.99137744, 0.21558015)),
        ("odds", "individual", (0.99582239, 0.19672258)),
    ],
)
def test_99dots_ratios_are_glms(real, scale, estimand, expected):
    trial = sw.Trial(read(real / "dots99_uganda.csv"), **TRIALS["dots99_uganda.csv"])
    result = sw.fit(trial, scale=scale, estimand=estimand, correlation="independence", correction="none")
    assert (result.estimate, result.std_error) == pytest.approx(expected, rel=1e-6)

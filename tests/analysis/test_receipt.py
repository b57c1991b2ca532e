"""What was assigned and what was received: intention to treat, the complier effect, and the effect as received."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from scipy import stats

import swtorch as sw
from swtorch.simulation import Wedge
from tests.trials import SIMULATED, SMALL, UNADJUSTED, codes, lucky_error, methods_of

pytestmark = [
    pytest.mark.slow,
    lucky_error,
    pytest.mark.filterwarnings("ignore:Warning. this compares the treatment as it was received"),
]
BY_PERSON = UNADJUSTED | {"estimand": "individual"}
COMPLIER = {"exposure": "complier"}


def partial_uptake(clusters=16, seed=0, effect=1.0, threshold=0.0):
    """Those with the higher outcomes take the treatment up."""
    frame = Wedge(clusters=clusters, sequences=4, effect=0).draw(seed).frame
    keen = np.random.default_rng(seed).normal(size=len(frame))
    frame["assigned"] = frame["period"] >= frame["start"]
    frame["took"] = frame["assigned"] & (keen + frame["x1"] > threshold)
    return frame.assign(y=frame["y"] + keen + effect * frame["took"])


def late_starts():
    frame = Wedge(clusters=16, sequences=4, effect=0).draw().frame
    frame["actual"] = (frame["start"] + (frame["cluster"] % 3 == 0)).mask(frame["cluster"] == 1)
    return frame.assign(took=frame["period"] >= frame["actual"], y=frame["y"] + (frame["period"] >= frame["actual"]))


def trial(frame, **changes):
    return sw.Trial(frame, **SIMULATED | {"received": "took", "covariates": ["x1", "x2"]} | changes)


def slope(frame, outcome, regressor):
    model = smf.ols(f"{outcome} ~ {regressor} + C(period)", frame.astype({outcome: float, regressor: float}))
    found = model.fit(cov_type="cluster", cov_kwds={"groups": frame["cluster"], "use_correction": False})
    return found.params[regressor], found.cov_params().loc[regressor, regressor] ** 0.5


FRAME = partial_uptake()


def test_the_default_is_by_intention_to_treat_and_shows_the_adherence(tmp_path):
    frame = FRAME.assign(took=FRAME["took"].mask(FRAME.index % 50 == 0))
    result, plain = (sw.fit(own, learner="none") for own in (trial(frame), trial(frame, received=None)))
    assert (result.estimate, result.std_error) == pytest.approx((plain.estimate, plain.std_error))
    expected = frame.astype({"took": float}).groupby(["start", "period"])["took"].agg(["count", "mean"])
    assert result.tables["adherence"][["n", "received"]].to_numpy() == pytest.approx(expected.to_numpy())
    assert "assignment to treatment on y as a difference in means by intention to treat" in methods_of(result, tmp_path)
    assert "Adherence by sequence and period" in (tmp_path / "report.html").read_text()
    legend = sw.plots.design(result, Figure().subplots()).get_legend()
    assert "share received" in [own.get_text() for own in legend.get_texts()]


def test_the_complier_effect_is_a_ratio_whose_limits_the_test_of_assignment_just_rejects():
    result = sw.fit(trial(FRAME), correction="none", **COMPLIER, **BY_PERSON)
    (on_outcome, error), (on_receipt, _) = slope(FRAME, "y", "assigned"), slope(FRAME, "took", "assigned")
    assert result.estimate == pytest.approx(on_outcome / on_receipt)
    assert result.p_value == pytest.approx(2 * stats.t.sf(abs(on_outcome / error), 15))
    assert result.to_dict()["compliance"]["on_outcome"]["std_error"] == pytest.approx(error)
    for limit in result.conf_int():
        left, error = slope(FRAME.assign(left=FRAME["y"] - limit * FRAME["took"]), "left", "assigned")
        assert abs(left / error) == pytest.approx(stats.t.ppf(0.975, 15))
    at_limit = sw.fit(trial(FRAME), correction="none", margin=limit, **COMPLIER, **BY_PERSON)
    assert at_limit.noninferiority.p_value == pytest.approx(0.025)


@pytest.mark.filterwarnings("ignore:Warning. (starts before|39 rows with an outcome did not say)")
def test_the_worms_of_kenya(real):
    frame = pd.read_csv(real / "worms_kenya.csv.gz").assign(period=1)
    roles = {"outcome": "infected", "cluster": "school", "period": "period", "treatment": "assigned"}
    result = sw.fit(sw.Trial(frame, received="took", **roles), correction="md", **COMPLIER, **BY_PERSON)
    parts = [own["estimate"] for own in result.to_dict()["compliance"].values()]
    assert [*parts, result.estimate] == pytest.approx([-0.250245, 0.820690, -0.304920], abs=1e-6)
    assert (result.n_rows, result.df) == (2381, 48)
    with_47 = 2 * stats.t.cdf(stats.t.ppf(0.975, 47), 48) - 1  # the reference takes two from the 49 schools
    assert result.conf_int(with_47) == pytest.approx((-0.46474, -0.14754), abs=1e-5)


@pytest.mark.parametrize("options", [{"learner": "linear", "repeats": 2}, {"learner": "tree"}, {"learner": SMALL}])
@pytest.mark.parametrize("exposure", ["complier", "received"])
def test_a_constant_for_all_who_were_treated_moves_the_estimate_by_as_much(options, exposure):
    frames = FRAME, FRAME.assign(y=FRAME["y"] + 5 * FRAME["took"])
    before, after = (sw.fit(trial(own), exposure=exposure, **options) for own in frames)
    assert after.estimate - before.estimate == pytest.approx(5, abs=1e-5)
    assert np.subtract(after.conf_int(), before.conf_int()) == pytest.approx([5, 5], abs=1e-4)


@pytest.mark.parametrize("inference", ["robust", "randomization"])
def test_with_full_uptake_it_is_the_effect_of_assignment(inference):
    full, options = trial(FRAME.assign(took=FRAME["assigned"])), {"learner": "linear", "inference": inference}
    complier, assigned = sw.fit(full, **COMPLIER, **options), sw.fit(full, **options)
    assert [complier.estimate, *complier.conf_int()] == pytest.approx(
        [assigned.estimate, *assigned.conf_int()], rel=1e-3
    )


def test_the_complier_effect_is_right_where_the_effect_as_received_is_not():
    data = trial(partial_uptake(clusters=200))
    plain, adjusted = (sw.fit(data, learner=own, **COMPLIER) for own in ("none", "linear"))
    assert adjusted.estimate == pytest.approx(1, abs=3 * adjusted.std_error)
    assert adjusted.std_error < 0.9 * plain.std_error
    permuted = sw.fit(data, learner="linear", inference="randomization", randomization_draws=499, **COMPLIER)
    for limits in (permuted.conf_int(), adjusted.randomization_test(499).conf_int()):
        assert limits == pytest.approx(adjusted.conf_int(), abs=0.5 * adjusted.std_error)
    with pytest.warns(sw.AnalysisWarning, match="was not randomized"):
        as_received = sw.fit(data, learner="linear", exposure="received")
    assert as_received.conf_int()[0] > 1.3


def test_poor_uptake_gives_an_unbounded_interval_and_says_so(tmp_path):
    frame = FRAME.assign(took=FRAME["assigned"] & (FRAME["cluster"] == FRAME["cluster"][FRAME["start"].idxmin()]))
    with pytest.warns(sw.AnalysisWarning, match="the interval is unbounded"):
        result = sw.fit(trial(frame), learner="none", **COMPLIER)
    result.save(tmp_path / "result.swt")
    assert sw.load(tmp_path / "result.swt").conf_int() == result.conf_int() == (-np.inf, np.inf)
    assert "95% CI unbounded" in result.summary()
    assert "Anderson and Rubin" in methods_of(result, tmp_path)


def test_as_received_people_are_compared_by_least_squares():
    result = sw.fit(trial(FRAME), exposure="received", correction="none", **BY_PERSON)
    assert (result.estimate, result.std_error) == pytest.approx(slope(FRAME, "y", "took"))


@pytest.mark.parametrize("received", ["actual", "took", "words"])
def test_as_received_late_clusters_are_the_trial_with_their_actual_starts(received):
    frame = late_starts().assign(words=lambda own: np.where(own["took"], "treated", "usual care"))
    roles = {"start": None, "treatment": "treatment", "treated": "treated", "received": received}
    options = {"learner": "linear", "effect": "duration"}
    result = sw.fit(trial(frame, **roles), exposure="received", **options)
    expected = sw.fit(trial(frame, start="actual", received=None), **options)
    assert (result.estimate, result.std_error) == pytest.approx((expected.estimate, expected.std_error))
    assert "not_randomized" in codes(result)


def test_a_blank_under_control_is_no_receipt():
    blank = trial(FRAME.assign(took=FRAME["took"].where(FRAME["assigned"])))
    assert sw.fit(blank, **COMPLIER, **BY_PERSON).estimate == sw.fit(trial(FRAME), **COMPLIER, **BY_PERSON).estimate


def test_shares_of_cells_give_what_their_people_give():
    cells = FRAME.groupby(["cluster", "period", "start"], as_index=False)
    cells = cells.agg(y=("y", "mean"), took=("took", "mean"), n=("y", "size"))
    found = (sw.fit(own, **COMPLIER, **BY_PERSON) for own in (trial(cells, size="n", covariates=[]), trial(FRAME)))
    assert next(found).conf_int() == pytest.approx(next(found).conf_int())


def test_subgroups_a_comparison_and_two_halves_agree_with_fit():
    result, alone = (sw.fit(trial(FRAME, **own), **COMPLIER, **BY_PERSON) for own in ({"by": "x2"}, {"where": "x2=1"}))
    assert tuple(result.subgroups["x2"].tidy().loc[1, ["conf_low", "conf_high"]]) == pytest.approx(alone.conf_int())
    data, options = trial(FRAME), {"learner": "linear", **COMPLIER}
    limits, made = sw.fit(data, **options).conf_int(), sw.crossfit(data, **options)
    assert sw.estimate(data, made).conf_int() == limits
    row = sw.compare(data, ["linear"], ["mixed"], **COMPLIER).tidy().iloc[0]
    assert (row["conf_low"], row["conf_high"]) == pytest.approx(limits)
    with pytest.raises(ValueError, match="'exposure' must go to crossfit"):
        sw.estimate(data, made, exposure="assigned")


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"received": None}, COMPLIER, "needs the column of what was received"),
        ({"received": None, "treatment": "took"}, {}, "give the latter as received="),
        ({"received": None, "treatment": "took", "start": None}, {}, "give it as received="),
        ({"received": "g"}, {}, "received= takes 0s and 1s, yes and no, or each cluster's start"),
        ({"covariates": "took"}, {}, "cannot be both the received and the covariate"),
        ({"received": "none"}, COMPLIER, "Assignment did not change who received"),
        ({"received": "none"}, {"exposure": "received"}, "nothing can be compared"),
        ({}, COMPLIER | {"effect": "duration"}, "takes effect='constant'"),
        ({}, COMPLIER | {"scale": "win"}, "takes scale='difference'"),
        ({}, COMPLIER | {"correlation": "qif"}, "takes the correlations 'auto' and"),
        ({}, {"exposure": "received", "correlation": "mixed"}, "'auto' and 'independence' alone"),
        ({}, {"exposure": "received", "inference": "randomization"}, "nothing to permute"),
    ],
)
@pytest.mark.filterwarnings("ignore::swtorch.AnalysisWarning")
def test_what_cannot_work_is_refused(changes, options, message):
    with pytest.raises(ValueError, match=message):
        sw.fit(trial(FRAME.assign(none=0), **changes), learner="none", **options)


def test_a_plan_has_them_among_its_sensitivity_analyses_and_saves_them(run, tmp_path):
    FRAME.to_csv(tmp_path / "data.csv", index=False)
    roles = "".join(f'{name} = "{value}"\n' for name, value in SIMULATED.items())
    (tmp_path / "plan.toml").write_text(
        f'file = "data.csv"\n{roles}received = "took"\nexposure = "complier"\n'
        '[variants."As assigned"]\nexposure = "assigned"\n'
        '[variants."As received"]\nexposure = "received"\n'
    )
    status, out, errors = run("fit", "--config", tmp_path / "plan.toml", "--json", "--save", tmp_path / "result.swt")
    assert status == 0, errors
    data, loaded = trial(FRAME, covariates=[]), sw.load(tmp_path / "result.swt")
    expected = [sw.fit(data, exposure=own).conf_int() for own in ("complier", "assigned", "received")]
    assert loaded.tables["variants"][["conf_low", "conf_high"]].to_numpy() == pytest.approx(np.array(expected))
    assert loaded.to_dict() == json.loads(out)
    assert "assignment acted only through receipt" in methods_of(loaded, tmp_path)

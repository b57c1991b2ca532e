"""Treatment that stops: crossovers, switchbacks and pauses."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import swtorch as sw
from swtorch.simulation import Wedge
from tests.trials import SMALL, UNADJUSTED, codes, lucky_error, methods_of

pytestmark = [pytest.mark.slow, lucky_error]
BY_PERSON = UNADJUSTED | {"estimand": "individual"}
PAUSE = ["0110011", "0010011", "0001101", "0000111"]
DRAWN = Wedge(clusters=16, pattern=PAUSE).draw()
FRAME = DRAWN.frame.assign(on=lambda own: (own["treatment"] == "treated") * 1)
CELLS = FRAME.groupby(["cluster", "period"])["on"].first().unstack()


def trial(frame=FRAME, **changes):
    return sw.Trial(frame, **DRAWN.columns | changes)


def per_row(table):
    return table.to_numpy()[FRAME["cluster"] - 1, FRAME["period"] - 1]


JUST_STOPPED = per_row(CELLS.diff(axis=1) == -1)


def least_squares(frame, terms):
    groups = {"groups": frame["cluster"], "use_correction": False}
    return smf.ols(f"y ~ {terms} + C(period)", frame).fit(cov_type="cluster", cov_kwds=groups)


@pytest.mark.parametrize(
    ("estimand", "expected"), [("cluster", (-1.078211, 0.084935)), ("individual", (-1.102362, 0.118689))]
)
def test_a_crossover_has_the_reference_values(real, estimand, expected):
    frame = pd.read_csv(real / "crossover.csv.gz")
    data = sw.Trial(frame, outcome="y_cont", cluster="h", period="p", treatment="trt", switching=True)
    result = sw.fit(data, estimand=estimand, correction="none", **UNADJUSTED)
    assert (result.estimate, result.std_error) == pytest.approx(expected, abs=1e-6)


def test_without_the_switch_it_is_refused_by_its_name():
    with pytest.raises(sw.DataError, match=r"must stay on once it starts.*switching=True \(--switching\)"):
        trial(switching=False)


def test_the_switch_changes_nothing_in_a_wedge_and_says_so():
    drawn = Wedge().draw()
    switched = sw.fit(sw.Trial(drawn.frame, **drawn.columns, switching=True), learner="linear")
    assert switched.conf_int() == sw.fit(drawn.trial, learner="linear").conf_int()
    assert "idle_options" in codes(switched)


def test_duration_counts_from_the_latest_start():
    durations = CELLS.apply(lambda row: row.groupby((row == 0).cumsum()).cumsum(), axis=1)
    expected = least_squares(FRAME.assign(duration=per_row(durations)), "C(duration)")
    table = sw.fit(trial(), effect="duration", correction="none", **BY_PERSON).tidy()
    assert table["estimate"].to_numpy() == pytest.approx(expected.params.filter(like="duration").to_numpy())
    assert table["std_error"].to_numpy() == pytest.approx(expected.bse.filter(like="duration").to_numpy())


def test_a_washout_leaves_out_the_periods_after_a_stop():
    result = sw.fit(trial(), washout=1, correction="none", **BY_PERSON)
    expected = least_squares(FRAME[~JUST_STOPPED], "on")
    assert (result.estimate, result.std_error) == pytest.approx((expected.params["on"], expected.bse["on"]))
    assert result.n_rows == (~JUST_STOPPED).sum()
    assert f"{JUST_STOPPED.sum()} rows in washout periods" in result.summary()


def test_carry_over_is_noticed_and_a_washout_ends_it():
    lingering = trial(FRAME.assign(y=FRAME["y"] + 1.5 * JUST_STOPPED))
    assert "carry_over" in codes(sw.fit(lingering, learner="linear"))
    assert "carry_over" not in codes(sw.fit(trial(), learner="linear"))
    washed = [sw.fit(own, learner="linear", washout=1) for own in (lingering, trial())]
    assert washed[0].estimate == pytest.approx(washed[1].estimate)
    assert washed[0].diagnostics.structure_tests["carry-over"].p_value > 0.05


@pytest.mark.parametrize("learner", ["linear", SMALL])
def test_a_constant_for_the_treated_moves_the_estimate_by_as_much(learner):
    before, after = (sw.fit(trial(FRAME.assign(y=FRAME["y"] + own * FRAME["on"])), learner=learner) for own in (0, 5))
    assert (after.estimate, after.std_error) == pytest.approx((before.estimate + 5, before.std_error), abs=1e-5)


@pytest.mark.parametrize("washout", [0, 1])
@pytest.mark.filterwarnings("ignore:Warning. .*(unbounded|rests on one cluster|widened)")
def test_the_randomization_tests_permute_whole_sequences(washout):
    patterns = np.array([list(map(int, own)) for own in PAUSE[:3]])
    frame, found = Wedge(clusters=3, pattern=PAUSE[:3], effect=0).draw().frame, []
    for order in permutations(range(3)):
        on = patterns[list(order)][frame["cluster"] - 1, frame["period"] - 1]
        options = {"learner": "none", "inference": "randomization", "level": 0.5, "washout": washout}
        result = sw.fit(trial(frame.assign(on=on), treatment="on", treated=()), **options)
        found.append((result.p_value, result.randomization_test().p_value))
    assert pytest.approx(np.tile(np.arange(1, 7) / 6, (2, 1))) == np.sort(found, axis=0).T


def test_a_cluster_with_a_gap_joins_its_sequence():
    gappy = FRAME[~((FRAME["cluster"] == 1) & (FRAME["period"] == CELLS.loc[1].idxmax() + 2))]
    assert set(sw.fit(trial(gappy), **UNADJUSTED).tables["flow"]["sequence"]) == {
        own.replace("0", "C").replace("1", "T") for own in PAUSE
    }


def test_a_cell_with_both_conditions_is_left_out_with_a_warning():
    frame = FRAME.copy()
    frame.loc[0, "treatment"] = "treated"
    with pytest.warns(sw.AnalysisWarning, match="switched part-way through a period"):
        assert trial(frame).n_rows == ((frame["cluster"] > 1) | (frame["period"] > 1)).sum()


def test_placebo_roll_outs_shuffle_the_sequences():
    def by_hand(drawn):
        assert sorted(
            drawn.frame.groupby(["cluster", "period"])["treatment"].first().unstack().values.tolist()
        ) == sorted(CELLS.values.tolist())
        result = sw.fit(sw.Trial(drawn.frame, **drawn.columns), washout=1, **UNADJUSTED)
        return result.estimate, result.std_error, *result.conf_int()

    runs = sw.placebo(trial(), 3, methods={"own": UNADJUSTED | {"washout": 1}, "by hand": by_hand}).runs
    estimates = runs.pivot(index="draw", columns="method", values="estimate")
    assert estimates["own"].to_numpy() == pytest.approx(estimates["by hand"].to_numpy())
    assert estimates["own"].nunique() == 3


def test_the_power_of_a_crossover_has_the_textbook_s_variance():
    planned = sw.power(clusters=[5, 5], pattern=["10", "01"], cell_size=20, effect=0.3, sd=1, icc=0.05, cac=0.6)
    of_a_change = 2 * (0.05 * 0.4 + 0.95 / 20)
    assert planned.std_error == pytest.approx((of_a_change / 10) ** 0.5)
    by_t_test = stats.nct.sf(stats.t.ppf(0.975, 8), 8, 0.3 / planned.std_error)
    assert by_t_test - 0.06 < planned.power < by_t_test  # the default correction is the more careful


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"treatment": None, "treated": (), "start": "period"}, {}, "switching=True needs treatment="),
        ({}, {"inference": "randomization", "allocations": [[2] * 16]}, "cannot describe treatment that stops"),
    ],
)
def test_what_cannot_work_is_refused(changes, options, message):
    with pytest.raises(ValueError, match=message):
        sw.fit(trial(**changes), **options)
    with pytest.raises(sw.DesignError, match="no treatment stops"):
        sw.fit(Wedge().draw().trial, washout=1)


def test_from_flags_to_the_saved_result_and_its_report(run, tmp_path):
    FRAME.to_csv(tmp_path / "data.csv", index=False)
    flags = ["--outcome=y", "--cluster=cluster", "--period=period", "--treatment=on", "--switching", "--washout=1"]
    assert "CTTCCTT" in run("check", tmp_path / "data.csv", *flags)[1]
    assert run("fit", tmp_path / "data.csv", *flags, "--save", tmp_path / "result.swt")[0] == 0
    loaded = sw.load(tmp_path / "result.swt")
    assert loaded.conf_int() == pytest.approx(sw.fit(trial(covariates=[]), washout=1).conf_int())
    assert "no effect after a washout of 1 period" in methods_of(loaded, tmp_path)
    assert "--switching" in (tmp_path / "report.html").read_text()

"""`inference="randomization"`, against the permuted score worked out by hand with dense matrices."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import swtorch as sw
from swtorch.inference.randomization import permuted
from swtorch.simulation import Wedge

pytestmark = pytest.mark.slow

PERMUTED = {"inference": "randomization", "learner": "none"}
SIX = Wedge(clusters=6, sequences=3, cell_size=6, effect=0.8)


def cell_table(frame, how="mean"):
    return frame.pivot_table(index="cluster", columns="period", values="y", aggfunc=how).to_numpy()


def wedges(frame):
    """The trial's own (clusters, periods) treatment, and that under every allocation within strata."""
    of_clusters = frame.groupby("cluster")[["start", "stratum"]].first()
    start, stratum = of_clusters.to_numpy().T
    orders = (list(order) for order in permutations(range(len(start))))
    starts = {tuple(start[order]) for order in orders if (stratum[order] == stratum).all()}
    periods = np.unique(frame["period"])
    return 1.0 * (periods >= start[:, None]), 1.0 * (periods >= np.array(sorted(starts))[:, :, None]), stratum


def centred(table, weight, stratum):
    """Less the weighted mean of each period of each stratum."""
    same = stratum[:, None] == stratum
    return table - (same @ (table * weight)) / (same @ weight)


def by_hand(frame, effect, by_person=False):
    """Under independence: the p-value of an effect, and the standard error from the score's spread."""
    own, every, stratum = wedges(frame)
    weight = cell_table(frame, "count") if by_person else np.ones_like(own)
    u = weight * centred(cell_table(frame) - effect * own, weight, stratum)
    scores, information = (every * u).sum((1, 2)), (weight * own * centred(own, weight, stratum)).sum()
    return np.mean(np.abs(scores) >= abs((own * u).sum()) - 1e-9), scores.std() / information


@pytest.mark.parametrize("estimand", ["cluster", "individual"])
@pytest.mark.parametrize("design", [SIX, Wedge(clusters=8, sequences=4, cell_size=4, strata=True)], ids=["6", "strata"])
def test_the_p_value_the_error_and_the_limits_are_those_by_hand(design, estimand):
    drawn, by_person = design.draw(3), estimand == "individual"
    result = sw.fit(drawn.trial, **PERMUTED, correlation="independence", estimand=estimand)
    assert result.p_value == pytest.approx(by_hand(drawn.frame, 0, by_person)[0])
    assert result.std_error == pytest.approx(by_hand(drawn.frame, result.estimate, by_person)[1])
    (low, high), step = result.conf_int(0.8), 0.01 * result.std_error
    accepted = [
        by_hand(drawn.frame, b, by_person)[0] > 0.2 + 1e-9 for b in (low - step, low + step, high - step, high + step)
    ]
    assert accepted == [False, True, True, False]


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({}, {"learner": "linear", "estimand": "common"}),
        ({"cohort": True}, {}),
        ({"transition": True}, {"learner": "linear"}),
        ({"outcome": "binary", "risk": 0.4, "cell_size": 15}, {"scale": "odds", "learner": "linear"}),
    ],
    ids=["common", "cohort", "transition", "odds"],
)
@pytest.mark.filterwarnings("ignore::swtorch.AnalysisWarning")
def test_without_an_effect_each_rank_of_p_occurs_once_over_the_allocations(changes, options):
    """That is what makes a test exact: nothing but the score's regressor may look at the starts."""
    drawn = Wedge(**{"clusters": 4, "sequences": 3, "cell_size": 8, "effect": 0, **changes}).draw(1)
    frame, start = drawn.frame, drawn.frame.groupby("cluster")["start"].first()
    found = []
    for starts in set(permutations(start)):
        lag = frame["cluster"].map(dict(zip(start.index, starts, strict=True))) - frame["period"]
        state = np.select([lag <= 0, (lag == 1) & ("transition" in changes)], ["treated", "transition"], "control")
        trial = sw.Trial(frame.assign(treatment=state), **drawn.columns)
        found.append(sw.fit(trial, **PERMUTED | options).p_value)
    assert sorted(found) == pytest.approx(np.arange(1, 13) / 12)


def test_transitions_move_with_the_starts_and_each_allocation_has_its_own_period_means():
    drawn = Wedge(clusters=6, sequences=3, cell_size=5, transition=True, effect=0.6).draw(2)
    own, every, _ = wedges(drawn.frame)
    means = cell_table(drawn.frame)

    def z(treated):
        kept = np.diff(treated, append=1) == 0
        x = centred(treated, kept * 1.0, np.zeros(6)) * kept
        y = centred(means, kept * 1.0, np.zeros(6)) * kept
        return (x * y).sum() / np.sqrt((x**2).sum() * (y**2).sum())

    expected = np.mean([abs(z(other)) >= abs(z(own)) - 1e-9 for other in every])
    assert sw.fit(drawn.trial, **PERMUTED, correlation="independence").p_value == pytest.approx(expected)


def test_an_odds_ratios_limits_invert_the_score_on_the_logit_scale():
    drawn = Wedge(clusters=6, sequences=3, cell_size=30, outcome="binary", risk=0.3, scale="odds", effect=0.4).draw(1)
    (own, every, stratum), risks = wedges(drawn.frame), cell_table(drawn.frame)

    def p_value(log_odds_ratio):
        def gap(level, period):
            return (special.expit(level + log_odds_ratio * own[:, period]) - risks[:, period]).sum()

        levels = [optimize.brentq(gap, -20, 20, args=(period,)) for period in range(own.shape[1])]
        fitted = special.expit(levels + log_odds_ratio * own)
        weight = fitted * (1 - fitted)
        sizes = [
            abs((x * (risks - fitted)).sum()) / np.sqrt((weight * centred(x, weight, stratum) ** 2).sum())
            for x in (own, *every)
        ]
        return np.mean(np.array(sizes[1:]) >= sizes[0] - 1e-9)

    low, high = np.log(sw.fit(drawn.trial, **PERMUTED, scale="odds", correlation="independence").conf_int())
    assert [p_value(b) > 0.05 for b in (low - 0.01, low + 0.01, high - 0.01, high + 0.01)] == [False, True, True, False]


@pytest.mark.parametrize("effect", ["constant", "duration"])
def test_a_shift_of_the_treated_outcomes_moves_the_interval_by_as_much(effect):
    drawn = Wedge(clusters=9, sequences=3).draw()
    shifted = drawn.frame.assign(y=drawn.frame["y"] + 5 * (drawn.frame["treatment"] == "treated"))
    options = {"inference": "randomization", "learner": "linear", "effect": effect}
    plain, moved = (sw.fit(sw.Trial(frame, **drawn.columns), **options) for frame in (drawn.frame, shifted))
    assert np.subtract(moved.conf_int(), 5) == pytest.approx(plain.conf_int(), abs=0.002)
    assert plain.estimate == sw.fit(drawn.trial, learner="linear", effect=effect).estimate


def test_listed_allocations_are_the_only_ones_tried():
    drawn = SIX.draw(3)
    own, every, stratum = wedges(drawn.frame)
    allowed = np.array([x for x in every if (x[0] == own[0]).all()])
    starts = pd.DataFrame(1 + (allowed == 0).sum(2), columns=range(1, 7))
    result = sw.fit(drawn.trial, **PERMUTED, correlation="independence", allocations=starts)
    u = centred(cell_table(drawn.frame), np.ones_like(own), stratum)
    assert result.p_value == pytest.approx(np.mean(np.abs((allowed * u).sum((1, 2))) >= abs((own * u).sum()) - 1e-9))
    assert "from all 30 allocations" in result.summary()


@pytest.mark.parametrize("changes", [{}, {"transition": True}], ids=str)
def test_a_trial_too_large_to_permute_takes_the_score_as_normal(monkeypatch, changes):
    trial = Wedge(clusters=60, sequences=4, cell_size=4, effect=0.2, **changes).draw().trial
    tried = sw.fit(trial, **PERMUTED)
    monkeypatch.setattr(permuted, "MOST_DEALT", 0)
    normal = sw.fit(trial, **PERMUTED)
    assert normal.conf_int() == pytest.approx(tried.conf_int(), abs=0.2 * tried.std_error)
    assert normal.p_value == pytest.approx(2 * special.ndtr(-abs(normal.to_dict()["statistic"])), abs=1e-3)
    assert "normal approximation" in normal.summary()


def test_every_view_of_the_headline_agrees_and_survives_saving(tmp_path):
    trial = Wedge(clusters=8, sequences=4, outcome="binary", risk=0.3, effect=0.15).draw().trial
    result = sw.fit(trial, **PERMUTED, level=0.9, margin=-0.05)
    result.save(tmp_path / "result.swt")
    loaded = sw.load(tmp_path / "result.swt")
    assert (loaded.to_dict(), loaded.summary(full=True)) == (result.to_dict(), result.summary(full=True))
    for own in (result, loaded):
        views = [
            own.tidy().iloc[0][["conf_low", "conf_high"]],
            own.means.difference.conf_int(),
            own.average().conf_int(),
        ]
        assert [tuple(view) for view in views] == [result.conf_int(0.9)] * 3
        assert own.vcov.iloc[0, 0] == pytest.approx(result.std_error**2)
    with pytest.raises(sw.DesignError, match="Fit the trial again"):
        loaded.conf_int(0.95)
    loaded.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "These 8 clusters, and not others like them" in page
    assert "about the trial&#39;s own clusters" in page
    assert "95% CI" not in page


def test_too_few_allocations_give_an_unbounded_interval_and_say_so(tmp_path):
    with pytest.warns(sw.AnalysisWarning, match="unbounded"):
        result = sw.fit(Wedge(clusters=4, sequences=2).draw().trial, **PERMUTED)
    assert result.conf_int() == (-np.inf, np.inf)
    assert "CI unbounded" in result.summary()
    assert len(result.plot().texts) == 2  # an arrow to each edge
    result.report(tmp_path / "report.html")


@pytest.mark.parametrize(
    ("options", "cause"), [({"missing_outcomes": "model"}, "models of missing"), ({"center": False}, "center=False")]
)
@pytest.mark.filterwarnings("ignore::swtorch.AnalysisWarning")
def test_what_cannot_be_permuted_is_refused(options, cause):
    with pytest.raises(sw.DesignError, match=cause):
        sw.fit(Wedge(missing=0.1).draw().trial, inference="randomization", **options)


def test_a_comparison_and_placebo_roll_outs_take_the_same_inference():
    trial = SIX.draw().trial
    row = sw.compare(trial, ["none"], ["auto"], inference="randomization", level=0.9).tidy().iloc[0]
    assert (row["conf_low"], row["conf_high"]) == sw.fit(trial, **PERMUTED).conf_int(0.9)
    runs = sw.placebo(trial, draws=2, **PERMUTED).runs
    robust = sw.placebo(trial, draws=2, learner="none").runs
    assert runs["estimate"].tolist() == robust["estimate"].tolist()
    assert (runs["conf_low"] != robust["conf_low"]).all()


def test_the_gain_is_told_from_the_design_before_the_result(run, tmp_path):
    def told(clusters, seed):
        Wedge(clusters=clusters, sequences=4).draw(seed).frame.to_csv(tmp_path / "trial.csv")
        roles = ["--outcome", "y", "--cluster", "cluster", "--period", "period", "--start", "start"]
        return " ".join(run("check", tmp_path / "trial.csv", *roles)[1].split()).partition(f"With {clusters} clusters")[
            2
        ]

    # The powers of t tests with 21 and 7 degrees of freedom, at 2.8 standard deviations.
    assert "about 76% power where the robust interval has 67%" in told(8, 0)
    assert told(8, 0) == told(8, 1)
    assert told(60, 0) == ""


def test_a_robust_error_that_is_small_by_luck_gets_a_warning():
    """Each cluster's residuals are large, but happen to be orthogonal to its own centred treatment."""
    rng, start = np.random.default_rng(0), np.repeat([1, 2, 3, 4], 2)
    x = 1.0 * (np.arange(5) >= start[:, None])
    x -= x.mean(0)
    noise = rng.normal(size=(4, 5))
    noise -= x[::2] * ((noise * x[::2]).sum(1) / (x[::2] ** 2).sum(1))[:, None]
    y = np.repeat(noise, 2, axis=0) * np.tile([1, -1], 4)[:, None] + 0.05 * rng.normal(size=x.shape)
    frame = pd.DataFrame({"c": np.repeat(range(8), 5), "p": np.tile(range(5), 8), "s": start.repeat(5), "y": y.ravel()})
    trial = sw.Trial(frame, outcome="y", cluster="c", period="p", start="s")
    with pytest.warns(sw.AnalysisWarning, match="too small by chance"):
        robust = sw.fit(trial, correlation="independence")
    assert sw.fit(trial, **PERMUTED, correlation="independence").std_error > 5 * robust.std_error


def test_without_events_under_one_condition_there_is_a_p_value_and_no_interval(tmp_path):
    drawn = Wedge(clusters=8, sequences=4, outcome="binary", risk=0.02, effect=0).draw()
    frame = drawn.frame.assign(y=drawn.frame["y"] * (drawn.frame["treatment"] == "control"))
    with pytest.warns(sw.AnalysisWarning) as caught:
        result = sw.fit(sw.Trial(frame, **drawn.columns), **PERMUTED, margin=0.01)
    assert any("no randomization interval" in str(item.message) for item in caught)
    assert np.isnan([*result.conf_int(), result.noninferiority.p_value]).all()
    assert f"p = {result.p_value:.3f}, from all 2,520 allocations" in result.summary()
    result.save(tmp_path / "result.swt")
    assert sw.load(tmp_path / "result.swt").summary() == result.summary()


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_adjustment_does_not_spoil_the_lower_limit_of_a_small_ratio(seed):
    design = Wedge(clusters=8, sequences=4, outcome="binary", scale="ratio", effect=0.15, risk=0.15, cell_size=20)
    options = {"inference": "randomization", "scale": "ratio", "randomization_draws": 499, "margin": 0.001}
    plain, adjusted = (sw.fit(design.draw(seed).trial, learner=name, **options) for name in ("none", "linear"))
    assert np.log(adjusted.conf_int()[0]) == pytest.approx(np.log(plain.conf_int()[0]), abs=0.7)
    assert adjusted.noninferiority.p_value < 0.025


def test_a_multiple_of_the_headline_keeps_its_inference():
    result = sw.fit(SIX.draw().trial, **PERMUTED)
    flipped, (low, high) = result.contrast([-2]), result.conf_int()
    assert (flipped.p_value, flipped.std_error) == (result.p_value, 2 * result.std_error)
    assert flipped.conf_int() == pytest.approx((-2 * high, -2 * low))


def test_no_gain_is_promised_where_the_allocations_are_too_few():
    drawn = SIX.draw()
    only_its_own = [drawn.frame.groupby("cluster")["start"].first().to_dict()]
    told = [
        any("should have about" in note for note in sw.fit(drawn.trial, learner="none", **options).notes)
        for options in ({}, {"allocations": only_its_own}, {"level": 0.999})
    ]
    assert told == [True, False, False]

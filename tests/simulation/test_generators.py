from dataclasses import dataclass

import numpy as np
import pytest

import swtorch as sw
from swtorch.simulation import Paper, Wedge, run_study, summarise
from swtorch.simulation.shapes import SHAPES

WEDGES = [
    *({"shape": name} for name in SHAPES),
    {"outcome": "skewed", "decay": 0.5},
    {"outcome": "binary", "effect": 0.05},
    {"outcome": "count"},
    {"cohort": True, "rising": True},
    {"transition": True, "rising": True},
    {"strata": True},
]
PAPERS = [
    Paper(effect=effect, clusters=clusters)
    for effect in ("constant", "duration", "period", "saturated")
    for clusters in (100, 1000)
]


@pytest.mark.parametrize(
    "design", [*(Wedge(clusters=400, sequences=3, cell_size=4, **own) for own in WEDGES), *PAPERS], ids=repr
)
def test_the_stated_truth_is_the_truth(design):
    drawn = design.draw(1)
    result = sw.estimate(drawn.trial, drawn.frame["g"], effect=drawn.structure, correlation="independence")
    assert abs(result.estimate - drawn.truth(result)) < 3.5 * result.std_error
    left = (drawn.frame["y"] - drawn.frame["g"]).groupby(drawn.frame["cluster"]).mean()
    assert abs(left.mean()) < 4 * left.sem() or "transition" in drawn.columns


def test_as_published_has_no_noise_and_as_written_has_the_texts():
    published, written = (Paper(version=version).draw(0).frame for version in ("published", "written"))
    x = published[published["period"] < published["start"]]
    mean = np.exp(x.x1 * x.x2) + x.x4**2 / 2 + (x.x4 > -1) + 2 * (x.x3 > 1) + (x.x1 > 0.5) * (x.period + 1)
    assert x["y"].to_numpy() == pytest.approx(mean.to_numpy())
    assert (written["y"] - published["y"]).var() == pytest.approx(3 * 0.1 + 0.7, abs=0.06)
    assert published.groupby(["cluster", "period"]).size().agg(["min", "max"]).tolist() == [5, 35]


@pytest.mark.slow
def test_only_as_published_is_every_sequence_sure_of_a_cluster_for_each_fold():
    def fewest(version):
        frames = (Paper(clusters=20, version=version).draw(seed).frame for seed in range(500))
        return min(np.bincount(frame.drop_duplicates("cluster")["start"], minlength=4)[1:].min() for frame in frames)

    # Independent starts leave a sequence with under two of 20 clusters about once in 100 trials.
    assert fewest("written") < 2 == fewest("published")


def test_strata_have_unequal_allocation():
    starts = Wedge(clusters=60, strata=True).draw().frame.groupby("stratum")["start"].mean()
    assert starts[0] > starts[1] + 1


def test_bad_settings():
    with pytest.raises(ValueError, match="clusters must be 20 or 100 or 1000"):
        Paper(clusters=50)
    with pytest.raises(ValueError, match="impossible"):
        Wedge(outcome="binary", effect=1)


@pytest.mark.parametrize("effect", ["constant", "duration", "period", "saturated"])
@pytest.mark.parametrize("clusters", [100, 1000])
def test_the_papers_nuisance_function_is_the_mean_outcome_over_the_starts(effect, clusters):
    """Without noise, a person's outcome is fixed by their start, so the starts can be tried one by one."""

    @dataclass(frozen=True, kw_only=True)
    class Starting(Paper):
        first: int

        def _starts(self, rng, periods):
            return np.full_like(super()._starts(rng, periods), self.first)

    settings = {"effect": effect, "clusters": clusters, "version": "published"}
    frame = Paper(**settings).draw(3).frame
    outcomes = [Starting(**settings, first=first).draw(3).frame["y"] for first in frame["period"].unique()]
    assert frame["g"].to_numpy() == pytest.approx(np.mean(outcomes, axis=0))


def test_the_true_effect_of_a_period_is_the_mean_over_its_treated_clusters():
    drawn = Wedge(clusters=12, sequences=4, rising=True, effect=2.5).draw()
    assert drawn.effects.tolist() == [1, 2, 3, 4]
    # The three periods that have controls hold the durations 1; 1 and 2; and 1, 2 and 3.
    assert drawn.truth(sw.fit(drawn.trial, learner="none", effect="period")) == pytest.approx((1 + 1.5 + 2) / 3)
    assert drawn.truth(sw.fit(drawn.trial, learner="none", effect="saturated")) == pytest.approx(10 / 6)
    assert drawn.truth(sw.fit(drawn.trial, learner="none", effect="duration")) == pytest.approx(2.5)


@pytest.mark.parametrize("estimand", ["cluster", "individual"])
@pytest.mark.parametrize("own", [{"strata": True}, {"transition": True}])
def test_without_noise_the_estimate_by_period_is_its_truth(own, estimand):
    drawn = Wedge(clusters=23, sequences=5, rising=True, shape="noise", cluster_sd=0, cell_sd=0, row_sd=0, **own).draw()
    frame = drawn.frame.assign(y=drawn.frame["y"] + 1e-7 * np.sin(drawn.frame.index))
    options = {"learner": "none", "correlation": "independence", "effect": "period", "estimand": estimand}
    result = sw.fit(sw.Trial(frame, **drawn.columns), **options)
    assert result.estimate == pytest.approx(drawn.truth(result), abs=1e-6)


@pytest.mark.slow
def test_a_right_estimator_covers_a_rising_effect_by_period():
    method = {"learner": "truth", "effect": "period", "correlation": "independence"}
    runs = run_study({"rising": Wedge(clusters=60, rising=True, effect=4)}, {"period": method}, 40)
    assert summarise(runs)["coverage"][0] >= 0.85


@pytest.mark.parametrize("fixed_cells", [False, True])
def test_the_effect_on_people_allows_for_cells_of_at_least_one(fixed_cells):
    quiet = {"shape": "noise", "cluster_sd": 0, "cell_sd": 0, "row_sd": 0, "effect": 0}
    drawn = Wedge(clusters=40_000, sequences=2, cell_size=1, size_effect=1, fixed_cells=fixed_cells, **quiet).draw()
    last = drawn.frame.query("period == 3")  # all are treated, on top of a trend of 0.9
    assert drawn.individual_shift == pytest.approx(last["y"].mean() - 0.9, abs=0.01)


@pytest.mark.parametrize(
    "settings",
    [
        {"outcome": "binary", "risk": 0.3, "effect": -0.1},
        {"outcome": "binary", "risk": 0.7, "effect": 0.15},
        {"outcome": "binary", "risk": 0.7, "effect": 1.2, "scale": "ratio"},
        {"outcome": "binary", "risk": 0.1, "effect": 2, "scale": "ratio", "strata": True},
        {"outcome": "binary", "risk": 0.6, "effect": 0.4, "scale": "odds"},
        {"outcome": "count", "effect": 0.6, "scale": "ratio", "person_time": True},
        {"outcome": "count", "effect": -0.8},
    ],
)
def test_the_marginal_effect_is_the_one_asked_for(settings):
    design = Wedge(clusters=60_000, sequences=2, cell_size=2, size_spread=0, fixed_cells=True, **settings)
    rows = design.draw().frame.query("period == 2 and stratum == 0")
    outcome = rows["y"] / rows.get("time", 1)
    treated, control = outcome.groupby(rows["start"]).mean()
    found = {
        "difference": treated - control,
        "ratio": treated / control,
        "odds": treated / (1 - treated) * (1 - control) / control,
    }
    assert found[design.scale] == pytest.approx(design.effect, rel=0.08)
    assert rows["g"].mean() == pytest.approx(outcome.mean(), rel=0.02)


def test_a_study_judges_ratios_as_logarithms_and_finds_the_truth_on_other_scales():
    design = Wedge(outcome="binary", risk=0.4, shape="noise", scale="ratio", effect=0.5)
    methods = {scale: {"learner": "none", "scale": scale} for scale in ("difference", "odds")}
    runs = sw.simulation.run_study({"design": design}, methods | {"own": {"learner": "none"}}, 3)
    assert runs["truth"][:3].tolist() == pytest.approx([-0.2, 0.25 / (0.4 / 0.6), 0.5])
    own = runs[runs["method"] == "own"]["estimate"]
    assert sw.simulation.summarise(runs)["bias"][2] == pytest.approx(np.log(own / 0.5).mean())

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import swtorch as sw
from swtorch.simulation import Paper, Wedge, run_study, summarise

pytestmark = pytest.mark.slow

DESIGNS = {"small": Wedge(clusters=8, sequences=4, cell_size=3)}
METHODS = {"linear": {"learner": "linear"}, "truth": {"learner": "truth", "correlation": "independence"}}


def study(replicates=12, **options):
    return run_study(DESIGNS, METHODS, replicates, **options).drop(columns="seconds")


def test_workers_and_other_methods_change_nothing():
    alone = run_study(DESIGNS, {"truth": METHODS["truth"]}, 12)
    pd.testing.assert_frame_equal(study(n_jobs=2), study())
    assert study().query("method == 'truth'")["estimate"].tolist() == alone["estimate"].tolist()
    assert alone["estimate"].nunique() == 12


def test_failures_are_counted_and_shown():
    summary = summarise(run_study(DESIGNS, {"qif": {"learner": "none", "correlation": "qif", "effect": "duration"}}, 3))
    assert summary[["replicates", "failed"]].to_numpy().tolist() == [[3, 3]]
    assert "more clusters than equations" in summary["error"][0]


def test_the_summary_by_hand():
    runs = pd.DataFrame({"estimate": [0, 1, 2, 5.0], "std_error": [1, 1, 2, 2.0]})
    runs = runs.assign(
        design="d",
        method="m",
        truth=1,
        error=None,
        seconds=0,
        conf_low=runs["estimate"] - 2,
        conf_high=runs["estimate"] + 2,
    )
    row = summarise(runs).iloc[0]
    # So few estimates are taken to be normal, with the variance 14/3. The standard errors have the variance 1/3.
    assert row[["sd_mcse", "mean_se_mcse"]].tolist() == pytest.approx([np.sqrt(14 / 3 / 6), np.sqrt(1 / 3) / 2])
    # Thrice over, the squared deviations 4, 1, 0 and 9 have the variance 147/11, and the estimates 42/11.
    assert summarise(pd.concat([runs] * 3))["sd_mcse"][0] == pytest.approx(np.sqrt(147 / 42 / 12) / 2)
    assert row[["bias", "sd", "bias_mcse", "mean_se", "coverage", "coverage_mcse"]].tolist() == pytest.approx(
        [1, np.sqrt(14 / 3), np.sqrt(14 / 3) / 2, 1.5, 0.75, np.sqrt(0.75 * 0.25 / 4)]
    )


def difference_in_means(drawn):
    """Treated minus control in the third period. It then spoils its frame, which no other method may see."""
    rows = drawn.frame[drawn.frame["period"] == 3]
    estimate = rows["y"][rows["start"] <= 3].mean() - rows["y"][rows["start"] > 3].mean()
    drawn.frame["y"] = drawn.frame["g"] = 0.0
    return estimate, 1, estimate - 2, estimate + 2


def test_a_function_is_a_method_and_sees_the_same_trials():
    seen = []
    methods = {"own": difference_in_means, "spy": lambda drawn: seen.append(drawn) or (0, 1, -2, 2), **METHODS}
    runs = run_study(DESIGNS, methods, 2).set_index("method")
    assert runs.loc["own", "estimate"].tolist() == [
        pytest.approx(rows["y"][treated].mean() - rows["y"][~treated].mean())
        for rows in (drawn.frame.query("period == 3") for drawn in seen)
        for treated in [rows["treatment"] == "treated"]
    ]
    assert runs.loc["own", "truth"].tolist() == [1, 1]
    assert runs.loc["linear", "estimate"].tolist() == [
        sw.fit(drawn.trial, learner="linear", seed=replicate).estimate for replicate, drawn in enumerate(seen)
    ]


def test_a_function_that_fails_is_counted():
    def refuses(drawn):
        raise RuntimeError("singular fit")

    summary = summarise(run_study(DESIGNS, {"refuses": refuses, "nan": lambda drawn: (1, np.nan, 0, 2)}, 2))
    assert summary["failed"].tolist() == [2, 2]
    assert summary["error"][0] == "RuntimeError: singular fit"
    with pytest.raises(TypeError, match="four numbers"):
        run_study(DESIGNS, {"short": lambda drawn: 1.0}, 1)


def test_the_monte_carlo_error_of_a_standard_deviation_is_that_of_theory():
    runs = pd.DataFrame({"estimate": np.random.default_rng(0).normal(0, 3, 20_000)})
    runs = runs.assign(design="d", method="m", truth=0, std_error=3, conf_low=0, conf_high=0, seconds=0, error=None)
    assert summarise(runs)["sd_mcse"][0] == pytest.approx(3 / np.sqrt(2 * 20_000), rel=0.03)


def first_outcomes(design):
    runs = run_study({"design": design}, {"peek": lambda drawn: (drawn.frame["y"][0], 1, 0, 2)}, 2, seed=5)
    return runs["estimate"].tolist()


@dataclass(frozen=True, kw_only=True)
class LaterWedge(Wedge):
    added: float = 0.0


def test_a_study_draws_the_trials_that_release_1_drew():
    """tests/reference/README.md has the command that printed these."""
    assert first_outcomes(Wedge(clusters=12, cell_size=4.0)) == pytest.approx([-1.932740051, 0.95668736])
    assert first_outcomes(Paper(clusters=20)) == pytest.approx([2.856655414, 1.787984372])


def test_a_new_field_redraws_nothing_until_it_is_used():
    assert first_outcomes(LaterWedge(clusters=12)) == first_outcomes(Wedge(clusters=12))
    assert first_outcomes(LaterWedge(clusters=12, added=1.0)) != first_outcomes(Wedge(clusters=12))


def test_numpy_numbers_draw_the_same_trials():
    assert first_outcomes(Wedge(clusters=np.int64(12), cohort=np.True_)) == first_outcomes(
        Wedge(clusters=12, cohort=True)
    )
    assert study(np.int64(2), seed=np.int32(1)).equals(study(2, seed=1))

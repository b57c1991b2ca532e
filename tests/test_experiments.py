"""The experiments behind the manual's tables and figures still work, and the manual shows their results."""

import runpy
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from swtorch.simulation import Paper, Wedge, run_study, summarise

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "experiments" / "results"


@pytest.fixture(autouse=True)
def _importable(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "experiments")


@pytest.fixture
def experiment(monkeypatch, capsys):
    def command(line):
        monkeypatch.setattr(sys, "argv", line.split())
        runpy.run_path(str(ROOT / "experiments" / sys.argv[0]), run_name="__main__")
        return capsys.readouterr().out

    return command


@pytest.fixture
def lme4():
    if not import_module("mixed_model").available():
        pytest.skip("the mixed model needs R with lme4")
    return import_module("mixed_model").lme4


TINY = {
    **{f"intervals.py {part}": None for part in ("linear", "neural", "hybrid", "auto")},
    **{f"learners.py {part}": None for part in ("written", "shapes", "others")},
    **dict.fromkeys(["ratios.py linear", "subgroups.py", "missing.py", "ablation.py", "false_alarms.py"]),
    **{f"planning.py {part}": None for part in ("power", "inference", "speed", "level")},
    **{f"scale.py {part}": None for part in ("boosting", "share", "repeats", "checks", "workers", "threads")},
    "release2.py speed": None,
    **dict.fromkeys(
        ["speed.py", "paper.py all --learners none", "correction.py", "small_corrections.py", "mixed.py simulated"]
    ),
    **dict.fromkeys(["paper.py constant-20 --defaults", "paper.py closest", "ratios.py network"]),
    **dict.fromkeys(["rare_events.py simulated", "fit_alarms.py"]),
    **{f"randomization.py {part}": None for part in ("simulated", "network", "several", "speed")},
    **{f"outcomes.py {part}": None for part in ("family", "icc", "speed")},
    **{f"survival.py {part}": None for part in ("coverage", "edges", "randomized", "checks", "crossing", "speed")},
    **{f"survival.py {part}": "real lme4" for part in ("placebo", "precision")},
    **{f"as_run.py {part}": None for part in ("complier", "stopping", "network", "looks")},
    "randomization.py real": "real",
    "rare_events.py real": "real",
    **{f"inputs.py {part}": None for part in ("ids", "prior", "coverage", "speed")},
    **{f"inputs.py {part}": "real" for part in ("text", "irrelevant")},
    **dict.fromkeys(
        ["scale.py chicago", "chicago.py", "mixed.py real", "learners.py real", "learners.py times"], "real"
    ),
    **dict.fromkeys(
        ["paper.py constant-20", "lme4_runs.py simulated", "randomization.py odds", "randomization.py power"], "lme4"
    ),
    **dict.fromkeys(["dots99.py", "lme4_runs.py real"], "real lme4"),
}


@pytest.mark.parametrize("command", TINY)
def test_each_experiment_runs_at_a_tiny_size(experiment, request, tmp_path, command):
    for needed in (TINY[command] or "").split():
        request.getfixturevalue(needed)
    out = experiment(f"{command} --tiny --output {tmp_path}")
    assert len(out.splitlines()) > 1
    assert "Error" not in out
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("command", "name", "design"),
    [("intervals.py linear", "intervals_linear", "8,"), ("mixed.py simulated", "mixed_simulated", "6,")],
)
def test_a_rerun_has_new_trials_and_a_file_of_its_own(experiment, tmp_path, command, name, design):
    flags = f"--only {design} --replicates 2 --n-jobs 1 --cache {tmp_path / 'cache'} --output {tmp_path}"
    experiment(f"{command} {flags}")
    experiment(f"{command} {flags} --seed 1")
    first, again = (pd.read_csv(tmp_path / f"{name}{end}.csv").query("method == 'default'") for end in ("", "_rerun"))
    assert again["design"].tolist() == first["design"].tolist()
    assert again["design"].str.startswith(design).all()
    assert (again["bias"].to_numpy() != first["bias"].to_numpy()).all()


def test_a_rerun_that_cannot_act_is_refused(experiment, capsys):
    with pytest.raises(SystemExit):
        experiment("planning.py level --seed 1 --tiny")
    assert "act only in: power, inference" in capsys.readouterr().err
    with pytest.raises(SystemExit, match="No design begins with '9'"):
        experiment("ratios.py linear --only 9 --tiny")


def test_the_tables_and_figures_are_fresh(experiment):
    experiment("update_manual.py --check")
    assert "| `effect` | `'constant'` |" in (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(("name", "scale"), [("dots99_analyses", 100), ("chicago_analyses", 1000)])
def test_a_figure_of_analyses_shows_each_estimate_with_its_interval(name, scale):
    table = pd.read_csv(RESULTS / f"{name}.csv")
    for ax in import_module("manual.case_figures").FIGURES[name]().axes:
        learners = [label.get_text() for label in ax.figure.axes[0].get_yticklabels()]
        for points, bars in zip(ax.lines, ax.collections, strict=False):  # the last line marks 0
            rows = table[(table["effect"] == ax.get_title()) & (table["correlation"] == points.get_label())]
            assert [learners[round(place)] for place in points.get_ydata()] == rows["learner"].tolist()
            assert list(points.get_xdata()) == pytest.approx(list(rows["estimate"] * scale))
            limits = np.array([segment[:, 0] for segment in bars.get_segments() if len(segment)])
            assert limits == pytest.approx(rows[["conf_low", "conf_high"]].dropna().to_numpy() * scale)


def test_the_figures_of_outcomes_and_balance_show_their_files():
    figures = import_module("manual.case_figures").FIGURES
    outcomes, balance = (pd.read_csv(RESULTS / f"{name}.csv") for name in ("dots99_outcomes", "chicago_balance"))
    lines = figures["dots99_outcomes"]().axes[0].lines
    assert np.concatenate([line.get_ydata() for line in lines]) == pytest.approx(100 * outcomes["mean"].to_numpy())
    drawn = {line.get_label(): list(line.get_ydata()) for line in figures["chicago_balance"]().axes[1].lines[:-1]}
    assert drawn == balance.groupby("covariate")["standardized"].agg(list).to_dict()


@pytest.mark.parametrize("name", ["mixed_simulated", "mixed_real"])
def test_a_figure_beside_lme4_puts_each_number_in_its_row_and_series(name):
    figures, table = import_module("manual.study_figures"), pd.read_csv(RESULTS / f"{name}.csv")
    panels, designs = figures.FIGURES[name]().axes, table["design"].unique()
    colours = {}
    for ax, (column, scale) in zip(panels, {"over_lme4": 1, "coverage": 100, "power": 100}.items(), strict=True):
        drawn = {line.get_label(): line for line in ax.lines}
        for method in ("default", "common") if column == "over_lme4" else figures.METHODS:
            line, rows = drawn[figures.METHODS[method]], table[table["method"] == method]
            assert [designs[round(place)] for place in line.get_ydata()] == rows["design"].tolist()
            assert list(line.get_xdata()) == pytest.approx(list(rows[column] * scale))
            assert colours.setdefault(method, line.get_color()) == line.get_color()


def test_the_committed_marks_follow_from_the_committed_figures():
    paper, agreement = import_module("paper"), import_module("agreement")
    marked = 0
    for name, design in paper.TABLES.items():
        if design.version == "published":
            rows = pd.read_csv(RESULTS / "paper" / f"{name}.csv")
            again = agreement.beside_the_paper(rows.filter(regex="^(?!paper_|verdict)"), design)
            assert again["verdict"].fillna("").tolist() == rows["verdict"].fillna("").tolist()
            marked += rows["verdict"].count()
    assert marked == len(pd.read_csv(ROOT / "experiments" / "paper-tables.csv")) == 12 * 17


def test_no_warning_fires_on_over_1_percent_of_any_kind_of_clean_trial():
    clean = pd.read_csv(RESULTS / "false_alarms.csv")
    assert set(clean["code"]) == {fault.code for fault in import_module("false_alarms").FAULTS}
    assert (clean["warned"] <= 0.01 * clean["trials"]).all()


def test_agreement_by_hand():
    ours = {"bias": 0.1, "sd": 1.1, "mean_se": 0.9, "coverage": 0.9, "replicates": 260, "failed": 10}
    errors = {"bias_mcse": 0.07, "sd_mcse": 0.11, "mean_se_mcse": 0.018}
    theirs = {"paper_bias": 0, "paper_sd": 1, "paper_mean_se": 1, "paper_coverage": 0.95}
    found = import_module("agreement").z_scores(pd.DataFrame([ours | errors | theirs])).iloc[0]
    # The paper has four times the trials, and so half the relative error. The pooled coverage is 0.94.
    spreads = [np.hypot(0.07, 1000**-0.5), np.hypot(0.11, 0.05), np.hypot(0.018, 0.01), (0.94 * 0.06 / 200) ** 0.5]
    assert found.tolist() == pytest.approx(np.array([0.1, 0.1, -0.1, -0.05]) / spreads, rel=1e-3)


@pytest.mark.parametrize("effect", ["duration", "saturated"])
def test_the_mixed_model_is_that_of_statsmodels(lme4, effect):
    drawn, effects = Paper(effect=effect, clusters=20).draw(), 3
    rows = drawn.frame.assign(term=(drawn.frame["period"] - drawn.frame["start"] + 1).clip(lower=0))
    if effect == "saturated":  # everyone is treated in the third period
        rows = rows.assign(term=(rows["term"] > 0) * (10 * rows["period"] + rows["term"])).query("period < 3")
    random = {"cell": "0 + C(period)", "person": "0 + C(individual)"}
    model = smf.mixedlm(
        "y ~ C(period) + x1 + x2 + x3 + x4 + C(term)", rows, groups="cluster", re_formula="1", vc_formula=random
    )
    fitted = model.fit()
    mean = fitted.t_test(fitted.fe_params.index.str.startswith("C(term)")[None] / effects)
    estimate, std_error, low, high = lme4(drawn)
    assert estimate == pytest.approx(mean.effect.item(), rel=1e-3)
    assert std_error == pytest.approx(mean.sd.item(), rel=0.02)  # statsmodels' allows for estimating the variances
    assert (high - low) / 2 == pytest.approx(stats.t.ppf(0.975, 20 - effects) * std_error)


@pytest.mark.parametrize(
    "design", [Wedge(clusters=8, sequences=4, effect=4), Wedge(rising=True, effect=4, transition=True)], ids=["8", "18"]
)
def test_a_quick_version_of_the_interval_study(design):
    methods = {name: {"learner": "linear", "correlation": name} for name in ("auto", "independence")}
    default, independence = summarise(run_study({"design": design}, methods, 150)).to_dict("records")
    # Coverage of 93.5%, a bias of 0.1 SD, and 0.7 of the SD under independence, within three Monte Carlo errors.
    assert default["coverage"] > 0.935 - 3 * (0.95 * 0.05 / 150) ** 0.5
    assert abs(default["bias"]) < (0.1 + 3 / 150**0.5) * default["sd"]
    assert default["sd"] < (0.70 + 3 * 0.04) * independence["sd"]

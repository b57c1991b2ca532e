import hashlib
import html
import json
import re
import shlex

import pandas as pd
import pytest

import swtorch as sw
from swtorch._utils.settings import declared
from swtorch.cli.plan import SHARED
from swtorch.options import Randomizing
from tests.trials import FLAGS, numbers, small_qif, trial, wedge, with_notes


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wedge().to_csv("trial.csv", index=False)
    return tmp_path / "trial.csv"


def headline(out):
    parsed = json.loads(out)
    return parsed["estimate"], parsed["std_error"]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        (
            "--effect duration --folds 3 --seed 2 --no-debias --correction kc",
            {"effect": "duration", "folds": 3, "seed": 2, "debias": False, "correction": "kc"},
        ),
        (
            "--learner linear,tree --correlation identity,mean --progress",
            {"learner": ["linear", "tree"], "correlation": ["identity", "mean"]},
        ),
        ("--as-published --center", {**sw.AS_PUBLISHED, "center": True}),
    ],
)
@small_qif
def test_json_stands_alone_on_stdout_and_equals_the_library(run, file, flags, options):
    status, out, _ = run(
        "fit", file, *FLAGS, *flags.split(), *["--learner", "linear"] * ("learner" not in options), "--json"
    )
    assert status == 0
    assert headline(out) == pytest.approx(numbers(trial(), **options))
    assert set(json.loads(out)) >= {
        "conf_low",
        "conf_high",
        "p_value",
        "df",
        "effects",
        "n_rows",
        "n_clusters",
        "n_periods",
        "notes",
    }


def test_full_prints_the_full_summary_and_is_refused_with_json(run, file):
    _, out, _ = run("fit", file, *FLAGS, "--learner", "linear", "--full", "--save", "saved.swt")
    assert out == sw.load("saved.swt").summary(full=True) + "\n"
    assert "Adjusted ICC" in out
    status, out, error = run("fit", file, *FLAGS, "--full", "--json")
    assert (status, out, "--full" in error) == (2, "", True)


def test_fit_writes_a_table_and_a_saved_result(run, file):
    _, out, _ = run("fit", file, *FLAGS, "--effect", "duration", "--csv", "effects.csv", "--save", "saved.swt")
    assert out == sw.load("saved.swt").summary() + "\n"
    table = pd.read_csv("effects.csv", dtype={"duration": str}).set_index("term")
    assert table.index.tolist() == ["duration 1", "duration 2", "duration 3", "mean"]
    assert table["duration"].tolist()[:3] == ["1", "2", "3"]
    assert table["estimate"][:3].mean() == pytest.approx(table["estimate"]["mean"])
    assert tuple(table.loc["mean", ["estimate", "std_error"]]) == pytest.approx(numbers(trial(), effect="duration"))
    assert table["df"].tolist() == [12 - 3] * 4


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.csv", *FLAGS], "No such file"),
        (["trial.csv", *FLAGS[2:]], "--outcome"),
        (FLAGS, "Name the data file"),
        (["trial.csv", *FLAGS[2:], "--outcome", "[red]\x1b"], r"no column '[red]\x1b'"),
        (["trial.csv", *FLAGS, "--folds", "many"], "folds must be a whole number"),
        (["trial.csv", *FLAGS, "--where", "first=2"], "start together"),
        (["trial.csv", *FLAGS, "--csv", "trial.csv"], "would replace the input"),
        (["trial.csv", *FLAGS, "--save", "nowhere/saved"], "folder does not exist"),
        (["trial.csv", *FLAGS, "--config", "absent.toml"], "No such file"),
    ],
)
def test_bad_input_exits_2_with_one_line(run, file, words, message):
    status, out, error = run("fit", *words)
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert message in error


PLAN = """
file = "../trial.csv"
outcome = "score"
cluster = "site"
period = "month"
treatment = "on"
covariates = ["age", "ward"]
where = ["person<=4"]
effect = "duration"
pool-periods = false
"""


def test_a_plan_takes_every_option_and_flags_override_it(run, file):
    (plan := file.parent / "plans" / "plan.toml").parent.mkdir()
    plan.write_text(PLAN)
    subset = trial(wedge().query("person <= 4"))
    assert headline(run("fit", "--config", plan, "--json")[1]) == pytest.approx(
        numbers(subset, effect="duration", pool_periods=False)
    )
    assert headline(run("fit", "--config", plan, "--effect", "period", "--pool-periods", "--json")[1]) == pytest.approx(
        numbers(subset, effect="period")
    )
    plan.write_text(PLAN + "fold = 3\n")
    status, _, error = run("fit", "--config", plan)
    assert (status, "'fold'. The closest: 'folds'" in error) == (2, True)


def test_check_draws_the_wedge_and_lists_the_effects(run, file):
    out = run("check", file, *FLAGS, "--where", "person!=1")[1]
    assert "2      4         . # # #\n3      4         . . # #\n4      4         . . . #\n" in out
    assert "saturated  3 effects; 3 more that cannot be compared with control" in out
    assert "Kept the 192 of 240 rows" in out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--learner forrest", "not 'forrest'"),
        ("--learner absent.toml", "No such file"),
        ("--learner tree --folds 1", "'none' and 'linear' only"),
        ("--correlation fited", "not 'fited'"),
        ("--correlation qif --correction kc", "single basis"),
        ("--correlation identity,individual", "needs individual="),
        ("--device gpu", "device must be"),
        ("--strata first", "within a stratum"),
    ],
)
def test_check_refuses_what_fit_would(run, file, flags, message):
    status, _, error = run("check", file, *FLAGS, *flags.split())
    assert (status, message in error) == (2, True)


def test_report_refuses_a_bad_comparison_before_it_fits(run, file):
    status, _, error = run("report", file, *FLAGS, "--effects", "constant,durtion", "--cache", "finished")
    assert (status, "'durtion'" in error, (file.parent / "finished").exists()) == (2, True, False)


def test_the_papers_recipe_keeps_a_plans_estimand_and_says_what_it_replaces(run, file):
    (plan := file.parent / "plan.toml").write_text('estimand = "individual"\nfolds = 3\n')
    _, out, error = run("fit", file, *FLAGS, "--config", plan, "--as-published", "--json")
    method = json.loads(out)["method"]
    assert (method["estimand"], method["folds"]) == ("individual", 2)
    assert "keeps the plan's estimand 'individual'" in error
    assert "replaces the plan's folds (3 by 'published')" in error


@pytest.mark.parametrize("command", ["fit", "check", "compare", "report", "placebo", "simulate"])
def test_help_is_short_and_ends_by_pointing_to_the_rest(run, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "100")
    short, (status, whole, _) = run(command, "--help")[1], run(command, "--help-all")
    assert (status, len(short.splitlines()) <= 80, max(map(len, short.splitlines())) <= 100) == (0, True, True)
    common, every = (set(re.findall(r"^  (--[a-z-]+)", text, re.MULTILINE)) for text in (short, whole))
    n_more = len(every - common - {"--help-all"})
    assert re.fullmatch(rf"For {n_more} more options?: swtorch {command} --help-all", short.splitlines()[-1])


def test_help_leaves_out_just_the_advanced_settings(run):
    common, every = (
        re.findall(r"^  --([a-z-]+)", run("fit", flag)[1], re.MULTILINE) for flag in ("--help", "--help-all")
    )
    for setting in (setting for holder in (*SHARED, Randomizing) for setting in declared(holder)):
        flag = setting.name.replace("_", "-")
        assert (flag in common, flag in every) == (not setting.advanced, True)


def test_help_groups_the_flags_and_explains_the_short_names(run):
    out = run("fit", "--help-all")[1]
    sections = dict(re.findall(r"^(\S[^\n]*):\n((?:  .*\n)+)", out, re.MULTILINE))
    assert "--folds" in sections["The learner"]
    assert "--outcome" in sections["The trial's columns"]
    assert max(len(re.findall(r"^  --", text, re.MULTILINE)) for text in sections.values()) <= 14
    words = "".join(out.split())
    assert [
        name for name in ("md(Mancl-DeRouen", "kc(Kauermann-Carroll", "cue(thecontinuously") if name not in words
    ] == []


def test_compare(run, file):
    rows = json.loads(
        run("compare", file, *FLAGS, "--learners", "none,linear", "--correlations", "mixed", "--json")[1]
    )["rows"]
    assert [row["estimate"] for row in rows] == pytest.approx(
        [numbers(trial(), learner=name)[0] for name in ("none", "linear")]
    )


def test_the_command_in_a_report_reproduces_it(run, file):
    wedge().assign(on=lambda table: table["on"].map({0: "usual", 1: "new, improved"})).to_csv(file, index=False)
    run(
        "report",
        file,
        *FLAGS,
        "--treated",
        '"new, improved"',
        "--seed",
        "5",
        "--no-center",
        "--save",
        "saved.swt",
        "--cache",
        "my-folder",
        "--n-jobs",
        "1",
    )
    page = (file.parent / "report.html").read_text()
    command = html.unescape(re.search(r">(swtorch fit .*?)<", page)[1])
    assert headline(run(*shlex.split(command)[1:], "--json")[1])[0] == sw.load("saved.swt").estimate
    assert hashlib.sha256(file.read_bytes()).hexdigest() in page
    assert ("my-folder" in page, "n-jobs" in page) == (False, False)


@pytest.mark.slow
def test_the_demo_shows_gains_and_covers_its_truth(run):
    status, out, _ = run("demo")
    rows = re.findall(r"\((\S+) to (\S+)\) +(\S+) +-?\d+%", out)
    errors = [float(row[2]) for row in rows]
    assert (status, len(rows)) == (0, 5)
    assert errors[0] > errors[1] > errors[2] > errors[4]
    assert float(rows[4][0]) < 1 < float(rows[4][1])


def test_text_and_a_prior_work_from_flags_and_from_a_plan_in_another_folder(run, file):
    frame, folder = with_notes(wedge()), file.parent / "plans"
    folder.mkdir()
    frame["note"] += ', said "no";\nthen left'
    frame.to_csv(file, index=False)
    with_notes(wedge(starts=(9,) * 20, seed=1), seed=1).to_csv(folder / "earlier.csv")
    (folder / "quick.toml").write_text("steps = 25\nmembers = 1")
    (folder / "pretrain.toml").write_text('file = "earlier.csv"\noutcome = "score"\nlearner = "quick.toml"')
    status, out, _ = run("pretrain", "--config", folder / "pretrain.toml", "--text", "note", "-o", folder / "m.swm")
    assert (status, out.split()[-1]) == (0, hashlib.sha256((folder / "m.swm").read_bytes()).hexdigest())

    expected = numbers(trial(frame, text="note"), prior=folder / "m.swm")
    (folder / "plan.toml").write_text('text = ["note"]\nprior = "m.swm"')
    for given in (["--text", "note", "--prior", "plans/m.swm"], ["--config", "plans/plan.toml"]):
        assert headline(run("fit", file, *FLAGS, "--learner", "linear", "--json", *given)[1]) == pytest.approx(expected)
    assert "would replace" in run("fit", file, *FLAGS, "--config", "plans/plan.toml", "--save", "plans/m.swm")[2]
    shown = run("check", file, *FLAGS, "--text", "note")[1]
    assert "note (text)" in shown
    assert "said" not in shown

"""What the commands take and write: no input is replaced, no value lost, and no old file damaged."""

import base64
import html
import json
import os
import re
import shlex
import signal
import stat
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

import swtorch as sw
from swtorch._utils import limits
from tests.trials import FLAGS, UNADJUSTED, trial, wedge

pytestmark = pytest.mark.slow

DATA = shlex.join(["trial.csv", *FLAGS])
POWER = "power --clusters 4,4 --cell-size 10 --effect .3 --sd 1 --icc .05 --textbook"
PLAN = 'file = "trial.csv"\noutcome = "score"\ncluster = "site"\nperiod = "month"\ntreatment = "on"\n'
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX's permissions and limits")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wedge().to_csv("trial.csv", index=False)
    Path("plan.toml").write_text(PLAN)


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize(
    "command",
    [
        "fit --config plan.toml --csv plan.toml",
        "fit --config plan.toml --save ./plan.toml",
        "fit --config plan.toml --save link.toml",
        "fit copy.csv --config plan.toml --csv trial.csv",
        "report --config plan.toml --output plan.toml",
        "report --config plan.toml --learners none,net.toml --save net.toml",
        "compare --config plan.toml --csv plan.toml",
        "compare --config plan.toml --learners net.toml --csv net.toml",
        "placebo --config plan.toml --draws 2 --runs plan.toml",
        "placebo --config plan.toml --draws 2 --learners net.toml --csv net.toml",
        "placebo --config methods.toml --draws 2 --csv net.toml",
        f"fit {DATA} --learner net.toml --csv net.toml",
        f"fit {DATA} --learner linear,net.toml --save net.toml",
        "simulate study.toml --runs net.toml",
        f"{POWER} --pilot pilot.png --plot pilot.png",
        f"{POWER} --pilot pilot.png --plot pilot",
        f"{POWER} --config empty.svg --plot empty.svg",
    ],
)
def test_no_output_replaces_an_input(run, command):
    Path("net.toml").write_text("steps = 5\nmembers = 1\n")
    Path("methods.toml").write_text(PLAN + '[methods.own]\nlearner = "net.toml"\n')
    Path("study.toml").write_text('replicates = 2\nlearners = ["net.toml"]\n[designs.a]\n')
    Path("link.toml").hardlink_to("plan.toml")
    Path("empty.svg").touch()
    wedge().to_csv("copy.csv")
    sw.fit(trial(), **UNADJUSTED).save("pilot.png")
    before = contents()
    status, _, error = run(*shlex.split(command))
    assert (status, "would replace the input" in error, contents()) == (2, True, before)


@pytest.mark.parametrize("command", ["fit --csv a --save a", "report -o a --save ./a", "placebo --csv a --runs a"])
def test_no_output_replaces_another(run, command):
    status, _, error = run(*command.split(), "--config", "plan.toml")
    assert (status, "would replace another output" in error) == (2, True)


@contextmanager
def full_disk(room):
    import resource

    handler, before = signal.signal(signal.SIGXFSZ, signal.SIG_IGN), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


WRITERS = {
    "old.png": f"{POWER} --iccs 0 --plot",
    "old.csv": "fit --config plan.toml --csv",
    "old.swt": "fit --config plan.toml --save",
    "old.html": "report --config plan.toml --output",
}


@posix
@pytest.mark.parametrize("name", WRITERS)
def test_a_failed_write_keeps_the_old_file_and_a_sound_one_its_mode(run, name):
    Path(name).write_text("old")
    mode = 0o664 if name == "old.csv" else 0o600
    Path(name).chmod(mode)
    assert run(*WRITERS[name].split(), name)[0] == 0
    assert stat.S_IMODE(Path(name).stat().st_mode) == mode
    before = contents()
    with full_disk(100):
        status, _, error = run(*WRITERS[name].split(), name)
    assert (status, name in error, contents()) == (2, True, before)


@posix
def test_a_new_file_has_the_usual_mode():
    sw.fit(trial(), **UNADJUSTED).to_csv("new.csv")
    assert Path("new.csv").stat().st_mode == Path("plan.toml").stat().st_mode


@posix
@pytest.mark.parametrize("command", ["init trial.csv -o new.toml", "allocate wards.csv --sequences 2"])
def test_a_failed_write_leaves_nothing_in_the_way_of_another_try(run, command):
    pd.DataFrame({"ward": list("abcd"), "about": "long " * 50}).to_csv("wards.csv", index=False)
    before = contents()
    with full_disk(200):
        status = run(*command.split())[0]
    assert (status, contents()) == (2, before)


@pytest.mark.parametrize("name", ["a.docx", "a.DOC", "a.pdf", "a.odt", "a.xlsx"])
def test_a_name_that_promises_another_format(run, name):
    as_report = name in ("a.DOC", "a.pdf")  # a report under any other name is Word or HTML
    for command in ("fit --csv", "placebo --runs", *["report --output"] * as_report):
        status, _, error = run(*command.split(), name, "--config", "plan.toml")
        assert (status, "cannot make a" in error) == (2, True)
    result = sw.fit(trial(), **UNADJUSTED)
    for write in (result.to_csv, result.to_json, *[result.report] * as_report):
        with pytest.raises(ValueError, match="cannot make a"):
            write(name)
    assert not Path(name).exists()


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        (f"fit {DATA} --outcome=age", 2, "--outcome was given 2 times: 'score', 'age'. Give it once, with commas"),
        (f"compare {DATA} --learners none --learners linear", 0, "with commas"),
        (f"fit {DATA} --learner none --debias --no-debias", 0, "contradict"),
        (f"{POWER} --icc 0.1", 0, "--icc was given 2 times"),
        (f"{POWER} --iccs 0.1", 2, "--plot"),
    ],
)
def test_a_flag_whose_value_would_be_lost(run, command, status, message):
    found, _, error = run(*shlex.split(command))
    assert (found, message in error) == (status, True)


def test_a_repeated_flag_that_loses_nothing(run):
    flags = ["--outcome", "score", "--covariates", "person", "--learner", "linear", "--json", "--json"]
    out = run("fit", *shlex.split(DATA), *flags)[1]
    assert json.loads(out)["method"]["trial"]["covariates"] == ["age", "ward", "person"]


def test_the_command_in_a_report_repeats_all_of_it(run):
    additions = "--learners none,linear --correlations independence --effects constant,duration --placebo --draws 4"
    assert run("report", "--config", "plan.toml", *additions.split(), "-o", "first.html")[0] == 0
    page = Path("first.html").read_text()
    command = html.unescape(re.search(r">(swtorch report .*?)<", page)[1])
    assert command.endswith(additions)
    assert run(*shlex.split(command)[1:])[0] == 0
    seconds = re.compile(r">\d+\.\d</td></tr>")  # the last cell of each analysis that is compared
    assert seconds.sub("", Path("report.html").read_text()) == seconds.sub("", page)


def test_a_report_from_python_says_what_was_compared():
    data = trial()
    comparison = sw.compare(data, learners=["none", "linear"], correlations="independence")
    sw.fit(data, **UNADJUSTED).report("a.html", comparison=comparison, placebo=sw.placebo(data, draws=4, **UNADJUSTED))
    section = html.unescape(Path("a.html").read_text().partition("To reproduce")[2])
    assert '"learners": ["none", "linear"]' in section
    assert '"draws": 4' in section


@pytest.mark.parametrize("control", ["\x1b", "\x07", "\x7f", "\x9b", "\u202e"])
def test_no_control_character_reaches_html(control):
    frame = wedge().assign(site=lambda rows: f"s{control}" + rows["site"].astype(str))
    frame["ward"] += control + "\N{ZERO WIDTH NON-JOINER}x"
    frame = frame.rename(columns=lambda name: f"{name}{control}x")
    names = {"outcome": "score", "cluster": "site", "period": "month", "treatment": "on", "covariates": "age"}
    data = sw.Trial(frame, **{role: f"{name}{control}x" for role, name in (names | {"by": "ward"}).items()})
    result, comparison = sw.fit(data, **UNADJUSTED), sw.compare(data, learners={control: "none"})
    result.report("a.html", comparison=comparison)
    page = Path("a.html").read_text(encoding="utf-8")
    pictures = [base64.b64decode(code).decode() for code in re.findall(r'base64,([^"]+)', page)]
    views = [item._repr_html_() for item in (data, result, comparison)]
    assert [text for text in (page, *pictures, *views) if control in text] == []
    assert f"score{ascii(control)[1:-1]}x" in page


def test_the_default_candidates_suit_any_number_of_clusters(monkeypatch):
    monkeypatch.setattr(limits, "MAX_PLANNED_NUMBERS", 10**5)
    drawn = sw.allocate(2000, 4, seed=1)
    assert drawn.schedule["start"].value_counts().tolist() == [500] * 4
    assert drawn.to_dict()["settings"]["candidates"] == 50
    with pytest.raises(ValueError, match="candidates may be at most 50, not 51"):
        sw.allocate(2000, 4, candidates=51)


@pytest.mark.parametrize(
    ("call", "unset"),
    [
        (lambda: sw.allocate(6000, 4), "candidates"),
        (lambda: sw.allocate(3, starts=[2, 3, 4, 5]), "sequences"),
        (lambda: sw.allocate(8), "None"),
        (lambda: sw.power(clusters=[1] * 600, cell_size=5, effect=1, sd=1, icc=0.1), "pattern"),
    ],
)
def test_no_error_blames_an_option_that_was_not_set(monkeypatch, call, unset):
    monkeypatch.setattr(limits, "MAX_PLANNED_NUMBERS", 10**5)
    with pytest.raises(ValueError, match=f"^(?!.*{unset})"):
        call()

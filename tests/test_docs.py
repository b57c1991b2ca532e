"""The manual's code blocks run, its links lead somewhere, and the experiments behind its tables still work."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

from swtorch.simulation import Wedge, run_study, summarise

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def commands(code):
    return [shlex.split(line)[1:] for line in code.replace("\\\n", " ").splitlines() if line.startswith("swtorch ")]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if {"python", "sh"} & {kind for kind, _, _ in blocks(page)}],
    ids=lambda page: page.name,
)
def test_code_blocks_run(page, tmp_path, monkeypatch, run, capsys):
    monkeypatch.chdir(tmp_path)
    names, printed = {}, ""
    for kind, file, code in blocks(page):
        if file:
            Path(file).write_text(code)
        elif kind == "python":
            exec(compile(code, page.name, "exec"), names)
            printed += capsys.readouterr().out
        elif kind == "sh":
            for words in commands(code):
                status, out, error = run(*words)
                assert status == 0, error
                printed += out
    assert printed


def test_the_real_trials_are_read_as_shown(real, run, monkeypatch):
    monkeypatch.chdir(real)
    shown = commands(blocks(ROOT / "docs" / "real-trials.md")[0][2])
    assert [run("check", *words[1:])[0] for words in shown] == [0] * 4


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def experiment(monkeypatch, script, *words):
    monkeypatch.syspath_prepend(ROOT / "experiments")
    monkeypatch.setattr(sys, "argv", [script, *words])
    runpy.run_path(str(ROOT / "experiments" / script), run_name="__main__")


def test_the_tables_are_fresh(monkeypatch):
    experiment(monkeypatch, "tables.py", "--check")
    assert "| `effect` | `'constant'` |" in (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")


EXPERIMENTS = [
    *(f"intervals.py {part}" for part in ("linear", "neural", "auto")),
    *(f"learners.py {part}" for part in ("published", "written", "shapes", "others", "ablation")),
    "speed.py",
    "scale.py rows",
    "scale.py workers",
]


@pytest.mark.parametrize("command", EXPERIMENTS)
def test_each_experiment_runs_at_a_tiny_size(monkeypatch, capsys, command):
    experiment(monkeypatch, *command.split(), "--tiny")
    out = capsys.readouterr().out
    assert len(out.splitlines()) > 1
    assert "Error" not in out


@pytest.mark.parametrize(
    "design", [Wedge(clusters=8, sequences=4, effect=4), Wedge(rising=True, effect=4, transition=True)], ids=["8", "18"]
)
def test_a_quick_version_of_the_interval_study(design):
    methods = {name: {"learner": "linear", "correlation": name} for name in ("auto", "independence")}
    default, independence = summarise(run_study({"design": design}, methods, 150)).to_dict("records")
    # The aims of docs/intervals.md, less three Monte Carlo errors.
    assert default["coverage"] > 0.935 - 3 * (0.95 * 0.05 / 150) ** 0.5
    assert abs(default["bias"]) < (0.1 + 3 / 150**0.5) * default["sd"]
    assert default["sd"] < (0.70 + 3 * 0.04) * independence["sd"]

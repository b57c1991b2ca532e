"""The manual's code blocks run and print what it shows, and its links lead somewhere."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?%?")
NETWORK_TOLERANCE = 0.02  # another processor's networks may differ by this much, in proportion or in all


def blocks(page):
    return re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def commands(code):
    return [shlex.split(line)[1:] for line in code.replace("\\\n", " ").splitlines() if line.startswith("swtorch ")]


def differences(shown, printed, by_network):
    """The numbers that differ. A count must be equal, and so must any other number unless a network made it."""
    assert NUMBER.sub("", printed).split() == NUMBER.sub("", shown).split()
    pairs = zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True)
    return [(one, other) for one, other in pairs if one != other and not (by_network and is_close(one, other))]


def is_close(shown, printed):
    if "." not in shown and "%" not in shown:
        return False
    one, other = (float(text.replace(",", "").rstrip("%")) / (100 if "%" in text else 1) for text in (shown, printed))
    return one == pytest.approx(other, abs=NETWORK_TOLERANCE, rel=NETWORK_TOLERANCE)


def test_a_wrong_number_is_noticed_on_any_line():
    shown = "Effect 1.24\n1,021 rows, cell 26%\nmean 0.321"
    assert differences(shown, shown.replace("0.321", "0.421"), by_network=True) == [("0.321", "0.421")]
    assert differences(shown, shown.replace("1,021", "1,022"), by_network=True) == [("1,021", "1,022")]
    assert differences(shown, shown.replace("0.321", "0.322"), by_network=False) == [("0.321", "0.322")]
    assert differences(shown, shown.replace("26%", "27%"), by_network=True) == []


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if {"python", "sh"} & {kind for kind, _, _ in blocks(page)}],
    ids=lambda page: page.name,
)
def test_code_blocks_run(page, tmp_path, monkeypatch, run, capsys):
    monkeypatch.chdir(tmp_path)
    names, printed = {}, []
    for kind, file, code in blocks(page):
        if file == "output":
            by_network = any("neural" in text for text in printed)
            assert differences(code, printed[-1], by_network) == []
        elif file:
            Path(file).write_text(code)
        elif kind == "python":
            exec(compile(code, page.name, "exec"), names)
            printed.append(capsys.readouterr().out)
        elif kind == "r":
            if not shutil.which("Rscript"):
                pytest.skip("the rest of this page needs R")
            printed.append(subprocess.check_output(["Rscript", "-"], input=code, text=True))
            assert printed[-1] == printed[-2]
        elif kind == "sh":
            for words in commands(code):
                status, out, error = run(*words)
                assert status == 0, error
                printed.append(out)
    assert any(printed)


def test_the_real_trials_are_read_as_shown(real, run, monkeypatch):
    monkeypatch.chdir(real)
    pages = [ROOT / "docs" / name for name in ("real-trials.md", "dots99.md", "chicago.md")]
    shown = [words for page in pages for kind, _, code in blocks(page) if kind == "console" for words in commands(code)]
    flags = [words[1:-2] if words[0] == "report" else words[1:] for words in shown]  # less --output
    assert [run("check", *own)[0] for own in flags] == [0] * 4


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), anchor


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\(docs/([\w-]+\.md)", PAGES[0].read_text(encoding="utf-8")))
    assert listed == {page.name for page in PAGES[1:]}

"""The manual's code blocks run and print what it shows, and its links lead somewhere."""

import re
import shutil
from pathlib import Path

import pytest

import swtorch as sw
from experiments.manual import examples
from experiments.manual.examples import IMAGES, PAGES, ROOT, blocks, commands, pictures

pytestmark = pytest.mark.slow

NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?%?")
NETWORK_TOLERANCE = 0.02  # another processor's networks may differ by this much, in proportion or in all
BY_NETWORK = ("README.md", "tutorial.md", "text.md")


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


@pytest.mark.parametrize("page", list(filter(examples.has_code, PAGES)), ids=lambda page: page.name)
def test_code_blocks_run(page, tmp_path, monkeypatch, request):
    text = page.read_text(encoding="utf-8")
    if "```r" in text and not shutil.which("Rscript"):
        pytest.skip("this page needs R")
    if 'environ["SWTORCH_DATA"]' in text:
        monkeypatch.setenv("SWTORCH_DATA", str(request.getfixturevalue("real")))
    monkeypatch.chdir(tmp_path)
    is_quick, by_network, anything = bool(examples.QUICK.search(text)), page.name in BY_NETWORK, False
    for block, printed in examples.run(page, quick=True):
        anything |= bool(printed)
        if block.label == "output" and not is_quick:
            assert differences(block.code, printed, by_network) == []
    assert anything
    made = {path.stem for path in tmp_path.iterdir()}
    assert page.name == "README.md" or {Path(name).stem for name in pictures(page)} <= made


def test_the_real_trials_are_read_as_shown(real, run, monkeypatch):
    monkeypatch.chdir(real)
    typed = [block.code for block in blocks(ROOT / "docs" / "real-trials.md") if block.language == "console"]
    shown = [words for code in typed for words in commands(code)]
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


def test_the_readme_and_the_site_list_every_page_in_the_same_order():
    contents = PAGES[0].read_text(encoding="utf-8").split("## Manual")[1]
    listed = re.findall(r"\]\((?:docs/)?([\w-]+)\.md", contents)
    on_site = re.findall(r"^[\w-]+$", (ROOT / "docs" / "index.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert listed == [name for name in on_site if name != "api"]
    assert {"README", "index", *listed} == {page.stem for page in PAGES}


def test_every_picture_is_shown():
    assert {path.name for path in IMAGES.iterdir()} == {name for page in PAGES for name in pictures(page)}


def test_the_site_documents_every_public_name():
    listed = re.findall(r"^   ([\w.]+)$", (ROOT / "docs" / "api.rst").read_text(encoding="utf-8"), re.MULTILINE)
    in_modules = [f"{module}.{name}" for module in ("plots", "simulation") for name in getattr(sw, module).__all__]
    assert {*listed, "AS_PUBLISHED"} == {*sw.__all__, *in_modules}

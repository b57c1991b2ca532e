import zipfile

import docx
import pytest

import swtorch as sw
from tests.display.test_report import HOSTILE, Page
from tests.trials import UNADJUSTED, lucky_error, trial, with_outcomes

pytestmark = pytest.mark.slow

FRAME = with_outcomes()
ODD = f"{HOSTILE} & $x^$ </w:t>"


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    outcomes = [sw.Outcome("high", label=f"{ODD}\x07", primary=True), sw.Outcome("pain", label="Pain")]
    data = trial(FRAME, outcome=outcomes, by="ward")
    found = sw.fit_all(data, learner="linear").with_variants({ODD: sw.fit_all(data, **UNADJUSTED)})
    for name in ("report.docx", "report.html"):
        found.report(folder / name)
    return folder


def cells(document):
    return [cell.text for table in document.tables for row in table.rows for cell in row.cells]


@lucky_error
def test_the_chapters_come_in_a_papers_order(reports):
    document = docx.Document(reports / "report.docx")
    assert [own.text for own in document.paragraphs if own.style.name == "Heading 1"] == [
        *("Design", "Flow", "Baseline characteristics", "Outcomes", "Subgroups"),
        *("Sensitivity analyses", "Methods", "Appendix"),
    ]


@lucky_error
def test_word_has_the_words_tables_and_figures_of_the_page(reports):
    document, page = docx.Document(reports / "report.docx"), Page((reports / "report.html").read_text(encoding="utf-8"))
    on_page = "".join(page.text.split())
    texts = [*cells(document), *(own.text for own in document.paragraphs)]
    assert [words for words in texts if "".join(words.replace("\N{MINUS SIGN}", "-").split()) not in on_page] == []
    assert len(document.inline_shapes) == sum(address.startswith("data:image") for address in page.addresses) >= 5
    treated = FRAME.query("on == 1")["high"] == "yes"
    assert f"{treated.sum()}/{len(treated)}\n({treated.mean():.1%})" in cells(document)


@lucky_error
def test_users_text_stays_text(reports):
    assert {ODD, f"{ODD}\\x07"} <= set(cells(docx.Document(reports / "report.docx")))
    with zipfile.ZipFile(reports / "report.docx") as archive:
        assert b"<script" not in archive.read("word/document.xml")
        assert not any(b'TargetMode="External"' in archive.read(name) for name in archive.namelist())
    assert "script" not in Page((reports / "report.html").read_text(encoding="utf-8")).tags

"""A report as a Word document, with tables that can be edited."""

import io
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import docx
import numpy as np
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Emu, Inches, Mm, Pt, RGBColor

from swtorch.display.plots import style
from swtorch.display.report.blocks import SHADES, Block, Bullets, Cell, Figure, Heading, Pairs, Paragraph, Table
from swtorch.display.text import without_controls

PAGE, MARGIN = (Mm(210), Mm(297)), Mm(20)  # A4
TEXT_WIDTH, TALLEST_FIGURE = PAGE[0] - 2 * MARGIN, Inches(8.6)
PADDING = Pt(3)  # on each side of a cell
ROWS_KEPT_TOGETHER = 24  # a table with no more stays on one page
LONGEST_WORD, LONGEST_NAME = 16, 44  # characters that a column of words makes room for: at least, and at most
# The paragraph styles of its own: their size in points, and the space before and after them.
STYLES = {
    "Table Text": (9, 1.5, 1.5),
    "Table Text Small": (8, 1.5, 1.5),
    "Table Note": (8, 2, 0),
    "Code": (8, 1.5, 1.5),
    "Finding": (11, 0, 6),
    "Warning": (9.5, 0, 4),
}


def write_word(title: str, blocks: Sequence[Block], path: Path) -> None:
    document = _blank(without_controls(title))
    writers: dict[type, Any] = {
        Heading: _heading,
        Paragraph: _paragraph,
        Bullets: _bullets,
        Pairs: _pairs,
        Table: _table,
        Figure: _figure,
    }
    for block in blocks:
        writers[type(block)](document, block)
    document.save(str(path))


def _blank(title: str) -> Any:
    """With the page, the styles, a page number, and no trace of the library's template in its properties."""
    document = docx.Document()
    about, section, styles = document.core_properties, document.sections[0], document.styles
    about.title, about.author, about.comments, about.last_modified_by = title[:255], "", "", ""
    about.created = about.modified = datetime.now(UTC)
    section.page_width, section.page_height = PAGE
    section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = MARGIN

    for name, (size, before, after) in STYLES.items():
        own = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        own.base_style, own.font.size = styles["Normal"], Pt(size)
        own.paragraph_format.space_before, own.paragraph_format.space_after = Pt(before), Pt(after)
        own.paragraph_format.line_spacing = 1
    styles["Normal"].font.name, styles["Normal"].font.size = "Calibri", Pt(10.5)
    styles["Normal"].paragraph_format.space_after = Pt(6)
    styles["Code"].font.name, styles["Warning"].font.color.rgb = "Consolas", RGBColor.from_string("A04000")
    styles["Title"].font.size, styles["Caption"].font.bold = Pt(20), False
    styles["Caption"].paragraph_format.space_after = Pt(4)
    for name in ("Title", "Heading 1", "Heading 2", "Caption"):
        styles[name].font.color.rgb = RGBColor(0, 0, 0)

    footer = section.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    _add(footer._p, "fldSimple", instr="PAGE")  # noqa: SLF001
    return document


def _add(parent: Any, tag: str, **attributes: object) -> Any:
    """An element that the library has no method for."""
    element = OxmlElement(f"w:{tag}", {qn(f"w:{name}"): str(value) for name, value in attributes.items()})
    parent.append(element)
    return element


def _heading(document: Any, block: Heading) -> None:
    heading = document.add_heading(without_controls(block.text), block.level - 1)
    heading.paragraph_format.page_break_before = block.on_new_page or None


def _paragraph(document: Any, block: Paragraph) -> None:
    document.add_paragraph(_typeset(block.text), None if block.style == "plain" else block.style.title())


def _typeset(words: str) -> str:
    """So that no line ends between a result and its sign, or within 'p < 0.001'."""
    words = re.sub(r"\b(CI|to|was|gave|estimated) -(?=\d)", "\\1 \N{MINUS SIGN}", without_controls(words))
    return re.sub(r"\bp ([<=]) ", "p\N{NO-BREAK SPACE}\\1\N{NO-BREAK SPACE}", words)


def _bullets(document: Any, block: Bullets) -> None:
    for item in block.items:
        document.add_paragraph(without_controls(item), "List Bullet")


def _caption(document: Any, block: Table | Figure, rest: str = "") -> Any:
    paragraph = document.add_paragraph(style="Caption")
    paragraph.add_run(without_controls(f"{block.number}. {block.title}" + "." * bool(rest))).bold = True
    if rest:
        paragraph.add_run(f" {without_controls(rest)}")
    return paragraph


def _figure(document: Any, block: Figure) -> None:
    paragraph = document.add_paragraph()
    paragraph.paragraph_format.keep_with_next, paragraph.paragraph_format.space_before = True, Pt(10)
    width = min(TEXT_WIDTH - Pt(4), TALLEST_FIGURE * style.SIZE[0] / block.height)
    picture = paragraph.add_run().add_picture(io.BytesIO(block.picture("png")), width=Emu(int(width)))
    picture._inline.docPr.set("descr", without_controls(block.title))  # noqa: SLF001
    _caption(document, block, block.caption)


def _pairs(document: Any, block: Pairs) -> None:
    table = _grid(document, len(block.items), np.array([1, 4]))
    for row, (label, words) in zip(table.rows, block.items, strict=True):
        first, second = row.cells
        _fill(first, label, "Table Text").runs[0].bold = True
        _fill(second, words, "Code" if block.is_code else "Table Text")
    document.add_paragraph(style="Table Note")  # or else a table that follows would join this one


def _table(document: Any, block: Table) -> None:
    caption = _caption(document, block).paragraph_format
    caption.keep_with_next, caption.space_before = True, Pt(10)
    cells, text_style = block.cells, "Table Text Small" if block.is_dense else "Table Text"
    table = _grid(document, len(cells), _widths(cells, block.left, STYLES[text_style][0]))
    for place, (row, own) in enumerate(zip(table.rows, cells, strict=True)):
        is_header, is_last, is_heading = place == 0, place == len(cells) - 1, own[0].style == "heading"
        properties, targets = row._tr.get_or_add_trPr(), row.cells  # noqa: SLF001
        for tag in ["cantSplit", *["tblHeader"] * is_header]:
            _add(properties, tag)
        if is_heading:
            targets = [targets[0].merge(targets[-1])]
        stays_with_next = bool(block.notes) if is_last else is_header or is_heading or len(cells) <= ROWS_KEPT_TOGETHER
        for column, (target, cell) in enumerate(zip(targets, own, strict=True)):
            is_number = column >= block.left and not is_header
            words = re.sub(r"(?<!\w)-(?=\d)", "\N{MINUS SIGN}", cell.text) if is_number else cell.text
            paragraph = _fill(target, words, text_style)
            paragraph.alignment = WD_ALIGN_PARAGRAPH.LEFT if column < block.left else WD_ALIGN_PARAGRAPH.RIGHT
            paragraph.paragraph_format.keep_with_next = stays_with_next or None
            paragraph.paragraph_format.left_indent = Pt(9) if cell.style == "indented" else None
            paragraph.runs[0].bold = is_header or cell.style in ("heading", "treated") or None
            paragraph.runs[0].italic = cell.style in ("transition", "baseline") or None
            _decorate(target, cell, rules=["top", "bottom"] if is_header else ["bottom"] * is_last)
    for note in block.notes or [""]:
        last = document.add_paragraph(without_controls(note), "Table Note")
    last.paragraph_format.space_after = Pt(6)


def _grid(document: Any, rows: int, widths: np.ndarray) -> Any:
    """A table across the page, whose columns are in these proportions."""
    table = document.add_table(rows, len(widths))
    table.autofit = False
    properties = table._tbl.tblPr  # noqa: SLF001
    margins = _add(properties, "tblCellMar")
    properties.insert(properties.index(properties.find(qn("w:tblLayout"))) + 1, margins)  # the schema fixes the order
    for side in ("left", "right"):
        _add(margins, side, w=PADDING.twips, type="dxa")
    lengths = [Emu(int(width)) for width in TEXT_WIDTH * widths / widths.sum()]
    for parts in (table.columns, *(row.cells for row in table.rows)):
        for part, length in zip(parts, lengths, strict=True):
            part.width = length
    return table


def _widths(cells: list[list[Cell]], left: int, size: float) -> np.ndarray:
    """(columns,) In characters. Numbers keep their lines, and headers and words share the room that is left."""
    header, *body = [[cell.text for cell in row] for row in cells if row[0].style != "heading"]
    least, most = np.zeros((2, len(header)))
    for column, title in enumerate(header):
        lines = [line for row in body for line in row[column].split("\n")]
        unbroken = [word[:LONGEST_WORD] for line in lines for word in line.split()] if column < left else lines
        least[column] = max(map(len, [*unbroken, *title.split(), "-"]))
        most[column] = max(least[column], min(max(map(len, [*lines, *title.split("\n")])), LONGEST_NAME))
    character = Pt(size) * 0.52
    least, most = (own + 2 * PADDING / character + 0.5 for own in (least, most))
    spare = TEXT_WIDTH / character - least.sum()
    return np.asarray(least + (most - least) * np.clip(spare / max((most - least).sum(), 1), 0, 1))


def _fill(target: Any, words: str, text_style: str) -> Any:
    paragraph = target.paragraphs[0]
    paragraph._p.style = text_style.replace(" ", "")  # noqa: SLF001  by its id, since a search by name is slow
    paragraph.add_run(without_controls(words))
    return paragraph


def _decorate(target: Any, cell: Cell, rules: list[str]) -> None:
    properties = target._tc.get_or_add_tcPr()  # noqa: SLF001
    if rules:
        borders = _add(properties, "tcBorders")
        for side in rules:
            _add(borders, side, val="single", sz=6, color="000000")
    if cell.style in SHADES:
        _add(properties, "shd", val="clear", color="auto", fill=SHADES[cell.style])

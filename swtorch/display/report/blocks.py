"""What a report is made of, whatever its format. All text in these is plain."""

import io
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import matplotlib.figure
from matplotlib import rc_context
from matplotlib.axes import Axes

from swtorch._utils.warning_filters import ignoring
from swtorch.display.plots import style

CellStyle = Literal["plain", "heading", "indented", "control", "transition", "treated", "baseline"]
SHADES = {"control": "F2F2F2", "baseline": "D9D9D9", "transition": "FCE8BF", "treated": "CCE3F0"}
DOTS_PER_INCH = 200
_DRAWING = threading.Lock()  # rc_context changes settings that all threads share


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2  # 1 is the title
    on_new_page: bool = False


@dataclass(frozen=True)
class Paragraph:
    text: str
    style: Literal["plain", "finding", "warning"] = "plain"


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Pairs:
    """Labels, each with its text."""

    items: Sequence[tuple[str, str]]
    is_code: bool = False


@dataclass(frozen=True)
class Cell:
    """A table's text that is not plain. A "heading" stands alone in its row, and spans it."""

    text: str
    style: CellStyle = "plain"


@dataclass(frozen=True)
class Table:
    """Its first row is the header."""

    title: str
    rows: Sequence[Sequence[str | Cell]]
    notes: Sequence[str] = ()
    left: int = 1  # columns of words
    number: str = ""

    @property
    def cells(self) -> list[list[Cell]]:
        return [[own if isinstance(own, Cell) else Cell(own) for own in row] for row in self.rows]

    @property
    def is_dense(self) -> bool:
        """Whether it needs smaller type."""
        return len(self.rows[0]) > 6


@dataclass(frozen=True)
class Figure:
    title: str
    caption: str
    draw: Callable[[Axes], Any]
    height: float = 3.4  # inches
    number: str = ""

    def picture(self, kind: Literal["svg", "png"]) -> bytes:
        """In an SVG the reader's program draws the text, so that any script that it has a font for is legible."""
        content, metadata = io.BytesIO(), {"Date": None, "Creator": None} if kind == "svg" else {"Software": None}
        with (
            _DRAWING,
            rc_context({"svg.fonttype": "none", "svg.hashsalt": "swtorch", "text.usetex": False}),
            ignoring(message="Glyph .* missing"),
        ):
            figure = matplotlib.figure.Figure(figsize=(style.SIZE[0], self.height), layout="constrained")
            self.draw(figure.subplots())
            figure.savefig(content, format=kind, dpi=DOTS_PER_INCH, metadata=metadata)
        return content.getvalue()


Block = Heading | Paragraph | Bullets | Pairs | Table | Figure


def numbered(blocks: Iterable[Block], prefix: str = "") -> Iterator[Block]:
    """With the tables and the figures counted, as in 'Table 2' or 'Figure A1', and without anything that is empty."""
    counts = {Table: 0, Figure: 0}
    for block in blocks:
        if isinstance(block, Table | Figure):
            counts[type(block)] += 1
            yield replace(block, number=f"{type(block).__name__} {prefix}{counts[type(block)]}")
        elif not isinstance(block, Bullets | Pairs) or block.items:
            yield block

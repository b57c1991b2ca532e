"""A report as one HTML page, which loads nothing."""

import base64
from collections.abc import Sequence
from pathlib import Path

from swtorch.display.report.blocks import SHADES, Block, Figure
from swtorch.display.views import templates


def write_html(title: str, blocks: Sequence[Block], path: Path) -> None:
    kinds = [(type(block).__name__, block) for block in blocks]
    page = templates().get_template("report.html").render(title=title, blocks=kinds, shades=SHADES, address=_address)
    path.write_text(page, encoding="utf-8", errors="backslashreplace")


def _address(figure: Figure) -> str:
    """Inside an <img>, an SVG can neither run scripts nor fetch anything."""
    return "data:image/svg+xml;base64," + base64.b64encode(figure.picture("svg")).decode()

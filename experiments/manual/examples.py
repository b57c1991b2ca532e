"""Run the code blocks of a page of the manual, as a reader would: in order, in the current folder."""

import io
import re
import shlex
import subprocess
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path

from swtorch.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
IMAGES = ROOT / "docs" / "images"
FENCE = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
QUICK = re.compile(r"= \d+  # (\d+) for a quick try")


@dataclass(frozen=True)
class Block:
    """A fenced block. Its label is "output", or the name of a file that the reader is to save, or empty."""

    language: str
    label: str
    code: str
    span: tuple[int, int]  # of the code in the page


def blocks(page: Path) -> list[Block]:
    return [Block(*found.groups(), found.span(3)) for found in FENCE.finditer(page.read_text(encoding="utf-8"))]


def has_code(page: Path) -> bool:
    return any(block.language in ("python", "sh") for block in blocks(page))


def pictures(page: Path) -> list[str]:
    """The names of those that the page shows."""
    return re.findall(r"!\[[^]]*\]\((?:docs/)?images/([^)]+)\)", page.read_text(encoding="utf-8"))


def commands(code: str) -> list[list[str]]:
    """The arguments of each swtorch command."""
    lines = code.replace("\\\n", " ").splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith("swtorch ")]


def run(page: Path, quick: bool = False) -> Iterator[tuple[Block, str]]:
    """Each block, with what the last one to run has printed. `quick` takes any sizes given for a quick try."""
    names, printed = {}, ""
    for block in blocks(page):
        if block.label and block.label != "output":
            Path(block.label).write_text(block.code, encoding="utf-8")
        elif block.language == "python":
            code = QUICK.sub(r"= \1", block.code) if quick else block.code
            with redirect_stdout(io.StringIO()) as out:
                exec(compile(code, page.name, "exec"), names)
            printed = out.getvalue()
        elif block.language == "r":
            printed = subprocess.check_output(["Rscript", "-"], input=block.code, text=True)
        elif block.language == "sh":
            for words in commands(block.code):
                printed = _swtorch(words)
        yield block, printed


def _swtorch(words: list[str]) -> str:
    with redirect_stdout(io.StringIO()) as out:
        try:
            main(words)
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(f"swtorch {shlex.join(words)} ended with status {stop.code}.") from stop
    return out.getvalue()

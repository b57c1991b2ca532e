"""Run the code of the given pages of the manual, or of all, and put what it prints and draws into them."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib
from manual import examples
from manual.drawing import SVG_STYLE


def screenshot(report: Path, picture: Path) -> None:
    """The top of an HTML report. Chromium's sandbox does not start in most containers."""
    flags = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=900,1000", f"--screenshot={picture}"]
    subprocess.run(["chromium", *flags, report.resolve().as_uri()], check=True, capture_output=True)


def update(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        outputs = [(block, printed) for block, printed in examples.run(page) if block.label == "output"]
        for picture in map(Path, examples.pictures(page)):
            if picture.exists():
                shutil.copyfile(picture, examples.IMAGES / picture)
            elif picture.with_suffix(".html").exists():
                screenshot(picture.with_suffix(".html"), examples.IMAGES / picture)
    text = page.read_text(encoding="utf-8")
    for block, printed in reversed(outputs):  # from the end, so that the earlier spans stay true
        first, last = block.span
        text = text[:first] + printed + text[last:]
    page.write_text(text, encoding="utf-8")


def main() -> None:
    os.environ["SOURCE_DATE_EPOCH"] = "0"  # matplotlib would write today's date into each picture
    matplotlib.use("agg")
    pages = [Path(name).resolve() for name in sys.argv[1:]] or filter(examples.has_code, examples.PAGES)
    with matplotlib.rc_context(SVG_STYLE):
        for page in pages:
            update(page)


if __name__ == "__main__":
    main()

"""Write the manual's tables and figures from the result files and the option fields. --check only compares."""

import sys

from manual import case_figures, study_figures, tables
from manual.drawing import svg
from manual.examples import IMAGES

FIGURES = case_figures.FIGURES | study_figures.FIGURES


def main() -> None:
    fresh = tables.pages() | {IMAGES / f"{name}.svg": svg(draw) for name, draw in FIGURES.items()}
    stale = {
        path: text for path, text in fresh.items() if not path.exists() or path.read_text(encoding="utf-8") != text
    }
    if stale and "--check" in sys.argv:
        sys.exit(f"Stale: {', '.join(path.name for path in stale)}. Run python experiments/update_manual.py")
    for path, text in stale.items():
        path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()

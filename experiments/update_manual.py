"""Write the manual's tables and figures from the result files and the option fields. --check only compares."""

import sys

from common import RESULTS
from manual import figures, tables


def main() -> None:
    fresh = tables.pages() | {RESULTS / f"{name}.svg": figures.svg(name) for name in figures.FIGURES}
    stale = {
        path: text for path, text in fresh.items() if not path.exists() or path.read_text(encoding="utf-8") != text
    }
    if stale and "--check" in sys.argv:
        sys.exit(f"Stale: {', '.join(path.name for path in stale)}. Run python experiments/update_manual.py")
    for path, text in stale.items():
        path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()

"""Print pip constraints that hold each dependency to the lowest version that pyproject.toml allows.

torch keeps its pin of constraints.txt, since each further build of it is a download of gigabytes.
"""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def lowest_versions() -> dict[str, str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    bounds = [re.match(r"([\w.-]+)>=([\d.]+)", requirement) for requirement in project["dependencies"]]
    if not all(bounds):
        raise SystemExit("Each dependency in pyproject.toml must start with its lowest version, as in name>=1.2.")
    return {bound[1]: bound[2] for bound in bounds}


if __name__ == "__main__":
    pinned = re.search(r"^torch==(.+)$", (ROOT / "constraints.txt").read_text(encoding="utf-8"), re.MULTILINE)
    for name, version in (lowest_versions() | {"torch": pinned[1]}).items():
        print(f"{name}=={version}")

"""The tables in docs/, each between a `<!-- name -->` line and `<!-- end -->`."""

import re
from dataclasses import MISSING
from functools import partial
from pathlib import Path

import pandas as pd
from common import HERE

from manual import (
    alarms,
    as_run,
    benchmarks,
    cases,
    inputs,
    paper_tables,
    permuted,
    planning,
    several,
    small_trials,
    survival,
)
from swtorch._utils.settings import declared
from swtorch.io.reading import Reading
from swtorch.nuisance.neural.recipe import Recipe
from swtorch.options import Options, Randomizing, Redrawing
from swtorch.planning.allocation import Scheme
from swtorch.planning.assumptions import Assumptions, Target
from swtorch.simulation import Wedge
from swtorch.trial.outcome import Outcome
from swtorch.trial.spec import Spec


def settings(holder):
    rows = []
    for item in declared(holder):
        default = "required" if item.default is MISSING else "" if item.default in (None, ()) else f"`{item.default!r}`"
        unexplained = [choice for choice in item.choices if choice != item.default and choice not in item.help]
        also = f" Also {', '.join(f'`{choice!r}`' for choice in unexplained)}." if unexplained else ""
        mark = " (advanced)" if item.advanced else ""
        rows.append((f"`{item.name}`{mark}", default, item.help + also))
    return pd.DataFrame(rows, columns=["Name", "Default", "Meaning"])


SETTINGS = {
    "reading": Reading,
    "columns": Spec,
    "outcome": Outcome,
    "options": Options,
    "recipe": Recipe,
    "wedge": Wedge,
}
SETTINGS |= {"randomizing": Randomizing, "redrawing": Redrawing}
SETTINGS |= {"assumptions": Assumptions, "target": Target, "scheme": Scheme}
TABLES = {
    **{name: partial(settings, holder) for name, holder in SETTINGS.items()},
    **alarms.TABLES,
    **as_run.TABLES,
    **benchmarks.TABLES,
    **cases.TABLES,
    **inputs.TABLES,
    **paper_tables.TABLES,
    **permuted.TABLES,
    **planning.TABLES,
    **several.TABLES,
    **small_trials.TABLES,
    **survival.TABLES,
}


def markdown(match):
    table = TABLES[match[1]]()
    rows = [list(table), ["---"] * len(list(table)), *zip(*(table[name] for name in table), strict=True)]
    return "\n".join(
        [f"<!-- {match[1]} -->", *("| " + " | ".join(map(str, row)) + " |" for row in rows), "<!-- end -->"]
    )


def pages() -> dict[Path, str]:
    """Each page, with its tables written afresh."""
    marked = re.compile(r"^<!-- (\w+) -->\n.*?^<!-- end -->", flags=re.MULTILINE | re.DOTALL)
    docs = sorted((HERE.parent / "docs").glob("*.md"))
    return {page: marked.sub(markdown, page.read_text(encoding="utf-8")) for page in docs}

"""What the manual takes from the code and the result files.

A table stands between a `<!-- name -->` line and `<!-- end -->`, and a figure in a sentence between `<!--name-->` and
`<!--/-->`. Markdown takes a line that begins with a comment for HTML, so no such figure may begin one.
"""

import re
from dataclasses import MISSING
from functools import partial
from pathlib import Path

import pandas as pd

from manual import cases, mixed_models, precision, reproduction, survival, timings, validity
from manual.examples import PAGES
from swtorch._utils.settings import declared
from swtorch.io.reading import Reading
from swtorch.nuisance.neural.recipe import Recipe
from swtorch.options import Options, Randomizing
from swtorch.trial.spec import Spec

TOPICS = cases, mixed_models, precision, reproduction, survival, timings, validity
SETTINGS = {"reading": Reading, "columns": Spec, "options": Options, "randomizing": Randomizing, "recipe": Recipe}
TABLE = re.compile(r"^<!-- (\w+) -->\n.*?^<!-- end -->", flags=re.MULTILINE | re.DOTALL)
PHRASE = re.compile(r"<!--(\w+)-->.*?<!--/-->")


def settings(holder):
    rows = []
    for item in declared(holder):
        default = "required" if item.default is MISSING else "" if item.default in (None, ()) else f"`{item.default!r}`"
        unexplained = [choice for choice in item.choices if choice != item.default and choice not in item.help]
        also = f" Also {', '.join(f'`{choice!r}`' for choice in unexplained)}." if unexplained else ""
        rows.append((f"`{item.name}`", default, item.help + also))
    return pd.DataFrame(rows, columns=["Name", "Default", "Meaning"])


TABLES = {name: partial(settings, holder) for name, holder in SETTINGS.items()}
TABLES |= {make.__name__: make for topic in TOPICS for make in topic.TABLES}


def markdown(match):
    table = TABLES[match[1]]()
    titles, rows = list(table), zip(*(table[name] for name in table), strict=True)
    header, *body = ("| " + " | ".join(map(str, row)) + " |" for row in (titles, *rows))
    return "\n".join([f"<!-- {match[1]} -->", header, "|" + "---|" * len(titles), *body, "<!-- end -->"])


def pages() -> dict[Path, str]:
    """Each page, with its tables and figures written afresh."""
    phrases = {name: text for topic in TOPICS for make in topic.PHRASES for name, text in make().items()}

    def phrase(match):
        return f"<!--{match[1]}-->{phrases[match[1]]}<!--/-->"

    return {page: PHRASE.sub(phrase, TABLE.sub(markdown, page.read_text(encoding="utf-8"))) for page in PAGES}

"""How trials, results and comparisons look in a notebook."""

import re
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from swtorch._utils.words import printable
from swtorch.display import comparison, estimand, monte_carlo, overview, sections, summary
from swtorch.display.sections import Detail, Table
from swtorch.results.placebo import PlaceboRecord
from swtorch.results.record import ComparisonRecord, Record
from swtorch.trial.build import TrialData

# All that HTML forbids, and those that reverse the text that follows. Joiners and spaces belong to some scripts.
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


@cache
def templates() -> Environment:
    """They escape all that they are given."""
    loader = PackageLoader("swtorch.display")
    return Environment(
        loader=loader,
        autoescape=True,
        finalize=_without_controls,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _without_controls(value: Any) -> Any:
    """Spell out control characters. What a macro has rendered has passed through here already."""
    if hasattr(value, "__html__"):
        return value
    return _CONTROLS.sub(lambda match: printable(match[0]), str(value))


def _view(**parts: Any) -> str:
    empty = {"title": "", "facts": [], "rows": [], "left": 1, "wedge": "", "notes": [], "footer": ""}
    return templates().get_template("view.html").render(empty | parts)


def trial_html(data: TrialData) -> str:
    """What `swtorch check` shows."""
    design = data.sample.design
    facts = overview.facts(data) + [(f"Effect: {name}", what) for name, what in overview.identified(design)]
    return _view(title="Stepped-wedge trial", facts=facts, wedge="\n".join(overview.wedge(design)), notes=data.notes)


def result_html(record: Record) -> str:
    """What `summary` shows."""
    view = _view(
        title=estimand.finding(record),
        facts=summary.labelled_lines(record, record.method.level, Detail.SHORT),
        rows=summary.effect_rows(record, record.method.level),
        notes=summary.essential_notes(record),
    )
    tables = [table_html(table) for table in sections.tables(record, Detail.SHORT)]
    return "".join([view, *tables, _view(footer=summary.closing_line(record))])


def comparison_html(record: ComparisonRecord) -> str:
    """The table of analyses."""
    notes = [comparison.CAUTION, *record.notes]
    return _view(title=f"Effect on {record.outcome}", rows=comparison.analysis_rows(record), left=3, notes=notes)


def placebo_html(record: PlaceboRecord) -> str:
    """The table of methods."""
    notes = [monte_carlo.placebo_legend(), *record.notes]
    return _view(title=monte_carlo.placebo_title(record), rows=monte_carlo.placebo_rows(record), notes=notes)


def table_html(table: Table) -> str:
    """A section's table."""
    return _view(title=table.title, rows=table.rows, notes=[*table.footer, *table.notes])

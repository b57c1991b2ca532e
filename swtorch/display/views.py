"""How trials, results and comparisons look in a notebook."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from swtorch.display import comparison, estimand, monte_carlo, overview, sections, several, summary, text
from swtorch.display.sections import Detail, Table
from swtorch.results.placebo import PlaceboRecord
from swtorch.results.record import ComparisonRecord, Record
from swtorch.results.several import OutcomesRecord
from swtorch.trial.several import Several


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
    """What a macro has rendered has passed through here already."""
    return value if hasattr(value, "__html__") else text.without_controls(str(value))


def _view(**parts: Any) -> str:
    empty = {"title": "", "facts": [], "rows": [], "left": 1, "wedge": "", "notes": [], "footer": ""}
    return templates().get_template("view.html").render(empty | parts)


def trial_html(trial: Several) -> str:
    """What `swtorch check` shows."""
    design = trial.common.sample.design
    facts = overview.facts(trial) + [(f"Effect: {name}", what) for name, what in overview.identified(design)]
    return _view(title="Stepped-wedge trial", facts=facts, wedge="\n".join(overview.wedge(design)), notes=trial.notes)


def outcomes_html(record: OutcomesRecord) -> str:
    """What `summary` shows."""
    table = _view(title=several.title(record), rows=several.outcome_rows(record), left=2)
    facts = _view(facts=several.labelled_lines(record), notes=summary.essential_notes(record))
    return "".join([table, facts, *map(table_html, several.tables(record)), _view(footer=summary.closing_line(record))])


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
    return _view(title=table.title, rows=table.rows, left=table.left, notes=[*table.footer, *table.notes])

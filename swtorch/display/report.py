"""The self-contained HTML report."""

import base64
import io
import os
import threading
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from swtorch._utils.files import atomic, check_format
from swtorch._utils.warning_filters import ignoring, keeping_filters
from swtorch.display import comparison as comparisons
from swtorch.display import estimand, methods, monte_carlo, sections, summary, text
from swtorch.display.plots import checks, effects, style, trial
from swtorch.display.provenance import additions, provenance
from swtorch.display.sections import Chapter, Detail
from swtorch.display.views import templates
from swtorch.notes import Note
from swtorch.results.placebo import PlaceboRecord
from swtorch.results.record import ComparisonRecord, Record

MAX_EFFECT_ROWS = 120
_DRAWING = threading.Lock()  # rc_context changes settings that all threads share


def _picture(plot: Callable[..., Any], source: Any, height: float = 3.6) -> str:
    """A plot as a data address. Inside an <img>, an SVG can neither run scripts nor fetch anything."""
    svg = io.BytesIO()
    # The browser draws the text, so that any script that it has a font for is legible.
    with (
        _DRAWING,
        rc_context({"svg.fonttype": "none", "svg.hashsalt": "swtorch", "text.usetex": False}),
        ignoring(message="Glyph .* missing"),
    ):
        figure = Figure(figsize=(style.SIZE[0], height), layout="constrained")
        plot(source, figure.subplots())
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _pictures(record: Record, comparison: ComparisonRecord | None) -> dict[str, str]:
    diagnostics, named = record.diagnostics, not record.method.clusters_may_be_people
    pictures = {
        "effects": _picture(
            effects.effects,
            record,
            3.8 if record.structure.axes else effects.forest_height(2 + bool(record.randomized)),
        ),
        "design": _picture(trial.design, record),
        "outcomes": _picture(trial.outcomes, record),
        "influence": _picture(partial(checks.influence, named=named), record),
    }
    if not diagnostics.balance_by_period.empty:
        pictures["balance"] = _picture(trial.balance, record)
    if diagnostics.weights is not None:
        pictures["weights"] = _picture(checks.weights, record, 2.8)
    if record.curves:
        pictures["curves"] = _picture(checks.learning_curves, pd.DataFrame(record.curves), 3)
    if comparison:
        is_alike = (comparison.scale, comparison.level) == (record.method.scale, record.method.level)
        plot = partial(effects.forest, main=record if is_alike else None)
        pictures["comparison"] = _picture(plot, comparison, effects.forest_height(len(comparison.table) + 1))
    if record.subgroups:
        height = effects.forest_height(effects.subgroup_rows(record.subgroups))
        pictures["subgroups"] = _picture(effects.subgroup_forest, record.subgroups, height)
    return pictures


def _deidentified(record: Record, notes: Iterable[Note]) -> list[str]:
    private = ("person", "cluster") if record.method.clusters_may_be_people else ("person",)
    return [note.without_ids if note.ids_of in private else note for note in notes]


def _sensitivity(record: Record, comparison: ComparisonRecord) -> dict[str, Any]:
    notes = [comparisons.CAUTION]
    if comparison.estimand != record.method.estimand:
        notes.append(f"These analyses have the estimand {comparison.estimand!r}, unlike the main one.")
    if comparison.scale != record.method.scale:
        notes.append(f"These analyses have the scale {comparison.scale!r}, so the plot leaves out the main one.")
    if comparison.level != record.method.level:
        notes.append(f"These analyses have {text.confidence(comparison.level)}s, so the plot leaves out the main one.")
    notes += _deidentified(record, (note for note in comparison.notes if note not in record.notes))
    return {"rows": comparisons.analysis_rows(comparison), "notes": notes}


def _chapter(record: Record, chapter: Chapter) -> dict[str, Any]:
    """The lines and tables of its sections."""
    tables = [
        vars(table) | {"notes": _deidentified(record, table.notes)}
        for table in sections.tables(record, Detail.REPORT, [chapter])
    ]
    return {"lines": sections.lines(record, Detail.REPORT, [chapter], record.method.level), "tables": tables}


def _placebo(record: Record, rollouts: PlaceboRecord) -> dict[str, Any]:
    notes = _deidentified(record, (note for note in rollouts.notes if note not in record.notes))
    return {
        "title": monte_carlo.placebo_title(rollouts),
        "rows": monte_carlo.placebo_rows(rollouts),
        "notes": [monte_carlo.placebo_legend(), *notes],
    }


@keeping_filters
def write_report(
    record: Record,
    path: str | os.PathLike[str],
    comparison: ComparisonRecord | None,
    rollouts: PlaceboRecord | None,
    flags: dict[str, Any] | None = None,
) -> None:
    """The page loads nothing, and holds no row of data. `flags` are those that asked a command for the additions."""
    check_format("HTML", path)
    parts = {
        "outcome": record.method.outcome,
        "n_axes": len(record.structure.axes),
        "sentence": estimand.finding(record),
        "warnings": _deidentified(record, (note for note in record.notes if note.level == "warning")),
        "notes": _deidentified(record, (note for note in record.notes if note.level != "warning")),
        "estimand": estimand.estimand_statement(record),
        "method": summary.full_method(record),
        "chapters": {chapter: _chapter(record, chapter) for chapter in sections.CHAPTERS},
        "effects": summary.effect_rows(record, record.method.level, most=MAX_EFFECT_ROWS),
        "comparison": comparison and _sensitivity(record, comparison),
        "placebo": rollouts and _placebo(record, rollouts),
        "paragraph": methods.paragraph(record) + (f" {monte_carlo.placebo_sentence(rollouts)}" if rollouts else ""),
        "provenance": provenance(record.method, flags or {}) + ([] if flags else additions(comparison, rollouts)),
        "pictures": _pictures(record, comparison),
    }
    page = templates().get_template("report.html").render(parts)
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="backslashreplace")

"""Forest plots with their numbers beside them: of outcomes, of subgroups and of variants."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from swtorch._utils.words import printable
from swtorch.display import journal, text
from swtorch.display.journal import Effect
from swtorch.display.plots import style
from swtorch.display.plots.effects import bars
from swtorch.display.several import families, p_adjusted
from swtorch.effects.scales import SCALES
from swtorch.outcomes.kind import OutcomeKind
from swtorch.outcomes.kinds import KINDS
from swtorch.results.description import Observed
from swtorch.results.record import Record
from swtorch.results.several import OutcomesRecord, unbounded
from swtorch.results.subgroups import SubgroupsRecord
from swtorch.results.tables import beside_main
from swtorch.results.variants import MAIN

FONT = 8  # points
CHARACTER, GAP = 0.6 * FONT, 11  # points: the width of one, and that between columns
NAME_WIDTH = 28  # characters in a line of a row's name
ROW, HEADER_ROWS, AXIS_ROWS = 0.26, 1.4, 2.2  # inches; and the rows' worth that a panel has above and below


@dataclass(frozen=True)
class Row:
    name: str
    cells: Sequence[str] = ()
    effect: Effect | None = None
    kind: Literal["plain", "heading", "main"] = "plain"
    wider: Effect | None = None  # its simultaneous interval


@dataclass(frozen=True)
class Panel:
    """Rows that share an axis."""

    measure: str
    scale: str
    headings: Sequence[str]
    rows: list[Row] = field(default_factory=list)
    reference: float = math.nan  # an estimate that the others are compared with


def of_subgroups(groupings: Sequence[SubgroupsRecord], overall: Record | None = None) -> Panel:
    """Each level under the name of its category, below any overall row."""
    kind, first = KINDS[groupings[0].outcome_kind], groupings[0].headlines[0]
    measure, rows = kind.measure(SCALES[first.scale]), []
    if overall:
        effect = Effect.of(overall.headline, measure)
        rows.append(Row("Overall", [*_counts(overall.observed, kind), effect.cell()], effect, "main"))
    for own in groupings:
        rows.append(
            Row(
                own.title,
                ["", "", "", text.p_value(own.interaction.p_value if own.interaction else math.nan)],
                kind="heading",
            )
        )
        for place, (level, headline) in enumerate(zip(own.levels, own.headlines, strict=True)):
            effect, counts = Effect.of(headline, measure), _counts(own.observed[place] if own.observed else [], kind)
            rows.append(Row(level, [*counts, effect.cell()], None if math.isnan(headline.std_error) else effect))
    form = {"n/N": "n/N", "rate": "events"}.get(kind.observed_as, "n")
    headings = [
        f"Control\n{form}",
        f"Treated\n{form}",
        f"Estimate\n({text.confidence(first.level)})",
        "p for\ninteraction",
    ]
    return Panel(measure, first.scale, headings, rows, rows[0].effect.estimate if rows[0].effect else math.nan)


def _counts(both: Sequence[Observed], kind: OutcomeKind) -> list[str]:
    def one(own: Observed) -> str:
        events = "-" if math.isnan(own.mean) else f"{own.total:,.0f}"
        return {"n/N": f"{events}/{own.n:,.0f}", "rate": events}.get(kind.observed_as, f"{own.n:,.0f}")

    return [one(own) for own in both] or ["-", "-"]


def of_outcomes(record: OutcomesRecord) -> list[Panel]:
    """Outcomes share a panel if their effects are in the same units."""
    level, panels, groups = text.confidence(record.first.method.level), dict[tuple[str, str], Panel](), families(record)
    headings = [f"Estimate\n({level})", f"Simultaneous\n{level}", "Adjusted\np"]
    for family, entries in groups.items():
        for entry in entries:
            if (own := entry.record) is None:
                continue
            measure, scale = own.method.measure, own.method.scale
            rows = panels.setdefault(_units(entry.label, measure, scale), Panel(measure, scale, headings)).rows
            if len(groups) > 1 and Row(family, kind="heading") not in rows:
                rows.append(Row(family, kind="heading"))
            low, high = unbounded(record.joint.limits[record.entries.index(entry)]).tolist()
            effect, wider = Effect.of(own.headline, measure), Effect.of(own.headline, measure, (low, high))
            cells = [effect.cell(), wider.limits, text.p_value(p_adjusted(record, entry))]
            is_alone = len(entries) == 1
            rows.append(Row(entry.label, [cells[0], "-", "-"] if is_alone else cells, effect, wider=wider))
    return list(panels.values())


def of_variants(record: OutcomesRecord) -> list[Panel]:
    """Each outcome's main analysis, with its variants below it."""
    panels: dict[tuple[str, str], Panel] = {}
    headings = [f"Estimate ({text.confidence(record.first.method.level)})"]
    for part in beside_main(record):
        heading = Row(part[0][1].label, kind="heading")
        for name, own in part:
            rows = panels.setdefault(
                _units(own.label, own.measure, own.scale), Panel(own.measure, own.scale, headings)
            ).rows
            if record.are_several and heading not in rows:
                rows.append(heading)
            effect = Effect.of_headline(own, part[0][1])
            rows.append(Row(name, [effect.cell()], effect, "main" if name == MAIN else "plain"))
    return list(panels.values())


def _units(label: str, measure: str, scale: str) -> tuple[str, str]:
    """Ratios have none, and differences of risks share theirs."""
    return measure, "" if SCALES[scale].is_ratio or measure == journal.IN_POINTS else label


def height(panels: Sequence[Panel]) -> float:
    """In inches."""
    return ROW * sum(len(panel.rows) + HEADER_ROWS + AXIS_ROWS for panel in panels)


def draw(panels: Sequence[Panel], ax: Axes | None = None) -> Axes:
    """One below the other. Several are drawn inside the axes."""
    ax = style.axes(ax, height(panels))
    columns = range(len(panels[0].headings))
    texts = [[panel.headings, *(row.cells for row in panel.rows)] for panel in panels]
    widths = [
        max(len(line) for own in texts for cells in own for cell in cells[at : at + 1] for line in cell.split("\n"))
        for at in columns
    ]
    edges = np.cumsum([GAP + CHARACTER * width for width in widths]).tolist()
    if len(panels) == 1:
        _panel(ax, panels[0], edges)
        return ax
    ax.set_axis_off()
    total = top = height(panels) / ROW - HEADER_ROWS - AXIS_ROWS
    for panel in panels:
        _panel(ax.inset_axes((0, (top - len(panel.rows)) / total, 1, len(panel.rows) / total)), panel, edges)
        top -= len(panel.rows) + HEADER_ROWS + AXIS_ROWS
    return ax


def _panel(ax: Axes, panel: Panel, edges: list[float]) -> None:
    """`edges` are where the columns end, in points to the right of the axes."""
    for place, row in enumerate(panel.rows):
        if row.wider:
            bars(ax, _table(row.wider, place), panel.scale, style.SKY, ",", 1)
        if row.effect:
            colour, marker = ("black", "D") if row.kind == "main" else (style.BLUE, "s")
            bars(ax, _table(row.effect, place), panel.scale, colour, marker)
        _write(ax, row.cells, place, edges, va="center")
    _write(ax, panel.headings, -0.5, edges, va="bottom", fontweight="bold")
    if math.isfinite(panel.reference):
        ax.axvline(panel.reference, color=style.GREY, linewidth=0.8, linestyle=":")
    ax.locator_params(axis="x", nbins=5)
    style.effect_axis(ax.xaxis, SCALES[panel.scale])
    ax.set_yticks(range(len(panel.rows)), [_name(row.name) for row in panel.rows], linespacing=0.95)
    for label, row in zip(ax.get_yticklabels(), panel.rows, strict=True):
        label.set_fontweight("normal" if row.kind == "plain" else "bold")
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(labelsize=FONT)
    ax.tick_params(axis="y", length=0)
    ax.set_xlabel(journal.with_units(panel.measure), fontsize=FONT + 1)
    ax.set_ylim(len(panel.rows) - 0.5, -0.5)


def _table(effect: Effect, place: int) -> pd.DataFrame:
    return pd.DataFrame({"estimate": effect.estimate, "conf_low": effect.low, "conf_high": effect.high}, index=[place])


def _write(ax: Axes, cells: Sequence[str], place: float, edges: list[float], **font: Any) -> None:
    where: dict[str, Any] = {
        "xycoords": ax.get_yaxis_transform(),
        "textcoords": "offset points",
        "annotation_clip": False,
    }
    for cell, edge in zip(cells, edges, strict=False):
        if cell:
            ax.annotate(cell, (1, place), (edge, 0), ha="right", fontsize=FONT, **where | font)


def _name(words: str) -> str:
    lines = textwrap.wrap(printable(words), NAME_WIDTH, max_lines=2, placeholder="\N{HORIZONTAL ELLIPSIS}")
    return "\n".join(map(style.literal, lines))

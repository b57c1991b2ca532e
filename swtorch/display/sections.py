"""The sections of a result, in one table for the summary, the notebook view and the lines of the report's appendix."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, get_args

from swtorch._utils.words import printable
from swtorch.display import conditions, estimand, exposure, text
from swtorch.display.journal import Effect, with_units
from swtorch.effects.scales import SCALES
from swtorch.notes import Note
from swtorch.outcomes.kinds import KINDS
from swtorch.results.diagnostics import ICC
from swtorch.results.record import Record
from swtorch.results.several import OutcomesRecord
from swtorch.results.subgroups import SubgroupsRecord
from swtorch.results.tables import beside_main

Line = tuple[str, str]  # a label and its text
Chapter = Literal["effects", "analysis"]  # before the lines on the data and the method, or after them
CHAPTERS: tuple[Chapter, ...] = get_args(Chapter)


class Detail(IntEnum):
    """The forms in which a result is shown. Each has all the sections of those before it."""

    SHORT = 1
    FULL = 2


@dataclass(frozen=True)
class Table:
    """A table under a title. Its first row is the header, and without rows it is not shown."""

    title: str
    rows: list[list[str]]
    footer: Sequence[str] = ()
    notes: Sequence[Note] = ()
    left: int = 1  # columns of words

    def __str__(self) -> str:
        return "\n".join(
            [printable(self.title), *text.columns(self.rows, self.left), *self.footer, *text.bullets(self.notes)]
        )


@dataclass(frozen=True)
class Section:
    """A part of a result, as labelled lines, tables or both."""

    chapter: Chapter
    detail: Detail  # the shortest form that shows it
    lines: Callable[[Record, float], list[Line]] = lambda record, level: []
    tables: Callable[[Record], list[Table]] = lambda record: []


def lines(record: Record, detail: Detail, chapters: Sequence[Chapter], level: float) -> list[Line]:
    """The labelled lines that this form shows of these chapters."""
    return [line for section in _chosen(detail, chapters) for line in section.lines(record, level)]


def tables(record: Record, detail: Detail) -> list[Table]:
    """The tables that this form shows."""
    return [table for section in _chosen(detail, CHAPTERS) for table in section.tables(record) if table.rows]


def _chosen(detail: Detail, chapters: Sequence[Chapter]) -> list[Section]:
    return [section for section in SECTIONS if section.detail <= detail and section.chapter in chapters]


def _risks_or_rates(record: Record, level: float) -> list[Line]:
    return [] if _is_plain_mean(record) else conditions.outcome_lines(record, level)


def _means(record: Record, level: float) -> list[Line]:
    return conditions.outcome_lines(record, level) if _is_plain_mean(record) else []


def _is_plain_mean(record: Record) -> bool:
    return record.method.kind.observed_as == "mean"


def subgroup_table(record: SubgroupsRecord) -> Table:
    """The effect in each level of one category, and the test of interaction."""
    scale = record.headlines[0].scale
    rows = [["Subgroup", "Clusters", "Rows", *text.headings(scale, record.headlines[0].level)]]
    for name, clusters, size, item in zip(record.levels, record.clusters, record.rows, record.headlines, strict=True):
        rows.append([name, f"{clusters:,}", f"{size:,}", *text.cells(item)])
    title = f"Effect on {record.outcome} by {record.title}: {KINDS[record.outcome_kind].measure(SCALES[scale])}"
    interaction = f"Interaction: {text.test(record.interaction) if record.interaction else 'no test'}"
    return Table(title, rows, [interaction], record.notes)


def _subgroups(record: Record) -> list[Table]:
    return [subgroup_table(item) for item in record.subgroups]


def _randomization(record: Record, level: float) -> list[Line]:
    if record.randomization is None:
        return []
    label = "Studentised test" if record.randomized else "Randomization"
    return [(label, text.randomization(record.randomization, text.precision(record.headline)))]


def _noninferiority(record: Record, level: float) -> list[Line]:
    return [("Non-inferiority", estimand.noninferiority(record, level))] if record.noninferiority else []


def _robust(record: Record, level: float) -> list[Line]:
    return [("Cluster-robust", text.interval(record.estimates.headline(), level))] if record.randomized else []


def _icc(record: Record, level: float) -> list[Line]:
    return _icc_line("ICC", record.diagnostics.icc)


def _icc_interval(record: Record, level: float) -> list[Line]:
    icc, label = record.diagnostics.icc, f"ICC, {text.confidence(record.method.level)}"
    return [] if math.isnan(icc.conf_low) else [(label, f"{icc.conf_low:.3f} to {icc.conf_high:.3f}")]


def _adjusted_icc(record: Record, level: float) -> list[Line]:
    adjusted = record.diagnostics.icc.adjusted
    return _icc_line("Adjusted ICC", adjusted) if adjusted and record.method.learner != "none" else []


def _icc_line(label: str, icc: ICC) -> list[Line]:
    if math.isnan(icc.icc):
        periods = f"none with one row a cell; a cluster's periods correlate by {icc.between_periods:.2f}"
        return [] if math.isnan(icc.between_periods) else [(label, periods)]
    others = [f"{name} {value:.2f}" for name, value in {"CAC": icc.cac, "IAC": icc.iac}.items() if math.isfinite(value)]
    return [(label, ", ".join([f"{icc.icc:.3f} within a period", *others]))]


def _independence(record: Record, level: float) -> list[Line]:
    if record.method.bases == ["identity"]:
        return []
    return [("Independence", conditions.interval(record, record.diagnostics.independence, level))]


def _structure_tests(record: Record, level: float) -> list[Line]:
    tests = record.diagnostics.structure_tests
    return [("Carry-over?" if name == "carry-over" else f"Varies by {name}?", text.test(tests[name])) for name in tests]


def _goodness_of_fit(record: Record, level: float) -> list[Line]:
    test = record.diagnostics.goodness_of_fit
    return [("Goodness of fit", text.test(test))] if test else []


def variant_table(record: OutcomesRecord) -> Table:
    """The headline of the main analysis and of each variant."""
    rows = []
    for part in beside_main(record):
        for name, own in part:
            effect = Effect.of_headline(own, part[0][1]).cell()
            rows.append([own.label, name, with_units(own.measure), effect, text.p_value(own.p_value)])
    header = ["Outcome", "Analysis", "Measure", f"Estimate ({text.confidence(record.first.method.level)})", "p"]
    notes = [note for variant in record.variants for note in variant.notes]
    return Table("Sensitivity analyses", [header, *rows] if rows else [], other_levels(record), notes, left=3)


def other_levels(record: OutcomesRecord) -> list[str]:
    """A sentence on each variant whose intervals have another level than the main analysis."""
    levels = {variant.name: variant.headlines[0].level for variant in record.variants}
    main = record.first.method.level
    return [f"{name} has {text.confidence(level)}s." for name, level in levels.items() if level != main]


def _variants(record: Record) -> list[Table]:
    return [variant_table(OutcomesRecord.of_one(record))] if record.variants else []


SECTIONS = (
    Section("effects", Detail.SHORT, lines=_noninferiority),
    Section("effects", Detail.SHORT, lines=exposure.lines),
    Section("effects", Detail.SHORT, lines=_risks_or_rates),
    Section("effects", Detail.FULL, lines=_means),
    Section("effects", Detail.SHORT, tables=_subgroups),
    Section("effects", Detail.SHORT, tables=_variants),
    Section("analysis", Detail.SHORT, lines=_randomization),
    Section("analysis", Detail.SHORT, lines=_icc),
    Section("analysis", Detail.FULL, lines=_icc_interval),
    Section("analysis", Detail.FULL, lines=_adjusted_icc),
    Section("analysis", Detail.FULL, lines=_robust),
    Section("analysis", Detail.FULL, lines=_independence),
    Section("analysis", Detail.FULL, lines=_structure_tests),
    Section("analysis", Detail.FULL, lines=_goodness_of_fit),
)

"""The report, in the order of a paper, and in the format that its file's name asks for."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from swtorch._utils.files import atomic, check_report_name, check_writable
from swtorch._utils.warning_filters import keeping_filters
from swtorch._utils.words import count
from swtorch.display import estimand, methods, monte_carlo
from swtorch.display.provenance import additions, provenance
from swtorch.display.report import effects, trial
from swtorch.display.report.appendix import appendix
from swtorch.display.report.blocks import Block, Heading, Paragraph, Table, numbered
from swtorch.display.report.html import write_html
from swtorch.display.several import by_outcome
from swtorch.results.placebo import PlaceboRecord
from swtorch.results.record import ComparisonRecord
from swtorch.results.several import OutcomesRecord


@keeping_filters
def write_report(
    record: OutcomesRecord,
    path: str | os.PathLike[str],
    comparison: ComparisonRecord | None = None,
    rollouts: PlaceboRecord | None = None,
    flags: dict[str, Any] | None = None,
) -> None:
    """It holds no row of data. `flags` are those that asked a command for the comparison or the roll-outs."""
    check_report_name(path)
    check_writable(path)
    subject = count(len(record.entries), "outcome") if record.are_several else record.first.method.outcome
    title = f"Effect of treatment on {subject}"
    reproduction = provenance(record, flags or {}) + ([] if flags else additions(comparison, rollouts))
    blocks = [
        Heading(title, 1),
        *numbered(_paper(record, comparison, rollouts)),
        *numbered(appendix(record, comparison, reproduction), "A"),
    ]
    write = write_html
    if Path(path).suffix.lower() == ".docx":
        from swtorch.display.report.word import write_word as write
    with atomic(path) as scratch:
        write(title, blocks, scratch)


def _paper(
    record: OutcomesRecord, comparison: ComparisonRecord | None, rollouts: PlaceboRecord | None
) -> Iterator[Block]:
    yield from effects.finding(record)
    yield from trial.design(record)
    yield from trial.participant_flow(record)
    yield from trial.baseline(record)
    yield from effects.outcomes(record)
    if any(own.subgroups for own in record.records.values()):
        yield from (Heading("Subgroups"), effects.interactions(record))
        yield from effects.subgroups(record, primary=True)

    sensitivity = list(effects.variants(record))
    if comparison:
        sensitivity += effects.comparison(record, comparison)
    if rollouts:
        sensitivity.append(effects.placebo(record, rollouts))
    if sensitivity:
        yield from (Heading("Sensitivity analyses"), *sensitivity)

    paragraphs = methods.paragraphs(record)
    if rollouts:
        paragraphs[-1] += f" {monte_carlo.placebo_sentence(rollouts)}"
    yield Heading("Methods")
    yield from map(Paragraph, paragraphs)
    yield _estimand(record)


def _estimand(record: OutcomesRecord) -> Table:
    statements = {own: dict(estimand.estimand_statement(own)) for own in record.records.values()}
    if record.are_several:
        for statement in statements.values():
            statement["Outcome"] = "Each of those in the table of outcomes"
    rows = [("Attribute", "Definition")]
    for name in dict.fromkeys(name for statement in statements.values() for name in statement):
        rows += by_outcome(name, record.records, lambda own: statements[own].get(name, ""))  # noqa: B023
    return Table("The estimand", rows, left=2)

"""Subgroups as text."""

from swtorch._utils.words import printable
from swtorch.display import text
from swtorch.effects.scales import SCALES
from swtorch.results.subgroups import SubgroupsRecord


def title(record: SubgroupsRecord) -> str:
    measure = SCALES[record.headlines[0].scale].measure(record.outcome_kind)
    return f"Effect on {record.outcome} by {record.by}: {measure}"


def level_rows(record: SubgroupsRecord) -> list[list[str]]:
    """The table of levels, with its header."""
    rows = [["Subgroup", "Clusters", "Rows", *text.headings(record.headlines[0].scale)]]
    for name, clusters, size, item in zip(record.levels, record.clusters, record.rows, record.headlines, strict=True):
        rows.append([name, f"{clusters:,}", f"{size:,}", *text.cells(item)])
    return rows


def interaction(record: SubgroupsRecord) -> str:
    return f"Interaction: {text.test(record.interaction) if record.interaction else 'no test'}"


def summary(record: SubgroupsRecord) -> str:
    """All of it, for a terminal."""
    table = text.columns(level_rows(record))
    return "\n".join([printable(title(record)), *table, interaction(record), *text.bullets(record.notes)])

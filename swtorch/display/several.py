"""The results of several outcomes as text."""

import math
from collections.abc import Callable, Mapping

from swtorch._utils.words import count, p_clause
from swtorch.display import conditions, exposure, flow, sections, text
from swtorch.display import summary as single
from swtorch.display.estimand import noninferiority, weighting
from swtorch.display.journal import IN_POINTS, Effect, percent
from swtorch.display.sections import Detail, Line
from swtorch.effects.scales import RESTRICTED_MEAN
from swtorch.outcomes.kind import OutcomeKind
from swtorch.results.description import Observed
from swtorch.results.record import Record
from swtorch.results.several import Entry, OutcomesRecord

FAMILIES = {True: "Primary", False: "Secondary"}


def summary(record: OutcomesRecord, full: bool) -> str:
    """For a terminal."""
    lines = [title(record), "", *text.columns(outcome_rows(record), left=2), ""]
    lines += text.labelled(labelled_lines(record), single.SHORT_WIDTH)
    lines += text.bullets(record.notes if full else single.essential_notes(record))
    blocks = ["\n".join(lines), *map(str, tables(record))]
    if not full:
        return "\n\n".join([*blocks, single.closing_line(record)])
    return "\n\n".join(
        [*blocks, *(single.summary(own, own.method.level, Detail.FULL) for own in record.records.values())]
    )


def title(record: OutcomesRecord) -> str:
    return f"Effects on {count(len(record.entries), 'outcome')}"


def families(record: OutcomesRecord) -> dict[str, list[Entry]]:
    """The primary outcomes and the secondary ones, if there are any."""
    found = {name: [own for own in record.entries if own.is_primary == mark] for mark, name in FAMILIES.items()}
    return {name: entries for name, entries in found.items() if entries}


def p_adjusted(record: OutcomesRecord, entry: Entry) -> float:
    return float(record.joint.p_adjusted[record.entries.index(entry)])


def outcome_rows(record: OutcomesRecord) -> list[list[str]]:
    """The table of outcomes, with its header."""
    interval = f"Estimate ({text.confidence(record.first.method.level)})"
    rows, groups = [["Outcome", "Measure", "Control", "Treated", interval, "p", "Adjusted p"]], families(record)
    for name, entries in groups.items():
        if len(groups) > 1:
            rows.append([name, *[""] * 6])
        for entry in entries:
            label, own = "  " * (len(groups) > 1) + entry.label, entry.record
            if own is None:
                rows.append([label, "not estimated", *[""] * 5])
                continue
            measure = own.method.full_measure + ", points" * (own.method.measure == IN_POINTS)
            both = [_mean(item, own.method.kind) for item in own.observed]
            both = conditions.mean_times(own) if own.method.scale == RESTRICTED_MEAN.name else both
            p_values = map(text.p_value, (own.headline.p_value, p_adjusted(record, entry)))
            rows.append([label, measure, *both, Effect.of(own.headline, own.method.measure).cell(), *p_values])
    return rows


def _mean(own: Observed, kind: OutcomeKind) -> str:
    if own.quartiles:
        return own.quartiles[1]
    return percent(own.mean) if kind.observed_as == "n/N" and math.isfinite(own.mean) else text.number(own.mean, own.sd)


def labelled_lines(record: OutcomesRecord) -> list[Line]:
    """What the table leaves to be said."""
    clusters, periods = flow.analysed_design(record.description)
    sizes = [flow.common_size(record), count(clusters, "cluster"), count(periods, "period")]
    lines = [("Data", ", ".join([*sizes, count(len(record.description.sequences), "sequence")]) + flow.whose(record))]
    if excluded := [f"{count(rows, 'row')} {why}" for why, rows in flow.common_exclusions(record).items() if rows]:
        lines.append(("Left out", "; ".join(excluded)))
    lines += by_outcome("Missing outcomes", record.records, _modelled)
    if record.description.adherence is not None:
        lines.append(("Received", exposure.uptake(record.description.adherence)))
        lines.append(("Effect of", exposure.subject(record.first.method)))
    lines += by_outcome("Estimand", record.records, lambda own: f"{_averaged(own)}{weighting(own.method)}")
    lines += by_outcome("Method", record.records, single.method_line)
    lines += by_outcome("Non-inferiority", record.records, _noninferiority)
    if record.joint.adjustments != ["none", "none"]:
        within = ", among the primary and among the secondary outcomes" if len(families(record)) > 1 else ""
        how = "by Holm's method" if "Holm" in record.joint.adjustments else "from the largest statistic"
        lines.append(("Adjusted p", f"stepping down {how}{within}"))
    if sum(own.is_primary for own in record.entries) > 1 and not math.isnan(record.coprimary_p_value):
        lines.append(
            ("Co-primary", f"{p_clause(record.coprimary_p_value)}, if all primary outcomes must show an effect")
        )
    return lines


def _modelled(record: Record) -> str:
    return "modelled, assuming they are missing at random" if record.method.modelled_rows else ""


def _averaged(record: Record) -> str:
    return f"{record.structure.headline_name(record.terms).lower()}, " if record.structure.axes else ""


def _noninferiority(record: Record) -> str:
    return noninferiority(record, record.method.level) if record.noninferiority else ""


def by_outcome(label: str, records: Mapping[str, Record], describe: Callable[[Record], str]) -> list[Line]:
    """One line if all outcomes have the same, and otherwise one for each text, which names those that have it."""
    holders: dict[str, list[str]] = {}
    for name, own in records.items():
        holders.setdefault(describe(own), []).append(name)
    texts = [
        words if len(holders) == 1 else f"{'; '.join(names)}: {words}" for words, names in holders.items() if words
    ]
    return [("" if place else label, words) for place, words in enumerate(texts)]


def tables(record: OutcomesRecord) -> list[sections.Table]:
    """The subgroups of the primary outcomes, and any variants."""
    primary = [own.record for own in record.entries if own.record and own.is_primary]
    found = [sections.subgroup_table(item) for own in primary for item in own.subgroups]
    return [*found, sections.variant_table(record)] if record.variants else found

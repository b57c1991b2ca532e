"""The chapters of results: the finding, the outcomes, the subgroups and the sensitivity analyses."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from swtorch._utils.words import p_clause
from swtorch.display import comparison as comparisons
from swtorch.display import estimand, journal, monte_carlo, sections, summary, text
from swtorch.display.journal import IN_POINTS, Effect
from swtorch.display.plots import effects, forests, trial
from swtorch.display.report.blocks import Block, Bullets, Cell, Figure, Heading, Paragraph, Table
from swtorch.display.several import families, p_adjusted
from swtorch.effects.scales import DIFFERENCE, RATIO
from swtorch.notes import Note, prefixed
from swtorch.results.placebo import PlaceboRecord
from swtorch.results.record import ComparisonRecord, Record
from swtorch.results.several import Entry, OutcomesRecord
from swtorch.results.tables import beside_main
from swtorch.results.variants import Variant

MAX_EFFECT_ROWS = 120
_ABBREVIATIONS = {"odds ratio": "OR", "risk ratio": "RR", "rate ratio": "IRR", "ratio of means": "RoM"}


def deidentified(record: OutcomesRecord, notes: Iterable[Note]) -> list[str]:
    """Without the labels of people, or of clusters that may be people."""
    may_be_people = any(own.method.clusters_may_be_people for own in record.records.values())
    private = ("person", "cluster") if may_be_people else ("person",)
    return [note.without_ids if note.ids_of in private else note for note in notes]


def finding(record: OutcomesRecord) -> Iterator[Block]:
    """For several outcomes, that of each primary one."""
    if record.are_several:
        entries = next(iter(families(record).values()))
        yield from (Paragraph(_in_a_line(record, own, len(entries) > 1), "finding") for own in entries)
    else:
        yield Paragraph(estimand.finding(record.first), "finding")
    for warning in deidentified(record, (note for note in record.notes if note.level == "warning")):
        yield Paragraph(warning, "warning")


def _in_a_line(record: OutcomesRecord, entry: Entry, among_others: bool) -> str:
    own, role = entry.record, "primary" if entry.is_primary else "secondary"
    if own is None:
        return f"{entry.label} ({role} outcome): no effect could be estimated."
    method, effect = own.method, Effect.of(own.headline, own.method.measure)
    control, treated = (journal.observed(item, method.kind) for item in own.observed)
    evidence = effect.limits
    if not math.isnan(effect.low):
        evidence = f"{text.confidence(method.level)} {evidence}; {p_clause(own.headline.p_value)}"
        evidence += f"; adjusted for multiplicity, {p_clause(p_adjusted(record, entry))}" * among_others
    mean = f" ({own.structure.headline_name(own.terms).lower()})" if own.structure.axes else ""
    sentence = (
        f"{entry.label} ({role} outcome): {control} under control and {treated} under treatment. The adjusted "
        f"{method.measure}{mean} was {effect.value}{' percentage points' * (method.measure == IN_POINTS)} ({evidence})."
    )
    return (
        f"{sentence} Non-inferiority was {estimand.noninferiority(own, method.level)}."
        if own.noninferiority
        else sentence
    )


def outcomes(record: OutcomesRecord) -> Iterator[Block]:
    yield Heading("Outcomes")
    yield _outcome_table(record)
    if record.are_several:
        panels = forests.of_outcomes(record)
        caption = "The thick lines hold one at a time. The thin ones hold all together"
        caption += ", among the primary outcomes and among the secondary ones." if len(families(record)) > 1 else "."
        yield Figure("Effects on all outcomes", caption, partial(forests.draw, panels), forests.height(panels))
    else:
        yield over_time(record.first)
    for entry in record.entries:
        if entry.record and entry.is_primary:
            yield from several_effects(entry.record)


def _outcome_table(record: OutcomesRecord) -> Table:
    records, level = list(record.records.values()), text.confidence(record.first.method.level)
    headings = {
        "control": "Control",
        "treated": "Treated",
        "difference": f"Adjusted difference\n({level})",
        "ratio": f"Adjusted ratio\n({level})",
        "p": "p",
        "p_adjusted": "p for\nmultiplicity",
        "icc": f"ICC\n({level})",
    }
    cells = {entry.name: _outcome_cells(record, entry) for entry in record.entries}
    shown = [name for name in headings if any(own.get(name, "-") != "-" for own in cells.values())]
    groups, rows = families(record), list[list[Any]]([["Outcome", *(headings[name] for name in shown)]])
    for family, entries in groups.items():
        if len(groups) > 1:
            rows.append([Cell(family, "heading")])
        rows += [[own.label, *(cells[own.name].get(name, "-") for name in shown)] for own in entries]
    return Table(
        "Outcomes by condition, and the effects of treatment", rows, [" ".join(_legend(record, records, shown))]
    )


def _outcome_cells(record: OutcomesRecord, entry: Entry) -> dict[str, str]:
    own = entry.record
    if own is None:
        return {"control": "not estimated"}
    method, means = own.method, own.means
    cells = {
        name: journal.observed(item, method.kind, "\n")
        for name, item in zip(("control", "treated"), own.observed, strict=True)
    }
    if difference := own.headline if method.scale == "difference" else means.difference:
        cells["difference"] = Effect.of(difference, method.kind.measure(DIFFERENCE)).cell("\n")
    if ratio := means.ratio if method.scale == "difference" else own.headline:
        measure = _ratio_measure(own)
        are_mixed = len({_ratio_measure(other) for other in record.records.values() if _has_ratio(other)}) > 1
        cells["ratio"] = f"{_ABBREVIATIONS[measure]} " * are_mixed + Effect.of(ratio, measure).cell("\n")
    cells |= {"p": text.p_value(own.headline.p_value), "icc": journal.icc(own.diagnostics.icc, "\n")}
    if record.joint.adjustments != ["none", "none"]:
        cells["p_adjusted"] = text.p_value(p_adjusted(record, entry))
    return cells


def _has_ratio(record: Record) -> bool:
    return record.method.scale != "difference" or record.means.ratio is not None


def _ratio_measure(record: Record) -> str:
    method = record.method
    return method.kind.measure(RATIO) if method.scale == "difference" else method.measure


def _legend(record: OutcomesRecord, records: list[Record], shown: list[str]) -> Iterator[str]:
    methods = [own.method for own in records]
    yield f"Control and treated are as observed: {journal.observed_legend([own.kind for own in methods])}."
    yield "The treated come from later periods, so those two do not show the effect."
    has_covariates = any(own.learner != "none" and (own.covariates or own.folds is None) for own in methods)
    yield f"Effects are adjusted for the period{' and for covariates' * has_covariates}, and allow for clustering."
    if any(own.structure.axes for own in records):
        yield "Each is the mean of the effects over time."
    if any(own.kind.in_percent for own in methods):
        yield "Differences of risks are in percentage points."
    ratios = list(dict.fromkeys(_ratio_measure(own) for own in records if _has_ratio(own)))
    if len(ratios) > 1:
        yield "; ".join(f"{_ABBREVIATIONS[name]}, {name}" for name in ratios) + "."
    elif ratios:
        yield f"The ratio is the {ratios[0]}."
    on_ratio = [label for label, own in record.records.items() if own.method.scale != "difference"]
    if "difference" in shown and "ratio" in shown:
        tested = "ratio" if len(on_ratio) == len(records) else "difference"
        others = f", or for {'; '.join(on_ratio)} of the ratio" if on_ratio and tested == "difference" else ""
        yield f"The analysis and its p-value are of the {tested}{others}."
        yield "The other measure follows from it and the standardised means."
        if any(own.randomized for own in records):
            yield "Its interval is cluster-robust, and not from the permuted starts."
    if "p_adjusted" in shown:
        within = " among the primary outcomes, or among the secondary ones" if len(families(record)) > 1 else ""
        yield f"The second p-value is adjusted for the number of outcomes{within}."
    if "icc" in shown:
        linear = ", on the scale of the 0s and 1s for a risk" if any(own.kind.in_percent for own in methods) else ""
        yield f"ICC is the intracluster correlation within a period{linear}."


def over_time(record: Record) -> Figure:
    caption = "Unadjusted means, in which each cluster counts equally."
    return Figure(
        f"{journal.capitalised(record.method.outcome)}, by sequence and period",
        caption,
        partial(trial.outcomes, record),
    )


def several_effects(record: Record) -> Iterator[Block]:
    """Those of an outcome whose effect varies over time."""
    if axes := record.structure.axes:
        title = f"Effect on {record.method.outcome} by {' and '.join(axes)}"
        caption = "The pointwise intervals hold one at a time, and the simultaneous ones all together."
        caption = caption if len(axes) == 1 else "Grey marks what the design does not identify."
        yield Figure(title, caption, partial(effects.effects, record), 3.8)
        rows = summary.effect_rows(record, record.method.level, most=MAX_EFFECT_ROWS)
        yield Table(
            title,
            rows,
            [f"Each is the {record.method.measure}{', as a proportion' * (record.method.measure == IN_POINTS)}."],
        )


def subgroups(record: OutcomesRecord, primary: bool) -> Iterator[Block]:
    """Of the primary outcomes, or of the secondary ones."""
    for entry in record.entries:
        if (own := entry.record) is None or entry.is_primary != primary or not own.subgroups:
            continue
        panel = forests.of_subgroups(own.subgroups, own)
        title = f"Effect on {entry.label} in subgroups"
        caption = (
            "The dotted line is the overall effect. Judge a difference by the test of interaction, and not by which "
            "intervals hold no effect. The p-values are not adjusted for multiplicity."
        )
        yield Figure(title, caption, partial(forests.draw, [panel]), forests.height([panel]))
        notes = (prefixed(f"{item.title}: ", note) for item in own.subgroups for note in item.notes)
        yield Bullets(deidentified(record, notes))


def subgroup_table(record: Record) -> Table:
    """The numbers of its forest plot, where they can be edited."""
    panel = forests.of_subgroups(record.subgroups, record)
    rows: list[list[Any]] = [["Subgroup", *panel.headings]]
    for own in panel.rows:
        rows.append(
            [Cell(own.name, "indented" if own.kind == "plain" else "plain"), *own.cells, *[""] * (4 - len(own.cells))]
        )
    return Table(f"Effect on {record.method.outcome} in subgroups", rows, [f"{journal.with_units(panel.measure)}."])


def variants(record: OutcomesRecord) -> Iterator[Block]:
    if not record.variants:
        return
    parts, panels = beside_main(record), forests.of_variants(record)
    measures = list(dict.fromkeys(own.measure for part in parts for _, own in part))
    interval = f"Estimate ({text.confidence(record.first.method.level)})"
    rows: list[list[Any]] = [["Analysis", *["Measure"] * (len(measures) > 1), "Clusters", "Rows", interval, "p"]]
    for part in parts:
        if len(parts) > 1:
            rows.append([Cell(part[0][1].label, "heading")])
        for name, own in part:
            numbers = [f"{own.clusters:,}", f"{own.rows:,}", Effect.of_headline(own).cell(), text.p_value(own.p_value)]
            rows.append([name, *[own.measure] * (len(measures) > 1), *numbers])
    units = [f"Each estimate is the adjusted {measures[0]}."] * (len(measures) == 1)
    units += ["Differences of risks are in percentage points."] * (IN_POINTS in measures)
    legend = " ".join([*units, "The p-values are not adjusted for multiplicity.", *sections.other_levels(record)])
    yield Table("Sensitivity analyses", rows, [legend, *map(_changes, record.variants)], left=1 + (len(measures) > 1))
    caption = "A diamond marks the main analysis."
    yield Figure("Sensitivity analyses", caption, partial(forests.draw, panels), forests.height(panels))
    for note in deidentified(record, (note for own in record.variants for note in own.notes)):
        yield Paragraph(note, "warning")


def _changes(variant: Variant) -> str:
    def written(value: Any) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{name} {written(item)}" for name, item in value.items())
        return " and ".join(map(written, value)) if isinstance(value, list) else str(value)

    parts = [f"no {name}" if value is None else f"{name} = {written(value)}" for name, value in variant.changes.items()]
    return f"{variant.name}: {'; '.join(parts) or 'nothing differs from the main analysis'}."


def comparison(record: OutcomesRecord, compared: ComparisonRecord) -> Iterator[Block]:
    main, notes = record.first, [comparisons.CAUTION]
    if compared.estimand != main.method.estimand:
        notes.append(f"These analyses have the estimand {compared.estimand!r}, unlike the main one.")
    if compared.scale != main.method.scale:
        notes.append(f"These analyses have the scale {compared.scale!r}, so the plot leaves out the main one.")
    if compared.level != main.method.level:
        notes.append(f"These analyses have {text.confidence(compared.level)}s, so the plot leaves out the main one.")
    is_alike = (compared.scale, compared.level) == (main.method.scale, main.method.level)
    draw = partial(effects.forest, compared, main=main if is_alike else None)
    caption = " ".join(["They share their folds. The appendix has their numbers.", *notes])
    yield Figure(
        "Other learners, correlations and effects", caption, draw, effects.forest_height(len(compared.table) + 1)
    )


def placebo(record: OutcomesRecord, rollouts: PlaceboRecord) -> Table:
    notes = deidentified(record, (note for note in rollouts.notes if note not in record.notes))
    return Table(
        monte_carlo.placebo_title(rollouts), monte_carlo.placebo_rows(rollouts), [monte_carlo.placebo_legend(), *notes]
    )

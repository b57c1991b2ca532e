"""The chapters of results: the finding, the outcomes, the subgroups and the sensitivity analyses."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import pandas as pd

from swtorch._utils.words import count, joined, p_clause
from swtorch.display import comparison as comparisons
from swtorch.display import conditions, estimand, journal, monte_carlo, sections, summary, text
from swtorch.display.journal import IN_POINTS, Effect
from swtorch.display.methods import for_each, quoted
from swtorch.display.plots import distributions, effects, forests, trial
from swtorch.display.report.blocks import Block, Bullets, Cell, Figure, Heading, Paragraph, Table
from swtorch.display.report.outcome_table import adjusted_for, outcome_table
from swtorch.display.several import families, p_adjusted
from swtorch.effects.scales import SCALES
from swtorch.notes import Note, prefixed
from swtorch.results.placebo import PlaceboRecord
from swtorch.results.record import ComparisonRecord, Record
from swtorch.results.several import Entry, OutcomesRecord
from swtorch.results.tables import beside_main
from swtorch.results.variants import Variant

MAX_EFFECT_ROWS = 120
MAX_NAMED_PERIODS = 8
MOST_WEIGHT = 0.9  # of an estimate's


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
    estimate = f"{effect.value}{' percentage points' * (method.measure == IN_POINTS)} ({evidence})"
    form = "" if method.kind.observed_as == "n/N" else f", given as {journal.observed_legend([method.kind])}"
    sentence = (
        f"{entry.label} ({role} outcome): {control} under control and {treated} under treatment, as observed{form}. "
        f"Adjusted for {adjusted_for([own])}, the {method.full_measure}{method.until}{mean} was {estimate}."
    )
    if not conditions.are_held(own) and (both := conditions.means(own)):
        sentence += f" The standardised {method.kind.mean_name} was {both}."
    return (
        f"{sentence} Non-inferiority was {estimand.noninferiority(own, method.level)}."
        if own.noninferiority
        else sentence
    )


def outcomes(record: OutcomesRecord) -> Iterator[Block]:
    yield Heading("Outcomes")
    yield outcome_table(record)
    primary = {own.label: own.record for own in record.entries if own.record and own.is_primary}
    if sentences := [own for step in (_weights, _disagreement) for own in for_each(primary, step, record.records)]:
        yield Paragraph(" ".join(sentences))
    if record.are_several:
        panels = forests.of_outcomes(record)
        level, within = text.confidence(record.first.method.level), len(families(record)) > 1
        caption = f"Thick lines are {level}s. Thin lines are simultaneous {level}s"
        caption += ", within the primary and within the secondary outcomes." if within else "."
        in_points = [row.wider for own in panels if own.measure == IN_POINTS for row in own.rows if row.wider]
        if any(100 < max(own.high, -own.low) < math.inf for own in in_points):
            caption += " They are symmetric, and so can pass 100 points."
        yield Figure("Effects on all outcomes", caption, partial(forests.draw, panels), forests.height(panels))
    elif not record.first.method.is_derived:
        yield over_time(record.first)
    for entry in record.entries:
        if entry.record and entry.is_primary:
            yield from distribution(entry.record)
            yield from several_effects(entry.record)


def _weights(record: Record) -> list[str]:
    """What a constant effect stands for if the true one is not constant."""
    if record.diagnostics.weights is None:
        return []
    total = record.diagnostics.weights.groupby("duration")["weight"].sum()
    last = int(total.index[(total.cumsum() >= MOST_WEIGHT).argmax()])
    if last == total.index[-1]:
        return []
    early = "period" if last == 1 else f"{last} periods"
    negative = ", and weighs some later ones negatively" * bool(total.clip(upper=0).sum() < MOST_WEIGHT - 1)
    return [
        f"The estimate rests mainly on the first {early} of treatment{negative}, so it cannot show a lasting effect."
    ]


def _disagreement(record: Record) -> list[str]:
    plain = record.diagnostics.independence
    low, high = plain.conf_int()
    if not (record.headline.estimate < low or record.headline.estimate > high):
        return []
    found = conditions.interval(record, plain, record.method.level)
    return [f"Comparing clusters only within periods gave {found}, which suggests that the effect varies over time."]


def over_time(record: Record) -> Figure:
    caption = "Unadjusted means, in which each cluster counts equally."
    return Figure(
        f"{journal.capitalised(record.method.outcome)}, by sequence and period",
        caption,
        partial(trial.outcomes, record),
    )


def distribution(record: Record) -> Iterator[Block]:
    """The curves of a time to event, or the bars of an ordinal outcome."""
    diagnostics, outcome = record.diagnostics, journal.capitalised(record.method.outcome)
    standardised = (
        "Both conditions are standardised to one mix of periods, which favours those that are evenly split between "
        "them. Covariates are not adjusted for."
    )
    if diagnostics.incidence is not None:
        periods = diagnostics.incidence_periods
        which = f"period{'s' * (len(periods) > 1)} {joined(periods)}"
        which = which if len(periods) <= MAX_NAMED_PERIODS else f"{len(periods)} of the periods"
        caption = (
            f"Of those who entered in {which}, where both conditions were followed this far. {standardised} The "
            f"bands are pointwise cluster-robust {text.confidence(record.method.level)}s, and their overlap is no test."
        )
        yield Figure(f"{outcome}: cumulative incidence", caption, partial(distributions.incidence, record), 4.4)
    if diagnostics.distribution is not None:
        caption = f"In the periods that have both conditions. {standardised}"
        yield Figure(f"{outcome}, by condition", caption, partial(distributions.levels, record), 2.6)
        yield _levels(diagnostics.distribution, outcome)


def _levels(table: pd.DataFrame, outcome: str) -> Table:
    cells = [f"{own.n:,} ({journal.percent(own.share)})" for own in table.itertuples()]
    levels = len(cells) // 2  # those under control come first
    rows = zip(table["level"][:levels], cells[:levels], cells[levels:], strict=True)
    legend = "n (%) in the periods that have both conditions. The percentages are standardised as in the figure."
    return Table(f"{outcome}: levels by condition", [["Level", "Control", "Treated"], *map(list, rows)], [legend])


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


def interactions(record: OutcomesRecord) -> Paragraph:
    """How many were tested, and those that reach the level."""
    alpha, found, tests, below = round(1 - record.first.method.level, 12), [], 0, 0

    def clause(p_value: float) -> str:
        return f"p = {math.floor(p_value * 1e4) / 1e4:.4f}" if round(p_value, 3) == alpha else p_clause(p_value)

    for label, own in record.records.items():
        p_values = {item.title: item.interaction.p_value for item in own.subgroups if item.interaction}
        small = [f"{name} ({clause(p_value)})" for name, p_value in p_values.items() if p_value < alpha]
        tests, below = tests + len(p_values), below + len(small)
        if small:
            found.append(joined(small) + f" in {quoted(label)}" * record.are_several)
    verdict = "It was not" if tests == 1 else "None was"
    if found:
        verdict = f"That for {found[0]} was" if below == 1 else f"Those for {'; '.join(found)} were"
    made = f"We made {count(tests, 'test')} of interaction{', without adjustment for multiplicity' * (tests > 1)}."
    return Paragraph(f"{made} {verdict} below {alpha:g}." if tests else "No interaction could be tested.")


def subgroups(record: OutcomesRecord, primary: bool) -> Iterator[Block]:
    """Of the primary outcomes, or of the secondary ones."""
    for entry in record.entries:
        if (own := entry.record) is None or entry.is_primary != primary or not own.subgroups:
            continue
        panel = forests.of_subgroups(own.subgroups, own)
        title = f"Effect on {entry.label} in subgroups"
        caption = (
            "The estimates are adjusted like the overall one, which the dotted line marks. Judge a difference by the "
            f"test of interaction, and not by which intervals include {SCALES[panel.scale].null:g}."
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
            numbers = [
                f"{own.clusters:,}",
                f"{own.rows:,}",
                Effect.of_headline(own, part[0][1]).cell(),
                text.p_value(own.p_value),
            ]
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

"""The main table of a report: each outcome as observed, and its effects."""

import math
from collections.abc import Iterator
from typing import Any

from swtorch._utils.words import joined
from swtorch.display import conditions, exposure, journal, text
from swtorch.display.journal import Effect
from swtorch.display.methods import quoted
from swtorch.display.report.blocks import Cell, Table
from swtorch.display.several import families, p_adjusted
from swtorch.effects.scales import DIFFERENCE, HAZARD, RATIO, RESTRICTED_MEAN, SCALES
from swtorch.results.diagnostics import Means
from swtorch.results.record import Record
from swtorch.results.several import Entry, OutcomesRecord

_ABBREVIATIONS = {
    "odds ratio": "OR",
    "risk ratio": "RR",
    "rate ratio": "IRR",
    "ratio of means": "RoM",
    "hazard ratio": "HR",
    "win odds": "WO",
}


def outcome_table(record: OutcomesRecord) -> Table:
    """The p-values follow the measure that most outcomes were tested on."""
    records, level = list(record.records.values()), text.confidence(record.first.method.level)
    differences = {own.method.kind.measure(DIFFERENCE) for own in records if SCALES[own.method.scale].compares_means}
    ratios = {_ratio_measure(own) for own in records if _has_ratio(own)}
    effects = [
        (name, f"{journal.capitalised(measures.pop() if len(measures) == 1 else name)}\n({level})")
        for name, measures in (("difference", differences), ("ratio", ratios))
    ]
    tested, other = effects[::-1] if 2 * sum(_is_ratio(own) for own in records) > len(records) else effects
    headings = {
        "control": "Control",
        "treated": "Treated",
        **dict([tested, ("p", "p"), ("p_adjusted", "Adjusted\np"), other]),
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
    method, means = own.method, Means() if conditions.are_held(own) else own.means
    cells = {
        name: journal.observed(item, method.kind, "\n")
        for name, item in zip(("control", "treated"), own.observed, strict=True)
    }
    if method.scale == RESTRICTED_MEAN.name:
        cells = {
            name: f"{cell}\nmean time {time}"
            for (name, cell), time in zip(cells.items(), conditions.mean_times(own), strict=True)
        }
    if difference := means.difference if _is_ratio(own) else own.headline:
        cells["difference"] = Effect.of(difference, method.kind.measure(DIFFERENCE)).cell("\n")
    if ratio := own.headline if _is_ratio(own) else means.ratio:
        measure = _ratio_measure(own)
        are_mixed = len({_ratio_measure(other) for other in record.records.values() if _has_ratio(other)}) > 1
        cells["ratio"] = f"{_ABBREVIATIONS[measure]} " * are_mixed + Effect.of(ratio, measure).cell("\n")
    cells |= {"p": text.p_value(own.headline.p_value), "icc": journal.icc(own.diagnostics.icc, "\n")}
    if record.joint.adjustments[not entry.is_primary] != "none":
        cells["p_adjusted"] = text.p_value(p_adjusted(record, entry))
    return cells


def _is_ratio(record: Record) -> bool:
    return SCALES[record.method.scale].is_ratio


def _has_ratio(record: Record) -> bool:
    return _is_ratio(record) or record.means.ratio is not None


def _ratio_measure(record: Record) -> str:
    method = record.method
    return method.measure if _is_ratio(record) else method.kind.measure(RATIO)


def _legend(record: OutcomesRecord, records: list[Record], shown: list[str]) -> Iterator[str]:
    methods = [own.method for own in records]
    yield f"Control and treated are as observed: {journal.observed_legend([own.kind for own in methods])}."
    yield "They come from different periods and clusters, so their contrast is not the effect."
    yield f"Effects are adjusted for {adjusted_for(records)}, and allow for clustering."
    if "received" in record.trial:
        columns = "received" if methods[0].exposure == "received" and not methods[0].by_receipt else "assigned"
        yield f"They are those of {exposure.subject(methods[0])}, and the columns are as {columns}."
    if any(own.structure.axes for own in records):
        yield "Each is the mean of the effects over time."
    if any(own.kind.in_percent for own in methods):
        yield "Differences of risks are in percentage points."
    for timed in (own for own in records if "time" in own.method.trial):
        yield from _follow_up(timed)
    ratios = list(dict.fromkeys(_ratio_measure(own) for own in records if _has_ratio(own)))
    if len(ratios) > 1:
        yield "; ".join(f"{_ABBREVIATIONS[name]}, {name}" for name in ratios) + "."
    on_ratio = [label for label, own in record.records.items() if _is_ratio(own)]
    if "difference" in shown and "ratio" in shown:
        tested = "ratio" if len(on_ratio) == len(records) else "difference"
        others = (
            f", but of the ratio for {joined(map(quoted, on_ratio))}" if on_ratio and tested == "difference" else ""
        )
        yield f"The analysis and its p-value are of the {tested}{others}."
        yield (
            "The other measure follows from the standardised means: those expected had every cluster been under one "
            "condition throughout. Its interval is approximate, and may disagree with the p-value."
        )
        if any(own.randomized for own in records):
            yield "Its interval is cluster-robust, and not from the permuted starts."
    if held := [quoted(label) for label, own in record.records.items() if conditions.are_held(own)]:
        yield f"For {joined(held)} the effect implies a risk outside 0% to 100%, so no other measure is given."
    if "p_adjusted" in shown:
        within = " among the primary outcomes, or among the secondary ones" if len(families(record)) > 1 else ""
        yield f"The adjusted p allows for the number of outcomes{within}."
    if "icc" in shown:
        linear = ", on the scale of the 0s and 1s for a risk" if any(own.kind.in_percent for own in methods) else ""
        yield f"ICC is the intracluster correlation within a period{linear}."
        if any(own.is_derived for own in methods):
            yield "For times to event and ranks, it is that of the numbers which the analysis derives from them."


def _follow_up(record: Record) -> Iterator[str]:
    method, (control, treated), name = record.method, record.observed, quoted(record.method.outcome)
    if method.until:
        yield f"For {name}, the events and the {method.measure} are those{method.until}."
    if math.isnan(control.follow_up + treated.follow_up):
        return
    if method.scale == HAZARD.name:
        times = f"{control.follow_up:,.4g} under control and {treated.follow_up:,.4g} under treatment"
        yield f"For {name}, the mean time at risk ({method.label(method.trial['time'])}) was {times}."
    if "competing" in method.trial:
        counts = f"{control.competing:,.0f} under control and {treated.competing:,.0f} under treatment"
        yield f"For {name}, the competing events were {counts}."


def adjusted_for(records: list[Record]) -> str:
    """What any of their effects is adjusted for."""
    methods = [own.method for own in records]
    has_covariates = any(own.learner != "none" and (own.covariates or own.folds is None) for own in methods)
    return "period and covariates" if has_covariates else "period"

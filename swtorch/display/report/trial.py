"""The chapters that describe the trial: its design, its flow and its baseline characteristics."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils.words import count, joined
from swtorch.display import exposure, flow, journal, text
from swtorch.display.plots.trial import wedge
from swtorch.display.report.blocks import Block, Cell, Figure, Heading, Paragraph, Table
from swtorch.results.several import OutcomesRecord
from swtorch.trial.spec import cluster_name
from swtorch.trial.tables.characteristics import CONDITIONS, FEWEST_DESCRIBED

PERIODS_IN_A_TABLE, SEQUENCES_IN_A_TABLE = 12, 6
MOST_PERIODS, MOST_SEQUENCES = 36, 24  # beyond them, a table by each would run over many pages
_SUMMARIES = {"count": "n (%)", "mean": "mean (SD)", "median": "median (quartiles)", "date": "median (quartiles)"}
_LEGENDS = {
    "control": "Control is grey.",
    "treated": "Treatment is blue and bold.",
    "transition": "Transition periods are orange and marked T, and were not analysed.",
    "baseline": "Periods marked B served as baseline, and were not analysed as outcomes.",
}


def design(record: OutcomesRecord) -> Iterator[Block]:
    description, method = record.description, record.first.method
    sequences, period = description.sequences, method.label(record.trial["period"])
    clusters = (
        f"{count(sequences['clusters'].sum(), 'cluster')} ({method.label(cluster_name(record.trial['cluster']))})"
    )
    analysed = flow.analysed_design(description)[1]
    of_which = f", of which {analysed:,} had outcomes to analyse" * (analysed < len(description.periods))
    sentences = [
        f"The data have {clusters} in {count(len(sequences), 'sequence')}, over "
        f"{count(len(description.periods), 'period')} ({period}){of_which}.",
        "A sequence is the clusters that were under control (C) and under treatment (T) in the same periods."
        if "switching" in record.trial
        else "A sequence is the clusters that started treatment together, and is named after its first treated period.",
    ]
    if description.adherence is not None:
        sentences.append(f"That was the plan. The treatment was received by {exposure.uptake(description.adherence)}.")
    if method.strata:
        sentences.append(f"Starts were randomized within strata of {joined(method.strata)}.")
    if description.n_individuals and description.n_individuals < description.flow["analysed"].sum():
        sentences.append("Participants were followed over several periods.")
    elif description.unit == "participants":
        sentences.append("Each record is taken to be a different participant.")
    yield Heading("Design")
    yield Paragraph(" ".join(sentences))
    draw = partial(wedge, sequences, description.flow, description.periods, period, description.adherence)
    bars = " Each cell is as assigned, and its bar is the share who received." * (description.adherence is not None)
    yield Figure("Design", f"Each row is a sequence.{bars}", draw, float(np.clip(1 + 0.22 * len(sequences), 2, 3.6)))
    yield from _adherence(record)


def _adherence(record: OutcomesRecord) -> Iterator[Table]:
    description, table = record.description, record.description.adherence
    if table is None or len(description.periods) > MOST_PERIODS or len(description.sequences) > MOST_SEQUENCES:
        return
    cells = {(own.sequence, own.period): Cell(f"{own.received:.0%}", own.condition) for own in table.itertuples()}
    for place, periods in enumerate(_in_runs(description.periods, PERIODS_IN_A_TABLE)):
        rows = [[name, *(cells.get((name, own), "") for own in periods)] for name in description.sequences["sequence"]]
        legend = f"The share who received the treatment. As assigned: {_LEGENDS['control']} {_LEGENDS['treated']}"
        yield Table(
            "Adherence by sequence and period" + ", continued" * bool(place), [["Sequence", *periods], *rows], [legend]
        )


def participant_flow(record: OutcomesRecord) -> Iterator[Block]:
    description, (clusters, _) = record.description, flow.analysed_design(record.description)
    in_data, analysed = description.sequences["clusters"].sum(), description.flow.query("analysed > 0")
    of_all = f"all {count(clusters, 'cluster')}" if clusters == in_data else f"{clusters:,} of the {in_data:,} clusters"
    sentences = [f"We analysed {flow.common_size(record)} from {of_all}{flow.whose(record)}."]
    if analysed["largest"].max() > 1:
        mean, low, high = (
            analysed["analysed"].sum() / analysed["clusters"].sum(),
            analysed["smallest"].min(),
            analysed["largest"].max(),
        )
        sentences.append(f"The mean size of a cluster in one period was {mean:,.1f} (range {low:,.0f} to {high:,.0f}).")
    yield Heading("Flow")
    yield Paragraph(" ".join(sentences))
    if len(rows := flow.flow_rows(record)) > 3:
        yield Table("Flow of the data", rows)
    yield from _by_sequence_and_period(record)
    if record.are_several and any(own.diagnostics.missing_outcomes is not None for own in record.records.values()):
        yield _missing_by_outcome(record)


def _by_sequence_and_period(record: OutcomesRecord) -> Iterator[Table]:
    description = record.description
    table, sequences = description.flow, description.sequences
    unit = "observations" if description.unit == "clusters" else description.unit
    if len(description.periods) > MOST_PERIODS or len(sequences) > MOST_SEQUENCES:
        sums = table.groupby("condition", sort=False)[["clusters", "participants", "missing", "analysed"]].sum()
        rows = [[name.title(), *(text.number(own, 100) for own in numbers)] for name, *numbers in sums.itertuples()]
        note = "There are too many sequences or periods to show each. The data frame of the flow has them all."
        yield Table(
            "Flow by condition", [["Condition", "Cluster-periods", unit.title(), "Missing", "Analysed"], *rows], [note]
        )
        return

    cells = dict(list(table.groupby(["sequence", "period"])))
    sizes = dict(zip(sequences["sequence"], sequences["clusters"], strict=True))
    notes = [
        f"Each cell has the {unit} analysed. "
        + " ".join(_LEGENDS[name] for name in _LEGENDS if name in set(table["condition"]))
    ]
    if (table["clusters"] < table["sequence"].map(sizes)).any():
        notes[0] += " Square brackets have the number of clusters, where not all of the sequence's had any."
    if table["missing"].any():
        notes[0] += f" A plus sign counts further ones without {'any' if record.are_several else 'the'} outcome."
    period = record.first.method.label(record.trial["period"])
    with_rows = [name for name in description.periods if name in set(table["period"])]
    for place, periods in enumerate(_in_runs(with_rows, PERIODS_IN_A_TABLE)):
        rows = [["Sequence", "Clusters", *periods]]
        for name, size in sizes.items():
            rows.append([name, f"{size:,}", *(_flow_cell(cells.get((name, own)), size) for own in periods)])
        totals = table.groupby("period")["analysed"].sum(min_count=1).reindex(periods, fill_value=0)
        rows.append(["Analysed", f"{sequences['analysed'].sum():,}", *(text.number(own, 100) for own in totals)])
        title = f"Clusters and {unit} by sequence and period ({period})" + ", continued" * bool(place)
        yield Table(title, rows, notes)


def _flow_cell(part: pd.DataFrame | None, of_sequence: int) -> Cell:
    if part is None:
        return Cell("-")
    lines = []
    for own in part.itertuples():
        mark = {"transition": "T ", "baseline": "B "}.get(own.condition, "")
        clusters = f" [{own.clusters:,}]" if own.clusters < of_sequence else ""
        lines.append(mark + text.number(own.participants if mark else own.analysed, 100) + clusters)
        if own.missing > 0:
            lines.append(f"+{own.missing:,.0f}")
    return Cell("\n".join(lines), part["condition"].iloc[-1])


def _missing_by_outcome(record: OutcomesRecord) -> Table:
    rows = [["Outcome", "Control", "Treated"]]
    for label, own in record.records.items():
        table = own.diagnostics.missing_outcomes
        if table is not None:
            sums = table.groupby("condition")[["missing", "rows"]].sum().reindex(CONDITIONS, fill_value=0)
            rows.append(
                [
                    label,
                    *(f"{lost:,}/{size:,} ({journal.percent(lost / max(size, 1))})" for lost, size in sums.to_numpy()),
                ]
            )
    note = "Values are n/N (%) of rows. A blank in the data may mean that the outcome is missing, or did not apply."
    return Table(
        "Rows without each outcome",
        rows,
        [note + " The other outcomes were complete." * (len(rows) <= len(record.records))],
    )


def _in_runs(items: Sequence[str], most: int) -> list[list[str]]:
    """As few as can hold them, and of about one length."""
    return [[items[place] for place in run] for run in np.array_split(range(len(items)), math.ceil(len(items) / most))]


def baseline(record: OutcomesRecord) -> Iterator[Block]:
    description = record.description
    if description.baseline.empty:
        return
    yield Heading("Baseline characteristics")
    note = "The conditions differ in their periods and in their clusters' shares. The analysis adjusts for period."
    if description.n_individuals or description.unit == "clusters":
        note += " Those who were seen under both conditions count once under each."
    titles = {name: name.title() for name in CONDITIONS}
    yield _characteristics(
        "Baseline characteristics by condition", description.unit, description.baseline, titles, [note]
    )
    if (description.baseline_by_sequence["n"] >= FEWEST_DESCRIBED).any():
        yield from _by_sequence(
            "Baseline characteristics by sequence", description.unit, description.baseline_by_sequence
        )
    yield from _by_sequence("Characteristics of the clusters", "clusters", description.clusters, fewest=1)


def _by_sequence(title: str, unit: str, table: pd.DataFrame, fewest: int = FEWEST_DESCRIBED) -> Iterator[Table]:
    sequences = list(dict.fromkeys(table["group"]))
    if not 0 < len(sequences) <= MOST_SEQUENCES:
        return
    for place, run in enumerate(_in_runs(sequences, SEQUENCES_IN_A_TABLE)):
        titles = {name: "Never treated" if name == "never" else f"Start {name}" for name in run}
        yield _characteristics(title + ", continued" * bool(place), unit, table, titles, [], fewest)


def _characteristics(
    title: str, unit: str, table: pd.DataFrame, groups: dict[str, str], notes: list[str], fewest: int = FEWEST_DESCRIBED
) -> Table:
    """Of the groups that have a title."""
    table = table[table["group"].isin(groups)]
    first, between = table.iloc[: len(groups)], "\n" if len(groups) > 4 else " "
    sizes = (first["n"] + first["missing"]).tolist()
    rows: list[list[Any]] = [
        ["", *(f"{name}\n(n = {size:,.0f})" for name, size in zip(groups.values(), sizes, strict=True))]
    ]
    for name, part in table.groupby("characteristic", sort=False):
        summary, levels = _SUMMARIES[part["summary"].iloc[0]], part.groupby("level", sort=False)
        rounding = (part["sd"] if summary == "mean (SD)" else part["q3"] - part["q1"]).max()
        if len(levels) > 1:
            rows.append([f"{name}, {summary}", *[""] * len(groups)])
        for level, own in levels:
            label = Cell(level, "indented") if len(levels) > 1 else f"{name}{': ' * bool(level)}{level}, {summary}"
            rows.append(
                [
                    label,
                    *(_statistic(item, rounding, between) if item.n >= fewest else "-" for item in own.itertuples()),
                ]
            )
        if part["missing"].any():
            rows.append([Cell("Missing", "indented"), *(f"{lost:,.0f}" for lost in part["missing"][: len(groups)])])
    legend = f"n counts the {unit} analysed. Percentages are of those with a value."
    if (table["n"] < fewest).any():
        legend += f" A dash stands for fewer than {fewest}."
    return Table(title, rows, [" ".join([legend, *notes])])


def _statistic(row: Any, rounding: float, between: str) -> str:
    if row.summary == "count":
        return f"{row.count:,.0f} ({journal.percent(row.share)})"
    if row.summary == "mean":
        return f"{text.number(row.mean, rounding)} ({text.number(row.sd, rounding)})"
    quartiles = [row.median, row.q1, row.q3]
    if row.summary == "date":
        median, low, high = np.floor(quartiles).astype("datetime64[D]")
        return f"{median}\n({low} to{between}{high})"
    median, low, high = (text.number(own, rounding) for own in quartiles)
    return f"{median}{between}({low} to {high})"

"""The appendix: how each analysis went, the notes, and what is needed to repeat it."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from swtorch.display import comparison as comparisons
from swtorch.display import conditions, summary
from swtorch.display.journal import IN_POINTS, capitalised
from swtorch.display.plots import checks, trial
from swtorch.display.plots import effects as effect_plots
from swtorch.display.report import effects
from swtorch.display.report.blocks import Block, Bullets, Figure, Heading, Pairs, Paragraph, Table
from swtorch.display.sections import Detail
from swtorch.effects.scales import SCALES
from swtorch.results.record import ComparisonRecord, Record
from swtorch.results.several import OutcomesRecord

TERMS = (
    "Standardised means are those expected had every cluster been under one condition throughout. Variance shares are "
    "those of a cluster-period's mean. CAC and IAC are the cluster and the individual autocorrelation. Independence is "
    "the estimate that compares clusters only within periods. The tests of a varying effect look for a polynomial "
    "trend, and have little power with few clusters."
)
ADVICE = ("power_of_randomization", "cost_of_equal_weights")  # the codes of notes that are for the analyst alone
TABULATED = ("missing_outcomes", "negative_weights")  # and of those that would repeat, outcome by outcome


def appendix(
    record: OutcomesRecord, compared: ComparisonRecord | None, reproduction: list[tuple[str, str]]
) -> Iterator[Block]:
    yield Heading("Appendix", on_new_page=True)
    yield Paragraph(TERMS)
    for entry in record.in_order:
        if (own := entry.record) is None:
            continue
        yield Heading(entry.label if record.are_several else "The analysis", 3)
        yield Pairs(_lines(own))
        if record.are_several and not own.method.is_derived:
            yield effects.over_time(own)
        if not entry.is_primary:
            yield from effects.distribution(own)
            yield from effects.several_effects(own)
        if own.subgroups:
            yield effects.subgroup_table(own)
        if entry.is_primary:
            yield from _diagnostics(own, is_alone=not record.are_several)
    if secondary := list(effects.subgroups(record, primary=False)):
        yield from (Heading("Subgroups of the secondary outcomes", 3), *secondary)
    if shared := list(_shared(record, compared)):
        yield from (Heading("Further checks", 3), *shared)
    left_out = (*ADVICE, *(TABULATED if record.are_several else ()))
    remarks = (note for note in record.notes if note.level != "warning" and note.code not in left_out)
    if notes := effects.deidentified(record, remarks):
        yield from (Heading("Notes", 3), Bullets(notes))
    yield from (Heading("To reproduce", 3), Pairs(reproduction, is_code=True))


def _lines(record: Record) -> list[tuple[str, str]]:
    """Those of the full summary, with the headline, and a word on a test that could not be made."""
    method, diagnostics = record.method, record.diagnostics
    lines = summary.labelled_lines(record, method.level, Detail.FULL)
    if (measure := capitalised(method.measure)) not in dict(lines):
        lines.insert(0, (measure, conditions.interval(record, record.headline, method.level)))
    has_durations = diagnostics.weights is not None and diagnostics.weights["duration"].nunique() > 1
    if has_durations and "duration" not in diagnostics.structure_tests:
        lines.append(("Varies by duration?", "not tested, since the clusters or the events are too few"))
    return lines


def _diagnostics(record: Record, is_alone: bool) -> Iterator[Block]:
    method, diagnostics = record.method, record.diagnostics
    if is_alone and diagnostics.missing_outcomes is not None:
        yield Table("Missing outcomes", conditions.missing_rows(diagnostics.missing_outcomes))
    if is_alone and (method.bases != ["identity"] or record.randomized):
        caption = "Each row weighs the same residuals in another way. The first is the result."
        height = effect_plots.forest_height(2 + bool(record.randomized))
        yield Figure("Working correlations", caption, partial(effect_plots.forest, record), height)
    moved = f"{'logarithm of the ' * SCALES[method.scale].is_ratio}{method.measure}"
    units = ", as a proportion" * (method.measure == IN_POINTS)
    caption = f"Leaving a cluster out would move the {moved} by about its influence{units}, in the other direction."
    of_outcome = "" if is_alone else f": {method.outcome}"
    yield Figure(
        f"Influence{of_outcome}",
        caption,
        partial(checks.influence, record, named=not method.clusters_may_be_people),
        2.8,
    )
    if diagnostics.weights is not None:
        caption = (
            "If the effect varies with duration, the estimate is the sum of the true effects times these weights, "
            "which add up to about 1."
        )
        yield Figure(f"Weights{of_outcome}", caption, partial(checks.weights, record), 2.4)


def _shared(record: OutcomesRecord, compared: ComparisonRecord | None) -> Iterator[Block]:
    first = record.first
    of_first = f" These are for {first.method.outcome}." * record.are_several
    if not first.diagnostics.balance_by_period.empty:
        caption = (
            "How the clusters treated by each period differ from those not yet treated, for up to six of the least "
            "balanced covariates."
        )
        yield Figure("Baseline balance", caption + of_first, partial(trial.balance, first))
    if first.curves:
        caption = "Each network keeps its best step on its own held-out clusters, so a rising curve does no harm."
        draw = partial(checks.learning_curves, pd.DataFrame(first.curves))
        yield Figure("Learning curves", caption + ("" if first.method.shared_with else of_first), draw, 2.8)
    if compared:
        notes = effects.deidentified(record, (note for note in compared.notes if note not in record.notes))
        yield Table("Other learners, correlations and effects", comparisons.analysis_rows(compared), notes, left=3)

"""The appendix: how each analysis went, the notes, and what is needed to repeat it."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from swtorch.display import comparison as comparisons
from swtorch.display import conditions, summary
from swtorch.display.plots import checks, trial
from swtorch.display.plots import effects as effect_plots
from swtorch.display.report import effects
from swtorch.display.report.blocks import Block, Bullets, Figure, Heading, Pairs, Table
from swtorch.display.sections import Detail
from swtorch.results.record import ComparisonRecord, Record
from swtorch.results.several import OutcomesRecord


def appendix(
    record: OutcomesRecord, compared: ComparisonRecord | None, reproduction: list[tuple[str, str]]
) -> Iterator[Block]:
    yield Heading("Appendix", on_new_page=True)
    for entry in record.in_order:
        if (own := entry.record) is None:
            continue
        yield Heading(entry.label if record.are_several else "The analysis", 3)
        yield Pairs(summary.labelled_lines(own, own.method.level, Detail.FULL))
        if record.are_several:
            yield effects.over_time(own)
        if not entry.is_primary:
            yield from effects.several_effects(own)
        if own.subgroups:
            yield effects.subgroup_table(own)
        if entry.is_primary:
            yield from _diagnostics(own, is_alone=not record.are_several)
    if secondary := list(effects.subgroups(record, primary=False)):
        yield from (Heading("Subgroups of the secondary outcomes", 3), *secondary)
    if shared := list(_shared(record, compared)):
        yield from (Heading("Further checks", 3), *shared)
    if notes := effects.deidentified(record, (note for note in record.notes if note.level != "warning")):
        yield from (Heading("Notes", 3), Bullets(notes))
    yield from (Heading("To reproduce", 3), Pairs(reproduction, is_code=True))


def _diagnostics(record: Record, is_alone: bool) -> Iterator[Block]:
    method, diagnostics = record.method, record.diagnostics
    if is_alone and diagnostics.missing_outcomes is not None:
        yield Table("Missing outcomes", conditions.missing_rows(diagnostics.missing_outcomes))
    if is_alone and (method.bases != ["identity"] or record.randomized):
        caption = "Each row weighs the same residuals in another way. The first is the result."
        height = effect_plots.forest_height(2 + bool(record.randomized))
        yield Figure("Working correlations", caption, partial(effect_plots.forest, record), height)
    caption = "Leaving a cluster out would move the estimate by about its influence, in the other direction."
    yield Figure("Influence", caption, partial(checks.influence, record, named=not method.clusters_may_be_people), 2.8)
    if diagnostics.weights is not None:
        caption = (
            "If the effect varies with duration, the estimate is the sum of the true effects times these weights, "
            "which add up to about 1."
        )
        yield Figure("Weights", caption, partial(checks.weights, record), 2.4)


def _shared(record: OutcomesRecord, compared: ComparisonRecord | None) -> Iterator[Block]:
    first = record.first
    of_first = f" These are for {first.method.outcome}." * record.are_several
    if not first.diagnostics.balance_by_period.empty:
        caption = (
            "How the clusters treated by each period differ from those still under control, for up to six of the least "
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

"""A result as text, in a short form for the reader of a paper and in a full one."""

import math
from typing import Any

import numpy as np

from swtorch._utils.words import count, p_clause, printable
from swtorch.display import flow, sections, text
from swtorch.display.estimand import estimand_phrase
from swtorch.display.sections import Detail, Line
from swtorch.effects.scales import SCALES
from swtorch.notes import Note
from swtorch.results.inference import Contrast
from swtorch.results.method import Method
from swtorch.results.record import Record
from swtorch.results.several import OutcomesRecord

MAX_ROWS = 24  # of effects in a summary
SMALLEST_SHARE = 0.005  # of a variance component that is shown
SHORT_WIDTH = 110  # of the labelled lines in the short form

# The codes of the notes that the short form shows beside the warnings. `_is_essential` adds two families.
ESSENTIAL_NOTES = {
    # What the result assumes.
    *("rate_ratio", "out_of_fold", "supplied_predictions", "in_sample", "shared_stopping"),
    *("censoring", "crossing", "competing_events", "order"),
    # What the analysis did in place of what was planned.
    *("variance_floor", "shrunken_predictions", "bounded_predictions", "stray_values", "fewer_folds", "empty_stack"),
    "rescaled_predictions",
    # Data that were left out, beyond the count of rows.
    *("unidentified_effects", "periods_without_events", "lost_clusters", "outcomes_not_modelled"),
    "short_follow_up",
    # Any note of format version 1, which had no codes to choose by.
    "other",
}


def summary(record: Record, level: float, detail: Detail) -> str:
    """For a terminal."""
    is_short = detail is Detail.SHORT
    pairs = labelled_lines(record, level, detail)
    lines = [*_headline(record, level), "", *text.labelled(pairs, SHORT_WIDTH if is_short else None)]
    if record.structure.axes:
        lines += ["", *text.columns(effect_rows(record, level))]
    lines += text.bullets(essential_notes(record) if is_short else record.notes)
    blocks = ["\n".join(lines), *map(str, sections.tables(record, detail))]
    if is_short:
        blocks.append(closing_line(record))
    return "\n\n".join(blocks)


def labelled_lines(record: Record, level: float, detail: Detail) -> list[Line]:
    """The sections about the effects, then the data and the method, and then the other sections."""
    method = _short_method(record) if detail is Detail.SHORT else full_method(record)
    effects = sections.lines(record, detail, ["effects"], level)
    others = sections.lines(record, detail, [name for name in sections.CHAPTERS if name != "effects"], level)
    return [*effects, *method, *others]


def essential_notes(record: Record | OutcomesRecord) -> list[Note]:
    """The warnings, and then the other notes that the short form shows."""
    warnings = [note for note in record.notes if note.level == "warning"]
    return warnings + [note for note in record.notes if note.level != "warning" and _is_essential(note.code)]


def _is_essential(code: str) -> bool:
    return code in ESSENTIAL_NOTES or code.startswith("idle_") or code.endswith("_instead")


def closing_line(record: Record | OutcomesRecord) -> str:
    """What the short form omits, and how to see it."""
    omitted = len(record.notes) - len(essential_notes(record))
    notes = f" and {count(omitted, 'more note')}" if omitted else ""
    return f"For the diagnostics{notes}, use summary(full=True) or --full."


def _headline(record: Record, level: float) -> list[str]:
    headline, estimates = record.headline, record.estimates
    name = record.structure.headline_name(record.terms)
    name = "Complier effect" if record.compliance else name + ", as received," * (record.method.exposure == "received")
    is_ratio = SCALES[record.method.scale].is_ratio
    measure = f"{record.method.full_measure} " if is_ratio or record.method.is_derived else ""
    lines = [printable(f"{name} on {record.method.outcome}: {measure}{text.interval(headline, level)}")]
    if not math.isnan(headline.std_error):
        error = text.number(headline.std_error, headline.std_error)
        df = round(headline.df, 1)
        error = f"of its logarithm {error}" if is_ratio else error
        source = (
            f"from {text.reference(record.randomized)}" if record.randomized else f"t with {df:,g} degrees of freedom"
        )
        lines.append(f"SE {error}, {p_clause(headline.p_value)}, {source}")
    elif record.randomized:
        lines.append(f"{p_clause(headline.p_value)}, from {text.reference(record.randomized)}")
    elif not estimates.lacking.all():
        rest = ~estimates.lacking
        lines.append(f"Mean of the {rest.sum()} with a standard error: {text.interval(estimates.mean(rest), level)}")
    return lines


def _short_method(record: Record) -> list[Line]:
    method = record.method
    lines = [("Data", _data(record))]
    if excluded := [f"{count(rows, 'row')} {reason}" for reason, rows in flow.exclusions(method).items() if rows]:
        lines.append(("Left out", "; ".join(excluded)))
    if method.modelled_rows:
        modelled = f"modelled in {count(method.modelled_rows, 'further row')}, assuming they are missing at random"
        lines.append(("Missing outcomes", modelled))
    return [*lines, ("Estimand", estimand_phrase(method)), ("Method", method_line(record))]


def method_line(record: Record) -> str:
    """The learner, the working correlation and the kind of inference."""
    method = record.method
    correlation = f"QIF of {', '.join(method.bases)}" if method.is_qif else f"working correlation {method.correlation}"
    inference = "randomization inference, for these clusters" if record.randomized else "cluster-robust SE"
    return f"{_adjustment(method)}; {correlation}; {inference}"


def _adjustment(method: Method) -> str:
    if method.learner == "none":
        return "unadjusted"
    if method.folds is None:
        return "adjusted by supplied predictions"
    fitted = "fitted in sample" if method.folds == 1 else "cross-fitted"
    extra = " with a prior" if method.prior else ", shared between outcomes" if method.shared_with else ""
    return f"learner {method.learner}{extra}, {fitted}"


def full_method(record: Record) -> list[Line]:
    """The data, and each step of the analysis."""
    method = record.method
    lines = [("Data", _data(record)), ("Estimand", estimand_phrase(method)), ("Learner", _learner(record))]
    if method.stacking:
        lines.append(("Stack weights", _stack_weights(method)))
    if method.missing_model:
        lines.append(("Missing outcomes", _missing(method.missing_model)))
    if len(method.split_estimates) > 1:
        sd = text.number(float(np.std(method.split_estimates, ddof=1)), record.headline.std_error)
        lines.append(
            ("Repeats", f"{len(method.split_estimates)} splits, whose estimates have a standard deviation of {sd}")
        )
    lines.append(("Correlation", _correlation(method)))
    robust = f"cluster-robust, {method.correction_name} correction"
    if record.randomized:
        lines.append(("Inference", f"the permuted score, for these clusters; other intervals are {robust}"))
    else:
        lines.append(("Variance", robust))
    return lines


def _data(record: Record) -> str:
    design = record.design
    clusters, periods = len(design.clusters), len(design.periods)
    if record.method.flow.short_follow_up:
        clusters, periods = flow.analysed_design(record.description)
    sizes = [
        flow.sample_size(record),
        count(clusters, "cluster"),
        count(periods, "period"),
        count(len(np.unique(design.start)), "sequence"),
    ]
    if len(design.strata) > 1:
        sizes.append(f"{len(design.strata)} strata")
    return ", ".join(sizes)


def _learner(record: Record) -> str:
    method, r_squared = record.method, record.diagnostics.overall_r_squared
    if method.learner == "none":
        return "none (unadjusted)"
    if method.folds is None:
        return f"{method.learner}; R-squared {r_squared:z.2f}"
    where = "in sample" if method.folds == 1 else "out of fold"
    return f"{method.learner}, {count(method.folds, 'fold')}; R-squared {where} {r_squared:z.2f}"


def _missing(model: dict[str, Any]) -> str:
    weights = f"weights up to {model['largest_weight']:.1f}, worth {model['effective_share']:.0%} of the observed rows"
    return f"{model['rows']:,} modelled; {weights}"


def _stack_weights(method: Method) -> str:
    means = {name: np.mean([fold[name] for fold in method.stacking]) for name in method.stacked_learners}
    return ", ".join(f"{name} {weight:.2f}" for name, weight in means.items())


def _correlation(method: Method) -> str:
    if method.is_qif:
        return f"QIF of {', '.join(method.bases)}"
    if not method.covariance:
        return method.correlation
    variances = {name: share for name, share in method.covariance.items() if name != "fan"}  # that is a covariance
    shares = [f"{name} {share:.0%}" for name, share in variances.items() if share >= SMALLEST_SHARE]
    return f"{method.correlation} (variance shares: {', '.join(shares)})"


def effect_rows(record: Record, level: float, most: int = MAX_ROWS) -> list[list[str]]:
    """The table of effects, with its header, and the headline if there are several."""
    estimates, n_terms = record.estimates, len(record.terms)
    errors = np.sqrt(estimates.vcov.diagonal()[~estimates.lacking])
    scale = float(np.median(errors)) if len(errors) else record.headline.std_error

    def row(name: str, item: Contrast) -> list[str]:
        return [name, *text.cells(item, level, scale)]

    rows = [["Effect", *text.headings(record.method.scale, level)]]
    for name, weights in zip(record.term_names, np.eye(min(most, n_terms), n_terms), strict=False):
        rows.append(row(name, record.contrast(weights)))
    if n_terms > most:
        rows.append([f"({n_terms - most:,} more in tidy() or --csv)", "", "", "", ""])
    if n_terms > 1:
        rows.append(row("headline" if record.structure.headline_durations else "mean", record.headline))
    return rows

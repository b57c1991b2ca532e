"""A result as text: what was done, how it checks out, and the table of effects."""

import math
from typing import Any

import numpy as np

from swtorch._utils.words import count, printable
from swtorch.display import conditions, subgroups, text
from swtorch.display.methods import correction_name
from swtorch.display.question import estimand_phrase
from swtorch.effects.scales import SCALES
from swtorch.results.diagnostics import ICC
from swtorch.results.inference import Contrast
from swtorch.results.method import Method
from swtorch.results.record import Record

MAX_ROWS = 24  # of effects in a summary
SMALLEST_SHARE = 0.005  # of a variance component that is shown


def summary(record: Record, level: float) -> str:
    """All of it, for a terminal."""
    headline, inference = record.headline, record.inference
    name = record.structure.headline_name(record.terms)
    is_ratio = SCALES[record.method.scale].is_ratio
    measure = f"{record.method.measure} " if is_ratio else ""
    lines = [printable(f"{name} on {record.method.outcome}: {measure}{text.interval(headline, level)}")]
    if not math.isnan(headline.std_error):
        error = text.number(headline.std_error, headline.std_error)
        df = round(headline.df, 1)
        error = f"of its logarithm {error}" if is_ratio else error
        lines.append(f"SE {error}, {text.p_clause(headline.p_value)}, t with {df:,g} degrees of freedom")
    elif not inference.lacking.all():
        rest = ~inference.lacking
        lines.append(f"Mean of the {rest.sum()} with a standard error: {text.interval(inference.mean(rest), level)}")
    lines += ["", *text.columns([*conditions.outcome_lines(record, level), *facts(record, level)], left=2)]
    if record.structure.axes:
        lines += ["", *text.columns(effect_rows(record, level))]
    lines += text.bullets(record.notes)
    return "\n\n".join(["\n".join(lines), *map(subgroups.summary, record.subgroups)])


def facts(record: Record, level: float = 0.95) -> list[tuple[str, str]]:
    """What was done and how it checks out, as labelled lines."""
    method, checks = record.method, record.diagnostics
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
    lines.append(("Variance", f"cluster-robust, {correction_name(method)} correction"))
    if record.randomization:
        lines.append(("Randomization", text.randomization(record.randomization, text.precision(record.headline))))
    lines += _correlations(record)
    if method.bases != ["identity"]:
        lines.append(("Independence", text.interval(checks.independence, level)))
    lines += [(f"Varies by {name}?", text.test(item)) for name, item in checks.structure_tests.items()]
    if checks.goodness_of_fit:
        lines.append(("Goodness of fit", text.test(checks.goodness_of_fit)))
    return lines


def _data(record: Record) -> str:
    design = record.design
    sizes = [
        count(record.method.n_rows, "row"),
        count(len(design.clusters), "cluster"),
        count(len(design.periods), "period"),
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


def _correlations(record: Record) -> list[tuple[str, str]]:
    icc = record.diagnostics.icc
    lines = [("ICC", _icc(icc))]
    if icc.adjusted and record.method.learner != "none":
        lines.append(("Adjusted ICC", _icc(icc.adjusted)))
    return [line for line in lines if line[1]]


def _icc(icc: ICC) -> str:
    if math.isnan(icc.icc):
        periods = f"none with one row a cell; a cluster's periods correlate by {icc.between_periods:.2f}"
        return "" if math.isnan(icc.between_periods) else periods
    others = [f"{name} {value:.2f}" for name, value in {"CAC": icc.cac, "IAC": icc.iac}.items() if math.isfinite(value)]
    return ", ".join([f"{icc.icc:.3f} within a period", *others])


def effect_rows(record: Record, level: float = 0.95, most: int = MAX_ROWS) -> list[list[str]]:
    """The table of effects, with its header, and the headline if there are several."""
    inference, n_terms = record.inference, len(record.terms)
    errors = np.sqrt(inference.vcov.diagonal()[~inference.lacking])
    scale = float(np.median(errors)) if len(errors) else np.nan

    def row(name: str, item: Contrast) -> list[str]:
        return [name, *text.cells(item, level, scale)]

    rows = [["Effect", *text.headings(record.method.scale, level)]]
    for name, weights in zip(record.term_names, np.eye(min(most, n_terms), n_terms), strict=False):
        rows.append(row(name, inference.contrast(weights)))
    if n_terms > most:
        rows.append([f"({n_terms - most:,} more in tidy() or --csv)", "", "", "", ""])
    if n_terms > 1:
        rows.append(row("headline" if record.structure.headline_durations else "mean", record.headline))
    return rows

"""The question that an analysis answers, and its finding in a sentence."""

import math

from swtorch.display import conditions, text
from swtorch.effects import spans
from swtorch.effects.estimands import ESTIMANDS
from swtorch.effects.scales import MEAN_NAMES, SCALES
from swtorch.results.method import Method
from swtorch.results.record import Record
from swtorch.words import count


def finding(record: Record) -> str:
    """The headline in plain words."""
    headline, n_terms = record.headline, len(record.terms)
    subject = "Treatment" if n_terms == 1 else f"On average over {count(n_terms, 'effect')}, treatment"
    method, mean = record.method, MEAN_NAMES[record.method.outcome_kind]
    if record.structure.headline_durations:
        subject = f"At durations {spans.in_words(record.structure.headline_durations)}, treatment"
    change = f"{subject} changed the {mean} of {method.outcome} by an estimated"
    if SCALES[method.scale].is_ratio:
        change = (
            f"{subject} multiplied the {'odds' if method.scale == 'odds' else mean} of {method.outcome} by an estimated"
        )
    if math.isnan(headline.std_error):
        return f"{change} {text.interval(headline)}."
    low, high = headline.conf_int()
    null = SCALES[record.method.scale].null
    if low <= null <= high:
        reading = f"includes {null:g}, so the data establish neither a rise nor a fall"
    else:
        reading = f"points to a {'rise' if low > null else 'fall'}"
    estimate = text.number(headline.estimate, text.precision(headline))
    evidence = f"95% CI {text.limits(headline)}; {text.p_clause(headline.p_value)}"
    both = conditions.means(record) if method.outcome_kind != "number" else ""
    return f"{change} {estimate} ({evidence}). The interval {reading}." + (f" The {mean} was {both}." if both else "")


def estimand_statement(record: Record) -> list[tuple[str, str]]:
    """The question that the estimate answers, as labelled lines."""
    method, design = record.method, record.design
    chosen = f", in the rows that meet {method.where}" if "where" in method.trial else ""
    missing = "None"
    if method.missing_model:
        missing = "Modelled, and taken to be missing at random given the covariates, the period and treatment"
    elif method.flow.missing_outcome:
        missing = "Left out, and taken to be missing for reasons unrelated to their values"
    measure = estimand_phrase(method)
    return [
        ("Population", f"Clusters like these {len(design.clusters):,}, over the periods analysed{chosen}"),
        ("Comparison", "Being under treatment since the cluster's start, against still being under control"),
        ("Outcome", method.outcome),
        ("Summary", f"The marginal {measure}"),
        ("Over time", record.structure.methods_sentence()),
        ("Missing outcomes", missing),
    ]


def estimand_phrase(method: Method) -> str:
    """The measure, and the weight that the estimate really gives to each cluster."""
    measure, estimand = method.measure, ESTIMANDS[method.estimand]
    if estimand.by_precision:
        return f"{measure} common to all clusters, each counting by its precision"
    if not method.size_weighted_bases:
        unit = "unit of person-time" if estimand.unit == "person" and method.outcome_kind == "rate" else estimand.unit
        return f"{measure}, each {unit} counting equally"
    return f"{measure}, with more weight on {'people in ' if estimand.unit == 'person' else ''}larger clusters"

"""The estimand of an analysis, and its finding in a sentence."""

import math

from swtorch._utils.words import count, p_clause
from swtorch.display import conditions, exposure, text
from swtorch.display.journal import IN_POINTS, Effect
from swtorch.effects import spans
from swtorch.effects.estimands import ESTIMANDS
from swtorch.effects.scales import HAZARD, SCALES, WIN
from swtorch.results.method import Method
from swtorch.results.record import Record


def finding(record: Record) -> str:
    """The headline in plain words."""
    headline, method = record.headline, record.method
    scale, mean = SCALES[method.scale], method.kind.mean_name
    specific = method.full_measure.removesuffix(method.measure)
    change = f"{_subject(record)} {scale.verb} the {specific}{scale.quantity(mean)} of {method.outcome}"
    change += f",{method.until}, by an estimated" if method.until else " by an estimated"
    if method.scale == WIN.name:
        change = f"{_subject(record)} gave a higher {method.outcome} than control with win odds of an estimated"
    if math.isnan(headline.std_error):
        return f"{change} {text.interval(headline)}."
    low, high = headline.conf_int()
    if low <= scale.null <= high:
        reading = f"includes {scale.null:g}, so the data establish neither a rise nor a fall"
    else:
        reading = f"points to a {'rise' if low > scale.null else 'fall'}"
    effect = Effect.of(headline, method.measure)
    estimate = effect.value + " percentage points" * (method.measure == IN_POINTS)
    evidence = f"{text.confidence(headline.level)} {effect.limits}; {p_clause(headline.p_value)}"
    sentences = f"{change} {estimate} ({evidence}). The interval {reading}."
    if record.noninferiority:
        sentences += f" Non-inferiority was {noninferiority(record, headline.level)}."
    if chance := conditions.win_probability(record, headline.level):
        sentences += f" A treated person's outcome is above a control's with a chance of {chance}, if ties count half."
    if method.kind.observed_as != "mean" and (both := conditions.means(record)):
        sentences += f" The standardised {mean} was {both}."
    return sentences


def noninferiority(record: Record, level: float) -> str:
    """As in 'shown at the margin 0.1 (one-sided p = 0.003, against 0.025)'."""
    test, margin, alpha = record.noninferiority, record.method.margin, round((1 - level) / 2, 12)
    assert test is not None
    if math.isnan(test.p_value):
        return f"not tested at the margin {margin:g}, for lack of a standard error"
    verdict = "shown" if test.p_value <= alpha else "not shown"
    return f"{verdict} at the margin {margin:g} (one-sided {p_clause(test.p_value)}, against {alpha:g})"


def _subject(record: Record) -> str:
    """The start of the finding, which says what the headline averages."""
    subject = exposure.subject(record.method)
    if record.structure.headline_durations:
        return f"At durations {spans.in_words(record.structure.headline_durations)}, {subject}"
    if len(record.terms) == 1:
        return subject.capitalize()
    return f"On average over {count(len(record.terms), 'effect')} by {' and '.join(record.structure.axes)}, {subject}"


def estimand_statement(record: Record) -> list[tuple[str, str]]:
    """The attributes of the estimand, as labelled lines."""
    method, design = record.method, record.design
    chosen = f", in the rows that meet {method.where}" if "where" in method.trial else ""
    missing = "None"
    if method.missing_model:
        missing = "Modelled, and taken to be missing at random given the covariates, the period and treatment"
    elif method.flow.missing_outcome:
        missing = "Left out. If treatment changes who has a value, the comparison is no longer randomized"
    measure = estimand_phrase(method)
    population = f"Clusters like these {len(design.clusters):,}"
    if record.randomized:
        population = f"These {len(design.clusters):,} clusters, and not others like them"
    margin = [("Margin", f"Treatment is inferior if {record.noninferiority.null}")] if record.noninferiority else []
    return [
        ("Population", f"{population}, over the periods analysed{chosen}"),
        ("Comparison", exposure.comparison(record)),
        ("Outcome", method.outcome),
        ("Summary", f"The marginal {measure}"),
        *margin,
        ("Over time", record.structure.methods_sentence()),
        *_follow_up(record),
        ("Missing outcomes", missing),
    ]


def _follow_up(record: Record) -> list[tuple[str, str]]:
    method = record.method
    if "time" not in method.trial:
        return []
    lines = [("Censoring", "Taken to be unrelated to the risk, within a period and a condition")]
    if "competing" in method.trial:
        is_hazard = method.scale == HAZARD.name
        lines.append(("Competing events", "End the time at risk" if is_hazard else "Count as never having the event"))
    fate = "Censored at the switch" if method.crossing == "censor" else "Stay controls, by their condition at entry"
    return [*lines, ("Controls followed past a switch", fate)]


def estimand_phrase(method: Method) -> str:
    """The measure, and the weight that the estimate really gives to each cluster."""
    between = " " if ESTIMANDS[method.estimand].by_precision and "received" not in method.trial else ", "
    return f"{method.full_measure}{method.until}{exposure.qualifier(method)}{between}{weighting(method)}"


def weighting(method: Method) -> str:
    """That weight alone."""
    estimand = ESTIMANDS[method.estimand]
    if estimand.by_precision and method.bases == ["fitted"]:  # that covariance ignores sizes
        return "common to all clusters, each counting equally"
    if estimand.by_precision:
        return "common to all clusters, each counting by its precision"
    if not method.size_weighted_bases:
        return f"each {method.kind.unit if estimand.unit == 'person' else estimand.unit} counting equally"
    return f"with more weight on {'people in ' if estimand.unit == 'person' else ''}larger clusters"

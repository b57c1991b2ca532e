"""How a time to event or an ordinal outcome was analysed, for a methods paragraph."""

from swtorch._utils.words import count, joined
from swtorch.effects.scales import HAZARD, WIN
from swtorch.results.method import Method
from swtorch.results.record import Record


def derived_numbers(record: Record) -> list[str]:
    """Nothing for any other outcome."""
    method = record.method
    if not method.is_derived:
        return []
    within = "period and stratum" if method.strata else "period"
    if method.scale == WIN.name:
        sentences = [
            f"Each outcome was replaced by the share of the other condition's outcomes in its {within} that it "
            "exceeded, with ties counting half, and the win odds were tested as logarithms."
        ]
    elif method.scale == HAZARD.name:
        sentences = [
            f"Each person's outcome was their score residual in a Cox model stratified by {within}, with Efron's "
            "method for ties, so that the hazard ratio stays marginal after adjustment.",
            *["Competing events ended the time at risk."] * ("competing" in method.trial),
        ]
    else:
        estimator = "Aalen-Johansen" if "competing" in method.trial else "Kaplan-Meier"
        sentences = [
            f"Each person's outcome was their infinitesimal-jackknife pseudo-value of the {estimator} estimate, within "
            f"their condition and {within}."
        ]
    if method.folds and method.folds > 1 and method.learner != "none" and (method.covariates or method.prior):
        sentences.append(
            "The learner's targets were derived likewise from its training clusters alone, pooling the conditions."
        )
    return sentences + _censoring(method)


def _censoring(method: Method) -> list[str]:
    if "time" not in method.trial:
        return []
    sentences = ["Censoring was assumed to be unrelated to the risk within each period and condition."]
    who = "Controls" if method.crossed is None else f"The {count(method.crossed, 'control')}"
    fate = "were censored at the switch" if method.crossing == "censor" else "kept their condition at entry"
    return sentences + [f"{who} still followed when their cluster switched {fate}."] * (method.crossed != 0)


def recorded_as(method: Method) -> list[str]:
    """What the outcome's labels were taken to mean."""
    trial, sentences = method.trial, []
    if "event" in trial:
        labels = " or ".join(map(str, trial["event"]))
        sentences.append(
            f"The {'event was that' if 'time' in trial else 'outcome was whether'} {trial['outcome']} was {labels}."
        )
    if "competing" in trial:
        sentences.append(
            f"These values of {trial['outcome']} were competing events: {joined(map(str, trial['competing']))}."
        )
    if "order" in trial:
        sentences.append(f"The levels of {trial['outcome']} were, from the lowest, {joined(map(str, trial['order']))}.")
    return sentences

"""What was assigned and what was received, and treatment that stops: in a summary and in a methods paragraph."""

import numpy as np
import pandas as pd

from swtorch._utils.words import count
from swtorch.display import conditions
from swtorch.display.journal import percent
from swtorch.results.method import Method
from swtorch.results.record import Record
from swtorch.trial.tables.characteristics import CONDITIONS

SUBJECTS = {
    "assigned": "assignment to treatment",
    "received": "treatment as received",
    "complier": "receiving treatment",
}
_QUALIFIERS = {"assigned": "by intention to treat", "received": "as received", "complier": "in compliers"}


def subject(method: Method) -> str:
    """What has the effect."""
    return SUBJECTS[method.exposure] if "received" in method.trial else "treatment"


def qualifier(method: Method) -> str:
    """What follows the measure in a statement of the estimand, as in ' in compliers'."""
    return f" {_QUALIFIERS[method.exposure]}" * ("received" in method.trial)


def comparison(record: Record) -> str:
    """That of the estimand."""
    method = record.method
    if method.exposure == "complier":
        return "Receiving treatment against not, in those who receive it only when it is assigned"
    if method.exposure == "received":
        return "Receiving treatment against not, which was not randomized"
    verb = "assigned to" if "received" in method.trial else "under"
    if record.design.patterns is not None:
        return f"Being {verb} treatment in a period, against being {verb} control in it"
    return f"Being {verb} treatment since the cluster's start, against still being {verb} control"


def uptake(adherence: pd.DataFrame) -> str:
    """As in '2.0% under control and 81.5% under treatment'."""
    parts = dict(list(adherence.groupby("condition")))
    shares = [
        np.average(parts[name]["received"], weights=parts[name]["n"]) if name in parts else 0 for name in CONDITIONS
    ]
    return f"{percent(shares[0])} of those assigned to control and {percent(shares[1])} of those assigned to treatment"


def lines(record: Record, level: float) -> list[tuple[str, str]]:
    """Adherence, and the two effects behind a complier effect."""
    if "received" not in record.method.trial or record.description.adherence is None:
        return []
    found = [("Received", uptake(record.description.adherence))]
    if parts := record.compliance:
        found.append(("Effect of assignment", conditions.interval(record, parts.on_outcome, level)))
        found.append(("Its effect on receipt", conditions.in_points(parts.on_receipt, level)))
    return found


def sentences(record: Record) -> list[str]:
    """For the methods paragraph."""
    method, found = record.method, []
    if record.design.patterns is not None:
        after = f"after a washout of {count(method.washout, 'period')}" if method.washout else "once it had stopped"
        found.append(f"Treatment could stop, and was assumed to have no effect {after}.")
        found += ["Its duration counted from the latest start."] * ("duration" in record.structure.axes)
    if method.exposure == "received":
        found.append("This comparison was not randomized, and assumes that nothing unmeasured confounded receipt.")
        if method.by_receipt:
            found.append(
                "The outcomes were regressed on each row's receipt within periods, after adjusting both alike."
            )
    if method.exposure == "complier":
        found += [
            "Assignment was the instrument: its effect on the outcome was divided by that on receipt, with the same "
            "adjustment and the same weights for both.",
            "That assumes that assignment acted only through receipt, that it kept nobody from a treatment that they "
            "would otherwise have had, and that the time on treatment did not matter.",
        ]
        found += ["The test and the interval are those of Anderson and Rubin."] * (record.randomized is None)
    return found

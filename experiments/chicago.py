"""Case study: procedural justice training in the Chicago police, the second example of Lyu and Wang.

The paper finds that covariates save 8% to 25% of the variance, and machine learning 0% to 6% more.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from common import arguments, study, write
from real import CHICAGO, TINY_CHICAGO, officers

import swtorch as sw
from swtorch.simulation import Simulated, summarise

EFFECTS = ("constant", "duration", "period", "saturated")
LEARNERS = ("none", "linear", "neural")
PLACEBO = {"independence": "independence", "auto": "auto", "identity + fitted": ["identity", "fitted"], "qif": "qif"}


@dataclass(frozen=True)
class Shuffled:
    """The real outcomes with the starts shuffled among the officers, so that every true effect is 0."""

    tiny: bool

    def draw(self, seed=0) -> Simulated:
        frame = officers()
        start = frame.groupby("uid")["first_trained"].first()
        start[:] = np.random.default_rng(seed).permutation(start)
        columns = (TINY_CHICAGO if self.tiny else CHICAGO) | {"covariates": [], "baseline": "complaints"}
        return Simulated(frame.assign(first_trained=frame["uid"].map(start)), columns, np.zeros(72), "duration")


def analyses(trial: sw.Trial, effects: tuple[str, ...], cache: object):
    for effect in effects:
        for learner in LEARNERS:
            predictions = sw.crossfit(trial, effect=effect, learner=learner, cache=cache)
            for correlation in ("independence", "qif"):
                yield sw.estimate(trial, predictions, correlation=correlation)


def row(result: sw.Result) -> dict:
    facts = result.to_dict()
    return {
        **{name: facts["method"][name] for name in ("effect", "learner", "correlation", "converged")},
        **{name: facts[name] for name in ("estimate", "std_error", "conf_low", "conf_high", "p_value", "r_squared")},
        "fit_p_value": facts["goodness_of_fit"] and facts["goodness_of_fit"]["p_value"],
    }


def main() -> None:
    given = arguments(__doc__)
    warnings.simplefilter("ignore", sw.AnalysisWarning)  # few officers carry the longest durations and last periods
    trial = sw.Trial(officers(), **(TINY_CHICAGO if given.tiny else CHICAGO))
    results = analyses(trial, EFFECTS[:1] if given.tiny else EFFECTS, None if given.tiny else given.cache)
    methods = {name: {"learner": "none", "correlation": own} for name, own in PLACEBO.items()}
    tables = {
        "chicago_analyses": pd.DataFrame(map(row, results)),
        "chicago_placebo": summarise(study(given, {"shuffled": Shuffled(given.tiny)}, methods, 100)),
        "chicago_balance": sw.fit(trial, learner="none", correlation="independence").diagnostics.balance_by_period,
    }
    for name, table in tables.items():
        write(given, name, table.drop(columns="seconds", errors="ignore"), show=name != "chicago_balance")


if __name__ == "__main__":
    main()

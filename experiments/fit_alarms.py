"""How often do the safeguards of a fit act on clean trials? false_alarms.py has the warnings about the data."""

import warnings

import pandas as pd
from common import arguments, some, write
from joblib import Parallel, delayed

import swtorch as sw
from swtorch.simulation import Wedge

CODES = [
    *("tiny_cells", "few_events", "in_sample_predictions", "poor_predictions", "no_randomization_interval"),
    *("stray_values", "bounded_predictions", "shrunken_predictions"),
]
DESIGNS = {
    "8 clusters": Wedge(clusters=8, sequences=4),
    "one cluster a sequence": Wedge(clusters=8, sequences=8, shape="interactions"),
    "very unequal sizes": Wedge(clusters=12, sequences=4, cell_size=30, size_spread=1),
    "skewed cohort": Wedge(clusters=12, sequences=3, outcome="skewed", cohort=True),
    "risk 20%": Wedge(clusters=12, sequences=4, cell_size=20, outcome="binary", risk=0.2, scale="odds", effect=0.7),
    "rates": Wedge(clusters=24, sequences=4, outcome="count", person_time=True, scale="ratio", effect=0.7),
}
TESTED_EVERY = 5  # trials; a randomization interval takes as long as many fits


def codes_of(design: Wedge, seed: int) -> set[str]:
    """Those of the default analysis, and of honest supplied predictions under independence."""
    drawn = design.draw(seed)
    testing = {"randomization_test": True, "randomization_draws": 99} if seed % TESTED_EVERY == 0 else {}
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        made = sw.crossfit(drawn.trial, learner="linear", scale=drawn.scale, seed=seed)
        sw.estimate(drawn.trial, made, **testing)
        predictions = made.predictions if seed % 2 else drawn.frame["g"]
        supplied = sw.estimate(drawn.trial, predictions, scale=drawn.scale, correlation="independence")
    notes = [*made.notes, *supplied.notes, *(item.message.args[0] for item in raised)]
    return {note.code for note in notes if isinstance(note, sw.Note)}


def main() -> None:
    given = arguments(__doc__)
    trials, rows = 2 if given.tiny else given.replicates or 500, []
    for name, design in some(given, DESIGNS):
        found = Parallel(1 if given.tiny else given.n_jobs)(delayed(codes_of)(design, seed) for seed in range(trials))
        for code in CODES:
            seen = found[::TESTED_EVERY] if code == "no_randomization_interval" else found
            rows.append(
                {"code": code, "scenario": name, "trials": len(seen), "warned": sum(code in own for own in seen)}
            )
    write(given, "fit_alarms", pd.DataFrame(rows))


if __name__ == "__main__":
    main()

"""Do the intervals of risk, odds and rate ratios hold?"""

import pandas as pd
from common import arguments, study, write

from swtorch.simulation import Wedge, summarise

# The risk under control, the scale and the true ratio.
QUESTIONS = {
    8: [(0.03, "ratio", 1), (0.1, "odds", 2), (0.3, "ratio", 0.7), (0.7, "odds", 1)],
    12: [(0.03, "ratio", 0.6), (0.1, "ratio", 1), (0.3, "odds", 0.5), (0.7, "ratio", 1.2)],
    24: [(0.03, "odds", 2), (0.1, "ratio", 0.6), (0.3, "odds", 1), (0.7, "ratio", 0.8)],
    100: [(0.03, "ratio", 1), (0.1, "ratio", 1.5), (0.7, "odds", 0.5)],
}
NETWORK = ("8, risk 30%, ratio 0.7", "12, risk 30%, odds 0.5", "24, risk 10%, ratio 0.6")


def binary(clusters: int, risk: float, scale: str, effect: float, **changes) -> Wedge:
    """A trial of a rare outcome has larger cells, as it would in life."""
    settings = {"sequences": 4, "cell_size": 60 if risk < 0.05 and clusters < 100 else 15, "cluster_sd": 0.5}
    return Wedge(clusters=clusters, outcome="binary", risk=risk, scale=scale, effect=effect, **(settings | changes))


def label(clusters: int, risk: float, scale: str, effect: float) -> str:
    return f"{clusters}, risk {risk:.0%}, {scale} {effect}"


DESIGNS = {label(size, *case): binary(size, *case) for size, cases in QUESTIONS.items() for case in cases}
DESIGNS["12, risk 30%, ratio 0.7 by duration"] = binary(12, 0.3, "ratio", 0.7, rising=True)
DESIGNS["12, rate, ratio 0.7"] = Wedge(
    clusters=12, sequences=4, outcome="count", person_time=True, scale="ratio", effect=0.7
)


def main() -> None:
    parts = ("linear", "network")
    given = arguments(__doc__, parts, reruns=parts)
    if given.part == "linear":
        runs = study(given, DESIGNS, {"linear": {"learner": "linear"}}, 1000)
    else:
        runs = study(given, {name: DESIGNS[name] for name in NETWORK}, {"neural": {}}, 200)
    sound = runs[runs["error"].isna()]
    rejected = ((sound["conf_low"] > 1) | (sound["conf_high"] < 1)).groupby([sound["design"], sound["method"]])
    rates = pd.DataFrame({"rejected": rejected.mean(), "rejected_mcse": rejected.sem()}).reset_index()
    write(given, f"ratios_{given.part}", summarise(runs).drop(columns="seconds").merge(rates))


if __name__ == "__main__":
    main()

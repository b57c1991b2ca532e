"""Do the default intervals hold, and what does the default correlation gain over independence?"""

import argparse
from dataclasses import replace

import pandas as pd
from common import arguments, some, study, write

from swtorch.simulation import Wedge, summarise
from swtorch.simulation.summary import sd_ratio

SEQUENCES = {8: 4, 12: 6, 18: 6, 40: 4, 100: 4}
SCENARIOS = {
    "no clustering": {"cluster_sd": 0, "cell_sd": 0},
    "decaying correlation": {"decay": 0.6},
    "cohort": {"cohort": True},
    "transition period": {"transition": True},
    "skewed errors": {"outcome": "skewed"},
    "rare binary outcome": {"outcome": "binary", "effect": 0.02},
    "unequal allocation by stratum": {"strata": True},
    "effect rising with size": {"size_effect": 1},
}
# Trials with the neural learner. The fewest clusters are the hardest test, and so get the most.
NEURAL = {"8, constant, large effect": 1000, "18, duration, large effect": 300, "40, constant, large effect": 300}


def cells() -> dict[str, Wedge]:
    found = {}
    for clusters, sequences in SEQUENCES.items():
        for structure in ("constant", "duration"):
            large = Wedge(clusters=clusters, sequences=sequences, rising=structure == "duration", effect=4)
            variants = {"large effect": {}, "no effect": {"effect": 0}}
            if clusters >= 18 and structure == "constant":
                variants |= SCENARIOS
            elif clusters == 18:
                variants |= {name: SCENARIOS[name] for name in ("no clustering", "cohort", "transition period")}
            found |= {f"{clusters}, {structure}, {name}": replace(large, **own) for name, own in variants.items()}
    return found


def against(runs: pd.DataFrame, reference: str) -> pd.DataFrame:
    """The summary, with each standard deviation over the reference method's on the same trials."""
    summary, ratios = summarise(runs), []
    errors = runs.assign(off=runs["estimate"] - runs["truth"]).pivot(
        index=["design", "replicate"], columns="method", values="off"
    )
    for design, method in summary[["design", "method"]].to_numpy():
        ratios.append(sd_ratio(errors.loc[design, method], errors.loc[design, reference]))
    summary[["sd_ratio", "sd_ratio_mcse"]] = ratios
    return summary.drop(columns="seconds")


def auto_rule(given: argparse.Namespace) -> pd.DataFrame:
    """At how many clusters does a QIF around the mixed covariance stop costing anything?"""
    sizes = [(20, False), (50, False), (100, False), (200, False), (60, True), (150, True), (300, True)]
    designs = {
        f"{clusters}, {'duration' if rising else 'constant'}": Wedge(
            clusters=clusters, sequences=3, cell_size=5, rising=rising
        )
        for clusters, rising in sizes
    }
    correlations = {"mixed": "mixed", "qif": ["identity", "mixed"]}
    methods = {name: {"learner": "truth", "correlation": own} for name, own in correlations.items()}
    return against(study(given, designs, methods, 500), "mixed")


def beside_independence(learner: str) -> dict:
    return {"default": {"learner": learner}, "independence": {"learner": learner, "correlation": "independence"}}


def main() -> None:
    parts = ("linear", "neural", "hybrid", "auto")
    given = arguments(__doc__, parts, reruns=parts)
    if given.part == "auto":
        write(given, "auto_rule", auto_rule(given))
        return
    designs = cells()
    if given.part == "linear":
        runs = study(given, designs, beside_independence("linear"), 1000)
    elif given.part == "hybrid":  # five covariates, from which the default adds trees
        design = replace(designs["8, constant, large effect"], shape="interactions")
        runs = study(given, {"8, constant, large effect, five covariates": design}, beside_independence("auto"), 600)
    else:
        methods = beside_independence("neural")
        runs = pd.concat([study(given, {name: designs[name]}, methods, count) for name, count in some(given, NEURAL)])
    write(given, f"intervals_{given.part}", against(runs, "independence"))


if __name__ == "__main__":
    main()

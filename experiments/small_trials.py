"""Simulated trials of the sizes that people run, for the studies of mixed models and of corrections."""

import math

from swtorch.simulation import Wedge

TYPICAL = {"cell_size": 10, "cluster_sd": 0.25, "cell_sd": 0.1, "effect": 0.3}  # an adjusted ICC of 0.07
KINDS = {
    "plain": {},
    "binary": {"outcome": "binary", "risk": 0.3, "effect": 0.1, "cluster_sd": 0.6, "cell_sd": 0.25},
    "skewed": {"outcome": "skewed"},
    "decay": {"decay": 0.7, "cluster_sd": 0.4},
    "skewed drift": {"outcome": "skewed", "decay": 0.7, "cluster_sd": 0.4},
    "cohort": {"cohort": True},
    "effect varies by cluster": {"effect_sd": 0.2},
    "effect rises with size": {"size_effect": 0.3},
}
# Clusters, sequences, the coefficient of variation of their sizes, and the kind.
CASES = [
    (6, 3, 0, "plain"),
    (6, 6, 0.7, "plain"),
    (8, 4, 0, "cohort"),
    (8, 8, 0.7, "decay"),
    (8, 4, 0.7, "effect varies by cluster"),
    (10, 5, 0.7, "skewed drift"),
    (12, 4, 0, "plain"),
    (12, 4, 0.7, "plain"),
    (12, 4, 0.7, "cohort"),
    (12, 4, 0.7, "effect rises with size"),
    (12, 4, 1.1, "binary"),
    (18, 6, 0.7, "decay"),
    (18, 3, 1.1, "skewed"),
    (24, 4, 1.1, "plain"),
    (40, 4, 0.7, "effect rises with size"),
]


def design(clusters: int, sequences: int, size_cv: float, kind: str, **changes) -> Wedge:
    """Sizes are lognormal, with the same mean whatever their spread."""
    spread = math.sqrt(math.log(1 + size_cv**2))
    sizes = {"size_spread": round(spread, 3), "fixed_cells": size_cv == 0}
    sizes["cell_size"] = round(TYPICAL["cell_size"] / math.sqrt(1 + size_cv**2), 2)
    return Wedge(clusters=clusters, sequences=sequences, **(TYPICAL | sizes | KINDS[kind] | changes))


DESIGNS = {f"{case[0]}, CV {case[2]}, {case[3]}": design(*case) for case in CASES}

"""Power over a range of sizes and ICCs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from swtorch.planning.power import normal_power
from swtorch.planning.scenario import Scenario

EFFORT = 0.15  # of a single figure's; a curve's points are good to a point or two


def curves(
    scenario: Scenario, across: str, points: Sequence[float] | None, iccs: Sequence[float] | None
) -> pd.DataFrame:
    """A row for each ICC and each number of "clusters" or "cell_size". Unequal sizes keep their proportions."""
    from swtorch.planning.own_test import own_power

    icc = float(scenario.assumed.icc or 0)
    iccs = sorted({icc / 2, icc, min(2 * icc or 0.05, (1 + icc) / 2)}) if iccs is None else iccs
    sized = _with_clusters if across == "clusters" else _with_cells
    now = len(scenario.size) if across == "clusters" else scenario.size[scenario.size > 0].mean()
    if points is None:
        factors = [0.5, 0.75, 1, 1.5, 2] if across == "clusters" else [0.25, 0.5, 1, 2, 4]
        fewest = np.count_nonzero(scenario.clusters) if across == "clusters" else 1
        points = np.unique(np.round(now * np.array(factors)).clip(min=fewest)).tolist()
    rows = []
    for own in iccs:
        for point in points:
            other = scenario.changed(icc=own, **sized(scenario, point / now))
            rows.append((own, point, normal_power(other), own_power(other, EFFORT).power))
    return pd.DataFrame(rows, columns=["icc", across, "normal_power", "power"])


def _with_cells(scenario: Scenario, factor: float) -> dict[str, Any]:
    return {"cell_size": np.where(scenario.size > 0, np.maximum(scenario.size * factor, 1), 0)}


def _with_clusters(scenario: Scenario, factor: float) -> dict[str, Any]:
    """Each new cluster is like the one at the same place in the old order."""
    count = round(len(scenario.size) * factor)
    like = ((np.arange(count) + 0.5) * len(scenario.size) / max(count, 1)).astype(int)
    clusters = np.bincount(scenario.sequence[like], minlength=len(scenario.clusters))
    return {"clusters": clusters, "cell_size": scenario.size[like]}

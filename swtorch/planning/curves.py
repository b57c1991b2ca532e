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

    if iccs is None:
        iccs = _iccs_around(float(scenario.assumed.icc or 0))
    planned: float
    if across == "clusters":
        resized, planned = _with_clusters, len(scenario.size)
        factors, fewest = [0.5, 0.75, 1, 1.5, 2], int(np.count_nonzero(scenario.clusters))
    else:
        resized, planned = _with_cells, scenario.mean_cell_size
        factors, fewest = [0.25, 0.5, 1, 2, 4], 1
    if points is None:
        points = np.unique(np.round(planned * np.array(factors)).clip(min=fewest)).tolist()
    rows = []
    for icc in iccs:
        for point in points:
            other = scenario.changed(icc=icc, **resized(scenario, point / planned))
            rows.append((icc, point, normal_power(other), own_power(other, EFFORT).power))
    return pd.DataFrame(rows, columns=["icc", across, "normal_power", "power"])


def _iccs_around(icc: float) -> list[float]:
    """The planned ICC, half of it, and twice it but no more than halfway to 1."""
    higher = 2 * icc if icc else 0.05
    return sorted({icc / 2, icc, min(higher, (1 + icc) / 2)})


def _with_cells(scenario: Scenario, factor: float) -> dict[str, Any]:
    return {"cell_size": np.where(scenario.size > 0, np.maximum(scenario.size * factor, 1), 0)}


def _with_clusters(scenario: Scenario, factor: float) -> dict[str, Any]:
    """Each new cluster is like the one at the same place in the old order."""
    count = round(len(scenario.size) * factor)
    like = ((np.arange(count) + 0.5) * len(scenario.size) / max(count, 1)).astype(int)
    clusters = np.bincount(scenario.sequence[like], minlength=len(scenario.clusters))
    return {"clusters": clusters, "cell_size": scenario.size[like]}

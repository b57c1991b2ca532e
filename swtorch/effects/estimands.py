"""The estimands: whom the effect is averaged over."""

from dataclasses import dataclass

import numpy as np

from swtorch.trial.design import Design


@dataclass(frozen=True)
class Estimand:
    """Who counts equally."""

    name: str
    unit: str
    by_size: bool  # whether a cell counts once for each of its people

    def cell_weights(self, design: Design) -> np.ndarray:
        """(clusters, periods) How much each cell counts; 0 where it is unobserved."""
        return design.size if self.by_size else design.observed.astype(float)


ESTIMANDS = {
    estimand.name: estimand
    for estimand in (Estimand("cluster", "cluster", by_size=False), Estimand("individual", "person", by_size=True))
}

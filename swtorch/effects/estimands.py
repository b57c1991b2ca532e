"""The estimands: whom the effect is averaged over."""

from dataclasses import dataclass

import numpy as np

from swtorch.trial.design import Design


@dataclass(frozen=True)
class Estimand:
    """Who counts equally."""

    name: str
    unit: str | None  # None if the effect is taken to be the same for all, so that any weights estimate it

    @property
    def by_precision(self) -> bool:
        """Whether a cluster counts by how much it tells."""
        return self.unit is None

    def cell_weights(self, design: Design) -> np.ndarray:
        """(clusters, periods) How much each cell counts if people are independent; 0 where it is unobserved."""
        is_by_size = self.unit != "cluster" or design.one_person_a_cell
        return design.size if is_by_size else design.observed.astype(float)


ESTIMANDS = {
    estimand.name: estimand
    for estimand in (Estimand("cluster", "cluster"), Estimand("individual", "person"), Estimand("common", None))
}

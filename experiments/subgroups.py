"""How often does the interaction test reject when the effect is the same in all subgroups, and when it is not?"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from common import arguments, study, write
from scipy import stats

import swtorch as sw
from swtorch.simulation import Simulated, Wedge


@dataclass(frozen=True)
class Grouped:
    """Adds a column `group`, which describes clusters or people, and raises the outcome and any effect in level 0."""

    design: Wedge
    of: str
    levels: int = 2
    interaction: float = 0.0

    def draw(self, seed) -> Simulated:
        drawn, rng = self.design.draw(seed), np.random.default_rng([*seed, 1])
        frame = drawn.frame
        if self.of == "clusters":
            frame["group"] = (rng.permutation(self.design.clusters) % self.levels)[frame["cluster"] - 1]
        else:
            frame["group"] = rng.integers(self.levels, size=frame["individual"].max())[frame["individual"] - 1]
        if self.design.outcome == "normal":
            frame["y"] += (frame["group"] == 0) * (0.5 + self.interaction * (frame["period"] >= frame["start"]))
        columns = {**drawn.columns, "covariates": [*drawn.columns["covariates"], "group"], "categorical": "group"}
        return Simulated(frame, columns, drawn.effects, drawn.structure, scale=drawn.scale)


def interaction(drawn: Simulated) -> tuple[float, float, float, float]:
    """The test as a z score with its interval, which leaves out 0 when the test rejects at 5%."""
    with warnings.catch_warnings(action="ignore", category=sw.AnalysisWarning):
        test = sw.subgroups(drawn.trial, "group", learner="linear", scale=drawn.scale).interaction
    if test is None:
        raise ValueError("There was no test.")
    z = stats.norm.isf(max(test.p_value, 1e-300) / 2)
    return z, 1, *stats.norm.interval(0.95, z)


def designs() -> dict[str, Grouped]:
    small, large = Wedge(clusters=12, sequences=4), Wedge(clusters=24, sequences=4)
    binary = Wedge(clusters=12, sequences=4, cell_size=25, outcome="binary", risk=0.3, scale="ratio", effect=0.7)
    return {
        "12 clusters, 2 kinds of people": Grouped(small, "people"),
        "12 clusters, 4 kinds of people": Grouped(small, "people", 4),
        "12 clusters, 2 kinds of people, risk ratio": Grouped(binary, "people"),
        "12 clusters of 2 kinds": Grouped(small, "clusters"),
        "24 clusters of 3 kinds": Grouped(large, "clusters", 3),
        "12 clusters, 2 kinds of people, effects 1 and 1.7": Grouped(small, "people", interaction=0.7),
        "24 clusters of 2 kinds, effects 1 and 1.7": Grouped(large, "clusters", interaction=0.7),
    }


def main() -> None:
    given = arguments(__doc__)
    runs = study(given, designs(), {"interaction": interaction}, 1000)
    rejected = (runs["conf_low"] > 0).where(runs["error"].isna()).astype(float).groupby(runs["design"], sort=False)
    table = {"replicates": rejected.size(), "failed": rejected.size() - rejected.count()}
    table |= {"rejected": rejected.mean(), "rejected_mcse": rejected.sem()}
    write(given, "subgroups", pd.DataFrame(table).reset_index())


if __name__ == "__main__":
    main()

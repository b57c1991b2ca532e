"""Is missing_outcomes="model" unbiased when either of its two models is wrong?"""

from dataclasses import dataclass

import numpy as np
from common import arguments, study, write
from scipy.special import expit

from swtorch.simulation import Simulated, Wedge, summarise

TRIALS = {
    "40 clusters": Wedge(clusters=40, sequences=4, cell_size=12),
    "12 clusters": Wedge(clusters=12, sequences=4, cell_size=20),
    "400 people": Wedge(clusters=400, sequences=4, cell_size=1, size_spread=0, cohort=True),
}
METHODS = {name: {"learner": "linear", "missing_outcomes": name} for name in ("drop", "model")}


@dataclass(frozen=True)
class Gappy:
    """The effect varies with x1 about a mean of 1, and x1 and treatment decide who is missing.

    swtorch's two regressions are linear in x1 under each condition, so a curve makes one of them wrong. Where that
    is the outcome's, the curve happens to cancel most of the bias of dropping the rows.
    """

    design: Wedge
    wrong: str

    def draw(self, seed) -> Simulated:
        drawn, rng = self.design.draw(seed), np.random.default_rng([*seed, 1])
        frame = drawn.frame
        x, treated = frame["x1"], frame["period"] >= frame["start"]
        frame["y"] += treated * (0.8 * x + (self.wrong == "outcome") * 0.5 * (x**2 - 1))
        log_odds = -1.5 + treated * 0.3 + np.where(treated, -0.8, 0.3) * x
        if self.wrong == "chance":
            log_odds = np.where(treated, np.where(x < -0.3, 0.2, -2.5), np.abs(x) - 2.3)
        frame["y"] = frame["y"].mask(rng.random(len(frame)) < expit(log_odds))
        return Simulated(frame, drawn.columns, drawn.effects, drawn.structure)


def main() -> None:
    given = arguments(__doc__)
    designs = {
        f"{name}, {wrong} model wrong": Gappy(design, wrong)
        for name, design in TRIALS.items()
        for wrong in ("outcome", "chance")
    }
    write(given, "missing", summarise(study(given, designs, METHODS, 500)).drop(columns="seconds"))


if __name__ == "__main__":
    main()

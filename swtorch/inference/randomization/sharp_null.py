"""The estimates under every allocation, once a supposed effect is taken out of the treated outcomes.

The randomization test supposes no effect, and its interval tries others. The statistic is a difference on every
scale, so that no allocation can fail to give one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swtorch._utils.progress import progress_bar
from swtorch.effects.identification import identify
from swtorch.effects.scales import SCALES
from swtorch.effects.structures import CONSTANT
from swtorch.equations.estimator import fit_covariance
from swtorch.inference.model import Model
from swtorch.inference.randomization.allocations import ReferenceSet, reference_set
from swtorch.inference.randomization.blind import Blind
from swtorch.inference.randomization.statistics import Statistics
from swtorch.nuisance.predictions import Predictions
from swtorch.options import Options
from swtorch.trial.sample import Sample

TIE = 1e-9  # statistics that are this close, relatively, count as equal


@dataclass(frozen=True, eq=False)
class Shuffling:
    """How the starts are drawn again. Every pass gives the same allocations."""

    stratum: np.ndarray  # (clusters,)
    start: np.ndarray  # (clusters,) the trial's own
    lags: np.ndarray  # how many periods before a start the transition cells lie
    listed: np.ndarray | None  # (allocations, clusters) after constrained randomization, those that were allowed
    draws: int
    seed: int

    def others(self) -> ReferenceSet:
        return reference_set(self.stratum, self.start, self.listed, self.draws, np.random.default_rng(self.seed))

    def own_and_others(self) -> Iterator[np.ndarray]:
        yield self.start
        yield from self.others().allocations


class Refits(NamedTuple):
    """Each is (1 + allocations,), and begins with the trial's own starts."""

    estimates: np.ndarray
    std_errors: np.ndarray

    @property
    def statistics(self) -> np.ndarray:
        return np.asarray(self.estimates / self.std_errors)


class SharpNull:
    """Hypotheses of a constant effect, which is a difference or the logarithm of a ratio."""

    def __init__(
        self, sample: Sample, predictions: Predictions, options: Options, basis: str, shuffling: Shuffling
    ) -> None:
        self.sample, self.predictions, self.basis, self.shuffling = sample, predictions, basis, shuffling
        self.scale = SCALES[options.scale]
        others = shuffling.others()
        self.tried, self.exact = others.number, others.exact
        options = options.updated({"scale": "difference", "missing_outcomes": "drop"})
        self.blind = Blind(sample, predictions.observed(), options, self.scale)
        self.model = Model(identify(sample.design, CONSTANT), options, (basis,))
        self.statistics = Statistics(self.model, shuffling.lags, shuffling.own_and_others, 1 + self.tried)
        self.at_zero = self.at(0.0)

    def at(self, effect: float) -> Refits:
        """What is left to estimate without this effect."""
        residual, model = self.blind.residual(effect), self.model
        with model.threads(), progress_bar("Re-randomizing", model.options.progress) as advance:
            cells = model.collapse(self.sample, residual)
            covariance = None
            if self.basis != "identity":
                covariance, _ = fit_covariance(cells, self.basis, center=True, effect_free=True)
            estimates, std_errors = self.statistics.of(cells, covariance, advance)
        rounding = 1e-10 * float(cells.residual.abs().max())
        std_errors = std_errors.clip(min=rounding or np.inf)  # residuals that are all 0 give statistics of 0
        unit = self.blind.unit(effect)
        return Refits(estimates / unit, std_errors / unit)

"""The randomization test, and its interval.

Under the sharp null the outcomes are the same under every allocation. So the test is exact if nothing but
the statistic itself looks at the starts: predictions and covariance are made afresh with the starts hidden.
The interval holds the effects that pass the same test, once they are taken out of the treated outcomes. The statistic
is a difference on every scale, so that no allocation can fail to give one.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from swtorch.analysis import invert
from swtorch.analysis.allocations import listed_allocations, reference_set
from swtorch.analysis.blind import Blind
from swtorch.analysis.model import EffectModel
from swtorch.analysis.predictions import Predictions
from swtorch.analysis.statistics import Statistics
from swtorch.effects.identification import identify
from swtorch.effects.scales import ODDS, SCALES
from swtorch.effects.structures import CONSTANT
from swtorch.equations import correlation
from swtorch.equations.correlation import BasisSpec
from swtorch.equations.estimator import fit_covariance
from swtorch.errors import DesignError
from swtorch.notes import Note, info, warning
from swtorch.options import Options, Randomizing
from swtorch.progress import progress_bar
from swtorch.results.randomization import Interval, RandomizationTest, intervals_of
from swtorch.settings import Setting
from swtorch.trial.build import TrialData
from swtorch.trial.design import Design

LARGEST_LOG_RATIO = 20
TIE = 1e-9  # statistics that are this close, relatively, count as equal


def randomization_test(
    data: TrialData,
    predictions: Predictions,
    options: Options,
    bases: Sequence[BasisSpec],
    own: Randomizing,
    draws: int | None,
    allocations: Any,
    seed: int,
) -> RandomizationTest:
    """`Result.randomization_test` explains the last three arguments. What they leave open is the analysis's `own`."""
    draws = own.randomization_draws if draws is None else Setting("draws", kind="integer", minimum=1).clean(draws)
    allocations = own.allocations if allocations is None else allocations
    return _Randomization(data, predictions, options, bases, draws, allocations, seed).test()


def vet_randomizing(data: TrialData, randomizing: Randomizing) -> None:
    """Refuse a test that cannot be made, before the wait for the analysis."""
    if randomizing.allocations is None and not randomizing.randomization_test:
        return
    design = data.sample.design if data.untrimmed is None else data.untrimmed.sample.design
    given = randomizing.allocations
    listed = None if given is None else listed_allocations(given, design, design.start)
    if randomizing.randomization_test:
        reference_set(design.stratum, design.start, listed, randomizing.randomization_draws, np.random.default_rng(0))


class _Randomization:
    """Tests of any constant effect, all against the same allocations."""

    def __init__(
        self,
        data: TrialData,
        predictions: Predictions,
        options: Options,
        bases: Sequence[BasisSpec],
        draws: int,
        allocations: Any,
        seed: int,
    ) -> None:
        self.sample, in_transition = data.sample, None
        if data.untrimmed and predictions.training:
            self.sample, in_transition = data.untrimmed.sample, data.untrimmed.in_transition
        design, self.draws, self.seed = self.sample.design, draws, seed
        self.start, self.lags = with_transitions(design, in_transition)
        self.listed = None if allocations is None else listed_allocations(allocations, design, self.start)
        _, self.tried, self.exact = self._reference_set()
        self.basis = correlation.single_basis(bases)
        self.scale, self.drops_rows = SCALES[options.scale], predictions.completion is not None
        options = options.updated({"scale": "difference", "missing_outcomes": "drop"})
        self.blind = Blind(self.sample, predictions.observed(), options, self.scale.is_ratio)
        self.model = EffectModel(design, identify(design, CONSTANT), options)
        self.statistics = Statistics(self.model, self.lags, self._own_and_others, 1 + self.tried)
        self.at_zero = self._estimates(0.0)

    def _reference_set(self) -> tuple[Iterator[np.ndarray], int, bool]:
        rng = np.random.default_rng(self.seed)
        return reference_set(self.sample.design.stratum, self.start, self.listed, self.draws, rng)

    def _own_and_others(self) -> Iterator[np.ndarray]:
        yield self.start
        yield from self._reference_set()[0]

    def _taken_out(self, effect: float) -> float:
        """A supposed effect is a difference, or the logarithm of a ratio of means."""
        return -math.expm1(-max(effect, -LARGEST_LOG_RATIO)) if self.scale.is_ratio else effect

    def _shown(self, effect: float) -> float:
        """On the scale of the analysis. An odds ratio takes the risk under treatment as known."""
        shown = float(self.scale.shown(effect))
        if self.scale is not ODDS:
            return shown
        sample = self.sample
        risk = np.average(sample.outcome, weights=sample.people * sample.treated)
        return float(max(shown - risk, 0) / (1 - risk))

    def _estimates(self, effect: float) -> tuple[np.ndarray, np.ndarray]:
        """(1 + allocations,) each: the estimates and their standard errors, first under the trial's own starts."""
        residual, model, name = self.blind.residual(self._taken_out(effect)), self.model, self.basis
        with model.threads(), progress_bar("Re-randomizing", model.options.progress) as advance:
            cells = model.collapse(self.sample, residual, [name])
            covariance = fit_covariance(cells, name, center=True, effect_free=True)[0] if name != "identity" else None
            estimates, errors = self.statistics.of(cells, covariance, advance)
        errors = errors.clip(min=1e-10 * float(cells.residual.abs().max()) or np.inf)
        unit = float(np.average(self.sample.outcome, weights=self.sample.people)) if self.scale.is_ratio else 1.0
        return estimates / unit, errors / unit

    def test(self) -> RandomizationTest:
        statistics = np.divide(*self.at_zero)
        extreme = int((np.abs(statistics[1:]) >= abs(statistics[0]) * (1 - TIE)).sum())
        p_value = extreme / self.tried if self.exact else (extreme + 1) / (self.tried + 1)
        test = RandomizationTest(float(statistics[0]), p_value, self.tried, self.exact, tuple(self._test_notes()))
        intervals_of(test).find = self.interval
        return test

    def _test_notes(self) -> Iterator[Note]:
        if self.blind.predictions.training is None:
            message = "The test is exact only if the supplied predictions were made without the starts."
            yield info("supplied_predictions", message)
        if self.drops_rows:
            message = "The test leaves out the missing outcomes, so it is exact only if the starts did not cause them."
            yield info("missing_outcomes_dropped", message)
        if not self.sample.design.observed.all():
            message = "Missing cells stay where they are, so the test is exact only if the starts did not cause them."
            yield info("missing_cells", message)

    def interval(self, level: float) -> Interval:
        # The test rejects if at most this many of the other allocations are as extreme as the trial's own.
        counted = self.tried + (not self.exact)
        allowed = math.floor((1 - level) * counted + 1e-9) - (not self.exact)
        if allowed < self.exact:
            return Interval(self._shown(-math.inf), math.inf, (self._unbounded(level),))
        centre, error = (float(part[0]) for part in self.at_zero)
        if not math.isfinite(error):  # the residuals are all 0
            return Interval(self._shown(-math.inf), math.inf, (self._unbounded(level),))
        self.blind.prepare(self._taken_out(centre - 2 * error), self._taken_out(centre + 2 * error))
        known = {0.0: self.at_zero}

        def estimates(effect: float) -> tuple[np.ndarray, np.ndarray]:
            if effect not in known:
                known[effect] = self._estimates(effect)
            return known[effect]

        def excess(effect: float) -> float:
            sizes = np.abs(np.divide(*estimates(effect)))
            return float(sizes[0] * (1 - TIE) - np.sort(sizes[1:])[-1 - allowed])

        # The weights change with the effect that is taken out, so the estimate moves a little with it.
        for _ in range(20):
            remainder, error = (float(part[0]) for part in estimates(centre))
            if excess(centre) <= 0:
                break
            centre += float(np.clip(remainder, -0.5, 0.5)) if self.scale.is_ratio else remainder
        else:
            raise DesignError(f"The randomization test rejects every effect at the level {level:g}. Ask for a higher.")
        reach = error * float(special.stdtrit(max(self.model.residual_df, 1), (1 + level) / 2))
        low, high = (invert.limit(excess, centre, side * reach) for side in (-1, 1))
        unbounded = [self._unbounded(level)] if math.isinf(high - low) else []
        return Interval(self._shown(low), self._shown(high), (*unbounded, self._exactness()))

    def _unbounded(self, level: float) -> Note:
        cause = "allocations are too few, or too much alike," if self.exact else "draws are too few, or too much alike,"
        return warning(
            "unbounded_interval",
            f"the {level * 100:g}% randomization interval is unbounded: {self.tried:,} {cause} for the test to reject "
            f"even a huge effect at {1 - level:.3g}. A lower level may give limits.",
        )

    def _exactness(self) -> Note:
        doubts = []
        if self.sample.kind != "number":
            doubts.append(f"no {'binary outcome' if self.sample.kind == 'binary' else 'count'} can change in that way")
        if self.scale is ODDS:
            doubts.append("the limits are those of the risk ratio, turned into odds ratios at the treated risk")
        if not self.blind.is_linear:
            doubts.append("the learner was trained for three supposed effects, and interpolated between them")
        if self.blind.predictions.training is None:
            doubts.append("the supplied predictions stay the same for every supposed effect")
        if len(self.lags):
            doubts.append("transition rows count as untreated")
        change = "multiplies every outcome by the same" if self.scale.is_ratio else "adds to every outcome the same"
        rule = f"The randomization interval is exact if treatment {change} amount"
        if doubts:
            return info("approximate_interval", f"{rule}. Here it is approximate: {'; '.join(doubts)}.")
        return info("exact_interval", f"{rule}, and otherwise approximate.")


def with_transitions(design: Design, in_transition: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The starts, and how many periods before a start the transition cells lie, so that they move with it."""
    if in_transition is None:
        return design.start, np.empty(0)
    lags = (design.start[:, None] - design.time)[in_transition]
    lags = np.unique(lags[np.isfinite(lags)])
    # A cluster that ends the trial in transition starts just after it.
    due = np.where(in_transition, design.time, np.inf).min(1) + lags.max(initial=1)
    return np.where(np.isinf(design.start), due, design.start), lags

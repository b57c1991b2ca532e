"""The standardised mean outcome under each condition, and their difference and ratio."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swtorch.analysis import events
from swtorch.analysis.model import EffectModel, Estimates
from swtorch.analysis.predictions import Predictions
from swtorch.effects.estimands import ESTIMANDS
from swtorch.effects.scales import DIFFERENCE, RATIO, Scale
from swtorch.equations.cells import fullness
from swtorch.results.diagnostics import Means
from swtorch.results.inference import Contrast
from swtorch.trial.design import Design, sum_by
from swtorch.trial.sample import Sample

HALVINGS = 60
ROUNDING = 1e-9  # of the largest mean


def standardised_means(predictions: Predictions, model: EffectModel, estimates: Estimates) -> Means:
    """The mean had no cluster been treated, what the headline effect makes of it, and the observed means."""
    sample, headline = predictions.observed().sample, estimates.inference.headline()
    observed_control, observed_treated = (
        float(np.average(sample.outcome, weights=sample.people * rows)) for rows in (~sample.treated, sample.treated)
    )
    limits = _limits(sample)
    standard = _Standard(predictions.completed, model, estimates, _cell_weights(predictions, model))
    compared = events.comparing_cells(model.design, model.effects.used, model.design.duration > 0)
    all_periods = standard.is_possible(limits, compared)
    if not all_periods:
        standard = replace(standard, weight=standard.weight * compared)

    control = _nearest_possible(standard.control, headline, limits)
    treated = float(np.clip(model.scale.apply(control, headline.estimate), *limits))
    difference, ratio = (standard.contrast(scale, control, treated) for scale in (DIFFERENCE, RATIO))
    has_ratio = sample.kind != "number" or model.scale.is_ratio
    ratio = ratio if has_ratio else None
    return Means(control, treated, difference, ratio, observed_control, observed_treated, all_periods)


def standard_weights(design: Design, estimand: str) -> np.ndarray:
    """(clusters, periods) Those of the estimand. A small cell counts by its size, as it does in the mixed weights."""
    weight = ESTIMANDS[estimand].cell_weights(design)
    return weight * fullness(design.size) if ESTIMANDS[estimand].unit == "cluster" else weight


def control_levels(sample: Sample, scale: Scale, weight: np.ndarray, coefficient: np.ndarray) -> np.ndarray:
    """(strata, periods) The control mean at which, with the effects, the weighted cells have the mean that was seen.

    `weight` is (clusters, periods), and `coefficient` has each (groups, periods) effect on the link's scale.
    """
    design = sample.design
    seen = design.period_means(sample.cell_means(sample.outcome), weight)
    if scale.link == "logit":  # modelled missing outcomes can leave the range
        seen = seen.clip(0, 1)
    group_weight, stratum, strata = design.per_group(weight), design.group_stratum, len(design.strata)
    target = seen * sum_by(stratum, group_weight, strata)
    low, high = (scale.apply(seen, scale.shown(-extreme)) for extreme in (coefficient.max(), coefficient.min()))
    for _ in range(HALVINGS):
        level = (low + high) / 2
        above = sum_by(stratum, scale.apply(level[stratum], scale.shown(coefficient)) * group_weight, strata) > target
        low, high = np.where(above, low, level), np.where(above, level, high)
    return np.asarray(level)


def _cell_weights(predictions: Predictions, model: EffectModel) -> np.ndarray:
    """(clusters, periods) The cells that were analysed, and those of periods that say nothing about a ratio."""
    design, cells = model.design, model.effects.used
    if model.scale.is_ratio:
        cells = cells | (design.observed & ~events.telling_cells(predictions.sample, model.scale))
    return np.asarray(standard_weights(design, model.options.estimand) * cells)


def _limits(sample: Sample) -> tuple[float, float]:
    """Between which a mean of such outcomes must lie."""
    if sample.outcome.min() < 0:
        return -math.inf, math.inf
    is_share = sample.kind != "rate" and sample.outcome.max() <= 1
    return 0.0, 1.0 if is_share else math.inf


def _nearest_possible(control: float, headline: Contrast, limits: tuple[float, float]) -> float:
    """The nearest control mean that is possible with and without the effect, or NaN if none is."""
    low, high = limits
    if headline.scale == DIFFERENCE.name:
        low, high = low + max(-headline.estimate, 0), high - max(headline.estimate, 0)
    elif headline.scale == RATIO.name:
        high /= max(headline.estimate, 1)
    return min(max(control, low), high) if low <= high + ROUNDING else math.nan


@dataclass(frozen=True, eq=False)
class _Standard:
    """The cells to which means are standardised."""

    sample: Sample
    model: EffectModel
    estimates: Estimates
    weight: np.ndarray  # (clusters, periods)

    @cached_property
    def _group_weight(self) -> np.ndarray:
        return self.model.design.per_group(self.weight)

    @cached_property
    def _coefficient(self) -> np.ndarray:
        """(groups, periods) Each cell's effect on the link's scale."""
        return self.model.effects.in_cells(self.estimates.inference.beta)

    def _total(self, per_group: np.ndarray | float) -> np.ndarray:
        """(strata, periods) The weighted sum of a (groups, periods) table."""
        design = self.model.design
        return sum_by(design.group_stratum, per_group * self._group_weight, len(design.strata))

    @cached_property
    def level(self) -> np.ndarray:
        """(strata, periods) The control means."""
        return control_levels(self.sample, self.model.scale, self.weight, self._coefficient)

    @property
    def control(self) -> float:
        return float(np.average(self.level, weights=self._total(1.0)))

    def is_possible(self, limits: tuple[float, float], compared: np.ndarray) -> bool:
        """Whether both means lie within limits: overall, and in each period that has no `compared` cells."""
        design = self.model.design
        one_sided = sum_by(design.stratum, self.weight * ~compared, len(design.strata)) > 0
        control = np.append(self.level[one_sided], self.control)
        both = np.append(control, self.model.scale.apply(control, self.estimates.inference.headline().estimate))
        margin = ROUNDING * np.abs(both).max()
        return bool(limits[0] - margin <= both.min() and both.max() <= limits[1] + margin)

    def contrast(self, scale: Scale, control: float, treated: float) -> Contrast | None:
        """The two means compared on any scale, with a standard error by the delta method."""
        own, headline = self.model.scale, self.estimates.inference.headline()
        if scale is own:
            return headline
        both = np.array([control, treated])
        if math.isnan(control) or min(scale.mean_derivative(both).min(), own.mean_derivative(both).min()) <= 0:
            return None
        # The derivatives of the contrast, on its link's scale, in the headline's coefficient and in the control mean.
        by_headline = own.mean_derivative(treated) / scale.mean_derivative(treated)
        by_control = by_headline / own.mean_derivative(control) - 1 / scale.mean_derivative(control)
        std_error = math.nan if math.isnan(headline.std_error) else self._std_error(by_headline, by_control)
        return Contrast(float(scale.between(control, treated)), std_error, headline.df, scale.name)

    def _std_error(self, by_headline: float, by_control: float) -> float:
        effects, estimates = self.model.effects, self.estimates
        through_outcomes, by_terms = self._control_influence()
        gradient = by_headline * effects.headline + by_control * by_terms
        of_coefficients = self.model.tensor(gradient if effects.loadings is None else gradient @ effects.loadings)
        influence = (estimates.first.influence(estimates.correction) @ of_coefficients).cpu().numpy()
        # The first repeat stands for all, at their variance.
        influence *= np.sqrt(gradient @ estimates.inference.vcov @ gradient / np.square(influence).sum(1).mean())
        influence += by_control * through_outcomes[self.model.clusters]
        return float(np.sqrt(np.square(influence).sum(1).mean()))

    def _control_influence(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cluster's influence on the control mean at fixed effects, and that mean's derivative in each term."""
        design, scale, term = self.model.design, self.model.scale, self.model.effects.term
        fitted = scale.apply(self.level[design.group_stratum], scale.shown(self._coefficient))
        share = self._total(1.0) / self.weight.sum()
        derivative = scale.mean_derivative(fitted)
        information = self._total(derivative)
        by_total = share * scale.mean_derivative(self.level) / np.where(information > 0, information, np.inf)
        residual = self.weight * (self.sample.cell_means(self.sample.outcome) - fitted[design.group])
        clusters = len(design.clusters)
        through_outcomes = (by_total[design.stratum] * residual).sum(1) * math.sqrt(clusters / (clusters - 1))
        by_cell = -by_total[design.group_stratum] * self._group_weight * derivative
        return through_outcomes, np.bincount(term[term >= 0], by_cell[term >= 0], len(self.model.effects.terms))

"""The standardised mean outcome under each condition, and their difference and ratio."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swtorch.effects.scales import DIFFERENCE, RATIO, Scale
from swtorch.effects.standardising import control_levels, standard_weights
from swtorch.equations.cells import fullness
from swtorch.inference.model import Model, Solved
from swtorch.nuisance.predictions import Predictions
from swtorch.outcomes.events import informative_cells
from swtorch.outcomes.kinds import kind_of
from swtorch.results.diagnostics import Means
from swtorch.results.estimates import Estimates
from swtorch.results.inference import Contrast
from swtorch.trial.design import sum_by
from swtorch.trial.sample import Sample

ROUNDING = 1e-9  # of the largest mean


def observed_means(sample: Sample) -> tuple[float, float]:
    """The plain ones, under control and under treatment."""
    people, total = (sample.design.per_group(own * sample.usable) for own in sample.cell_totals())
    sides = ~sample.design.exposure.treated, sample.design.exposure.treated
    control, treated = (float(total[side].sum() / people[side].sum()) for side in sides)
    return control, treated


def standardised_means(predictions: Predictions, solved: Solved) -> Means:
    """The mean had no cluster been treated, what the headline effect makes of it, and the observed means."""
    model, sample, headline = solved.model, predictions.observed().sample, solved.estimates.headline()
    observed_control, observed_treated = observed_means(sample)
    kind, design = kind_of(sample), model.design
    limits = kind.mean_limits(sample)
    cells = model.effects.used | (predictions.sample.usable & ~informative_cells(predictions.sample, model.scale))
    weight = standard_weights(
        design, model.estimand, design.observed if design.one_person_a_cell else fullness(design.size)
    )
    weight = weight * cells
    standard = _Standard(predictions.completed, model, solved.estimates, weight)
    compared = design.comparing_cells(model.effects.used, design.exposure.treated)
    all_periods = standard.is_possible(limits, compared)
    if not all_periods:
        standard = replace(standard, weight=weight * compared)

    low, high = model.scale.control_limits(headline.estimate, *limits)
    control = min(max(standard.control, low), high) if low <= high + ROUNDING else math.nan
    treated = float(np.clip(model.scale.apply(control, headline.estimate), *limits))
    difference = standard.contrast(DIFFERENCE, control, treated)
    has_ratio = not kind.is_continuous or model.scale.is_ratio
    ratio = standard.contrast(RATIO, control, treated) if has_ratio else None
    return Means(control, treated, difference, ratio, observed_control, observed_treated, all_periods)


@dataclass(frozen=True, eq=False)
class _Standard:
    """The cells to which means are standardised."""

    sample: Sample
    model: Model
    estimates: Estimates
    weight: np.ndarray  # (clusters, periods)

    @cached_property
    def _group_weight(self) -> np.ndarray:
        return self.model.design.per_group(self.weight)

    @cached_property
    def _coefficient(self) -> np.ndarray:
        """(groups, periods) Each cell's effect on the link's scale."""
        return self.model.effects.in_cells(self.estimates.beta)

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
        both = np.append(control, self.model.scale.apply(control, self.estimates.headline().estimate))
        margin = ROUNDING * np.abs(both).max()
        return bool(limits[0] - margin <= both.min() and both.max() <= limits[1] + margin)

    def contrast(self, scale: Scale, control: float, treated: float) -> Contrast | None:
        """The two means compared on any scale, with a standard error by the delta method."""
        own, headline = self.model.scale, self.estimates.headline()
        if scale.link == own.link:
            return headline
        both = np.array([control, treated])
        if math.isnan(control) or min(scale.mean_derivative(both).min(), own.mean_derivative(both).min()) <= 0:
            return None
        # The derivatives of the contrast, on its link's scale, in the headline's coefficient and in the control mean.
        by_headline = own.mean_derivative(treated) / scale.mean_derivative(treated)
        by_control = by_headline / own.mean_derivative(control) - 1 / scale.mean_derivative(control)
        std_error = math.nan if math.isnan(headline.std_error) else self._std_error(by_headline, by_control)
        return Contrast(float(scale.between(control, treated)), std_error, headline.df, scale.name, headline.level)

    def _std_error(self, by_headline: float, by_control: float) -> float:
        effects, estimates = self.model.effects, self.estimates
        through_outcomes, by_terms = self._control_influence()
        gradient = by_headline * effects.headline + by_control * by_terms
        assert estimates.influence is not None
        influence = estimates.influence.values[0] @ gradient  # (versions, clusters)
        # The first repeat stands for all, at their variance.
        influence *= np.sqrt(gradient @ estimates.vcov @ gradient / np.square(influence).sum(1).mean())
        influence += by_control * through_outcomes[effects.clusters]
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

"""The estimating equations of one analysis: what they assume, what they see of the rows, and their solution."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from swtorch._utils.deferred import torch
from swtorch._utils.devices import float64_device
from swtorch._utils.threads import LARGE_ARRAY, threads_if
from swtorch.effects.estimands import ESTIMANDS, Estimand
from swtorch.effects.identification import Effects
from swtorch.effects.scales import SCALES, Scale
from swtorch.equations import correlation, links
from swtorch.equations.cells import Cells, Cohort, Within
from swtorch.equations.correlation import BasisSpec
from swtorch.equations.estimator import Fit, fit_bases
from swtorch.equations.ratios import fit_ratio
from swtorch.inference.variances import CR3, Variance
from swtorch.notes import Note
from swtorch.options import Options
from swtorch.results.estimates import Estimates, Influence
from swtorch.results.inference import Compliance, Test
from swtorch.trial.design import Design
from swtorch.trial.sample import Sample
from swtorch.trial.within import spread_within

INDEPENDENCE = ("identity",)


@dataclass(frozen=True, eq=False)
class Model:
    """What the equations assume. Of the options, `correlation` and `correction` are resolved into the last fields."""

    effects: Effects
    options: Options
    bases: tuple[BasisSpec, ...] = INDEPENDENCE
    variance: Variance = CR3

    @property
    def design(self) -> Design:
        return self.effects.design

    @property
    def scale(self) -> Scale:
        return SCALES[self.options.scale]

    @property
    def estimand(self) -> Estimand:
        return ESTIMANDS[self.options.estimand]

    @property
    def is_large(self) -> bool:
        """Whether the matrices of all clusters together repay several threads, or a GPU."""
        clusters, periods = self.design.size.shape
        return clusters * periods * max(periods, self.effects.n_coefficients) >= LARGE_ARRAY

    def threads(self) -> AbstractContextManager[None]:
        return threads_if(self.is_large)

    def tensor(self, array: np.ndarray) -> torch.Tensor:
        """An array on the device of the equations."""
        return torch.as_tensor(array, device=self.device)

    @cached_property
    def device(self) -> torch.device:
        return float64_device(self.options.device, self.is_large)

    def cells(self, means: np.ndarray) -> Cells:
        """The equations' view of (clusters, periods) residual means."""
        design, effects = self.design, self.effects
        clusters = effects.clusters
        bounds = np.searchsorted(design.group[clusters], np.arange(len(design.group_stratum) + 1))
        used = None if effects.used.all() else effects.used[clusters]

        def of_used(table: np.ndarray) -> torch.Tensor:
            taken = table.take(clusters, axis=0)
            return self.tensor(taken if used is None else np.multiply(taken, used, out=taken))

        size, weight = of_used(design.size), self.estimand.cell_weights(design)
        return Cells(
            residual=of_used(means),
            size=size,
            weight=size if weight is design.size else of_used(weight),
            time=self.tensor(design.time.astype(float)),
            treatment=self.tensor(design.centre_by_stratum(effects.columns())),
            bounds=tuple(bounds.tolist()),
            stratum=self.tensor(design.group_stratum.copy()),
            n_strata=len(design.strata),
            pivotal=self.tensor(effects.pivotal[clusters]),
            headline=self.tensor(effects.headline_of_coefficients),
            by_precision=self.estimand.by_precision,
        )

    def cells_of(self, sample: Sample, residual: np.ndarray) -> Cells:
        """That of (rows,) residuals. Derived numbers may tell more in some cells than in others."""
        cells, derived, clusters = self.cells(sample.cell_means(residual)), sample.derived, self.effects.clusters
        if derived and derived.information is not None:
            cells = cells.reweighted(self.tensor(derived.information[clusters]))
        if derived and derived.mean_residual is not None:
            cells = replace(cells, mean_residual=self.tensor(derived.mean_residual[clusters]) * cells.observed)
        return cells

    def collapse(self, sample: Sample, residual: np.ndarray, prediction: np.ndarray | None = None) -> Cells:
        """The equations' view of (rows,) residuals, with as much about the rows as the bases need.

        A ratio also needs the `prediction` that the residuals are left from, and is seen at its fit under independence.
        """
        cells = self.cells_of(sample, residual)
        if not self.scale.is_linear:
            assert prediction is not None
            cells = links.at_independence(cells, self.cells(sample.cell_means(prediction)).residual, self.scale.link)
        return self._with_rows(sample, residual, cells)

    def without_effects(self, sample: Sample, prediction: np.ndarray, effect: np.ndarray) -> Cells:
        """What (rows,) predictions and (groups, periods) effects leave. For a ratio, both are on the link's scale."""
        residual, table = sample.outcome - prediction, self.tensor(effect)
        cells = self.cells_of(sample, residual)
        if self.scale.is_linear:
            return self._with_rows(sample, residual, replace(cells, residual=cells.less(cells.residual, table)))
        centred = self.tensor(self.design.centre_by_stratum(effect[:, :, None].copy()))
        predicted = self.cells(sample.cell_means(prediction)).residual
        cells = links.at_effects(replace(cells, treatment=centred), predicted, self.scale.link, table.new_ones(1))
        cells = self._with_rows(sample, residual, cells)
        assert cells.linked is not None
        return replace(cells, residual=cells.less(cells.residual, cells.linked.eta), linked=None, derivative_ratio=None)

    def _with_rows(self, sample: Sample, residual: np.ndarray, cells: Cells) -> Cells:
        needs_spread = correlation.knows_sizes(self.bases) and not self.design.one_person_a_cell
        needs_cohort = "individual" in self.bases and sample.person is not None and sample.rows_are != "rates"
        if not needs_spread and not needs_cohort:
            return cells
        deviation = residual - sample.cell_means(residual).ravel()[sample.cell]
        factor = self._pearson_factor(sample, cells)
        if needs_spread:
            overlap = None if sample.followup is None else self.tensor(sample.followup.overlap[self.effects.clusters])
            cells = replace(cells, within=Within(*spread_within(sample, deviation, factor)), overlap=overlap)
        if needs_cohort:
            cells = replace(cells, cohort=self._cohort(sample, deviation if factor is None else deviation * factor))
        return cells

    def _pearson_factor(self, sample: Sample, cells: Cells) -> np.ndarray | None:
        """(rows,) For a ratio, what turns a row's deviation into a Pearson residual on the link's scale."""
        if cells.irls_weight is None:
            return None
        unit = 1.0 if cells.linked is None else links.residual_unit(cells.linked)[cells.group]
        factor = np.zeros(self.design.size.shape)
        factor[self.effects.clusters] = (cells.sqrt_irls_weight / unit).cpu().numpy()
        return np.asarray(factor.ravel()[sample.cell])

    def _cohort(self, sample: Sample, deviation: np.ndarray) -> Cohort:
        assert sample.person is not None
        used = self.effects.used.ravel()[sample.cell]
        place = np.zeros(len(self.design.clusters), dtype=int)
        place[self.effects.clusters] = np.arange(len(self.effects.clusters))
        cell = place[sample.cluster] * len(self.design.periods) + sample.period
        return Cohort(*(self.tensor(part[used]) for part in (cell, sample.person, deviation)))

    def solve(self, sample: Sample, predictions: Sequence[np.ndarray]) -> Solved:
        """Solve the equations for the (rows,) predictions of each repeat."""
        return self.average(self.fit(sample, prediction) for prediction in predictions)

    def fit(self, sample: Sample, prediction: np.ndarray) -> Fit:
        """The solution for one repeat's (rows,) predictions."""
        residual, options = sample.outcome - prediction, self.options
        if self.scale.is_linear:
            return fit_bases(self.collapse(sample, residual), self.bases, options.center, options.solver)
        cells, predicted = (self.cells(sample.cell_means(rows)) for rows in (residual, prediction))
        with_rows = partial(self._with_rows, sample, residual)
        return fit_ratio(cells, predicted.residual, self.scale.link, self.bases, options.solver, with_rows)

    def average(self, fits: Iterable[Fit]) -> Solved:
        """Over the repeats. The covariance is the mean one, plus what the splits add to their mean."""
        effects = self.effects
        first, converged, betas, covariances, influences = None, True, [], [], []
        for fit in fits:
            influence = self.variance.influence(fit)
            covariances.append((influence.mT @ influence).mean(0).cpu().numpy())
            influences.append(effects.to_terms(influence.cpu().numpy()))
            betas.append(fit.solution.beta.cpu().numpy())
            converged &= fit.solution.converged
            first = first or fit
        assert first is not None
        vcov = np.mean(covariances, axis=0)
        if len(betas) > 1:
            vcov += np.cov(np.transpose(betas)) / len(betas)

        splits, vcov = effects.to_terms(np.array(betas)), effects.to_terms(effects.to_terms(vcov).T)
        # Outcomes that do not vary among the clusters compared leave a variance of 0, which is no estimate.
        varies = vcov.diagonal() > 1e-20 * float(max(map(abs, first.moments.cells.residual.aminmax())) ** 2)
        estimates = Estimates(
            beta=splits.mean(0),
            vcov=vcov,
            unsupported=effects.fragile | ~varies,
            eventless=np.zeros_like(varies),
            headline_weights=effects.headline,
            df=self.variance.df(first, effects),
            scale=self.scale.name,
            level=self.options.level,
            terms=tuple(effects.names),
            influence=Influence(self.design.clusters, effects.clusters, np.array(influences), splits),
        )
        return Solved(self, estimates, first, converged)


@dataclass(frozen=True, eq=False)
class Solved:
    """The estimates, and the equations that gave them."""

    model: Model
    estimates: Estimates
    first: Fit  # of the first repeat
    converged: bool
    notes: tuple[Note, ...] = ()  # on what the data decided
    compliance: Compliance | None = None  # of a complier effect; `first` is then of the outcome less that effect

    @property
    def influence(self) -> Influence:
        assert self.estimates.influence is not None
        return self.estimates.influence

    @property
    def n_equations(self) -> int:
        """Those that are distinct."""
        return len(self.first.solution.beta) + self.first.solution.surplus

    @property
    def goodness_of_fit(self) -> Test | None:
        """The chi-squared test of Q, if there are more equations than effects."""
        solution = self.first.solution
        if not solution.surplus:
            return None
        p_value = float(special.chdtrc(solution.surplus, solution.objective))
        return Test("the equations agree", solution.objective, solution.surplus, None, p_value)

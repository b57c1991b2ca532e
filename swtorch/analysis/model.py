"""One effect structure on one design, and the step from residuals to estimates under it."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import torch
from scipy import special

from swtorch._utils.devices import float64_device
from swtorch._utils.threads import LARGE_ARRAY, threads_if
from swtorch.analysis.within import spread_within
from swtorch.effects.estimands import ESTIMANDS
from swtorch.effects.identification import Effects, Support, resting_on_one_cluster, support
from swtorch.effects.scales import SCALES, Scale
from swtorch.equations import correlation, cr2, links
from swtorch.equations.cells import Cells, Cohort
from swtorch.equations.correlation import BasisSpec
from swtorch.equations.estimator import Fit, fit_bases
from swtorch.equations.ratios import fit_ratio
from swtorch.errors import DesignError
from swtorch.options import Options
from swtorch.results.inference import Inference, Satterthwaite, Test
from swtorch.trial.design import Design, sum_by
from swtorch.trial.sample import Sample


@dataclass(frozen=True, eq=False)
class Estimates:
    """The solved equations, averaged over the repeats."""

    bases: tuple[BasisSpec, ...]
    correction: str
    inference: Inference
    first: Fit  # of the first repeat
    # (repeats, versions, clusters in the equations) On the headline. The variance is the mean sum of their squares.
    influence: np.ndarray
    split_estimates: list[float]  # each repeat's headline; for a ratio, its logarithm
    converged: bool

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

    def inflated(self, factor: float) -> "Estimates":
        """The same, with every standard error times this factor."""
        inference = replace(self.inference, vcov=self.inference.vcov * factor**2)
        return replace(self, inference=inference, influence=self.influence * factor)

    def withholding(self, eventless: np.ndarray) -> "Estimates":
        """The same, with no standard error for these (terms,) on their own."""
        return replace(self, inference=replace(self.inference, eventless=eventless))


@dataclass(frozen=True, eq=False)
class EffectModel:
    """What the estimating equations assume, before they see any outcome."""

    design: Design
    effects: Effects
    options: Options

    @property
    def scale(self) -> Scale:
        return SCALES[self.options.scale]

    @cached_property
    def clusters(self) -> np.ndarray:
        """The clusters that enter the equations, sorted by group."""
        order = np.argsort(self.design.group, kind="stable")
        return order[self.effects.used[order].any(1)]

    @cached_property
    def _resting_on_one_cluster(self) -> tuple[np.ndarray, np.ndarray]:
        return resting_on_one_cluster(self.design, self.effects)

    @property
    def fragile(self) -> np.ndarray:
        """(terms,) Those that would be lost with some single cluster."""
        return self._resting_on_one_cluster[0]

    @property
    def pivotal(self) -> np.ndarray:
        """(clusters,) Those without which some term would be lost."""
        return self._resting_on_one_cluster[1]

    @cached_property
    def support(self) -> Support:
        return support(self.design, self.effects)

    @cached_property
    def term_names(self) -> np.ndarray:
        """(terms,)"""
        names = [self.effects.structure.term_name(term, self.design.period_names) for term in self.effects.terms]
        return np.array(names, dtype=object)

    @cached_property
    def residual_df(self) -> int:
        """Clusters minus effects. Each stratum after the first costs one more; one with a single sequence has none."""
        design = self.design
        members = np.bincount(design.stratum[self.clusters], minlength=len(design.strata))
        informative = members[(np.bincount(design.group_stratum) > 1) & (members > 0)]
        return int(informative.sum() - (len(informative) - 1) - self.effects.n_coefficients)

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
        design, used, clusters = self.design, self.effects.used, self.clusters
        estimand = ESTIMANDS[self.options.estimand]
        weight = estimand.cell_weights(design)
        bounds = np.searchsorted(design.group[clusters], np.arange(len(design.group_stratum) + 1))
        return Cells(
            residual=self.tensor((means * used)[clusters]),
            size=self.tensor((design.size * used)[clusters]),
            weight=self.tensor((weight * used)[clusters]),
            time=self.tensor(design.time.astype(float)),
            treatment=self.tensor(self.centred(self.effects.columns())),
            bounds=tuple(bounds.tolist()),
            stratum=self.tensor(design.group_stratum.copy()),
            n_strata=len(design.strata),
            pivotal=self.tensor(self.pivotal[clusters]),
            headline=self.tensor(self.effects.headline_of_coefficients),
            by_precision=estimand.by_precision,
        )

    def centred(self, columns: np.ndarray) -> np.ndarray:
        """Take from (groups, periods, columns) regressors their mean over the clusters of the stratum, in place."""
        design = self.design
        stratum = design.group_stratum
        share = np.bincount(design.group) / np.bincount(design.stratum)[stratum]
        means = sum_by(stratum, columns.reshape(len(share), -1) * share[:, None], len(design.strata))
        columns -= means.reshape(-1, *columns.shape[1:])[stratum]
        return columns

    def collapse(
        self, sample: Sample, residual: np.ndarray, bases: Sequence[BasisSpec], prediction: np.ndarray | None = None
    ) -> Cells:
        """The equations' view of (rows,) residuals, with as much about the rows as these bases need.

        A ratio also needs the `prediction` that the residuals are left from, and is seen at its fit under independence.
        """
        cells = self.cells(sample.cell_means(residual))
        if self.scale.is_ratio:
            assert prediction is not None
            cells = links.at_independence(cells, self.cells(sample.cell_means(prediction)).residual, self.scale.link)
        return self._with_rows(sample, residual, bases, cells)

    def _with_rows(self, sample: Sample, residual: np.ndarray, bases: Sequence[BasisSpec], cells: Cells) -> Cells:
        needs_spread = correlation.knows_sizes(bases) and (self.design.size != self.design.observed).any()
        needs_cohort = "individual" in bases and sample.person is not None and sample.rows_are != "rates"
        if not needs_spread and not needs_cohort:
            return cells
        deviation = residual - sample.cell_means(residual).ravel()[sample.cell]
        factor = self._pearson_factor(sample, cells)
        if needs_spread:
            overlap = None if sample.followup is None else self.tensor(sample.followup.overlap[self.clusters])
            cells = replace(cells, within=spread_within(sample, deviation, factor), overlap=overlap)
        if needs_cohort:
            cells = replace(cells, cohort=self._cohort(sample, deviation if factor is None else deviation * factor))
        return cells

    def _pearson_factor(self, sample: Sample, cells: Cells) -> np.ndarray | None:
        """(rows,) For a ratio, what puts a row's deviation on the link's scale with the same variance in all cells."""
        if cells.linked is None:
            return None
        factor = np.zeros(self.design.size.shape)
        factor[self.clusters] = (cells.side / links.residual_unit(cells.linked)[cells.group]).cpu().numpy()
        return np.asarray(factor.ravel()[sample.cell])

    def _cohort(self, sample: Sample, deviation: np.ndarray) -> Cohort:
        assert sample.person is not None
        used = self.effects.used.ravel()[sample.cell]
        place = np.zeros(len(self.design.clusters), dtype=int)
        place[self.clusters] = np.arange(len(self.clusters))
        cell = place[sample.cluster] * len(self.design.periods) + sample.period
        return Cohort(*(self.tensor(part[used]) for part in (cell, sample.person, deviation)))

    def solve(
        self, sample: Sample, predictions: Sequence[np.ndarray], bases: Sequence[BasisSpec], correction: str
    ) -> Estimates:
        """The estimates from the (rows,) predictions of each repeat."""
        fits = (self._fit(sample, prediction, bases) for prediction in predictions)
        return self.average(fits, len(predictions), bases, correction)

    def _fit(self, sample: Sample, prediction: np.ndarray, bases: Sequence[BasisSpec]) -> Fit:
        residual, options = sample.outcome - prediction, self.options
        if not self.scale.is_ratio:
            return fit_bases(self.collapse(sample, residual, bases), bases, options.center, options.solver)
        cells, predicted = (self.cells(sample.cell_means(rows)) for rows in (residual, prediction))
        with_rows = partial(self._with_rows, sample, residual, bases)
        return fit_ratio(cells, predicted.residual, self.scale.link, bases, options.solver, with_rows)

    def average(self, fits: Iterable[Fit], n_repeats: int, bases: Sequence[BasisSpec], correction: str) -> Estimates:
        """Over the repeats. The variance is the mean one, plus what the splits add to their mean."""
        effects = self.effects
        first, converged, betas, influence = None, True, [], []
        vcov = np.zeros((effects.n_coefficients,) * 2)
        for fit in fits:
            own = fit.influence(correction)
            vcov += (own.mT @ own).mean(0).cpu().numpy() / n_repeats
            influence.append((own @ fit.moments.cells.headline).cpu().numpy())
            betas.append(fit.solution.beta.cpu().numpy())
            converged &= fit.solution.converged
            first = first or fit
        assert first is not None
        if n_repeats > 1:
            vcov += np.cov(np.transpose(betas)) / n_repeats

        beta = effects.to_terms(np.array(betas))
        vcov = effects.to_terms(effects.to_terms(vcov).T)
        # Outcomes that do not vary among the clusters compared leave a variance of 0, which is no estimate.
        varies = vcov.diagonal() > 1e-20 * float(first.moments.cells.residual.square().max())
        unsupported = self.fragile | ~varies
        eventless = np.zeros_like(unsupported)  # until `Estimates.withholding`
        df = self._df(first, correction)
        inference = Inference(beta.mean(0), vcov, unsupported, eventless, effects.headline, df, self.scale.name)
        split_estimates = (beta @ effects.headline).tolist()
        return Estimates(tuple(bases), correction, inference, first, np.array(influence), split_estimates, converged)

    def _df(self, fit: Fit, correction: str) -> float | Satterthwaite:
        if correction != "kc" and self.residual_df > 0:
            return float(self.residual_df)
        cells = fit.moments.cells
        affordable = cr2.fits_in_memory(cells.n_clusters, cells.n_periods, cells.n_strata, cells.n_effects)
        if len(fit.moments.bases) > 1 or not affordable:
            raise DesignError(
                f"{self.effects.n_coefficients:,} effects leave no degrees of freedom with {len(self.clusters):,} "
                "clusters. Choose a simpler effect structure."
            )
        parts = fit.cr2
        own, through_fit, through_data = (
            self.effects.to_terms(part.cpu().numpy()) for part in (parts.own, parts.through_fit, parts.through_data)
        )
        return Satterthwaite(own, through_fit, through_data, parts.omega.cpu().numpy())

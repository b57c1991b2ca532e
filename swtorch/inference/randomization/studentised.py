"""The studentised statistic: under each allocation, the headline effect over its robust standard error.

It is a difference on every scale, so that no allocation can fail to give one.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from swtorch._utils.deferred import torch
from swtorch._utils.progress import Advance, progress_bar
from swtorch.effects.identification import LEFT_OUT, Effects, identify
from swtorch.effects.scales import ODDS
from swtorch.effects.structures import CONSTANT
from swtorch.equations.cells import Cells
from swtorch.equations.covariance import Covariance, basis_of
from swtorch.equations.estimator import Fit
from swtorch.equations.moments import Moments
from swtorch.equations.solvers import solve
from swtorch.inference.model import Model, Solved
from swtorch.inference.randomization.batched import estimate_and_error
from swtorch.inference.randomization.sharp_null import Refits, SharpNull, Shuffling
from swtorch.inference.randomization.weights import blind_covariance, masked_weights
from swtorch.nuisance.predictions import Predictions
from swtorch.trial.sample import Sample

CORRECTED_UP_TO = 100  # clusters; beyond that the leverage correction costs time and changes nothing
BATCH_NUMBERS = 2**20  # in the largest array of a batch
MOST_NUMBERS = 2**23  # in all clusters' weight matrices; a larger trial takes its allocations one by one
KEPT_CELLS = 5 * 10**7  # over all allocations, up to which their batches are kept for the next test


class Studentised(SharpNull):
    """That of `Result.randomization_test`. Its hypotheses are of a constant effect."""

    divides_ratios = True

    def __init__(self, sample: Sample, predictions: Predictions, solved: Solved, shuffling: Shuffling) -> None:
        super().__init__(sample, predictions, solved, shuffling)
        self.model = Model(identify(sample.design, CONSTANT, self.sample.usable), self.blind.options, (self.basis,))
        self.statistics = Statistics(self.model, shuffling.lags, shuffling.own_and_others, 1 + self.tried)

    def _refits(self, effect: float) -> Refits:
        residual, model = self.blind.residual(effect), self.model
        with model.threads(), progress_bar("Re-randomizing", model.options.progress) as advance:
            cells = model.collapse(self.sample, residual)
            estimates, std_errors = self.statistics.of(cells, blind_covariance(cells, self.basis), advance)
        rounding = 1e-10 * float(cells.residual.abs().max())
        std_errors = std_errors.clip(min=rounding or np.inf)  # residuals that are all 0 give statistics of 0
        unit = self.blind.unit(effect)
        return Refits(estimates / unit, std_errors / unit)

    def first_guess(self) -> tuple[float, float]:
        return self.at(0.0).own

    def approximation(self) -> str | None:
        if self.scale is not ODDS:
            return super().approximation()
        return "each supposed odds ratio is taken out of the risks that are fitted to the periods"


@dataclass(frozen=True, eq=False)
class _Batch:
    """Allocations that identify the same effects. Clusters are in the order of the equations."""

    places: list[int]  # among all allocations
    effects: Effects  # of the first
    term: np.ndarray  # (allocations, clusters, periods)
    cluster: np.ndarray  # (patterns,) A pattern is a cluster with the cells that some allocation uses.
    used: np.ndarray  # (patterns, periods)
    pattern: np.ndarray  # (allocations, clusters), or a single row if they all use the same cells


class Statistics:
    """`blind` is the constant effect on every cell, and `lags` says how long before a start the transitions lie."""

    def __init__(
        self, blind: Model, lags: np.ndarray, allocations: Callable[[], Iterable[np.ndarray]], number: int
    ) -> None:
        self.blind, self.lags, self.allocations, self.number = blind, lags, allocations, number
        clusters, periods = blind.design.size.shape
        effects = identify(blind.design, blind.options.structure, blind.effects.used).n_coefficients
        numbers = clusters * max(periods, effects) ** 2
        self.in_batches = numbers <= MOST_NUMBERS
        # Allocations that use the same cells share their weights, so many more of them fit into a batch.
        self.batch_size = max(1, BATCH_NUMBERS // numbers)
        self.shared_batch_size = max(1, BATCH_NUMBERS // (clusters * max(periods, effects) * effects))
        self.kept: list[_Batch] | None = None

    def of(self, cells: Cells, covariance: Covariance | None, advance: Advance) -> tuple[np.ndarray, np.ndarray]:
        """(allocations,) each: the effects and their standard errors, from the residuals of `blind`'s cells."""
        found = np.zeros((2, self.number))
        if not self.in_batches:
            for place, starts in enumerate(self.allocations()):
                found[:, place] = self._one(starts, cells, covariance)
                advance(1 / self.number)
        else:
            for batch in self._batches():
                found[:, batch.places] = self._many(batch, cells, covariance)
                advance(len(batch.places) / self.number)
        return found[0], found[1]

    def _moved(self, starts: np.ndarray) -> Effects:
        design = self.blind.design
        size = design.size * ~np.isin(design.lags(starts), self.lags) if len(self.lags) else design.size
        moved = replace(design.reallocated(starts), size=size)
        return identify(moved, self.blind.options.structure, moved.observed & self.blind.effects.used)

    def _one(self, starts: np.ndarray, cells: Cells, covariance: Covariance | None) -> tuple[float, float]:
        model = Model(self._moved(starts), self.blind.options)
        if not model.effects.terms:
            return 0.0, 0.0
        place = np.zeros(len(starts), dtype=int)  # a cluster that has none plays no part
        place[self.blind.effects.clusters] = np.arange(cells.n_clusters)
        moved, own = model.cells(cells.residual.cpu().numpy()[place]), model.tensor(place[model.effects.clusters])
        if cells.overlap is not None:
            moved = replace(moved, overlap=cells.overlap[own])
        if cells.irls_weight is not None:
            moved = moved.reweighted(cells.irls_weight[own])
        moments = Moments(moved, [basis_of(covariance, moved)], center=True)
        fit = Fit(moments, solve(moments), covariance)
        influence = fit.cr3_influence() if moved.n_clusters <= CORRECTED_UP_TO else fit.cr0_influence()
        return float(fit.solution.beta @ moved.headline), float((influence @ moved.headline).norm())

    def _batches(self) -> Iterable[_Batch]:
        if self.kept is None and self.number * self.blind.design.size.size <= KEPT_CELLS:
            self.kept = list(self._make_batches())
        return self._make_batches() if self.kept is None else self.kept

    def _make_batches(self) -> Iterator[_Batch]:
        numbered, order = enumerate(self.allocations()), self.blind.effects.clusters
        while part := list(islice(numbered, self.shared_batch_size)):
            alike = defaultdict(list)
            for place, starts in part:
                effects = self._moved(starts)
                if effects.terms:
                    alike[effects.terms].append((place, effects, effects.term[effects.design.group[order]]))
            for members in alike.values():
                places, each, terms = zip(*members, strict=True)
                used = np.array([effects.used[order] for effects in each])
                term = np.array(terms, dtype=np.int16)
                size = len(used) if (used == used[0]).all() else self.batch_size
                for first in range(0, len(used), size):
                    own = slice(first, first + size)
                    yield _Batch(list(places[own]), each[0], term[own], *_patterns(used[own]))

    def _many(self, batch: _Batch, cells: Cells, covariance: Covariance | None) -> np.ndarray:
        tensor, effects = self.blind.tensor, batch.effects
        table = masked_weights(cells, covariance, tensor(batch.cluster), tensor(batch.used))

        columns = np.eye(len(effects.terms)) if effects.loadings is None else effects.loadings
        columns = np.pad(columns, [(0, -LEFT_OUT), (0, 0)])  # the negative codes index the rows at the end
        found = estimate_and_error(
            regressors=tensor(columns[batch.term]),
            weights=table[tensor(batch.pattern)],
            residual=cells.residual,
            stratum=cells.stratum[cells.group],
            headline=tensor(effects.headline_of_coefficients),
            corrected=cells.n_clusters <= CORRECTED_UP_TO,
        )
        return torch.stack(found).cpu().numpy()


def _patterns(used: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The last three fields of a batch, from (allocations, clusters, periods) masks."""
    if (used == used[0]).all():
        used = used[:1]
    cluster = np.tile(np.arange(used.shape[1], dtype=np.int32), len(used))
    flat = used.reshape(len(cluster), -1)
    keys = np.hstack([cluster[:, None].view(np.uint8), np.packbits(flat, axis=1)])
    _, first, pattern = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return cluster[first].astype(int), flat[first], pattern.reshape(used.shape[:2])

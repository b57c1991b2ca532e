"""The score of generalised least squares under each allocation, from a table of clusters by sequences."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from swtorch._utils.devices import to_device
from swtorch.effects.identification import Effects
from swtorch.equations.cells import Cells
from swtorch.equations.covariance import Covariance, basis_of
from swtorch.equations.moments import Moments
from swtorch.inference.randomization.sharp_null import Refits, Shuffling
from swtorch.inference.randomization.weights import masked_weights, score_variance
from swtorch.trial.design import Design, sum_by

MOST_DEALT = 3 * 10**7  # clusters times allocations, beyond which the normal distribution stands in for those
MOST_NUMBERS = 3 * 10**7  # in the table of a score that is standardised
MOST_SUMMED = 10**9  # of those numbers, over all allocations
FEW_SCORES = 20  # too few to tell their own spread
SUMS_AT_ONCE = 2**21


def can_permute(design: Design, shuffling: Shuffling, standardise: bool) -> bool:
    """Whether the trial is small enough for its allocations to be tried. Listed ones always are."""
    clusters, periods = design.size.shape
    tried, sequences = shuffling.others().number, len(np.unique(shuffling.start))
    width = 1 if not standardise else periods * (periods if len(shuffling.lags) else 1)
    fits = clusters * max(sequences * width, periods**2 * standardise) <= MOST_NUMBERS
    return shuffling.listed is not None or (fits and clusters * tried <= min(MOST_DEALT, MOST_SUMMED / width))


def by_sequence(effects: Effects, values: np.ndarray, starts: np.ndarray, design: Design) -> np.ndarray:
    """(starts, the design's periods) Each cell's share of (terms,) values: 0 under control, and NaN without a term."""
    axes, own_time, time = effects.structure.axes, effects.design.time, design.time
    duration = design.exposure_of(starts).duration
    table = np.where(duration > 0, np.nan, 0.0)
    for term, value in zip(effects.terms, values, strict=True):
        at_duration = duration == term.duration if "duration" in axes else duration > 0
        table[at_duration & (time == own_time[term.period] if "period" in axes else True)] = value
    return table


@dataclass(frozen=True, eq=False)
class PermutedScore:
    """U = sum of x_i' W_i e_i, with the x_i dealt afresh. docs/method.md has the symbols."""

    effects: Effects  # the analysis's
    direction: np.ndarray  # (terms,) how they move with the headline, which makes them into one regressor x
    blind: Effects  # the cells that the residuals are of, and the order of their clusters
    shuffling: Shuffling
    standardise: bool  # divide each allocation's score by the root of its information
    permutes: bool  # or else take the score as normal

    def of(self, cells: Cells, covariance: Covariance | None) -> Refits:
        """From cells whose residuals have had a supposed effect taken out."""
        design = self.blind.design
        regressor = np.nan_to_num(by_sequence(self.effects, self.direction, design.group_start, design))
        cells = replace(cells, treatment=cells.size.new_tensor(regressor[:, :, None]))
        basis = basis_of(covariance, cells)
        moments = Moments(cells, [basis], center=True)
        residual, information = moments.residual(), float(moments.jacobian)
        variance = score_variance(basis.matrices, moments.x[:, :, 0], residual, self.standardise)
        if not self.permutes:
            tried = self.shuffling.others().number
            quantiles = special.ndtri(0.5 + (np.arange(tried) + 0.5) / (2 * tried))  # of a normal's size
            scores = np.append(float(moments.summed_scores()), math.sqrt(variance) * quantiles)
        elif self.standardise:
            scores, information = self._standardised(cells, covariance, residual.cpu().numpy())
        else:
            table = basis.matrices.times(residual).cpu().numpy() @ np.nan_to_num(self._regressors).T
            scores = table[np.arange(len(table)), self._dealt[1]].sum(1)
        # That variance is of the plain score over all allocations.
        if self.permutes and (self.standardise or self.shuffling.listed is not None) and len(scores) > FEW_SCORES:
            variance = float(np.mean(scores[1:] ** 2))

        # The other contrasts were fitted to these residuals, which leaves them smaller than the errors.
        free = float(cells.observed.sum() - (cells.per_stratum(cells.group_observed) > 0).sum())
        inflation = math.sqrt(free / max(free - (self.effects.n_coefficients - 1), 1))
        scores[1:] *= inflation
        std_error = inflation * math.sqrt(variance) / information
        rounding = 1e-10 * float(cells.residual.abs().max())
        return Refits(scores / information, np.full(len(scores), std_error if std_error > rounding else np.inf))

    def _standardised(
        self, cells: Cells, covariance: Covariance | None, residual: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The (1 + allocations,) scores, each brought to the trial's own spread; and the trial's own information.

        An allocation has its own period means, information and sum of squares, from the cells that it leaves outside
        transition. So its score is in effect the correlation of its x with the residuals, under W.
        """
        weights = self._weights(cells, covariance)
        pair = np.stack(np.broadcast_arrays(np.nan_to_num(self._regressors), residual[:, None]), 3)
        weighted = weights @ pair  # like the pair of x and e: (clusters, sequences, periods, 2)
        (clusters, sequences, periods), moves = pair.shape[:3], weights.shape[1] > 1
        parts = [pair.swapaxes(2, 3) @ weighted, weighted, *([weights] if moves else [])]
        table = np.hstack([part.reshape(clusters * sequences, -1) for part in parts])
        stratum, found = cells.stratum[cells.group].cpu().numpy(), []
        for sums in self._sums(table, stratum, cells.n_strata):
            products, totals, pooled = np.split(sums, [4, 4 + 2 * periods], axis=2)
            totals = totals.reshape(len(sums), -1, periods, 2)
            pooled = pooled if moves else sum_by(stratum, weights.reshape(clusters, -1), cells.n_strata)[None]
            means = np.linalg.inv(_filled(pooled.reshape(len(pooled), -1, periods, periods))) @ totals
            found.append((products.reshape(len(sums), -1, 2, 2) - totals.swapaxes(2, 3) @ means).sum(1))
        (information, scores), (_, squares) = np.concatenate(found).transpose(1, 2, 0)
        variance = information * squares
        compares = variance > 1e-9 * abs(variance[0])  # an allocation may leave nothing to compare
        scale = np.sqrt(abs(variance[0]) / np.where(compares, variance, np.inf))
        return scores * scale, float(information[0])

    def _weights(self, cells: Cells, covariance: Covariance | None) -> np.ndarray:
        """(clusters, sequences or 1, periods, periods) Each cluster's W in each sequence."""
        if not len(self.shuffling.lags):
            return np.asarray(basis_of(covariance, cells).matrices.dense(slice(None))[:, None].cpu().numpy())
        starts, device = self._dealt[0], cells.size.device
        in_transition = np.isin(self.blind.design.lags(starts), self.shuffling.lags)
        kept = np.tile(~in_transition & ~np.isnan(self._regressors), (cells.n_clusters, 1))
        clusters = np.arange(cells.n_clusters).repeat(len(starts))
        table = masked_weights(cells, covariance, to_device(clusters, device), to_device(kept, device))
        return np.asarray(table.unflatten(0, (-1, len(starts))).cpu().numpy())

    def _sums(self, table: np.ndarray, stratum: np.ndarray, n_strata: int) -> Iterator[np.ndarray]:
        """For some allocations at a time, (allocations, strata, columns) sums of the table's rows that they deal."""
        starts, sequence = self._dealt
        step, in_stratum = max(1, SUMS_AT_ONCE // (n_strata * table.shape[1])), np.bincount(stratum, minlength=n_strata)
        for first in range(0, len(sequence), step):
            rows = np.arange(len(stratum)) * len(starts) + sequence[first : first + step]
            bounds = np.append(0, np.tile(in_stratum, len(rows)).cumsum())  # the clusters are in order of stratum
            dealt = sparse.csr_array((np.ones(rows.size), rows.ravel(), bounds), shape=(len(bounds) - 1, len(table)))
            yield (dealt @ table).reshape(len(rows), n_strata, -1)

    @cached_property
    def _dealt(self) -> tuple[np.ndarray, np.ndarray]:
        """The (sequences,) starts, and each cluster's place among them: (1 + allocations, clusters)."""
        listed, own = self.shuffling.listed, self.shuffling.start
        starts = np.unique(own if listed is None else np.append(own, listed))
        places = [starts.searchsorted(each[self.blind.clusters]) for each in self.shuffling.own_and_others()]
        return starts, np.array(places, dtype=np.int16)

    @cached_property
    def _regressors(self) -> np.ndarray:
        """(sequences, periods)"""
        return by_sequence(self.effects, self.direction, self._dealt[0], self.blind.design)


def _filled(information: np.ndarray) -> np.ndarray:
    """With 1 on the diagonal for a period that has no cell."""
    eye = np.eye(information.shape[-1])
    return np.asarray(information + eye * (information.diagonal(axis1=-2, axis2=-1) == 0)[..., None])

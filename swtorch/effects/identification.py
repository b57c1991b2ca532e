"""Which effects of a structure a design identifies, and how many clusters stand behind each."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swtorch._utils.limits import MAX_EFFECTS
from swtorch._utils.words import listing
from swtorch.effects import spans
from swtorch.effects.structures import Structure, Term
from swtorch.errors import DesignError
from swtorch.trial.design import Design, Exposure, sum_by

NO_EFFECT, LEFT_OUT = -1, -2  # in place of a term: for control cells, and for those of an unidentified effect


class Support(NamedTuple):
    """How many clusters stand on each side of each effect."""

    treated: np.ndarray  # (terms,) those seen under the effect
    compared: np.ndarray  # (terms,) those seen otherwise in its periods and strata


@dataclass(frozen=True, eq=False)
class Effects:
    """The effects that some observed cells identify, ordered by period and then duration."""

    design: Design
    structure: Structure
    terms: tuple[Term, ...]
    left_out: tuple[Term, ...]
    term: np.ndarray  # (groups, periods) a place among the terms, NO_EFFECT or LEFT_OUT
    used: np.ndarray  # (clusters, periods) the observed cells that bear on the terms

    @cached_property
    def loadings(self) -> np.ndarray | None:
        """(terms, coefficients), or None if the terms are the coefficients."""
        return self.structure.columns(self.terms) if self.terms else None

    @property
    def n_coefficients(self) -> int:
        return len(self.terms) if self.loadings is None else self.loadings.shape[1]

    @cached_property
    def headline(self) -> np.ndarray:
        """(terms,) The weights of the headline effect."""
        return self.structure.headline_weights(self.terms)

    @cached_property
    def headline_of_coefficients(self) -> np.ndarray:
        """(coefficients,) The same effect, as a weighted sum of the coefficients."""
        return self.headline if self.loadings is None else self.headline @ self.loadings

    @cached_property
    def names(self) -> np.ndarray:
        """(terms,)"""
        return np.array([self.structure.term_name(term, self.design.period_names) for term in self.terms], dtype=object)

    @cached_property
    def clusters(self) -> np.ndarray:
        """The clusters that enter the equations, sorted by group."""
        order = np.argsort(self.design.group, kind="stable")
        return order[self.used[order].any(1)]

    @cached_property
    def _resting_on_one_cluster(self) -> tuple[np.ndarray, np.ndarray]:
        return resting_on_one_cluster(self.design, self)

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
        """How many clusters stand on each side of each effect."""
        return support(self.design, self)

    @cached_property
    def residual_df(self) -> int:
        """Clusters minus effects. Each stratum after the first costs one more; one with a single sequence has none."""
        design = self.design
        members = np.bincount(design.stratum[self.clusters], minlength=len(design.strata))
        informative = members[(np.bincount(design.group_stratum) > 1) & (members > 0)]
        return int(informative.sum() - (len(informative) - 1) - self.n_coefficients)

    @cached_property
    def compared(self) -> np.ndarray:
        """(clusters, periods) The used cells of the periods that have more than one condition or effect."""
        return self.design.comparing_cells(self.used, self.term)

    def per_condition(self, table: np.ndarray) -> np.ndarray:
        """(1 + terms,) The sums of a (clusters, periods) table over the compared cells: control, then each term."""
        condition = (self.term - LEFT_OUT).ravel()  # from 0: left out, control, and then the terms
        of_groups = self.design.per_group(table * self.compared)
        sums = np.bincount(condition, of_groups.ravel(), len(self.terms) - LEFT_OUT)
        return sums[NO_EFFECT - LEFT_OUT :]

    def columns(self) -> np.ndarray:
        """(groups, periods, coefficients) The regressors of the effect."""
        indicators = (self.term[:, :, None] == np.arange(len(self.terms))).astype(float)
        return indicators if self.loadings is None else indicators @ self.loadings

    def to_terms(self, array: np.ndarray) -> np.ndarray:
        """Turn the last axis of an array from coefficients into terms."""
        return array if self.loadings is None else array @ self.loadings.T

    def least_squares(self, weight: np.ndarray, means: np.ndarray) -> np.ndarray:
        """(terms,) The effects in a (groups, periods) table, beside an intercept for each period of each stratum."""
        columns, block = self.columns().reshape(weight.size, -1), self.design.group_block.ravel()
        weight = weight.reshape(-1, 1)
        totals = sum_by(block, np.hstack([columns * weight, weight]), block.max() + 1)[block]
        centred = columns - totals[:, :-1] / np.maximum(totals[:, -1:], 1e-300)
        weighted = (centred * weight).T
        return self.to_terms(np.linalg.solve(weighted @ centred, weighted @ means.ravel()))

    def throughout(self, marked: np.ndarray) -> np.ndarray:
        """(terms,) The marked terms that share no coefficient with one that is not marked."""
        if self.loadings is None:
            return marked
        involved = self.loadings != 0
        return np.asarray(~(involved & involved[~marked].any(0)).any(1))

    def in_cells(self, beta: np.ndarray) -> np.ndarray:
        """(groups, periods) Each cell's effect, given those of the terms; 0 under control or where left out."""
        return np.where(self.term >= 0, beta[self.term.clip(min=0)], 0.0)


def identify(
    design: Design, structure: Structure, observed: np.ndarray | None = None, exposure: Exposure | None = None
) -> Effects:
    """Find the effects that can be compared with control, under the design's own exposure unless another is given.

    Each period of each stratum has a level of its own, so it links the conditions observed in it.
    An effect is identified when a chain of such links leads from it to control.
    """
    observed = design.observed if observed is None else observed
    seen = design.per_group(observed) > 0
    candidates, candidate = _candidates(exposure or design.exposure, structure, seen)
    linked = _linked(design, candidate, len(candidates), seen)
    # The two places at the end are those that the negative codes index.
    place = np.append(np.where(linked, linked.cumsum() - 1, LEFT_OUT), [LEFT_OUT, NO_EFFECT])
    term = place[candidate]
    return Effects(
        design=design,
        structure=structure,
        terms=tuple(item for item, keep in zip(candidates, linked, strict=True) if keep),
        left_out=tuple(item for item, keep in zip(candidates, linked, strict=True) if not keep),
        term=term,
        used=observed & (term != LEFT_OUT)[design.group],
    )


def _candidates(exposure: Exposure, structure: Structure, seen: np.ndarray) -> tuple[list[Term], np.ndarray]:
    """The terms of the treated cells that are seen, and each (groups, periods) cell's place among them."""
    by_period, by_duration = "period" in structure.axes, "duration" in structure.axes
    treated = exposure.treated
    period = np.arange(seen.shape[1]) if by_period else 0
    duration = exposure.duration if by_duration else np.zeros_like(exposure.duration)
    width = duration.max() + 1
    key = period * width + duration
    keys = np.unique(key[seen & treated])
    place = np.where(np.isin(key, keys), np.searchsorted(keys, key), LEFT_OUT)
    terms = [Term(int(k // width) if by_period else None, int(k % width) if by_duration else None) for k in keys]
    return terms, np.where(treated, place, NO_EFFECT)


def require_effects(design: Design, structure: Structure, observed: np.ndarray | None = None) -> Effects:
    """As `identify`, but refuse a design with no effect or too many, or without those of the headline."""
    effects = identify(design, structure, observed)
    if not effects.terms:
        within = " within a stratum" if len(design.strata) > 1 else ""
        raise DesignError(
            f"No period has outcomes from both treated and control clusters{within}, "
            "so the effect cannot be told from the passing of time."
        )
    if len(effects.terms) > MAX_EFFECTS:
        raise DesignError(
            f"A model may have up to {MAX_EFFECTS:,} effects, but effect={structure.name!r} has "
            f"{len(effects.terms):,} over {len(design.periods)} periods. "
            "Choose a simpler structure, or group the periods."
        )
    _require_durations(effects)
    return effects


def _require_durations(effects: Effects) -> None:
    structure, known = effects.structure, sorted({term.duration for term in effects.terms if term.duration})
    if structure.durations and not known:
        raise DesignError(f"effect={structure.name!r} does not vary by duration, so it has no durations to pick.")
    for first, last in map(spans.ends, structure.headline_durations or ()):
        wanted = range(first, (last or max(first, known[-1])) + 1)
        lacking = [duration for duration in wanted if duration not in known]
        if lacking and (last or len(lacking) == len(wanted)):
            option = "durations" if structure.durations else f"delay={structure.delay}"
            raise DesignError(
                f"{option} asks for the effect at duration {lacking[0]}, which the design does not give. "
                f"It has: {listing(known, 20)}."
            )


def resting_on_one_cluster(design: Design, effects: Effects) -> tuple[np.ndarray, np.ndarray]:
    """Which effects would be lost with some single cluster, (terms,), and which clusters, (clusters,)."""
    n_terms = len(effects.terms)
    counts = design.per_group(effects.used)
    # Only a cluster that is alone in its condition, in some period of its stratum, can hold a chain together.
    condition = design.group_block * (n_terms + 2) + (effects.term - LEFT_OUT)
    place = np.unique(condition.ravel(), return_inverse=True)[1]
    alone = (np.bincount(place, counts.ravel())[place] == 1).reshape(counts.shape)
    fragile = np.zeros(n_terms, dtype=bool)
    pivotal = np.zeros(len(design.clusters), dtype=bool)
    for cluster in np.flatnonzero((alone[design.group] & effects.used).any(1)):
        without = counts.copy()
        without[design.group[cluster]] -= effects.used[cluster]
        lost = ~_linked(design, effects.term, n_terms, without > 0)
        if lost.any() and effects.loadings is not None:  # the others may still fix the coefficients
            lost = _undetermined(design, effects, without)
        fragile |= lost
        pivotal[cluster] = lost.any()
    return fragile, pivotal


def _undetermined(design: Design, effects: Effects, counts: np.ndarray) -> np.ndarray:
    """(terms,) Those that least squares cannot fix from so many clusters in each of (groups, periods)."""
    columns, block = effects.columns().reshape(counts.size, -1), design.group_block.ravel()
    weight = counts.reshape(-1, 1)
    totals = sum_by(block, np.hstack([columns * weight, weight]), block.max() + 1)[block]
    centred = columns - totals[:, :-1] / totals[:, -1:].clip(min=1)
    information, direction = np.linalg.eigh(centred.T @ (centred * weight))
    return np.asarray((np.abs(effects.to_terms(direction[:, information < 1e-9].T)) > 1e-6).any(0))


def support(design: Design, effects: Effects) -> Support:
    """A sequence counts with its fullest period, so missing cells can only lower these numbers."""
    counts, block = design.per_group(effects.used), design.group_block
    treated, compared = np.zeros((2, len(effects.terms)))
    for index in range(len(effects.terms)):
        own = (effects.term == index) & (counts > 0)
        beside = np.isin(block, block[own]) & ~own
        treated[index] = (counts * own).max(1).sum()
        compared[index] = (counts * beside).max(1).sum()
    return Support(treated, compared)


def _linked(design: Design, term: np.ndarray, n_terms: int, seen: np.ndarray) -> np.ndarray:
    """(terms,) Which of them the (groups, periods) cells that are seen link to control."""
    condition = term[seen] - NO_EFFECT  # 0 is control
    block = design.group_block[seen]
    reached = np.arange(n_terms + 1) == 0
    anchored = np.zeros(len(design.strata) * len(design.periods), dtype=bool)
    while True:
        anchored[block[reached[condition]]] = True
        new = condition[anchored[block] & ~reached[condition]]
        if len(new) == 0:
            return reached[1:]
        reached[new] = True

"""A planned trial as arrays, and the textbook's generalised least squares on its cell means."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from swtorch._utils import limits
from swtorch.effects.identification import Effects, require_effects
from swtorch.errors import DesignError
from swtorch.planning.assumptions import Assumptions
from swtorch.trial.design import Design, as_sequences, carried_forward

_SYMBOLS = {"0": 0.0, "1": 1.0, ".": np.nan, "-": np.nan}


class Variances(NamedTuple):
    """The outcome's variance components, less what covariates explain."""

    cluster: float  # shared by the people of a cell
    person: float  # stays with a person in a cohort
    row: float


@dataclass(frozen=True, eq=False)
class Scenario:
    """Clusters are in the order of their sequences."""

    assumed: Assumptions
    pattern: np.ndarray  # (sequences, periods) 0, 1, or NaN where unobserved
    clusters: np.ndarray  # (sequences,)
    size: np.ndarray  # (clusters, periods) 0 where unobserved

    @classmethod
    def of(cls, assumed: Assumptions) -> "Scenario":
        """Refuse a design that is impossible, or that identifies nothing."""
        clusters = _numbers(assumed.clusters, "clusters")
        if clusters.ndim != 1 or (clusters < 0).any() or (clusters % 1).any():
            raise ValueError(f"clusters must be a count for each sequence, as in [3, 3, 3], not {assumed.clusters!r}.")
        pattern = read_pattern(assumed.pattern, len(clusters))
        if len(pattern) != len(clusters):
            raise ValueError(f"pattern has {len(pattern)} sequences, but clusters has counts for {len(clusters)}.")
        most = limits.MAX_PLANNED_NUMBERS // pattern.shape[1] ** 2
        if not 2 <= clusters.sum() <= most:
            raise ValueError(f"clusters must add up to between 2 and {most:,} over this many periods.")
        observed = np.repeat(~np.isnan(pattern), clusters.astype(int), axis=0)
        scenario = cls(assumed, pattern, clusters.astype(int), _sizes(assumed.cell_size, observed))
        _ = scenario.effects  # raises if nothing is identified
        return scenario

    def changed(self, **assumptions: Any) -> "Scenario":
        """The same, but for these."""
        return Scenario.of(replace(self.assumed, **assumptions))

    @property
    def mean_cell_size(self) -> float:
        """Over the observed cells."""
        return float(self.size[self.size > 0].mean())

    @cached_property
    def sequence(self) -> np.ndarray:
        """(clusters,) The index of each cluster's sequence."""
        return np.repeat(np.arange(len(self.clusters)), self.clusters)

    @cached_property
    def design(self) -> Design:
        """Duration 1 is a sequence's first observed treated period."""
        treated = carried_forward(self.pattern == 1, ~np.isnan(self.pattern))
        time, (start, patterns) = np.flatnonzero(self.size.any(0)), as_sequences(treated[self.sequence])
        return Design(
            clusters=tuple(map(str, range(1, len(start) + 1))),
            periods=tuple(time + 1),
            strata=("all",),
            time=time,
            start=start,
            stratum=np.zeros(len(start), int),
            size=self.size[:, time],
            patterns=patterns,
        )

    @cached_property
    def effects(self) -> Effects:
        """Those that the planned analysis estimates."""
        return require_effects(self.design, self.assumed.options.structure)

    @cached_property
    def variances(self) -> Variances:
        """In a cohort, baseline covariates stay with a person, so they explain the person's random intercept first."""
        assumed: Any = self.assumed
        if assumed.risk is None:
            total = assumed.sd**2
        else:
            risks = np.array([assumed.risk, assumed.risk + assumed.effect])
            total = float(np.mean(risks * (1 - risks)))
        within = total * (1 - assumed.icc)
        return Variances(
            cluster=total * assumed.icc,
            person=within * max(assumed.iac - assumed.r_squared, 0),
            row=within * (1 - max(assumed.iac, assumed.r_squared)),
        )

    @cached_property
    def covariance(self) -> np.ndarray:
        """(clusters, periods, periods) Of the cell means, with the identity in place of cells that are not used."""
        design, used, variances = self.design, self.effects.used, self.variances
        identity = np.eye(len(design.time))
        lag = np.abs(design.time[:, None] - design.time)
        from_cluster = variances.cluster * np.where(lag == 0, 1, self.assumed.cac * self.assumed.decay**lag)
        inverse_root_size = np.where(used, design.size, np.inf) ** -0.5
        of_one_person = variances.person + variances.row * identity
        from_people = of_one_person * inverse_root_size[:, :, None] * inverse_root_size[:, None, :]
        both_used = used[:, :, None] & used[:, None, :]
        return np.asarray(np.where(both_used, from_cluster + from_people, identity))

    @cached_property
    def regressors(self) -> np.ndarray:
        """(clusters, periods, coefficients) The effects, and then the period effects."""
        design, used = self.design, self.effects.used
        effects = self.effects.columns()[design.group]
        indicators = np.eye(len(design.time))[:, used.any(0)]
        levels = np.broadcast_to(indicators, (len(used), *indicators.shape))
        return np.asarray(np.concatenate([effects, levels], axis=2) * used[:, :, None])

    @cached_property
    def least_squares(self) -> np.ndarray:
        """(clusters, periods, coefficients) Each coefficient is the sum of these times the cell means."""
        weighted = np.linalg.solve(self.covariance, self.regressors)
        information = np.tensordot(self.regressors, weighted, ((0, 1), (0, 1)))
        return np.asarray(weighted @ np.linalg.inv(information))

    @cached_property
    def headline(self) -> np.ndarray:
        """(clusters, periods) The same for the effect that is tested."""
        of_effects = self.least_squares[:, :, : self.effects.n_coefficients]
        return np.asarray(of_effects @ self.effects.headline_of_coefficients)

    @cached_property
    def std_error(self) -> float:
        """The model-based GLS standard error, which takes the covariance as known."""
        return float(np.einsum("ij,ijk,ik->", self.headline, self.covariance, self.headline) ** 0.5)

    def information_content(self) -> np.ndarray:
        """(sequences, periods) The variance without each cell over that with it; NaN where there is none."""
        content = np.full(self.pattern.shape, np.nan)
        for sequence, period in np.argwhere(~np.isnan(self.pattern) & (self.clusters > 0)[:, None]):
            size = self.size.copy()
            size[self.sequence == sequence, period] = 0
            try:
                content[sequence, period] = (replace(self, size=size).std_error / self.std_error) ** 2
            except DesignError:
                content[sequence, period] = np.inf
        return content


def _numbers(given: Any, name: str) -> np.ndarray:
    if given is None:
        raise ValueError(f"Give {name}= (--{name.replace('_', '-')}).")
    try:
        return np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers, in rows of one length, not {given!r}.") from error


def read_pattern(given: Any, sequences: int) -> np.ndarray:
    """(sequences, periods) Without one, the classic wedge of so many sequences."""
    if given is None:
        if sequences >= limits.MAX_PERIODS:
            raise ValueError(f"A wedge may have up to {limits.MAX_PERIODS - 1} sequences, not {sequences:,}.")
        given = np.triu(np.ones((sequences, sequences + 1)), 1)
    if isinstance(given, str):
        given = given.replace(",", " ").split()
    if isinstance(given, list | tuple):
        given = [[_SYMBOLS.get(mark, mark) for mark in row] if isinstance(row, str) else row for row in given]
    pattern = _numbers(given, "pattern")
    if pattern.ndim != 2 or not (np.isin(pattern, (0, 1)) | np.isnan(pattern)).all():
        raise ValueError("pattern must have a row for each sequence, and in it 0, 1 or None for each period.")
    if pattern.shape[1] > limits.MAX_PERIODS:
        raise ValueError(f"A pattern may have up to {limits.MAX_PERIODS} periods.")
    for sequence, row in enumerate(pattern, 1):
        if np.isnan(row).all():
            raise DesignError(f"Sequence {sequence} of the pattern is never observed.")
    return pattern


def _sizes(given: Any, observed: np.ndarray) -> np.ndarray:
    """(clusters, periods) A table may have 0 for a cell that is not observed."""
    size = _numbers(given, "cell_size")
    if size.shape not in ((), observed.shape[:1], observed.shape):
        raise ValueError(
            f"cell_size must be a number, one for each of the {len(observed)} clusters, or {len(observed)} clusters "
            f"by {observed.shape[1]} periods, but it has the shape {size.shape}."
        )
    may_be_empty = size.ndim == 2
    size = np.where(observed, size[:, None] if size.ndim == 1 else size, 0)
    wrong = observed & ~(np.isfinite(size) & (size >= 1)) & ~(may_be_empty & (size == 0))
    if wrong.any() or not size.any(1).all():
        raise ValueError(f"cell_size must be at least 1, not {size[wrong][0] if wrong.any() else 0:g}.")
    return size

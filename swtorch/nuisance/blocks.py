"""The kinds of covariate. Each is a block of raw values, which is fitted on training rows and then encodes any rows."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from swtorch.trial.reading.covariates import Covariate
from swtorch.trial.sample import Sample

MAX_SUMMARISED_LEVELS = 8


class Encoded(NamedTuple):
    """Some rows of a block, as a regression takes them."""

    values: np.ndarray  # (rows, values) standardised
    indicators: np.ndarray  # (rows, indicators) 0 or 1


class BlockEncoder(Protocol):
    """What a block has learned from the training rows."""

    @property
    def width(self) -> int:
        """The values and the indicators together."""

    def __call__(self, block: Any, rows: np.ndarray) -> Encoded:
        """Encode these rows of a block of its own kind."""


class FeatureBlock(ABC):
    """All of a sample's covariates of one kind. The raw values mix no information from different clusters."""

    @classmethod
    @abstractmethod
    def of(cls, sample: Sample) -> Self:
        """The block, which may have no columns."""

    @abstractmethod
    def take(self, rows: np.ndarray) -> Self:
        """The rows at these places."""

    @abstractmethod
    def fit(self, rows: np.ndarray, weight: np.ndarray) -> BlockEncoder:
        """Learn the encoding from these training rows alone, with their (rows,) weights."""


@dataclass(frozen=True, eq=False)
class Numbers(FeatureBlock):
    """Numbers, and categories of two levels, so that yes/no, 0/1 and True/False agree."""

    value: np.ndarray  # (rows, numbers) NaN where missing
    n_scores: int = 0  # the last so many are one split's scores

    @classmethod
    def of(cls, sample: Sample) -> Self:
        return cls(_columns([item.value for item in sample.covariates if _is_number(item)], len(sample.cluster)))

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, value=self.value.take(rows, axis=0))

    def fit(self, rows: np.ndarray, weight: np.ndarray) -> "Standardiser":
        return Standardiser.fit((column[rows] for column in self.value.T), weight)

    def at(self, rows: np.ndarray) -> np.ndarray:
        """(rows, numbers)"""
        return np.asarray(self.value[rows])


@dataclass(frozen=True, eq=False)
class Summaries(FeatureBlock):
    """Each cluster's size, and the mean and spread over its distinct people of what varies among them."""

    value: np.ndarray  # (clusters, summaries) NaN where missing
    cluster: np.ndarray  # (rows,)
    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, sample: Sample) -> Self:
        summaries = _summaries(sample)
        value = _columns([column for _, column in summaries], len(sample.design.clusters))
        return cls(value, sample.cluster, tuple(dict.fromkeys(name for name, _ in summaries)))

    def take(self, rows: np.ndarray) -> Self:
        """The summaries stay those of the whole clusters."""
        return replace(self, cluster=self.cluster[rows])

    def fit(self, rows: np.ndarray, weight: np.ndarray) -> "Standardiser":
        cluster = self.cluster[rows]
        return Standardiser.fit((column[cluster] for column in self.value.T), weight)

    def at(self, rows: np.ndarray) -> np.ndarray:
        """(rows, summaries)"""
        return np.asarray(self.value[self.cluster[rows]])


@dataclass(frozen=True, eq=False)
class Categories(FeatureBlock):
    """Categories of more than two levels, and the stratum."""

    code: np.ndarray  # (rows, categories) a missing value has the last code
    levels: tuple[int, ...]  # codes in each category

    @classmethod
    def of(cls, sample: Sample) -> Self:
        codes, levels, design = [], [], sample.design
        for item in sample.covariates:
            if item.levels is not None and not _is_number(item):
                codes.append(np.nan_to_num(item.value, nan=len(item.levels)))
                levels.append(len(item.levels) + 1)
        if len(design.strata) > 1:
            codes.append(design.stratum[sample.cluster])
            levels.append(len(design.strata))
        return cls(_columns(codes, len(sample.cluster)).astype(np.int32), tuple(levels))

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, code=self.code[rows])

    def fit(self, rows: np.ndarray, weight: np.ndarray) -> "OneHot":
        return OneHot(tuple(np.flatnonzero(np.bincount(column[rows])) for column in self.code.T))


BLOCKS: tuple[type[FeatureBlock], ...] = (Numbers, Summaries, Categories)


@dataclass(frozen=True, eq=False)
class Standardiser:
    """Standardise numbers, fill their gaps with the mean, and flag those."""

    mean: np.ndarray  # (columns,)
    scale: np.ndarray  # (columns,) 1 over the standard deviation, or 0 for what did not vary
    flagged: np.ndarray  # (columns,) whether any training row had a gap
    limits: np.ndarray | None = None  # (2, columns) standardised values at which a number is winsorised

    @classmethod
    def fit(cls, columns: Iterable[np.ndarray], weight: np.ndarray) -> Self:
        """From the training rows of each column."""
        mean, scale, flagged = np.array([_moments(column, weight) for column in columns]).reshape(-1, 3).T
        return cls(mean, scale, flagged > 0)

    def beside(self, other: "Standardiser") -> "Standardiser":
        """That of its columns followed by another's."""
        return Standardiser(
            *(np.append(getattr(self, name), getattr(other, name)) for name in ("mean", "scale", "flagged"))
        )

    @property
    def width(self) -> int:
        return len(self.mean) + int(self.flagged.sum())

    def __call__(self, block: Numbers | Summaries, rows: np.ndarray) -> Encoded:
        values = (block.at(rows) - self.mean) * self.scale
        gaps = np.isnan(values)
        values[gaps] = 0
        if self.limits is not None:
            np.clip(values, *self.limits, out=values)
        return Encoded(values, gaps[:, self.flagged])


@dataclass(frozen=True, eq=False)
class OneHot:
    """An indicator for each level that was seen in training."""

    seen: tuple[np.ndarray, ...]  # the codes of each category

    @property
    def width(self) -> int:
        return sum(map(len, self.seen))

    def __call__(self, block: Categories, rows: np.ndarray) -> Encoded:
        code, nothing = block.code[rows], np.empty((len(rows), 0), dtype=bool)
        dummies = [code[:, [index]] == seen for index, seen in enumerate(self.seen)]
        return Encoded(nothing, np.hstack([nothing, *dummies]))


def varies_within_clusters(value: np.ndarray, cluster: np.ndarray) -> bool:
    """Whether some cluster has two different values, of rows that are in order of cluster."""
    present = ~np.isnan(value)
    if not present.all():
        value, cluster = value[present], cluster[present]
    return bool(((value[1:] != value[:-1]) & (cluster[1:] == cluster[:-1])).any())


def _is_number(item: Covariate) -> bool:
    return item.levels is None or len(item.levels) <= 2


def _columns(columns: list[np.ndarray], rows: int) -> np.ndarray:
    return np.column_stack(columns) if columns else np.empty((rows, 0))


def _summaries(sample: Sample) -> list[tuple[str, np.ndarray]]:
    design, summaries = sample.design, []
    size = design.size.sum(1) / design.observed.sum(1)  # per period, since a total would depend on the start
    if np.ptp(size) > 0:
        summaries.append(("size", np.log(size)))
    for item in sample.covariates:
        if item.levels is None or len(item.levels) <= 2:
            columns = [item.value]
        else:
            shares = range(len(item.levels)) if len(item.levels) <= MAX_SUMMARISED_LEVELS else ()
            columns = [np.where(np.isnan(item.value), np.nan, item.value == level) for level in shares]
        for value in columns:
            if not varies_within_clusters(value, sample.cluster):
                continue
            mean = sample.cluster_means(value)
            summaries.append((f"mean of {item.name}", mean))
            two_valued = ((value == np.nanmin(value)) | (value == np.nanmax(value)) | np.isnan(value)).all()
            if not two_valued:
                variance = sample.cluster_means((value - mean[sample.cluster]) ** 2)
                summaries.append((f"standard deviation of {item.name}", np.sqrt(variance)))
    return summaries


def _moments(value: np.ndarray, weight: np.ndarray) -> tuple[float, float, bool]:
    present = ~np.isnan(value)
    if not present.all():
        value, weight = value[present], weight[present]
    if len(value) == 0 or np.ptp(value) <= 1e-13 * np.abs(value[0]):
        return 0.0, 0.0, 0 < len(value) < len(present)
    mean = np.average(value, weights=weight)
    return mean, np.average((value - mean) ** 2, weights=weight) ** -0.5, len(value) < len(present)

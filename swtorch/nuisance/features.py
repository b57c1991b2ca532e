"""What a learner sees of a row, and how it is encoded from the training folds alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from swtorch.trial.sample import Sample

MAX_SUMMARISED_LEVELS = 8
CHUNK = 2**22  # numbers in an encoded block of rows


@dataclass(frozen=True, eq=False)
class Features:
    """Raw values. Nothing here mixes information from different clusters."""

    numeric: np.ndarray  # (rows, numbers) NaN where missing
    categories: np.ndarray  # (rows, categories) a missing value has the last code
    levels: tuple[int, ...]  # codes in each category
    summaries: np.ndarray  # (clusters, summaries) NaN where missing
    cluster: np.ndarray  # (rows,)
    summary_names: tuple[str, ...] = ()

    def numbers(self, rows: np.ndarray) -> np.ndarray:
        """(rows, numbers + summaries)"""
        return np.hstack([self.numeric[rows], self.summaries[self.cluster[rows]]])

    def take(self, rows: np.ndarray) -> "Features":
        """Some rows. The summaries stay those of the whole clusters."""
        return replace(self, numeric=self.numeric[rows], categories=self.categories[rows], cluster=self.cluster[rows])

    def without_summaries(self) -> "Features":
        return Features(self.numeric, self.categories, self.levels, self.summaries[:, :0], self.cluster)


def build_features(sample: Sample) -> Features:
    """The covariates, the stratum and the cluster summaries."""
    numeric, categories, levels = [], [], []
    for item in sample.covariates:
        if item.levels is None or len(item.levels) <= 2:  # so that yes/no, 0/1 and True/False agree
            numeric.append(item.value)
        else:
            categories.append(np.nan_to_num(item.value, nan=len(item.levels)))
            levels.append(len(item.levels) + 1)
    if len(sample.design.strata) > 1:
        categories.append(sample.design.stratum[sample.cluster])
        levels.append(len(sample.design.strata))
    rows, summaries = len(sample.cluster), _summaries(sample)
    return Features(
        numeric=_columns(numeric, rows),
        categories=_columns(categories, rows).astype(np.int32),
        levels=tuple(levels),
        summaries=_columns([column for _, column in summaries], len(sample.design.clusters)),
        cluster=sample.cluster,
        summary_names=tuple(dict.fromkeys(name for name, _ in summaries)),
    )


def standardised_time(sample: Sample) -> np.ndarray:
    """(periods,) With mean 0 and, if there are several, standard deviation 1."""
    time = sample.design.time
    return (time - time.mean()) / (time.std() or 1)


def _columns(columns: list[np.ndarray], rows: int) -> np.ndarray:
    return np.column_stack(columns) if columns else np.empty((rows, 0))


def _summaries(sample: Sample) -> list[tuple[str, np.ndarray]]:
    """Each cluster's size, and the mean and spread over its distinct people of what varies among them."""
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


def varies_within_clusters(value: np.ndarray, cluster: np.ndarray) -> bool:
    """Whether some cluster has two different values, of rows that are in order of cluster."""
    present = ~np.isnan(value)
    return bool(((np.diff(value[present]) != 0) & (np.diff(cluster[present]) == 0)).any())


@dataclass(frozen=True, eq=False)
class Encoder:
    """Standardise, fill gaps with the mean and flag them, and spell out the levels seen in training."""

    mean: np.ndarray  # (numbers + summaries,)
    scale: np.ndarray  # as mean; 1 over the standard deviation, or 0 for what did not vary
    flagged: np.ndarray  # as mean; whether any training row had a gap
    seen: tuple[np.ndarray, ...]  # the codes of each category
    limits: np.ndarray | None = None  # (2, numbers + summaries) standardised values at which a number is cut off

    @classmethod
    def fit(cls, features: Features, rows: np.ndarray, weight: np.ndarray) -> "Encoder":
        """`rows` are the positions of the training rows, and `weight` has a number for every row."""
        columns = [column[rows] for column in features.numeric.T]
        cluster, weight = features.cluster[rows], weight[rows]
        stats = [_moments(column, weight) for column in columns]
        stats += [_moments(column[cluster], weight) for column in features.summaries.T]
        mean, scale, flagged = np.array(stats).reshape(-1, 3).T
        seen = tuple(np.flatnonzero(np.bincount(column[rows])) for column in features.categories.T)
        return cls(mean, scale, flagged > 0, seen)

    @property
    def width(self) -> int:
        return len(self.mean) + int(self.flagged.sum()) + sum(map(len, self.seen))

    def __call__(self, features: Features, rows: np.ndarray) -> np.ndarray:
        """(rows, width)"""
        numbers = (features.numbers(rows) - self.mean) * self.scale
        gaps, categories = np.isnan(numbers), features.categories[rows]
        numbers[gaps] = 0
        if self.limits is not None:
            np.clip(numbers, *self.limits, out=numbers)
        dummies = [categories[:, [index]] == codes for index, codes in enumerate(self.seen)]
        return np.hstack([numbers, gaps[:, self.flagged], *dummies], dtype=float)

    def blocks(self, features: Features, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some rows at a time, with their encoding."""
        step = max(1, CHUNK // max(self.width, 1))
        for first in range(0, len(rows), step):
            yield rows[first : first + step], self(features, rows[first : first + step])


def _moments(value: np.ndarray, weight: np.ndarray) -> tuple[float, float, bool]:
    present = ~np.isnan(value)
    if not present.all():
        value, weight = value[present], weight[present]
    if len(value) == 0 or np.ptp(value) <= 1e-13 * np.abs(value[0]):
        return 0.0, 0.0, 0 < len(value) < len(present)
    mean = np.average(value, weights=weight)
    return mean, np.average((value - mean) ** 2, weights=weight) ** -0.5, len(value) < len(present)

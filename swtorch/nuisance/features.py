"""What a learner sees of a row, and how it is encoded from the training folds alone."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from swtorch.nuisance.blocks import BLOCKS, BlockEncoder, Categories, FeatureBlock, Numbers, Standardiser, Summaries
from swtorch.trial.sample import Sample

Block = TypeVar("Block", bound=FeatureBlock)


@dataclass(frozen=True, eq=False)
class Scores:
    """Numbers that were fitted to outcomes, and so differ between splits. `nuisance/scores/` makes them."""

    value: np.ndarray  # (splits, rows, scores)
    names: tuple[str, ...]  # of their covariates
    kinds: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Features:
    """A block of each kind in `BLOCKS`, and any scores. The networks gather their batches from the raw arrays."""

    blocks: tuple[FeatureBlock, ...]
    scores: Scores | None = None

    def block(self, kind: type[Block]) -> Block:
        return next(block for block in self.blocks if isinstance(block, kind))

    @property
    def numeric(self) -> np.ndarray:
        """(rows, numbers)"""
        return self.block(Numbers).value

    @property
    def n_numbers(self) -> int:
        """With the scores."""
        return int(self.numeric.shape[1]) + (len(self.scores.names) if self.scores else 0)

    @property
    def categories(self) -> np.ndarray:
        """(rows, categories)"""
        return self.block(Categories).code

    @property
    def levels(self) -> tuple[int, ...]:
        """The codes in each category."""
        return self.block(Categories).levels

    @property
    def summaries(self) -> np.ndarray:
        """(clusters, summaries)"""
        return self.block(Summaries).value

    @property
    def cluster(self) -> np.ndarray:
        """(rows,)"""
        return self.block(Summaries).cluster

    def take(self, rows: np.ndarray) -> "Features":
        """Some rows."""
        scores = self.scores and replace(self.scores, value=self.scores.value[:, rows])
        return Features(tuple(block.take(rows) for block in self.blocks), scores)

    def for_splits(self, splits: np.ndarray) -> "Features":
        """With the scores of these splits, which may repeat."""
        return replace(self, scores=self.scores and replace(self.scores, value=self.scores.value[splits]))

    def of_split(self, split: int) -> "Features":
        """As one split's model sees them, with its scores as the last numbers."""
        if self.scores is None:
            return self
        numbers = Numbers(np.hstack([self.numeric, self.scores.value[split]]), len(self.scores.names))
        return replace(self.with_block(numbers), scores=None)

    def with_scores(self, more: Scores) -> "Features":
        """These, after any others."""
        if own := self.scores:
            more = Scores(np.dstack([own.value, more.value]), own.names + more.names, own.kinds + more.kinds)
        return replace(self, scores=more)

    def with_block(self, other: FeatureBlock) -> "Features":
        """In place of the one of its kind."""
        return replace(self, blocks=tuple(other if type(block) is type(other) else block for block in self.blocks))

    def without_columns(self) -> "Features":
        """The rows alone."""
        return no_features(self.cluster, len(self.summaries))

    def with_summaries_if(self, wanted: bool) -> "Features":
        return self if wanted else self.without_summaries()

    def without_summaries(self) -> "Features":
        return self.with_block(Summaries(self.summaries[:, :0], self.cluster))


def build_features(sample: Sample) -> Features:
    """The covariates, the stratum and the cluster summaries."""
    return Features(tuple(kind.of(sample) for kind in BLOCKS))


def no_features(cluster: np.ndarray, n_clusters: int) -> Features:
    """Those of (rows,) without any column."""
    numbers, codes = np.empty((len(cluster), 0)), np.empty((len(cluster), 0), dtype=np.int32)
    return Features((Numbers(numbers), Summaries(np.empty((n_clusters, 0)), cluster), Categories(codes, ())))


def standardised_time(sample: Sample) -> np.ndarray:
    """(periods,) With mean 0 and, if there are several, standard deviation 1."""
    time = sample.design.time
    return (time - time.mean()) / (time.std() or 1)


@dataclass(frozen=True, eq=False)
class Encoder:
    """The design matrix: all the blocks' standardised values, and then their indicators."""

    parts: dict[type[FeatureBlock], BlockEncoder]

    @classmethod
    def fit(cls, features: Features, rows: np.ndarray, weight: np.ndarray) -> "Encoder":
        """`rows` are the positions of the training rows, and `weight` has a number for every row."""
        weight = weight[rows]
        return cls({type(block): block.fit(rows, weight) for block in features.blocks})

    @property
    def width(self) -> int:
        return sum(part.width for part in self.parts.values())

    def standardiser(self, kind: type[Numbers] | type[Summaries]) -> Standardiser:
        part = self.parts[kind]
        assert isinstance(part, Standardiser)
        return part

    def winsorised(self, limits: np.ndarray) -> "Encoder":
        """The same, with the numbers cut off at (2, numbers) standardised values."""
        return Encoder(self.parts | {Numbers: replace(self.standardiser(Numbers), limits=limits)})

    def stretched(self, factor: np.ndarray) -> "Encoder":
        """The same, with each of the winsorised (numbers,) multiplied by a factor."""
        own = self.standardiser(Numbers)
        assert own.limits is not None
        return Encoder(self.parts | {Numbers: replace(own, scale=own.scale * factor, limits=own.limits * factor)})

    def __call__(self, features: Features, rows: np.ndarray) -> np.ndarray:
        """(rows, width)"""
        encoded = [self.parts[type(block)](block, rows) for block in features.blocks]
        return np.hstack([*(part.values for part in encoded), *(part.indicators for part in encoded)], dtype=float)

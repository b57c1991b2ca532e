"""Estimated effects, with their joint covariance and each cluster's influence on each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special
from scipy.linalg import block_diag

from swtorch._utils.settings import USUAL_LEVEL, checked_level
from swtorch.effects.scales import SCALES
from swtorch.results.inference import Contrast, Denominator, Satterthwaite, Test, hotelling

BAND_DRAWS = 20_000


@dataclass(frozen=True, eq=False)
class Influence:
    """Each cluster's influence on each term. A variance is a sum of squares over clusters, averaged over the rest."""

    labels: Sequence[str]  # of all the clusters of the trial
    clusters: np.ndarray  # the places among them of those that have an influence
    values: np.ndarray  # (repeats, versions, clusters, terms) a blended correction has two versions
    splits: np.ndarray  # (repeats, terms) each repeat's coefficients

    @classmethod
    def joined(cls, fits: Sequence["Influence"]) -> "Influence":
        """The terms of several fits, whose clusters are matched by their labels."""
        first, splits = fits[0], np.hstack([own.splits for own in fits])
        if all(own.labels == first.labels and np.array_equal(own.clusters, first.clusters) for own in fits):
            return cls(
                first.labels, first.clusters, np.concatenate([own.values.mean(1) for own in fits], 2)[:, None], splits
            )
        labels = pd.Index(np.concatenate([own.own_labels for own in fits])).unique()
        values = np.concatenate([own.on(labels) for own in fits], 2)[:, None]
        return cls(tuple(labels), np.arange(len(labels)), values, splits)

    def combined(self, weights: np.ndarray) -> "Influence":
        """That on the sums with (terms, sums) weights."""
        return replace(self, values=self.values @ weights, splits=self.splits @ weights)

    def on(self, labels: pd.Index) -> np.ndarray:
        """(repeats, labels, terms) The mean over the versions, with 0 for a cluster that played no part."""
        values = np.zeros((len(self.values), len(labels), self.values.shape[3]))
        values[:, labels.get_indexer(self.own_labels)] = self.values.mean(1)
        return values

    @property
    def own_labels(self) -> pd.Index:
        """(clusters,)"""
        return pd.Index(self.labels, dtype=object)[self.clusters]

    def covariance(self) -> np.ndarray:
        """(terms, terms) The mean over the repeats and the versions, with what the repeats add to their mean."""
        repeats, between = len(self.splits), self.splits - self.splits.mean(0)
        within = (self.values.swapaxes(2, 3) @ self.values).mean((0, 1))
        return np.asarray(within + between.T @ between / max(repeats * (repeats - 1), 1))

    def correlation(self) -> np.ndarray:
        """(terms, terms) From the clusters' influences, and from the spread of the repeats."""
        repeats = len(self.splits)
        within = self.values.mean(1).reshape(-1, self.splits.shape[1]) / np.sqrt(repeats)
        between = (self.splits - self.splits.mean(0)) / np.sqrt(max(repeats * (repeats - 1), 1))
        both = np.vstack([within, between])
        both /= np.linalg.norm(both, axis=0).clip(min=np.finfo(float).tiny)
        return np.asarray(both.T @ both)


@dataclass(frozen=True, eq=False)
class Estimates:
    """The effects of some terms, and all that their intervals and tests need."""

    beta: np.ndarray  # (terms,) on the link's scale
    vcov: np.ndarray  # (terms, terms)
    unsupported: np.ndarray  # (terms,) those for which the data give no standard error
    eventless: np.ndarray  # (terms,) those that have none on their own, though a sum with others has
    headline_weights: np.ndarray  # (terms,)
    df: float | Satterthwaite
    scale: str = "difference"
    level: float = USUAL_LEVEL
    # A saved result lacks the next two.
    terms: tuple[str, ...] = ()
    influence: Influence | None = None
    denominator: Denominator | None = None  # of a complier effect, which is then the only term

    @property
    def lacking(self) -> np.ndarray:
        """(terms,) Those without a standard error, for either reason."""
        return self.unsupported | self.eventless

    def contrast(self, weights: np.ndarray) -> Contrast:
        """The sum with these (terms,) weights."""
        estimate = float(SCALES[self.scale].shown(weights @ self.beta))
        involved = np.flatnonzero(weights)
        block = self.vcov[np.ix_(involved, involved)]
        variance = weights[involved] @ block @ weights[involved]
        withheld = self.unsupported[involved].any() or self.eventless[involved].all()
        rounding_error = 1e-12 * weights[involved] ** 2 @ block.diagonal()
        if withheld or not variance > rounding_error:
            return Contrast(estimate, np.nan, np.nan, self.scale, self.level)
        df = self.df.df(weights) if isinstance(self.df, Satterthwaite) else self.df
        denominator = self.denominator and replace(
            self.denominator, covariance=self.denominator.covariance * weights[0]
        )
        return Contrast(estimate, float(np.sqrt(variance)), df, self.scale, self.level, denominator)

    def headline(self) -> Contrast:
        """The effect that a result leads with."""
        return self.contrast(self.headline_weights)

    def mean(self, chosen: np.ndarray) -> Contrast:
        """The mean of the effects in an (terms,) mask."""
        return self.contrast(chosen / chosen.sum())

    def pointwise_level(self, level: float) -> float:
        """The level at which the effects' own intervals all hold together with probability `level` (sup-t)."""
        level = checked_level(level)
        vcov = self.vcov[np.ix_(~self.lacking, ~self.lacking)]
        if len(vcov) < 2:
            return level
        correlation = vcov / np.sqrt(np.outer(vcov.diagonal(), vcov.diagonal()))
        eigenvalues, eigenvectors = np.linalg.eigh(correlation)
        root = eigenvectors * np.sqrt(eigenvalues.clip(min=0)) @ eigenvectors.T
        rng = np.random.default_rng(0)
        largest = [np.abs(rng.normal(size=(1000, len(root))) @ root).max(1) for _ in range(BAND_DRAWS // 1000)]
        return max(level, float(2 * special.ndtr(np.quantile(largest, level)) - 1))

    def joint_test(self, contrasts: np.ndarray, df: float, null: str) -> Test | None:
        """That all these (contrasts, terms) sums are 0."""
        return hotelling(contrasts @ self.beta, contrasts @ self.vcov @ contrasts.T, df, null)

    def inflated(self, factor: float) -> "Estimates":
        """The same, with every standard error times this factor."""
        influence = self.influence and replace(self.influence, values=self.influence.values * factor)
        return replace(self, vcov=self.vcov * factor**2, influence=influence)

    def without_standard_errors(self, eventless: np.ndarray) -> "Estimates":
        """The same, with none for these (terms,) on their own."""
        return replace(self, eventless=eventless)

    def only_headline(self, name: str) -> "Estimates":
        """The headline as a single term of this name."""
        headline, weights = self.headline(), self.headline_weights[:, None]
        lacks = np.isnan([headline.std_error])
        vcov = weights.T @ self.vcov @ weights
        influence = self.influence and self.influence.combined(weights)
        return Estimates(
            self.beta @ weights, vcov, lacks, lacks, np.ones(1), headline.df, self.scale, self.level, (name,), influence
        )

    def stack(self, *others: "Estimates") -> "Estimates":
        """These terms and those of other fits on the same scale and folds, joined by their clusters' labels.

        Each fit keeps its own covariance, and the influences give the correlations between fits. The degrees of
        freedom are the fewest of any headline, and the headline stays the first fit's.
        """
        fits = [self, *others]
        influences = [fit.influence for fit in fits if fit.influence is not None]
        if len(influences) < len(fits):
            raise ValueError("Only estimates that have their influences can be stacked, and saved ones have none.")
        joint = Influence.joined(influences)

        own = block_diag(*(fit.vcov for fit in fits))
        same_fit = block_diag(*(np.ones_like(fit.vcov) for fit in fits)) > 0
        std_error = np.sqrt(own.diagonal())
        return Estimates(
            beta=np.concatenate([fit.beta for fit in fits]),
            vcov=np.where(same_fit, own, joint.correlation() * np.outer(std_error, std_error)),
            unsupported=np.concatenate([fit.unsupported for fit in fits]),
            eventless=np.concatenate([fit.eventless for fit in fits]),
            headline_weights=np.pad(self.headline_weights, (0, len(own) - len(self.beta))),
            df=float(np.fmin.reduce([fit.headline().df for fit in fits])),
            scale=self.scale,
            level=self.level,
            terms=tuple(name for fit in fits for name in fit.terms),
            influence=joint,
        )

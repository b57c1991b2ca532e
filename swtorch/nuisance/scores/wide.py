"""The score of a column of texts or of long vectors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from swtorch._utils.deferred import torch
from swtorch.nuisance.scores.bases import FOURIER_FEATURES, Kernel, TfIdf
from swtorch.nuisance.scores.encoder import encoded
from swtorch.nuisance.scores.ngrams import by_characters, count_ngrams
from swtorch.nuisance.scores.ridge import Adjustment, TrainingRows, as_tensor, fit_wide_ridge
from swtorch.trial.reading.unstructured import Distinct, Unstructured
from swtorch.trial.sample import Sample

CHARACTERS_AT_ONCE, NUMBERS_AT_ONCE = 2**22, 2**24  # when rows are scored
MOST_NGRAMS, MOST_NUMBERS = 5 * 10**7, 2**27  # in the rows that a score is fitted to; beyond, it takes a sample
ROWS_TIMES_SPLITS = 1_500_000
TEXTS_MEASURED = 200

# The counts of a column that is not too large are kept while its trial lives, for repeats and further analyses.
_COUNTS: WeakKeyDictionary[Distinct, csr_array] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class WideFit:
    """The ridge regressions of some splits."""

    basis: TfIdf | Kernel
    coefficients: np.ndarray  # (features, splits, models) the last model is that of all training rows

    def predict(self, raw: Any, device: torch.device) -> np.ndarray:
        """(rows, splits, models)"""
        return np.asarray(self.basis.matrix(raw, device).times(as_tensor(self.coefficients, device)).cpu().numpy())


@dataclass(frozen=True, eq=False)
class WideScore:
    """One column's regressions."""

    name: str
    kind: str  # "ngrams", "vector", or "encoder" for the vectors that one makes of a text
    fits: list[WideFit]  # for one run of the splits after another
    encoder: str | None = None
    device: str = "cpu"

    @property
    def used(self) -> np.ndarray:
        """(splits,)"""
        return np.concatenate([fit.coefficients.any(axis=(0, 2)) for fit in self.fits])

    def of(self, sample: Sample) -> np.ndarray:
        """(splits, rows) By the models of all training rows."""
        column = next(own for own in sample.unstructured if own.name == self.name)
        if self.encoder is not None and self.used.any():
            column = encoded(column, self.encoder, self.device)
        return self.by_models(column, np.full((len(self.used), len(column.code)), -1, dtype=np.int8))

    def by_models(self, column: Unstructured, model: np.ndarray) -> np.ndarray:
        """(splits, rows) Each row's score by the model that `model` names for it."""
        scores = np.zeros(model.shape, dtype=np.float32)
        if not self.used.any():
            return scores
        order = np.argsort(column.code, kind="stable")
        in_order = column.code[order]
        for part, raw in _in_parts(column.distinct):
            rows = order[slice(*np.searchsorted(in_order, [part.start, part.stop]))]
            by_value = np.hstack([fit.predict(raw, torch.device(self.device)) for fit in self.fits])
            scores[:, rows] = by_value[column.code[rows] - part.start, np.arange(len(model))[:, None], model[:, rows]]
        return scores


def affordable_rows(column: Unstructured) -> float:
    """How many rows a regression on this column may be fitted to."""
    if column.kind == "vector":
        return MOST_NUMBERS / (column.length + FOURIER_FEATURES)
    measured = column.distinct.values[column.code[:: max(1, len(column.code) // TEXTS_MEASURED)]]
    return float(MOST_NGRAMS * len(measured) / count_ngrams(measured).nnz)


def raw_features(column: Unstructured) -> Any:
    """Each row's counts of n-grams, or its vector."""
    if column.kind == "vector":
        return column.distinct.values[column.code]
    if (counts := _all_counts(column.distinct)) is not None:
        return counts[(2 * column.code[:, None] + np.arange(2)).ravel()]
    return count_ngrams(column.distinct.values[column.code])


def splits_at_once(column: Unstructured, rows: int) -> int:
    """Splits share their counts of n-grams, so they are quicker together, as far as memory allows."""
    return 1 if column.kind == "vector" else int(np.clip(ROWS_TIMES_SPLITS // rows, 1, 5))


def fit_wide(raw: Any, covariates: list[np.ndarray], splits: list[TrainingRows], device: torch.device) -> WideFit:
    """Regress each split's training rows on their raw features, beside its plain covariates."""
    kind = TfIdf if isinstance(raw, csr_array) else Kernel
    basis, matrix = kind.fit(raw, np.column_stack([rows.weight > 0 for rows in splits]), device)
    return WideFit(basis, fit_wide_ridge(matrix, splits, Adjustment(covariates, splits, device)))


def _all_counts(texts: Distinct) -> csr_array | None:
    if texts not in _COUNTS and sum(map(len, texts.values)) <= CHARACTERS_AT_ONCE:
        _COUNTS[texts] = count_ngrams(texts.values)
    return _COUNTS.get(texts)


def _in_parts(distinct: Distinct) -> Iterator[tuple[slice, Any]]:
    """Runs of the distinct values, with their raw features."""
    values = distinct.values
    if values.ndim == 2:
        step = max(1, NUMBERS_AT_ONCE // (values.shape[1] + FOURIER_FEATURES))
        yield from ((slice(first, first + step), values[first : first + step]) for first in range(0, len(values), step))
    elif (counts := _all_counts(distinct)) is not None:
        yield slice(0, len(values)), counts
    else:
        yield from ((part, count_ngrams(values[part])) for part in by_characters(values, CHARACTERS_AT_ONCE))

"""Turn the `correlation` option into a list of bases."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from swtorch._utils.words import listing
from swtorch.equations.bases import BASES, Basis, on_cell_means
from swtorch.equations.cells import Cells

COVARIANCES = ("mixed", "nested", "fitted")  # the bases that are the inverse of an estimated covariance
WITH_SIZES = ("mixed", "nested")  # those of them that know each cell's size
NAMED = {
    "independence": ("identity",),
    **{name: (name,) for name in COVARIANCES},
    "qif": ("identity", "exchangeable", "period"),
}
MAX_MIXED_NUMBERS = 5 * 10**7  # "auto" takes no matrix for each cluster if together they would hold more
CLUSTERS_PER_EQUATION = 50  # "auto" takes a QIF from here on; docs/coverage.md has the evidence
BY_SIZE = ("exchangeable", "period", "individual")  # the bases that weigh a cluster by its people
BIC_CANDIDATES = ("exchangeable", "period", "individual", "ar1", "mean", "trend")


@dataclass(frozen=True, eq=False)
class Custom:
    """A user's own symmetric matrix, acting on the cell means."""

    name: str
    matrix: np.ndarray  # (periods, periods)


BasisSpec = str | Custom
Wanted = str | tuple[BasisSpec, ...]  # "auto", "bic", or the bases


def parse(correlation: Any, n_periods: int | None = None) -> Wanted:
    """A keyword ("auto" or "bic"), or the bases. Without `n_periods`, a matrix may be of any size."""
    several = isinstance(correlation, list | tuple)
    items = list(correlation) if several else [correlation]
    keywords = ["auto", "bic", *NAMED]
    if len(items) == 1 and isinstance(items[0], str) and items[0] in keywords:
        return NAMED.get(items[0], items[0])
    if isinstance(correlation, str) and correlation in BASES and correlation != "identity":
        raise ValueError(
            f"{correlation!r} is a basis of a QIF, and not a working correlation on its own. "
            f"Use correlation=['identity', {correlation!r}], or 'mixed'."
        )
    if not items or any(isinstance(item, str) and item not in (*BASES, *COVARIANCES) for item in items):
        raise ValueError(
            f"correlation must be one of {listing(keywords)}, or a list of bases from "
            f"{listing([*BASES, *COVARIANCES])}, not {correlation!r}."
        )
    return tuple(item if isinstance(item, str) else _custom(item, index, n_periods) for index, item in enumerate(items))


def _custom(item: Any, index: int, n_periods: int | None) -> Custom:
    size = "" if n_periods is None else f"{n_periods} by {n_periods} "
    rule = f"A basis of your own must be a finite, symmetric {size}matrix, a row for each period"
    try:
        matrix = np.atleast_1d(np.array(item, dtype=float))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{rule}, not {item!r}.") from error
    if matrix.shape != (n_periods or len(matrix),) * 2:
        raise ValueError(f"{rule}, but basis {index + 1} has the shape {matrix.shape}.")
    if not (np.isfinite(matrix).all() and matrix.any() and np.allclose(matrix, matrix.T)):
        raise ValueError(f"{rule} and not all 0, but basis {index + 1} is not.")
    return Custom(f"custom {index + 1}", (matrix + matrix.T) / (2 * np.abs(matrix).max()))


def automatic_covariance(size: np.ndarray) -> str:
    """The mixed covariance, unless its matrices would outgrow the data in a trial with these cell sizes."""
    too_large = size.size * size.shape[1] > max(MAX_MIXED_NUMBERS, size.sum())
    return "fitted" if too_large and size.max() > 1 else "mixed"


def supports_qif(clusters: int, effects: int, treated: float, compared: float) -> bool:
    """Whether there are clusters enough to weigh the equations of a covariance against those of independence.

    They must be enough for each effect too, or its few clusters would choose their own weights and bias it.
    `treated` and `compared` are the fewest clusters on each side of any effect.
    """
    needed = 2 * CLUSTERS_PER_EQUATION
    return clusters >= needed * effects and treated >= needed and compared >= CLUSTERS_PER_EQUATION


def covariances(specs: Sequence[BasisSpec]) -> list[str]:
    """Those of the bases that must be estimated."""
    return [spec for spec in specs if isinstance(spec, str) and spec in COVARIANCES]


def single_basis(specs: Sequence[BasisSpec]) -> str:
    """What stands for these bases in a test that takes only one: independence, their covariance, or else `fitted`."""
    return "identity" if tuple(specs) == ("identity",) else next(iter(covariances(specs)), "fitted")


def knows_sizes(specs: Sequence[BasisSpec]) -> bool:
    """Whether any basis allows for each cell's sampling noise."""
    return any(spec in WITH_SIZES for spec in specs)


def has_full_rank(specs: Sequence[BasisSpec]) -> bool:
    """Whether some basis is sure to use all of the data."""
    return any(spec in ("identity", "period", *COVARIANCES) for spec in specs)


def size_weighted(specs: Sequence[BasisSpec], size: np.ndarray) -> list[str]:
    """The bases that weigh a cluster by its people, if the (clusters, periods) sizes differ."""
    return [name for name in BY_SIZE if name in specs and np.ptp(size[size > 0]) > 0]


def build(spec: BasisSpec, cells: Cells) -> Basis:
    """The matrices of a fixed basis."""
    if isinstance(spec, Custom):
        return on_cell_means(cells, cells.size.new_tensor(spec.matrix))
    return BASES[spec](cells)


def names(specs: Sequence[BasisSpec]) -> tuple[str, ...]:
    """What the bases are called in a result."""
    return tuple(spec if isinstance(spec, str) else spec.name for spec in specs)


def keyword(bases: Sequence[str]) -> str:
    """What the option would call these bases."""
    if len(bases) > 1:
        return "qif"
    return "independence" if bases[0] == "identity" else bases[0]

"""The features of all rows on a device, from which every fold's regression takes its columns."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import repeat

import numpy as np

from swtorch._utils.deferred import Tensor, torch
from swtorch._utils.devices import float64_device, resident, to_device
from swtorch._utils.threads import LARGE_ARRAY
from swtorch.nuisance.blocks import Categories, Numbers, OneHot, Standardiser, Summaries
from swtorch.nuisance.features import Encoder, Features

NUMBERS_AT_ONCE = {"cpu": 2**19, "cuda": 2**25}  # on a CPU, what stays in cache
FEWEST_AT_ONCE = 2048  # rows
CENTRING_ROWS = 1000
FEW_COLUMNS = 8


class RawMatrix:
    """Columns that no fold has shaped: the numbers and summaries, a flag for each with gaps, and an indicator a level.

    Any `Encoder`'s columns are linear in these, so one set of sums serves all folds. The numbers are taken about a
    typical value, so that a large offset costs no digits, and a gap is 0.
    """

    def __init__(self, features: Features, device: str) -> None:
        self.device = device_for(features, device)
        self.n_numbers, self.levels = features.numeric.shape[1], features.levels
        self.centre = np.concatenate([_typical(features.numeric), _typical(features.summaries)])
        self._numeric, self._cluster = self.resident(features.numeric), self.resident(features.cluster)
        self._summaries = self.tensor(features.summaries - self.centre[self.n_numbers :])
        self._centre = self.tensor(self.centre[: self.n_numbers, None])
        self._categories = self.resident(features.categories)
        has_gaps = torch.cat([_has_gaps(self._numeric), _has_gaps(self._summaries)])
        self._gaps = has_gaps.nonzero()[:, 0]
        self.gaps = self._gaps.cpu().numpy()
        self.first_level = len(self.centre) + len(self.gaps) + np.cumsum([0, *self.levels])
        self.width, self._first_level = int(self.first_level[-1]), self.tensor(self.first_level[:-1, None])

    def tensor(self, array: np.ndarray) -> Tensor:
        """On its device. On the CPU, the array's memory is shared."""
        return to_device(array, self.device)

    def resident(self, array: np.ndarray) -> Tensor:
        """The same, for a column of the trial, which is sent only once."""
        return resident(array, self.device)

    def in_parts(self, rows: Tensor) -> Iterator[Tensor]:
        """As many rows at a time as suit the device."""
        return iter(rows.split(max(FEWEST_AT_ONCE, NUMBERS_AT_ONCE[self.device.type] // (self.width + 2))))

    def numbers(self, rows: Tensor, out: Tensor | None = None) -> Tensor:
        """(numbers, rows) About their centre, and NaN where missing."""
        return torch.sub(take_transposed(self._numeric, rows), self._centre, out=out)

    def columns(self, rows: Tensor, limits: Tensor | None = None, spare: int = 0) -> Tensor:
        """(width + spare, rows) With the numbers cut off at any (2, numbers) limits, and room for more columns.

        Rows come last, so that elementwise steps are contiguous however few the columns are.
        """
        table, n_values = self._numeric.new_empty(self.width + spare, len(rows)), len(self.centre)
        numbers = self.numbers(rows, out=table[: self.n_numbers])
        if limits is not None:
            numbers.clamp_(min=limits[0, :, None]).clamp_(max=limits[1, :, None])
        if n_values > self.n_numbers:
            table[self.n_numbers : n_values] = take_transposed(self._summaries, self._cluster.index_select(0, rows))
        if len(self.gaps):
            table[n_values : self.first_level[0]] = table.index_select(0, self._gaps).isnan()
            table[:n_values].nan_to_num_(0)
        if self.levels:
            table[self.first_level[0] : self.width] = 0
            table.scatter_(0, self._categories.index_select(0, rows).T + self._first_level, 1.0)
        return table

    def limits(self, encode: Encoder) -> Tensor | None:
        """(2, numbers) Where an encoder winsorises, among these columns."""
        own = encode.standardiser(Numbers)
        if own.limits is None:
            return None
        reach = np.divide(own.limits, own.scale, out=np.zeros(own.limits.shape), where=own.scale > 0)
        return self.tensor(own.mean - self.centre[: self.n_numbers] + reach)

    def mapping(self, encode: Encoder) -> tuple[np.ndarray, np.ndarray]:
        """The (width, encoded) matrix and the (encoded,) constants that turn these columns into an encoder's."""
        values, categories = (
            encode.standardiser(Numbers).beside(encode.standardiser(Summaries)),
            encode.parts[Categories],
        )
        assert isinstance(categories, OneHot)
        n_values, flagged = len(self.centre), np.flatnonzero(values.flagged)
        matrix, constant = np.zeros((self.width, encode.width)), np.zeros(encode.width)
        matrix[np.arange(n_values), np.arange(n_values)] = values.scale
        constant[:n_values] = (self.centre - values.mean) * values.scale
        flags = n_values + np.arange(len(self.gaps))
        matrix[flags, self.gaps] = -constant[self.gaps]  # a gap gets the mean
        matrix[flags, n_values : n_values + len(flagged)] = self.gaps[:, None] == flagged
        seen = [first + own for first, own in zip(self.first_level, categories.seen, strict=False)]
        matrix[np.concatenate([np.empty(0, int), *seen]), np.arange(n_values + len(flagged), encode.width)] = 1
        return matrix, constant

    def encoder(self, weight: float, total: np.ndarray, squares: np.ndarray) -> Encoder:
        """What `Encoder.fit` learns of some rows, from their weight and the columns' weighted sums and squares."""
        n_values = len(self.centre)
        absent = np.zeros(n_values)
        absent[self.gaps] = total[n_values : self.first_level[0]]
        present = np.where(absent < weight * (1 - 1e-12), weight - absent, np.inf)
        mean, mean_square = total[:n_values] / present, squares[:n_values] / present
        variance = mean_square - mean**2
        varies = variance > np.maximum(1e-12 * mean_square, (1e-13 * (mean + self.centre)) ** 2)
        scale = varies / np.sqrt(np.where(varies, variance, 1))
        parts = np.where(varies, mean + self.centre, 0), scale, (absent > 0) & np.isfinite(present)
        seen = tuple(np.flatnonzero(own > 0) for own in np.split(total, self.first_level)[1:-1])
        numbers, summaries = (
            Standardiser(*(part[own] for part in parts)) for own in (slice(self.n_numbers), slice(self.n_numbers, None))
        )
        return Encoder({Numbers: numbers, Summaries: summaries, Categories: OneHot(seen)})


def take_transposed(table: Tensor, rows: Tensor) -> Tensor:
    """(..., columns, rows) The (..., rows) rows of a table. Few columns are quickest one by one, and many by row."""
    if table.shape[1] > FEW_COLUMNS:
        return table.index_select(0, rows.flatten()).unflatten(0, rows.shape).mT.contiguous()
    index = rows.unsqueeze(-2).expand(*rows.shape[:-1], table.shape[1], -1)
    return table.T.expand(*rows.shape[:-1], -1, -1).gather(-1, index)


def _has_gaps(table: Tensor) -> Tensor:
    """(columns,) The sum of all is quick, and usually shows that none has."""
    return table.sum(0).isnan() if table.sum().isnan() else table.new_zeros(table.shape[1], dtype=torch.bool)


def device_for(features: Features, name: str) -> torch.device:
    """A small table would only wait for a GPU, and a vast one must leave room there for the networks."""
    if features.numeric.size + features.categories.size + 2 * len(features.cluster) < LARGE_ARRAY:
        return torch.device("cpu")
    device, size = float64_device(name, large=True), features.numeric.nbytes + features.categories.nbytes
    size += 8 * features.cluster.nbytes  # the rows' places, outcomes and weights
    return torch.device("cpu") if device.type == "cuda" and size > torch.cuda.mem_get_info(device)[0] / 4 else device


def matrices(features: Features, device: str) -> Iterator[RawMatrix]:
    """Each split's in turn. Only scores make them differ."""
    if features.scores is None:
        return repeat(RawMatrix(features, device))
    return (RawMatrix(features.of_split(split), device) for split in range(len(features.scores.value)))


def _typical(table: np.ndarray) -> np.ndarray:
    """(columns,) The median of some evenly spaced rows, or failing those the least value, or 0."""
    some = np.sort(table[:: math.ceil(len(table) / CENTRING_ROWS)], axis=0)  # with NaN last
    middle = some[(~np.isnan(some)).sum(0) // 2, np.arange(table.shape[1])]
    for column in np.flatnonzero(np.isnan(middle)):
        middle[column] = np.fmin.reduce(table[:, column])
    return np.asarray(np.nan_to_num(middle))

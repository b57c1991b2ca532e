"""The trained networks of all folds, and their predictions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad
from torch.nn.utils.rnn import pad_sequence

from swtorch._utils.devices import working_on
from swtorch.errors import DataError
from swtorch.nuisance.features import Features
from swtorch.nuisance.neural.inputs import Rows, Scaling
from swtorch.nuisance.neural.network import only
from swtorch.nuisance.neural.start import Fitted, Start
from swtorch.nuisance.regression.matrix import RawMatrix, matrices
from swtorch.nuisance.task import Inputs
from swtorch.trial.sample import Sample

PREDICTION_BLOCK = {"cpu": 2**14, "cuda": 2**19, "mps": 2**17}  # rows times networks; on a CPU, to stay in cache
BLOCKS_AT_ONCE = 32  # for which the linear start is worked out together
ROWS_IN_A_VECTOR = 16  # the rows left over from a processor's vectors would round otherwise, so blocks have none


@dataclass(frozen=True, eq=False)
class Ensemble:
    """For each split, a linear start plus the mean of its networks."""

    starts: list[Start]
    scaling: Scaling
    network: nn.Module
    members: int
    held_by: np.ndarray  # (splits, clusters) the first member that held each out, or -1
    separate: bool
    with_summaries: bool
    device: torch.device
    data_device: torch.device

    def part(self, splits: np.ndarray) -> "Ensemble":
        """That of some splits."""
        each = self.members * (len(self.scaling.time) if self.separate else 1)
        return replace(
            self,
            starts=[self.starts[split] for split in splits],
            scaling=self.scaling.part(splits),
            network=only(self.network, (splits[:, None] * each + np.arange(each)).ravel()),
            held_by=self.held_by[splits],
        )

    def predict(self, inputs: Inputs) -> Iterator[np.ndarray]:
        """For each split in turn, (rows,) predictions of its target."""
        return self.predict_outcomes(inputs)[0]

    def predict_outcomes(self, inputs: Inputs) -> list[Iterator[np.ndarray]]:
        """The same, for each outcome."""
        sample, features = inputs.sample, inputs.features.with_summaries_if(self.with_summaries)
        sets = getattr(self.network, "sets", None)
        if sets is not None and sample.cluster.max() >= len(sets.share):
            raise DataError("Learned summaries need a cluster's people, so each row must be in a cluster of the trial.")
        with working_on(self.device):
            return self._predict(sample, features, inputs.wanted)

    def predict_held_out(self, inputs: Inputs) -> list[np.ndarray]:
        """For each outcome, (splits, rows): those of training clusters, each by the one member that held it out."""
        with working_on(self.device):
            features = inputs.features.with_summaries_if(self.with_summaries)
            return [np.array(list(own)) for own in self._predict(inputs.sample, features, inputs.wanted, self.held_by)]

    @torch.no_grad()
    def _predict(
        self, sample: Sample, features: Features, wanted: np.ndarray, member: np.ndarray | None = None
    ) -> list[Iterator[np.ndarray]]:
        """For a (splits, clusters) mask. By all members, or by the one that `member` names."""
        sets: list[_Set] = []
        of_splits, outcomes = matrices(features.without_summaries(), str(self.data_device)), len(self.starts[0].mean)
        for split, matrix in zip(range(len(self.starts)), of_splits, strict=False):
            own = sample.rows_of(wanted[split])
            by_period = (own[sample.period[own] == period] for period in range(len(self.scaling.time)))
            parts = by_period if self.separate else [own]
            linear = self.starts[split].on(matrix, sample)
            sets += [_Set(split, matrix, linear, own, np.empty((outcomes, len(own)))) for own in parts]
        rows = Rows(features, sample.period, self.scaling, self.data_device)
        step = PREDICTION_BLOCK[self.device.type] * BLOCKS_AT_ONCE // len(sets) // min(outcomes, 4) + 1
        for first in range(0, max(len(own.rows) for own in sets), step):
            self._fill(sets, slice(first, first + step), sample, rows, member)
        return [_spread(sets, outcome, sample) for outcome in range(outcomes)]

    def _fill(self, sets: list["_Set"], part: slice, sample: Sample, rows: Rows, member: np.ndarray | None) -> None:
        """Predict a part of each set's rows."""
        places = [own.matrix.tensor(own.rows[part]) for own in sets]
        starts = [self.starts[own.split] for own in sets]
        linear = [own.linear(at) for own, at in zip(sets, places, strict=True)]
        block = pad_sequence(places, batch_first=True)  # with row 0
        inputs = [start.as_input(fitted) for start, fitted in zip(starts, linear, strict=True)]
        as_input = torch.stack([pad(own, (0, block.shape[1] - own.shape[1])) for own in inputs])
        outputs = self._outputs(rows, torch.tensor([own.split for own in sets]), block, as_input)
        for own, start, (fitted, _), output in zip(sets, starts, linear, outputs, strict=True):
            if member is None:
                chosen = output[:, :, : fitted.shape[1]].mean(0)
            else:
                chosen = output[member[own.split, sample.cluster[own.rows[part]]], :, np.arange(fitted.shape[1])].T
            own.prediction[:, part] = fitted.add_(start.correction(chosen.to(fitted.device))).cpu().numpy()

    def _outputs(self, rows: Rows, owner: Tensor, block: Tensor, start: Tensor) -> Tensor:
        """(sets, members, outcomes, rows) The outputs of each set of members, for its row of the `block`."""
        block, start = (pad(own, (0, -own.shape[-1] % ROWS_IN_A_VECTOR)) for own in (block, start))
        split = owner.repeat_interleave(self.members).to(rows.device)
        output = torch.empty(len(split), *start.shape[1:], dtype=torch.float32, device=self.device)
        step = ROWS_IN_A_VECTOR * max(2, PREDICTION_BLOCK[self.device.type] // len(split) // ROWS_IN_A_VECTOR)
        for first in range(0, block.shape[1], step):
            part = slice(first, first + step)
            places, starts = (own[..., part].repeat_interleave(self.members, 0) for own in (block, start))
            output[..., part] = self.network(rows.gather(places, split)._replace(start=starts).to(self.device))
        return output.unflatten(0, (-1, self.members))


class _Set(NamedTuple):
    """The members that predict the same rows: those of a split, or of one of its periods."""

    split: int
    matrix: RawMatrix
    linear: Callable[[Tensor], Fitted]  # the start
    rows: np.ndarray
    prediction: np.ndarray  # (outcomes, rows)


def _spread(sets: list[_Set], outcome: int, sample: Sample) -> Iterator[np.ndarray]:
    """Each split's (rows,) predictions of an outcome, and 0 where it has none."""
    for _, of_split in groupby(sets, key=lambda own: own.split):
        prediction = np.zeros(len(sample.period))
        for own in of_split:
            prediction[own.rows] = own.prediction[outcome]
        yield prediction

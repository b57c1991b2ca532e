"""The trained networks of all folds, and their predictions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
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
from swtorch.nuisance.neural.start import Start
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
        sample, features = inputs.sample, inputs.features.with_summaries_if(self.with_summaries)
        sets = getattr(self.network, "sets", None)
        if sets is not None and sample.cluster.max() >= len(sets.share):
            raise DataError("Learned summaries need a cluster's people, so each row must be in a cluster of the trial.")
        with working_on(self.device):
            return self._predict(sample, features, inputs.wanted)

    def predict_held_out(self, inputs: Inputs) -> np.ndarray:
        """(splits, rows) Those of training clusters, each by the one member that held it out."""
        with working_on(self.device):
            features = inputs.features.with_summaries_if(self.with_summaries)
            return np.array(list(self._predict(inputs.sample, features, inputs.wanted, self.held_by)))

    @torch.no_grad()
    def _predict(
        self, sample: Sample, features: Features, wanted: np.ndarray, member: np.ndarray | None = None
    ) -> Iterator[np.ndarray]:
        """Each split's (rows,) for a (splits, clusters) mask. By all members, or by the one that `member` names."""
        sets: list[_Set] = []
        of_splits = matrices(features.without_summaries(), str(self.data_device))
        for split, matrix in zip(range(len(self.starts)), of_splits, strict=False):
            own = sample.rows_of(wanted[split])
            by_period = (own[sample.period[own] == period] for period in range(len(self.scaling.time)))
            sets += [_Set(split, matrix, own, np.empty(len(own))) for own in (by_period if self.separate else [own])]
        rows = Rows(features, sample.period, self.scaling, self.data_device)
        step = PREDICTION_BLOCK[self.device.type] * BLOCKS_AT_ONCE // len(sets) + 1
        for first in range(0, max(len(own.rows) for own in sets), step):
            self._fill(sets, slice(first, first + step), sample, rows, member)
        return (_spread([own for own in sets if own.split == split], sample) for split in range(len(self.starts)))

    def _fill(self, sets: list["_Set"], part: slice, sample: Sample, rows: Rows, member: np.ndarray | None) -> None:
        """Predict a part of each set's rows."""
        places = [own.matrix.tensor(own.rows[part]) for own in sets]
        starts = [self.starts[own.split] for own in sets]
        linear = [start.predict(own.matrix, sample, at) for start, own, at in zip(starts, sets, places, strict=True)]
        inputs = [start.as_input(fitted) for start, fitted in zip(starts, linear, strict=True)]
        block, as_input = (pad_sequence(items, batch_first=True) for items in (places, inputs))  # with row 0
        outputs = self._outputs(rows, torch.tensor([own.split for own in sets]), block, as_input)
        for own, start, fitted, output in zip(sets, starts, linear, outputs, strict=True):
            if member is None:
                chosen = output[:, : len(fitted)].mean(0)
            else:
                chosen = output[member[own.split, sample.cluster[own.rows[part]]], np.arange(len(fitted))]
            own.prediction[part] = (fitted + start.correction(chosen.to(fitted.device))).cpu().numpy()

    def _outputs(self, rows: Rows, owner: Tensor, block: Tensor, start: Tensor) -> Tensor:
        """(sets, members, rows) The outputs of each set of members, for its row of the `block`."""
        block, start = (pad(own, (0, -own.shape[1] % ROWS_IN_A_VECTOR)) for own in (block, start))
        split = owner.repeat_interleave(self.members).to(rows.device)
        output = torch.empty(len(split), block.shape[1], dtype=torch.float32, device=self.device)
        step = ROWS_IN_A_VECTOR * max(2, PREDICTION_BLOCK[self.device.type] // len(split) // ROWS_IN_A_VECTOR)
        for first in range(0, block.shape[1], step):
            places, starts = (own[:, first : first + step].repeat_interleave(self.members, 0) for own in (block, start))
            batch = rows.gather(places, split)._replace(start=starts).to(self.device)
            output[:, first : first + step] = self.network(batch)
        return output.unflatten(0, (-1, self.members))


class _Set(NamedTuple):
    """The members that predict the same rows: those of a split, or of one of its periods."""

    split: int
    matrix: RawMatrix
    rows: np.ndarray
    prediction: np.ndarray  # as rows


def _spread(sets: list[_Set], sample: Sample) -> np.ndarray:
    """(rows,) One split's predictions, and 0 where it has none."""
    prediction = np.zeros(len(sample.period))
    for own in sets:
        prediction[own.rows] = own.prediction
    return prediction

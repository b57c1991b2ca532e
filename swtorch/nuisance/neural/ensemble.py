"""The networks of all folds: trained at once, and then asked for predictions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import nn

from swtorch._utils.devices import training_device, working_on
from swtorch._utils.environment import same_environment
from swtorch._utils.progress import Advance
from swtorch.errors import DataError
from swtorch.nuisance.features import Features
from swtorch.nuisance.folds import ENOUGH_ROWS
from swtorch.nuisance.neural.custom import Custom
from swtorch.nuisance.neural.generator import seeded
from swtorch.nuisance.neural.inputs import Rows, Scaling, continuous
from swtorch.nuisance.neural.members import assign
from swtorch.nuisance.neural.network import Network
from swtorch.nuisance.neural.recipe import Recipe, for_own_training, settings_of, settled
from swtorch.nuisance.neural.start import Start, fit_starts
from swtorch.nuisance.task import Inputs, Log, Task

PREDICTION_BLOCK = {"cpu": 2**13, "cuda": 2**19, "mps": 2**17}  # rows times networks; on a CPU, to stay in cache
CHECKED_ROWS = 4  # batches' worth of held-out rows that a network is judged on


@dataclass(frozen=True, eq=False)
class Ensemble:
    """For each split, a linear start plus the mean of its networks."""

    starts: list[Start]
    scaling: Scaling
    network: nn.Module
    members: int
    separate: bool
    with_summaries: bool
    device: torch.device
    data_device: torch.device

    def predict(self, inputs: Inputs) -> Iterator[np.ndarray]:
        """For each split in turn, (rows,) predictions of its target."""
        sample, features = inputs.sample, inputs.features.with_summaries_if(self.with_summaries)
        sets = getattr(self.network, "sets", None)
        if sets is not None and sample.cluster.max() >= len(sets.share):
            raise DataError("Learned summaries need a cluster's people, so each row must be in a cluster of the trial.")
        return iter(self.predict_rows(features, sample.period, sample.design.stratum, inputs.wanted))

    def predict_rows(
        self, features: Features, period: np.ndarray, stratum: np.ndarray, wanted: np.ndarray
    ) -> np.ndarray:
        """(splits, rows) `stratum` has a number for each cluster, and `wanted` is (splits, clusters)."""
        with working_on(self.device):
            return self._predict(features, period, stratum, wanted)

    def _predict(self, features: Features, period: np.ndarray, stratum: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        n_splits, n_periods = len(self.starts), len(self.scaling.time) if self.separate else 1
        rows = Rows(features, period, self.scaling, self.data_device)
        owner = np.repeat(np.arange(n_splits), n_periods)  # of each set of members
        split = torch.as_tensor(owner).repeat_interleave(self.members)
        lists = []
        for clusters in wanted:
            own = np.flatnonzero(clusters[features.cluster])
            lists += [own[period[own] == place] for place in range(n_periods)] if self.separate else [own]
        prediction = np.zeros((n_splits, len(period)))
        for place, own in zip(owner, lists, strict=True):
            prediction[place, own] = self.starts[place].predict(features.of_split(int(place)), period, stratum, own)
        longest = max(map(len, lists))
        step = max(32, min(PREDICTION_BLOCK[self.device.type] // len(split), longest))
        for first in range(0, longest, step):
            parts = [own[first : first + step] for own in lists]
            block, start = np.zeros((len(lists), step), dtype=int), np.zeros((len(lists), step), dtype=np.float32)
            for index, (place, own) in enumerate(zip(owner, parts, strict=True)):  # the rest is padded with row 0
                block[index, : len(own)] = own
                start[index, : len(own)] = self.starts[place].as_input(prediction[place, own])
            output = self._output(rows, split, block, start)
            for index, (place, own) in enumerate(zip(owner, parts, strict=True)):
                prediction[place, own] += self.starts[place].correction(output[index, : len(own)])
        return prediction

    @torch.no_grad()
    def _output(self, rows: Rows, split: torch.Tensor, block: np.ndarray, start: np.ndarray) -> np.ndarray:
        """(sets of members, rows) The mean output of each set, for its row of the `block`."""
        places, starts = (torch.as_tensor(table).repeat_interleave(self.members, 0) for table in (block, start))
        batch = rows.gather(places, split)._replace(start=starts).to(self.device)
        output: np.ndarray = self.network(batch).view(len(block), self.members, -1).mean(1).cpu().numpy()
        return output


@torch.inference_mode(False)
@torch.enable_grad()
@same_environment()
def train_ensemble(recipe: Recipe, task: Task, log: Log, advance: Advance, trains_itself: bool) -> Ensemble:
    """Train the networks of all splits. `trains_itself` is whether they are LightningModules that do."""
    device = training_device(task.device)
    if str(device) not in log.devices:
        log.devices.append(str(device))
    with working_on(device):
        return _train(recipe, task, device, log, advance, trains_itself)


def _train(
    recipe: Recipe, task: Task, device: torch.device, log: Log, advance: Advance, trains_itself: bool
) -> Ensemble:
    from swtorch.nuisance.neural.trainer import callbacks
    from swtorch.nuisance.neural.training import Training

    sample = task.sample
    task = replace(task, pool_periods=task.pool_periods and recipe.pool_periods)
    features = task.features.with_summaries_if(bool(task.cluster_summaries))  # under "auto" too
    task = replace(task, features=features)
    rows_each = len(sample.cluster) * task.train.mean() / (1 if task.pool_periods else len(sample.design.periods))
    if trains_itself:
        recipe = for_own_training(recipe, rows_each, callbacks.stops_early(callbacks.listed(recipe.callbacks)))
    recipe = settled(recipe, rows_each, len(continuous(features)), task.train.shape[1])
    if not recipe.learned_summaries:  # which need all of a cluster's people
        drawn = int(recipe.members) * int(recipe.steps) * int(recipe.batch_size)
        task = task.thinned(max(ENOUGH_ROWS, drawn * len(sample.cluster) / rows_each))
        sample, features = task.sample, task.features

    starts, outcomes = fit_starts(task, recipe.linear_start, rescales=not trains_itself)
    stream = _streams(recipe, features, outcomes.target, device)
    recipe = replace(recipe, precision=training_precision(recipe, device), stream=stream)
    log.record("neural", settings_of(recipe), features)

    bins = int(recipe.bins) if recipe.network is None else 0
    scaling = Scaling.fit(task, features, outcomes.target, bins, recipe.jumps)
    data_device = torch.device("cpu") if recipe.stream else device
    rows = Rows(features, sample.period, scaling, data_device, outcomes)
    members = assign(task, int(recipe.members), CHECKED_ROWS * int(recipe.batch_size), np.random.default_rng(task.seed))
    training = Training(task, recipe, rows, members, device, log)
    with seeded(task.seed, device, needed=recipe.network is not None):
        network: nn.Module
        if trains_itself:
            network = training.each_alone(advance)
        elif recipe.network is None:
            network = Network(recipe, rows, members, sample, torch.Generator().manual_seed(task.seed))
        else:
            network = Custom(recipe.network, scaling, len(members.split))
        if not trains_itself:
            training.together(network, advance)
    return Ensemble(
        starts=starts,
        scaling=scaling,
        network=network.to(device).eval(),
        members=int(recipe.members),
        separate=not task.pool_periods,
        with_summaries=bool(task.cluster_summaries),
        device=device,
        data_device=data_device,
    )


def training_precision(recipe: Recipe, device: torch.device) -> str:
    """What "auto" stands for on this device."""
    if recipe.precision != "auto":
        return recipe.precision
    if recipe.network is not None or device.type != "cuda":  # layers such as BatchNorm1d fail in bf16 under vmap
        return "32"
    return "bf16" if torch.cuda.is_bf16_supported(including_emulation=False) else "32"


def _streams(recipe: Recipe, features: Features, target: np.ndarray, device: torch.device) -> bool:
    """Whether the rows stay on the host: if asked, if they would fill half the GPU, or if it lacks float64."""
    if device.type != "cuda" or recipe.stream != "auto":
        return device.type == "mps" or recipe.stream is True
    size = features.numeric.nbytes + features.categories.nbytes + 2 * target.nbytes + 3 * features.cluster.nbytes
    return size > torch.cuda.mem_get_info(device)[0] / 2

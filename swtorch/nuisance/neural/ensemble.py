"""The networks of all folds: trained at once, and then asked for predictions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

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
from swtorch.nuisance.regression.matrix import matrices
from swtorch.nuisance.task import Inputs, Log, Task
from swtorch.trial.sample import Sample

PREDICTION_BLOCK = {"cpu": 2**13, "cuda": 2**19, "mps": 2**17}  # rows times networks; on a CPU, to stay in cache
CHECKED_ROWS = 4  # batches' worth of held-out rows that a network is judged on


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

    def predict(self, inputs: Inputs) -> Iterator[np.ndarray]:
        """For each split in turn, (rows,) predictions of its target."""
        sample, features = inputs.sample, inputs.features.with_summaries_if(self.with_summaries)
        sets = getattr(self.network, "sets", None)
        if sets is not None and sample.cluster.max() >= len(sets.share):
            raise DataError("Learned summaries need a cluster's people, so each row must be in a cluster of the trial.")
        with working_on(self.device):
            return iter(self._predict(sample, features, inputs.wanted))

    def predict_held_out(self, inputs: Inputs) -> np.ndarray:
        """(splits, rows) Those of training clusters, each by the one member that held it out."""
        with working_on(self.device):
            features = inputs.features.with_summaries_if(self.with_summaries)
            return self._predict(inputs.sample, features, inputs.wanted, self.held_by)

    @torch.no_grad()
    def _predict(
        self, sample: Sample, features: Features, wanted: np.ndarray, member: np.ndarray | None = None
    ) -> np.ndarray:
        """(splits, rows) from a (splits, clusters) mask. By all members, or by the one that `member` names likewise."""
        n_periods = len(self.scaling.time) if self.separate else 1
        sets = []  # of members: each one's split, its rows, and the start's prediction for those
        of_splits = matrices(features.without_summaries(), str(self.data_device))
        for split, (start, matrix) in enumerate(zip(self.starts, of_splits, strict=False)):
            own = sample.rows_of(wanted[split])
            for places in (
                [own[sample.period[own] == period] for period in range(n_periods)] if self.separate else [own]
            ):
                rows = matrix.tensor(places)
                sets.append((split, rows, start.predict(matrix, sample, rows)))

        block = pad_sequence([rows for _, rows, _ in sets], batch_first=True)  # with row 0
        starts = pad_sequence([self.starts[split].as_input(linear) for split, _, linear in sets], batch_first=True)
        owner = torch.tensor([split for split, _, _ in sets])
        outputs = self._outputs(Rows(features, sample.period, self.scaling, self.data_device), owner, block, starts)
        prediction = np.zeros((len(self.starts), len(sample.period)))
        for (split, rows, linear), output in zip(sets, outputs, strict=True):
            places = rows.cpu().numpy()
            if member is None:
                chosen = output[:, : len(rows)].mean(0)
            else:
                chosen = output[member[split, sample.cluster[places]], np.arange(len(rows))]
            corrected = linear + self.starts[split].correction(chosen.to(linear.device))
            prediction[split, places] = corrected.cpu().numpy()
        return prediction

    def _outputs(self, rows: Rows, owner: Tensor, block: Tensor, start: Tensor) -> Tensor:
        """(sets, members, rows) The outputs of each set of members, for its row of the `block`."""
        split = owner.repeat_interleave(self.members).to(rows.device)
        output = torch.empty(len(split), block.shape[1], dtype=torch.float32, device=self.device)
        step = max(32, PREDICTION_BLOCK[self.device.type] // len(split))
        for first in range(0, block.shape[1], step):
            places, starts = (own[:, first : first + step].repeat_interleave(self.members, 0) for own in (block, start))
            batch = rows.gather(places, split)._replace(start=starts).to(self.device)
            output[:, first : first + step] = self.network(batch)
        return output.unflatten(0, (-1, self.members))


@torch.inference_mode(False)
@torch.enable_grad()
@same_environment()
def train_ensemble(recipe: Recipe, task: Task, log: Log, advance: Advance, trains_itself: bool | None) -> Ensemble:
    """Train the networks of all splits. `trains_itself` is whether they do, as LightningModules, if known."""
    device = training_device(task.device)
    if str(device) not in log.devices:
        log.devices.append(str(device))
    with working_on(device):
        return _train(recipe, task, device, log, advance, trains_itself)


def _train(
    recipe: Recipe, task: Task, device: torch.device, log: Log, advance: Advance, trains_itself: bool | None
) -> Ensemble:
    from swtorch.nuisance.neural.trainer import callbacks
    from swtorch.nuisance.neural.training import Training, class_made, inspect_recipe

    sample = task.sample
    task = replace(task, pool_periods=task.pool_periods and recipe.pool_periods)
    features = task.features.with_summaries_if(bool(task.cluster_summaries))  # under "auto" too
    task = replace(task, features=features)
    rows_each = len(sample.cluster) * task.train.mean() / (1 if task.pool_periods else len(sample.design.periods))
    if trains_itself is None:
        trains_itself, notes = inspect_recipe(recipe, class_made(recipe, task))
        log.notes += notes
    if trains_itself:
        recipe = for_own_training(recipe, rows_each, callbacks.stops_early(callbacks.listed(recipe.callbacks)))
    recipe = settled(recipe, rows_each, len(continuous(features)), task.train.shape[1], device.type == "cuda")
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
        held_by=members.held_by,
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


def _streams(recipe: Recipe, features: Features, target: Tensor, device: torch.device) -> bool:
    """Whether the rows stay on the host: if asked, if they would fill half the GPU, or if it lacks float64."""
    if device.type != "cuda" or recipe.stream != "auto":
        return device.type == "mps" or recipe.stream is True
    size = features.numeric.nbytes + features.categories.nbytes + 2 * target.nbytes + 3 * features.cluster.nbytes
    return size > torch.cuda.mem_get_info(device)[0] / 2

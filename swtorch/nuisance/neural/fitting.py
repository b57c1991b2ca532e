"""From a task to its trained ensemble. Several repeats can train as one, and outcomes can share their networks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from swtorch._utils.devices import training_device, working_on
from swtorch._utils.environment import same_environment
from swtorch._utils.progress import Advance
from swtorch.nuisance.features import Features
from swtorch.nuisance.folds import ENOUGH_ROWS
from swtorch.nuisance.neural.custom import Custom
from swtorch.nuisance.neural.ensemble import Ensemble
from swtorch.nuisance.neural.generator import seeded
from swtorch.nuisance.neural.inputs import Rows, Scaling, continuous
from swtorch.nuisance.neural.members import Members, assign
from swtorch.nuisance.neural.network import Network
from swtorch.nuisance.neural.recipe import Recipe, for_own_training, settings_of, settled
from swtorch.nuisance.neural.start import fit_starts
from swtorch.nuisance.task import Log, Task, takes_summaries, thinned

CHECKED_ROWS = 4  # batches' worth of held-out rows that a network is judged on


@torch.inference_mode(False)
@torch.enable_grad()
@same_environment()
def train_ensembles(
    recipe: Recipe, tasks: Sequence[Task], logs: Sequence[Log], advance: Advance, trains_itself: bool | None
) -> list[Ensemble]:
    """Train the networks of all splits of some repeats. Each repeat draws from its own seed, as it would alone.

    `trains_itself` is whether the networks do, as LightningModules, if that is known.
    """
    device, n_splits, shared = training_device(tasks[0].device), len(tasks[0]), Log()
    shared.devices.append(str(device))
    with working_on(device):
        ensemble = _train(
            recipe, [Task.joined(tasks)], device, shared, advance, trains_itself, [own.seed for own in tasks]
        )
    if len(tasks) == 1:
        logs[0].join(shared)
        return [ensemble]
    for index, log in enumerate(logs):
        curves = [row | {"fold": row["fold"] % n_splits} for row in shared.curves if row["fold"] // n_splits == index]
        log.join(replace(shared, curves=curves))
    return [ensemble.part(splits) for splits in np.arange(len(tasks) * n_splits).reshape(-1, n_splits)]


@torch.inference_mode(False)
@torch.enable_grad()
@same_environment()
def train_shared(recipe: Recipe, tasks: Sequence[Task], logs: Sequence[Log], advance: Advance) -> Ensemble:
    """Train built-in networks with a head for each outcome. Their tasks have the same rows, splits and seed."""
    device, shared = training_device(tasks[0].device), Log()
    shared.devices.append(str(device))
    with working_on(device):
        ensemble = _train(recipe, tasks, device, shared, advance, False, [tasks[0].seed])
    for log in logs:
        log.join(shared)
    return ensemble


def _train(
    recipe: Recipe,
    outcomes: Sequence[Task],
    device: torch.device,
    log: Log,
    advance: Advance,
    trains_itself: bool | None,
    seeds: list[int],
) -> Ensemble:
    from swtorch.nuisance.neural.trainer import callbacks
    from swtorch.nuisance.neural.training import Training, class_made, inspect_recipe

    pooled = outcomes[0].pool_periods and recipe.pool_periods
    # Only the built-in network has a penalty that keeps useless summaries out, so only it gets them in any trial.
    with_summaries = bool(outcomes[0].cluster_summaries) if recipe.network is None else takes_summaries(outcomes[0])
    features = outcomes[0].features.with_summaries_if(with_summaries)
    outcomes = [replace(own, features=features, pool_periods=pooled) for own in outcomes]
    task = Task.of_any(outcomes)
    sample = task.sample
    rows_each = len(sample.cluster) * task.train.mean() / (1 if task.pool_periods else len(sample.design.periods))
    if trains_itself is None:
        trains_itself, notes = inspect_recipe(recipe, class_made(recipe, task))
        log.notes += notes
    if trains_itself:
        recipe = for_own_training(recipe, rows_each, callbacks.stops_early(callbacks.listed(recipe.callbacks)))
    sizes = rows_each, len(continuous(features)), task.train.shape[1]
    recipe = settled(recipe, *sizes, on_gpu=device.type == "cuda", outcomes=len(outcomes))
    if not recipe.learned_summaries:  # which need all of a cluster's people
        drawn = int(recipe.members) * int(recipe.steps) * int(recipe.batch_size)
        outcomes = thinned(outcomes, max(ENOUGH_ROWS, drawn * len(sample.cluster) / rows_each))
        task = Task.of_any(outcomes)
        sample, features = task.sample, task.features

    starts, targets = fit_starts(outcomes, recipe.linear_start, rescales=not trains_itself)
    stream = _streams(recipe, features, targets.target, device)
    recipe = replace(recipe, precision=training_precision(recipe, device), stream=stream)
    log.record("neural", settings_of(recipe), features)

    bins = int(recipe.bins) if recipe.network is None else 0
    scaling = Scaling.fit(task, features, targets.target, bins, recipe.jumps)
    data_device = torch.device("cpu") if recipe.stream else device
    rows = Rows(features, sample.period, scaling, data_device, targets)
    members = _members(task, recipe, seeds)
    training = Training(task, recipe, rows, members, device, log)
    with seeded(task.seed, device, needed=recipe.network is not None):
        network: nn.Module
        if trains_itself:
            network = training.each_alone(advance)
        elif recipe.network is None:
            network = Network(recipe, rows, members, sample, seeds)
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
        with_summaries=with_summaries,
        device=device,
        data_device=data_device,
    )


def _members(task: Task, recipe: Recipe, seeds: list[int]) -> Members:
    repeats = zip(np.arange(len(task)).reshape(len(seeds), -1), map(np.random.default_rng, seeds), strict=True)
    sizes = int(recipe.members), CHECKED_ROWS * int(recipe.batch_size)
    task = replace(task, features=task.features.without_columns())
    return Members.joined([assign(task.part(splits), *sizes, rng) for splits, rng in repeats])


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

"""The neural learner, which shares a large trial's folds among the GPUs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from swtorch._utils.devices import resolve_device, training_devices
from swtorch._utils.parallel import run_on_devices
from swtorch._utils.progress import Advance, part_of, silent
from swtorch.nuisance.features import Features
from swtorch.nuisance.neural.ensemble import network_features, train_ensemble
from swtorch.nuisance.neural.members import require_two_clusters
from swtorch.nuisance.neural.recipe import Recipe, checked, settled
from swtorch.nuisance.task import Learner, Log, Task

LARGE_STEP = 10**8  # multiplications in one training step; a smaller one gains little from a second thread


class NeuralLearner(Learner):
    """An ensemble of networks in each fold."""

    name = "neural"

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = checked(recipe)
        self.device = getattr(recipe, "device", "auto")
        self.pools_periods = self.recipe.pool_periods
        resolve_device(self.device)

    def validate(self, training_clusters: int) -> None:
        require_two_clusters(training_clusters)

    def devices(self, features: Features, n_folds: int, name: str) -> list[str]:
        name = self.device if name == "auto" else name
        # Callbacks and loggers must stay in the user's process, and a small trial does not repay starting others.
        stays = self.recipe.callbacks or self.recipe.logger or not self.repays_threads(features, n_folds)
        return [name] if stays else training_devices(name)

    def repays_threads(self, features: Features, n_folds: int) -> bool:
        rows, numbers = features.numeric.shape
        recipe = settled(self.recipe, rows, numbers, len(features.summaries))
        inputs = numbers * (1 + int(recipe.bins)) + sum(features.levels)
        per_row = int(recipe.width) * (inputs + int(recipe.width) * (recipe.depth - 1))
        per_step = n_folds * int(recipe.members) * int(recipe.batch_size) * per_row
        return per_step >= LARGE_STEP or super().repays_threads(features, n_folds)

    def predict(self, task: Task, log: Log, advance: Advance) -> Iterator[np.ndarray]:
        devices = self.devices(task.features, len(task), task.device)[: len(task)]
        if len(devices) == 1 or task.n_jobs == 1:
            device = self.device if task.device == "auto" else task.device
            yield from self._predict(replace(task, device=device), log, advance)
            return
        shares = list(zip(devices, np.array_split(np.arange(len(task)), len(devices)), strict=True))
        for predictions, own_log in run_on_devices(self._share, task, shares):
            log.join(own_log)
            advance(1 / len(devices))
            yield from predictions

    def _share(self, task: Task, share: tuple[str, np.ndarray]) -> tuple[np.ndarray, Log]:
        device, splits = share
        log = Log()
        part = replace(task.part(splits), device=device, seed=task.seed + int(splits[0]))
        return self._predict(part, log, silent), log

    def _predict(self, task: Task, log: Log, advance: Advance) -> np.ndarray:
        ensemble = train_ensemble(self.recipe, task, log, part_of(advance, 0.9))
        features = network_features(task)
        predictions = ensemble.predict(features, task.sample.period, task.sample.design.stratum, task.wanted)
        advance(0.1)
        return predictions

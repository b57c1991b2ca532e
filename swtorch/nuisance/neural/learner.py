"""The neural learner, which shares the folds among the devices."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from swtorch.devices import training_devices
from swtorch.nuisance.features import Features
from swtorch.nuisance.neural.ensemble import network_features, train_ensemble
from swtorch.nuisance.neural.recipe import Recipe, settled
from swtorch.nuisance.task import Learner, Log, Task
from swtorch.progress import Advance, part_of

LARGE_STEP = 10**8  # multiplications in one training step; a smaller one gains little from a second thread


class NeuralLearner(Learner):
    """An ensemble of networks in each fold."""

    name = "neural"

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = replace(recipe)  # a checked copy, which later changes to the user's own do not reach
        self.pools_periods = recipe.pool_periods

    def repays_threads(self, features: Features, n_folds: int) -> bool:
        rows, numbers = features.numeric.shape
        recipe = settled(self.recipe, rows, numbers, len(features.summaries))
        inputs = numbers * (1 + int(recipe.bins)) + sum(features.levels)
        per_row = int(recipe.width) * (inputs + int(recipe.width) * (recipe.depth - 1))
        per_step = n_folds * recipe.members * int(recipe.batch_size) * per_row
        return per_step >= LARGE_STEP or super().repays_threads(features, n_folds)

    def predict(self, task: Task, log: Log, advance: Advance) -> Iterator[np.ndarray]:
        # Callbacks, loggers and torch's global generator cannot be shared by several Trainers at once.
        alone = self.recipe.callbacks or self.recipe.logger or self.recipe.network
        devices = training_devices(task.device)[: 1 if alone else len(task)]
        if len(devices) == 1:
            yield from self._predict(task, log, advance)
            return

        def on(device: str, splits: np.ndarray) -> np.ndarray:
            part = replace(task.part(splits), device=device, seed=task.seed + int(splits[0]))
            return self._predict(part, log, part_of(advance, 1 / len(devices)))

        with ThreadPoolExecutor(len(devices)) as pool:
            for predictions in pool.map(on, devices, np.array_split(np.arange(len(task)), len(devices))):
                yield from predictions

    def _predict(self, task: Task, log: Log, advance: Advance) -> np.ndarray:
        ensemble = train_ensemble(self.recipe, task, log, part_of(advance, 0.9))
        features = network_features(task)
        predictions = ensemble.predict(features, task.sample.period, task.sample.design.stratum, task.wanted)
        advance(0.1)
        return predictions

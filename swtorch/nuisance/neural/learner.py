"""The neural learner, which shares a large trial's folds among the GPUs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from swtorch._utils.devices import resolve_device, training_devices, validate_device
from swtorch._utils.parallel import run_on_devices
from swtorch._utils.progress import Advance, part_of, silent
from swtorch._utils.settings import device_name
from swtorch.nuisance.features import Features
from swtorch.nuisance.neural.members import require_two_clusters
from swtorch.nuisance.neural.recipe import Recipe, checked, settled
from swtorch.nuisance.task import Learner, Log, Task

if TYPE_CHECKING:
    from swtorch.nuisance.neural.ensemble import Ensemble

LARGE_STEP = 10**8  # multiplications in one training step; a smaller one gains little from a second thread
# Repeats train together up to so many folds in all, and so many rows times repeats.
MOST_JOINED_SPLITS, JOINED_ROWS = 25, {"cpu": 500_000, "cuda": 10**7, "mps": 10**6}
WIDE_TABLE = 300  # inputs, beyond which the networks of several repeats overflow a CPU's cache


class NeuralLearner(Learner):
    """An ensemble of networks in each fold."""

    name = "neural"

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = checked(recipe)
        self.device = device_name(getattr(recipe, "device", "auto"))
        self.pools_periods, self.encoder = self.recipe.pool_periods, self.recipe.encoder
        self.is_watched = bool(self.recipe.callbacks or self.recipe.logger)
        self.shares_outcomes = self.recipe.network is None and not self.is_watched
        validate_device(self.device)
        self.trains_itself: bool | None = False  # None until a function has made a network
        if self.is_watched or self.recipe.network is not None:
            from swtorch.nuisance.neural.training import declared_class, default_logger, inspect_recipe

            if self.recipe.logger is True:
                self.recipe.logger = default_logger()
            kind = declared_class(self.recipe)
            self.trains_itself, self.notes = (None, ()) if kind is None else inspect_recipe(self.recipe, kind)

    def device_under(self, name: str) -> str:
        return str(self.device if name == "auto" else name)

    def validate(self, training_clusters: int) -> None:
        require_two_clusters(training_clusters)

    def devices(self, features: Features, n_folds: int, name: str) -> list[str]:
        name = self.device_under(name)
        # A small trial does not repay starting other processes.
        stays = self.is_watched or not self.repays_threads(features, n_folds)
        return [name] if stays else training_devices(name)

    def _sizes(self, features: Features) -> tuple[Recipe, int]:
        """The recipe as it will roughly be settled, and the most inputs that a network can have."""
        rows, numbers = features.numeric.shape
        recipe = settled(self.recipe, rows, numbers, len(features.summaries))
        return recipe, numbers * (1 + int(recipe.bins)) + sum(features.levels)

    def repays_threads(self, features: Features, n_folds: int) -> bool:
        recipe, inputs = self._sizes(features)
        per_row = int(recipe.width) * (inputs + int(recipe.width) * (recipe.depth - 1))
        per_step = n_folds * int(recipe.members) * int(recipe.batch_size) * per_row
        return per_step >= LARGE_STEP or super().repays_threads(features, n_folds)

    def repeats_at_once(self, features: Features, n_folds: int, device: str) -> int:
        (recipe, inputs), kind = self._sizes(features), resolve_device(self.device_under(device)).type
        is_built_in = recipe.network is None and not recipe.learned_summaries
        if self.is_watched or not is_built_in or (kind == "cpu" and inputs > WIDE_TABLE):
            return 1
        return max(1, min(MOST_JOINED_SPLITS // n_folds, JOINED_ROWS[kind] // len(features.cluster)))

    def fit(self, task: Task, log: Log, advance: Advance) -> "Ensemble":
        return self.fit_all([task], [log], advance)[0]

    def fit_all(self, tasks: Sequence[Task], logs: Sequence[Log], advance: Advance) -> list["Ensemble"]:
        from swtorch.nuisance.neural.fitting import train_ensembles  # which imports torch

        tasks = [replace(task, device=self.device_under(task.device)) for task in tasks]
        return train_ensembles(self.recipe, tasks, logs, advance, self.trains_itself)

    def fit_outcomes(self, tasks: Sequence[Task], logs: Sequence[Log], advance: Advance) -> "Ensemble":
        """Networks with a head for each outcome."""
        from swtorch.nuisance.neural.fitting import train_shared

        tasks = [replace(task, device=self.device_under(task.device)) for task in tasks]
        return train_shared(self.recipe, tasks, logs, advance)

    def predict_outcomes(
        self, tasks: Sequence[Task], logs: Sequence[Log], advance: Advance
    ) -> list[Iterator[np.ndarray]]:
        predictions = self.fit_outcomes(tasks, logs, part_of(advance, 0.9)).predict_outcomes(tasks[0])
        advance(0.1)
        return predictions

    def predict(self, task: Task, log: Log, advance: Advance) -> Iterator[np.ndarray]:
        devices = self.devices(task.features, len(task), task.device)[: len(task)]
        if len(devices) == 1 or task.n_jobs == 1:
            predictions = self.fit(task, log, part_of(advance, 0.9)).predict(task)
            advance(0.1)
            yield from predictions
            return
        shares = list(zip(devices, np.array_split(np.arange(len(task)), len(devices)), strict=True))
        for own_predictions, own_log in run_on_devices(self._share, task, shares):
            log.join(own_log)
            advance(1 / len(devices))
            yield from own_predictions

    def _share(self, task: Task, share: tuple[str, np.ndarray]) -> tuple[list[np.ndarray], Log]:
        device, splits = share
        log = Log()
        part = replace(task.part(splits), device=device, seed=task.seed + int(splits[0]))
        return list(self.fit(part, log, silent).predict(part)), log

"""A cross-fit has many Trainers, and the user one logger. Each run's entries say whose they are."""

from collections.abc import Mapping
from typing import Any

from lightning.pytorch.loggers import CSVLogger, Logger
from lightning.pytorch.loggers.logger import DummyLogger

Labels = dict[str, int]  # such as the repeat and the fold


def run_name(labels: Labels) -> str:
    """Such as repeat0-fold2."""
    return "-".join(f"{name}{number}" for name, number in labels.items())


def loggers_for(given: Any, labels: Labels | None) -> list[Logger]:
    """One run's. A fit on the side has no labels, and logs to nowhere."""
    loggers = list(given) if isinstance(given, list | tuple) else [given] if given else []
    if labels is None:
        return [DummyLogger()] if loggers else []
    return [_Labelled(logger, labels) for logger in loggers]


class _Labelled(Logger):
    """Adds the labels to each entry. A logger that draws curves also gets each metric under the run's name."""

    def __init__(self, logger: Logger, labels: Labels) -> None:
        super().__init__()
        self.logger, self.labels = logger, labels

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        entry = {**metrics, **self.labels}
        if not isinstance(self.logger, CSVLogger):
            entry |= {f"{name}/{run_name(self.labels)}": value for name, value in metrics.items() if name != "epoch"}
        self.logger.log_metrics(entry, step)

    def log_hyperparams(self, *arguments: Any, **keywords: Any) -> None:
        self.logger.log_hyperparams(*arguments, **keywords)

    def after_save_checkpoint(self, checkpoint_callback: Any) -> None:
        self.logger.after_save_checkpoint(checkpoint_callback)

    def save(self) -> None:
        self.logger.save()

    def finalize(self, status: str) -> None:
        self.logger.finalize(status)

    @property
    def name(self) -> str | None:
        return self.logger.name

    @property
    def version(self) -> int | str | None:
        return self.logger.version

    @property
    def save_dir(self) -> str | None:
        return self.logger.save_dir

    @property
    def log_dir(self) -> str | None:
        return self.logger.log_dir

    @property
    def experiment(self) -> Any:
        return getattr(self.logger, "experiment", None)

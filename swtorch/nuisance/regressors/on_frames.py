"""`OnFrames`: a scikit-learn estimator that sees the user's own columns, and the outcome in its own units."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from swtorch._utils.words import listing
from swtorch.errors import DesignError, LearnerError
from swtorch.notes import info
from swtorch.nuisance.regressors.arrays import Regressor, View
from swtorch.nuisance.task import Inputs, Log, Task
from swtorch.trial.frames import covariate_frame

_LOSS_KEYS = re.compile(r"(^|_)(loss|loss_function|objective|criterion|scoring|power|func)$")
_POSITIVE_LOSS = re.compile(r"poisson|tweedie|gamma|squared_?log|^(log|log1p|log2|log10|sqrt)$", re.IGNORECASE)
_READ_ONLY_CATEGORIES = ("lightgbm", "xgboost", "sklearn.ensemble._hist_gradient_boosting")  # and no plain strings


@dataclass(frozen=True)
class OnFrames:
    """A scikit-learn regressor that gets a DataFrame with your own column names and types, to pass as `learner`.

    The frame has the covariates as the trial read them, any text, and last the period, as its number or else its
    place from 0. Those in `categorical` have the type `category`. A `prior`'s prediction is the column "prior".

    The target is the outcome in its own units, less a first estimate of the effect. For a loss that needs targets of 0
    or more, such as Tweedie's, that effect is divided out instead. `fit` gets the clusters as `groups`, and
    `sample_weight`, if it takes them, also within a search or at the end of a pipeline.

    Parameters
    ----------
    estimator : scikit-learn regressor
        It is cloned for each fold.

    Examples
    --------
    >>> import swtorch as sw
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.model_selection import GridSearchCV, GroupKFold
    >>> search = GridSearchCV(Ridge(), {"alpha": [1, 100]}, cv=GroupKFold(3))
    >>> sw.crossfit(sw.simulation.Wedge().draw().trial, learner=OnFrames(search)).learner
    'GridSearchCV'
    """

    estimator: Any


class FrameRegressor(Regressor):
    """The learner behind `OnFrames`."""

    takes_features = False

    def record(self, task: Task, log: Log) -> None:
        if task.cluster_summaries is True:
            message = f"{self.name} gets the covariates as they are, so cluster_summaries did nothing for it."
            log.notes.append(info("idle_options", message))
        if needs_positive_targets(self.estimator):
            if min(task.outcome(split).min() for split in range(len(task))) < 0:
                raise DesignError(f"The loss of {self.name} needs outcomes of 0 or more, but some are below 0.")
            if task.effect.any():
                message = (
                    f"The loss of {self.name} needs targets of 0 or more, so the pilot estimate of the effect was "
                    "divided out of the treated outcomes, and not subtracted."
                )
                log.notes.append(info("pilot_divided", message))
        super().record(task, log)

    def takes_weights(self) -> bool:
        return _keyword(self.estimator, "sample_weight") is not None

    def takes_summaries(self, task: Task) -> bool:
        return False

    def view(self, task: Task, split: int, rows: np.ndarray) -> View:
        return _Columns(
            split=split,
            mean=task.mean[split],
            scale=float(task.scale[split]),
            divides=needs_positive_targets(self.estimator),
            as_categories=type(_first_reader(self.estimator)).__module__.startswith(_READ_ONLY_CATEGORIES),
            texts=[column.name for column in task.sample.unstructured if column.kind == "text"],
        )

    def fit_arguments(self, task: Task, rows: np.ndarray) -> dict[str, Any]:
        offered = {"groups": task.sample.cluster[rows], "sample_weight": task.loss_weight[rows]}
        if (offered["sample_weight"] == 1).all() and not has_fit_parameter(self.estimator, "sample_weight"):
            del offered["sample_weight"]  # the parts of a search or a pipeline may have no use for them
        return {key: value for name, value in offered.items() if (key := _keyword(self.estimator, name))}


@dataclass(frozen=True, eq=False)
class _Columns:
    split: int
    mean: np.ndarray  # (periods,)
    scale: float
    divides: bool
    as_categories: bool
    texts: list[str]

    def x(self, inputs: Inputs, rows: np.ndarray) -> pd.DataFrame:
        frame, scores = covariate_frame(inputs.sample, rows, self.as_categories), inputs.features.scores
        if scores and "prior" in scores.kinds:
            name = "prior" + "_" * max([len(own) - 4 for own in frame if re.fullmatch("prior_*", own)], default=0)
            frame.insert(frame.shape[1] - 1, name, scores.value[self.split, rows, scores.kinds.index("prior")])
        return frame

    def y(self, task: Task, rows: np.ndarray) -> np.ndarray:
        outcome, effect = task.outcome(self.split)[rows], task.sample.to_rows(task.effect[self.split])[rows]
        if self.divides:
            return np.asarray(outcome / _ratios(outcome, effect, task.loss_weight[rows]))
        # Rounding error must not decide a tie between two splits of a tree.
        return np.where(effect == 0, outcome, (outcome - effect).round(9 - int(np.log10(self.scale))))

    def as_target(self, prediction: np.ndarray, period: np.ndarray) -> np.ndarray:
        return np.asarray((prediction - self.mean[period]) / self.scale)

    def failure(self, error: Exception, name: str, fold: int) -> LearnerError:
        cause = f"{type(error).__name__}: {error}"
        if self.texts:  # a library's message may quote one, and a study keeps its errors
            cause = f"{type(error).__name__}, above in the traceback. It gets {listing(self.texts)} as raw text."
        elif "'groups' parameter" in str(error):
            cause += " The clusters reach a search, such as GridSearchCV, and any estimator whose fit takes groups."
        return LearnerError(f"The learner {name} failed in fold {fold}: {cause}")


def _first_reader(estimator: Any) -> Any:
    """The estimator within any wrappers that the frame reaches first."""
    if isinstance(estimator, Pipeline):
        return _first_reader(estimator.steps[0][1])
    inner = getattr(estimator, "estimator", getattr(estimator, "regressor", None))
    return estimator if inner is None else _first_reader(inner)


def _ratios(outcome: np.ndarray, effect: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(rows,) The factor that changes the mean of the rows with one effect as much as that effect does."""
    term = np.unique(effect.round(12), return_inverse=True)[1]
    treated, untreated = (np.bincount(term, value * weight) for value in (outcome, outcome - effect))
    usable = (treated > 0) & (untreated > 0)
    return np.asarray(np.where(usable, treated / np.where(usable, untreated, 1), 1)[term])


def _is_search(estimator: Any) -> bool:
    return hasattr(estimator, "cv") and hasattr(estimator, "refit") and hasattr(estimator, "estimator")


def _keyword(estimator: Any, name: str) -> str | None:
    """The keyword under which `fit` takes groups or weights, or None if it does not."""
    if isinstance(estimator, Pipeline):
        step, last = estimator.steps[-1]
        inner = _keyword(last, name)
        return inner if get_config()["enable_metadata_routing"] else inner and f"{step}__{inner}"
    if _is_search(estimator) and name == "groups":
        return None if _ignores_groups(estimator.cv) else name
    if _is_search(estimator):
        return _keyword(estimator.estimator, name)
    if hasattr(estimator, "regressor") and hasattr(estimator, "inverse_func"):  # it passes keywords on
        return estimator.regressor and _keyword(estimator.regressor, name)
    return name if has_fit_parameter(estimator, name) else None


def _ignores_groups(splitter: Any) -> bool:
    """Such a splitter of scikit-learn's warns if it is given them."""
    is_scikit_learns = type(splitter).__module__.startswith("sklearn.")
    return not hasattr(splitter, "split") or (is_scikit_learns and "Group" not in type(splitter).__name__)


def needs_positive_targets(estimator: Any) -> bool:
    """Whether the estimator, any part of it, or any candidate of a search has a loss for counts or amounts."""
    for key, value in _settings("", estimator):
        if hasattr(value, "__sklearn_tags__") and not isinstance(value, type) and _says_positive(value):
            return True
        if not _LOSS_KEYS.search(key):
            continue
        if key.endswith("tweedie_variance_power"):
            continue
        if key.endswith("power"):
            if isinstance(value, int | float) and value >= 1:
                return True
        elif _POSITIVE_LOSS.search(value if isinstance(value, str) else getattr(value, "__name__", "")):
            return True
    return False


def _says_positive(estimator: Any) -> bool:
    try:
        return bool(get_tags(estimator).target_tags.positive_only)
    except (AttributeError, TypeError):  # other libraries' estimators may have only part of the tags
        return False


def _settings(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A setting, and all those within it."""
    yield key, value
    if hasattr(value, "get_params") and not isinstance(value, type):
        value = value.get_params(deep=False)
    if isinstance(value, Mapping):
        for own_key, item in value.items():
            yield from _settings(str(own_key), item)
    elif isinstance(value, list | tuple | np.ndarray):
        for item in np.ravel(value).tolist() if isinstance(value, np.ndarray) else value:
            yield from _settings(key, item)

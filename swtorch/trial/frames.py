"""A sample's covariates as a frame again, with the user's names and types."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from swtorch._utils import values
from swtorch.trial.reading.covariates import Covariate
from swtorch.trial.sample import Sample


def covariate_frame(sample: Sample, rows: np.ndarray, as_categories: bool = False) -> pd.DataFrame:
    """The covariates of some rows, and last their period. `as_categories` gives labels the type `category`."""
    columns = {item.name: _restored(item, rows, as_categories) for item in sample.covariates}
    for column in sample.unstructured:
        columns[column.name] = pd.Series(column.take(rows).cells())
    periods = sample.design.periods
    are_numbers = all(isinstance(label, int | float) for label in periods)
    columns[sample.period_column] = pd.Series(
        (np.array(periods) if are_numbers else sample.design.time)[sample.period[rows]]
    )
    return pd.DataFrame(columns)


def _restored(item: Covariate, rows: np.ndarray, as_categories: bool) -> pd.Series:
    value, dtype = pd.Series(item.value[rows]), item.dtype
    if dtype is None:
        return value
    labels = item.levels or item.words
    if labels is not None and not (item.words and types.is_bool_dtype(dtype)):
        is_category = as_categories or item.is_coded or isinstance(dtype, pd.CategoricalDtype)
        category = _category(value.fillna(-1).to_numpy(int), labels, dtype)
        return category if is_category else category.astype(dtype)
    if item.is_date:
        moments = pd.to_datetime(value * 86_400, unit="s").dt.round("ms")
        return moments.astype(dtype) if types.is_datetime64_dtype(dtype) else moments
    if types.is_timedelta64_dtype(dtype):
        return pd.to_timedelta(value, unit="D").dt.round("ms").astype(dtype)
    # Numbers that were text stay numbers, and a type that cannot hold a gap gives way to floats.
    holds_gaps = isinstance(dtype, pd.api.extensions.ExtensionDtype) or not np.isnan(item.value).any()
    return value.astype(dtype) if types.is_numeric_dtype(dtype) and holds_gaps else value


def _category(code: np.ndarray, labels: tuple[str, ...], dtype: Any) -> pd.Series:
    """Labels are kept as text, so the user's own values are looked up, or spelt back."""
    if isinstance(dtype, pd.CategoricalDtype):
        place = {values.text(own): index for index, own in enumerate(dtype.categories)}
        return pd.Series(pd.Categorical.from_codes(np.array([*map(place.get, labels), -1])[code], dtype=dtype))
    categories: Any = labels
    if types.is_bool_dtype(dtype):
        categories = [label == "True" for label in labels]
    elif types.is_numeric_dtype(dtype):
        categories = pd.to_numeric(list(labels))
    return pd.Series(pd.Categorical.from_codes(code, categories))

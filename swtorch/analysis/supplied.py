"""Match predictions that the user made with the rows of a trial."""

from typing import Any

import numpy as np
import pandas as pd

from swtorch.errors import DataError
from swtorch.trial.build import TrialData


def supplied_columns(data: TrialData, predictions: Any) -> list[np.ndarray]:
    """For each repeat, a prediction for each row of the trial's sample."""
    table = pd.DataFrame(predictions) if isinstance(predictions, pd.Series | pd.DataFrame) else None
    try:
        numbers = np.asarray(predictions, dtype=float) if table is None else table.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"Predictions must be the result of crossfit, or numbers ({error}).") from error
    if numbers.ndim not in (1, 2) or numbers.size == 0:
        raise DataError(
            f"Predictions must be one number per row, or a column per repeat, not the shape {numbers.shape}."
        )
    place = _by_position(data, len(numbers)) if table is None else _by_index(data, table.index)
    numbers = numbers.reshape(len(numbers), -1)[place]
    lacking = ~np.isfinite(numbers).all(1)
    if lacking.any():
        first = data.sample.source[lacking].min() + 1
        raise DataError(f"Every row used needs a finite prediction, but {lacking.sum():,} lack one, first row {first}.")
    return list(numbers.T)


def _by_position(data: TrialData, length: int) -> np.ndarray:
    """(rows,) Where each row of the sample is, among all rows of the table or among those used."""
    source = data.sample.source
    if length == len(data.index):
        return source
    if length == len(source):
        return np.argsort(np.argsort(source))
    raise DataError(f"There are {length:,} predictions, but the trial's table has {len(data.index):,} rows.")


def _by_index(data: TrialData, index: pd.Index) -> np.ndarray:
    """(rows,) Where each row of the sample is in this index."""
    source = data.sample.source
    if index.equals(data.index) or index.equals(data.index[np.sort(source)]):
        return _by_position(data, len(index))
    if index.is_unique and data.index.is_unique:
        place = index.get_indexer(data.index[source])
        if (place >= 0).all():
            return place
    raise DataError(
        "The predictions' index does not match that of the trial's table. "
        "If they are in the order of its rows, pass predictions.to_numpy()."
    )

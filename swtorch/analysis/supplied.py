"""Match predictions that the user made with the rows of a trial."""

from typing import Any

import numpy as np
import pandas as pd

from swtorch.errors import DataError
from swtorch.notes import Note, info
from swtorch.trial.sample import Sample


def supplied_columns(source: np.ndarray, rows: pd.Index, predictions: Any) -> list[np.ndarray]:
    """For each repeat, a prediction for each row that is analysed. `source` has their places among a table's `rows`."""
    table = pd.DataFrame(predictions) if isinstance(predictions, pd.Series | pd.DataFrame) else None
    try:
        numbers = np.asarray(predictions, dtype=float) if table is None else table.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"Predictions must be the result of crossfit, or numbers ({error}).") from error
    if numbers.ndim not in (1, 2) or numbers.size == 0:
        raise DataError(
            f"Predictions must be one number per row, or a column per repeat, not the shape {numbers.shape}."
        )
    place = _by_position(source, rows, len(numbers)) if table is None else _by_index(source, rows, table.index)
    numbers = numbers.reshape(len(numbers), -1)[place]
    lacking = ~np.isfinite(numbers).all(1)
    if lacking.any():
        first = source[lacking].min() + 1
        raise DataError(f"Every row used needs a finite prediction, but {lacking.sum():,} lack one, first row {first}.")
    return list(numbers.T)


def _by_position(source: np.ndarray, rows: pd.Index, length: int) -> np.ndarray:
    """(rows,) Where each row of the sample is, among all rows of the table or among those used."""
    if length == len(rows):
        return source
    if length == len(source):
        return np.argsort(np.argsort(source))
    raise DataError(f"There are {length:,} predictions, but the trial's table has {len(rows):,} rows.")


def _by_index(source: np.ndarray, rows: pd.Index, index: pd.Index) -> np.ndarray:
    """(rows,) Where each row of the sample is in this index."""
    if index.equals(rows) or index.equals(rows[np.sort(source)]):
        return _by_position(source, rows, len(index))
    if index.is_unique and rows.is_unique:
        place = index.get_indexer(rows[source])
        if (place >= 0).all():
            return place
    raise DataError(
        "The predictions' index does not match that of the trial's table. "
        "If they are in the order of its rows, pass predictions.to_numpy()."
    )


def rescaled(sample: Sample, columns: list[np.ndarray]) -> tuple[list[np.ndarray], list[Note]]:
    """Predictions of something else, each times its slope on the sample's numbers within periods."""
    targets = sample.derived and sample.derived.targets
    outcome = targets(np.ones(len(sample.design.clusters), dtype=bool)) if targets else sample.outcome
    centred = [column - sample.period_means(column) for column in columns]
    slopes = [(own @ outcome) / (own @ own or 1) for own in centred]
    message = (
        "The predictions are not of the numbers that this scale compares, so they were multiplied by their slope on "
        f"those, {np.mean(slopes):.3g}."
    )
    return [own * slope for own, slope in zip(centred, slopes, strict=True)], [info("rescaled_predictions", message)]

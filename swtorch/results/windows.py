"""Turn the user's choice of effects into weights."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch._utils.words import listing, suggest
from swtorch.effects.structures import Axis
from swtorch.errors import DesignError
from swtorch.results.record import Record


def chosen_terms(record: Record, durations: Any, periods: Any) -> np.ndarray:
    """(terms,) Those at these durations and in these periods. None stands for all."""
    chosen = np.ones(len(record.terms), dtype=bool)
    if durations is not None:
        chosen &= _window(record, "duration", durations)
    if periods is not None:
        chosen &= _window(record, "period", periods)
    if not chosen.any():
        raise DesignError("No effect has both one of these durations and one of these periods.")
    return chosen


def _window(record: Record, axis: Axis, wanted: Any) -> np.ndarray:
    if axis not in record.structure.axes:
        raise DesignError(f"effect={record.method.effect!r} does not vary by {axis}, so it has no {axis}s to pick.")
    places = [getattr(term, axis) for term in record.terms]
    labels = {place: record.design.periods[place] if axis == "period" else place for place in sorted(set(places))}
    known = {values.meaning(label): place for place, label in labels.items()}

    def place(label: Any) -> int:
        if values.meaning(label) not in known:
            raise DesignError(
                f"There is no effect for {axis} {values.text(label)}. "
                f"There are: {listing(map(values.text, labels.values()), 20)}."
            )
        return known[values.meaning(label)]

    if isinstance(wanted, slice):
        first = min(places) if wanted.start is None else place(wanted.start)
        last = max(places) if wanted.stop is None else place(wanted.stop)
        return np.isin(places, range(first, last + 1, wanted.step or 1))
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    return np.isin(places, [place(label) for label in (wanted if several else [wanted])])


def contrast_weights(names: list[str], weights: Any) -> np.ndarray:
    """(terms,) From a weight for each term, or from a mapping of some terms' names to weights."""
    by_name = isinstance(weights, pd.Series) and weights.index.inferred_type == "string"
    if by_name or isinstance(weights, Mapping):
        named = dict(weights)
        for term in named:
            if term not in names:
                raise ValueError(f"There is no term {term!r}. {suggest(str(term), names)}")
        weights = [named.get(name, 0) for name in names]
    vector = np.asarray(weights, dtype=float)
    if vector.shape != (len(names),) or not np.isfinite(vector).all() or not vector.any():
        raise ValueError(f"A contrast needs {len(names)} finite weights, one for each effect and not all 0.")
    return vector

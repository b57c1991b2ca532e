"""Read the levels of an ordinal outcome."""

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch._utils.words import listing
from swtorch.errors import DataError
from swtorch.notes import Note, info
from swtorch.trial.derived import Order
from swtorch.trial.reading import parse
from swtorch.trial.reading.columns import Columns
from swtorch.trial.spec import Spec, is_aggregated

FEWEST_LEVELS = 3  # two words are a binary outcome, whose event must be named


def read_levels(columns: Columns, spec: Spec, notes: list[Note]) -> tuple[np.ndarray, Order] | None:
    """(rows,) Each one's level from 1, if the outcome has `order=` or is an ordered category of words."""
    cells = columns(spec.outcome, "outcome")
    order = spec.order or _own_words(columns, spec)
    if not order:
        return None
    place, labels = parse.labels(cells)
    level, names = np.full(len(labels) + 1, np.nan), []
    for index, wanted in enumerate(order):
        matches = np.flatnonzero(parse.matching(labels, columns.codes(cells), wanted))
        names.append(labels[matches[0]] if len(matches) else values.text(wanted))
        if names[-1] in names[:-1] or not np.isnan(level[matches]).all():
            raise DataError(f"order= names {names[-1]!r} twice.")
        level[matches] = index + 1
    if lacking := [label for label, own in zip(labels, level, strict=False) if np.isnan(own)]:
        raise DataError(
            f"order= must name every label of {cells.name!r}, but lacks {listing(lacking, 6)}. If that means missing, "
            f"say so with missing= ({parse.missing_flag(cells.name, lacking)})."
        )
    notes.append(info("order", f"The levels of {cells.name!r}, from lowest to highest: {listing(names, 12)}."))
    return level[place], Order(tuple(names), np.arange(1.0, len(names) + 1), are_numbers=False)


def order_of_numbers(cells: pd.Series, outcome: np.ndarray) -> Order | None:
    """That of an ordered category whose labels or codes were read as the (rows,) outcome."""
    if not _categories(cells):
        return None
    known = ~np.isnan(outcome)
    used, first = np.unique(cells.cat.codes.to_numpy()[known], return_index=True)
    labels = tuple(values.text(cells.cat.categories[code]) for code in used)
    return Order(labels, outcome[known][first], are_numbers=True)


def _categories(cells: pd.Series) -> list[object]:
    return list(cells.cat.categories) if isinstance(cells.dtype, pd.CategoricalDtype) and cells.cat.ordered else []


def _own_words(columns: Columns, spec: Spec) -> list[object]:
    """A file's value labels are ordered whatever they mean, so those go by their codes."""
    cells = columns(spec.outcome, "outcome")
    if not _categories(cells) or spec.event or is_aggregated(spec) or spec.person_time is not None:
        return []
    words = [own for own in _categories(cells) if values.text(own).casefold() not in values.MISSING]
    has_unknown = any(parse.sounds_missing(label) for label in parse.labels(cells)[1])
    if len(words) < FEWEST_LEVELS or has_unknown or columns.codes(cells) or not parse.lenient_numbers(cells)[1].any():
        return []
    return words

"""What is recorded once for a person, as on REDCap's baseline form, holds for all their rows."""

import numpy as np
import pandas as pd

from swtorch.notes import info
from swtorch.trial.reading import parse
from swtorch.trial.reading.ids import MISSING_ID
from swtorch.trial.tidying.draft import Draft

_REPEATS = ("redcap_repeat_instrument", "redcap_repeat_instance")  # they describe a row


def carry_clusters(draft: Draft) -> None:
    """A person whose id is seen in just one cluster belongs to it."""
    gappy = [column for column in draft.columns("cluster") if draft.blank(column, MISSING_ID).any()]
    if gappy and (ids := draft.column("individual")) is not None:
        person = parse.labels(ids, MISSING_ID)[0]
        for column in gappy:
            _carry(draft, column, parse.labels(column, MISSING_ID)[0], person)


def carry_values(draft: Draft) -> None:
    """Starts, strata and those covariates that most people have once. Other blanks are missing values."""
    fixed = {column.name for column in draft.columns("start", "stratum")}
    columns = draft.open_to_doubt("start", "stratum", "covariate", "subgroup", "described column", "condition")
    measures = {column.name for column in draft.columns("covariate", "subgroup", "described column")}
    left_alone = {*_REPEATS, *(column.name for column in draft.columns("outcome", "period", "treatment"))}
    gappy = [column for column in columns if column.name not in left_alone and draft.blank(column).any()]
    if not gappy or (person := _people(draft)) is None:
        return
    identified = person >= 0
    for column in gappy:
        value = parse.distinct(column)[0]
        visits = np.bincount(person[identified])
        recorded = np.bincount(person[identified], weights=value[identified] >= 0)
        # A column that only chooses rows may mark single visits, so most of all people must have it.
        followed = (visits > 1) & ((recorded > 0) | (column.name not in measures))
        mostly_once = 2 * (recorded[followed] == 1).sum() > followed.sum()
        if column.name in fixed or mostly_once:
            _carry(draft, column, value, person)


def _people(draft: Draft) -> np.ndarray | None:
    """(rows,) A number for each person or -1. A cluster stands in if it never has two rows in a period."""
    keys = pd.concat(list(draft.columns("cluster", "individual")), axis=1)
    if draft.spec.individual is None:
        cells = pd.concat(list(draft.columns("cluster", "period")), axis=1)
        blank = draft.without_outcome()
        if blank is None or cells[~blank].duplicated().any():
            return None
    return np.asarray(keys.groupby(list(keys.columns), observed=True, sort=False).ngroup().fillna(-1), dtype=int)


def _carry(draft: Draft, column: pd.Series, value: np.ndarray, person: np.ndarray) -> None:
    """Fill the blanks of each person who has one value. `value` is each row's place among the distinct ones."""
    known = np.flatnonzero((value >= 0) & (person >= 0))
    source = np.full(person.max() + 2, -1)  # a row of each person's; the last stands for nobody
    source[person[known]] = known
    disagrees = value[known] != value[source[person[known]]]
    source[person[known[disagrees]]] = -1
    filled = (value < 0) & (source[person] >= 0)
    if filled.any():
        rows = np.where(filled, source[person], np.arange(len(column)))
        draft.put(column.iloc[rows].reset_index(drop=True))
        unit = "cluster" if draft.spec.individual is None else "person"
        message = f"In {column.name!r}, a value that is recorded once for a {unit} was copied to their other rows"
        draft.notes.append(info("carried_values", f"{message}: {filled.sum():,}."))

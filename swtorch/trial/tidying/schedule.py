"""Join a table with a row for each cluster to the trial's rows."""

from collections import Counter
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch._utils.words import count, listing
from swtorch.errors import DataError
from swtorch.io.read import read_file
from swtorch.io.reading import CLOCKS, CODES, ERROR_CELLS, LABELS, ORIGIN, Reading
from swtorch.notes import Ids, info, prefixed, warning
from swtorch.trial.reading import parse
from swtorch.trial.reading.columns import as_frame, find, places
from swtorch.trial.reading.ids import MISSING_ID
from swtorch.trial.tidying.draft import Draft
from swtorch.trial.tidying.spellings import fold
from swtorch.trial.tidying.totals import total_labels

Key = tuple[str, ...]  # a cluster's label in each of the columns that name it
_LOOSER: tuple[Callable[[str], Any], ...] = (str, fold, values.meaning)  # the last takes 007 for 7


def describe_schedule(schedule: Any) -> str | None:
    """What a result says of the schedule: a file's name, and nothing of a table's contents."""
    if schedule is None:
        return None
    return Path(schedule).name if isinstance(schedule, str | PathLike) else "a table"


def join_schedule(draft: Draft) -> np.ndarray:
    """Add the schedule's columns that have a role. Returns (rows,) those of clusters that it lacks."""
    if draft.spec.schedule is None:
        return np.zeros(len(draft), dtype=bool)
    table = read_schedule(draft.spec.schedule, draft.spec.schedule_sheet)
    draft.notes += [prefixed("In the schedule: ", note) for note in table.attrs.get(ORIGIN, {}).get("notes", ())]
    try:
        entry, listed = _keys([find(table, part, "cluster") for part in draft.cluster_parts])
    except DataError as error:
        raise DataError(f"The schedule must name its clusters as the data do. {error}") from None
    cluster, clusters = _keys(list(draft.columns("cluster")))
    match = _match(clusters, listed)
    entries, first_row = np.unique(entry, return_index=True)
    first_row = np.append(first_row[entries >= 0], -1)  # of each listed cluster; the last stands for none
    row = np.append(first_row[match], -1)[cluster]  # (rows,) each one's row of the schedule, or -1

    roles = ("start", "received", "stratum", "covariate", "text", "subgroup", "described column", "condition")
    supplied = {str(name): find(table, name, role) for role, name in draft.named(*roles) if places(table, name)}
    supplied = {name: column for name, column in supplied.items() if name not in map(str, draft.cluster_parts)}
    if not supplied:
        raise DataError(f"The schedule supplies no start, stratum or covariate. It has {listing(table.columns)}.")
    for name, column in supplied.items():
        _require_one_value(column, entry, first_row, listed)
        _add(draft, name, column, row)
    draft.notes.append(info("schedule", f"The schedule supplied {listing(supplied)}."))
    _note_matches(draft, clusters, listed, match)
    return np.asarray((row < 0) & (cluster >= 0))


def refuse_unscheduled(draft: Draft, rows: np.ndarray) -> None:
    """A cluster that the schedule forgot must not pass for one that was never treated."""
    if rows.any():
        coded = any(draft.about(CODES, column) for column in draft.columns("cluster"))
        labels = [" / ".join(key) for key in _keys([column[rows] for column in draft.columns("cluster")])[1]]
        raise DataError(
            f"The schedule lacks {count(len(labels), 'cluster')} of the data: {listing(labels)}. "
            "Give each a row, with an empty start if it was never treated, or leave them out with where= (--where)."
            + (" To match by the codes behind these labels, read with labels=False (--no-labels)." if coded else "")
        )


def read_schedule(schedule: Any, sheet: str | int | None) -> pd.DataFrame:
    """From a file, unless it is a table already."""
    if not isinstance(schedule, str | PathLike):
        try:
            return as_frame(schedule)
        except DataError as error:
            raise DataError(f"The schedule must be a file's path or a table with rows. {error}") from None
    try:
        return read_file(schedule, Reading(sheet=sheet))
    except DataError as error:
        raise DataError(str(error).replace("sheet= (--sheet)", "schedule_sheet= (--schedule-sheet)")) from error


def _keys(parts: list[pd.Series]) -> tuple[np.ndarray, list[Key]]:
    """Each row's place among the clusters or -1, and their keys."""
    codes, labels = zip(*(parse.labels(part, MISSING_ID) for part in parts), strict=True)
    shape = [max(len(own), 1) for own in labels]
    combined = np.ravel_multi_index([own.clip(min=0) for own in codes], shape)
    lacks_a_part = np.min(codes, axis=0) < 0
    place, found = pd.factorize(pd.arrays.IntegerArray(combined, lacks_a_part), sort=True)
    combinations = zip(*np.unravel_index(found.to_numpy("int64"), shape), strict=True)
    keys = [tuple(own[code] for own, code in zip(labels, key, strict=True)) for key in combinations]
    return place, keys


def _match(clusters: list[Key], listed: list[Key]) -> np.ndarray:
    """(clusters,) Each one's place in the schedule or -1, by the strictest comparison that finds just one."""
    match = np.full(len(clusters), -1)
    for loosen in _LOOSER:
        keys = [tuple(map(loosen, key)) for key in listed]
        times = Counter(keys)
        place = {key: index for index, key in enumerate(keys) if times[key] == 1}
        for index in np.flatnonzero(match < 0):
            match[index] = place.get(tuple(map(loosen, clusters[index])), -1)
    return match


def _require_one_value(column: pd.Series, entry: np.ndarray, first_row: np.ndarray, listed: list[Key]) -> None:
    value = parse.distinct(column)[0]
    differs = (entry >= 0) & (value != value[first_row[entry]])
    if differs.any():
        row = int(differs.argmax())
        both = [values.text(column.iloc[at]) for at in (first_row[entry[row]], row)]
        raise DataError(
            f"The schedule must have one row for each cluster, but it gives {' / '.join(listed[entry[row]])!r} "
            f"two values of {column.name!r}: {listing(both)}."
        )


def _add(draft: Draft, name: str, column: pd.Series, row: np.ndarray) -> None:
    """If the data have the column too, the two must agree wherever the data say anything."""
    joined = column.iloc[row.clip(min=0)].reset_index(drop=True).mask(row < 0)
    if places(draft.frame, name):
        own = find(draft.frame, name, "schedule")
        in_both = ~draft.blank(own) & (row >= 0)
        pairs = pd.concat([own, joined], axis=1, ignore_index=True)[in_both].drop_duplicates()
        for index, here, there in pairs.itertuples():
            if values.meaning(here) != values.meaning(there):
                raise DataError(
                    f"The data and the schedule both have a column {name!r}, and they disagree: {values.text(here)!r} "
                    f"in row {index + 1}, and {values.text(there)!r} in the schedule. Rename or remove one."
                )
        joined = joined.rename(own.name)
    draft.put(joined)
    for key in (CODES, CLOCKS, ERROR_CELLS, LABELS):
        draft.frame.attrs.setdefault(key, {})[joined.name] = column.attrs.get(key, {}).get(column.name)


def _note_matches(draft: Draft, clusters: list[Key], listed: list[Key], match: np.ndarray) -> None:
    if loose := [" / ".join(key) for key, at in zip(clusters, match, strict=True) if at >= 0 and key != listed[at]]:
        found = f"The schedule has another spelling of {count(len(loose), 'cluster')}"
        draft.notes.append(info("schedule_spellings", found, Ids(loose), "."))
    unseen = [" / ".join(listed[index]) for index in np.setdiff1d(np.arange(len(listed)), match)]
    totals = total_labels(pd.Series(unseen), unseen)
    unseen = [label for label in dict.fromkeys(unseen) if label not in totals]
    if unseen and list(draft.open_to_doubt("cluster")):
        draft.notes.append(
            warning(
                "scheduled_without_rows",
                f"the data have no row of {count(len(unseen), 'cluster')} in the schedule",
                Ids(unseen),
                ". If that is right, name the cluster's column in as_written= (--as-written).",
            )
        )

"""Find the user's columns in a table."""

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch._utils.words import listing, split, suggest
from swtorch.errors import DataError
from swtorch.io.reading import CODES, SURV, Choose
from swtorch.io.tables import to_pandas
from swtorch.notes import Note, info
from swtorch.trial.outcome import Outcome, as_outcome
from swtorch.trial.reading import parse
from swtorch.trial.spec import Spec


def as_frame(given: Any, choose: Choose | None = None) -> pd.DataFrame:
    """A pandas table as it is, or any other as pandas, with at least the columns that `choose` picks."""
    table = given if isinstance(given, pd.DataFrame) else to_pandas(given, choose)
    if not isinstance(table, pd.DataFrame):
        raise DataError(
            f"The data must be a pandas, polars or Arrow table, not a {type(given).__name__}. "
            "To load a file, use swtorch.read(path)."
        )
    if table.empty:
        raise DataError("The table has no rows." if len(table) == 0 else "The table has no columns.")
    return table


def _fold(name: object) -> str:
    return values.spaced(str(name)).casefold()


def places(frame: pd.DataFrame, name: Any) -> list[int]:
    """Of the columns of that name, or else of those that differ from it by case or spaces."""
    names = list(frame.columns)
    matches = [index for index, other in enumerate(names) if other == name]
    return matches or [index for index, other in enumerate(names) if _fold(other) == _fold(name)]


def find(frame: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """The one column that `places` finds, indexed by position."""
    if not isinstance(name, Hashable):
        raise DataError(f"The {role} must be the name of a column, not a {type(name).__name__}.")
    names, matches = list(frame.columns), places(frame, name)
    if len(matches) > 1:
        raise DataError(
            f"The {role} {name!r} matches {len(matches)} columns: {listing(names[i] for i in matches)}. Rename them."
        )
    if not matches:
        raise DataError(_absent(names, name, role))
    return frame.iloc[:, matches[0]].reset_index(drop=True).rename(str(names[matches[0]]))


def cluster_columns(frame: pd.DataFrame, cluster: Any) -> list[Any]:
    """The columns that name a cluster. A column's own name may have a comma in it, or be a tuple."""
    if not isinstance(cluster, str | tuple):
        find(frame, cluster, "cluster")
    if places(frame, cluster):
        return [cluster]
    parts = list(cluster) if isinstance(cluster, tuple) else [part.strip() for part in cluster.split(",")]
    if not parts:
        raise DataError("cluster= must name at least one column.")
    for part in parts:
        find(frame, part, "cluster")
    return parts


def listed_outcomes(frame: pd.DataFrame, outcome: Any) -> list[Outcome]:
    """Those that the argument names. As for clusters, a column's own name may have a comma in it, or be a tuple."""
    if isinstance(outcome, Outcome):
        return [outcome]
    if not isinstance(outcome, str | tuple):
        find(frame, outcome, "outcome")
    if places(frame, outcome):
        return [Outcome(outcome)]
    items = outcome if isinstance(outcome, tuple) else split(outcome) or [outcome]
    return [as_outcome(item) for item in items]


def outcomes_of(frame: pd.DataFrame, spec: Spec) -> list[Outcome]:
    """Those of a trial, with any `Surv` column of R as its two parts."""
    outcomes = [_without_surv(frame, spec, own) for own in listed_outcomes(frame, spec.outcome)]
    if spec.entry is not None and spec.time is None and all(own.time is None for own in outcomes):
        raise DataError("entry= says when follow-up began, so it needs time= (--time), for how long it lasted.")
    return outcomes


def _without_surv(frame: pd.DataFrame, spec: Spec, outcome: Outcome) -> Outcome:
    """Of several states, all but the event compete with it, unless the user names those that do."""
    kinds = {_fold(name): (name, kind) for name, kind in frame.attrs.get(SURV, {}).items()}
    if _fold(outcome.column) not in kinds or places(frame, outcome.column):
        return outcome
    name, kind = kinds[_fold(outcome.column)]
    if kind not in ("right", "mright"):
        raise DataError(f"A Surv column must be Surv(time, event), but {name!r} is of the type {kind!r}.")
    states = frame.attrs.get(CODES, {}).get(f"{name}.2", {})
    events = set(map(values.meaning, outcome.event or spec.event))
    others = [label for label, code in states.items() if code and not events & {code, values.meaning(label)}]
    competing = outcome.competing or spec.competing or (others if events else ())
    return replace(outcome, column=f"{name}.2", time=f"{name}.1", competing=competing, label=outcome.label or name)


def _absent(names: list[Any], name: Any, role: str) -> str:
    message = f"There is no column {name!r} for the {role}."
    stems: dict[str, list[str]] = {}
    for other in map(str, names):
        if match := re.fullmatch(r"(\D*?)[ _.]*\d[\d/-]*", other):
            stems.setdefault(_fold(match[1]), []).append(other)
    own = [run for stem, run in stems.items() if stem.startswith(_fold(name)) and len(run) > 1]
    wide = own or [run for run in stems.values() if len(run) > 2 and role == "period"]
    hint = suggest(str(name), map(str, names))
    if role == "start":
        return f"{message} {hint} If the starts are in a table of their own, give that as schedule= (--schedule)."
    if not wide or role not in ("outcome", "period"):
        return f"{message} {hint}"
    return (
        f"{message} {hint} The table looks wide, with a column per period ({listing(wide[0], 4)}). "
        "Reshape it to long form, with a row per outcome: "
        f"frame.melt(id_vars=[the other columns], value_vars=[{listing(wide[0][:2])}, ...], "
        "var_name='period', value_name='outcome'). In R that is pivot_longer, and in Stata reshape long."
    )


class Columns:
    """Looks up columns, at some rows or at all. They stay indexed by position in the whole table."""

    def __init__(self, frame: pd.DataFrame, rows: np.ndarray | None = None) -> None:
        self.frame, self.rows = frame, rows
        self.found: dict[object, pd.Series] = {}

    def __call__(self, name: object, role: str) -> pd.Series:
        if not isinstance(name, Hashable) or name not in self.found:
            column = find(self.frame, name, role)
            self.found[name] = column if self.rows is None else column.iloc[self.rows]
        return self.found[name]

    def other_rows(self) -> np.ndarray:
        """The positions of the rows that these columns lack."""
        return np.empty(0, dtype=int) if self.rows is None else np.delete(np.arange(len(self.frame)), self.rows)

    def followed_by(self, rows: np.ndarray) -> "Columns":
        """The same columns, with some of the other rows after their own."""
        return self if self.rows is None else Columns(self.frame, np.concatenate([self.rows, rows]))

    def blanked(self, name: object, role: str, rows: np.ndarray) -> "Columns":
        """The same, with one column blank in a mask of its rows."""
        other, column = Columns(self.frame, self.rows), self(name, role)
        other.found = self.found | {name: column.mask(rows)}
        return other

    def codes(self, column: pd.Series) -> dict[str, float]:
        """The number behind each value label of one of these columns."""
        return dict(self.frame.attrs.get(CODES, {}).get(column.name, {}))

    def coded(self, name: object, role: str, notes: list[Note], judged_on: int | None = None) -> pd.Series:
        """The column, with a file's codes in place of value labels that are neither numbers nor yes and no.

        If `judged_on` is given, only so many rows decide that, and a later one without a code is missing.
        """
        column = self(name, role)
        codes = self.codes(column)
        # Evenly spaced codes form a scale. An outlying one, such as 9 for "unknown", must not count as a value.
        if len(set(np.diff(sorted(codes.values())))) != 1 or (role == "treatment" and set(codes.values()) != {0, 1}):
            return column
        judged = column.iloc[:judged_on]
        has_words = parse.lenient_numbers(judged)[1].any()
        if not has_words or not judged.dropna().isin(codes).all():
            return column
        pairs = listing(f"{label} = {values.text(code)}" for label, code in codes.items())
        notes.append(info("read_by_codes", f"The {role} {column.name!r} was read by its codes: {pairs}."))
        return column.astype(object).map(codes).astype(float)

"""What all suspicions share: `as_written=` dismisses them."""

import shlex
from collections.abc import Iterator

from swtorch.notes import Ids, Note, warning
from swtorch.trial.reading.columns import Columns
from swtorch.trial.spec import Spec

Doubts = Iterator[tuple[str | Ids, ...]]  # each a note's code, followed by its parts


def checked_columns(columns: Columns, spec: Spec) -> set[str]:
    """The names, as the table spells them, of the columns that the user vouches for."""
    return {str(columns(name, "as_written= argument").name) for name in spec.as_written}


def as_warnings(doubts: Doubts, column: str) -> list[Note]:
    """A warning for each doubt about a column, which ends with how to dismiss it."""
    dismissal = f" If the data are right as they are, say so with --as-written {shlex.quote(column)}."
    return [warning(str(code), *words, dismissal) for code, *words in doubts]

"""How a file is to be read, and what `read` leaves on the table beside its cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from swtorch._utils.settings import normalise, option
from swtorch._utils.words import listing
from swtorch.errors import DataError
from swtorch.notes import Note

# Keys of DataFrame.attrs.
ORIGIN = "swtorch"  # the file's name, how it was read, and the notes on that
CODES = "swtorch codes"  # for each column with value labels, the number behind each label
LABELS = "swtorch labels"  # for each column that has one, its variable label
CLOCKS = "swtorch clocks"  # for each column of dates that the file holds as numbers, the key of its clock
SURV = "swtorch surv"  # for each Surv matrix of R, whose columns are name.1 and so on, its type
ERROR_CELLS = "swtorch error cells"  # for each column of a sheet, the first cell that shows each error

FILE = "The file"

Choose = Callable[[list[str]], list[str]]  # of the columns that a source offers, those to read


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What a file may not say about itself. The readers add to `notes`."""

    sheet: str | int | None = option(
        None,
        kind="name",
        takes="str or int",
        group=FILE,
        advanced=True,
        help="The sheet of a workbook, or the table of an .rda or .xpt file: its name, or its number from 1.",
    )
    encoding: str | None = option(
        None, group=FILE, advanced=True, help="The text encoding, if it is not found by itself."
    )
    decimal: str | None = option(
        None,
        choices=(".", ","),
        group=FILE,
        advanced=True,
        help="The decimal mark, '.' or ',', if the file leaves it open.",
    )
    labels: bool | None = option(
        None,
        kind="switch",
        group=FILE,
        advanced=True,
        help="Value labels replace the codes of Stata's, SPSS's and R's labelled columns, unless this is off.",
    )
    first_row_is_header: bool | None = None  # even if it holds only numbers, as the labels of clusters may
    notes: list[Note] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        normalise(self)


def pick(names: Sequence[str], wanted: str | int | None, noun: str) -> str:
    """The sheet or data frame that was asked for, or the only one."""
    if not names:
        raise DataError(f"The file is empty: it holds no {noun} with data.")
    if wanted is None and len(names) == 1:
        return names[0]
    matches = [name for name in names if name.strip().casefold() == str(wanted).strip().casefold()]
    if wanted is not None and matches:
        return str(wanted) if wanted in matches else matches[0]
    if str(wanted).isdecimal() and 1 <= int(str(wanted)) <= len(names):
        return names[int(str(wanted)) - 1]
    problem = f"It holds several {noun}s" if wanted is None else f"It has no {noun} {wanted!r}"
    raise DataError(f"{problem}. Choose one with sheet= (--sheet), by name or by number from 1: {listing(names, 20)}.")

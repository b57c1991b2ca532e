"""How a file is to be read, and what `read` leaves on the table beside its cells."""

from dataclasses import dataclass, field

from swtorch.notes import Note
from swtorch.settings import normalise, option

# Keys of DataFrame.attrs.
ORIGIN = "swtorch"  # the file's name, how it was read, and the notes on that
CODES = "swtorch codes"  # for each column with value labels, the number behind each label
CLOCKS = "swtorch clocks"  # for each column of dates that the file holds as numbers, the key of its clock
ERROR_CELLS = "swtorch error cells"  # for each column of a sheet, the first cell that shows each error

FILE = "The file"


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What a file may not say about itself. The readers add to `notes`."""

    sheet: str | int | None = option(
        None,
        kind="name",
        group=FILE,
        help="The sheet of a workbook, or the data frame of an .rda file: its name, or its number from 1.",
    )
    encoding: str | None = option(None, group=FILE, help="The text encoding, if it is not found by itself.")
    decimal: str | None = option(
        None, choices=(".", ","), group=FILE, help="The decimal mark, '.' or ',', if the file leaves it open."
    )
    labels: bool | None = option(
        None,
        kind="switch",
        group=FILE,
        help="Value labels replace the codes of Stata's, SPSS's and R's labelled columns, unless this is off.",
    )
    first_row_is_header: bool | None = None  # even if it holds only numbers, as the labels of clusters may
    notes: list[Note] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        normalise(self)

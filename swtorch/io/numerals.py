"""Turn columns of text into numbers, where nothing is lost by it."""

from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.compute as pc

from swtorch._utils import values
from swtorch.errors import DataError
from swtorch.notes import Note, info

_SAMPLE = 2000
_GAPS = "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE} '\N{RIGHT SINGLE QUOTATION MARK}"
MISSING = sorted({form for word in values.MISSING for form in (word, word.upper())} | {"NaN", "Null"})
_NOT_A_QUANTITY = r"^[+-]?(0[0-9]+|[0-9]{16,})$"  # 007, or more digits than a float holds
_MONTHS = f"^({values.MONTH_YEAR}|{values.YEAR_MONTH})$"  # as text they serve as either dates or numbers


def _spelling(mark: str) -> str:
    """A pattern for numbers with this decimal mark, whose thousands may be set apart in any other way."""
    groups = "|".join(f"([{other}][0-9]{{3}})+" for other in (",.".replace(mark, ""), _GAPS))
    whole = f"([0-9]+|[1-9][0-9]{{0,2}}({groups})|[1-9][0-9]?(,[0-9]{{2}})+,[0-9]{{3}})"
    return f"^[-+\N{MINUS SIGN}]?({whole}([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][-+]?[0-9]+)?$"


def _all(matches: pa.Array) -> bool:
    return pc.all(matches).as_py() is not False


def _repetitive(head: pa.Array) -> bool:
    return len(head) < _SAMPLE or len(pc.unique(head)) < _SAMPLE * 0.75


def storage(cells: pa.ChunkedArray, zero_padded: bool) -> pa.DataType:
    """The quickest type to parse a column into without loss, judged by its first cells as text."""
    head = cells.slice(0, _SAMPLE)
    if not zero_padded and len(head) and _all(pc.ascii_is_decimal(head)):
        return pa.int64()
    if _repetitive(head):
        return pa.dictionary(pa.int32(), pa.string())
    decimals = pc.subtract(pc.binary_length(head), pc.add(pc.find_substring(head, "."), 1))
    precise = pc.sum(pc.match_substring_regex(head, r"^-?[0-9]+\.[0-9]{4,}$")).as_py() > _SAMPLE / 2
    # So many ids of the kind 1.1000 would show a needless 0, which a measurement has only at a fixed width.
    padded = pc.any(pc.match_substring_regex(head, r"\.[0-9]+0$")).as_py() and len(pc.unique(decimals)) > 1
    return pa.float64() if precise and not padded else pa.string()


class Parsed:
    """A column that was parsed straight into numbers."""

    def __init__(self, name: str, cells: pa.ChunkedArray) -> None:
        self.name, self.cells = name, cells
        self.marks = [".", ","] if pa.types.is_integer(cells.type) else ["."]

    def ambiguous_cell(self) -> None:
        return None

    def convert(self, mark: str) -> pa.ChunkedArray:
        return self.cells


class Text:
    """A column of text. One with few distinct values is examined through those alone."""

    def __init__(self, name: str, cells: pa.ChunkedArray) -> None:
        self.name = name
        self.places = None  # of each row among the distinct values, if only those are held
        if pa.types.is_dictionary(cells.type) or _repetitive(cells.slice(0, _SAMPLE)):
            encoded = pc.dictionary_encode(cells).combine_chunks()
            cells, self.places = encoded.dictionary, encoded.indices
        self.text = pc.utf8_trim_whitespace(cells)
        absent = pc.is_in(self.text, pa.array(MISSING))
        self.present = pc.if_else(absent, None, self.text) if pc.any(absent).as_py() else self.text
        self.floats = self._cast(self.present)  # None unless every cell is a number as Arrow writes them
        self.only_digits = self.floats is not None and _all(pc.ascii_is_decimal(self.present))
        self.marks = self._possible_marks()
        if self._are_months():
            self.floats, self.marks = None, []

    def _possible_marks(self) -> list[str]:
        """The decimal marks under which every cell is a number."""
        marks = []
        for mark in ".,":
            if not self._spelt(self.present.slice(0, _SAMPLE), mark):
                continue
            known_to_fit = self.only_digits or (mark == "." and self.floats is not None)
            if known_to_fit or self._spelt(self.present, mark):
                marks.append(mark)
        if self.floats is not None and "." not in marks:
            return ["."]
        return marks

    def _are_months(self) -> bool:
        """Whether the column has a few values, all like 11.2019 or 2019.11."""
        if self.floats is None or self.places is None or self.present.null_count == len(self.present):
            return False
        return _all(pc.match_substring_regex(self.present, _MONTHS))

    @staticmethod
    def _spelt(cells: pa.Array, mark: str) -> bool:
        return _all(pc.match_substring_regex(cells, _spelling(mark)))

    @staticmethod
    def _cast(cells: pa.Array) -> pa.Array | None:
        try:
            pc.cast(cells.slice(0, _SAMPLE), pa.float64())
            return pc.cast(cells, pa.float64())
        except pa.ArrowInvalid:
            return None

    def ambiguous_cell(self) -> str | None:
        """A cell such as 1,234, if the column is numbers under either mark."""
        if len(self.marks) < 2 or self.only_digits:
            return None
        marked = pc.filter(self.present, pc.match_substring_regex(self.present, "[.,]"))
        return marked[0].as_py() if len(marked) else None

    def convert(self, mark: str) -> pa.Array:
        if self.only_digits and len(self.present) > self.present.null_count:
            length = pc.binary_length(self.present)
            padded = pc.and_(pc.starts_with(self.present, "0"), pc.greater(length, 1))
            if pc.max(length).as_py() < 16 and not pc.any(padded).as_py():
                return self._per_row(pc.cast(self.floats, pa.int64()))
        mark = self.marks[0] if len(self.marks) == 1 else mark
        numbers = self.floats if mark == "." else None
        # Ids such as 1.1 and 1.10 must stay apart. As text they still serve as numbers wherever those are needed.
        if numbers is not None and self._spelt_in_two_ways(numbers):
            return self._per_row(self._as_text(mark))
        if numbers is None and mark in self.marks:
            bare = pc.replace_substring_regex(self.present, f"[{',.'.replace(mark, '')}{_GAPS}]", "")
            numbers = self._cast(pc.replace_substring(pc.replace_substring(bare, ",", "."), "\N{MINUS SIGN}", "-"))
        if numbers is not None and _all(pc.equal(numbers, pc.floor(numbers))):
            if pc.any(pc.match_substring_regex(self.present, _NOT_A_QUANTITY)).as_py():
                numbers = None
            elif _all(pc.less(pc.abs(numbers), 2.0**53)):
                numbers = pc.cast(numbers, pa.int64())
        return self._per_row(numbers if numbers is not None else self._as_text(mark))

    def _per_row(self, cells: pa.Array) -> pa.Array:
        return cells if self.places is None else cells.take(self.places)

    def _spelt_in_two_ways(self, numbers: pa.Array) -> bool:
        if self.places is None:  # counting is slow, so first look for the mark of it: a needless 0 after some points
            zeros = pc.filter(self.present, pc.ends_with(self.present, "0"))
            if not pc.any(pc.match_substring_regex(zeros, r"\.[0-9]+0$")).as_py():
                return False
            decimals = pc.min_max(pc.subtract(pc.binary_length(self.present), pc.find_substring(self.present, ".")))
            if decimals["min"] == decimals["max"]:
                return False
        return bool(pc.count_distinct(numbers) != pc.count_distinct(self.present))

    def _as_text(self, mark: str) -> pa.Array:
        text = pc.if_else(pc.equal(self.text, ""), None, self.text)
        if mark == "," and not self.marks:  # so that one stray cell is blamed, and not the decimal commas around it
            text = pc.replace_substring_regex(text, r"^([-+]?[0-9]+),([0-9]+)$", r"\1.\2")
        return text


def examine(name: str, cells: pa.ChunkedArray) -> Parsed | Text:
    whole = pa.types.is_integer(cells.type)
    if whole and cells.null_count and not _all(pc.less(pc.abs(cells), 2**53)):  # missing values would make these floats
        return Text(name, pc.cast(cells, pa.string()))
    return Parsed(name, cells) if whole or pa.types.is_floating(cells.type) else Text(name, cells)


def convert(columns: list[Parsed | Text], decimal: str | None, delimiter: str, notes: list[Note]) -> list[pa.Array]:
    """Infer the decimal mark from the columns that leave no doubt, and apply it to the others."""
    evident = {column.marks[0] for column in columns if len(column.marks) == 1}
    mark = decimal or _inferred_mark(columns, evident, delimiter, notes)
    if mark == "," or "," in evident:
        notes.append(info("decimal_commas", "Commas in numbers were read as decimal marks."))
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        return list(pool.map(lambda column: column.convert(mark), columns))


def _inferred_mark(columns: list[Parsed | Text], evident: set[str], delimiter: str, notes: list[Note]) -> str:
    """The one mark that is `evident` in some columns, or else a point. Refuses a cell that this leaves open."""
    mark = next(iter(evident)) if len(evident) == 1 else None
    for column in columns:
        if (cell := column.ambiguous_cell()) is None:
            continue
        if mark is None:  # between commas or tabs, a point is a decimal point unless something says otherwise
            open_question = "," in cell or delimiter == ";" or bool(evident and delimiter != ",")
        else:  # semicolons speak for decimal commas, whatever other columns say
            open_question = "," in cell and mark == "." and delimiter == ";"
        if open_question:
            raise DataError(
                f"The value {cell!r} in column {column.name!r} is ambiguous: its mark may be a decimal mark or a "
                "thousands separator. Give decimal='.' or decimal=',' (--decimal)."
            )
        if mark and mark not in cell:
            notes.append(
                info(
                    "thousands",
                    f"In {column.name!r}, values such as {cell!r} were read as thousands, since other columns have "
                    f"the decimal mark {mark!r}. If that is wrong, give decimal= (--decimal).",
                )
            )
    return mark or "."

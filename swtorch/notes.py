"""What swtorch tells the reader beside the numbers."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Literal, Self

from swtorch._utils.words import listing
from swtorch.errors import AnalysisWarning

WARNING = "Warning: "  # begins the text of each

Level = Literal["info", "warning"]
Unit = Literal["cluster", "person"]


class Note(str):
    """A sentence about an analysis. It is a `str`, whose attributes let a program act on it without parsing it.

    Parameters
    ----------
    text : str
        The sentence.
    code : str
        The kind of note, such as "missing_outcomes". Codes stay the same when the wording changes.
    level : {"info", "warning"}
        A warning must be read before the result is used.
    ids : sequence of str
        The labels of all the clusters or people that the note is about.
    ids_of : {"cluster", "person"} or None
        Whether `ids` label clusters or people.
    without_ids : str, optional
        The sentence without the labels, for readers who must not see them.
    """

    code: str
    level: Level
    ids: tuple[str, ...]
    ids_of: Unit | None
    without_ids: str

    def __new__(
        cls,
        text: str,
        code: str = "other",
        level: Level = "info",
        ids: Sequence[str] = (),
        ids_of: Unit | None = None,
        without_ids: str | None = None,
    ) -> Self:
        note = super().__new__(cls, text)
        vars(note).update(code=code, level=level, ids=tuple(ids), ids_of=ids_of, without_ids=without_ids or str(text))
        return note

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A note cannot be changed, and neither can its {name}.")


@dataclass(frozen=True)
class Ids:
    """The part of a note that names clusters or people, in brackets."""

    labels: Sequence[str]
    of: Unit = "cluster"
    most: int = 5


def info(code: str, *parts: str | Ids) -> Note:
    """A note that is worth knowing, and no cause for alarm."""
    return _assemble(code, "info", parts)


def warning(code: str, *parts: str | Ids) -> Note:
    """A note that must be read before the result is used."""
    return _assemble(code, "warning", (WARNING, *parts))


def _assemble(code: str, level: Level, parts: Sequence[str | Ids]) -> Note:
    text = "".join(part if isinstance(part, str) else f" ({listing(part.labels, part.most)})" for part in parts)
    without_ids = "".join(part for part in parts if isinstance(part, str))
    named = next((part for part in parts if isinstance(part, Ids)), None)
    if named is None:
        return Note(text, code, level)
    return Note(text, code, level, named.labels, named.of, without_ids)


def prefixed(prefix: str, note: Note) -> Note:
    """The same note, with some words before it, though after any mark of a warning."""
    mark = WARNING if note.startswith(WARNING) else ""
    text, without_ids = (mark + prefix + own.removeprefix(mark) for own in (note, note.without_ids))
    return Note(text, note.code, note.level, note.ids, note.ids_of, without_ids)


def merged(notes_of: Mapping[str, Sequence[Note]]) -> list[Note]:
    """The notes of several analyses, each once. One that some lack begins with the names of those that have it."""
    holders: dict[Note, list[str]] = {}
    for name, notes in notes_of.items():
        for note in dict.fromkeys(notes):
            holders.setdefault(note, []).append(name)
    shared = [note for note, names in holders.items() if len(names) == len(notes_of)]
    own = {note: names for note, names in holders.items() if len(names) < len(notes_of)}
    return [*shared, *(prefixed(f"{'; '.join(names)}: ", note) for note, names in own.items())]


def note_to_dict(note: Note) -> dict[str, Any]:
    """A note as values that JSON can hold."""
    return {"text": str(note), **vars(note), "ids": list(note.ids)}


def note_from_dict(stored: Mapping[str, Any]) -> Note:
    """The reverse of `note_to_dict`."""
    return Note(**stored)


_RECEIVER: ContextVar[Callable[[Note], None] | None] = ContextVar("receiver", default=None)


@contextmanager
def warnings_sent_to(receiver: Callable[[Note], None]) -> Iterator[None]:
    """In this thread alone, have `raise_warnings` hand each warning to a function, and issue none."""
    before = _RECEIVER.set(receiver)
    try:
        yield
    finally:
        _RECEIVER.reset(before)


def raise_warnings(notes: Iterable[Note]) -> None:
    """Issue each warning among these as an `AnalysisWarning`, from the line that called into swtorch."""
    depth, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "swtorch":
        depth, frame = depth + 1, frame.f_back
    receiver = _RECEIVER.get()
    for note in notes:
        if note.level != "warning":
            continue
        if receiver is None:
            warnings.warn(note, AnalysisWarning, stacklevel=depth)
        else:
            receiver(note)

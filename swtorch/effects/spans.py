"""The durations that a headline averages, as a plan or a flag can spell them: 2, "3-6" or "3-"."""

import re
from collections.abc import Iterable
from typing import Any

from swtorch._utils.limits import MAX_PERIODS
from swtorch._utils.settings import builtin

Span = int | str
_SPAN = re.compile(r"\s*(\d+)\s*(?:([-:])\s*(\d*))?\s*")


def as_spans(given: Any) -> tuple[Span, ...] | None:
    """From a number, such text, a slice that includes both ends, or a list of those."""
    if given is None:
        return None
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not items:
        raise ValueError("durations must name at least one duration.")
    return tuple(_span(builtin(item)) for item in items)


def _span(item: Any) -> Span:
    words = str(item)
    if isinstance(item, slice) and item.step in (None, 1):
        words = f"{1 if item.start is None else item.start}-{'' if item.stop is None else item.stop}"
    found = _SPAN.fullmatch(words)
    if not found or not 1 <= int(found[1]) <= int(found[3] or found[1]) <= MAX_PERIODS:
        raise ValueError(f"durations must be whole numbers from 1, or spans such as '3-6' and '3-', not {item!r}.")
    return f"{int(found[1])}-{found[3]}" if found[2] else int(found[1])


def ends(span: Span) -> tuple[int, int | None]:
    """The first duration and the last, which is None if the span runs on."""
    first, dash, last = str(span).partition("-")
    if not dash:
        return int(first), int(first)
    return int(first), (int(last) if last else None)


def holds(spans: Iterable[Span], duration: int) -> bool:
    return any(first <= duration <= (last or duration) for first, last in map(ends, spans))


def in_words(spans: Iterable[Span]) -> str:
    """As in "1, 3 to 4, 6 and longer"."""
    words = {span: str(span).replace("-", " to ") for span in spans}
    return ", ".join(f"{ends(span)[0]} and longer" if ends(span)[1] is None else own for span, own in words.items())

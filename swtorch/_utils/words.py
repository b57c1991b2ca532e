"""How messages count things and quote users' text."""

import csv
from collections.abc import Iterable
from difflib import get_close_matches


def listing(values: Iterable[object], most: int = 8) -> str:
    """Quote the first few values and count the rest."""
    items = list(values)
    shown = ", ".join(repr(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def joined(phrases: Iterable[str]) -> str:
    """Phrases as in 'a, b and c'."""
    *first, last = phrases
    return f"{', '.join(first)} and {last}" if first else last


def split(text: str) -> list[str]:
    """A comma-separated list, in which an item that has a comma goes in double quotes."""
    rows = csv.reader(text.splitlines(), skipinitialspace=True)
    return [item.strip() for row in rows for item in row if item.strip()]


def p_clause(value: float) -> str:
    """A p-value in a sentence."""
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def count(number: float, noun: str) -> str:
    """A number with its noun, as in '1 row' and '1,200 rows'."""
    return f"{number:,.0f} {noun}" + ("" if number == 1 else "s")


def numbered(names: list[str]) -> list[str]:
    """Tell repeated names apart by their place, as in 'neural (1)' and 'neural (3)'."""
    return [f"{name} ({place + 1})" if names.count(name) > 1 else name for place, name in enumerate(names)]


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known names closest to a mistyped one."""
    folded = {item.casefold(): item for item in known}
    close = [folded[item] for item in get_close_matches(name.casefold(), folded, n=3, cutoff=0.5)]
    return f"The closest: {listing(close)}." if close else f"There are: {listing(folded.values(), 25)}."


def printable(text: str) -> str:
    """Spell out control characters, so that a label cannot steer a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)

"""Find values that may not be what they seem: codes for missing among numbers, and misspelt labels."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

_NINES = [10**digits - less for digits in range(2, 10) for less in (1, 2, 3)]
_REPEATED = [int(digit * times) for digit in "678" for times in range(2, 7)]
_MAGNITUDES = [7, 8, 9, *_NINES, *_REPEATED, 99.9, 99.99, 999.9, 999.99, 9999.9]
_USUAL_CODES = frozenset([*_MAGNITUDES, *(-code for code in _MAGNITUDES), -1, -2, -3, -4, -5]) - {7}
LOOKED_AT = 20_000  # rows, for a code that stands out by its number of rows alone
SPIKE = 5  # times the rows of its neighbours
RARE = 0.1  # a misspelling's rows over those of the right spelling
SHORTEST_WORD = 4  # in shorter ones, a letter makes another word
MOST_LABELS = 5000


def missing_codes(value: np.ndarray) -> list[float]:
    """The usual codes for missing that lie apart from a column's other values, or that far too many rows have."""
    if np.isnan(low := np.fmin.reduce(value)):
        return []
    found = _heaps(value[:: max(len(value) // LOOKED_AT, 1)])
    if is_code(low) or is_code(np.fmax.reduce(value)):
        distinct, rows = np.unique(value[~np.isnan(value)], return_counts=True)
        found += _apart_below(distinct, rows)
        kept = ~np.isin(distinct, found)
        found += _apart_above(distinct[kept], rows[kept])
    return sorted(set(found))


def is_code(value: float) -> bool:
    """Whether a number is one of those that often stand for a missing value."""
    return round(float(value), 3) in _USUAL_CODES


def _run_of_codes(distinct: np.ndarray) -> int:
    """How many of the first values are codes, leaving two that are not counted."""
    return next((place for place, value in enumerate(distinct[:-2]) if not is_code(value)), max(len(distinct) - 2, 0))


def _apart_above(distinct: np.ndarray, rows: np.ndarray) -> list[float]:
    for codes in range(_run_of_codes(distinct[::-1]), 0, -1):
        rest, code = distinct[:-codes], distinct[-codes]
        is_chance = code < 10 and len(rest) > 2 and rows[-codes:].sum() < 3  # counts have such tails
        if code - rest[-1] >= 0.75 * np.ptp(rest) and code - rest[-1] > 2 and not is_chance:
            return list(distinct[-codes:])
    return []


def _apart_below(distinct: np.ndarray, rows: np.ndarray) -> list[float]:
    for codes in range(_run_of_codes(distinct), 0, -1):
        rest, code = distinct[codes:], distinct[codes - 1]
        if code >= 0:
            continue
        is_far = rest[0] - code >= 0.75 * np.ptp(rest) and rest[0] - code > 1
        # A scale may run from -1 through 0, but then it goes on in steps of 1, and not far.
        is_scale = rest[0] - code == 1 and len(rest) < 10 and not (rest % 1).any()
        if is_far or (rest[0] >= 0 and not is_scale and (rows[:codes].sum() >= 3 or code < -5)):
            return list(distinct[:codes])
    return []


def _heaps(value: np.ndarray) -> list[float]:
    distinct, rows = np.unique(value[~np.isnan(value)], return_counts=True)
    if len(distinct) < 20:
        return []
    heaps = []
    for place in np.flatnonzero(
        (rows >= SPIKE) & (np.abs(distinct) >= 99) & np.isin(distinct, list(_USUAL_CODES))
    ).tolist():
        around = np.delete(rows[max(place - 5, 0) : place + 6], min(place, 5))
        if rows[place] >= SPIKE * around.max():
            heaps.append(distinct[place])
    return heaps


def near_matches(labels: Sequence[str], rows: np.ndarray) -> list[tuple[str, str]]:
    """Pairs that differ by punctuation, accents or leading zeros, or of which a rare one is a letter off the other."""
    if len(labels) > MOST_LABELS:
        return []
    bare, by_deletion, pairs = [_bare(label) for label in labels], defaultdict(list), set()
    for place, (letters, _) in enumerate(bare):
        # Two words that are one edit apart have a form in common, once a letter is taken from one or both.
        for form in {letters, *(letters[:at] + letters[at + 1 :] for at in range(len(letters)))}:
            by_deletion[form, bare[place][1]].append(place)
    for group in by_deletion.values():
        usual = max(group, key=lambda place: rows[place])
        for other in group:
            is_rare = rows[other] <= RARE * rows[usual]
            if other != usual and (bare[other] == bare[usual] or (is_rare and _is_typo(labels[other], labels[usual]))):
                pairs.add((labels[usual], labels[other]))
    return sorted(pairs)


def _bare(label: str) -> tuple[str, tuple[str, ...]]:
    """A label's letters, and its numbers and signs."""
    plain = unicodedata.normalize("NFKD", label.casefold())
    marks = re.findall(r"\d+(?:\.\d+)?|[+<>=≤≥%]|-(?!\w)(?! \w)|^-", plain)
    order = "n" if plain[:1].isdigit() else ""  # 1a is not a1
    return "".join(filter(str.isalpha, plain)), (order, *(re.sub(r"^0+(?=\d)", "", mark) for mark in marks))


def _is_typo(one: str, other: str) -> bool:
    """Whether the two differ in one word, which is long enough to show a typo, and is no code in mixed case."""
    words = [set(re.findall(r"[^\W\d_]+", label)) for label in (one, other)]
    differing = words[0] ^ words[1]
    is_plain = all(word.islower() or word.istitle() or word.isupper() for word in differing)
    if len(differing) != 2 or min(map(len, differing)) < SHORTEST_WORD or not is_plain:
        return False
    first, second = (word.casefold() for word in differing)
    if len(first) != len(second) or sorted(first) == sorted(second):
        return True
    return sum(own != theirs for own, theirs in zip(first, second, strict=True)) <= 1  # east is no typo for west

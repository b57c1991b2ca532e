"""Text as counts of hashed n-grams: of one and two words, and of two to four characters.

Nothing here knows a language. A saved prior holds coefficients by hash, so any change needs a new format version.
"""

import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array, vstack

from swtorch._utils.hashing import scrambled

BITS = 20  # of a hash. Words have the first 2**BITS columns, and characters as many again
COLUMNS = 2 * 2**BITS
LONGEST_GRAM = 4  # characters
AT_ONCE = 2**17  # characters, whose arrays stay in the processor's cache

_BASE = np.uint64(0x9E3779B97F4A7C15)  # of the rolling hash; any large odd number would do
_SPACE, _IN_WORD, _ALONE = 0, 1, 2


def count_ngrams(texts: Sequence[str] | np.ndarray) -> csr_array:
    """(2 * texts, COLUMNS) One plus the logarithm of each count. A text has a row of words, and one of characters."""
    return vstack([_count(texts[part]) for part in by_characters(texts, AT_ONCE)], format="csr")


def by_characters(texts: Sequence[str] | np.ndarray, most: int) -> Iterator[slice]:
    """Runs of the texts with about so many characters each."""
    run = np.cumsum([len(text) + 2 for text in texts]) // most
    bounds = [0, *(np.flatnonzero(np.diff(run)) + 1), len(texts)]
    return map(slice, bounds[:-1], bounds[1:])


def _count(texts: Sequence[str] | np.ndarray) -> csr_array:
    padded = [f" {' '.join(unicodedata.normalize('NFKC', text).casefold().split())} " for text in texts]
    lengths = np.array([len(text) for text in padded])
    character = np.frombuffer("".join(padded).encode("utf-32-le", "surrogatepass"), dtype="<u4")
    owner = np.repeat(np.arange(len(texts), dtype=np.uint64), lengths)

    # How long a text is, in powers of two, counts as a word. It also marks a missing text.
    size = np.arange(len(texts), dtype=np.uint64), scrambled(np.log2(lengths).astype(np.uint64))
    keys = [_keys(*gram, first_column=0) for gram in (size, *_word_grams(character, owner))]
    keys += [_keys(*gram, first_column=2**BITS) for gram in _character_grams(character, owner)]
    key = np.sort(np.concatenate(keys))
    first = np.flatnonzero(np.append(True, key[1:] != key[:-1]))
    count, key = np.diff(first, append=len(key)).astype(np.float32), key[first]
    starts = np.searchsorted(key, np.arange(2 * len(texts) + 1, dtype=np.uint64) << np.uint64(BITS))
    columns = (key & np.uint64(COLUMNS - 1)).astype(np.int32)
    return csr_array((1 + np.log(count), columns, starts.astype(np.int32)), shape=(2 * len(texts), COLUMNS))


def _keys(owner: np.ndarray, hashes: np.ndarray, first_column: int) -> np.ndarray:
    """Numbers that sort by text, and then by column."""
    return np.asarray(owner * np.uint64(COLUMNS) + (hashes >> np.uint64(64 - BITS)) + np.uint64(first_column))


def _character_grams(character: np.ndarray, owner: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each length, the text that each n-gram is in, and its hash."""
    rolling = scrambled(character.astype(np.uint64))
    for last in range(1, LONGEST_GRAM):
        rolling = (rolling[:-1] + character[last:]) * _BASE
        within = owner[:-last] == owner[last:]
        yield owner[last:][within], rolling[within]


def _word_grams(character: np.ndarray, owner: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The same for single words, and for pairs."""
    used = np.flatnonzero(np.bincount(character))
    roles = np.zeros(used[-1] + 1, dtype=np.int8)
    roles[used] = [_role(chr(code)) for code in used]
    role = roles[character]
    goes_on = (role == _IN_WORD) & (np.roll(role, 1) == _IN_WORD)
    kept = role != _SPACE
    begins, character, owner = ~goes_on[kept], character[kept], owner[kept]
    first = np.flatnonzero(begins)
    if len(first) == 0:
        return
    place = (np.arange(len(character)) - first[begins.cumsum() - 1]).astype(np.uint64)
    word, owner = np.add.reduceat(scrambled((place + np.uint64(1)) * _BASE + character), first), owner[first]
    yield owner, word
    within = owner[:-1] == owner[1:]
    yield owner[1:][within], scrambled(word[:-1] * _BASE + word[1:])[within]


def _role(character: str) -> int:
    """A mark of punctuation or a symbol is a word of its own, and so is a character of Chinese, Japanese or Korean."""
    if character == " ":
        return _SPACE
    is_wide = unicodedata.east_asian_width(character) == "W"
    return _IN_WORD if unicodedata.category(character)[0] in "LMN" and not is_wide else _ALONE

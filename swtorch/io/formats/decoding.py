"""Turn the bytes of a text file into UTF-8."""

import codecs

from swtorch.errors import DataError
from swtorch.notes import Note, info

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def to_utf8(content: bytes, encoding: str | None, notes: list[Note]) -> bytes:
    encoding = encoding or _declared(content)
    if encoding is None and content.isascii():
        utf8 = content
    else:
        try:
            utf8 = content.decode(encoding or "utf-8").lstrip("\ufeff").encode()
        except LookupError as error:
            raise DataError(f"There is no text encoding called {encoding!r}.") from error
        except UnicodeError as error:
            if encoding:
                raise DataError(f"It is truncated, or not text in the encoding {encoding} ({error}).") from error
            _refuse_mixture(content)
            utf8 = _legacy(content, notes).encode()
    if b"\0" in utf8:
        line = utf8.count(b"\n", 0, utf8.index(b"\0")) + 1
        raise DataError(f"Line {line:,} has a NUL byte, which no text has, and the file is in no other known format.")
    return utf8.rstrip(b"\x1a")  # the end-of-file mark of old exports


def _declared(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:4096]  # without a mark, UTF-16 shows in the zero half of each Latin letter
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 8:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _refuse_mixture(content: bytes) -> None:
    """Mostly valid UTF-8 is damaged or mixed, and as a code page one label would turn into two."""
    text = content.decode(errors="replace")
    non_ascii = len(text) - len(text.encode("ascii", "ignore"))
    broken = text.count("\N{REPLACEMENT CHARACTER}")
    valid = non_ascii - broken
    if valid >= broken:
        line = text.count("\n", 0, text.index("\N{REPLACEMENT CHARACTER}")) + 1
        raise DataError(f"It is mostly UTF-8, but line {line:,} is not. Save it again in one encoding.")


def _legacy(content: bytes, notes: list[Note]) -> str:
    from charset_normalizer import from_bytes

    # Digits and commas say nothing about a code page, so only the lines with other bytes are shown.
    lines = dict.fromkeys(line for line in content[: 2**22].splitlines() if not line.isascii())
    matches = list(from_bytes(b"\n".join(lines) or content))
    western = [match for match in matches if "cp1252" in match.could_be_from_charset]
    # Several code pages often fit equally well, and the Western one is then the most likely by far.
    candidates = ["cp1252"] if western and western[0].chaos <= matches[0].chaos + 0.1 else []
    for encoding in [*candidates, *(match.encoding for match in matches), "cp1252"]:
        try:
            text = content.decode(encoding)
        except UnicodeError:
            continue
        if "0,;\n".encode(encoding) == b"0,;\n":
            advice = "If labels look wrong, give encoding= (--encoding)."
            notes.append(info("encoding", f"The file is not UTF-8 and was read as {encoding}. {advice}"))
            return text
    raise DataError("Its text encoding is not evident. Give it with encoding= (--encoding).")

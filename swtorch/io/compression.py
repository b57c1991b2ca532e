"""Unpack compressed files, and refuse those that would fill memory."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

from swtorch import limits
from swtorch.errors import DataError

_BLOCK = 2**24
_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}


def decompressed(content: bytes) -> bytes:
    """The content of a gzip, bzip2 or xz file. Other bytes are returned as they are."""
    opener = next((opener for magic, opener in _OPENERS.items() if content.startswith(magic)), None)
    if opener is None:
        return content
    unpacked = io.BytesIO()
    try:
        with opener(io.BytesIO(content)) as stream:
            while block := stream.read(_BLOCK):
                unpacked.write(block)
                check_unpacked_size(unpacked.tell(), len(content), "If it is sound, unpack it first.")
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise DataError(f"It is compressed, but truncated or damaged ({error}).") from error
    return unpacked.getvalue()


def check_archive(archive: zipfile.ZipFile, advice: str = "") -> None:
    """Refuse a zip archive whose members are too large to unpack."""
    members = archive.infolist()
    unpacked = sum(member.file_size for member in members)
    check_unpacked_size(unpacked, sum(member.compress_size for member in members), advice)


def check_unpacked_size(unpacked: int, packed: int, advice: str) -> None:
    """Refuse a file of `packed` bytes that holds at least `unpacked`, if that is past the limit."""
    limit = limits.unpacked_limit(packed)
    if unpacked > limit:
        raise DataError(
            f"It is too large: its {packed / 1e6:,.1f} MB unpack to more than {limit / 1e6:,.0f} MB. The limit is "
            f"{limits.MAX_COMPRESSION} times a file's size, and at least {limits.ALWAYS_UNPACKED / 1e6:,.0f} MB. "
            f"{advice}".strip()
        )

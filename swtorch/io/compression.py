"""Unpack compressed files, and refuse those that would fill memory."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from swtorch import limits
from swtorch.errors import DataError

_BLOCK = 2**24


def _gzip_blocks(content: bytes) -> Iterator[bytes]:
    with gzip.open(io.BytesIO(content)) as stream:
        yield from iter(partial(stream.read, _BLOCK), b"")


def _stream_blocks(make: Callable[[], Any], content: bytes) -> Iterator[bytes]:
    """Python's own readers take a bad later stream for the end of the file, and would lose its rows."""
    while content:
        stream = make()
        yield stream.decompress(content, _BLOCK)
        while not stream.eof:
            if stream.needs_input:
                raise EOFError("it ends in the middle of its data")
            yield stream.decompress(b"", _BLOCK)
        content = stream.unused_data.lstrip(b"\0")  # padding


_UNPACKERS: dict[bytes, Callable[[bytes], Iterator[bytes]]] = {
    b"\x1f\x8b": _gzip_blocks,
    b"\xfd7zXZ\0": partial(_stream_blocks, partial(lzma.LZMADecompressor, lzma.FORMAT_XZ)),
    **{b"BZh%d1AY" % level: partial(_stream_blocks, bz2.BZ2Decompressor) for level in range(1, 10)},
}


def decompressed(content: bytes) -> bytes:
    """The content of a gzip, bzip2 or xz file. Other bytes are returned as they are."""
    blocks = next((blocks for magic, blocks in _UNPACKERS.items() if content.startswith(magic)), None)
    if blocks is None:
        return content
    unpacked = io.BytesIO()
    try:
        for block in blocks(content):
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

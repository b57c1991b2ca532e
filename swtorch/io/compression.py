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

from swtorch._utils import limits
from swtorch.errors import DataError

_BLOCK = 2**24  # unpacked bytes at a time
_PACKED_BLOCK = 2**16


def _gzip_blocks(packed: io.BytesIO) -> Iterator[bytes]:
    with gzip.open(packed) as stream:
        yield from iter(partial(stream.read, _BLOCK), b"")


def _stream_blocks(make: Callable[[], Any], packed: io.BytesIO) -> Iterator[bytes]:
    """Python's own readers take a bad later stream for the end of the file, and would lose its rows."""
    while part := packed.read(_PACKED_BLOCK):
        if not (part := part.lstrip(b"\0")):  # padding
            continue
        stream = make()
        yield stream.decompress(part, _BLOCK)
        while not stream.eof:
            part = packed.read(_PACKED_BLOCK) if stream.needs_input else b""
            if stream.needs_input and not part:
                raise EOFError("it ends in the middle of its data")
            yield stream.decompress(part, _BLOCK)
        packed.seek(-len(stream.unused_data), io.SEEK_CUR)


_UNPACKERS: dict[bytes, Callable[[io.BytesIO], Iterator[bytes]]] = {
    b"\x1f\x8b": _gzip_blocks,
    b"\xfd7zXZ\0": partial(_stream_blocks, partial(lzma.LZMADecompressor, lzma.FORMAT_XZ)),
    **{b"BZh%d1AY" % level: partial(_stream_blocks, bz2.BZ2Decompressor) for level in range(1, 10)},
}


def decompressed(content: bytes) -> bytes:
    """The content of a gzip, bzip2 or xz file. Other bytes are returned as they are."""
    blocks = next((blocks for magic, blocks in _UNPACKERS.items() if content.startswith(magic)), None)
    if blocks is None:
        return content
    packed, unpacked = io.BytesIO(content), io.BytesIO()
    try:
        for block in blocks(packed):
            unpacked.write(block)
            # Against the part that has been read: the whole file's limit may be more than memory holds.
            check_unpacked_size(unpacked.tell(), packed.tell(), "If it is sound, unpack it first.")
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise DataError(f"It is compressed, but truncated or damaged ({error}).") from error
    return unpacked.getvalue()


def check_archive(archive: zipfile.ZipFile, advice: str = "") -> None:
    """Refuse a zip archive whose members are too large to unpack."""
    members = archive.infolist()
    unpacked = sum(member.file_size for member in members)
    check_unpacked_size(unpacked, sum(member.compress_size for member in members), advice)
    for member in members:
        check_unpacked_size(member.file_size, member.compress_size, advice)


def repacked(content: bytes) -> bytes:
    """A zip archive written afresh. Each member's checksum is verified on the way."""
    fresh = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(fresh, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in dict.fromkeys(old.namelist()):
            new.writestr(name, old.read(name))
    return fresh.getvalue()


def check_unpacked_size(unpacked: int, packed: int, advice: str) -> None:
    """Refuse a file of `packed` bytes that holds at least `unpacked`, if that is past the limit."""
    limit = limits.unpacked_limit(packed)
    if unpacked > limit:
        raise DataError(
            f"It is too large: {packed / 1e6:,.1f} MB of it unpack to more than {limit / 1e6:,.0f} MB. The limit is "
            f"{limits.MAX_COMPRESSION} times a file's size, and at least {limits.ALWAYS_UNPACKED / 1e6:,.0f} MB. "
            f"{advice}".strip()
        )

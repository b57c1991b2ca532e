"""Read swtorch's own files: a zip of one JSON file and plain arrays, which can hold no code."""

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.lib import format as npy

from swtorch.errors import DataError
from swtorch.io.compression import check_archive

# What the zip, JSON and numpy readers raise for a broken file, and what a missing or mistyped part raises later.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    ArithmeticError,
)


@contextmanager
def reporting_damage(path: str | os.PathLike[str], what: str = "result") -> Iterator[None]:
    """Turn whatever goes wrong in reading a saved file into a `DataError` that names the file."""
    try:
        yield
    except DataError as error:
        raise DataError(f"Cannot read {str(path)!r}. {error}") from error
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise DataError(f"Cannot read {str(path)!r}: {error.strerror}.") from error
    except MemoryError as error:
        raise DataError(f"Cannot read {str(path)!r}. It is damaged, or too large for this machine's memory.") from error
    except _DAMAGE as error:
        raise DataError(f"{str(path)!r} is damaged, or is not a saved swtorch {what} ({error}).") from error


def read_archive(
    archive: zipfile.ZipFile, manifest_name: str, format_name: str, newest: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The manifest and the arrays, of any version of this format up to the `newest`."""
    check_archive(archive)
    manifest = json.loads(_member(archive, manifest_name))
    if manifest["format"] != format_name or manifest["version"] < 1:
        raise ValueError("it names another format")
    if manifest["version"] > newest:
        raise DataError(
            f"It has format version {manifest['version']}, which is newer than this swtorch reads ({newest}). "
            "Upgrade swtorch."
        )
    names = [name for name in archive.namelist() if name.endswith(".npy")]
    return manifest, {name.removesuffix(".npy"): _array(name, _member(archive, name)) for name in names}


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """No more than the archive declares is unpacked, even if the member holds more."""
    about = archive.getinfo(name)
    if about.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # the others know no such bound
        raise ValueError(f"{name} is compressed in a way that swtorch does not use")
    with archive.open(about) as member:
        return member.read(about.file_size + 1)


def _array(name: str, content: bytes) -> np.ndarray:
    """Room for an array is made only if the file holds as many numbers as it declares."""
    stream = io.BytesIO(content)
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise ValueError(f"{name} declares {math.prod(shape):,} numbers, which it does not hold")
    return np.load(io.BytesIO(content), allow_pickle=False)

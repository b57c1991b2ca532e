"""Read settings files, and write files so that a reader never meets half of one."""

import os
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        content = Path(path).read_bytes()
        has_utf16_mark = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(content.decode("utf-16" if has_utf16_mark else "utf-8-sig"))
    except OSError as error:
        raise ValueError(f"Cannot read {str(path)!r}: {error.strerror}.") from error
    except ValueError as error:
        raise ValueError(f"{str(path)!r} is not valid TOML: {error}.") from error


def resolve_learner(folder: Path, settings: dict[str, Any]) -> dict[str, Any]:
    """The settings of a file in `folder`, with any path of a learner's recipe taken as relative to that folder."""

    def resolved(learner: Any) -> Any:
        if isinstance(learner, list):
            return [resolved(item) for item in learner]
        return str(folder / learner) if isinstance(learner, str) and learner.endswith(".toml") else learner

    return settings | {"learner": resolved(settings["learner"])} if "learner" in settings else settings


def check_writable(path: str | os.PathLike[str]) -> Path:
    """The full path, if a file can go there."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {str(path)!r}: its folder does not exist.")
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot write {str(path)!r}: it exists and is not a regular file.")
    return target


def check_new(path: Path) -> Path:
    """As `check_writable`, for a file that must never replace another."""
    if os.path.lexists(path):
        raise FileExistsError(f"{str(path)!r} exists, and this command never overwrites. Name another file.")
    return check_writable(path)


def check_outputs(source: Path, *paths: Path | None) -> None:
    """Before a long run, refuse outputs that cannot be written or that would replace something needed."""
    taken = {source.expanduser().resolve()}
    for path in filter(None, paths):
        if check_writable(path) in taken:
            raise ValueError(f"Writing to {str(path)!r} would replace the input or another output. Rename it.")
        taken.add(path.resolve())


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place only if the block succeeds."""
    target = check_writable(path)
    scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)

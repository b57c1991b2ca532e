"""Read settings files, and write files so that a reader never meets half of one."""

import os
import stat
import sys
import tomllib
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

FILE_KEYS = ("file", "schedule", "allocations", "pilot")  # the settings of a plan that name a file to read
_UNWRITTEN_FORMATS = {
    *(".doc", ".docx", ".odt", ".rtf", ".pdf", ".ppt", ".pptx", ".tex", ".md"),
    *(".xlsx", ".xlsm", ".xlsb", ".ods", ".parquet", ".feather", ".dta", ".sav", ".rds"),
}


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
    """The settings of a file in `folder`, with any path of a recipe or a prior taken as relative to that folder."""

    def resolved(learner: Any) -> Any:
        if isinstance(learner, list):
            return [resolved(item) for item in learner]
        return str(folder / learner) if isinstance(learner, str) and learner.endswith(".toml") else learner

    if isinstance(settings.get("prior"), str) and settings["prior"]:
        settings = settings | {"prior": str(folder / settings["prior"])}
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


def check_format(content: str, *paths: str | os.PathLike[str] | None) -> None:
    """Refuse a name whose ending promises a format other than `content`, such as JSON or CSV."""
    for path in filter(None, paths):
        suffix = Path(path).suffix.lower()
        if suffix in _UNWRITTEN_FORMATS:
            raise ValueError(
                f"Cannot write {str(path)!r}: swtorch writes this as {content}, and cannot make a {suffix} file. "
                f"End the name in .{content.lower()}, and convert that file in another program."
            )


def check_report_name(path: str | os.PathLike[str]) -> None:
    """Refuse the endings that promise a document which swtorch does not write."""
    if (suffix := Path(path).suffix.lower()) in (".doc", ".pdf"):
        raise ValueError(
            f"Cannot write {str(path)!r}: swtorch cannot make a {suffix} file. End the name in .docx for Word or in "
            ".html, and convert that file in another program."
        )


def files_named(settings: Mapping[str, Any]) -> Iterator[Path]:
    """The files that these settings, or their methods and variants, say to read."""
    for key, value in settings.items():
        if key in ("methods", "variants") and isinstance(value, Mapping):
            for method in value.values():
                yield from files_named(method)
        for item in value if isinstance(value, list) else [value]:
            is_recipe = key == "learner" and str(item).endswith(".toml")
            if isinstance(item, str | Path) and (key in (*FILE_KEYS, "prior") or is_recipe):
                yield Path(item)


def check_outputs(inputs: Iterable[Path], *paths: Path | None) -> None:
    """Before a long run, refuse outputs that cannot be written, or that would replace an input or each other."""
    taken = {source.expanduser().resolve(): f"the input {str(source)!r}" for source in inputs}
    for path in filter(None, paths):
        target = check_writable(path)
        for other, what in taken.items():
            if _same_file(target, other):
                raise ValueError(f"Writing to {str(path)!r} would replace {what}. Give the output another name.")
        taken[target] = "another output"


def _same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    ignores_case = sys.platform in ("darwin", "win32")
    return str(one).casefold() == str(other).casefold() if ignores_case else one == other


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place, and its permissions, only if the block succeeds."""
    target = check_writable(path)
    old = target.stat() if target.exists() else None
    scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        scratch.touch(0o600 if old else 0o666)  # what replaces a private file is never open to others
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        if old:
            _copy_permissions(old, scratch)
        scratch.replace(target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error  # and not the scratch file's name
    finally:
        scratch.unlink(missing_ok=True)


def _copy_permissions(old: os.stat_result, path: Path) -> None:
    """As far as the user and the file system allow."""
    if hasattr(os, "chown"):
        for owner in (old.st_uid, -1):  # only root may give a file away, but others may keep its group
            with suppress(OSError):
                os.chown(path, owner, old.st_gid)
                break
    with suppress(OSError):
        path.chmod(stat.S_IMODE(old.st_mode))

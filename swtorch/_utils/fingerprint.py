"""Keys for caches, which change whenever the settings, the user's code or swtorch's own code does."""

import copyreg
import functools
import hashlib
import platform
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from importlib.metadata import PackageNotFoundError, version
from os import PathLike
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib
import numpy as np
import pandas as pd

LIBRARIES = ("torch", "lightning", "scikit-learn", "lightgbm", "numpy", "pandas", "scipy")
_WITHOUT_NUMBERS = ("cli", "display")  # the parts of swtorch on which no result depends
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


@functools.cache
def versions() -> dict[str, str]:
    """The versions of Python and of the libraries that swtorch computes with."""
    found = {"python": platform.python_version()}
    for name in LIBRARIES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:  # a frozen program may carry no metadata
            found[name] = "unknown"
    return found


@functools.cache
def source_digest() -> str:
    """A hash of swtorch's source files. Unlike its version, this changes with every edit."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(root.rglob("*.py")):
        if path.relative_to(root).parts[0] not in _WITHOUT_NUMBERS:
            digest.update(path.read_bytes())
    return digest.hexdigest()


def cache_key(*values: Any) -> str:
    """A file name for what was computed from these values, by this swtorch with these libraries."""
    return fingerprint([source_digest(), versions(), *values])[:32]


def fingerprint(value: Any) -> str:
    """Text that is the same for equal values in any process, and differs when any part of them does.

    The path of a recipe or a prior stands for the file's content. The user's functions and classes stand for their
    code and the values that it refers to, and those of a library for their name and its version. What cannot be
    pickled, such as a lock or an open file, stands for its type.
    """
    return _Hasher().hash(value)


class _Hasher:
    def __init__(self) -> None:
        # Each object stays beside its hash, so that no other can take over its id.
        self.known: dict[int, tuple[Any, str]] = {}

    def hash(self, value: Any) -> str:
        if id(value) not in self.known:
            self.known[id(value)] = value, "itself"  # for a value that contains itself
            description = self._describe(value)
            if not isinstance(description, str):
                description = repr([type(value).__name__, *(self.hash(part) for part in description)])
            self.known[id(value)] = value, hashlib.sha256(description.encode(errors="replace")).hexdigest()
        return self.known[id(value)][1]

    def _describe(self, value: Any) -> str | list[Any]:
        """Text for a simple value, and otherwise the parts that it is made of."""
        if isinstance(value, str | PathLike) and str(value).endswith(".toml") and Path(value).is_file():
            return repr(Path(value).read_bytes())
        if value is None or isinstance(value, str | bytes | int | float):
            return repr(value)
        if isinstance(value, Mapping):
            if isinstance(value.get("prior"), str | PathLike) and Path(value["prior"]).is_file():
                value = {**value, "prior": hashlib.sha256(Path(value["prior"]).read_bytes()).hexdigest()}
            return repr(sorted((self.hash(key), self.hash(item)) for key, item in list(value.items())))
        if isinstance(value, set | frozenset):
            return "set " + repr(sorted(self.hash(item) for item in value))
        if isinstance(value, list | tuple):
            return list(value)
        if hasattr(type(value), "detach") and hasattr(type(value), "numpy"):  # a tensor's pickle holds an address
            return [value.detach().cpu().double().numpy()]
        if isinstance(value, ModuleType | FunctionType | type):
            return _library_name(value) or _definition(value)
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, functools.cached_property):
            return [value.func]
        return _state(value)


def _library_name(value: ModuleType | FunctionType | type) -> str | None:
    """The name and version of something that an installed library defines, or None if the user does."""
    module_name = value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""
    name = getattr(value, "__qualname__", "")
    package = module_name.partition(".")[0]
    if module_name == "__main__" or "<locals>" in name:  # what a closure holds is no part of its name
        return None
    file = Path(getattr(sys.modules.get(module_name), "__file__", None) or "")
    standard = module_name in sys.builtin_module_names or file.is_relative_to(sysconfig.get_path("stdlib"))
    if package == "swtorch" or standard or _LIBRARY_FOLDERS & set(file.parts):
        return f"{module_name}.{name} {getattr(sys.modules.get(package), '__version__', '')}"
    return None


def _definition(value: ModuleType | FunctionType | type) -> list[Any]:
    """What the user's own module, class or function consists of."""
    if isinstance(value, ModuleType):
        file = Path(getattr(value, "__file__", None) or "")
        return [file.read_bytes() if file.is_file() else value.__name__]
    if isinstance(value, type):
        members = {name: item for name, item in vars(value).items() if callable(item) or not name.startswith("__")}
        return [value.__name__, value.__bases__, members]
    used = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
    enclosed = [_content(cell) for cell in value.__closure__ or ()]
    return [value.__code__, value.__defaults__, value.__kwdefaults__, enclosed, used]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _content(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # the variable has no value yet
        return None


def _state(value: Any) -> str | list[Any]:
    """What pickle would write of any other object."""
    try:
        if isinstance(value, np.ndarray | pd.DataFrame | pd.Series):
            return str(joblib.hash(value))
        if callable(value) and hasattr(value, "__wrapped__"):  # a static method, or a function with a cache
            return [value.__wrapped__]
        if isinstance(value, classmethod):
            return [value.__func__]
        reduce: Any = copyreg.dispatch_table.get(type(value))
        recipe = reduce(value) if reduce else value.__reduce_ex__(4)
    except Exception:  # each type has an error of its own for this
        return f"a {type(value).__qualname__}"
    if isinstance(recipe, str):
        return recipe
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]

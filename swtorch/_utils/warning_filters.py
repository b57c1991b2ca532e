"""Leave the host's warning filters as they were, however many threads call swtorch.

`warnings.catch_warnings` swaps a list that the whole process shares. If two threads overlap in it, one of them puts
back the other's temporary filters for good. swtorch never uses it, but pandas, scikit-learn and matplotlib do.
"""

import functools
import re
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, ParamSpec, TypeVar

from swtorch.errors import AnalysisWarning

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Filter = tuple[Any, ...]  # action, message, category, module and line


def _filters() -> list[Filter]:
    filters: Any = warnings.filters  # documented as a list, and typed as a sequence
    return filters


class _Host:
    """The filters that the first thread to enter found. The last to leave puts them back, if threads overlapped."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.depths = Counter[int]()  # of each thread that is inside
        self.overlapped = False
        self.own_list = _filters()  # the host's, for which a library in another thread may have swapped a copy
        self.found: list[Filter] = []

    def enter(self) -> None:
        with self.lock:
            if not self.depths:
                self.own_list, self.found, self.overlapped = _filters(), list(_filters()), False
            self.depths[threading.get_ident()] += 1
            self.overlapped |= len(self.depths) > 1

    def leave(self) -> None:
        with self.lock:
            self.depths -= Counter([threading.get_ident()])
            if self.overlapped and not self.depths:
                # A filter that is gone may have been a caller's temporary one, and must not silence notes for good.
                now = _filters()
                now[:] = [item for item in self.found if item in now or not _silences_notes(item)]


def _silences_notes(item: Filter) -> bool:
    action, message, category, module, _ = item
    return action == "ignore" and message is None and module is None and issubclass(AnalysisWarning, category)


_HOST = _Host()


@contextmanager
def kept_filters() -> Iterator[None]:
    """Undo what libraries do to the filters when threads overlap in such blocks."""
    _HOST.enter()
    try:
        yield
    finally:
        _HOST.leave()


def keeping_filters(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Run a function within `kept_filters`. Unlike contextlib's wrapper, `raise_warnings` looks past this one."""

    @functools.wraps(function)
    def kept(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        with kept_filters():
            return function(*arguments, **keywords)

    return kept


@contextmanager
def ignoring(*, module: str = "", message: str = "") -> Iterator[None]:
    """Ignore a library's warnings that cannot be avoided, by a filter that is added and then taken out.

    Parameters
    ----------
    module, message : str
        Regular expressions for the beginning of each. They must be narrow, since the filter holds in every thread.
    """
    own = ("ignore", re.compile(message) if message else None, Warning, re.compile(module) if module else None, 0)
    with kept_filters():
        lists = [_HOST.own_list] if _filters() is _HOST.own_list else [_HOST.own_list, _filters()]
        for filters in lists:
            filters.insert(0, own)
        try:
            yield
        finally:
            for filters in lists:
                with suppress(ValueError):  # the filters were reset meanwhile
                    filters.remove(own)

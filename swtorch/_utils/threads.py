"""Keep small problems on one thread.

torch and the linear algebra libraries start a thread for each core, and their threads wait for one another by
spinning. On small arrays that gains nothing on an idle machine, and costs many times the work on a busy one.
"""

import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Done = TypeVar("Done")

LARGE_ARRAY = 2 * 10**6  # numbers; a pass over fewer gains little from a second thread
MOST_AT_ONCE = 4  # calls in threads, each of which holds arrays of its own


class _Process:
    """What the threads that are inside `threads_if` share."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.depths = Counter[int]()  # of each thread that is inside
        self.blas_is_limited = False
        self.torch_threads = 1  # as the host has set them
        self.libraries: Any = None
        self.n_modules = 0

    def enter(self, stack: ExitStack) -> None:
        """Set the limits, and leave on the stack what undoes them. The lock must be held for both."""
        if self.n_modules != len(sys.modules):  # finding the libraries is slow, and only imports add to them
            self.libraries, self.n_modules = ThreadpoolController(), len(sys.modules)
        self._limit_torch(stack)
        self._limit_blas(stack)
        # OpenMP's limit belongs to the calling thread.
        stack.enter_context(self.libraries.select(user_api="openmp").limit(limits=1))
        self.depths[threading.get_ident()] += 1
        stack.callback(self._leave)

    def _leave(self) -> None:
        self.depths -= Counter([threading.get_ident()])

    def _limit_torch(self, stack: ExitStack) -> None:
        """Each thread has a number of its own, which starts from the one that was last set in any thread."""
        torch = sys.modules.get("torch")  # what has not been loaded needs no limit
        if torch is None:
            return
        before = torch.get_num_threads()
        if not self.depths:
            self.torch_threads = before
        elif threading.get_ident() not in self.depths:  # it may have inherited another thread's limit
            before = max(before, self.torch_threads)
        if before > 1:
            stack.callback(torch.set_num_threads, before)
            torch.set_num_threads(1)

    def _limit_blas(self, stack: ExitStack) -> None:
        """OpenBLAS has one limit for the process, which threadpoolctl restores only in the thread that set it.

        So that thread lifts it when it leaves, even if others are still inside.
        """
        if self.blas_is_limited:
            return
        stack.enter_context(self.libraries.select(user_api="blas").limit(limits=1))
        self.blas_is_limited = True
        stack.callback(setattr, self, "blas_is_limited", False)


_PROCESS = _Process()


@contextmanager
def threads_if(repaid: bool) -> Iterator[None]:
    """Run a block on the host's threads if the work repays them, and otherwise on one."""
    if repaid:
        yield
        return
    stack = ExitStack()
    try:
        with _PROCESS.lock:
            _PROCESS.enter(stack)
        yield
    finally:
        with _PROCESS.lock:
            stack.close()


def in_threads(job: Callable[..., Done], *arguments: Sequence[Any]) -> list[Done]:
    """`map`, on as many threads as the host allows torch. Each call has one, so their number changes no result."""
    if len(arguments[0]) <= 1:
        return list(map(job, *arguments))

    def alone(*own: Any) -> Done:
        with threads_if(False):
            return job(*own)

    with threads_if(False):
        workers = min(len(arguments[0]), _PROCESS.torch_threads, MOST_AT_ONCE)
        if workers == 1:
            return list(map(job, *arguments))
        pool = ThreadPoolExecutor(workers)
        try:
            calls = [pool.submit(copy_context().run, alone, *own) for own in zip(*arguments, strict=True)]
            return [call.result() for call in calls]
        finally:
            pool.shutdown(cancel_futures=True)

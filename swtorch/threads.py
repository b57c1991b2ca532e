"""Keep small problems on one thread.

torch and the linear algebra libraries start a thread for each core, and their threads wait for one another by
spinning. On small arrays that gains nothing on an idle machine, and costs many times the work on a busy one.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

LARGE_ARRAY = 2 * 10**6  # numbers; a pass over fewer gains little from a second thread


class _Process:
    """The limits that hold for the whole process, from the first thread that enters until the last one leaves."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.inside = 0
        self.restore = ExitStack()
        self.libraries: Any = None
        self.n_modules = 0

    def enter(self) -> Any:
        """Limit BLAS, and return the controller of all the libraries."""
        with self.lock:
            if self.n_modules != len(sys.modules):  # finding the libraries is slow, and only imports add to them
                self.libraries, self.n_modules = ThreadpoolController(), len(sys.modules)
            if self.inside == 0:
                self.restore.enter_context(self.libraries.select(user_api="blas").limit(limits=1))
            self.inside += 1
            return self.libraries

    def leave(self) -> None:
        with self.lock:
            self.inside -= 1
            if self.inside == 0:
                self.restore.close()


_PROCESS = _Process()


@contextmanager
def threads_if(repaid: bool) -> Iterator[None]:
    """Run a block on the host's threads if the work repays them, and otherwise on one."""
    if repaid:
        yield
        return
    torch = sys.modules.get("torch")  # what has not been loaded needs no limit
    before = torch.get_num_threads() if torch else 1
    with ExitStack() as stack:
        libraries = _PROCESS.enter()
        stack.callback(_PROCESS.leave)
        if torch and before > 1:
            stack.callback(torch.set_num_threads, before)
            torch.set_num_threads(1)
        # OpenMP's limit belongs to the calling thread.
        stack.enter_context(libraries.select(user_api="openmp").limit(limits=1))
        yield

"""Share torch's global generator among the threads of a process.

A researcher's own module draws from it. Every Lightning Trainer also saves and restores its state, which would rewind
it under another thread. So such a module trains alone, and built-in networks, which never draw from it, side by side.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch


class _Turns:
    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.holders: dict[int, bool] = {}  # for each thread, whether it must be alone

    def _is_free(self, alone: bool) -> bool:
        if alone:
            return not self.holders
        return not any(self.holders.values())

    @contextmanager
    def take(self, alone: bool) -> Iterator[None]:
        thread = threading.get_ident()
        if thread in self.holders:  # a fit within a fit, as from a callback
            yield
            return
        with self.changed:
            self.changed.wait_for(lambda: self._is_free(alone))
            self.holders[thread] = alone
        try:
            yield
        finally:
            with self.changed:
                del self.holders[thread]
                self.changed.notify_all()


_TURNS = _Turns()


@contextmanager
def seeded(seed: int, device: torch.device, needed: bool) -> Iterator[None]:
    """If it is needed, have the generator alone and seed it, and put it back afterwards."""
    with _TURNS.take(alone=needed), ExitStack() as stack:
        if needed:
            gpus = [device] if device.type == "cuda" else []
            stack.enter_context(torch.random.fork_rng(gpus))
            torch.default_generator.manual_seed(seed)
            if gpus:
                torch.cuda.manual_seed(seed)  # that of the current GPU
            if device.type == "mps":
                stack.callback(torch.mps.set_rng_state, torch.mps.get_rng_state())
                torch.mps.manual_seed(seed)
        yield

"""Choose the torch device."""

from __future__ import annotations

import re
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

import numpy as np

from swtorch._utils.deferred import Tensor, torch

_Sent = dict[tuple[int, str], tuple[Callable[[], object], "Tensor"]]  # by an array's id and a device
_SENT: ContextVar[_Sent | None] = ContextVar("sent", default=None)


def resolve_device(name: str) -> torch.device:
    """The device for training. Of several, with commas between them, it is the first."""
    if isinstance(name, str) and "," in name:
        several = [resolve_device(own) for own in name.split(",")]
        if len({own.type for own in several}) > 1 or {"auto", "cuda"} & set(name.split(",")):
            raise ValueError(f"Several devices must be of one kind and numbered, as in cuda:0,cuda:2, not {name!r}.")
        return several[0]
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    if not isinstance(name, str) or not re.fullmatch(r"cpu|mps|cuda(:\d+)?", name):
        raise ValueError(f"device must be 'auto', 'cpu', 'cuda', 'cuda:N' or 'mps', not {name!r}.")
    device = torch.device(name)
    available = {"cpu": 1, "mps": int(torch.backends.mps.is_available()), "cuda": torch.cuda.device_count()}
    found = available[device.type]
    if (device.index or 0) >= found:
        raise ValueError(
            f"device={name!r} is not available: torch sees {found} such devices. Use device='cpu', or install "
            "a build of torch for this hardware."
        )
    return device


def validate_device(name: str) -> None:
    """Refuse a device that does not exist. Two always do, and need no torch to say so."""
    if name not in ("auto", "cpu"):
        resolve_device(name)


def training_device(name: str) -> torch.device:
    """The one device that a process trains on. Unless a GPU was named, that is the current one."""
    device = resolve_device(name)
    if device.type == "cuda" and device.index is None:
        return torch.device("cuda", torch.cuda.current_device())
    return device


def training_devices(name: str) -> list[str]:
    """Every GPU, unless some were named."""
    device = resolve_device(name)
    if "," in name:
        return name.split(",")
    if device.type == "cuda" and device.index is None:
        return [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    return [str(device)]


def describe_devices(name: str) -> str:
    """The hardware behind a name, in words."""
    devices = [resolve_device(own) for own in training_devices(name)]
    gpus = [
        torch.cuda.get_device_name(own) if own.type == "cuda" else "Apple GPU" for own in devices if own.type != "cpu"
    ]
    return f"{', '.join(gpus) or 'No GPU'}; {torch.get_num_threads()} CPU threads"


def float64_device(name: str, large: bool) -> torch.device:
    """The device for the equations. Apple's GPUs lack their precision, and small ones would only wait for a GPU."""
    device = resolve_device(name)
    return torch.device("cpu") if device.type == "mps" or (name == "auto" and not large) else device


@contextmanager
def working_on(device: torch.device) -> Iterator[None]:
    """Make a GPU the current one, and new tensors start on the host, whatever the caller has set. Both are put back."""
    with ExitStack() as stack:
        if torch.get_default_device().type != "cpu":  # this slows every operation a little
            stack.enter_context(torch.device("cpu"))
        if device.type == "cuda":
            stack.callback(torch.cuda.set_device, torch.cuda.current_device())
            torch.cuda.set_device(device)
        yield


def to_device(array: np.ndarray, device: torch.device) -> Tensor:
    """On the CPU, the array's memory is shared."""
    return torch.as_tensor(np.require(array, requirements=["C", "W"]), device=device)


def resident(array: np.ndarray, device: torch.device) -> Tensor:
    """The same, for an array that never changes. Within `sending_once`, a device keeps its first copy."""
    sent = _SENT.get()
    if sent is None or device.type == "cpu":
        return to_device(array, device)
    index = torch.cuda.current_device() if device.type == "cuda" and device.index is None else device.index
    key = id(array), f"{device.type}:{index}"
    if key not in sent:
        sent[key] = weakref.finalize(array, sent.pop, key, None), to_device(array, device)
    return sent[key][1]


@contextmanager
def sending_once() -> Iterator[None]:
    """Keep `resident` arrays on their devices, while they live and until the block ends."""
    sent: _Sent = {}
    token = _SENT.set(sent)
    try:
        yield
    finally:
        _SENT.reset(token)
        for forget, _ in list(sent.values()):
            forget()


@contextmanager
def memory_advice() -> Iterator[None]:
    """Say what to change when a device runs out of memory."""
    try:
        yield
    except RuntimeError as error:
        if not isinstance(error, torch.OutOfMemoryError) and not re.search("out of memory|can't allocate", str(error)):
            raise
        raise MemoryError(
            "The device ran out of memory. Use device='cpu', a simpler effect structure, or a network with "
            "fewer members, a smaller batch_size or stream=True."
        ) from error

"""Run jobs through joblib, on whichever backend is active: processes by default, or a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config
from joblib.parallel import get_active_backend

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class _Parcel:
    """Keeps Dask from searching through the data, and joblib from sending them again."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _same(parcel: _Parcel) -> _Parcel:
    return parcel


def _run(job: Callable[[Any, Item], Outcome], parcel: _Parcel, item: Item) -> Outcome:
    return job(parcel.content, item)


def run_jobs(
    job: Callable[[Any, Item], Outcome], data: Any, items: Sequence[Item], n_jobs: int | None
) -> Iterator[Outcome]:
    """Yield `job(data, item)` for each item in turn. On Dask, the data reach each worker once."""
    parcel, client = _Parcel(data), getattr(get_active_backend()[0], "client", None)
    if client is not None and n_jobs != 1 and items:
        # Unlike scattered data, a task's result can be made again when the worker that held it dies.
        parcel = client.submit(_same, parcel, pure=False)
    yield from Parallel(n_jobs, return_as="generator", batch_size=1)(delayed(_run)(job, parcel, item) for item in items)


def run_on_devices(job: Callable[[Any, Item], Outcome], data: Any, shares: Sequence[Item]) -> Iterator[Outcome]:
    """Yield `job(data, share)` for each device's share, from a process of this machine each, whatever the backend."""
    workers = Parallel(len(shares), backend="loky", return_as="generator", batch_size=1)
    yield from workers(delayed(job)(data, share) for share in shares)


@contextmanager
def on_scheduler(address: str | None) -> Iterator[None]:
    """Send joblib's work to the Dask scheduler at this address, if there is one."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError("--scheduler needs Dask: install swtorch with [dask].") from error
    with Client(address) as client, parallel_config(backend="dask", client=client, wait_for_workers_timeout=600):
        yield

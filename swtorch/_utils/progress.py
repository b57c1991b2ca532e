"""A progress bar on stderr, shown only where someone is watching."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

Advance = Callable[[float], None]  # takes the share of the whole job that was just finished


def silent(share: float) -> None:
    """Report to nobody."""


def part_of(advance: Advance, share: float) -> Advance:
    """Report a job that is this share of a larger one."""
    return silent if advance is silent else lambda done: advance(done * share)


@contextmanager
def progress_bar(title: str, show: bool | None) -> Iterator[Advance]:
    console = Console(stderr=True)
    if show is None:
        show = console.is_terminal or console.is_jupyter
    if not show:
        yield silent
        return
    columns = TextColumn(title, markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=console.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=1)
        yield lambda share: bar.advance(task, share)
        bar.update(task, completed=1)

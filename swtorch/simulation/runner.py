"""Monte Carlo studies: many simulated trials, each analysed by the same methods."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd

from swtorch._utils.limits import MAX_REPLICATES
from swtorch._utils.parallel import run_jobs
from swtorch._utils.progress import progress_bar
from swtorch._utils.settings import Setting
from swtorch._utils.warning_filters import keeping_filters
from swtorch.options import Options
from swtorch.simulation.replicate import NUMBERS, Row, StudyMethod, analyse, validate_method
from swtorch.simulation.seeds import stream
from swtorch.simulation.simulated import Simulated
from swtorch.simulation.store import BLOCK, Store


class Generator(Protocol):
    """Anything that simulates trials."""

    def draw(self, seed: Any = 0) -> Simulated: ...


@dataclass(frozen=True)
class _Study:
    designs: dict[str, Generator]
    streams: dict[str, int]
    methods: dict[str, StudyMethod]
    seed: int


@dataclass(frozen=True)
class _Block:
    design: str
    replicates: range
    missing: dict[str, list[int]]  # for each method, the replicates to run


@keeping_filters
def run_study(
    designs: Mapping[str, Generator],
    methods: Mapping[str, StudyMethod],
    replicates: int,
    *,
    seed: int = 0,
    n_jobs: int | None = None,
    cache: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Analyse `replicates` trials from each design by every method.

    Parameters
    ----------
    designs : mapping
        Named generators, such as `Wedge` and `Paper`.
    methods : mapping
        Named options of `fit`. All see the same trials, and those that differ only in the second step share
        their predictions. The learner "truth" stands for the true nuisance function. Without an `effect`,
        a method takes the structure that the design simulates, and likewise its `scale`. A method from outside
        swtorch is a function that takes the `Simulated` trial and returns the estimate, its standard error and the
        two 95% limits. It is held to the mean of the true effects, and its `ValueError` or `RuntimeError` counts as
        a failed replicate.
    replicates : int
        Trials for each design.
    seed : int, default 0
        With the design, it fixes the trials.
    n_jobs : int, optional
        Parallel workers, as in joblib; -1 is every core.
    cache : str or path, optional
        A folder that keeps finished replicates, so that a study goes on where it stopped. Failed ones are run again.
    progress : bool, optional
        Show a progress bar. By default, only on a terminal or in a notebook.

    Returns
    -------
    DataFrame
        A row for each `design`, `replicate` and `method`, with the `truth`, `estimate`, `std_error`, `conf_low`,
        `conf_high`, `seconds` and `scale`. A fit that failed has its message in `error`.

    Examples
    --------
    >>> from swtorch.simulation import Wedge, summarise
    >>> runs = run_study({"small": Wedge(clusters=12)}, {"linear": {"learner": "linear"}}, replicates=3)
    >>> summarise(runs)[["replicates", "failed"]].to_numpy().tolist()
    [[3, 0]]
    """
    running = Options(seed=seed, n_jobs=n_jobs, cache=cache, progress=progress)
    replicates = Setting("replicates", kind="integer", minimum=1, maximum=MAX_REPLICATES).clean(replicates)
    if not designs or not methods:
        raise ValueError("A study needs at least one design and one method.")
    study = _Study(
        designs=dict(designs),
        streams={name: stream(design) for name, design in designs.items()},
        methods={name: method if callable(method) else dict(method) for name, method in methods.items()},
        seed=running.seed,
    )
    for method in study.methods.values():
        validate_method(method)

    store = Store(study.designs, study.methods, study.seed, running.cache)
    blocks = _blocks(study, replicates, store)
    waiting = [block for block in blocks if block.missing]
    with progress_bar("Simulating", running.progress) as advance:
        advance(1 - len(waiting) / len(blocks))
        for block, finished in zip(waiting, run_jobs(_run_block, study, waiting, running.n_jobs), strict=True):
            for name, rows in finished.items():
                store.add(block.design, name, block.replicates, rows)
            advance(1 / len(blocks))
    table = pd.DataFrame(
        {"design": design, "method": name, "replicate": replicate, **store.rows[design, name][replicate]}
        for design in study.designs
        for replicate in range(replicates)
        for name in study.methods
    )
    return table.reindex(columns=["design", "method", "replicate", *NUMBERS, "error", "scale"])


def _blocks(study: _Study, replicates: int, store: Store) -> list[_Block]:
    """Blocks go round the designs, so that a study that is cut short has some of each."""
    blocks = []
    for first in range(0, replicates, BLOCK):
        span = range(first, min(first + BLOCK, replicates))
        for design in study.designs:
            missing = {name: store.missing(design, name, span) for name in study.methods}
            blocks.append(_Block(design, span, {name: own for name, own in missing.items() if own}))
    return blocks


def _run_block(study: _Study, block: _Block) -> dict[str, dict[int, Row]]:
    """For each method, its rows by replicate."""
    finished: dict[str, dict[int, Row]] = {name: {} for name in block.missing}
    for replicate in block.replicates:
        methods = {name: study.methods[name] for name, missing in block.missing.items() if replicate in missing}
        if methods:
            drawn = study.designs[block.design].draw([study.seed, study.streams[block.design], replicate])
            for name, row in analyse(drawn, methods, seed=replicate).items():
                finished[name][replicate] = row
    return finished

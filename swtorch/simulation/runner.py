"""Monte Carlo studies: many simulated trials, each analysed by the same methods."""

import hashlib
import json
import os
import time
import warnings
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from swtorch._version import __version__
from swtorch.analysis.fit import crossfit, estimate
from swtorch.errors import AnalysisWarning
from swtorch.files import atomic
from swtorch.options import FIRST_STEP, Options, fingerprint
from swtorch.parallel import spread
from swtorch.progress import progress_bar
from swtorch.simulation.simulated import Simulated

BLOCK = 10  # replicates in one task, and in one file of the cache
TRUTH = "truth"  # as a learner: the true nuisance function
NUMBERS = ["truth", "estimate", "std_error", "conf_low", "conf_high", "seconds"]


class Generator(Protocol):
    def draw(self, seed: Any = 0) -> Simulated: ...


def run_study(
    designs: Mapping[str, Generator],
    methods: Mapping[str, Mapping[str, Any]],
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
    designs
        Named generators, such as `Wedge` and `Paper`.
    methods
        Named options of `fit`. All see the same trials, and those that differ only in the second step share
        their predictions. The learner "truth" stands for the true nuisance function. Without an `effect`,
        a method takes the structure that the design simulates.
    cache
        A folder that keeps finished replicates, so that a study goes on where it stopped.

    Returns
    -------
    DataFrame
        A row per design, replicate and method. A fit that failed has its message in `error`.

    Examples
    --------
    >>> from swtorch.simulation import Wedge
    >>> runs = run_study({"small": Wedge(clusters=12)}, {"linear": {"learner": "linear"}}, replicates=3)
    >>> summarise(runs)[["replicates", "failed"]].to_numpy().tolist()
    [[3, 0]]
    """
    Options(seed=seed, n_jobs=n_jobs)
    if not designs or not methods or not isinstance(replicates, int) or replicates < 1:
        raise ValueError("A study needs at least one design, one method and one replicate.")
    for options in methods.values():
        Options().updated(options)
    folder = None if cache is None else Path(cache)
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    plain = {name: dict(options) for name, options in methods.items()}
    # Blocks go round the designs, so that a study that is cut short has some of each.
    blocks = [
        (name, range(first, min(first + BLOCK, replicates)))
        for first in range(0, replicates, BLOCK)
        for name in designs
    ]
    paths = [folder and folder / f"{_key(designs[name], plain, seed, block)}.json" for name, block in blocks]
    done = {index: rows for index, path in enumerate(paths) if (rows := _stored(path)) is not None}
    waiting = [index for index in range(len(blocks)) if index not in done]
    with progress_bar("Simulating", progress) as advance:
        advance(len(done) / len(blocks))
        finished = spread(_block, (dict(designs), plain, seed), [blocks[index] for index in waiting], n_jobs)
        for index, rows in zip(waiting, finished, strict=True):
            done[index] = rows
            if path := paths[index]:
                with atomic(path) as scratch:
                    scratch.write_text(json.dumps(rows))
            advance(1 / len(blocks))
    order = sorted(done, key=lambda index: (list(designs).index(blocks[index][0]), index))
    table = pd.DataFrame([{"design": blocks[index][0], **row} for index in order for row in done[index]])
    return table.reindex(columns=["design", "method", "replicate", *NUMBERS, "error"])


def _key(design: Generator, methods: Mapping[str, Any], seed: int, block: range) -> str:
    parts = [__version__, fingerprint(design), fingerprint(methods), seed, block]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _stored(path: Path | None) -> list[dict[str, Any]] | None:
    try:
        return None if path is None else list(json.loads(path.read_text()))
    except (OSError, ValueError):
        return None


def _block(study: tuple[Mapping[str, Generator], Mapping[str, Any], int], job: tuple[str, range]) -> list[Any]:
    (designs, methods, seed), block = study, job[1]
    design = designs[job[0]]
    rows, stream = [], zlib.crc32(fingerprint(design).encode())
    for replicate in block:
        drawn, first_steps = design.draw([seed, stream, replicate]), dict[str, Any]()
        for name, options in methods.items():
            row = _analyse(
                drawn,
                {"effect": drawn.structure, "seed": replicate, **options, "progress": False},
                first_steps,
            )
            rows.append({"method": name, "replicate": replicate, **row})
    return rows


def _analyse(drawn: Simulated, options: dict[str, Any], first_steps: dict[str, Any]) -> dict[str, Any]:
    began, spent = time.perf_counter(), 0.0
    try:
        with warnings.catch_warnings(action="ignore", category=AnalysisWarning):
            if options.get("learner") == TRUTH:
                del options["learner"]
                predictions = drawn.frame["g"]
            else:
                first = {name: options.pop(name) for name in FIRST_STEP if name in options}
                key = fingerprint(first)
                if key not in first_steps:
                    made = crossfit(
                        drawn.trial, **first, device=options.get("device", "auto"), n_jobs=1, progress=False
                    )
                    first_steps[key] = made, time.perf_counter() - began
                (predictions, spent), began = first_steps[key], time.perf_counter()
            result = estimate(drawn.trial, predictions, **options)
    except (ValueError, RuntimeError) as error:
        return {"error": f"{type(error).__name__}: {error}"}
    numbers = (
        drawn.truth(result),
        result.estimate,
        result.std_error,
        *result.conf_int(),
        spent + time.perf_counter() - began,
    )
    sound = result._method["converged"] and np.isfinite(result.std_error)
    return {
        **dict(zip(NUMBERS, numbers, strict=True)),
        "error": None if sound else " ".join(note for note in result._notes if note.startswith("Warning")),
    }


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """Bias, standard deviation, mean standard error and 95% coverage, each with its Monte Carlo error.

    Failed replicates are counted in `failed`, and the commonest cause is in `error`. The other columns
    describe the replicates that gave an interval.
    """
    rows = []
    for (design, method), part in runs.groupby(["design", "method"], sort=False):
        good = part[part["error"].isna()]
        error, root = good["estimate"] - good["truth"], np.sqrt(max(len(good), 1))
        covered = ((good["conf_low"] <= good["truth"]) & (good["truth"] <= good["conf_high"])).mean()
        rows.append(
            {
                "design": design,
                "method": method,
                "replicates": len(part),
                "failed": len(part) - len(good),
                "bias": error.mean(),
                "bias_mcse": error.std() / root,
                "sd": error.std(),
                # By the delta method, which does not assume that estimates are normal.
                "sd_mcse": ((error - error.mean()) ** 2).std() / (2 * (error.std() or np.nan) * root),
                "mean_se": good["std_error"].mean(),
                "mean_se_mcse": good["std_error"].std() / root,
                "coverage": covered,
                "coverage_mcse": np.sqrt(covered * (1 - covered)) / root,
                "seconds": good["seconds"].mean(),
                "error": part["error"].mode().iloc[0] if len(good) < len(part) else None,
            }
        )
    return pd.DataFrame(rows)

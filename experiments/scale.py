"""Time and memory on large trials. Each case runs in a process of its own, from the file to the printed result."""

import multiprocessing
import os
import tempfile
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path
from unittest import mock

import pandas as pd
from common import arguments, write
from joblib import parallel_config
from real import CHICAGO, CHICAGO_FILE, TINY_CHICAGO, data_file
from threadpoolctl import threadpool_limits

import swtorch as sw
from swtorch.simulation import Wedge, run_study


def apart(given, job, *values):
    if given.tiny:
        return job(*values)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *values).result()


def peak_gb():
    """Linux only. Unlike getrusage, this does not start from the parent's peak."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20


def stages(path, columns, options):
    """Each stage's seconds, and the peak memory up to its end."""
    warnings.simplefilter("ignore", sw.AnalysisWarning)
    for module in ("swtorch.analysis.fit", "swtorch.nuisance.neural.estimator", "swtorch.nuisance.neural.training"):
        import_module(module)
    row = {}

    def stage(name, call):
        began = time.perf_counter()
        value = call()
        row.update({f"{name}_seconds": time.perf_counter() - began, f"{name}_gb": peak_gb()})
        return value

    trial = stage("read", lambda: sw.Trial(sw.read(path), **columns))
    predictions = stage("learn", lambda: sw.crossfit(trial, learner="neural", **options))
    result = stage("solve", lambda: sw.estimate(trial, predictions))
    stage("diagnose", result.summary)
    facts = {"rows": trial.n_rows, "effects": len(result.vcov), "converged": result.method["converged"]}
    return {**facts, "estimate": result.estimate, "std_error": result.std_error, **row}


def simulate(design, path):
    drawn, covariates = design.draw(), ["w", "x1", "x3", "x4"]
    drawn.frame[["cluster", "period", "start", "y", *covariates]].to_parquet(path)
    return {"outcome": "y", "cluster": "cluster", "period": "period", "start": "start", "covariates": covariates}


def rows(given):
    even = {"size_spread": 0, "fixed_cells": True, "shape": "interactions"}
    kinds = {
        "clusters": (2500, {"sequences": 9, "cell_size": 40}),
        "people": (50_000, {"sequences": 19, "cell_size": 1, "cohort": True}),
    }
    cases = [(kind, units * times, own) for kind, (units, own) in kinds.items() for times in (1, 10)]
    for kind, units, own in [("clusters", 8, {"sequences": 2, "cell_size": 5})] if given.tiny else cases:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "trial.parquet")
            columns = apart(given, simulate, Wedge(clusters=units, **even, **own), path)
            yield {"case": f"{units:,} {kind}", **apart(given, stages, path, columns, {"device": given.device})}


def chicago(given):
    for effect in ("constant",) if given.tiny else ("constant", "duration", "period", "saturated"):
        columns = TINY_CHICAGO if given.tiny else CHICAGO
        options = {"effect": effect, "correlation": "qif", "device": given.device}
        yield {"case": effect, **apart(given, stages, data_file(CHICAGO_FILE), columns, options)}


def workers(given):
    """One thread each. A first small study starts the workers and has them import everything."""
    design, methods = {"wedge": Wedge(clusters=40)}, {"linear": {"learner": "linear"}}
    for n_jobs in (1,) if given.tiny else (1, 2):
        with parallel_config("loky", inner_max_num_threads=1), threadpool_limits(1):
            run_study(design, methods, 2 if given.tiny else 80, n_jobs=n_jobs)
            began = time.perf_counter()
            run_study(design, methods, 2 if given.tiny else 400, n_jobs=n_jobs)
            yield {"workers": n_jobs, "seconds": time.perf_counter() - began}


SMALL = {
    "linear, 18 clusters": (Wedge(), {"learner": "linear"}, 100),
    "boosting, 18 clusters": (Wedge(), {"learner": "boosting"}, 8),
    "neural, 18 clusters": (Wedge(), {"learner": "neural"}, 6),
    "neural, 100 clusters": (Wedge(clusters=100), {"learner": "neural"}, 4),
}


def seconds_for_each(case, barrier, times):
    """Whole analyses, which start when the other process is ready too."""
    design, options, _ = SMALL[case]
    trial = design.draw().trial
    sw.fit(trial, **options).summary()
    barrier.wait()
    began = time.perf_counter()
    for _ in range(times):
        sw.fit(trial, **options).summary()
    return (time.perf_counter() - began) / times


def two_at_once(case, times, limit):
    """The libraries read their limit from the environment, when a new process loads them."""
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    context = multiprocessing.get_context("spawn")
    with (
        mock.patch.dict(os.environ, environment | limit, clear=True),
        context.Manager() as manager,
        ProcessPoolExecutor(2, context) as pool,
    ):
        return max(pool.map(seconds_for_each, [case] * 2, [manager.Barrier(2)] * 2, [times] * 2))


def threads(given):
    """Two small analyses at once, with the machine's default threads and with one thread each."""
    for case, (_, _, times) in list(SMALL.items())[: 1 if given.tiny else None]:
        if given.tiny:
            yield {"case": case, "seconds": seconds_for_each(case, threading.Barrier(1), 1)}
            continue
        seconds = two_at_once(case, times, {})
        yield {"case": case, "seconds": seconds, "one_thread": two_at_once(case, times, {"OMP_NUM_THREADS": "1"})}


def main():
    parts = {job.__name__: job for job in (rows, chicago, workers, threads)}
    given = arguments(__doc__, tuple(parts), device={"default": "auto"})
    write(given, f"scale_{given.part}", pd.DataFrame(parts[given.part](given)))


if __name__ == "__main__":
    main()

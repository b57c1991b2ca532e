"""Time and memory on large trials. Each case runs in a process of its own, from the file to the printed result."""

import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pandas as pd
import torch
from common import arguments, some, write
from joblib import parallel_config
from lightgbm import LGBMRegressor
from real import CHICAGO, CHICAGO_FILE, TINY_CHICAGO, data_file
from stages import stages
from threadpoolctl import threadpool_limits
from torch.overrides import TorchFunctionMode

import swtorch as sw
from swtorch.nuisance.neural import training
from swtorch.simulation import Wedge, run_study
from swtorch.trial import build, source

EVEN = {"size_spread": 0, "fixed_cells": True, "shape": "interactions"}
KINDS = {  # a million rows each
    "clusters": (2500, {"sequences": 9, "cell_size": 40}),
    "people": (50_000, {"sequences": 19, "cell_size": 1, "cohort": True}),
}
WORDS = {True: "high", False: "low"}
TINY = Wedge(clusters=8, sequences=2, cell_size=5, **EVEN)


def apart(given, job, *values):
    if given.tiny:
        return job(*values)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *values).result()


def simulate(design, path):
    drawn, covariates = design.draw(), ["w", "x1", "x3", "x4"]
    drawn.frame[["cluster", "period", "start", "y", *covariates]].to_parquet(path)
    return {"outcome": "y", "cluster": "cluster", "period": "period", "start": "start", "covariates": covariates}


def large(kind, millions=1):
    units, own = KINDS[kind]
    return Wedge(clusters=units * millions, **EVEN, **own)


def boosting(given):
    """Whole fits of a million rows, beside LightGBM's defaults as the learner. Each is timed five times, in turn."""
    drawn = (TINY if given.tiny else large("clusters")).draw()
    trial, truth = drawn.trial, sw.estimate(drawn.trial, drawn.frame["g"]).std_error
    learners = {"default": "auto", "LightGBM": LGBMRegressor(verbose=-1)}
    sw.fit(TINY.draw().trial, learner=[sw.Neural(steps=1), learners["LightGBM"]], folds=2, progress=False)
    found = []
    for name, learner in list(learners.items()) * (1 if given.tiny else 5):
        began = time.perf_counter()
        std_error = sw.fit(trial, learner=learner, device=given.device, progress=False).std_error
        found.append({"learner": name, "seconds": time.perf_counter() - began, "se_ratio": std_error / truth})
    return pd.DataFrame(found).groupby("learner", sort=False).median().reset_index()


class TorchClock(TorchFunctionMode):
    """Adds up the time inside torch's functions. On a CPU, each has finished when it returns."""

    seconds = 0.0

    def __torch_function__(self, function, types, values=(), keywords=None):
        began = time.perf_counter()
        value = function(*values, **keywords or {})
        self.seconds += time.perf_counter() - began
        return value


def share(given):
    """Where the default's fit of a million rows spends its time: in the Trainer, in torch outside it, or elsewhere."""
    trial = (TINY if given.tiny else large("clusters")).draw().trial
    sw.fit(TINY.draw().trial, learner=sw.Neural(steps=1), folds=2, progress=False)
    found, run_trainer = [], training.run_trainer
    for _ in range(1 if given.tiny else 5):
        clock, in_trainer, whole = TorchClock(), [], []

        def train(*values, in_trainer=in_trainer, **keywords):
            with torch._C.DisableTorchFunction():  # noqa: SLF001  the clock would slow the steps
                return clocked(run_trainer, in_trainer)(*values, **keywords)

        with mock.patch.object(training, "run_trainer", train), clock:
            clocked(sw.fit, whole)(trial, device="cpu", progress=False)
        found.append({"seconds": whole[0], "trainer": sum(in_trainer) / whole[0], "torch": clock.seconds / whole[0]})
    yield pd.DataFrame(found).median().to_dict()


def repeats(given):
    """Ten repeats of the default in one call, beside ten calls."""
    count = 2 if given.tiny else 10
    for clusters in (8,) if given.tiny else (18, 100):
        trial, together, apart = (TINY if given.tiny else Wedge(clusters=clusters)).draw().trial, [], []
        sw.fit(trial, progress=False)
        clocked(sw.fit, together)(trial, repeats=count, progress=False)
        for seed in range(count):
            clocked(sw.fit, apart)(trial, seed=seed, progress=False)
        yield {"clusters": clusters, "together": together[0], "one_by_one": sum(apart)}


def checks(given):
    """The share of building a `Trial` that goes to tidying and to suspicions, with numbers as labels and with text."""
    drawn = (TINY if given.tiny else large("clusters")).draw()
    worded = {"cluster": "ward " + drawn.frame["cluster"].astype(str), "x2": drawn.frame["x2"].gt(0).map(WORDS)}
    for case, frame in (("numbers", drawn.frame), ("text", drawn.frame.assign(**worded))):
        spent = []
        steps = {
            source: ("tidy", "recording_warnings", "randomization_warnings", "outcome_warnings"),
            build: ("checked_columns", "baseline_warnings"),
        }
        with ExitStack() as patches:
            for module, names in steps.items():
                patches.enter_context(
                    mock.patch.multiple(module, **{own: clocked(getattr(module, own), spent) for own in names})
                )
            whole = []
            for _ in range(5):
                clocked(sw.Trial, whole)(frame, **drawn.columns)
        yield {"labels": case, "rows": len(frame), "seconds": sum(whole) / 5, "share": sum(spent) / sum(whole)}


def clocked(call, seconds):
    def timed(*values, **keywords):
        began = time.perf_counter()
        value = call(*values, **keywords)
        seconds.append(time.perf_counter() - began)
        return value

    return timed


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


ROUNDS = 5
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
    for case, (_, _, times) in some(given, SMALL):
        if given.tiny:
            yield {"case": case, "seconds": seconds_for_each(case, threading.Barrier(1), 1)}
            continue
        # One round can be off by a quarter, so the two take turns.
        rounds = [[two_at_once(case, times, limit) for limit in ({}, {"OMP_NUM_THREADS": "1"})] for _ in range(ROUNDS)]
        seconds, one_thread = np.median(rounds, axis=0)
        yield {"case": case, "seconds": seconds, "one_thread": one_thread}


def main():
    parts = {job.__name__: job for job in (boosting, share, repeats, checks, chicago, workers, threads)}
    given = arguments(__doc__, tuple(parts), device={"default": "auto"})
    write(given, f"scale_{given.part}", pd.DataFrame(parts[given.part](given)))


if __name__ == "__main__":
    main()

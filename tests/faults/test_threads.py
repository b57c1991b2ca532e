"""Calls that overlap in threads leave the host's warning filters, thread limits and generators as they were."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

import swtorch as sw
from swtorch._utils.threads import threads_if
from swtorch.nuisance.neural.generator import seeded
from tests.trials import SMALL, UNADJUSTED, trial, wedge

pytestmark = pytest.mark.slow

DATED = wedge().assign(month=lambda rows: rows["month"].map("15 Jan 202{}".format))
GAPS = wedge().assign(score=lambda rows: rows["score"].mask(rows.index % 7 == 0))
TASKS = {
    "text dates": lambda _: [trial(DATED) for _ in range(5)],
    "R's files": lambda _: [sw.read(Path(__file__).parent / "files" / "london.rds") for _ in range(3)],
    "a study": lambda _: sw.simulation.run_study({"a": sw.simulation.Wedge(cell_size=2)}, {"b": UNADJUSTED}, 3),
    "missing outcomes": lambda _: sw.fit(trial(GAPS), learner="linear", missing_outcomes="model").summary(),
    "networks": lambda _: sw.fit(trial(), learner=SMALL, folds=2),
    "forests": lambda _: sw.fit(trial(), learner="forest", folds=2),
    "reports": lambda path: sw.fit(trial(), **UNADJUSTED).report(path),
}


@pytest.mark.usefixtures("recwarn")  # forests in threads make scikit-learn warn of its own race
@pytest.mark.parametrize("task", TASKS)
def test_the_filters_survive_threads(tmp_path, task):
    TASKS[task](tmp_path / "first.html")  # imports may add filters
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(TASKS[task], [tmp_path / f"{number}.html" for number in range(4)]))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before


@pytest.mark.parametrize(("task", "step"), [("text dates", "to_datetime"), ("R's files", "concat")])
def test_no_reader_silences_the_process_even_for_a_moment(monkeypatch, task, step):
    original, raised = getattr(pd, step), []

    def watched(*arguments, **keywords):
        with pytest.raises(sw.AnalysisWarning) as caught:  # which the tests' filters make an error
            warnings.warn("from elsewhere", sw.AnalysisWarning, stacklevel=1)
        raised.append(caught)
        return original(*arguments, **keywords)

    monkeypatch.setattr(pd, step, watched)
    TASKS[task](None)
    assert raised


def test_a_study_does_not_silence_another_thread(monkeypatch):
    building, checked = threading.Event(), threading.Event()

    def slowly(*arguments, **roles):
        building.set()
        checked.wait(30)
        return sw.Trial(*arguments, **roles)

    monkeypatch.setattr("swtorch.simulation.simulated.Trial", slowly)
    with ThreadPoolExecutor(1) as pool:
        study = pool.submit(TASKS["a study"], None)
        building.wait(30)
        try:
            with pytest.raises(sw.AnalysisWarning):  # which the tests' filters make an error
                trial(wedge().assign(score=lambda rows: rows["score"].mask(rows.index < 3, -99)))
        finally:
            checked.set()
        study.result()


def blas():
    return {item["num_threads"] for item in threadpool_info() if item["user_api"] == "blas"}


@pytest.mark.parametrize("count", [blas, lambda: {torch.get_num_threads()}], ids=["BLAS", "torch"])
def test_the_limits_come_back_when_the_first_thread_in_is_the_first_out(count):
    def set_blas(limits):  # from a thread that then ends, so that threadpoolctl lets any other take over
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(threadpool_limits, limits, "blas").result()

    before = max(blas()), torch.get_num_threads()
    set_blas(2)
    torch.set_num_threads(2)
    try:
        with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
            blocks = {pool: threads_if(False) for pool in (first, second)}
            for pool, block in blocks.items():
                pool.submit(block.__enter__).result()
            for pool, block in blocks.items():
                pool.submit(block.__exit__, None, None, None).result()
            assert [pool.submit(count).result() for pool in blocks] == [{2}, {2}]
    finally:
        set_blas(before[0])
        torch.set_num_threads(before[1])


def test_apples_generator_is_seeded_and_put_back(monkeypatch):
    """With a generator of the CPU standing in for it."""
    generator = torch.Generator().manual_seed(1)
    monkeypatch.setattr(torch.mps, "manual_seed", generator.manual_seed)
    monkeypatch.setattr(torch.mps, "get_rng_state", generator.get_state)
    monkeypatch.setattr(torch.mps, "set_rng_state", generator.set_state)
    with seeded(7, torch.device("mps"), needed=True):
        assert generator.initial_seed() == 7
    assert generator.initial_seed() == 1

"""Small problems run on one thread, and the host gets its settings back."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from sklearn.linear_model import Ridge
from threadpoolctl import threadpool_info, threadpool_limits

import swtorch as sw
from tests.trials import SMALL, numbers, trial


def threads():
    return {torch.get_num_threads(), *(item["num_threads"] for item in threadpool_info() if item["user_api"] == "blas")}


@pytest.fixture(autouse=True)
def _host_with_two_threads():
    before = torch.get_num_threads()
    with threadpool_limits(2):
        torch.set_num_threads(2)
        yield
    torch.set_num_threads(before)


@pytest.fixture
def seen(monkeypatch):
    """The numbers of threads whenever a Ridge is fitted or torch inverts a matrix."""
    found = set()

    def watched(function):
        return lambda *arguments, **keywords: found.update(threads()) or function(*arguments, **keywords)

    monkeypatch.setattr(Ridge, "predict", watched(Ridge.predict))
    monkeypatch.setattr(torch.linalg, "inv", watched(torch.linalg.inv))
    return found


def test_a_small_analysis_takes_one_thread_throughout(seen):
    result = sw.fit(trial(), learner=Ridge())
    result.summary()
    result.randomization_test(5)
    assert (seen, threads()) == ({1}, {2})


def test_a_large_one_takes_the_hosts(seen):
    drawn = sw.simulation.Wedge(clusters=4000, sequences=60, cell_size=1, size_spread=0, cohort=True).draw()
    sw.estimate(drawn.trial, drawn.frame["g"], correlation="independence")
    assert seen == {2}


def test_they_come_back_after_an_error_and_after_fits_that_overlap():
    with pytest.raises(sw.LearnerError):
        sw.fit(trial(), learner=Ridge(alpha=-1))
    assert threads() == {2}
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda learner: numbers(trial(), learner=learner), [SMALL, "linear", "tree"] * 3))
    assert threads() == {2}
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(threads).result() == {2}

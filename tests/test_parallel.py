"""Processes, Dask, and runs that are killed."""

import json
import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest
import torch
from distributed import Client, LocalCluster
from joblib import parallel_config
from sklearn.linear_model import Ridge

import swtorch as sw
from swtorch._utils.parallel import run_jobs
from swtorch.simulation import Wedge, run_study
from tests.trials import FLAGS, SMALL, numbers, trial, wedge

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        yield client


@dataclass
class Fatal:
    """Kills the process in which it is called for the given time, and never again."""

    folder: Path
    call: int

    def __call__(self):
        with (self.folder / "calls").open("a") as calls:
            calls.write("x")
        if (self.folder / "calls").stat().st_size >= self.call and not (self.folder / "killed").exists():
            (self.folder / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)


class FatalRidge(Ridge):
    def __init__(self, fatal=None):
        super().__init__()
        self.fatal = fatal

    def fit(self, x, y):
        self.fatal()
        return super().fit(x, y)


@pytest.mark.parametrize("options", [{"learner": "tree"}, {"learner": SMALL, "repeats": 2}])
def test_one_process_two_processes_and_dask_agree(client, options):
    alone, two = numbers(trial(), **options), numbers(trial(), n_jobs=2, **options)
    before = len(client.cluster.scheduler.transition_log)
    with parallel_config(backend="dask"):
        assert numbers(trial(), **options) == alone == two
    assert len(client.cluster.scheduler.transition_log) > before


def test_a_study_agrees_too(client):
    arguments = {"small": Wedge(clusters=8, sequences=4, cell_size=3)}, {"linear": {"learner": "linear"}}, 12
    with parallel_config(backend="dask"):
        found = run_study(*arguments)
    pd.testing.assert_frame_equal(found.drop(columns="seconds"), run_study(*arguments).drop(columns="seconds"))


def whereabouts(data, item):
    data.append(item)
    return os.getpid(), len(data), torch.get_num_threads()


def test_data_reach_each_worker_once_and_workers_use_one_thread(client):
    with parallel_config(backend="dask"):
        found = pd.DataFrame(run_jobs(whereabouts, [], range(12), None), columns=["worker", "seen", "threads"])
    assert os.getpid() not in set(found["worker"])
    assert not found.duplicated(["worker", "seen"]).any()  # a fresh copy would start counting again
    assert set(found["threads"]) == {1}


def test_the_scheduler_flag(client, run, tmp_path):
    wedge().to_csv(tmp_path / "trial.csv", index=False)
    before = len(client.cluster.scheduler.transition_log)
    out = run(
        "fit", tmp_path / "trial.csv", *FLAGS, "--learner", "tree", "--scheduler", client.scheduler.address, "--json"
    )[1]
    assert json.loads(out)["estimate"] == numbers(trial(), learner="tree")[0]
    assert len(client.cluster.scheduler.transition_log) > before


def test_a_killed_worker_changes_nothing(client, tmp_path):
    with parallel_config(backend="dask"):
        found = numbers(trial(), learner=FatalRidge(Fatal(tmp_path, 2)))
    assert (tmp_path / "killed").exists()
    assert found == numbers(trial(), learner=Ridge())


def resumable(folder):
    return numbers(trial(), learner=FatalRidge(Fatal(Path(folder), 12)), repeats=3, cache=Path(folder, "cache"))


def test_a_killed_run_goes_on_where_it_stopped(tmp_path):
    code = f"from tests.test_parallel import resumable; resumable({str(tmp_path)!r})"
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[1]).returncode == -signal.SIGKILL
    assert resumable(tmp_path) == numbers(trial(), learner=Ridge(), repeats=3)
    assert (tmp_path / "calls").stat().st_size == 12 + 5  # only the third repeat's folds were fitted again


def test_the_cache_tells_data_and_options_apart_and_survives_damage(tmp_path):
    cases = [(trial(), {}), (trial(wedge(seed=1)), {}), (trial(), {"seed": 1}), (trial(), {"effect": "duration"})]
    for _ in range(2):
        assert [numbers(data, cache=tmp_path, **own) for data, own in cases] == [
            numbers(data, **own) for data, own in cases
        ]
        files = list(tmp_path.iterdir())
        assert len(files) == 4
        files[0].write_bytes(files[0].read_bytes()[:100])
    curves = [sw.crossfit(trial(), learner=SMALL, cache=tmp_path).learning_curves for _ in range(2)]
    pd.testing.assert_frame_equal(*curves)

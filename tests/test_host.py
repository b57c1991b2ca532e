"""Living inside someone else's program."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch
from lightning.pytorch import Callback

import swtorch as sw
from tests.trials import SMALL, numbers, trial

pytestmark = pytest.mark.slow


def python(code, folder, **environment):
    paths = {"PYTHONPATH": str(Path(__file__).parents[1])}
    clean = {name: value for name, value in os.environ.items() if not name.startswith(("KMP_", "TORCH", "PYTORCH"))}
    return subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=clean | paths | environment, capture_output=True, text=True
    )


def test_only_what_is_needed_is_imported(tmp_path):
    code = """
import contextlib, io, sys
import swtorch as sw
assert not {"torch", "lightning", "pandas"} & set(sys.modules)
from swtorch.cli import main
for words in (["--help"], ["fit", "--help"]):
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
        main(words)
sw.simulation.Wedge(shape="interactions").draw().frame.assign(note="seen").to_csv("trial.csv")
roles = "--outcome y --cluster cluster --period period --start start --covariates w,x1,x2,x3,x4 --text note"
for line in ("init trial.csv", f"check trial.csv {roles}"):
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            main(line.split())
    except SystemExit as stop:
        assert not stop.code
assert not {"torch", "lightning"} & set(sys.modules)
sw.fit(sw.simulation.Wedge().draw().trial, learner=["linear", "tree"]).summary()
print("lightning" in sys.modules)
"""
    done = python(code, tmp_path)
    assert (done.stdout, done.stderr) == ("False\n", "")


def test_a_fit_in_a_slurm_job_leaves_no_trace(tmp_path):
    code = """
import logging, os, random, signal, warnings
import numpy, torch
import swtorch as sw
trial = sw.simulation.Wedge(cell_size=4).draw().trial
def state():
    return (
        dict(os.environ), random.getstate(), numpy.random.get_state()[1].tolist(), torch.get_rng_state().tolist(),
        torch.get_num_threads(), torch.is_grad_enabled(), torch.are_deterministic_algorithms_enabled(),
        logging.root.level, list(logging.root.handlers),
        signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM),
    )
before = state()
result = sw.fit(trial)
assert result.method["learner"] == "neural"
changed = [(a, b) for a, b in zip(before, state()) if a != b]
assert not changed, [set(a.items()) ^ set(b.items()) if isinstance(a, dict) else b for a, b in changed]
"""
    job = {"SLURM_NTASKS": "4", "SLURM_PROCID": "2", "SLURM_LOCALID": "2", "SLURM_NODEID": "1", "SLURM_JOB_NAME": "job"}
    done = python(code, tmp_path, WORLD_SIZE="4", LOCAL_RANK="2", SLURM_JOB_ID="1", **job)
    assert (done.returncode, done.stdout, done.stderr, list(tmp_path.iterdir())) == (0, "", "", [])


class Interrupt(Callback):
    def on_train_batch_start(self, *arguments):
        raise KeyboardInterrupt


def test_ctrl_c_reaches_the_caller_and_keeps_working():
    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        sw.fit(trial(), learner=sw.Neural(callbacks=[Interrupt()]))
    assert signal.getsignal(signal.SIGINT) is handler


def test_worker_threads_agree_with_the_main_one():
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda _: numbers(trial(), learner=SMALL), range(2)))
    assert results == [numbers(trial(), learner=SMALL)] * 2


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_the_callers_gradient_mode_does_not_matter(mode):
    with mode():
        inside = numbers(trial(), learner=SMALL)
    assert inside == numbers(trial(), learner=SMALL)


def test_the_callers_default_dtype_does_not_matter():
    torch.set_default_dtype(torch.float64)
    try:
        inside = numbers(trial(), learner=SMALL)
    finally:
        torch.set_default_dtype(torch.float32)
    assert inside == pytest.approx(numbers(trial(), learner=SMALL), rel=1e-6)


def test_the_progress_bar_goes_to_stderr_and_only_when_wanted(capsys):
    numbers(trial(), learner=SMALL)
    assert capsys.readouterr() == ("", "")
    numbers(trial(), learner=SMALL, progress=True)
    out, error = capsys.readouterr()
    assert (out, "Training neural" in error, "100%" in error) == ("", True, True)


def test_every_public_name_resolves():
    assert [name for name in sw.__all__ if not hasattr(sw, name)] == []

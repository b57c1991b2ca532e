"""A cache never gives an answer that a fresh run would not."""

import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest
import torch
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import swtorch as sw
from swtorch.simulation import Wedge, run_study
from tests.trials import numbers, trial

pytestmark = pytest.mark.slow

DESIGNS = {"small": Wedge(clusters=8, sequences=4, cell_size=3)}


def estimates(method, cache, replicates=2):
    return run_study(DESIGNS, {"method": method}, replicates, cache=cache)["estimate"].tolist()


def test_an_edit_to_swtorch_empties_them(tmp_path):
    shutil.copytree(Path(sw.__file__).parent, tmp_path / "swtorch", ignore=shutil.ignore_patterns("__pycache__"))
    code = """
import swtorch as sw
design, options = sw.simulation.Wedge(clusters=8, sequences=4), {"learner": "linear"}
print(sw.fit(design.draw().trial, cache="fits", **options).estimate)
print(sw.simulation.run_study({"a": design}, {"b": options}, 1, cache="studies")["estimate"][0])
"""

    def run():
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment).split()

    before = run()
    with (tmp_path / "swtorch" / "nuisance" / "linear.py").open("a") as source:
        source.write("\nLinear.fit = PeriodMeans.fit\n")
    assert [old == new for old, new in zip(before, run(), strict=True)] == [False, False]


def logging_to(log, fail_while=None):
    """A method that leaves a mark for each call, and fails while some file exists."""

    def method(drawn):
        with open(log, "a") as marks:
            marks.write("x")
        if fail_while and os.path.exists(fail_while) and os.path.getsize(log) == 2:
            raise RuntimeError("the licence server is down")
        if os.path.basename(log) == "interrupted" and os.path.getsize(log) == 12:
            raise KeyboardInterrupt
        return drawn.frame["y"][0], 1, -2, 2

    return method


def test_only_a_failed_replicate_is_run_again(tmp_path):
    (outage := tmp_path / "outage").touch()
    methods = {"flaky": logging_to(tmp_path / "log", outage)}
    assert run_study(DESIGNS, methods, 3, cache=tmp_path / "cache")["error"].notna().tolist() == [False, True, False]
    outage.unlink()
    assert run_study(DESIGNS, methods, 3, cache=tmp_path / "cache")["error"].isna().all()
    assert (tmp_path / "log").read_text() == "x" * 4


def test_a_study_goes_on_where_it_stopped_and_takes_more_trials_and_methods(tmp_path):
    methods = {"own": logging_to(tmp_path / "interrupted")}
    with pytest.raises(KeyboardInterrupt):
        run_study(DESIGNS, methods, 13, cache=tmp_path / "cache")
    run_study(DESIGNS, methods, 13, cache=tmp_path / "cache")
    methods["plain"] = {"learner": "none"}
    resumed = run_study(DESIGNS, methods, 15, cache=tmp_path / "cache")
    assert len((tmp_path / "interrupted").read_text()) == 12 + 3 + 2
    pd.testing.assert_frame_equal(
        resumed.drop(columns="seconds"), run_study(DESIGNS, methods, 15).drop(columns="seconds")
    )
    assert not run_study(DESIGNS, methods, 15, cache=tmp_path / "cache", seed=1)["estimate"].equals(resumed["estimate"])


def defined(source):
    exec(source, names := {"__name__": "__main__", "lock": threading.Lock()})
    return names["method"]


@pytest.mark.parametrize(
    "source",
    [
        "method = lambda drawn: (VALUE, 1, 0, 2)",
        "def method(drawn, value=VALUE): return value, 1, 0, 2",
        "SETTINGS = {'value': VALUE}\ndef method(drawn):\n    with lock: return SETTINGS['value'], 1, 0, 2",
        "def helper(n): return helper(n - 1) if n else VALUE\ndef method(drawn): return helper(2), 1, 0, 2",
        "method = (lambda value: lambda drawn: (value, 1, 0, 2))(VALUE)",
        "class Own:\n    value = VALUE\n    def __call__(self, drawn): return self.value, 1, 0, 2\nmethod = Own()",
        "import functools\nmethod = functools.partial(lambda value, drawn: (value, 1, 0, 2), VALUE)",
    ],
)
def test_an_edit_to_the_users_code_is_noticed(tmp_path, source):
    for value in (1, 2, 1):
        assert estimates(defined(source.replace("VALUE", str(value))), tmp_path) == [value] * 2
    assert len(list(tmp_path.iterdir())) == 2


def test_a_learner_may_hold_a_lambda(tmp_path):
    def learner(power):
        return make_pipeline(FunctionTransformer(lambda x: x**power), Ridge())

    for power in (1, 2, 1):
        assert numbers(trial(), learner=learner(power), cache=tmp_path) == numbers(trial(), learner=learner(power))
    assert len(list(tmp_path.iterdir())) == 2


class Line(torch.nn.Linear):
    def forward(self, x, period):
        return super().forward(x)


@pytest.mark.parametrize("cached", [False, True])
def test_a_study_takes_a_network_from_a_lambda(tmp_path, cached):
    learner = sw.Neural(network=lambda inputs, periods: Line(inputs, 1), steps=2, members=1)
    assert pd.notna(estimates({"learner": learner}, tmp_path if cached else None, replicates=1)).all()


def test_a_renamed_covariate_is_reported_by_its_new_name(tmp_path):
    drawn = Wedge().draw()
    for name in ("x1", "age"):
        data = sw.Trial(drawn.frame.rename(columns={"x1": name}), **drawn.columns | {"covariates": name})
        method = sw.fit(data, learner="linear", cluster_summaries=True, cache=tmp_path).method
        assert f"mean of {name}" in method["cluster_summaries"]

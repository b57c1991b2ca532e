"""What can be checked of the GPU path without a GPU."""

import os
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from sklearn.base import clone

import swtorch as sw
from swtorch._utils import devices
from swtorch._utils.progress import silent
from swtorch.cli import benchmark
from swtorch.inference import model
from swtorch.nuisance import job
from swtorch.nuisance.neural import ensemble, fitting, learner, training
from swtorch.nuisance.neural.inputs import Rows
from swtorch.nuisance.neural.recipe import Recipe, settled
from swtorch.nuisance.neural.start import Targets
from swtorch.nuisance.neural.trainer.batched import Batches, EnsembleModule
from swtorch.options import Options
from tests.trials import SMALL, numbers, small_qif, trial, wedge

pytestmark = pytest.mark.slow


class Normed(torch.nn.Module):
    """It draws from torch's generator both when it is made and as it trains."""

    def __init__(self, inputs, periods):
        super().__init__()
        layers = [torch.nn.Linear(inputs, 8), torch.nn.BatchNorm1d(8), torch.nn.Dropout(0.2), torch.nn.Linear(8, 1)]
        self.layers = torch.nn.Sequential(*layers)

    def forward(self, x, period):
        return self.layers(x)


@pytest.mark.parametrize(
    "options",
    [
        {"correction": "kc"},
        {"correlation": ["identity", "fitted", "individual", "trend", np.eye(4)[::-1]], "solver": "cue"},
    ],
)
@small_qif
def test_the_equations_make_no_tensor_on_the_default_device(options):
    data = trial(wedge(starts=(2, 3, 4) * 10).sample(frac=0.8, random_state=0), individual="person")
    with torch.device("meta"):
        found = sw.fit(data, learner="none", device="cpu", **options).to_dict()
    assert found == sw.fit(data, learner="none", device="cpu", **options).to_dict()


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("pooled", [False, True])
def test_a_step_stays_on_its_device_and_reads_nothing_back(monkeypatch, stream, pooled):
    """Meta tensors refuse both to mix with the host's and to give up a value."""
    meta = torch.device("meta")

    def train(self, network, advance):
        rows, members, recipe = self.rows, self.members, self.recipe
        if not stream:
            moved = Rows.__new__(Rows)
            tensors = {name: value.to(meta) for name, value in vars(rows).items() if torch.is_tensor(value)}
            vars(moved).update(
                vars(rows) | tensors, device=meta, targets=Targets(*(item.to(meta) for item in rows.targets))
            )
            rows = moved
        module = EnsembleModule(network, Batches(rows, members, recipe, meta), recipe, silent).to(meta)
        optimizer = module.configure_optimizers()
        module.on_train_start()
        batch = next(iter(module.batches))
        loss = module.training_step(batch, 0)
        loss.backward()
        optimizer.step()
        module.on_train_batch_end(loss, batch, 0)
        assert module.batches.members.draw(0, 4).device == rows.device
        raise StopAsyncIteration({item.device for item in (loss, *batch, *module.parameters(), *module.buffers())})

    monkeypatch.setattr(training.Training, "together", train)
    with pytest.raises(StopAsyncIteration) as stop:
        sw.fit(trial(), learner=sw.Neural(products=True, learned_summaries=2), pool_periods=pooled)
    assert stop.value.args[0] == {meta}


def two_devices(monkeypatch):
    monkeypatch.setattr(learner, "training_devices", lambda name: ["cpu", "cpu"])
    monkeypatch.setattr(learner, "LARGE_STEP", 0)


def test_each_device_has_a_process_and_whole_repeats(monkeypatch, tmp_path):
    def network(inputs, periods):
        (tmp_path / str(os.getpid())).touch()
        return Normed(inputs, periods)

    recipe = clone(SMALL).set_params(network=network)
    expected = sw.crossfit(trial(), learner=recipe, repeats=3).predictions
    (tmp_path / str(os.getpid())).unlink()
    two_devices(monkeypatch)
    assert sw.crossfit(trial(), learner=recipe, repeats=3).predictions.to_numpy() == pytest.approx(expected, abs=1e-4)
    processes = {path.name for path in tmp_path.iterdir()}
    assert processes
    assert str(os.getpid()) not in processes


@pytest.mark.parametrize("network", [None, Normed])
def test_another_default_device_changes_nothing(network):
    recipe = clone(SMALL).set_params(network=network)
    with torch.device("meta"):
        found = numbers(trial(), learner=recipe)
        assert torch.get_default_device().type == "meta"
    assert found == numbers(trial(), learner=recipe)


@pytest.fixture
def gpus(monkeypatch):
    """Stand-ins for two GPUs, of which the second is the current one. The list holds each that was made current."""
    current = [1]
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda **_: True)
    monkeypatch.setattr(torch.cuda, "current_device", lambda: current[-1])
    monkeypatch.setattr(torch.cuda, "set_device", lambda device: current.append(getattr(device, "index", device)))
    return current


@pytest.mark.parametrize(
    ("option", "own", "index"), [("auto", "auto", 1), ("cuda:0", "cpu", 0), ("cuda", "auto", 1), ("auto", "cuda:0", 0)]
)
def test_training_takes_the_current_gpu_or_the_named_one_and_puts_all_back(monkeypatch, gpus, option, own, index):
    def train(recipe, task, device, *others):
        os.environ["CUDA_DEVICE_ORDER"] = "PCI_BUS_ID"  # as Lightning does
        raise StopAsyncIteration(device, torch.cuda.current_device())

    monkeypatch.delenv("CUDA_DEVICE_ORDER", raising=False)
    monkeypatch.setattr(fitting, "_train", train)
    with pytest.raises(StopAsyncIteration) as stop:
        sw.fit(trial(), learner=sw.Neural(device=own), device=option)
    assert stop.value.args == (torch.device("cuda", index), index)
    assert gpus[-1] == 1
    assert "CUDA_DEVICE_ORDER" not in os.environ


def test_auto_keeps_small_equations_on_the_host_and_a_users_module_in_32_bits(gpus):
    assert sw.fit(trial(), learner="linear", randomization_test=True).method["device"] == "cpu"
    assert devices.float64_device("auto", large=True).type == devices.float64_device("cuda", large=False).type == "cuda"
    precisions = [fitting.training_precision(sw.Neural(network=own), torch.device("cuda", 0)) for own in (None, Normed)]
    assert precisions == ["bf16", "32"]


def test_prediction_is_not_padded_beyond_the_rows(monkeypatch):
    widths, gather = [], Rows.gather
    monkeypatch.setitem(ensemble.PREDICTION_BLOCK, "cpu", ensemble.PREDICTION_BLOCK["cuda"])
    monkeypatch.setattr(
        Rows, "gather", lambda self, rows, split: widths.append(rows.shape[1]) or gather(self, rows, split)
    )
    sw.crossfit(trial(), learner=SMALL)
    assert widths[-1] == 240


def test_a_module_of_ones_own_gives_the_same_answer_beside_other_threads():
    recipes = [clone(SMALL).set_params(network=own) for own in (Normed, None, Normed, None)]
    expected = [numbers(trial(), learner=recipe) for recipe in recipes[:2]] * 2
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda recipe: numbers(trial(), learner=recipe), recipes)) == expected


def test_folds_spread_over_several_devices_still_see_only_their_training_clusters(monkeypatch):
    two_devices(monkeypatch)
    frame = wedge()
    before = sw.crossfit(trial(frame), learner=SMALL, debias=False)
    own = before.folds[0] == 4
    after = sw.crossfit(trial(frame.assign(score=frame["score"].mask(own, 100))), learner=SMALL, debias=False)
    assert ((after.predictions[0] == before.predictions[0]) == own).all()
    assert sorted(set(before.learning_curves["fold"])) == [0, 1, 2, 3, 4]


def test_running_out_of_memory_says_what_to_change(monkeypatch):
    def full(*arguments):
        raise torch.OutOfMemoryError("CUDA out of memory")

    for module, name in ((model, "fit_bases"), (training.Training, "together")):
        monkeypatch.setattr(module, name, full)
        with pytest.raises(MemoryError, match=r"device='cpu'.*batch_size"):
            sw.fit(trial(), learner=SMALL)


def test_a_sample_of_clusters_debiases_a_large_trial_as_all_of_them_do(monkeypatch):
    data = sw.simulation.Wedge(clusters=400, sequences=3, cell_size=3).draw().trial
    estimate, error = numbers(data, learner=SMALL)
    monkeypatch.setattr(job, "ANCHOR_ROWS", 500)
    monkeypatch.setattr(job, "ANCHOR_CLUSTERS", 50)
    assert 0 < abs(numbers(data, learner=SMALL)[0] - estimate) < 0.05 * error


def test_a_list_of_devices_is_shared_among_and_must_be_of_one_kind(gpus):
    assert Options(device=[torch.device("cuda", 1), "cuda:0"]).device == Options(device="cuda:1, cuda:0").device
    assert devices.training_devices("cuda:1,cuda:0") == ["cuda:1", "cuda:0"]
    assert devices.training_device("cuda:1,cuda:0") == torch.device("cuda", 1)
    for wrong, cause in ((["cpu", "cuda:0"], "one kind"), (["cuda:0", "cuda:2"], "not available"), ([], "must be")):
        with pytest.raises(ValueError, match=cause):
            sw.fit(trial(), device=wrong)


def test_a_gpu_gets_larger_networks_only_in_a_large_trial():
    sizes = {
        (rows, on_gpu): settled(Recipe(), rows, 4, 100, on_gpu).width
        for rows in (10**4, 10**6)
        for on_gpu in (False, True)
    }
    assert sizes[10**4, True] == sizes[10**4, False] == sizes[10**6, False] < sizes[10**6, True]
    assert settled(Recipe(width=5), 10**6, 4, 100, on_gpu=True).width == 5


def test_the_benchmark_passes_a_device_that_agrees_and_fails_one_that_does_not(run, monkeypatch):
    monkeypatch.setattr(benchmark, "TOLERANCES", {"linear": benchmark.TOLERANCES["linear"]})
    status, out, _ = run("benchmark", "--rows", 10_000)
    assert (status, out.splitlines()[-1].split()[:3]) == (0, ["linear", "auto", "yes"])
    fit = sw.fit
    monkeypatch.setattr(
        sw, "fit", lambda *given, **own: fit(*given, **own, seed=int(own["device"] == "cpu")), raising=False
    )
    status, out, _ = run("benchmark", "--rows", 10_000)
    assert (status, "NO" in out) == (1, True)


def test_a_column_is_sent_to_its_device_once_and_let_go_afterwards():
    meta, column, passing = torch.device("meta"), np.arange(5.0), np.arange(3.0)
    with devices.sending_once():
        first, gone = devices.resident(column, meta), weakref.ref(devices.resident(passing, meta))
        assert devices.resident(column, meta) is first
        assert gone() is not None
        del passing
        assert gone() is None
    assert devices.resident(column, meta) is not first

"""What can be checked of the GPU path without a GPU."""

import numpy as np
import pytest
import torch

import swtorch as sw
from swtorch.analysis import model
from swtorch.nuisance import crossfit
from swtorch.nuisance.neural import learner, training
from swtorch.nuisance.neural.inputs import Rows
from swtorch.nuisance.neural.module import Batches, EnsembleModule
from swtorch.progress import silent
from tests.trials import SMALL, numbers, small_qif, trial, wedge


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

    def train(network, rows, members, recipe, device, advance):
        if not stream:
            moved = Rows.__new__(Rows)
            tensors = {name: value.to(meta) for name, value in vars(rows).items() if torch.is_tensor(value)}
            vars(moved).update(vars(rows) | tensors, device=meta, outcomes=[item.to(meta) for item in rows.outcomes])
            rows = moved
        module = EnsembleModule(network, Batches(rows, members, recipe, meta), recipe, silent).to(meta)
        optimizer = module.configure_optimizers()
        module.on_train_start()
        batch = next(iter(module.batches))
        loss = module.training_step(batch, 0)
        loss.backward()
        optimizer.step()
        module.on_train_batch_end(loss, batch, 0)
        raise StopAsyncIteration({item.device for item in (loss, *batch, *module.parameters(), *module.buffers())})

    monkeypatch.setattr(training, "train", train)
    with pytest.raises(StopAsyncIteration) as stop:
        sw.fit(trial(), learner=sw.Neural(products=True, learned_summaries=2), pool_periods=pooled)
    assert stop.value.args[0] == {meta}


def test_folds_spread_over_several_devices_still_see_only_their_training_clusters(monkeypatch):
    monkeypatch.setattr(learner, "training_devices", lambda name: ["cpu", "cpu"])
    frame = wedge()
    before = sw.crossfit(trial(frame), learner=SMALL, debias=False)
    own = before.folds[0] == 4
    after = sw.crossfit(trial(frame.assign(score=frame["score"].mask(own, 99))), learner=SMALL, debias=False)
    assert ((after.predictions[0] == before.predictions[0]) == own).all()
    assert sorted(set(before.learning_curves["fold"])) == [0, 1, 2, 3, 4]


def test_running_out_of_memory_says_what_to_change(monkeypatch):
    def full(*arguments):
        raise torch.OutOfMemoryError("CUDA out of memory")

    for module, name in ((model, "fit_bases"), (training, "train")):
        monkeypatch.setattr(module, name, full)
        with pytest.raises(MemoryError, match=r"device='cpu'.*batch_size"):
            sw.fit(trial(), learner=SMALL)


def test_a_sample_of_clusters_levels_a_large_trial_as_all_of_them_do(monkeypatch):
    data = sw.simulation.Wedge(clusters=400, sequences=3, cell_size=3).draw().trial
    estimate, error = numbers(data, learner=SMALL)
    monkeypatch.setattr(crossfit, "ANCHOR_ROWS", 500)
    monkeypatch.setattr(crossfit, "ANCHOR_CLUSTERS", 50)
    assert 0 < abs(numbers(data, learner=SMALL)[0] - estimate) < 0.05 * error

"""Lightning's modules, callbacks and loggers, as its users know them."""

from collections import defaultdict

import lightning.pytorch as pl
import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch import callbacks as standard
from lightning.pytorch.loggers import CSVLogger
from sklearn.base import BaseEstimator, clone
from torch import nn

import swtorch as sw
from tests.trials import SMALL, noted, numbers, squared_error, trial, wedge

pytestmark = pytest.mark.slow


class Line(pl.LightningModule):
    def __init__(self, n_inputs, n_periods):
        super().__init__()
        self.save_hyperparameters()
        self.layer = nn.Linear(n_inputs, 1)

    def forward(self, x, period):
        return self.layer(x).squeeze(-1)

    def training_step(self, batch, batch_idx):
        return (batch["weight"] * (self(batch["x"], batch["period"]) - batch["y"]) ** 2).mean()

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), lr=0.1)


def own(network=Line, **settings):
    return sw.Neural(network=network, **{"members": 1, "steps": 24, "batch_size": 32} | settings)


def fitted(learner, frame=None, **options):
    return sw.crossfit(trial(frame), learner=learner, **{"folds": 2, "cluster_summaries": False} | options)


def test_a_module_trains_by_its_own_loss():
    class Quantile(Line):
        def training_step(self, batch, batch_idx):
            error = batch["y"] - self(batch["x"], batch["period"])
            return torch.maximum(0.9 * error, -0.1 * error).mean()

        def validation_step(self, batch, batch_idx):
            self.log("val_loss", self.training_step(batch, batch_idx))

    frame = wedge(size=20, effect=0)
    below = [
        (frame["score"] < fitted(own(kind, steps=90), frame, debias=False).predictions[0]).mean()
        for kind in (Line, Quantile)
    ]
    assert below == pytest.approx([0.5, 0.9], abs=0.08)


def test_epochs_schedulers_and_validation_on_other_clusters_with_a_regressors_target():
    seen, targets = defaultdict(list), []

    class Spy(Line):
        def training_step(self, batch, batch_idx):
            assert {name: tuple(value.shape[1:]) for name, value in batch.items()} == {
                "x": (5,),
                "period": (),
                "y": (),
                "weight": (),
            }
            seen[self, self.current_epoch] += batch["y"].tolist()
            seen[self, "rates"].append(self.optimizers().param_groups[0]["lr"])
            return super().training_step(batch, batch_idx)

        def validation_step(self, batch, batch_idx):
            seen[self, "held"] += batch["y"].tolist() if self.current_epoch == 0 else []

        def configure_optimizers(self):
            adam = super().configure_optimizers()
            return [adam], [torch.optim.lr_scheduler.StepLR(adam, 1, 0.5)]

    class Regressor(BaseEstimator):
        def fit(self, x, y):
            targets.append(y)
            return self

        def predict(self, x):
            return np.zeros(len(x))

    fitted(own(Spy, steps=12, batch_size=25))
    fitted(Regressor())
    first = next(iter(seen))[0]
    assert seen[first, "rates"] == [0.1] * 4 + [0.05] * 4 + [0.025] * 4  # five sites of 20 rows, and one held out
    assert seen[first, 0] != seen[first, 1]
    assert sorted(seen[first, 0]) == sorted(seen[first, 1])
    assert len(seen[first, "held"]) == 20
    assert sorted(seen[first, 0] + seen[first, "held"]) == pytest.approx(sorted(targets[0]), abs=1e-6)


class Recurrent(nn.Module):
    def __init__(self, n_inputs, n_periods):
        super().__init__()
        self.gru, self.norm, self.head = nn.GRU(n_inputs, 8, batch_first=True), nn.BatchNorm1d(8), nn.Linear(8, 1)

    def forward(self, x, period):
        if x.abs().max() > 1e6:  # which vmap cannot follow either
            raise AssertionError
        return self.head(self.norm(self.gru(x[:, None])[0][:, 0]))


def test_a_module_that_vmap_cannot_batch_trains_in_a_loop():
    frame = wedge(size=15)
    made = fitted(own(Recurrent, steps=75, linear_start=False), frame)
    assert squared_error(frame, made) < 0.5 * squared_error(frame, fitted("none", frame))


def test_a_lightning_module_without_a_step_trains_as_a_plain_one_with_a_note():
    class Plain(nn.Module):
        forward = Line.forward

        def __init__(self, n_inputs, n_periods):
            super().__init__()
            self.layer = nn.Linear(n_inputs, 1)

    class Stepless(Line):
        training_step = pl.LightningModule.training_step

    made = fitted(own(Stepless, steps=25, width=3))
    assert made.predictions.equals(fitted(own(Plain, steps=25)).predictions)
    assert noted(made, "no training_step", "configure_optimizers")
    assert noted(made, "did nothing: 'width'")


@pytest.mark.parametrize("network", [None, Line])
def test_early_stopping_stops_each_fold_blind_to_its_outcomes(network):
    stopper = standard.EarlyStopping("val_loss", patience=2, min_delta=0.02)
    learner = sw.Neural(network=network, members=1, steps=1000, batch_size=32, callbacks=[stopper])
    frame = wedge(size=10)
    before = fitted(learner, frame, debias=False)
    assert 0 < before.learning_curves["step"].max() < 300
    assert stopper.stopped_epoch > 0
    in_fold = before.folds[0] == 1
    spoiled = frame.assign(score=frame["score"].mask(in_fold, 20 * np.sin(frame["age"] / 5)))
    after = fitted(learner, spoiled, debias=False)
    assert after.predictions[in_fold].equals(before.predictions[in_fold])
    assert not after.predictions[~in_fold].equals(before.predictions[~in_fold])


def test_callbacks_that_do_not_interfere_change_no_prediction(tmp_path):
    recipe, frame = sw.Neural(steps=60, width=8, learned_summaries=1), wedge(size=10)
    frame["score"] += 3 * np.sin(frame["age"] / 5)
    watchers = [standard.EarlyStopping("val_loss", patience=99), standard.ModelCheckpoint(tmp_path)]
    watched = fitted(clone(recipe).set_params(callbacks=watchers), frame)
    assert watched.predictions.to_numpy() == pytest.approx(fitted(recipe, frame).predictions.to_numpy(), abs=1e-4)
    assert sorted(set(watched.learning_curves["step"])) == [0, 25, 50, 60]


@pytest.mark.parametrize(
    ("saving", "others"),
    [
        ({}, []),
        ({"monitor": "val_loss", "save_last": True}, []),
        ({"save_top_k": -1}, []),
        ({"every_n_train_steps": 5}, []),
        ({}, [standard.StochasticWeightAveraging(0.01, swa_epoch_start=2, device=None)]),
    ],
)
def test_a_checkpoint_reproduces_the_predictions(tmp_path, saving, others):
    checkpoint, frame = standard.ModelCheckpoint(tmp_path, **saving), wedge()
    made = fitted(own(callbacks=[checkpoint, *others]), frame, debias=False)
    assert "repeat0-fold1-member0" in checkpoint.best_model_path
    assert list(tmp_path.glob("repeat0-fold0-member0-*.ckpt"))

    held = made.folds[0] == 1
    training = frame[~held]
    age = (frame["age"] - training["age"].mean()) / training["age"].std(ddof=0)
    x = np.column_stack([age, pd.get_dummies(frame["ward"]), np.zeros(len(frame))])[held]
    output = Line.load_from_checkpoint(checkpoint.best_model_path)(torch.tensor(x, dtype=torch.float32), None)
    means = frame["month"].map(training.groupby("month")["score"].mean())
    expected = means[held] + (frame["score"] - means)[~held].std(ddof=0) * output.detach().numpy()
    assert made.predictions[0][held].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-4)


def test_a_checkpoint_of_the_built_in_networks_has_their_best_steps(tmp_path):
    class Last(pl.Callback):
        def on_fit_end(self, trainer, module):
            self.weights = module.state_dict()

    last, checkpoint = Last(), standard.ModelCheckpoint(tmp_path)
    fitted(sw.Neural(steps=100, sparsity=0, callbacks=[last, checkpoint]))
    saved = torch.load(checkpoint.best_model_path, weights_only=True)["state_dict"]
    assert all(torch.equal(saved[name], value) for name, value in last.weights.items())


@pytest.mark.parametrize("network", [None, Line])
def test_logs_tell_repeats_apart_and_leave_out_fits_on_the_side(tmp_path, network):
    watchers = [standard.LearningRateMonitor("epoch"), standard.ModelCheckpoint(tmp_path / "weights")]
    learner = sw.Neural(network=network, members=1, steps=25, logger=CSVLogger(tmp_path), callbacks=watchers)
    made = fitted([learner, "linear"], repeats=2, n_jobs=2)
    made.importance()
    log = pd.read_csv(next(tmp_path.rglob("metrics.csv")))
    losses, runs = log.dropna(subset="val_loss"), ["repeat"] if network is None else ["repeat", "fold", "member"]
    assert sorted(set(losses["repeat"])) == [0, 1]
    assert not losses.duplicated([*runs, "step"]).any()
    assert log.filter(like="lr-").notna().any(axis=None)
    assert len(list((tmp_path / "weights").iterdir())) == len(losses.drop_duplicates(runs))
    assert noted(made, "one by one")


class Writer(standard.BasePredictionWriter):
    pass


@pytest.mark.parametrize(
    ("callback", "network"),
    [
        *((standard.BatchSizeFinder(), network) for network in (None, Line)),
        *((standard.LearningRateFinder(), network) for network in (None, Line)),
        (Writer(), Line),
        (standard.LearningRateMonitor(), Line),
        (standard.StochasticWeightAveraging(0.1), None),
        (standard.ModelPruning("l1_unstructured"), None),
        (standard.BackboneFinetuning(), None),
        (standard.EarlyStopping("accuracy"), None),
        (standard.ModelCheckpoint(monitor="train_loss"), None),
    ],
)
def test_a_callback_that_cannot_act_is_refused_by_name(callback, network):
    with pytest.raises(ValueError, match=type(callback).__name__):
        fitted(own(network, callbacks=[callback]))


@pytest.mark.parametrize(
    ("callback", "network"),
    [
        (standard.GradientAccumulationScheduler({0: 3}), None),
        (standard.GradientAccumulationScheduler({0: 3}), Line),
        (standard.Timer({"seconds": 0}), None),
        (standard.Timer({"seconds": 0}), Line),
        (standard.ModelPruning("l1_unstructured", amount=0.3), Line),
        (standard.WeightAveraging(), Line),
    ],
)
def test_a_callback_that_shapes_training_changes_the_predictions(callback, network):
    frame = wedge().eval("score = score + 3 * sin(age / 5)")
    with_it, without = (fitted(own(network, steps=50, callbacks=given), frame) for given in ([callback], None))
    assert not np.allclose(with_it.predictions, without.predictions)


@pytest.mark.parametrize("network", [None, Line])
@pytest.mark.parametrize(
    ("callback", "shown"),
    [
        (standard.TQDMProgressBar(), "Epoch"),
        (standard.RichProgressBar(), "Epoch"),
        (standard.ModelSummary(), "Params"),
        (standard.RichModelSummary(), "Params"),
        (standard.LambdaCallback(on_validation_end=lambda *_: print("judged")), "judged"),
    ],
)
def test_a_callback_that_reports_is_heard(capsys, caplog, network, callback, shown):
    caplog.set_level("INFO", "lightning.pytorch")
    fitted(own(network, steps=25, callbacks=callback))
    assert shown in "".join(capsys.readouterr()) + caplog.text


def test_the_monitors_write_to_the_logger(tmp_path):
    watchers = [standard.DeviceStatsMonitor(cpu_stats=True), standard.ThroughputMonitor(lambda batch: len(batch["y"]))]
    fitted(own(callbacks=watchers, logger=CSVLogger(tmp_path)))
    header = next(tmp_path.rglob("metrics.csv")).read_text().splitlines()[0]
    assert "cpu_percent" in header
    assert "samples" in header


def test_a_failing_module_is_named_and_its_weights_are_saved(tmp_path):
    class Failing(Line):
        def training_step(self, batch, batch_idx):
            return batch["target"]

    with pytest.raises(sw.LearnerError, match="Failing failed in fold 0: KeyError"):
        fitted(own(Failing, callbacks=[standard.OnExceptionCheckpoint(tmp_path)]))
    assert list(tmp_path.glob("*.ckpt"))


def test_an_instance_is_no_class():
    with pytest.raises(ValueError, match=r"not an instance.*network=Line"):
        fitted(own(Line(4, 4)))


def test_a_device_may_be_torchs_own():
    expected, device = numbers(trial(), learner=SMALL), torch.device("cpu")
    assert numbers(trial(), learner=SMALL, device=device) == expected
    assert numbers(trial(), learner=clone(SMALL).set_params(device=device)) == expected
    with pytest.raises(ValueError, match="device must be"):
        sw.fit(trial(), device=torch.device("meta"))


def test_a_module_trains_on_observed_outcomes_in_separate_periods_and_leaves_torchs_generator_alone():
    frame, state = wedge(size=10), torch.get_rng_state()
    frame["score"] = frame["score"].mask(frame.index % 5 == 0)
    made = fitted(own(steps=20), frame, missing_outcomes="model", pool_periods=False)
    assert squared_error(frame, made) < 2  # the noise has a variance of 1.25, and the covariates add 3
    assert torch.equal(state, torch.get_rng_state())


def test_a_modules_own_callbacks_may_watch_what_it_logs_at_the_end_of_an_epoch(tmp_path):
    class Configured(Line):
        def on_train_epoch_end(self):
            self.log("distance", abs(self.current_epoch - 2.0))

        def configure_callbacks(self):
            return standard.ModelCheckpoint(tmp_path, monitor="distance")

    third_epoch = fitted(own(Configured, steps=24, batch_size=25)).predictions
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        f"repeat0-fold{k}-member0-epoch=2-step=12.ckpt" for k in (0, 1)
    ]
    assert third_epoch.equals(fitted(own(Configured, steps=12, batch_size=25)).predictions)


@pytest.mark.parametrize("network", [None, Line])
def test_a_shared_callback_that_stops_training_gets_a_note(network):
    class Stop(pl.Callback):
        def on_validation_end(self, trainer, module):
            trainer.should_stop = True

    assert noted(fitted(own(network, steps=50, callbacks=[Stop()])), "Derive it from EarlyStopping")
    assert not noted(fitted(own(network, steps=50, callbacks=[pl.Callback()])), "Derive it")


def test_the_default_logger_keeps_every_run_and_a_cache_silences_none(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        fitted(own(None, steps=25, logger=True), repeats=2, cache="cache")
    assert [list(pd.read_csv(file)["repeat"]) for file in tmp_path.rglob("metrics.csv")] == [[0, 1], [0, 1]]


def test_a_function_is_called_with_the_real_sizes_alone_and_its_module_trains_itself():
    sizes = set()

    def make(n_inputs, n_periods):
        sizes.add((n_inputs, n_periods))
        return Line(n_inputs, n_periods)

    assert fitted(own(make)).predictions.equals(fitted(own(Line)).predictions)
    assert sizes == {(5, 4)}


def test_lazy_layers_train():
    class Lazy(nn.Module):
        forward = Line.forward

        def __init__(self, n_inputs, n_periods):
            super().__init__()
            self.layer = nn.LazyLinear(1)

    assert squared_error(wedge(), fitted(own(Lazy, steps=75, linear_start=False))) < 2  # 4.3 without covariates

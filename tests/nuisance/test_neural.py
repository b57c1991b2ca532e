import numpy as np
import pytest
import torch
from lightning.pytorch import Callback
from lightning.pytorch.loggers import CSVLogger
from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks

import swtorch as sw
from experiments.manual.examples import ROOT, blocks
from swtorch.nuisance.neural.knots import knots
from swtorch.simulation import Paper, Wedge
from tests.trials import SMALL, numbers, trial, wedge

pytestmark = pytest.mark.slow

MODELS = ROOT / "models"


def small(**changes):
    return clone(SMALL).set_params(**changes)


def error_of(drawn, learner, **options):
    """The mean squared distance from the true nuisance function, about the period means."""
    error = sw.crossfit(drawn.trial, learner=learner, **options).predictions[0] - drawn.frame["g"]
    return error.groupby(drawn.frame["period"]).var().mean()


@pytest.fixture(scope="module")
def curved():
    return Wedge(clusters=24, sequences=3, cell_size=20, shape="interactions").draw()


def test_it_learns_what_a_line_cannot(curved):
    assert error_of(curved, "neural") < 0.25 * error_of(curved, "linear")


def test_predictions_do_not_jitter_between_periods():
    """Each person's outcomes lie on a line in time, which the covariance removes if their predictions do too."""
    noise_free = Paper(effect="duration", clusters=1000, version="published").draw().trial
    with pytest.warns(sw.AnalysisWarning, match="hardly change over time"):
        result = sw.fit(noise_free, effect="duration")
    assert result.std_error < 0.003  # release 1 has 0.0007 on average, and release 2, whose inputs jitter, 0.008


@pytest.mark.parametrize("pooled", [True, False])
def test_each_period_gets_its_own_function(pooled):
    frame = wedge(size=40, effect=0)
    sign = np.where(frame["month"].isin([1, 4]), 1, -1)  # neither constant nor a trend
    frame["score"] = 3 * sign * np.abs(frame["age"] - 50) / 10 + np.random.default_rng(0).normal(size=len(frame))
    result = sw.fit(trial(frame), learner=sw.Neural(members=2), pool_periods=pooled, folds=2)
    assert result.diagnostics.r_squared["r_squared"].min() > 0.75  # the truth explains 0.87


def test_separate_periods_share_nothing():
    frame, options = wedge(size=12), {"learner": SMALL, "pool_periods": False, "debias": False}
    swapped = frame.assign(score=frame["score"].mask(frame["month"] == 4, -frame["score"]))
    before, after = (sw.crossfit(trial(table), **options).predictions[0] for table in (frame, swapped))
    assert (before - after)[frame["month"] < 4].abs().max() < 1e-4


def test_all_networks_train_in_one_trainer_and_report_to_its_callbacks_and_logger(tmp_path):
    class Watch(Callback):
        runs = steps = 0

        def on_train_start(self, trainer, module):
            self.runs += 1

        def on_train_batch_end(self, trainer, module, outputs, batch, index):
            self.steps, self.networks = self.steps + 1, len(batch.target)

    watch = Watch()
    learner = sw.Neural(steps=50, members=3, width=4, callbacks=[watch], logger=CSVLogger(tmp_path))
    curves = sw.fit(trial(), learner=learner, pool_periods=False).learning_curves
    assert (watch.runs, watch.steps, watch.networks) == (1, 50, 5 * 4 * 3)
    assert (sorted(set(curves["step"])), curves["fold"].nunique()) == ([0, 25, 50], 5)
    assert "val_loss" in next(tmp_path.rglob("metrics.csv")).read_text()


def test_early_stopping_saves_a_network_that_memorises_noise():
    drawn = Wedge(clusters=20, sequences=3, cell_size=4, shape="noise", cohort=True, person_sd=3).draw()
    learner = sw.Neural(sparsity=0, steps=2000, patience=50)
    curves = sw.crossfit(drawn.trial, learner=learner).learning_curves
    assert curves["step"].max() < 1000
    assert error_of(drawn, learner) < 0.25 * 3**2


@pytest.mark.parametrize("rate", [1e3, 1e30])
def test_divergence_is_an_error(rate):
    with pytest.raises(sw.LearnerError, match=r"diverged.*learning_rate"):
        sw.fit(trial(), learner=small(learning_rate=rate, sparsity=0))


def test_streaming_gives_the_same_result():
    assert numbers(trial(), learner=small(stream=True)) == numbers(trial(), learner=small(stream=False))


def test_mixed_precision_learns_too(curved):
    assert error_of(curved, sw.Neural(precision="bf16", steps=100, members=1), folds=2) < 0.6 * error_of(
        curved, "linear"
    )


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@pytest.mark.parametrize("stream", [False, True])
def test_on_cuda(curved, stream):
    assert error_of(curved, sw.Neural(stream=stream), device="cuda") < 0.25 * error_of(curved, "linear")
    assert numbers(curved.trial, device="cuda") == pytest.approx(numbers(curved.trial, device="cpu"))


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.toml")), ids=lambda path: path.stem)
def test_each_recipe_learns(curved, path):
    recipe = sw.Neural.from_toml(path).set_params(steps=75, members=1, batch_size=128)
    assert error_of(curved, recipe, folds=2) < 0.8 * error_of(curved, "linear", folds=2)


def test_a_recipes_path_is_a_learner(tmp_path):
    (tmp_path / "mine.toml").write_text("width = 8\nsteps = 25\nmembers = 2\nbatch_size = 32\n")
    assert numbers(trial(), learner=str(tmp_path / "mine.toml")) == numbers(trial(), learner=SMALL)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("widht = 8", "Unknown key 'widht'.*'width'"),
        ("width = -1", "width must be a whole number of at least 1 or 'auto', not -1"),
        ("learning_rate = 'fast'", "learning_rate must be a number"),
        ("network = 'os.system'", "Unknown key 'network'"),
        ("width =", "not valid TOML"),
    ],
)
def test_a_bad_recipe_names_the_key_and_what_it_accepts(tmp_path, content, message):
    (tmp_path / "bad.toml").write_text(content)
    with pytest.raises(ValueError, match=message):
        sw.fit(trial(), learner=tmp_path / "bad.toml")


def test_a_researchers_own_module_learns_repeatably_and_leaves_the_generator_alone(curved):
    shown = {}
    exec(blocks(ROOT / "docs" / "own-network.md")[0].code, shown)
    learner = sw.Neural(network=shown["Residual"], members=2)
    state = torch.get_rng_state()
    first, second = (error_of(curved, learner, folds=2) for _ in range(2))
    assert first == second < 0.7 * error_of(curved, "linear", folds=2)
    assert torch.equal(state, torch.get_rng_state())


def test_a_module_with_the_wrong_signature_is_explained():
    with pytest.raises(sw.LearnerError, match=r"Linear must map x \(rows, \d+\) and period"):
        sw.fit(trial(), learner=small(network=lambda inputs, periods: torch.nn.Linear(inputs, 1)))


def test_it_is_a_scikit_learn_regressor():
    x = np.random.default_rng(0).normal(size=(900, 3))
    y = 100 + x[:, 0] * x[:, 1] + np.abs(x[:, 2])
    model = clone(sw.Neural(members=2)).fit(x[:700], y[:700], groups=np.arange(700) % 20)
    assert model.score(x[700:], y[700:]) > 0.9


def test_knots_close_in_on_a_threshold():
    value = np.linspace(-2, 2, 401)
    found = knots(torch.tensor(value)[None], torch.tensor(value**2 + (value > 0.333))[None], bins=8, jumps=1)[0].numpy()
    assert found[np.searchsorted(found, 0.333) + np.array([-1, 0])] == pytest.approx([0.33, 0.34])


@parametrize_with_checks([sw.Neural(width=8, steps=25, members=1, batch_size=32)])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_weights_decide_between_rows_that_disagree():
    x = np.tile(np.linspace(-1, 1, 100), 2)[:, None]
    y, weight = x[:, 0] * np.repeat([1, -1], 100), np.repeat([3, 1], 100)
    found = sw.Neural(steps=25).fit(x, y, sample_weight=weight).predict([[-0.8], [0.8]])
    assert found == pytest.approx([-0.4, 0.4], abs=0.12)

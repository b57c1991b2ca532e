"""A large trial is worked through in parts. Their size must not matter."""

import numpy as np
import pandas as pd
import pytest

import swtorch as sw
from swtorch.equations import cells
from swtorch.nuisance.neural import ensemble
from swtorch.nuisance.regression import matrix
from swtorch.trial import design, sample
from swtorch.trial.roles import row_order
from tests.trials import SMALL, small_qif, trial, wedge


def in_tiny_parts(monkeypatch):
    monkeypatch.setattr(cells, "CHUNK", 100)
    monkeypatch.setattr(sample, "ROWS_AT_ONCE", 37)
    monkeypatch.setattr(design, "LARGE_TABLE", 20)
    monkeypatch.setattr(row_order, "BLOCK", 11)
    monkeypatch.setattr(ensemble, "BLOCKS_AT_ONCE", 1)
    monkeypatch.setitem(ensemble.PREDICTION_BLOCK, "cpu", 200)
    monkeypatch.setitem(matrix.NUMBERS_AT_ONCE, "cpu", 400)


@pytest.mark.parametrize(
    "options",
    [
        {"learner": SMALL},
        {"correlation": "independence"},
        {"correlation": "qif", "effect": "duration"},
        {"correlation": ["identity", "fitted", "individual"], "estimand": "individual"},
    ],
    ids=str,
)
@small_qif
def test_small_parts_give_the_result_of_one(monkeypatch, options):
    frame = wedge(starts=(2, 3, 4) * 12).sample(frac=0.8, random_state=0)

    def analysed():
        result = sw.fit(trial(frame, individual="person"), **{"learner": "linear", **options})
        tables = [
            getattr(result.diagnostics, name) for name in ("balance", "r_squared", "influence", "characteristics")
        ]
        return result.tidy(), *tables, result.method["data_sha256"]

    *whole, digest = analysed()
    in_tiny_parts(monkeypatch)
    *parted, other_digest = analysed()
    assert other_digest == digest
    for expected, found in zip(whole, parted, strict=True):
        pd.testing.assert_frame_equal(found, expected, rtol=1e-4, atol=1e-6)


def test_a_sparse_sum_by_index_is_that_of_pandas(monkeypatch):
    rng = np.random.default_rng(0)
    index, table = rng.integers(4, size=50), rng.random((50, 3)) < 0.5
    monkeypatch.setattr(design, "LARGE_TABLE", 20)
    assert design.sum_by(index, table, 4).tolist() == pd.DataFrame(table).groupby(index).sum().to_numpy().tolist()

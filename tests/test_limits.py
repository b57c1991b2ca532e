"""What would fill memory or never end is refused at once."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import swtorch as sw
from swtorch._utils import limits
from swtorch.simulation import Wedge, run_study
from tests.results.saved import rewritten
from tests.trials import trial, wedge

ROWS = b"a,b\n" + b"1,2\n" * 2**19


@pytest.fixture
def _a_megabyte(monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED", 2**20)


@pytest.mark.slow
def test_a_small_gzip_of_six_gigabytes(tmp_path):
    (tmp_path / "trial.csv.gz").write_bytes(gzip.compress(ROWS, 9) * 3000)
    with pytest.raises(sw.DataError, match=r"too large.*unpack it first"):
        sw.read(tmp_path / "trial.csv.gz")


@pytest.mark.slow
@pytest.mark.usefixtures("_a_megabyte")
@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_large_file_is_read_unless_it_is_packed_beyond_belief(tmp_path, module):
    (tmp_path / "trial").write_bytes(module.compress(ROWS))
    with pytest.raises(sw.DataError, match="100 times a file's size"):
        sw.read(tmp_path / "trial")
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(30_000, 2)), columns=["a", "b"])
    (tmp_path / "trial").write_bytes(module.compress(frame.to_csv().encode()))
    assert len(sw.read(tmp_path / "trial")) == 30_000


@pytest.mark.usefixtures("_a_megabyte")
def test_archives(tmp_path):
    wedge().to_excel(tmp_path / "trial.xlsx")
    sw.fit(trial(), learner="none").save(tmp_path / "saved")
    for name, read in (("trial.xlsx", sw.read), ("saved", sw.load)):
        with zipfile.ZipFile(tmp_path / name, "a", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("large.npy", bytes(2**25))
        with pytest.raises(sw.DataError, match="too large"):
            read(tmp_path / name)


def test_a_stray_cell_in_the_far_corner_of_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(tmp_path / "trial.xlsx")
    with pytest.raises(sw.DataError, match=r"too large.*stray cell"):
        sw.read(tmp_path / "trial.xlsx")


@pytest.mark.parametrize(
    ("suffix", "write"), [("parquet", "to_parquet"), ("feather", "to_feather"), ("dta", "to_stata")]
)
def test_a_table_that_declares_too_many_cells(tmp_path, monkeypatch, suffix, write):
    getattr(wedge().drop(columns="ward"), write)(tmp_path / f"trial.{suffix}")
    monkeypatch.setattr(limits, "MAX_CELLS", 1000)
    with pytest.raises(sw.DataError, match="declares 240 rows"):
        sw.read(tmp_path / f"trial.{suffix}")


def test_a_saved_array_that_declares_more_than_it_holds(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)})
    with pytest.raises(sw.DataError, match=r"damaged.*declares 100,000,000,000,000 numbers"):
        sw.load(rewritten(tmp_path / "saved", {"vcov.npy": lambda _: header.getvalue()}))


@pytest.mark.parametrize(
    "call",
    [
        lambda: sw.fit(trial(), repeats=10**9),
        lambda: sw.fit(trial(), n_jobs=10**9),
        lambda: sw.fit(Wedge(clusters=20_000, sequences=2, cell_size=1).draw().trial, folds=10**9),
        lambda: sw.fit(Wedge(cell_size=2000).draw().trial, repeats=10_000),
        lambda: sw.fit(Wedge().draw().trial, learner="none").randomization_test(10**12),
        lambda: run_study({"a": Wedge()}, {"b": {}}, 10**12),
        lambda: Wedge(clusters=10**7),
        lambda: Wedge(cell_size=1e12),
        lambda: sw.fit(trial(), learner=sw.Neural(steps=10**12)),
        lambda: sw.fit(trial(), learner=sw.Neural(width=10**9)),
        lambda: sw.fit(trial(), learner=sw.Neural(members=10**9)),
    ],
)
def test_counts_without_end(call):
    with pytest.raises(ValueError, match=r"(at most|up to) [\d,]+"):
        call()


def test_many_draws_may_stand_for_all_of_few_allocations():
    test = sw.fit(trial(wedge(starts=(2, 2, 2, 4, 4, 4))), learner="none").randomization_test(10**12)
    assert (test.allocations, test.exact) == (20, True)

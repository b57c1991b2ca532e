"""Folders of Parquet files, and other libraries' lazy tables."""

import hashlib
import json

import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import swtorch as sw
from tests.trials import FLAGS, numbers, trial, wedge

duckdb, pl = pytest.importorskip("duckdb"), pytest.importorskip("polars")


@pytest.fixture
def folder(tmp_path):
    wedge().assign(unused=b"\0" * 10).to_parquet(tmp_path / "events", partition_cols=["month"], index=False)
    (tmp_path / "events" / "_SUCCESS").touch()
    return tmp_path / "events"


class Stream:
    """It has nothing but Arrow's protocol."""

    def __arrow_c_stream__(self, requested_schema=None):
        return pa.Table.from_pandas(wedge()).to_reader(7).__arrow_c_stream__()


def test_every_source_gives_the_tables_own_answer(folder):
    dataset = ds.dataset(folder, partitioning="hive")
    sources = [
        sw.read(folder),
        sw.read(folder / "*" / "*.parquet"),
        sw.read(folder / "**" / "*.parquet"),
        pl.scan_parquet(folder / "**" / "*.parquet", hive_partitioning=True),
        dataset,
        dataset.scanner(),
        dataset.scanner().to_reader(),
        duckdb.read_parquet(str(folder / "*" / "*.parquet"), hive_partitioning=True),
        Stream(),
    ]
    assert {numbers(trial(source)) for source in sources} == {numbers(trial())}


def test_a_column_that_is_not_needed_is_never_computed():
    frame = wedge()
    lazy = pl.from_pandas(frame).lazy().with_columns(broken=pl.col("ward").cast(pl.Int64))
    query = duckdb.from_df(frame).project("*, error('computed') as broken")
    columns = {"where": "person<=4", "missing": "first=9", "strata": (), "covariates": ["AGE"]}
    assert {numbers(trial(source, **columns)) for source in (lazy, query, frame)} == {numbers(trial(frame, **columns))}
    with pytest.raises(sw.DataError, match=r"no column 'brokne'.*'broken'"):
        trial(lazy, covariates="brokne")


def test_a_command_reads_the_needed_columns_of_a_folder_and_names_its_hash(run, folder, monkeypatch):
    asked, read = [], pq.ParquetFile.read
    monkeypatch.setattr(pq.ParquetFile, "read", lambda self, columns: asked.append(columns) or read(self, columns))
    found = json.loads(run("fit", folder, *FLAGS, "--learner", "linear", "--json")[1])
    assert (found["estimate"], found["std_error"]) == numbers(trial())
    assert asked == [["site", "on", "age", "ward", "score"]] * 4
    files = sorted(folder.rglob("*.parquet"))
    lines = [f"{hashlib.sha256(file.read_bytes()).hexdigest()}  {file.relative_to(folder)}\n" for file in files]
    assert found["method"]["source"]["sha256"] == hashlib.sha256("".join(lines).encode()).hexdigest()
    assert "would replace" in run("fit", folder, *FLAGS, "--save", files[0])[2]


def test_a_pruned_source_still_warns_of_larger_units():
    frame = wedge(starts=[2 + place // 4 % 3 for place in range(24)])
    with pytest.warns(sw.AnalysisWarning, match="share their 'hospital' start together"):
        trial(pl.from_pandas(frame.assign(hospital=(frame["site"] - 1) // 4)).lazy())


def test_folder_names_keep_ids_and_gaps(tmp_path):
    for name in ("007", "7", "a%2Fb", "__HIVE_DEFAULT_PARTITION__"):
        (tmp_path / f"site={name}").mkdir()
        pq.write_table(pa.table({"y": [1]}), tmp_path / f"site={name}" / "part")
    assert list(sw.read(tmp_path)["site"].fillna("gap")) == ["007", "7", "gap", "a/b"]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: (path / "notes.txt").write_text("see me"), "these are not: 'notes.txt'"),
        (lambda path: (path / "cut.parquet").write_bytes(b"PAR1\x15\x04"), "these are not: 'cut.parquet'"),
        (
            lambda path: wedge().drop(columns="age").assign(unused=b"").to_parquet(path / "b.parquet"),
            "'b.parquet' lacks 'age'",
        ),
        (lambda path: wedge().assign(age="old", unused=b"").to_parquet(path / "b.parquet"), "disagree on the type"),
        (lambda path: (path / "_delta_log").mkdir(), "out of date"),
    ],
)
def test_a_folder_that_would_lose_rows_or_values_is_refused(folder, spoil, cause):
    spoil(folder)
    with pytest.raises(sw.DataError, match=cause):
        sw.read(folder)


def test_nothing_to_read_is_said_so(tmp_path):
    with pytest.raises(sw.DataError, match="No file matches"):
        sw.read(tmp_path / "*.parquet")
    stream = pa.Table.from_pandas(wedge()).to_reader()
    trial(stream)
    with pytest.raises(sw.DataError, match="used up"):
        trial(stream)

"""Files that were misread or refused. Each is one of a kind, so other members of that kind are tried too."""

import bz2
import gzip
import io
import lzma
import shutil
import subprocess
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from rdata.conversion import to_r
from rdata.parser import RObjectType

import swtorch as sw
from swtorch._utils import limits
from swtorch.io import compression
from tests.trials import UNADJUSTED, assert_same, noted, trial, wedge

FILES = Path(__file__).parent / "files"
FRAME = wedge()
ROLES = {"outcome": "y", "cluster": "site", "period": "period", "start": "start"}


def estimate(frame, **roles):
    return sw.fit(sw.Trial(frame, **ROLES | roles), **UNADJUSTED).estimate


def test_midnights_in_london():
    assert estimate(sw.read(FILES / "london.rds"), cluster="ward", start="startd") == pytest.approx(1.017, abs=5e-4)


def zoneless(folder, zone, **columns):
    """Read the wall-clock times of a zone, saved as R saves a POSIXct without its tzone."""

    def classed(kind, value, converter, about):
        attributes = converter.convert_to_r_attributes({name: np.array(item) for name, item in about.items()})
        return to_r.build_r_object(kind, value=value, is_object=True, attributes=attributes)

    def table(frame, converter):
        vectors = []
        for _, times in frame.items():
            moments = times.dt.tz_localize(zone, nonexistent="shift_forward") - pd.Timestamp(0, tz="UTC")
            seconds = moments.dt.total_seconds().to_numpy()
            vectors.append(classed(RObjectType.REAL, seconds, converter, {"class": ["POSIXct", "POSIXt"]}))
        return classed(RObjectType.VEC, vectors, converter, {"names": list(frame), "class": ["data.frame"]})

    classes = {**to_r.DEFAULT_CLASS_MAP, pd.DataFrame: table}
    rdata.write_rds(folder / "a.rds", pd.DataFrame(columns), constructor_dict=classes)
    return sw.read(folder / "a.rds")


ZONES = """Europe/London Atlantic/Azores Europe/Berlin Asia/Kathmandu Australia/Adelaide Australia/Lord_Howe
Pacific/Auckland Pacific/Chatham Pacific/Tarawa Pacific/Tongatapu Pacific/Kiritimati Pacific/Honolulu Pacific/Pago_Pago
America/Adak America/Los_Angeles America/St_Johns America/Asuncion"""


@pytest.mark.parametrize("step", ["MS", "W-MON"])
@pytest.mark.parametrize("zone", ZONES.split())
def test_midnights_in_any_zone(tmp_path, zone, step):
    days = pd.date_range("2023-01-01", "2023-12-31", freq=step).to_series(index=None).reset_index(drop=True)
    assert zoneless(tmp_path, zone, day=days)["day"].tolist() == days.tolist()


def test_one_column_shows_the_zone_that_another_leaves_open(tmp_path):
    period, start = pd.to_datetime(["2024-01-17", "2024-06-12"]), pd.to_datetime(["2024-06-12", None])
    assert zoneless(tmp_path, "Pacific/Auckland", period=period, start=start)["start"][0] == start[0]


@pytest.mark.parametrize(("zone", "hour"), [("UTC", 12), ("Europe/London", 12), ("Europe/London", 15)])
def test_a_fixed_hour_of_the_day_is_no_midnight(tmp_path, zone, hour):
    days = pd.date_range("2023-01-01", periods=12, freq="MS")
    found = zoneless(tmp_path, zone, day=days + pd.Timedelta(hours=hour))["day"]
    assert found.dt.floor("D").tolist() == days.tolist()


def test_a_transport_file_of_two_tables():
    with pytest.raises(sw.DataError, match=r"several tables.*--sheet.*'A', 'B'"):
        sw.read(FILES / "two_members.xpt")
    first, second = (sw.read(FILES / "two_members.xpt", sheet=sheet) for sheet in ("a", 2))
    assert first.to_dict("list") == {"id": list(range(1, 21)), "y": list(np.arange(20) + 1.5)}
    assert second["k"].tolist() == list(range(101, 121))


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("library_header", [0, 240], ids=["files joined", "one library"])
def test_each_of_three_tables(tmp_path, version, library_header):
    tables = {"NOTES": FRAME[["age"]][:3], "TRIAL": FRAME, "WARDS": FRAME[["ward"]][:7]}
    parts = []
    for name, table in tables.items():
        pyreadstat.write_xport(table, tmp_path / "a.xpt", table_name=name, file_format_version=version)
        parts.append((tmp_path / "a.xpt").read_bytes()[library_header if parts else 0 :])
    (tmp_path / "a.xpt").write_bytes(b"".join(parts))
    assert [sw.read(tmp_path / "a.xpt", sheet=name).shape for name in tables] == [(3, 1), (240, 8), (7, 1)]


def test_dtdate():
    days = sw.read(FILES / "dtdate.xpt")["t"]
    assert days.tolist() == pd.date_range("2024-01-01", periods=3, freq="MS").tolist()


@pytest.mark.parametrize("layout", ["DTDATE.", "DTDATE7.", "DTWKDATX.", "DTYEAR4.", "DTYYQC6.", "E8601DN.", "E8601LX."])
def test_sas_formats_of_seconds_beside_those_of_days(tmp_path, layout):
    frame = pd.DataFrame({"t": [21915 * 86400.0], "u": [21915.0], "v": [21915 * 86400.0]})
    formats = {"t": layout, "u": "DATE9.", "v": "DATETIME20."}
    pyreadstat.write_xport(frame, tmp_path / "a.xpt", variable_format=formats)
    assert sw.read(tmp_path / "a.xpt").iloc[0].tolist() == [pd.Timestamp("2020-01-01")] * 3


VISITS = ["baseline_arm_1", *(f"follow_up_assessme_arm_1{letter}" for letter in ("", "b", "c"))]
BOTH_ARMS = [name.replace("arm_1", arm) for name in VISITS for arm in ("arm_1", "arm_2")]
REDCAP = {"period": "redcap_event_name", "start": None, "treatment": "treated", "individual": "record_id"}


@pytest.mark.parametrize("order", [None, VISITS, BOTH_ARMS])
def test_redcaps_lettered_visits(order):
    frame, roles = sw.read(FILES / "redcap_letters.csv"), REDCAP | ({"period_order": order} if order else {})
    assert sw.Trial(frame, **ROLES | roles).n_periods == 4
    assert estimate(frame, **roles) == pytest.approx(0.7571, abs=5e-5)


@pytest.mark.parametrize("arms", [1, 12])
def test_lettered_visits_as_periods_and_starts(arms):
    def named(column):
        letters = FRAME[column].map({1: "", 2: "b", 3: "c", 4: "d"})
        return "quarterly_visit_to_arm_" + (FRAME["site"] % arms + 1).astype(str) + letters

    assert_same(trial(FRAME.assign(month=named("month"), first=named("first")), start="first"), effect="duration")


def test_a_model_that_a_function_made():
    rows = sw.read(FILES / "model_from_function.RData")
    result = sw.fit(sw.Trial(rows, **ROLES), estimand="individual", **UNADJUSTED)
    assert result.estimate == pytest.approx(0.786, abs=5e-4)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_any_object_beside_the_table(tmp_path):
    FRAME.to_csv(tmp_path / "a.csv", index=False)
    script = """
        d <- read.csv("a.csv", encoding = "UTF-8")
        make <- function(rows, unused, ...) glm(score ~ age, data = rows)
        model <- make(d, stop("never"), 1, 2); smooth <- loess(score ~ age, d); spline <- splinefun(1:4, 4:1)
        bytes <- as.raw(0:255); base <- .BaseNamespaceEnv; attached <- as.environment("package:stats")
        compiled <- compiler::cmpfun(function(x) { g <- function(y) y ~ x; for (i in 1:2) x <- sum(x, i); g(x) })
        library_function <- stats::lm; primitive <- `if`; connection <- stdin(); pointer <- new("externalptr")
        Person <- setRefClass("Person", fields = list(age = "numeric")); person <- Person(age = 1)
        formal <- getClass("numeric"); lazy <- new.env(); delayedAssign("a", 1 + 1, assign.env = lazy)
        many <- as.list(1:100); wrapped <- .Internal(wrap_meta(many, 0L, 0L))
        for (i in 1:1500) assign(paste0("v", i), i)
        zd <- d; rm(d)
        suppressWarnings({
            save(list = ls(), file = "binary.RData")
            save(list = ls(), file = "old.RData", version = 2)
            save(bytes, model, base, compiled, zd, file = "text.RData", ascii = TRUE)
        })
    """
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True, capture_output=True)
    for name in ("binary", "old", "text"):
        assert_same(trial(sw.read(tmp_path / f"{name}.RData")))


def test_a_workbook_whose_zip_headers_disagree():
    frame = sw.read(FILES / "zip_times.xlsx")
    pd.testing.assert_frame_equal(frame, pd.read_excel(FILES / "zip_times.xlsx", engine="openpyxl"))
    assert sw.fit(sw.Trial(frame, **ROLES)).estimate == pytest.approx(1.584, abs=5e-4)


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
@pytest.mark.parametrize("field", [4, 10, 12, 14], ids=["version", "time", "date", "checksum"])
def test_any_harmless_disagreement_of_zip_headers(tmp_path, suffix, field):
    FRAME.to_excel(path := tmp_path / f"a.{suffix}", index=False)
    content = bytearray(path.read_bytes())
    for member in zipfile.ZipFile(io.BytesIO(content)).infolist():
        content[member.header_offset + field] ^= 1
    path.write_bytes(content)
    assert_same(trial(sw.read(path)))


def as_days(numbers):
    return pd.to_datetime(numbers, unit="D", origin="1899-12-30")


SERIAL = {"outcome": "score", "period": "visit_date", "start": "start_date", "period_length": "month"}
SPELLINGS = {
    "serial": lambda numbers: numbers,
    "with a time": lambda numbers: numbers + 0.75,
    "typed": as_days,
    "text": lambda numbers: as_days(numbers).astype(str),
    "mixed": lambda numbers: as_days(numbers).astype(str).where(numbers.index % 2 == 0, numbers.astype(str)),
}


@pytest.mark.parametrize("other", SPELLINGS)
@pytest.mark.parametrize("column", ["visit_date", "start_date"])
def test_serial_numbers_of_dates(column, other):
    frame = sw.read(FILES / "serial_dates.csv")
    dated = frame.assign(visit_date=as_days(frame["visit_date"]), start_date=as_days(frame["start_date"]))
    data = sw.Trial(frame.assign(**{column: SPELLINGS[other](frame[column])}), **ROLES | SERIAL)
    assert sw.fit(data, **UNADJUSTED).estimate == pytest.approx(estimate(dated, **SERIAL))
    assert noted(data, "serial numbers") or noted(data, "days since 1900")


def test_serial_starts_beside_months_keep_their_never():
    frame = wedge(starts=(2, 3, np.inf) * 4)
    starts = frame["first"].map({2: 45323, 3: 45352, np.inf: 0})
    data = trial(frame.assign(month="2024-0" + frame["month"].astype(str), first=starts), start="first")
    assert_same(data, trial(frame))


def test_days_from_another_origin_are_not_guessed():
    frame = sw.read(FILES / "serial_dates.csv")
    with pytest.raises(sw.DataError, match="serial numbers, or Stata's"):
        sw.Trial(frame.assign(visit_date=frame["visit_date"] - 21916), **ROLES | SERIAL)


PREAMBLES = {
    "words": [["Trial", "WARD"], ["Exported by", "A. Nurse"], ["Status", "Final"]],
    "figures": [["Trial", "WARD"], ["Exported", "2024-07-01"], ["Rows", "240"]],
    "short": [["Trial:", "WARD"], ["Exported:", "2024-07-01"]],
    "long": [[f"Key {row}", f"value {row}"] for row in range(45)],
}


@pytest.mark.parametrize("preamble", PREAMBLES)
@pytest.mark.parametrize(("width", "gap"), [(2, 1), (3, 0), (3, 1), (4, 0), (8, 1)])
def test_a_preamble_of_two_columns(tmp_path, preamble, width, gap):
    table = FRAME.iloc[:70, :width]
    rows = [*PREAMBLES[preamble], *[[]] * gap, list(table), *table.to_numpy().tolist()]
    cells = pd.DataFrame([row + [None] * (width - len(row)) for row in rows], dtype=object)
    cells.to_excel(tmp_path / "a.xlsx", header=False, index=False)
    cells.to_csv(tmp_path / "a.csv", header=False, index=False)
    for name in ("a.xlsx", "a.csv"):
        assert sw.read(tmp_path / name).to_dict("list") == table.to_dict("list")


@pytest.mark.parametrize(
    "lines",
    [
        ["ward,start", "A,2", "B,3", "", "C,never", "D,4", "E,5", "F,6"],
        ["ward,start,", *(f"W{row},{row}," for row in range(9)), "", "least,most,mean", "0,8,4", "1,7,4"],
    ],
)
def test_the_first_rows_of_a_table_are_no_preamble(tmp_path, lines):
    (tmp_path / "a.csv").write_text("\n".join(lines))
    assert list(sw.read(tmp_path / "a.csv"))[:2] == ["ward", "start"]


@pytest.mark.parametrize("column", ["score", "age", "ward", "site", "month", "on"])
def test_a_cell_that_was_typed_in_full_width(tmp_path, column):
    frame = FRAME.astype(str)
    row = FRAME["ward"].eq("Surgery").idxmax()
    frame.loc[row, column] = "".join(chr(ord(char) + 0xFEE0) for char in frame.loc[row, column])
    frame.to_csv(tmp_path / "a.csv", index=False)
    assert_same(trial(sw.read(tmp_path / "a.csv")), folds=1)


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_unpacking_stops_where_the_part_read_is_past_the_limit(tmp_path, monkeypatch, module):
    """The whole file's limit is 100 MB, and it holds 61."""
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED", 2**20)
    monkeypatch.setattr(compression, "_BLOCK", 2**18)
    noise = module.compress(np.random.default_rng(0).bytes(10**6))
    (tmp_path / "a").write_bytes(module.compress(b"1,2\n" * 250_000) * 60 + noise)
    tracemalloc.start()
    try:
        with pytest.raises(sw.DataError, match="too large"):
            sw.read(tmp_path / "a")
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_one_member_of_an_archive_cannot_hide_behind_another(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED", 2**20)
    FRAME.to_excel(tmp_path / "a.xlsx")
    with zipfile.ZipFile(tmp_path / "a.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros", bytes(2**23))
        archive.writestr("noise", np.random.default_rng(0).bytes(2**18))
    with pytest.raises(sw.DataError, match="too large"):
        sw.read(tmp_path / "a.xlsx")

"""What programs put into their files beside a plain table."""

import bz2
import datetime
import io
import lzma
import shutil
import subprocess
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import CoveredTableCell, Table, TableCell, TableRow
from odf.text import P

import swtorch as sw
from tests.trials import assert_same, noted, trial, wedge

FRAME = wedge()
CSV = FRAME.to_csv(index=False, lineterminator="\n")
ROWS = [list(FRAME.columns), *FRAME.astype(object).to_numpy().tolist()]
FIRST, PER_SITE = 3, 20  # the column of the starts, and a site's rows


def workbook(path, edit):
    """The table begins at B3, and `edit` is given the sheet."""
    book = openpyxl.Workbook()
    for row, cells in enumerate(ROWS):
        for column, cell in enumerate(cells):
            book.active.cell(row + 3, column + 2, cell)
    edit(book.active)
    book.save(path)
    return path


def xlsx(folder, broken):
    def edit(sheet):
        for top in range(4, 244, PER_SITE):
            sheet.merge_cells(f"E{top}:E{top + PER_SITE - 1}")
        sheet["E4"] = "#REF!" if broken else 2

    return workbook(folder / "a.xlsx", edit), "E4"


def xls(folder, broken):
    book = xlwt.Workbook()
    sheet = book.add_sheet("trial", cell_overwrite_ok=True)
    for row, cells in enumerate(ROWS):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    for top in range(1, 241, PER_SITE):
        sheet.write_merge(top, top + PER_SITE - 1, FIRST, FIRST, ROWS[top][FIRST])
    if broken:
        sheet.row(1).set_cell_error(FIRST, "#REF!")
    book.save(folder / "a.xls")
    return folder / "a.xls", "D2"


def ods(folder, broken):
    book, table = OpenDocumentSpreadsheet(), Table(name="trial")
    for row, cells in enumerate(ROWS):
        table.addElement(line := TableRow())
        for column, value in enumerate(cells):
            merged = row > 0 and column == FIRST
            if merged and row % PER_SITE != 1:
                line.addElement(CoveredTableCell())
                continue
            about = {"valuetype": "string", **({"numberrowsspanned": PER_SITE} if merged else {})}
            if broken and merged and row == 1:
                about, value = about | {"formula": "of:=#REF!", "stringvalue": ""}, "#REF!"
            line.addElement(cell := TableCell(**about))
            cell.addElement(P(text=str(value)))
    book.spreadsheet.addElement(table)
    book.save(str(folder / "a.ods"))
    return folder / "a.ods", "D2"


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_merged_cells_and_error_cells(tmp_path, write):
    assert_same(trial(sw.read(write(tmp_path, broken=False)[0]), start="first"))
    path, cell = write(tmp_path, broken=True)
    with pytest.raises(sw.DataError, match=f"'first' has the spreadsheet error '#REF!', first in cell {cell}"):
        trial(sw.read(path), start="first")
    assert_same(trial(sw.read(path)))  # in a column without a role, it does no harm
    assert noted(trial(sw.read(path), start="first", missing="first=#REF!"), "Never treated", "1 cluster")


@pytest.mark.parametrize(("cell", "message"), [("=1+1", "without their values, first in cell E4"), ("#N/A", "'#N/A'")])
def test_a_start_that_a_formula_did_not_find_is_not_never(tmp_path, cell, message):
    with pytest.raises(sw.DataError, match=message):
        trial(sw.read(workbook(tmp_path / "a.xlsx", lambda sheet: sheet.cell(4, 5, cell))), start="first")


def test_merges_that_overlap_overwrite_nothing(tmp_path):
    FRAME.set_index(["site", "month", "person"]).to_excel(tmp_path / "a.ods")
    assert_same(trial(sw.read(tmp_path / "a.ods")))


def test_an_error_in_a_csv_is_no_level():
    with pytest.raises(sw.DataError, match="'#VALUE!', first in row 2"):
        trial(FRAME.assign(ward=FRAME["ward"].mask(FRAME.index == 1, "#VALUE!")))


def test_serial_numbers_among_dates_and_beside_them(tmp_path):
    def edit(sheet):
        for row in range(4, 244):
            month, first = (datetime.date(2024, int(sheet.cell(row, column).value), 1) for column in (3, 5))
            sheet.cell(row, 3, month if row % 3 else (month - datetime.date(1899, 12, 30)).days)
            sheet.cell(row, 5, (first - datetime.date(1899, 12, 30)).days)

    assert_same(trial(sw.read(workbook(tmp_path / "a.xlsx", edit)), start="first"), effect="duration")


@pytest.mark.parametrize("module", [bz2, lzma])
def test_every_stream_of_a_compressed_file_counts(tmp_path, module):
    cut = CSV.index("\n9,")
    first, second = (module.compress(part.encode()) for part in (CSV[:cut], CSV[cut:]))
    (path := tmp_path / "trial.csv.gz").write_bytes(first + second)
    assert_same(trial(sw.read(path)))
    for damaged in (b"XX" + second[2:], second[:-9]):
        path.write_bytes(first + damaged)
        with pytest.raises(sw.DataError, match="truncated or damaged"):
            sw.read(path)


@pytest.mark.parametrize(
    "captions",
    [
        ["1. Which site?,Month of visit,Who,First month,Treated?,Age in years,Which ward,Total score"],
        [",,,,,years,,points"],
        ["Site,Month,Person,First,On,Age,Ward,Score", ",".join(f"{{QID{n}}}" for n in range(8))],
    ],
)
def test_captions_under_the_header(tmp_path, captions):
    header, body = CSV.split("\n", 1)
    (tmp_path / "a.csv").write_text("\n".join([header, *captions, body]), encoding="utf-8")
    pd.read_csv(tmp_path / "a.csv", dtype=str).to_excel(tmp_path / "a.xlsx", index=False)
    for name in ("a.csv", "a.xlsx"):
        assert_same(data := trial(sw.read(tmp_path / name)))
        assert noted(data, "under the header")


def test_a_repeated_name_matters_only_if_it_is_used(tmp_path):
    FRAME.rename(columns={"person": "first"}).to_csv(tmp_path / "a.csv", index=False)
    assert_same(trial(sw.read(tmp_path / "a.csv")))
    with pytest.raises(sw.DataError, match="matches 2 columns"):
        trial(sw.read(tmp_path / "a.csv"), start="first")


def test_lettered_missing_values_in_text(tmp_path):
    FRAME.assign(score=FRAME["score"].mask(FRAME["person"] == 1)).to_csv(tmp_path / "a.csv", na_rep=".b")
    assert trial(sw.read(tmp_path / "a.csv")).n_rows == 192


@pytest.mark.parametrize(
    ("kind", "layout", "first", "step", "shown"),
    [
        ("dta", "%tdDD_Mon_CCYY", 21915, 7, "2020-01-01"),
        ("dta", "%tw", 60 * 52, 1, "2020-01-01"),
        ("dta", "%tq", 240, 1, "2020Q1"),
        ("dta", "%th", 120, 1, "2020-01-01"),
        ("dta", "%tcDDmonCCYY", 21915 * 864e5, 7 * 864e5, "2020-01-01"),
        ("xport", "WORDDATE18.", 21915, 7, "2020-01-01"),
        ("xport", "DTMONYY7.", 21915 * 86400, 7 * 86400, "2020-01-01"),
        ("sav", "MOYR8", 159_690 * 86400, 7 * 86400, "2020-01-01"),
    ],
)
def test_any_date_format_is_a_date_and_plain_starts_follow_it(tmp_path, kind, layout, first, step, shown):
    frame = FRAME.assign(**{name: first + step * (FRAME[name] - 1.0) for name in ("month", "first")})
    path = tmp_path / f"a.{kind.replace('xport', 'xpt')}"
    getattr(pyreadstat, f"write_{kind}")(frame, path, variable_format={"month": layout})
    assert str(sw.read(path)["month"][0]).startswith(shown)
    assert_same(trial(sw.read(path), start="first"), effect="duration")


@pytest.mark.parametrize("starts", [FRAME["first"], 3 * FRAME["first"] - 3], ids=["codes", "labels"])
def test_plain_starts_beside_labelled_periods(tmp_path, starts):
    labels = {"month": {1: "0", 2: "3", 3: "6", 4: "9"}}
    pyreadstat.write_sav(FRAME.assign(first=starts), tmp_path / "a.sav", variable_value_labels=labels)
    assert_same(trial(sw.read(tmp_path / "a.sav"), start="first"))


def test_a_labelled_outcome_takes_missing_codes_and_events_by_code(tmp_path):
    grade = np.where(FRAME["person"] == 1, 9, np.digitize(FRAME["score"], [6, 8]))
    labels = {"score": {0: "low", 1: "fair", 2: "high", 9: "not asked"}}
    pyreadstat.write_dta(FRAME.assign(score=grade), tmp_path / "a.dta", variable_value_labels=labels)
    known, frame = FRAME.assign(score=grade).query("score < 9"), sw.read(tmp_path / "a.dta")
    assert_same(trial(frame, missing=9), trial(known))
    assert_same(trial(frame, missing=9, event=2), trial(known.assign(score=known["score"] == 2)))


def test_a_stata_label_in_another_encoding(tmp_path):
    pyreadstat.write_dta(FRAME.drop(columns="ward"), tmp_path / "a.dta", column_labels={"age": "Ferritin (ug/L)"})
    (tmp_path / "a.dta").write_bytes((tmp_path / "a.dta").read_bytes().replace(b"(ug/L)", b"(\xb5g/L)"))
    assert_same(trial(sw.read(tmp_path / "a.dta"), covariates="age"), trial(covariates="age"))


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_an_r_workspace_with_much_beside_the_table(tmp_path):
    FRAME.to_csv(tmp_path / "a.csv", index=False)
    script = """
        d <- read.csv("a.csv", encoding = "UTF-8"); model <- lm(score ~ age, d); f <- function(x) x + 1
        f(1); f(2); f(3)
        d$basis <- cbind(d$age, -d$age); d$notes <- as.list(d$site); d$ward <- factor(d$ward)
        Sys.setenv(TZ = "Europe/Berlin"); d$month <- as.POSIXct(sprintf("2024-%02d-01", d$month))
        d$first <- as.Date(sprintf("2024-%02d-01", d$first)); d$never <- as.Date(Inf, origin = "1970-01-01")
        d$score[d$person == 1] <- 995
        d$score <- structure(d$score, na_range = c(990, 999), class = c("haven_labelled_spss", "haven_labelled"))
        d <- structure(d, formula = score ~ month | site, FUN = f, class = c("groupedData", "data.frame"))
        save(model, f, d, file = "a.RData")
    """
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True, capture_output=True)
    frame = sw.read(tmp_path / "a.RData")
    assert frame["basis.2"].tolist() == (-FRAME["age"]).tolist()
    assert_same(data := trial(frame, start="first"), trial(FRAME.query("person > 1")))
    assert noted(data, "hold lists", "'notes'")


def test_a_sound_file_is_not_called_damaged(tmp_path):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("trial.csv", CSV)
    unknown_object = b"X\n" + b"".join(number.to_bytes(4) for number in (2, 262914, 131840, 99))
    files = {"a.zip": (packed.getvalue(), "Unpack it"), "a.xls": (CSV.encode(), "right ending")}
    for name, (content, advice) in (files | {"a.rds": (unknown_object, "write.csv")}).items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(sw.DataError, match=advice) as caught:
            sw.read(tmp_path / name)
        assert "damaged" not in str(caught.value)

"""One trial in every format, encoding and dialect."""

import bz2
import contextlib
import gzip
import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from rdata.conversion import to_r
from rdata.parser import RObjectType

import swtorch as sw
from tests.trials import assert_same, noted, trial, wedge

FRAME = wedge()
CSV = FRAME.to_csv(index=False, lineterminator="\n")
FILES = Path(__file__).parent / "files"


@pytest.fixture
def read(tmp_path):
    def written(content, name="trial.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return sw.read(tmp_path / name, **options)

    return written


TEXTS = {
    **{
        name: CSV.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1")
    },
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "tabs": CSV.replace(",", "\t"),
    "pipes": CSV.replace(",", "|"),
    "semicolons": CSV.replace(",", ";"),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "sep line": "sep=;\r\n" + CSV.replace(",", ";"),
    "title": "Ward trial, final export\n\n" + CSV,
    "padded title": "Ward trial,,,,,,,\nexported,2020-01-01,,,,,,\n,,,,,,,\n" + CSV,
    "title with as many commas": "a trial, of, wards, in, one, town, final, export\n" + CSV,
    "empty rows": "\n" + CSV.replace("\n2,", "\n\n,,,,,,,\n  \n2,") + "\n\n",
    "empty columns": "".join(f",{line},,\n" for line in CSV.splitlines()),
    "trailing delimiter": CSV.replace("\n", ",\n").replace(",\n", "\n", 1),
    "spaces": CSV.replace(",", " , "),
    "all quoted": FRAME.to_csv(index=False, quoting=1),
    "spaces before quotes": FRAME.to_csv(index=False, quoting=1).replace(",", ", "),
    "R's write.csv": FRAME.to_csv(quoting=2),
    "R's write.table": FRAME.to_csv(sep="\t", index_label=False),
    "line break in a cell": FRAME.assign(remark='two\nlines, "quoted"').to_csv(index=False),
    "capitals": CSV.replace("site,month", " Site,MONTH "),
}


@pytest.mark.parametrize("content", TEXTS.values(), ids=TEXTS)
def test_text_files(read, content):
    frame = read(content)
    assert frame["ward"].tolist() == FRAME["ward"].tolist()
    assert_same(trial(frame))


def test_other_code_pages(read):
    wards = {
        "Surgery": "Хирургическое отделение",
        "Médecine": "Терапевтическое отделение",
        "Gériatrie": "Отделение гериатрии",
    }
    frame = FRAME.assign(ward=FRAME["ward"].map(wards))
    assert noted(trial(read(frame.to_csv().encode("cp1251"))), "not UTF-8")
    assert_same(trial(read(frame.to_csv().encode("cp1251"))))
    assert read(frame.to_csv().encode("koi8-r"), encoding="koi8-r")["ward"].tolist() == frame["ward"].tolist()


def write_xls(frame, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for row, cells in enumerate([frame.columns, *frame.to_numpy()]):
        for column, cell in enumerate(cells):
            sheet.write(
                row,
                column,
                cell,
                xlwt.easyxf(num_format_str="YYYY-MM-DD")
                if isinstance(cell, pd.Timestamp)
                else xlwt.Style.default_style,
            )
    book.save(path)


def write_r(frame, path):
    """With R's own classes for dates and factors."""

    def classed(kind, value, converter, **attributes):
        return to_r.build_r_object(
            kind, value=value, is_object=True, attributes=converter.convert_to_r_attributes(attributes)
        )

    def column(cells, converter):
        if cells.name == "month":
            return classed(
                RObjectType.REAL, (cells - pd.Timestamp(0)).dt.days.to_numpy(float), converter, **{"class": "Date"}
            )
        return converter.convert_to_r_object(
            pd.Categorical(cells.tolist()) if cells.name == "ward" else cells.to_numpy(float)
        )

    def table(frame, converter):
        about = {
            "names": np.array(list(frame)),
            "class": np.array(["tbl_df", "data.frame"]),
            "row.names": np.arange(1, len(frame) + 1),
        }
        return classed(RObjectType.VEC, [column(frame[name], converter) for name in frame], converter, **about)

    classes = {**to_r.DEFAULT_CLASS_MAP, pd.DataFrame: table}
    if path.suffix == ".rda":
        rdata.write_rda(path, {"trial": frame}, constructor_dict=classes)
    else:
        rdata.write_rds(path, frame, constructor_dict=classes)


def labelled(write):
    codes = {"Surgery": 1, "Médecine": 2, "Gériatrie": 3}
    labels = {"ward": {code: name for name, code in codes.items()}}
    return lambda frame, path: write(
        frame.assign(ward=frame["ward"].map(codes)), str(path), variable_value_labels=labels
    )


WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "ods": lambda frame, path: frame.to_excel(path, index=False),
    "xls": write_xls,
    "parquet": lambda frame, path: frame.set_index("site").to_parquet(path),
    "feather": pd.DataFrame.to_feather,
    "dta": labelled(pyreadstat.write_dta),
    "sav": labelled(pyreadstat.write_sav),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
    "rds": write_r,
    "rda": write_r,
}
DATED = FRAME.assign(month=pd.to_datetime([f"2020-0{month}-01" for month in FRAME["month"]]))


@pytest.mark.parametrize("suffix", WRITERS)
def test_binary_formats_keep_labels_and_dates(tmp_path, read, suffix):
    path = tmp_path / f"trial.{suffix}"
    WRITERS[suffix](DATED, path)
    frame = sw.read(path)
    assert (frame["ward"].tolist(), frame["month"].tolist()) == (DATED["ward"].tolist(), DATED["month"].tolist())
    assert_same(trial(frame))
    with pytest.raises(sw.DataError, match="truncated"):
        read(path.read_bytes()[: path.stat().st_size // 2 + 1], f"cut.{suffix}")
    with pytest.raises(sw.DataError, match="mislabelled"):
        read(path.read_bytes())
    with pytest.raises(sw.DataError, match="mislabelled"):
        read(CSV, f"text.{suffix}")


def test_sas7bdat():
    """No Python library writes this format. tests/reference/README.md says how the file was made from FRAME."""
    frame = sw.read(FILES / "trial.sas7bdat")
    assert frame["ward"].tolist() == FRAME["ward"].tolist()
    assert_same(trial(frame))


def test_stata_months_and_a_labelled_code_among_real_numbers(tmp_path):
    frame = DATED.assign(ward=1, age=DATED["age"].round().mask(DATED.index == 4, 999).astype("int32"))
    frame.to_stata(tmp_path / "trial.dta", convert_dates={"month": "tm"}, value_labels={"age": {999: "refused"}})
    found = sw.read(tmp_path / "trial.dta")
    assert str(found["month"][0]) == "2020-01"
    with pytest.raises(sw.DataError, match="'refused' in row 5"):
        trial(found)


def test_labelled_outcomes_and_treatments_go_by_their_codes(tmp_path):
    frame, path = FRAME.assign(score=(FRAME["score"] > 6) * 1), str(tmp_path / "trial.sav")
    labels = {"score": {0: "Alive", 1: "Dead", 9: "Unknown"}, "on": {0: "Usual", 1: "New"}}
    pyreadstat.write_sav(frame, path, variable_value_labels=labels)
    assert noted(trial(sw.read(path)), "'Dead = 1'")
    assert_same(trial(sw.read(path)), trial(frame))
    pyreadstat.write_sav(
        frame.assign(score=frame["score"].mask(frame.index == 0, 9)), path, variable_value_labels=labels
    )
    with pytest.raises(sw.DataError, match="must hold numbers"):
        trial(sw.read(path))
    assert sw.read(path, labels=False)["score"][0] == 9


def test_many_ids_with_points_stay_distinct(read):
    ids = [f"{house}.{person}" for house in range(300) for person in range(1, 11)]
    assert read("id,x\n" + "".join(f"{one},1\n" for one in ids))["id"].tolist() == ids


def test_choosing_a_sheet(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "trial.xlsx") as book:
        pd.DataFrame({"about": ["a trial"]}).to_excel(book, sheet_name="Read me")
        FRAME.astype({"score": str}).to_excel(book, sheet_name="Data")
    with pytest.raises(sw.DataError, match=r"several sheets.*'Read me', 'Data'"):
        sw.read(path)
    for sheet in ("data", 2):
        assert_same(trial(sw.read(path, sheet=sheet)))


@pytest.mark.parametrize(
    ("content", "decimal", "expected"),
    [
        ('a,b\n"1,234.5",x\n"12,000",y\n', None, [1234.5, 12000]),
        ("a;b\n1.234,5;x\n12.000;y\n", None, [1234.5, 12000]),
        ("a;b\n1 234,5;x\n12\u202f000;y\n", None, [1234.5, 12000]),
        ("a;b\n1'234.5;x\n\N{MINUS SIGN}2;y\n", None, [1234.5, -2]),
        ("a;b\n1.234;0,5\n12;1,5\n", None, [1234, 12]),
        ('a,b\n"1,234",0.5\n12,1.5\n', None, [1234, 12]),
        ("a;b\n0,123;x\n1,234;y\n", None, [0.123, 1.234]),
        ("a,b\n1.234,x\n12,y\n", None, [1.234, 12]),
        ("a;b\n1,234;x\n12;y\n", ",", [1.234, 12]),
        ("a;b\n1,234;x\n12;y\n", ".", [1234, 12]),
    ],
)
def test_separators_in_numbers(read, content, decimal, expected):
    assert read(content, decimal=decimal)["a"].tolist() == expected


@pytest.mark.parametrize("marker", ["", "NA", "NaN", ".", "#N/A", "NULL"])
def test_missing_values(read, marker):
    gaps = FRAME.assign(score=FRAME["score"].mask(FRAME.index == 3), age=FRAME["age"].mask(FRAME.index == 9))
    gaps["ward"] = gaps["ward"].mask(FRAME.index == 11)
    data = trial(read(gaps.to_csv(index=False, na_rep=marker)))
    assert noted(data, "'ward' is missing in 1 of 239")
    assert_same(data, trial(gaps))


@pytest.mark.parametrize(
    "ids",
    [
        ["NA", "EU"],
        ["007", "7"],
        ["1.1", "1.10"],
        ["9007199254740992", "9007199254740993"],
        ["1" * 25 + "2", "1" * 25 + "3"],
        ["1e3", "1000"],
    ],
)
def test_labels_that_look_like_something_else(read, ids):
    frame = FRAME.assign(
        site=[[*ids, *range(100, 110)][site - 1] for site in FRAME["site"]],
        ward=FRAME["ward"].replace("Surgery", "None"),
    )
    data = trial(read(frame.to_csv(index=False)), as_written="site")
    assert (data.n_clusters, noted(data, "missing")) == (12, False)
    assert_same(data, folds=1)


def test_a_stray_cell_among_decimal_commas_is_the_one_blamed(read):
    content = FRAME.astype({"age": object}).assign(age=lambda table: table["age"].mask(table.index == 7, "<18"))
    with pytest.raises(sw.DataError, match=r"'age'.*'<18' in row 8\."):
        trial(read(content.to_csv(index=False, sep=";").replace(".", ",")))


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("", "a.csv", "empty"),
        ("\n \n", "a.csv", "empty"),
        ("a,b\n", "a.csv", "no rows"),
        (CSV[:-20], "a.csv", "Line 241 has.*truncated"),
        (CSV.replace("\n3,1,1,", "\n3,1,1,1,"), "a.csv", "Line 42 has 9 cells where the header has 8"),
        (CSV + "End of file\n", "a.csv", "Line 242 has 1 cell where.*footnote"),
        ('a,b\n1,"x\n2,y\n3,z\n', "a.csv", "line 2 is never closed"),
        (gzip.compress(CSV.encode(), mtime=0)[:-30], "a.csv.gz", "truncated"),
        (CSV.encode("utf-16")[:-1], "a.csv", "truncated"),
        (CSV.encode() + "13,1,1,2,0,50,Médecine,1\n".encode("cp1252"), "a.csv", "mostly UTF-8, but line 242"),
        ("1,2,3\n4,5,6\n", "a.csv", "column names"),
        ("a;b\n1,234;x\n12;y\n", "a.csv", "'1,234' in column 'a' is ambiguous.*decimal="),
        ("a;b\n20,871;0.5\n12;1.5\n", "a.csv", "'20,871' in column 'a' is ambiguous"),
        ("<!DOCTYPE html><p>Sign in", "a.csv", "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r" + bytes(range(1, 255)), "a.csv", "not text|encoding"),
        (b"\x80\x04K\x01.", "a.pkl", "pickle"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_files_name_their_cause(read, content, name, message):
    with pytest.raises(sw.DataError, match=message):
        read(content, name)


def test_a_missing_file(tmp_path):
    with pytest.raises(sw.DataError, match="No such file"):
        sw.read(tmp_path / "absent.csv")


@pytest.mark.parametrize("last", [0.25, "<5"])
def test_a_long_file_is_typed_by_all_its_rows(read, last):
    numbers, rows = np.random.default_rng(0).normal(size=40_000).round(6), range(39_999)
    columns = {"a": numbers, "b": [*numbers[:-1], last], "c": [*rows, "007"], "d": [*(row % 5 for row in rows), "01"]}
    columns["e"] = [f"1.{row}" for row in range(40_000)]
    frame = read(pd.DataFrame(columns).to_csv(index=False))
    assert frame["a"].tolist() == numbers.tolist()
    assert (frame.iloc[-1, 1:4].tolist(), frame["e"].nunique()) == ([last, "007", "01"], 40_000)


@pytest.mark.parametrize("last", ["7", "007", "0x7", "7.5", "", "9007199254740993"])
def test_whole_numbers_in_a_long_file_lose_nothing(read, last):
    frame = read("a;b\n" + "7;0\n" * 200_000 + f";1\n{last};0\n")
    expected = {"7": 7, "7.5": 7.5, "": -1}.get(last, last)
    assert (frame["a"].fillna(-1 if last == "" else frame["a"][0]).iloc[-1], frame["b"].sum()) == (expected, 1)


PIECES = st.sampled_from(
    [
        b",",
        b";",
        b"\t",
        b"\n",
        b"\r",
        b'"',
        b" ",
        b"a",
        b"b",
        b"1",
        b"0",
        b".",
        b"-",
        b"e9",
        b"NA",
        b"\xe9",
        b"sep=",
        b"\xff\xfe",
    ]
)


@settings(max_examples=400)
@given(
    st.one_of(st.binary(max_size=40), st.lists(PIECES, max_size=30).map(b"".join)),
    st.sampled_from([b"", b"a,b\n1,2\n", b"PAR1\x15", b"RDX3\nX\n", b"PK\x03\x04"]),
)
def test_any_bytes_give_a_table_or_a_data_error(tmp_path_factory, content, start):
    path = tmp_path_factory.getbasetemp() / "anything"
    path.write_bytes(start + content)
    with contextlib.suppress(sw.DataError):
        assert sw.read(path).size > 0

"""Untidy exports through the command line. Right values are least squares on the cell means."""

import json
import shlex

import pytest

pytestmark = pytest.mark.slow

FLAGS = shlex.split("--outcome y --cluster site --period period --correlation independence --json")

# The file and its flags, the estimate, and words of the one warning that it must raise, if any.
ANSWERS = [
    ("clean.csv", 0.911, ""),
    ("spss_na.rds", 0.936, ""),
    ("code_99.csv", 2.556, "--missing y=-99"),
    ("code_99.csv --missing=-99", 0.936, ""),
    ("binary_9.csv", 0.121, "--missing y=9"),
    ("binary_9.csv --missing y=9", 0.279, ""),
    ("covariate_999.csv --covariates x", 0.911, "--missing x=999"),
    ("yes1_no2.csv", -0.271, "coded 1 and 2"),
    ("yes1_no2.csv --event 1", 0.271, ""),
    ("where_blank.csv --where withdrawn!=yes", 0.964, ""),
    ("total_by_period.xlsx --denominator n", 0.271, ""),
    ("near_duplicates.csv --covariates sex", 0.911, ""),
    ("start_day3.csv", 0.858, "--partial"),
    ("start_day3.csv --partial treated", 0.911, ""),
    ("stata_month_labels.dta", 0.911, ""),
    ("zero_never.csv", None, "--missing start=0"),
    ("admission_dates.csv", None, "--period-length"),
    ("admission_dates.csv --period-length month", 0.911, ""),
    ("dead.csv --event Dead", 0.271, ""),
    ("redcap_unk_x.csv --covariates x --missing UNK", 0.911, ""),
    ("stata_byte_missing.dta", 0.271, ""),
    ("likert.rds", 0.829, ""),
    *((name, 0.911, "") for name in ("stata_tm_plain_start.dta", "sas_mixed.xpt", "xpt_micro.xpt")),
    *((name, 0.911, "") for name in ("scaled.rds", "fun.RData", "two_headers.csv", "duplicate_unused.csv")),
    ("redcap_events.csv", 0.910, ""),
    ("redcap_repeat.csv --individual id", 0.910, ""),
    ("redcap_site_once.csv --individual id", 0.910, ""),
    ("merged.xlsx --denominator n", 0.271, ""),
    ("nested_ids.csv --cluster hospital,site", 0.911, ""),
    ("mid_period.csv --treatment trt", 0.858, "part-way"),
    ("outcomes_only.csv --schedule schedule.csv", 0.911, ""),
    ("person_time.csv --person-time n", 0.543, ""),
]


@pytest.fixture
def fit(real, run, monkeypatch):
    if not (real.parent / "exports").is_dir():
        pytest.skip("there is no folder of exports beside SWTORCH_DATA")
    monkeypatch.chdir(real.parent / "exports")

    def command(line, learner="none"):
        file, *flags = shlex.split(line)
        start = [] if "--treatment" in flags else ["--start", "start"]
        status, out, error = run("fit", file, *FLAGS, "--learner", learner, *start, *flags)
        return json.loads(out) if status == 0 else None, error

    return command


@pytest.mark.parametrize(("line", "estimate", "warning"), ANSWERS, ids=[case[0] for case in ANSWERS])
def test_each_gives_its_right_answer(fit, line, estimate, warning):
    result, error = fit(line)
    assert (warning in error, error.count("Warning")) == (True, bool(warning))
    assert estimate is None or result["estimate"] == pytest.approx(estimate, abs=6e-4)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("error_cell.xlsx", "'#REF!', first in cell C2"),
        ("damaged_stream.csv.bz2", "damaged"),
        ("dead.csv", "--event Dead"),
        ("redcap_unk_x.csv --covariates x", "--missing x=UNK"),
    ],
)
def test_an_error_names_the_cause(fit, line, words):
    result, error = fit(line)
    assert (result, words in error) == (None, True)


@pytest.mark.parametrize("flags", ["", "--period-order 1,2,3,4,5,6"])
def test_a_period_without_rows_counts_if_a_start_falls_in_it(fit, flags):
    effects = fit(f"gap_month.csv --effect duration {flags}")[0]["effects"]
    assert [item["estimate"] for item in effects] == pytest.approx([0.957, 1.074, 1.894, 2.125, 2.837], abs=6e-4)


def test_a_baseline_value_holds_for_every_visit(fit):
    names = ("redcap_baseline_only.csv", "redcap_site_once.csv")  # the second has it in every row
    once, always = (fit(f"{name} --individual id --covariates x", "linear")[0] for name in names)
    assert once["std_error"] == pytest.approx(always["std_error"])

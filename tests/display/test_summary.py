import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import swtorch as sw
from swtorch.display import sections
from swtorch.display.sections import Detail, Section, Table
from swtorch.notes import info, warning
from swtorch.results.result import record_of
from tests.results.saved import VERSION_1
from tests.trials import trial, wedge

FRAME = wedge().assign(well=lambda table: (table["score"] > 6).astype(int), days=30)  # 12 sites, 4 months, 5 people
CELLS = FRAME.groupby(["site", "month", "on"], as_index=False).agg(
    score=("score", "mean"), well=("well", "sum"), n=("well", "size")
)


def words(text):
    return " ".join(text.split())


def with_notes(*notes):
    record = record_of(sw.fit(trial(), learner="none"))
    checks = replace(record.diagnostics, warnings=())
    return sw.Result(replace(record, fit_notes=notes, diagnose=lambda: checks))


def test_a_binary_trial_with_exclusions_takes_14_lines():
    frame = wedge(starts=(3, 4, 5) * 4, periods=5).assign(well=lambda table: table["score"] > 6)
    frame["on"] = frame["on"].astype(str).mask(frame["month"] == frame["first"] - 1, "buffer")
    result = sw.fit(trial(frame, outcome="well", transition="buffer"), learner="linear", repeats=2)
    lines = str(result).splitlines()
    assert len(lines) <= 14
    assert max(map(len, lines)) <= 110
    control, treated = (frame.loc[frame["on"] == on, "well"].mean() for on in "01")
    for page in (words(str(result)), words(result.summary(full=True))):
        assert f"Observed risk {control:.1%} under control and {treated:.1%} under treatment" in page
        assert all(label in page for label in ("Standardised risk", "Risk difference", "Risk ratio", "ICC"))
    assert "Left out 60 rows in transition periods" in words(str(result))
    for detail in ("Repeats", "variance shares", "Adjusted ICC", "Independence", "Varies by", "chosen from"):
        assert detail in result.summary(full=True)
        assert detail not in str(result) + result._repr_html_()


@pytest.mark.parametrize(
    ("frame", "columns", "expected"),
    [
        (FRAME, {}, "240 participants,"),
        (FRAME, {"individual": "person"}, "240 observations of 60 participants,"),
        (FRAME, {"outcome": "well", "person_time": "days"}, "240 rows,"),
        (FRAME, {"outcome": "well", "person_time": "days", "individual": "person"}, "240 rows of 60 participants,"),
        (CELLS, {"outcome": "well", "denominator": "n"}, "240 observations in 48 rows,"),
        (CELLS, {"size": "n"}, "240 observations in 48 rows,"),
        (CELLS, {}, "48 observations,"),
    ],
)
def test_rows_are_called_what_they_are(tmp_path, frame, columns, expected):
    sw.fit(trial(frame, covariates=[], **columns), learner="none").save(tmp_path / "saved")
    assert f"Data {expected} 12 clusters" in words(sw.load(tmp_path / "saved").summary())


@pytest.mark.parametrize(
    ("missing", "expected"), [("drop", "Left out 35 rows with a"), ("model", "in 35 further rows")]
)
def test_missing_outcomes_are_counted(missing, expected):
    frame = FRAME.assign(score=FRAME["score"].mask(FRAME.index % 7 == 0))
    page = words(sw.fit(trial(frame), learner="linear", missing_outcomes=missing).summary())
    assert "205 participants" in page
    assert expected in page


def test_what_rates_and_supplied_predictions_assume_is_shown():
    rates = sw.fit(trial(FRAME, outcome="well", person_time="days"), learner="none", scale="ratio").summary()
    assert all(part in words(rates) for part in ("Observed rate", "Standardised rate", "hazard ratio"))
    assert "must be out of fold" in words(sw.estimate(trial(), np.zeros(240)).summary())


@pytest.mark.parametrize(
    "code", ["idle_options", "any_instead", "variance_floor", "shrunken_predictions", "stray_values"]
)
def test_warnings_and_fallbacks_are_shown_and_the_rest_is_counted(code):
    result = with_notes(
        info("encoding", "First."), info(code, "Second."), warning("any", "third."), info("bic", "Last.")
    )
    assert result.summary().endswith(
        "Notes\n- Warning: third.\n- Second.\n\nFor the diagnostics and 2 more notes, use summary(full=True) or --full."
    )
    assert result.summary(full=True).endswith("Notes\n- First.\n- Second.\n- Warning: third.\n- Last.")


def test_a_missing_interval_points_to_a_note_that_is_shown():
    with pytest.warns(sw.AnalysisWarning, match="rests on one cluster"):
        page = words(sw.fit(trial(wedge(starts=(2, 3, 3, 4, 4))), learner="none", effect="period").summary())
    assert "see the notes" in page
    assert "rests on one cluster" in page


def test_notes_without_codes_are_all_shown():
    old = sw.load(VERSION_1)
    assert old.notes
    assert all(note in words(old.summary()) for note in old.notes)


def test_a_new_section_needs_only_its_entry(tmp_path, monkeypatch):
    new = Section(
        "analysis", Detail.FULL, lambda *_: [("New line", "1")], lambda _: [Table("New table", [["a"], ["1"]])]
    )
    monkeypatch.setattr(sections, "SECTIONS", (*sections.SECTIONS, new))
    result = sw.load(VERSION_1)
    result.report(tmp_path / "report.html")
    for page in (result.summary(full=True), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "New line" in page
    assert "New table" in result.summary(full=True)
    assert "New " not in result.summary()


@pytest.mark.slow
def test_the_summary_of_a_saved_result_imports_nothing_heavy():
    program = (
        f"import sys, swtorch; swtorch.load({str(VERSION_1)!r}).summary(); "
        "print({'torch', 'matplotlib', 'jinja2', 'sklearn'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "set()\n"

"""The ways in which trials are recorded. Each must give the numbers of the same trial in a tidy table."""

import numpy as np
import pandas as pd
import pytest

import swtorch as sw
from tests.trials import assert_same, methods_text, noted, trial, wedge

pytestmark = pytest.mark.slow

FRAME = wedge()
STARTS = FRAME.groupby("site", as_index=False)["first"].first()
SWITCHING = FRAME["month"] == FRAME["first"]


def test_the_users_table_is_left_as_it_was():
    frame = FRAME.assign(score=FRAME["score"].mask(FRAME.index < 3, -99)).set_axis(FRAME.index[::-1])
    before = frame.copy()
    trial(frame, missing=-99, cluster=["site", "first"])
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("missing", [[-99, "unk"], ["score=-99.0", "Age=UNK"]])
def test_missing_codes(missing):
    no_score, no_age = FRAME["person"] == 1, FRAME["site"] == 2
    coded = FRAME.assign(score=FRAME["score"].mask(no_score, -99), age=FRAME["age"].astype(object).mask(no_age, "UNK"))
    blank = FRAME.assign(score=FRAME["score"].mask(no_score), age=FRAME["age"].mask(no_age))
    assert_same(trial(coded, missing=missing), trial(blank))


def test_a_general_code_spares_the_design_and_one_for_a_column_spares_the_others():
    frame = FRAME.assign(age=FRAME["age"].mask(FRAME.index == 0, 2.0), score=FRAME["score"].mask(FRAME.index == 1, 2.0))
    assert (trial(frame, missing=2).n_rows, trial(frame, missing="age=2").n_rows) == (239, 240)
    assert noted(trial(missing=-5), "'-5' does not occur")
    with pytest.raises(sw.DataError, match=r"no column 'agee'.*'age'"):
        trial(missing="agee=2")


def test_events():
    state = np.select([FRAME["score"] > 8, FRAME["score"] > 7], ["Dead", "Stroke"], "Well")
    data = trial(FRAME.assign(score=pd.Series(state).mask(FRAME["person"] == 1)), event=["dead", "Stroke"])
    assert_same(data, trial(FRAME.assign(score=(1.0 * (FRAME["score"] > 7)).mask(FRAME["person"] == 1))))
    with pytest.raises(sw.DataError, match="event='Died' does not occur"):
        trial(FRAME.assign(score=state), event="Died")
    with pytest.warns(sw.AnalysisWarning, match="--missing score=Unknown"):
        trial(FRAME.assign(score=pd.Series(state).replace("Stroke", "Unknown")), event="Dead")


@pytest.mark.parametrize("cluster", [["town", "unit"], "town,unit"])
def test_clusters_named_by_two_columns(cluster):
    frame = FRAME.assign(town=(FRAME["site"] - 1) // 6, unit=(FRAME["site"] - 1) % 6)
    assert_same(trial(frame, cluster=cluster))
    assert sw.plots.influence(sw.fit(trial(frame, cluster=cluster), learner="none")).get_xlabel().startswith("town,")


def test_parts_that_would_join_into_one_label_stay_apart_and_a_comma_may_be_in_a_name():
    parts = {1: ("a / b", "c"), 2: ("a", "b / c")}
    town, unit = zip(*(parts.get(site, ("x", site)) for site in FRAME["site"]), strict=True)
    assert trial(FRAME.assign(town=town, unit=unit), cluster=["town", "unit"], as_written="unit").n_clusters == 12
    assert_same(trial(FRAME.rename(columns={"site": "site, ward"}), cluster="site, ward"))


def test_a_schedule_supplies_starts_strata_and_covariates(tmp_path):
    schedule = STARTS.assign(half=STARTS["site"] > 6, beds=STARTS["site"] % 5).iloc[::-1]
    roles = {"start": "first", "strata": "half", "covariates": ["age", "beds"]}
    whole = trial(FRAME.drop(columns="first").merge(schedule), **roles)
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        FRAME.to_excel(book, sheet_name="rows")
        schedule.assign(site=schedule["site"].map("{:03}".format)).to_excel(book, sheet_name="plan", index=False)
    for source in ({"schedule": schedule}, {"schedule": tmp_path / "book.xlsx", "schedule_sheet": "plan"}):
        assert_same(trial(FRAME.drop(columns="first"), **source, **roles), whole)
    with pytest.raises(sw.DataError, match="--schedule-sheet"):
        trial(schedule=tmp_path / "book.xlsx", start="first")


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        (STARTS.iloc[1:], "lacks 1 cluster of the data: '1'"),
        (pd.concat([STARTS, STARTS.iloc[:1].assign(first=4)]), "gives '1' two values of 'first'"),
        (STARTS.assign(first=4), "disagree: '2' in row 1, and '4' in the schedule"),
        (STARTS.rename(columns={"site": "ward"}), "must name its clusters as the data do"),
        (STARTS[["site"]], "supplies no start"),
        ([1, 2], "a file's path or a table"),
    ],
)
def test_a_bad_schedule_is_explained(schedule, message):
    with pytest.raises(sw.DataError, match=message):
        trial(schedule=schedule, start="first")


def test_a_cluster_that_either_table_lacks():
    with pytest.warns(sw.AnalysisWarning, match=r"no row of 1 cluster in the schedule \('12'\)"):
        trial(FRAME.query("site < 12"), schedule=STARTS, start="first")
    assert trial(schedule=STARTS.iloc[1:], start="first", where="site>1").n_clusters == 11


def dated(frame, step, layout=None):
    """Rows on any of a period's first five days, and starts on its first."""
    first = {month: pd.Timestamp("2024-01-01") + (month - 1) * step for month in range(1, 7)}
    day = frame["month"].map(first) + pd.to_timedelta(frame["person"] % 5 * 24 + 13, "h")
    start = frame["first"].map(first)
    if layout:
        day, start = (day + pd.Timedelta(days=10)).dt.strftime(layout), start.dt.strftime(layout.split()[0])
    return frame.assign(month=day, first=start)


@pytest.mark.parametrize(
    ("length", "step", "layout"),
    [
        ("week", pd.Timedelta(days=7), None),
        ("28 days", pd.Timedelta(days=28), "%Y%m%d"),
        ("6 weeks", pd.Timedelta(days=42), None),
        ("month", pd.DateOffset(months=1), "%d/%m/%Y %H:%M"),
        ("month", pd.DateOffset(months=1), "%m/%d/%Y"),
        ("quarter", pd.DateOffset(months=3), "%d-%b-%Y"),
        ("year", pd.DateOffset(years=1), None),
    ],
)
def test_dates_are_grouped(length, step, layout):
    frame = dated(FRAME, step, layout)
    assert_same(trial(frame, start="first", period_length=length), effect="duration")
    assert_same(trial(frame, period_length=length), effect="duration")


def test_a_month_without_any_date_counts_towards_durations():
    frame = wedge(starts=(2, 4, 5) * 4, periods=5)
    blanked = trial(frame.assign(score=frame["score"].mask(frame["month"] == 3)))
    gap = frame.query("month != 3")
    assert_same(trial(dated(gap, pd.DateOffset(months=1)), period_length="month"), blanked, effect="duration")
    assert_same(trial(gap, period_order=[1, 2, 3, 4, 5]), blanked, effect="duration")


@pytest.mark.parametrize(
    ("month", "length", "message"),
    [
        (FRAME["month"], "month", "must hold dates.*'1'"),
        (FRAME["month"].map("0{}/02/2024".format), "month", "day-first or month-first"),
        (FRAME["month"].map("2024-0{}-01".format).replace("2024-03-01", "2024-13-01"), "month", "'2024-13-01'"),
        (FRAME["month"].map("2024-0{}-01".format), "fortnight", "period_length must be"),
    ],
)
def test_dates_that_cannot_be_grouped(month, length, message):
    with pytest.raises(sw.DataError, match=message):
        trial(FRAME.assign(month=month), period_length=length)


PART_WAY = {
    "months": lambda n: (f"2024-0{n}", f"2024-0{n}-10"),
    "named months": lambda n: (pd.Timestamp(2024, n, 1).strftime("%b %Y"), f"20/0{n}/2024"),
    "month ends": lambda n: (pd.Timestamp(2024, n, 1) + pd.offsets.MonthEnd(), pd.Timestamp(2024, n, 10)),
    "quarters": lambda n: (f"2024Q{n}", pd.Timestamp(2024, 3 * n - 1, 1)),
    "weeks": lambda n: (f"2024-W0{n}", pd.Timestamp(2024, 1, 7 * n - 4)),
    "years": lambda n: (2020 + n, f"202{n}-07-01"),
    "numbers": lambda n: (n, n + 0.5),
}


@pytest.mark.parametrize("labels", [*PART_WAY.values(), None], ids=[*PART_WAY, "rows"])
def test_a_switch_part_way_through_a_period(labels):
    if labels is None:
        frame, roles = FRAME.assign(on=FRAME["on"].mask(SWITCHING & (FRAME["person"] < 3), 0)), {}
    else:
        month, first = ([labels(int(n))[side] for n in FRAME[name]] for side, name in enumerate(("month", "first")))
        frame, roles = FRAME.assign(month=month, first=first), {"start": "first"}
    marked = FRAME.assign(on=FRAME["on"].mask(SWITCHING, 2))
    tidy = {
        "drop": trial(marked, transition=2),
        "treated": trial(),
        "control": trial(marked, treated=1, control=[0, 2]),
    }
    for partial, reference in tidy.items():
        assert_same(trial(frame, partial=partial, **roles), reference, effect="duration", correction="none")


def test_people_randomized_within_sites_are_told_to_name_the_person():
    treated = (FRAME["site"] % 2 == 0) & (FRAME["person"] < 3)
    parallel = FRAME.assign(on=treated.astype(int)).query("month == 1")
    with pytest.raises(sw.DesignError, match=r"had both treated and untreated rows\. If people were randomized"):
        trial(parallel)


def test_only_the_period_of_the_switch_may_be_mixed():
    with pytest.raises(sw.DataError, match=r"both treated and untreated rows.*--cluster"):
        trial(FRAME.assign(on=FRAME["on"].mask(FRAME["person"] == 1, 0)), partial="treated")


@pytest.mark.parametrize(
    "visits",
    [
        ["baseline_arm_{}", "week_6_arm_{}", "month_3_arm_{}", "1_year_follow_up_arm_{}"],
        ["Screening (Arm {}: A)", "Baseline (Arm {}: A)", "Visit 2 (Arm {}: A)", "Visit 10 (Arm {}: A)"],
    ],
)
def test_a_long_redcap_export(visits):
    def events(months):
        return [visits[int(month) - 1].format(site % 2 + 1) for month, site in zip(months, FRAME["site"], strict=True)]

    frame = FRAME.assign(month=events(FRAME["month"]), first=events(FRAME["first"]))
    frame["person"] += 10 * frame["site"]
    for name in ("site", "first", "age", "ward"):
        frame[name] = frame[name].where(FRAME["month"] == 1)
    other_forms = frame.loc[::7, ["month", "person"]]
    export = pd.concat([other_forms, frame], ignore_index=True)
    assert_same(trial(export, start="first", individual="person"), trial(individual="person"), effect="duration")


def test_scattered_gaps_are_not_filled_from_other_visits():
    frame = FRAME.assign(age=FRAME["age"].mask(FRAME.index % 7 == 0))
    assert noted(trial(frame, individual="person"), "'age' is missing in 35 of 240")


@pytest.mark.parametrize(("site", "month"), [("Total", 1), ("GRAND TOTAL:", None), ("3 Total", None), (3, "Total")])
def test_totals_and_footnotes_are_passed_over(site, month):
    extra = pd.DataFrame({"site": [site, "Source: registry"], "month": [month, None], "score": [500, None]})
    data = trial(pd.concat([FRAME, extra], ignore_index=True))
    assert_same(data)
    assert "we excluded 2 that were totals" in methods_text(sw.fit(data, learner="none"))


def test_a_cluster_may_have_total_in_its_name():
    assert trial(FRAME.assign(site=FRAME["site"].astype(str).replace("1", "Total Care"))).n_clusters == 12


@pytest.mark.parametrize("other", ["site\N{NO-BREAK SPACE}1", "site  1", "SITE 1", "site 1\N{ZERO WIDTH SPACE}"])
def test_labels_that_differ_by_case_or_spaces_are_one(other):
    frame = FRAME.assign(site="site " + FRAME["site"].astype(str))
    untidy = frame.copy()
    untidy.loc[0, ["site", "ward"]] = other, frame.loc[0, "ward"].upper()
    assert_same(trial(untidy), trial(frame))
    assert trial(untidy, as_written="site").n_clusters == 13


def test_case_matters_where_the_data_say_so():
    letters = dict(enumerate("aAbBcCdDeEfF", 1))  # neighbours start in different periods
    frame = FRAME.assign(site=FRAME["site"].map(letters), person=FRAME["person"].map(letters))
    with pytest.warns(sw.AnalysisWarning, match="nearly match"):
        assert (trial(frame, individual="person").n_clusters) == 12


def test_a_blank_equals_only_a_blank():
    frame = FRAME.assign(left=FRAME["person"].map({1: "yes", 2: "no"}))
    kept = {"left!=yes": 4, "left=": 3, "left!=": 2, "left=no|": 4}
    assert {where: trial(frame, where=where).n_rows / 48 for where in kept} == kept


def test_numbers_and_words_that_are_plainly_labels():
    frame = FRAME.assign(age=FRAME["person"].replace({5: "APPR"}))
    assert_same(trial(frame), trial(frame, categorical="age"))
    for age in (FRAME["person"].replace({5: "UNK"}), FRAME["age"].astype(object).mask(FRAME["person"] > 1, "later")):
        with pytest.raises(sw.DataError, match="--missing age="):
            trial(FRAME.assign(age=age))


def test_the_recording_is_described_and_survives_saving(tmp_path):
    frame = dated(FRAME, pd.DateOffset(months=1)).assign(score=np.where(FRAME["score"] > 7, "Dead", "Alive"))
    schedule = frame.groupby("site", as_index=False)["first"].first()
    schedule["start"] = schedule.pop("first") + pd.Timedelta(days=2)
    recording = {"period_length": "month", "partial": "treated", "event": "Dead", "missing": 999}
    sw.fit(trial(frame, treatment=None, schedule=schedule, **recording), learner="none").save(tmp_path / "r.json")
    result = sw.load(tmp_path / "r.json")
    assert result.method["trial"]["schedule"] == "a table"
    for words in ("periods by month", "schedule", "12 clusters that switched", "as missing: 999", "score was Dead"):
        assert words in methods_text(result)


@pytest.mark.parametrize("stored", [lambda own: own, lambda own: own.astype(str), pd.Series.convert_dtypes])
@pytest.mark.parametrize("length", [None, "month"])
def test_a_moment_belongs_to_its_local_day(stored, length):
    month, first = (pd.to_datetime({"year": 2024, "month": FRAME[name], "day": 1}) for name in ("month", "first"))
    month, first = (stored(own.dt.tz_localize(zone)) for own, zone in ((month, "Europe/Berlin"), (first, "Asia/Tokyo")))
    assert_same(trial(FRAME.assign(month=month, first=first), start="first", period_length=length), effect="duration")


def test_a_bare_date_in_a_condition_is_the_whole_day():
    frame = FRAME.assign(seen=pd.to_datetime({"year": 2024, "month": 1, "day": FRAME["person"], "hour": 9}))
    assert [trial(frame, where=where).n_rows for where in ("seen<=2024-01-02", "seen>2024-01-02")] == [96, 144]


def test_a_condition_holds_for_a_person_only_if_most_people_have_its_column():
    once = FRAME.assign(sex=FRAME["person"].map({1: "M"}).fillna("F").where(FRAME["month"] == 1))
    assert trial(once, individual="person", where="sex!=M").n_rows == 192
    assert trial(once.replace("F", None), individual="person", where="sex!=M").n_rows == 228


def test_a_mistyped_year_and_a_mistyped_event_draw_warnings():
    frame = dated(FRAME, pd.DateOffset(months=1))
    frame.loc[0, "month"] = pd.Timestamp("2014-01-02")
    with pytest.warns(sw.AnalysisWarning, match="mistyped year"):
        trial(frame, start="first", period_length="month")
    with pytest.warns(sw.AnalysisWarning, match="'Dead' and 'Daed'"):
        trial(FRAME.assign(score=["Daed", *np.where(FRAME["score"][1:] > 7, "Dead", "Alive")]), event="Dead")


@pytest.mark.parametrize(
    ("where", "rows"),
    [("part=sums", "2 rows"), ("part=blank", "1 row"), ("part!=trial", "3 rows")],
)
def test_a_table_of_which_every_chosen_row_is_passed_over_is_refused(where, rows):
    frame = pd.DataFrame(
        {
            "part": ["trial", "sums", "sums", "blank"],
            "site": ["a", "Total", "Total", "a"],
            "month": [1, 1, 2, None],
            "first": [2, None, None, 2],
            "score": [3, 3, 4, None],
        }
    )
    with pytest.raises(sw.DataError, match=f"No row is left to analyse: passed over {rows} of totals"):
        sw.Trial(frame, outcome="score", cluster="site", period="month", start="first", where=where)

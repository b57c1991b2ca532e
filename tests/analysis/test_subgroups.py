import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.oneway import anova_generic

import swtorch as sw
from tests.trials import FLAGS, UNADJUSTED, noted, trial, wedge


def hospitals(**changes):
    frame = wedge(**{"starts": (2, 3, 4) * 6, "size": 9} | changes)
    kind = np.array(["town", "city", "<i>rural"])[(frame["site"] - 1) // 6 % 3]
    return frame.assign(kind=kind, smoker=np.where(frame["person"] % 2, "Yes", "No"))


def test_levels_of_people_are_one_regression_with_interactions():
    frame = hospitals()
    found = sw.subgroups(trial(frame), by="ward", estimand="individual", correction="none", **UNADJUSTED)
    ols = smf.ols("score ~ 0 + ward:C(month) + ward:on", frame).fit(
        cov_type="cluster", cov_kwds={"groups": frame["site"], "use_correction": False}
    )
    table = found.tidy()
    names = [f"ward[{level}]:on" for level in table["subgroup"]]
    assert table["estimate"].tolist() == pytest.approx(ols.params[names].tolist())
    assert found.vcov.to_numpy() == pytest.approx(ols.cov_params().loc[names, names].to_numpy())
    wald = ols.wald_test(np.diff(np.eye(15)[-3:], axis=0), scalar=True).statistic
    df = table["df"].min()
    assert found.interaction.p_value == pytest.approx(stats.f.sf(wald * (df - 1) / (2 * df), 2, df - 1))


def test_levels_of_clusters_are_separate_trials_and_welchs_test():
    frame = hospitals()
    found = sw.subgroups(trial(frame, by="kind"), "kind", learner="none")
    table = found.tidy().set_index("subgroup")
    for level, rows in frame.groupby("kind"):
        alone = sw.fit(trial(rows), learner="none")
        assert tuple(table.loc[level, ["conf_low", "conf_high"]]) == pytest.approx(alone.conf_int())
    n = table["df"].to_numpy() + 1
    welch = anova_generic(table["estimate"].to_numpy(), table["std_error"].to_numpy() ** 2 * n, n)
    assert found.interaction.p_value == pytest.approx(welch.pvalue)
    assert found.vcov.to_numpy() == pytest.approx(np.diag(table["std_error"] ** 2))


def test_an_interaction_is_found_from_one_cross_fit():
    frame = hospitals()
    frame["score"] += 3 * frame["on"] * (frame["smoker"] == "Yes")
    found = sw.subgroups(trial(frame, covariates=["age", "ward", "smoker"]), by="smoker", learner="linear", repeats=3)
    table = found.tidy()
    assert table["subgroup"].tolist() == ["No", "Yes"]
    assert (np.abs(table["estimate"] - [1, 4]) < 3 * table["std_error"]).all()
    assert found.interaction.p_value < 0.001
    assert np.diag(found.vcov) == pytest.approx(table["std_error"] ** 2)


def test_a_level_with_too_few_clusters_is_named_and_has_no_interval():
    frame = hospitals()
    frame["kind"] = np.select([frame["site"] <= 3, frame["site"] == 4, frame["site"] == 5], ["few", "one", None], "a")
    frame.loc[frame["site"] > 11, "kind"] = "b"
    with pytest.warns(sw.AnalysisWarning) as warnings:
        found = sw.subgroups(trial(frame, by="kind"), by="kind", learner="linear")
    assert [str(item.message) for item in warnings] == [
        "Warning: subgroup 'few' gets no interval. It has 3 clusters, and needs 4.",
        "Warning: subgroup 'one' gets no interval. It has 1 cluster, and needs 4.",
    ]
    table = found.tidy().set_index("subgroup")
    assert table["conf_low"].isna().to_dict() == {"a": False, "b": False, "few": True, "one": True}
    assert noted(found, "compares only 'a', 'b'")
    assert noted(found, "36 rows without a value of 'kind'")
    assert sum("no interval" in words.get_text() for words in found.plot().texts) == 1  # 'one' has no estimate


def test_a_level_without_events_has_no_ratio():
    frame = hospitals()
    frame["score"] = (frame["score"] > 6) & ((frame["smoker"] == "No") | (frame["on"] == 0))
    with pytest.warns(sw.AnalysisWarning, match="'Yes' gets no interval. There are no events under treatment"):
        found = sw.subgroups(trial(frame, by="smoker"), by="smoker", learner="none", scale="ratio")
    assert found.tidy()["estimate"].isna().tolist() == [False, True]
    assert found.interaction is None
    assert found.plot().get_xscale() == "log"


def test_a_stratum_may_form_subgroups_and_other_columns_are_refused():
    assert len(sw.subgroups(trial(hospitals(), strata="kind"), by="Kind", **UNADJUSTED).tidy()) == 3
    for by, words in [("wards", "did not keep a column 'wards'.*'ward'"), ("age", "2 to 30 values")]:
        with pytest.raises(sw.DataError, match=words):
            sw.subgroups(trial(), by=by)
    with pytest.raises(sw.DataError, match="is the treatment"):
        trial(by="on")
    with pytest.raises(sw.DataError, match="2 to 30 values"):
        sw.fit(trial(by="age"))


def test_the_flag_the_report_and_the_saved_result(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hospitals().to_csv("trial.csv", index=False)
    given = ["trial.csv", *FLAGS, "--learner", "linear", "--by", "kind,ward"]
    expected = sw.subgroups(trial(hospitals()), by="ward", learner="linear")
    printed = json.loads(run("fit", *given, "--json", "--save", "result.swt")[1])
    assert printed["subgroups"]["ward"] == expected.to_dict()
    assert printed["estimate"] == sw.fit(trial(hospitals()), learner="linear").estimate

    loaded = sw.load("result.swt")
    pd.testing.assert_frame_equal(loaded.subgroups["ward"].vcov, expected.vcov)
    assert expected.summary() in loaded.summary()
    loaded.report("report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("&lt;i&gt;rural", "Effects by kind and ward", "--by kind,ward"))

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import swtorch as sw
from tests.results.saved import VERSION_1, rewritten
from tests.trials import SMALL, cell_means, lone_cluster, lucky_error, small_qif, trial, wedge


@pytest.mark.parametrize(
    ("labels", "starts", "options"),
    [
        (range(4), (2, 3, 4) * 4, {"learner": SMALL, "correlation": "qif"}),
        (
            pd.date_range("2020", periods=4),
            (2, 3, 4, np.inf) * 3,
            {"learner": "linear", "effect": "saturated", "correction": "kc"},
        ),
        (
            pd.period_range("2020", periods=4, freq="Q"),
            (2, 3, 3, 4, 4),
            {"learner": ["linear", "none"], "effect": "period"},
        ),
    ],
)
@lone_cluster
@small_qif
@lucky_error
def test_a_saved_result_comes_back_whole(tmp_path, labels, starts, options):
    frame = wedge(starts)
    result = sw.fit(trial(frame.assign(month=pd.Index(labels)[frame["month"] - 1])), **options)
    result.save(tmp_path / "saved")
    loaded = sw.load(tmp_path / "saved")
    assert loaded.to_json() == result.to_json()
    pd.testing.assert_frame_equal(loaded.tidy(simultaneous=True), result.tidy(simultaneous=True))
    for name, item in (("before", result), ("after", loaded)):
        item.report(tmp_path / name)
    assert (tmp_path / "before").read_text() == (tmp_path / "after").read_text()
    with pytest.raises(sw.DesignError, match="holds no rows"):
        loaded.randomization_test()


def test_version_1_still_opens(tmp_path):
    """The file holds fit(trial(), learner="none", effect="period", correlation="independence", correction="kc")."""
    result, cells = sw.load(VERSION_1), cell_means(wedge())
    treated, control = (cells.query(f"month == 2 and on == {on}")["score"] for on in (1, 0))
    second = result.average(periods=2)
    # Within one period, CR2 is Welch's standard error.
    assert (second.estimate, second.std_error) == pytest.approx(
        (treated.mean() - control.mean(), np.hypot(treated.sem(), control.sem()))
    )
    assert second.df == pytest.approx((1 / 4 + 1 / 8) ** 2 / (1 / 48 + 1 / 448))
    result.report(tmp_path / "report.html")
    assert "Kauermann-Carroll" in (tmp_path / "report.html").read_text()


def pickled(_):
    np.save(buffer := io.BytesIO(), np.array([{}, {}]), allow_pickle=True)
    return buffer.getvalue()


def test_a_newer_version_asks_for_an_upgrade(tmp_path):
    newer = rewritten(
        tmp_path / "newer", {"result.json": lambda content: json.dumps(json.loads(content) | {"version": 99})}
    )
    with pytest.raises(sw.DataError, match=r"version 99.*Upgrade"):
        sw.load(newer)


@pytest.mark.parametrize(
    "changes",
    [
        {"beta.npy": pickled},
        {"vcov.npy": lambda _: None},
        {"result.json": lambda _: b"[]"},
        {"result.json": lambda text: text.replace(b'"bases"', b'"x"')},
    ],
)
def test_a_damaged_member(tmp_path, changes):
    with pytest.raises(sw.DataError, match="damaged"):
        sw.load(rewritten(tmp_path / "damaged", changes))


@pytest.mark.parametrize(
    "damage", [lambda content: content[:-50], lambda content: content[:200] + b"xx" + content[202:], lambda _: b""]
)
def test_a_damaged_file(tmp_path, damage):
    (tmp_path / "damaged").write_bytes(damage(VERSION_1.read_bytes()))
    with pytest.raises(sw.DataError, match="damaged"):
        sw.load(tmp_path / "damaged")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(*arguments, **options):
        raise OSError("No space left on device")

    (tmp_path / "saved").write_text("old")
    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(OSError, match="No space"):
        sw.load(VERSION_1).save(tmp_path / "saved")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("saved", "old")]


@pytest.mark.parametrize("name", ["fitted", "kc", "published"])
def test_a_result_of_version_1_loses_nothing_when_it_is_saved_again(tmp_path, name):
    path = Path(__file__).parents[1] / "release1" / f"{name}.swt"
    with zipfile.ZipFile(path) as archive:
        stored = json.loads(archive.read("result.json"))
    old = sw.load(path)
    assert old.method.items() >= stored["method"].items()
    assert list(old.notes) == stored["diagnostics"]["warnings"] + stored["notes"]
    assert [note.level == "warning" for note in old.notes] == [note.startswith("Warning") for note in old.notes]
    old.save(tmp_path / "again")
    assert sw.load(tmp_path / "again").to_json() == old.to_json()


def test_the_exclusions_and_ids_of_version_1_are_recovered_from_its_notes(tmp_path):
    notes = [
        "Kept the 1,260 of 1,300 rows that meet 'age>=18'.",
        "The 1 period before the first start (1,000 rows) served as baseline, and not as outcomes.",
        "Left out 19 transition rows.",
        "Left out 1 row without an outcome in 'score'.",
        "No row is left of 2 clusters ('a (b)', \"o'c\").",
    ]
    changes = {"result.json": lambda content: json.dumps(json.loads(content) | {"notes": notes})}
    result = sw.load(rewritten(tmp_path / "old", changes))
    assert list(result.method["flow"].values()) == [1300, 40, 1000, 19, 1, 2, 0, 0, 0, 0, 0, 0]
    assert (result.notes[-1].ids, result.notes[-1].without_ids) == (("a (b)", "o'c"), "No row is left of 2 clusters.")

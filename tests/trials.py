"""Small trials that the tests share."""

import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import swtorch as sw
from swtorch.display.methods import paragraphs
from swtorch.results.result import outcomes_record

COLUMNS = {"outcome": "score", "cluster": "site", "period": "month", "treatment": "on", "covariates": ["age", "ward"]}
FLAGS = shlex.split("--outcome score --cluster site --period month --treatment on --covariates age,ward")
SIMULATED = {"outcome": "y", "cluster": "cluster", "period": "period", "start": "start"}  # a simulated table's columns
UNADJUSTED = {"learner": "none", "correlation": "independence"}
SMALL = sw.Neural(width=8, steps=25, members=2, batch_size=32)

# Any warning of swtorch's fails a test, unless the test expects it or allows it with one of these.
small_qif = pytest.mark.filterwarnings("ignore:Warning. (this QIF weighs|fewer than .* clusters stand on one side)")
lone_cluster = pytest.mark.filterwarnings("ignore:Warning. no standard error can be given for an effect that rests")
uneven_loss = pytest.mark.filterwarnings("ignore:Warning. outcomes are missing")
lucky_error = pytest.mark.filterwarnings("ignore:Warning. the robust standard error, .* is well below")
few_events = pytest.mark.filterwarnings("ignore:Warning. the (non-)?events are too few")
early_starts = pytest.mark.filterwarnings("ignore:Warning. starts before the first period")


def wedge(starts=(2, 3, 4) * 4, periods=4, size=5, effect=1.0, seed=0):
    """A closed cohort with a row per person and month."""
    rng = np.random.default_rng(seed)
    site, month, person = (index.ravel() for index in np.indices((len(starts), periods, size)))
    age = rng.integers(200, 800, (len(starts), size))[site, person] / 10
    ward = rng.choice(["Médecine", "Surgery", "Gériatrie"], (len(starts), size))[site, person]
    start = np.array(starts, dtype=float)[site]
    on = (month + 1 >= start).astype(int)
    noise = rng.normal(size=len(starts))[site] / 2 + rng.normal(size=len(site))
    score = (0.2 * month + age / 10 + (ward == "Surgery") + effect * on + noise).round(2)
    return pd.DataFrame(
        {
            "site": site + 1,
            "month": month + 1,
            "person": person + 1,
            "first": start,
            "on": on,
            "age": age,
            "ward": ward,
            "score": score,
        }
    )


def trial(frame=None, **changes):
    if "start" in changes:
        changes.setdefault("treatment", None)
    return sw.Trial(wedge() if frame is None else frame, **(COLUMNS | changes))


def numbers(data, **options):
    """The estimate and its standard error, by the linear learner unless told otherwise."""
    result = sw.fit(data, **({"learner": "linear"} | options))
    return result.estimate, result.std_error


def assert_same(data, reference=None, rel=1e-9, **options):
    assert numbers(data, **options) == pytest.approx(numbers(reference or trial(), **options), rel=rel)


def noted(holder, *words):
    return any(all(word in note for word in words) for note in holder.notes)


def codes(holder):
    return {note.code for note in holder.notes}


def methods_of(result, folder):
    """The methods paragraph of its report."""
    result.report(folder / "report.html")
    return html.unescape(re.search(r"Methods</h2>\s*<p>(.*?)</p>", (folder / "report.html").read_text())[1])


def methods_text(result):
    """The same, without the drawing of a report."""
    return " ".join(paragraphs(outcomes_record(result)))


def cell_means(frame):
    return frame.groupby(["site", "month"], as_index=False).agg(
        score=("score", "mean"), on=("on", "first"), n=("on", "size")
    )


def with_outcomes(frame=None, seed=0):
    """Beside the `score`: whether it is `high`, and a `pain` that goes with it and has gaps."""
    frame, rng = wedge() if frame is None else frame, np.random.default_rng(seed)
    pain = (frame["score"] / 2 + rng.normal(size=len(frame))).round(2).mask(rng.random(len(frame)) < 0.1)
    return frame.assign(high=np.where(frame["score"] > frame["score"].median(), "yes", "no"), pain=pain)


def with_notes(frame, seed=0):
    """A `note` of four words, of which "severe" adds 3 to the score and "mild" takes 2 from it."""
    rng = np.random.default_rng(seed)
    words = rng.choice(["severe", "mild", "cough", "left", "knee", "fever", "seen", "today"], (len(frame), 4))
    signal = 3.0 * (words == "severe").any(1) - 2.0 * (words == "mild").any(1)
    return frame.assign(note=[" ".join(row) for row in words], score=frame["score"] + signal)


def with_doctors(frame, levels=120, seed=0):
    """A `doctor` who works in any site, and has an effect with a standard deviation of 2."""
    rng = np.random.default_rng(seed)
    doctor = rng.integers(levels, size=len(frame))
    return frame.assign(doctor=doctor, score=frame["score"] + rng.normal(0, 2, levels)[doctor])


def with_vectors(frame, length=40, seed=0):
    """A `scan` whose numbers mix three hidden ones, of which the first adds twice itself to the score."""
    rng = np.random.default_rng(seed)
    hidden = rng.normal(size=(len(frame), 3))
    scan = hidden @ rng.normal(size=(3, length)) + rng.normal(0, 0.1, (len(frame), length))
    return frame.assign(scan=list(scan), score=frame["score"] + 2 * hidden[:, 0])


def squared_error(frame, predictions):
    """Of the score without its true effect of 1, about each month's mean."""
    left = frame["score"] - frame["on"] - (predictions.predictions[0] if hasattr(predictions, "folds") else predictions)
    return float(((left - left.groupby(frame["month"]).transform("mean")) ** 2).mean())

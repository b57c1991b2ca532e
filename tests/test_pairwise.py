"""Every pair of options meets in some analysis of a trial whose truth is known. A new option joins `FACTORS`."""

import warnings
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import swtorch as sw
from swtorch.simulation import Wedge
from tests.trials import SMALL

pytestmark = pytest.mark.slow

OUTCOMES = {
    "number": {"effect": 2.0},
    "binary": {"outcome": "binary", "risk": 0.3, "scale": "ratio", "effect": 0.5},
    "rare": {"outcome": "binary", "risk": 0.06, "scale": "odds", "effect": 3.0},
    "nearly all": {"outcome": "binary", "risk": 0.93, "scale": "odds", "effect": 0.3},
    "rate": {"outcome": "count", "person_time": True, "scale": "ratio", "effect": 0.5},
    "time": {"outcome": "survival", "risk": 0.4, "effect": 0.6, "censoring": 0.3, "competing": 0.3},
    "ordinal": {"outcome": "ordinal", "effect": 1.5},
}
DESIGNS = {"plain": {}, "missing": {"missing": 0.1}, "pause": {"pattern": ["011011", "001101", "000111", "000001"]}} | {
    name: {name: True} for name in ("cohort", "strata", "transition")
}
OF_TIMES = ("hazard", "restricted_mean")
FRAMES = sw.OnFrames(make_pipeline(make_column_transformer(("passthrough", ["x1"])), Ridge()))
FACTORS = {
    "outcome": list(OUTCOMES),
    "design": list(DESIGNS),
    "by": [(), "x2"],
    "wide": [None, "text", "vector", "id"],
    "prior": [False, True],
    "effect": ["constant", "duration", "period", "saturated", "delayed", "spline"],
    "durations": [None, "2-"],
    "estimand": ["cluster", "individual", "common"],
    "scale": ["difference", "ratio", "odds", "hazard", "restricted_mean", "win"],
    "crossing": ["entry", "censor"],
    "exposure": ["assigned", "received", "complier"],
    "washout": [0, 1],
    "missing_outcomes": ["drop", "model"],
    "learner": ["none", "linear", "tree", SMALL, FRAMES],
    "folds": [2, 3],
    "repeats": [1, 2],
    "pool_periods": [True, False],
    "debias": [True, False],
    "correlation": ["auto", "independence", "nested", "fitted", "qif", "bic"],
    "correction": ["auto", "md", "kc", "none"],
    "center": [True, False],
    "solver": ["iterated", "cue"],
    "randomization_test": [False, True],
    "inference": ["robust", "randomization"],
    "level": [0.95, 0.9],
    "margin": [None, 0.7],
    "beside": [None, "all rows", "more rows"],  # another outcome
}
# What is refused, as other tests check: a value of one option, with any of some values of another.
EXCLUDED = [
    ("outcome", "number", "scale", ["ratio", "odds"]),
    ("outcome", "rate", "scale", ["odds"]),
    ("outcome", "ordinal", "scale", ["difference", "ratio", "odds"]),
    *(("scale", own, "outcome", [name for name in OUTCOMES if name != "time"]) for own in OF_TIMES),
    ("scale", "win", "outcome", [name for name in OUTCOMES if name != "ordinal"]),
    ("crossing", "censor", "outcome", [name for name in OUTCOMES if name != "time"]),
    ("crossing", "censor", "scale", ["win"]),
    ("center", False, "scale", ["ratio", "odds", "win", *OF_TIMES]),
    ("center", False, "outcome", ["time", "ordinal"]),
    ("center", False, "crossing", ["censor"]),
    ("missing_outcomes", "model", "outcome", ["time", "ordinal"]),
    ("missing_outcomes", "model", "scale", ["win", *OF_TIMES]),
    ("missing_outcomes", "model", "crossing", ["censor"]),
    ("washout", 1, "design", [name for name in DESIGNS if name != "pause"]),
    ("crossing", "censor", "design", ["pause"]),
    ("crossing", "censor", "washout", [1]),
    ("exposure", "received", "inference", ["randomization"]),
    ("exposure", "received", "randomization_test", [True]),
    ("exposure", "complier", "effect", FACTORS["effect"][1:]),
    ("exposure", "complier", "durations", ["2-"]),
    ("exposure", "complier", "scale", FACTORS["scale"][1:]),
    ("exposure", "complier", "outcome", ["time", "ordinal"]),
    ("exposure", "complier", "crossing", ["censor"]),
    ("exposure", "complier", "center", [False]),
    ("exposure", "complier", "missing_outcomes", ["model"]),
    ("exposure", "complier", "correlation", ["qif", "bic"]),
    ("correction", "kc", "correlation", ["qif", "bic"]),
    ("inference", "randomization", "center", [False]),
    ("inference", "randomization", "missing_outcomes", ["model"]),
    ("durations", "2-", "effect", ["constant", "period"]),
]


def is_allowed(case):
    return not any(case.get(one, ...) == value and case.get(other) in values for one, value, other, values in EXCLUDED)


def pairwise_cases():
    """Each case starts from a pair that is still missing, and takes the values that add the most others."""
    rng, names, cases = np.random.default_rng(0), list(FACTORS), []
    items = {name: [(name, index) for index in range(len(values))] for name, values in FACTORS.items()}

    def as_case(chosen):
        return {name: FACTORS[name][index] for name, index in chosen}

    pairs = (pair for one, other in combinations(names, 2) for pair in product(items[one], items[other]))
    missing = {frozenset(pair): pair for pair in pairs if is_allowed(as_case(pair))}
    while missing:
        chosen = list(next(iter(missing.values())))
        for name in sorted(names, key=lambda name: (name != "outcome", name != "scale", rng.random())):
            if name not in dict(chosen):
                allowed = [item for item in items[name] if is_allowed(as_case([*chosen, item]))]
                gains = [
                    sum(frozenset([item, other]) in missing for other in chosen) + rng.random() for item in allowed
                ]
                chosen.append(allowed[np.argmax(gains)])
        for pair in combinations(chosen, 2):
            missing.pop(frozenset(pair), None)
        cases.append(as_case(chosen))
    return cases


@pytest.fixture(scope="module")
def prior():
    return sw.pretrain(Wedge(clusters=40).draw(999).frame, outcome="y", covariates=["x1", "x2"], learner=SMALL)


def with_x1_as(kind, drawn):
    """The frame and its roles, with a further column that tells of the covariate x1 in another form."""
    x1, columns = drawn.frame["x1"], dict(drawn.columns)
    if kind == "text":
        return drawn.frame.assign(more="about " + x1.round().astype(str)), columns | {"text": "more"}
    if kind is None:
        return drawn.frame, columns
    columns["covariates"] = [*columns["covariates"], "more"]
    if kind == "vector":
        return drawn.frame.assign(more=list(np.sin(np.outer(x1, np.linspace(0.1, 2, 40))))), columns
    return drawn.frame.assign(more=(x1 * 400).round()), columns | {"categorical": "more"}


def with_dates(frame, columns):
    """Follow-up of a day, which a fifth of the people begin on their period's last."""
    period, first = frame["period"] - 1, pd.Timestamp("2024-01-01")
    frame = frame.assign(entry=first + pd.to_timedelta(7 * period + 6.7 * (frame.index % 5 == 0), "D"))
    return frame.assign(period=frame["entry"]), columns | {"entry": "entry", "period_length": "week"}


def fitted(frame, columns, beside, options):
    """The result for `y`, alone or with another outcome that has its rows, or further ones too."""
    if beside is None:
        return sw.fit(sw.Trial(frame, **columns), **options)
    frame = frame.assign(other=frame["y"].groupby(frame["cluster"]).shift().bfill(), eligible=1)
    if beside == "more rows":
        further = frame[::7].assign(eligible=0)
        if "individual" in columns:
            further[columns["individual"]] += len(frame)
        frame = pd.concat([frame, further])
    outcomes = [sw.Outcome("y", where="eligible==1"), "other"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Warning. other: ")
        return sw.fit_all(sw.Trial(frame, **columns | {"outcome": outcomes}), **options)["y"]


@pytest.mark.parametrize(("seed", "case"), list(enumerate(pairwise_cases())))
@pytest.mark.filterwarnings(
    "ignore:Warning. (y. )?there is no randomization interval, since .*(leaves out|supposes one)"
)
@pytest.mark.filterwarnings("ignore:Warning. (y. )?(this QIF weighs|fewer than .* clusters stand|outcomes are missing)")
@pytest.mark.filterwarnings("ignore:Warning. .*Treatment may have changed who has an outcome")  # as it does here
@pytest.mark.filterwarnings("ignore:Warning. (y. )?this compares the treatment as it was received")
def test_the_numbers_are_near_the_truth_and_agree_with_each_other(seed, case, prior):
    options = dict(case)
    outcome = options.pop("outcome")
    drawn = Wedge(clusters=80, sequences=4, cell_size=20, **OUTCOMES[outcome], **DESIGNS[options.pop("design")]).draw(
        seed
    )
    frame, columns = with_x1_as(options.pop("wide"), drawn)
    columns["by"], options["prior"] = options.pop("by"), prior if options["prior"] else None
    if outcome == "time" and options["scale"] != "hazard":
        options["horizon"] = 0.8
    if options["crossing"] == "censor":
        frame, columns = with_dates(frame, columns)
    if options["exposure"] != "assigned":  # with full uptake the truth is the same
        frame, columns["received"] = frame.assign(took=frame["treatment"] == "treated"), "took"
    result = fitted(frame, columns, options.pop("beside"), options | {"randomization_draws": 59})
    is_difference = options["scale"] in ("difference", "restricted_mean")
    on_link = np.asarray if is_difference else np.log

    assert on_link(result.estimate) == pytest.approx(on_link(drawn.truth(result)), abs=4 * result.std_error)

    if margin := options["margin"]:  # above no difference, and below a ratio of 1
        low, high = result.conf_int()
        is_clear = high < margin if is_difference else low > margin
        assert (result.noninferiority.p_value <= (1 - options["level"]) / 2 + 1e-9) == is_clear

    means, has_means = result.means, options["scale"] not in ("hazard", "win") and options["exposure"] != "complier"
    if has_means and OUTCOMES[outcome].get("outcome") == "binary":
        assert all(
            0 <= risk <= 1 for risk in (means.control, means.treated, means.observed_control, means.observed_treated)
        )
    if has_means:
        assert means.difference.estimate == pytest.approx(means.treated - means.control)
    if has_means and outcome != "number" and options["scale"] != "restricted_mean":
        assert means.ratio.estimate == pytest.approx(means.treated / means.control)

    contrasts = [result, means.difference, means.ratio, result.diagnostics.independence]
    intervals = [(item.estimate, *item.conf_int()) for item in contrasts if item]
    for table in (result.tidy(), *(found.tidy() for found in result.subgroups.values())):
        intervals += table[["estimate", "conf_low", "conf_high"]].dropna().to_numpy().tolist()
    if options["randomization_test"] and not np.isnan(limits := result.randomization_test().conf_int()).any():
        intervals.append((result.estimate, *limits))
    assert all(low < estimate < high for estimate, low, high in intervals)

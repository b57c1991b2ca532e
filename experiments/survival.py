"""Times to event and ordinal outcomes: coverage, placebo roll-outs of the stroke trial, late controls, and speed."""

import time
import tracemalloc
from dataclasses import dataclass
from functools import partial

import mixed_model
import numpy as np
import pandas as pd
from common import arguments, some, study, write
from real import stroke
from repeating import means, repeated

import swtorch as sw
from swtorch.simulation import Simulated, Wedge, summarise
from swtorch.simulation.summary import as_coefficients, sd_ratio

HORIZON = 0.8
SCALES = {
    "hazard": {"scale": "hazard"},
    "difference": {"scale": "difference", "horizon": HORIZON},
    "ratio": {"scale": "ratio", "horizon": HORIZON},
    "restricted_mean": {"scale": "restricted_mean", "horizon": HORIZON},
}
EVENTS = {"outcome": "survival", "risk": 0.4, "effect": 0.7}
CASES = {
    "large effect": EVENTS | {"effect": 0.3},
    "not proportional": EVENTS | {"effect": 0.4, "waning": True},
    "heavy censoring": EVENTS | {"censoring": 0.8},
    "competing events": EVENTS | {"competing": 1.0, "censoring": 0.3},
    "ordinal": {"outcome": "ordinal", "effect": 1.3},
    "ordinal, large effect": {"outcome": "ordinal", "effect": 3.0},
}
TRIED = {  # the scales that each case is hardest for
    "large effect": ["hazard", "ratio"],
    "not proportional": ["hazard", "restricted_mean"],
    "heavy censoring": ["hazard", "difference", "restricted_mean"],
    "competing events": ["hazard", "difference"],
}
DESIGNS = {
    f"{clusters}, {name}": Wedge(clusters=clusters, sequences=4, cell_size=20, **case)
    for clusters in (8, 12, 40)
    for name, case in CASES.items()
}
EDGES = {
    "8, one cluster a sequence": Wedge(clusters=8, sequences=8, cell_size=10, **EVENTS),
    "12, risk 5%": Wedge(clusters=12, sequences=4, cell_size=20, **EVENTS | {"risk": 0.05}),
    "12, risk 95%": Wedge(clusters=12, sequences=4, cell_size=20, **EVENTS | {"risk": 0.95}),
    "12, cells of 4, censoring": Wedge(clusters=12, sequences=4, cell_size=4, censoring=0.5, **EVENTS),
    "12, by duration, strata": Wedge(clusters=12, sequences=4, cell_size=20, rising=True, strata=True, **EVENTS),
    "12, ordinal by duration": Wedge(clusters=12, sequences=4, cell_size=20, rising=True, outcome="ordinal", effect=2),
}


def covers(generator, seed, scales, **options):
    """On each scale that suits the outcome. One that is refused, or has no interval, is left empty."""
    drawn, row = generator.draw(seed), {}
    for name in scales if generator.outcome == "survival" else ["win"]:
        scale = SCALES.get(name, {})
        try:
            result = sw.fit(drawn.trial, learner="linear", effect=drawn.structure, seed=seed[-1], **scale, **options)
        except sw.DesignError:
            continue
        low, high = result.conf_int()
        row[name] = np.nan if np.isnan(low) else low <= drawn.truth(result) <= high
    return row


def coverage(given):
    for name, generator in some(given, DESIGNS):
        yield covered(given, name, generator, TRIED.get(name.partition(", ")[2], []), 1000)


def edges(given):
    for name, generator in some(given, EDGES):
        yield covered(given, name, generator, [own for own in SCALES if own != "ratio" or "risk 5%" in name], 500)


def covered(given, name, generator, scales, replicates):
    table = repeated(given, name, partial(covers, scales=given.scales or scales), generator, replicates)
    return means(table, design=name, no_interval=table.isna().sum().max())


def randomized(given):
    names = ("8, large effect", "8, heavy censoring", "8, ordinal", "8, ordinal, large effect")
    job = partial(covers, scales=["hazard", "restricted_mean"], inference="randomization", randomization_draws=499)
    for name, generator in some(given, {name: DESIGNS[name] for name in names}):
        yield means(repeated(given, name, job, generator, 300), design=name)


def checks_of(generator, seed):
    """Whether each band holds its curve half-way, and the test of proportional hazards rejects."""
    drawn = generator.draw(seed)
    found = sw.fit(drawn.trial, learner="none").diagnostics
    periods = np.array(found.incidence_periods, dtype=int) - 1
    share = periods / generator.sequences
    curves = found.incidence[np.isclose(found.incidence["time"], 0.5)]
    row = {"not_proportional": found.structure_tests["follow-up time"].p_value < 0.05}
    for curve, ratio in zip(curves.itertuples(), (1.0, generator.effect), strict=False):
        truth = np.average(drawn.hazards.risks(ratio, 0.5)[0, periods], weights=share * (1 - share))
        row[curve.condition] = curve.conf_low <= truth <= curve.conf_high
    return row


def checks(given):
    names = ("8, one cluster a sequence", "8, heavy censoring", "12, competing events", "12, not proportional")
    for name, generator in some(given, {name: (DESIGNS | EDGES)[name] for name in names}):
        yield means(repeated(given, name, checks_of, generator, 300), design=name)


@dataclass(frozen=True)
class Hospitals:
    """Twelve of the stroke trial's hospitals, chosen at random and dealt to six starts that change nothing."""

    outcome: str

    def draw(self, seed):
        (frame, covariates), rng = stroke(), np.random.default_rng(seed)
        chosen = rng.choice(frame["cluster"].unique(), 12, replace=False)
        start = frame["cluster"].map(dict(zip(chosen, np.resize(np.arange(2, 8), 12), strict=True)))
        frame = frame.assign(start=start, y=frame[self.outcome]).dropna(subset=["start", "y"])
        columns = {"outcome": "y", "cluster": "cluster", "period": "period", "start": "start", "covariates": covariates}
        own, scale = ({"time": "time"}, "hazard") if self.outcome == "event" else ({"order": [1, 2, 3, 4]}, "win")
        return Simulated(frame, columns | own, np.ones(1), "constant", scale=scale)


def with_relative_sd(runs):
    """Beside that of the first method."""
    table, estimates = summarise(runs), as_coefficients(runs).pivot(index="replicate", columns="method")["estimate"]
    ratios = [
        sd_ratio(estimates[method].astype(float), estimates[table["method"][0]].astype(float))
        for method in table["method"]
    ]
    return table.assign(relative_sd=[own[0] for own in ratios], relative_sd_mcse=[own[1] for own in ratios])


def placebo(given):
    scales = {name: own | {"horizon": 150} if "horizon" in own else own for name, own in SCALES.items()}
    for outcome, own in some(given, {"event": scales, "status6": {"win": {}}}):
        methods = {name: {"learner": "linear", **scale} for name, scale in own.items()}
        methods |= {"Cox": mixed_model.cox} if outcome == "event" else {}
        yield from summarise(study(given, {outcome: Hospitals(outcome)}, methods, 1000)).to_dict("records")


def precision(given):
    methods = {"Cox": mixed_model.cox, "Cox, linear covariates": partial(mixed_model.cox, adjusted=True)}
    methods |= {learner: {"learner": learner, "estimand": "common"} for learner in ("none", "linear", "auto")}
    runs = study(given, {"event": Hospitals("event")}, methods, 200)
    write(given, "survival_intervals", runs[["method", "replicate", "estimate", "conf_low", "conf_high"]], show=False)
    return with_relative_sd(runs)


@dataclass(frozen=True)
class Admissions:
    """Periods of 90 days, and as long a follow-up. Treatment multiplies the hazard of all in the cluster by 0.7."""

    clusters: int = 12

    def draw(self, seed):
        rng, rate = np.random.default_rng(seed), 0.004
        cluster = np.arange(self.clusters).repeat(200)
        entry, switch = rng.integers(450, size=len(cluster)), 90 * (1 + cluster % 4)
        needed = rng.exponential(size=len(cluster)) / (rate * np.exp(0.2 * rng.normal(size=self.clusters))[cluster])
        untreated = (switch - entry).clip(min=0)
        days = np.where(needed < untreated, needed, untreated + (needed - untreated) / 0.7)
        first = pd.Timestamp("2024-01-01")
        dates = {name: first + pd.to_timedelta(own, "D") for name, own in {"entry": entry, "start": switch}.items()}
        frame = pd.DataFrame({"cluster": cluster, "y": days <= 90, "days": days.clip(max=90), **dates})
        columns = {"outcome": "y", "time": "days", "cluster": "cluster", "start": "start", "entry": "entry"}
        columns |= {"period": "entry", "period_length": "90 days"}
        return Simulated(frame, columns, np.array([0.7]), "constant", scale="hazard")


def crossing(given):
    methods = {own: {"learner": "none", "crossing": own} for own in ("entry", "censor")}
    table = summarise(study(given, {"admissions": Admissions()}, methods, 1000))
    return table.assign(hazard_ratio=0.7 * np.exp(table["bias"]))


def speed(given):
    """From the table to the summary's headline, as the best of three in turn, and the peak of numpy's memory."""
    size = {"clusters": 20 if given.tiny else 1000, "sequences": 4, "cell_size": 200, "size_spread": 0}
    survival, normal = Wedge(**size, **EVENTS, censoring=0.3).draw(), Wedge(**size).draw()
    cases = {"continuous": (normal, {}), "win": (normal, {"scale": "win"})}
    cases |= {name: (survival, own) for name, own in SCALES.items() if name != "ratio"}
    for learner in ("linear", "auto"):
        seconds, megabytes = {}, {}
        for turn in range(1 if given.tiny else 3):
            for name, (drawn, options) in cases.items():
                if not turn:
                    tracemalloc.start()
                began = time.perf_counter()
                sw.fit(sw.Trial(drawn.frame, **drawn.columns), learner=learner, progress=False, **options)
                seconds[name] = min(time.perf_counter() - began, seconds.get(name, np.inf))
                if not turn:
                    megabytes[name] = tracemalloc.get_traced_memory()[1] / 1e6
                    tracemalloc.stop()
        for name, own in seconds.items():
            ratio = own / seconds["continuous"]
            yield {"learner": learner, "scale": name, "seconds": own, "ratio": ratio, "megabytes": megabytes[name]}


def main():
    parts = {job.__name__: job for job in (coverage, edges, randomized, checks, placebo, precision, crossing, speed)}
    given = arguments(
        __doc__,
        tuple(parts),
        reruns=tuple(part for part in parts if part != "speed"),
        scales={"nargs": "*", "help": "Those to run again."},
    )
    write(given, f"survival_{given.part}", pd.DataFrame(parts[given.part](given)))


if __name__ == "__main__":
    main()

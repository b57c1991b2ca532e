"""Whether a planned trial gets the power that it was promised, and a constrained one a test that holds its level."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from common import arguments, some, study, write
from randomization import ALPHA, solved_and_null
from repeating import repeated
from speed import timed

import swtorch as sw
from swtorch.simulation import Simulated

STAIRCASE = ["01.....", ".01....", "..01...", "...01..", "....01.", ".....01"]
BASE = {"cell_size": 20, "sd": 1, "icc": 0.05, "cac": 0.8}
BINARY = {"sd": None, "risk": 0.3, "icc": 0.03}
DESIGNS = {
    "6, equal sizes": {"clusters": [2] * 3, "effect": 0.46},
    "8, one a sequence, decay": {"clusters": [1] * 8, "effect": 0.3, "cac": 1, "decay": 0.8},
    "8, unequal sizes": {"clusters": [2] * 4, "effect": 0.38, "cell_size": [5, 80, 10, 40, 20, 15, 60, 8]},
    "9, cohort, covariate": {"clusters": [3] * 3, "effect": 0.33, "iac": 0.5, "r_squared": 0.3},
    "12, binary": {"clusters": [3] * 4, "effect": 0.11, "cell_size": 40, **BINARY},
    "12, covariate": {"clusters": [3] * 4, "effect": 0.25, "r_squared": 0.5},
    "12, transition, never treated": {
        "clusters": [3] * 4,
        "effect": 0.35,
        "pattern": ["0.111", "00.11", "000.1", "00000"],
    },
    "18, staircase, unequal, common": {
        "clusters": [3] * 6,
        "effect": 0.28,
        "pattern": STAIRCASE,
        "cell_size": [10, 25, 70] * 6,
        "estimand": "common",
    },
    "24, mean over durations": {"clusters": [6] * 4, "effect": 0.27, "durations": [1, 2, 3]},
    "40, binary, unequal": {"clusters": [10] * 4, "effect": -0.08, "cell_size": [5, 10, 20, 30, 60] * 8, **BINARY},
}
PERMUTED = ("6, equal sizes", "8, one a sequence, decay", "8, unequal sizes", "12, transition, never treated")
NO_WORSE = {"clusters": [2] * 4, "effect": 0, "margin": -0.36}
INFERENCE = {
    "8, margin": NO_WORSE,
    "8, margin, randomization": NO_WORSE | {"inference": "randomization"},
    **{f"{name}, randomization": DESIGNS[name] | {"inference": "randomization"} for name in PERMUTED},
}


@dataclass(frozen=True)
class Planned:
    """A row for each person, under the assumptions of `sw.power`. It shares no code with that."""

    assumed: dict

    def draw(self, seed=0):
        given, rng = self.assumed, np.random.default_rng(seed)
        pattern = np.repeat(np.array(given["pattern"], dtype=float), given["clusters"], axis=0)
        size = np.broadcast_to(given["cell_size"], len(pattern)).astype(int)
        cluster, period, person = np.nonzero(
            ~np.isnan(pattern)[:, :, None] & (np.arange(size.max()) < size[:, None, None])
        )
        treated, periods = pattern[cluster, period], np.arange(pattern.shape[1])

        lag = np.abs(periods[:, None] - periods)
        levels = np.where(lag == 0, 1, given["cac"] * given["decay"] ** lag)
        level = given["icc"] ** 0.5 * rng.multivariate_normal(0 * periods, levels, len(pattern))[cluster, period]
        lasting = rng.normal(size=(2, len(pattern), size.max()))[:, cluster, person]
        x = lasting[0] if given["iac"] else rng.normal(size=len(cluster))
        if given["risk"] is None:
            shares = np.diff([0, given["r_squared"], max(given["iac"], given["r_squared"]), 1])
            own = shares**0.5 @ [x, lasting[1], rng.normal(size=len(x))]
            y = given["effect"] * treated + given["sd"] * (level + (1 - given["icc"]) ** 0.5 * own)
        else:
            risk = given["risk"] + given["effect"] * treated
            y = 1 * (rng.random(len(x)) < risk + level * (risk * (1 - risk)) ** 0.5)
        frame = pd.DataFrame({"cluster": cluster, "period": period, "id": person, "on": treated, "x": x, "y": y})
        columns = {"outcome": "y", "cluster": "cluster", "period": "period", "treatment": "on"}
        columns |= {"covariates": ["x"] * bool(given["r_squared"]), "individual": "id" if given["iac"] else None}
        structure = "duration" if given["durations"] else "constant"
        return Simulated(frame, columns, np.full(len(periods), given["effect"]), structure)


def succeeds(generator, seed, margin, **options):
    """By the test that the interval inverts, which spares the search for its limits."""
    solved, null = solved_and_null(generator.draw(seed), seed, **options)
    is_on_the_good_side = margin is None or (solved.estimates.headline().estimate < margin) == (margin > 0)
    return {"success": is_on_the_good_side and null.p_value(margin or 0.0) <= ALPHA}


def delivered(given, name, own, replicates):
    """What a plan promises, beside the share of its trials that succeed."""
    planned = sw.power(**BASE | own)
    assumed = planned.to_dict(textbook=True)["assumptions"]
    options = {key: assumed[key] for key in ("estimand", "durations", "inference")}
    options["learner"] = "linear" if assumed["r_squared"] else "none"
    drawn = {key: value for key, value in assumed.items() if key not in ("inference", "margin")}
    margin = assumed["margin"]
    if options["inference"] == "randomization":
        runs = repeated(given, name, partial(succeeds, margin=margin, **options), Planned(drawn), replicates)
        share = runs["success"].mean()
    else:
        runs = study(given, {name: Planned(drawn)}, {"fit": options}, replicates)
        above, below = runs["conf_low"] > (margin or 0), runs["conf_high"] < (margin or 0)
        share = (above | below if margin is None else below if margin > 0 else above).mean()
    return {
        "design": name,
        "trials": len(runs),
        "textbook": planned.normal_power,
        "promised": planned.power,
        "delivered": share,
        "delivered_mcse": (share * (1 - share) / len(runs)) ** 0.5,
    }


def power(given):
    return (delivered(given, name, own, 2000) for name, own in some(given, DESIGNS))


def inference(given):
    return (delivered(given, name, own, 1000) for name, own in some(given, INFERENCE))


def speed(given):
    sw.power(**BASE | DESIGNS["6, equal sizes"], correlation="independence").summary()
    for name, own in some(given, DESIGNS):
        figures = {"textbook": ("normal_power", 9), "own": ("power", 1)}
        yield {"design": name} | {
            f"{label}_seconds": timed(lambda own=own, figure=figure: getattr(sw.power(**BASE | own), figure), times)[0]
            for label, (figure, times) in list(figures.items())[: 1 if given.tiny else None]
        }


def level(given):
    """No effect, in 12 clusters whose size and beds steer their trend, so that the constraint matters."""
    rejected = []
    for seed in range(2 if given.tiny else given.replicates or 1000):
        rng = np.random.default_rng([1, seed])
        wards = pd.DataFrame({"ward": range(12), "size": rng.integers(5, 40, 12), "beds": rng.normal(size=12)})
        drawn = sw.allocate(wards, 4, balance=["size", "beds"], candidates=2000, seed=seed)
        rows = wards.loc[wards.index.repeat(wards["size"])].merge(pd.DataFrame({"period": range(1, 6)}), how="cross")
        trend = (rows["beds"] + rows["size"] / 10) * rows["period"] / 4
        rows["y"] = trend + 0.3 * rng.normal(size=12)[rows["ward"]] + rng.normal(size=len(rows))
        trial = sw.Trial(rows, outcome="y", cluster="ward", period="period", schedule=drawn.schedule[["ward", "start"]])
        result = sw.fit(trial, learner="none")
        tests = (result.randomization_test(199, allocations=own) for own in (drawn.allocations, None))
        rejected.append([*(test.p_value <= 0.05 for test in tests), result.p_value <= 0.05])
    names = ("randomization, allowed allocations", "randomization, all allocations", "t test")
    for name, rate in zip(names, np.mean(rejected, axis=0), strict=True):
        yield {
            "test": name,
            "trials": len(rejected),
            "level": rate,
            "level_mcse": (rate * (1 - rate) / len(rejected)) ** 0.5,
        }


def main():
    parts = {job.__name__: job for job in (power, inference, speed, level)}
    given = arguments(__doc__, tuple(parts), reruns=("power", "inference"))
    warnings.simplefilter("ignore", sw.AnalysisWarning)
    write(given, f"planning_{given.part}", pd.DataFrame(parts[given.part](given)))


if __name__ == "__main__":
    main()

"""The default learner and the networks against the true nuisance function and the other learners."""

import time
import warnings

import numpy as np
import pandas as pd
from common import arguments, study, write
from lightgbm import LGBMRegressor
from paper import trials
from real_outcomes import ALL_OUTCOMES, outcomes, residuals, rolled_out
from threadpoolctl import threadpool_limits

import swtorch as sw
from swtorch.simulation import Wedge, summarise

NEURAL, TRUTH, LINEAR = ({name: {"learner": name}} for name in ("neural", "truth", "linear"))
OTHERS = {name: {"learner": name} for name in ("linear", "tree", "forest", "boosting", "xgboost", "svm")}
SHAPES = {
    **{name: Wedge(clusters=20, sequences=4, shape=name) for name in ("linear", "noise")},
    **{name: Wedge(clusters=40, sequences=4, shape=name) for name in ("interactions", "wide", "category", "peers")},
    "counts": Wedge(clusters=40, sequences=4, outcome="count"),
    **{name: Wedge(clusters=40, sequences=4, shape=name) for name in ("steps", "saturating")},
}
LIGHTGBM = LGBMRegressor(
    n_estimators=300,
    num_leaves=15,
    learning_rate=0.03,
    min_child_samples=15,
    subsample=0.7,
    subsample_freq=1,
    colsample_bytree=0.6,
    verbose=-1,
    n_jobs=1,
)


def paired(runs: pd.DataFrame, reference: str) -> pd.DataFrame:
    """Each method's mean standard error over the reference's, on the trials that both analysed."""
    rows = []
    for design, part in runs.groupby("design", sort=False):
        errors = part.pivot(index="replicate", columns="method", values="std_error")
        for method in part["method"].unique():
            own, other = errors[[method, reference]].dropna().to_numpy().T
            ratio = own.mean() / other.mean()
            spread = ratio * np.std(own / own.mean() - other / other.mean(), ddof=1) / np.sqrt(len(own))
            rows.append(
                {"design": design, "method": method, "pairs": len(own), "se_ratio": ratio, "se_ratio_mcse": spread}
            )
    return pd.DataFrame(rows)


def real_errors(given, name: str) -> dict:
    """Out-of-fold squared errors over the better peer's. All learners see the same roll-outs and folds."""
    frame, columns = outcomes(name)
    seeds = range(1 if given.tiny else given.replicates or 5)
    learners = {"linear": "linear", "lightgbm": LIGHTGBM, "neural": "neural", "default": "auto"}
    errors = {
        label: np.mean([(residuals(given, frame, columns, seed, learner=learner) ** 2).mean() for seed in seeds])
        for label, learner in list(learners.items())[: 2 if given.tiny else None]
    }
    best = min(errors["linear"], errors["lightgbm"])
    facts = {"data": name, "rows": len(frame), "covariates": len(columns["covariates"]), "splits": len(seeds)}
    return facts | {label: error / best for label, error in errors.items()}


def real_times(given, name: str) -> dict:
    """Whole fits on one thread, in turn, after a first has done the imports."""
    trial, seconds = rolled_out(*outcomes(name), seed=0), {}
    sw.fit(Wedge().draw().trial, learner="linear" if given.tiny else "hybrid", folds=2)
    for label, learner in {"default": "linear" if given.tiny else "auto", "lightgbm": LIGHTGBM}.items():
        with threadpool_limits(1):
            began = time.perf_counter()
            sw.fit(trial, learner=learner, progress=False)
            seconds[label] = time.perf_counter() - began
    return {"data": name, **seconds, "ratio": seconds["default"] / seconds["lightgbm"]}


def main() -> None:
    given = arguments(__doc__, ("written", "shapes", "others", "real", "times"), reruns=("shapes", "others"))
    if given.part == "written":  # the same trials and fits as in paper.py, so the cache serves both
        parts = [
            trials(given, name, learner).query("method == 'auto'").assign(method=learner)
            for name in (["written-20"] if given.tiny else ["written-100", "written-1000"])
            for learner in ("neural", "truth")
        ]
        table = paired(pd.concat(parts), "truth").query("method == 'neural'")
    elif given.part == "shapes":
        runs = study(given, SHAPES, NEURAL | LINEAR | TRUTH, 100)
        table = summarise(runs).merge(paired(runs, "linear"))
    elif given.part == "others":  # standard errors on the same trials differ little, so few trials tell them apart
        runs = study(given, SHAPES, NEURAL | OTHERS, 10)
        table = paired(runs, "neural").merge(summarise(runs)[["design", "method", "failed", "seconds"]])
    else:
        warnings.simplefilter("ignore", sw.AnalysisWarning)
        measure = real_errors if given.part == "real" else real_times
        table = pd.DataFrame(measure(given, name) for name in (["concrete"] if given.tiny else ALL_OUTCOMES))
    write(given, f"learners_{given.part}", table)


if __name__ == "__main__":
    main()

"""What each ingredient of the network buys, on real outcomes and simulated ones.

Each cross-fit's residuals are scored on many placebo roll-outs. What is left of the Monte Carlo error comes from the
trials and the folds, so it is taken between cross-fits.
"""

import warnings

import numpy as np
import pandas as pd
from common import HERE, arguments, write
from joblib import Parallel, delayed
from real_outcomes import outcomes, residuals

import swtorch as sw
from swtorch.simulation import Wedge

ROLL_OUTS = 100
REAL = ("concrete", "ames", "churn", "credit", "egsingle", "flights")
SIMULATED = {
    **{
        name: Wedge(clusters=40, sequences=4, shape=name, effect=0)
        for name in ("linear", "interactions", "wide", "peers", "steps")
    },
    "300 clusters": Wedge(clusters=300, sequences=4, cell_size=5, shape="interactions", effect=0),
}
CHANGES = {
    "none": {"learner": "neural"},
    "no sparsity": {"learner": sw.Neural(sparsity=0)},
    "no piecewise encoding": {"learner": sw.Neural(bins=0)},
    "no jumps": {"learner": sw.Neural(jumps=0)},
    "no linear start": {"learner": sw.Neural(linear_start=False)},
    "no cluster summaries": {"learner": "neural", "cluster_summaries": False},
    "one member": {"learner": sw.Neural(members=1)},
    "one layer": {"learner": sw.Neural(depth=1)},
    "products on": {"learner": sw.Neural(products=True)},
    "products off": {"learner": sw.Neural(products=False)},
    "fast.toml": {"learner": HERE.parent / "models" / "fast.toml"},
    "hybrid": {"learner": "hybrid"},
}


def data(name: str, seed: int) -> tuple[pd.DataFrame, dict]:
    """Outcomes that no treatment has touched, and the roles of their columns."""
    if name in REAL:
        return outcomes(name)
    drawn = SIMULATED[name].draw(seed)
    return drawn.frame, {role: drawn.columns[role] for role in ("outcome", "cluster", "period", "covariates")}


def score(given, name: str, seed: int, change: str) -> dict:
    """One cross-fit's squared error, and the spread of the estimates over placebo roll-outs of its residuals."""
    warnings.simplefilter("ignore", sw.AnalysisWarning)
    frame, columns = data(name, seed)
    left = residuals(given, frame, columns, seed, **CHANGES[change])
    roles = {role: columns[role] for role in ("outcome", "cluster", "period")}
    running = {"seed": seed, "progress": False, "cache": None if given.tiny else given.cache}
    draws, sequences = 2 if given.tiny else ROLL_OUTS, frame["period"].nunique() - 1
    runs = sw.placebo(frame.assign(y=left), draws, sequences=sequences, learner="none", **roles, **running).runs
    spread = np.sqrt((runs["estimate"] ** 2).mean())
    return {"data": name, "seed": seed, "change": change, "error": (left**2).mean(), "sd": spread}


def ratios(scores: pd.DataFrame) -> pd.DataFrame:
    """Geometric means of each change's scores over the default's, for each kind of data."""
    logs = np.log(scores.set_index(["data", "seed", "change"]))
    gaps = (logs - logs.xs("none", level="change")).reset_index().query("change != 'none'")
    gaps["kind"] = np.where(gaps["data"].isin(REAL), "real", "simulated")
    rows = []
    for (change, kind), part in gaps.groupby(["change", "kind"], sort=False):
        row = {"change": change, "kind": kind, "cross_fits": len(part)}
        for figure in ("sd", "error"):
            by_data = part.groupby("data")[figure]
            ratio = np.exp(by_data.mean().mean())
            row |= {figure: ratio, f"{figure}_mcse": ratio * np.sqrt((by_data.sem() ** 2).sum()) / by_data.ngroups}
        each = np.exp(part.groupby("data")["sd"].mean())
        rows.append(row | {"worst": each.idxmax(), "worst_sd": each.max()})
    return pd.DataFrame(rows)


def main() -> None:
    given = arguments(__doc__)
    jobs = [
        (name, seed, change)
        for seed in range(given.replicates or 3)
        for name in (*REAL, *SIMULATED)
        for change in CHANGES
    ]
    if given.tiny:
        jobs = [("linear", 0, change) for change in ("none", "fast.toml")]
    scores = Parallel(1 if given.tiny else given.n_jobs)(delayed(score)(given, *job) for job in jobs)
    write(given, "ablation", ratios(pd.DataFrame(scores)))


if __name__ == "__main__":
    main()

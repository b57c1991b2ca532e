"""Speed against peers. Every figure is a ratio of times taken in this one run, after imports and a warm-up."""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import arguments, some, write
from doubleml import DoubleMLData, DoubleMLPLR
from sklearn.base import BaseEstimator
from sklearn.ensemble import RandomForestRegressor
from statsmodels.genmod.qif import QIF, QIFExchangeable

import swtorch as sw
from swtorch.simulation import Paper, Wedge

PEAK = """
import pathlib, swtorch as sw
sw.fit(sw.simulation.Paper(clusters={}).draw().trial).summary()
print(int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20)
"""


def timed(call, times=1):
    """The median seconds, and the last value."""
    seconds = []
    for _ in range(times):
        began = time.perf_counter()
        value = call()
        seconds.append(time.perf_counter() - began)
    return float(np.median(seconds)), value


def double_ml(frame):
    """It learns the chance of treatment, where swtorch takes it from the design. One trial cannot rank accuracy."""
    data = frame.assign(treated=(frame["period"] >= frame["start"]) * 1.0)
    data = DoubleMLData(data, "y", "treated", ["x1", "x2", "x3", "x4", "period"], cluster_cols="cluster")
    forest = RandomForestRegressor(min_samples_leaf=5, n_jobs=-1, random_state=0)
    np.random.seed(0)  # noqa: NPY002, since DoubleML draws its folds from the global generator
    fitted = DoubleMLPLR(data, forest, forest, n_folds=5).fit()
    return fitted.coef[0], fitted.se[0]


class OwnTrainer(BaseEstimator):
    """The same networks as a plain regressor, so that each fold and period starts a Trainer."""

    def fit(self, x, y):
        self.model_ = sw.Neural().fit(x, y)
        return self

    def predict(self, x):
        return self.model_.predict(x)


def fits(given):
    clusters, times = (20, 1) if given.tiny else (100, 3)
    drawn = Paper(clusters=clusters).draw()

    def ours(**options):
        result = sw.fit(sw.Trial(drawn.frame, **drawn.columns), **options)
        return result.estimate, result.std_error

    sw.fit(drawn.trial, learner=sw.Neural(steps=1))
    seconds, own = timed(ours, times)
    small = {"folds": 2} if given.tiny else {}
    peers = {
        "DoubleML with a random forest": (lambda: double_ml(drawn.frame), times),
        "a Trainer per fold and period": (lambda: ours(learner=OwnTrainer(), pool_periods=False, **small), 1),
        "superlearner as published": (lambda: ours(learner="superlearner", n_jobs=given.n_jobs, **sw.AS_PUBLISHED), 1),
    }
    for name, (call, repeats) in some(given, peers):
        theirs, other = timed(call, repeats)
        yield f"fit, {clusters} clusters", name, seconds, theirs, *own, *other


def equations(given):
    drawn = Paper(clusters=20 if given.tiny else 1000).draw()
    frame, trial = drawn.frame, drawn.trial
    starts = frame.groupby("cluster")["start"].first()
    x = (frame["period"] >= frame["start"]) - frame["period"].map(lambda period: (starts <= period).mean())
    residual, x = (frame["y"] - frame["g"]).to_numpy(), x.to_numpy()[:, None]
    theirs, peer = timed(lambda: QIF(residual, x, frame["cluster"].to_numpy(), cov_struct=QIFExchangeable()).fit(), 3)
    for task, look in (("estimate with a QIF", "std_error"), ("the same, with all diagnostics", "notes")):

        def ours(look=look):
            result = sw.estimate(trial, frame["g"], correlation="qif")
            getattr(result, look)
            return result.estimate, result.std_error

        seconds, own = timed(ours, 9)
        yield (
            f"{task}, {trial.n_clusters:,} people",
            "statsmodels' QIF",
            seconds,
            theirs,
            *own,
            peer.params[0],
            peer.bse[0],
        )


def reading(given):
    frame = (
        Wedge(clusters=20 if given.tiny else 10_000, sequences=4, cell_size=20, size_spread=0, fixed_cells=True)
        .draw()
        .frame
    )
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder, "trial.csv"), index=False, float_format="%.6g")
        sw.read(path)
        ours, theirs = timed(lambda: sw.read(path), 5)[0], timed(lambda: pd.read_csv(path), 5)[0]
    yield f"read, {len(frame):,} rows", "pandas.read_csv", ours, theirs, *[np.nan] * 4


def main():
    given = arguments(__doc__)
    warnings.simplefilter("ignore")
    rows = [row for part in (fits, equations, reading) for row in part(given)]
    table = pd.DataFrame(
        rows,
        columns=["task", "peer", "seconds", "peer_seconds", "estimate", "std_error", "peer_estimate", "peer_std_error"],
    )
    table["times_faster"] = table["peer_seconds"] / table["seconds"]
    if not given.tiny:
        table.loc[0, "peak_gb"] = float(subprocess.check_output([sys.executable, "-c", PEAK.format(100)]))
    write(given, "speed", table)


if __name__ == "__main__":
    main()

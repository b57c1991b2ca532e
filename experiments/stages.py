"""Measure one analysis from its file. As a script it serves release2.py, so it uses only what that release has too."""

import json
import sys
import time
import warnings
from pathlib import Path

import swtorch as sw


def peak_gb():
    """Linux only. Unlike getrusage, this does not start from the parent's peak."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20


def stages(path, columns, options):
    """Each stage's seconds, and the peak memory up to its end."""
    warnings.simplefilter("ignore", sw.AnalysisWarning)
    sw.fit(sw.simulation.Wedge().draw().trial, learner=sw.Neural(steps=1), folds=2).summary()  # for the imports
    row = {"seconds": 0.0}

    def stage(name, call):
        began = time.perf_counter()
        value = call()
        row.update({f"{name}_seconds": time.perf_counter() - began, f"{name}_gb": peak_gb()})
        row["seconds"] += row[f"{name}_seconds"]
        return value

    trial = stage("read", lambda: sw.Trial(sw.read(path), **columns))
    predictions = stage("learn", lambda: sw.crossfit(trial, learner="neural", **options))
    result = stage("solve", lambda: sw.estimate(trial, predictions))
    stage("diagnose", result.summary)
    facts = {"rows": trial.n_rows, "effects": len(result.vcov), "converged": result.method["converged"]}
    return {**facts, "estimate": result.estimate, "std_error": result.std_error, **row}


def linear_fit(path, columns, options):
    """The seconds of a linear fit, after a small one has done the imports."""
    sw.fit(sw.simulation.Wedge().draw().trial, learner="linear")
    trial, began = sw.Trial(sw.read(path), **columns), time.perf_counter()
    result = sw.fit(trial, learner="linear", **options)
    seconds = time.perf_counter() - began
    return {"rows": trial.n_rows, "estimate": result.estimate, "std_error": result.std_error, "seconds": seconds}


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.AnalysisWarning)
    job = {own.__name__: own for own in (stages, linear_fit)}[sys.argv[1]]
    json.dump([job(*call) for call in json.load(sys.stdin)], sys.stdout)

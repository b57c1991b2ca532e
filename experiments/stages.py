"""Time one analysis from its file to the printed result."""

import time
import warnings
from importlib import import_module
from pathlib import Path

import swtorch as sw


def peak_gb():
    """Linux only. Unlike getrusage, this does not start from the parent's peak."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20


def stages(path, columns, options):
    """Each stage's seconds, and the peak memory up to its end."""
    warnings.simplefilter("ignore", sw.AnalysisWarning)
    for module in ("swtorch.analysis.fit", "swtorch.nuisance.neural.estimator", "swtorch.nuisance.neural.training"):
        import_module(module)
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

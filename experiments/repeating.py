"""Studies in which each trial gives a row of its own numbers."""

import warnings

import pandas as pd
from joblib import Parallel, delayed

import swtorch as sw
from swtorch._utils.fingerprint import cache_key
from swtorch.simulation.seeds import stream


def repeated(given, name, job, generator, replicates):
    """A row from each trial of a generator. They are the trials of `run_study`, and a finished design is kept."""
    count = 2 if given.tiny else given.replicates or replicates
    path = given.cache / f"rows-{cache_key(given.part, name, stream(generator), count, given.seed)}.csv"
    if path.exists() and not given.tiny:
        return pd.read_csv(path)
    seeds = ([given.seed, stream(generator), replicate] for replicate in range(count))
    rows = Parallel(1 if given.tiny else given.n_jobs)(delayed(quietly)(job, generator, seed) for seed in seeds)
    table = pd.DataFrame(rows, dtype=float)
    if not given.tiny:
        path.parent.mkdir(exist_ok=True)
        table.to_csv(path, index=False)
    return table


def quietly(job, generator, seed):
    """An analysis that is refused gives an empty row."""
    warnings.simplefilter("ignore", sw.AnalysisWarning)
    try:
        return job(generator, seed)
    except sw.DesignError:
        return {}


def means(table, **labels):
    """Each column's mean, with its Monte Carlo error."""
    return labels | {"trials": len(table.dropna(how="all"))} | {**table.mean(), **table.sem().add_suffix("_mcse")}

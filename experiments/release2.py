"""Time, memory and precision beside release 2, whose source comes from this repository's history."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import HERE, arguments, write
from learners import SHAPES
from real_outcomes import ALL_OUTCOMES, dealt_starts, outcomes
from scale import KINDS, TINY, apart, large, simulate

from swtorch.simulation import Wedge

RELEASE = "1aa4072"
ROUNDS = 3


def sources(given, folder):
    """Where each version's package lies. A tiny run, which may lack the history, holds this one against itself."""
    if given.tiny:
        return {"now": HERE.parent, "release 2": HERE.parent}
    packed = subprocess.check_output(["git", "archive", RELEASE, "swtorch"], cwd=HERE.parent)
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder, filter="data")
    return {"now": HERE.parent, "release 2": folder}


def run(source, job, calls):
    """A function of stages.py, for each list of arguments, in a new process that imports this version."""
    done = subprocess.run(
        [sys.executable, HERE / "stages.py", job],
        input=json.dumps(calls, default=str),
        env=os.environ | {"PYTHONPATH": str(source)},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout)


def speed(given, folder, versions):
    """The versions take turns, and each figure is the median of the rounds."""
    cases = [("clusters", 1, "linear_fit"), *((kind, 10, "stages") for kind in KINDS)]
    for kind, millions, job in cases[: 1 if given.tiny else None]:
        design, path = TINY if given.tiny else large(kind, millions), Path(folder, "trial.parquet")
        call = path, apart(given, simulate, design, path), {}
        turns = list(versions.items()) * (1 if given.tiny else ROUNDS)
        rows = [{"version": name, **run(source, job, [call])[0]} for name, source in turns]
        medians = pd.DataFrame(rows).drop(columns="converged", errors="ignore").groupby("version", sort=False).median()
        yield from medians.reset_index().assign(case=f"{design.clusters:,} {kind}", job=job).to_dict("records")


def paired(name, measure, frames, columns, folder, versions):
    """A measure of the default's fit, as a multiple of release 2's on the same trials."""
    calls = []
    for seed, frame in enumerate(frames):
        frame.to_parquet(path := Path(folder, f"{seed}.parquet"))
        calls.append((path, columns, {"seed": seed}))
    now, then = (pd.DataFrame(run(source, "default_fit", calls))[measure].to_numpy() for source in versions.values())
    ratio = now.mean() / then.mean()
    spread = ratio * np.std(now / now.mean() - then / then.mean(), ddof=1) / np.sqrt(len(now))
    return {"data": name, "measure": measure, "trials": len(now), "ratio": ratio, "ratio_mcse": spread}


def real(given, folder, versions):
    for name in ["concrete"] if given.tiny else ALL_OUTCOMES:
        frame, columns = outcomes(name)
        frame, seeds = frame.head(200) if given.tiny else frame, range(2 if given.tiny else given.replicates or 5)
        frames = [frame.assign(start=dealt_starts(frame, seed)) for seed in seeds]
        yield paired(name, "squared_error", frames, columns | {"start": "start"}, folder, versions)


def shapes(given, folder, versions):
    for name, design in ({"tiny": Wedge(clusters=6, cell_size=3)} if given.tiny else SHAPES).items():
        drawn = [design.draw(seed) for seed in range(2 if given.tiny else given.replicates or 20)]
        yield paired(name, "std_error", [own.frame for own in drawn], drawn[0].columns, folder, versions)


def main():
    parts = {job.__name__: job for job in (speed, real, shapes)}
    given = arguments(__doc__, tuple(parts))
    with tempfile.TemporaryDirectory() as folder:
        table = pd.DataFrame(parts[given.part](given, folder, sources(given, folder)))
    write(given, f"release2_{given.part}", table)


if __name__ == "__main__":
    main()

"""Time and memory beside release 2, whose source comes from this repository's history."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pandas as pd
from common import HERE, arguments, write
from scale import KINDS, TINY, apart, large, simulate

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


def main():
    given = arguments(__doc__, ("speed",))
    with tempfile.TemporaryDirectory() as folder:
        table = pd.DataFrame(speed(given, folder, sources(given, folder)))
    write(given, "release2_speed", table)


if __name__ == "__main__":
    main()

"""Keep finished repeats of a cross-fit in a folder, so that a run that was killed can go on."""

import hashlib
import json
import zipfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

from swtorch._version import __version__
from swtorch.data.sample import Sample
from swtorch.files import atomic
from swtorch.nuisance.task import Log, Split
from swtorch.options import FIRST_STEP, Options, fingerprint


def entry(sample: Sample, options: Options, repeat: int) -> Path | None:
    """The file for one repeat, named after everything that shapes it."""
    if options.cache is None:
        return None
    settings = {name: getattr(options, name) for name in (*FIRST_STEP, "device") if name != "repeats"}
    key = hashlib.sha256(fingerprint([__version__, sample.digest, settings, repeat]).encode()).hexdigest()
    Path(options.cache).mkdir(parents=True, exist_ok=True)
    return Path(options.cache, f"{key[:32]}.npz")


def recall(path: Path | None) -> Split | None:
    """None unless the file is there and whole."""
    if path is None or not path.exists():
        return None
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            return Split(stored["fold"], stored["prediction"], Log(**json.loads(str(stored["log"]))))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def keep(path: Path | None, split: Split) -> None:
    if path is not None:
        with atomic(path) as scratch, scratch.open("wb") as file:
            np.savez(file, fold=split.fold, prediction=split.prediction, log=json.dumps(asdict(split.log)))

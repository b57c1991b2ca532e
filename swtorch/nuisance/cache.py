"""Keep finished repeats of a cross-fit in a folder, so that a run that was killed can go on."""

import json
import zipfile
from pathlib import Path

import numpy as np

from swtorch._utils.devices import training_devices
from swtorch._utils.files import atomic
from swtorch._utils.fingerprint import cache_key
from swtorch.notes import note_from_dict, note_to_dict
from swtorch.nuisance.task import Log, Repeat
from swtorch.options import FIRST_STEP, Options
from swtorch.trial.sample import Sample


def entries(sample: Sample, options: Options) -> list[Path | None]:
    """The file for each repeat, named after everything that shapes it; None without a cache."""
    if options.cache is None:
        return [None] * options.repeats
    settings = {name: getattr(options, name) for name in FIRST_STEP if name != "repeats"}
    settings["device"] = training_devices(options.device)
    key = cache_key(sample.digest, [item.name for item in sample.covariates], settings)
    folder = Path(options.cache)
    folder.mkdir(parents=True, exist_ok=True)
    return [folder / f"{key}-{repeat}.npz" for repeat in range(options.repeats)]


def recall(path: Path | None) -> Repeat | None:
    """None unless the file is there and whole."""
    if path is None or not path.exists():
        return None
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            log = json.loads(str(stored["log"]))
            log["notes"] = [note_from_dict(note) for note in log["notes"]]
            return Repeat(stored["fold"], stored["prediction"], Log(**log))
    except (OSError, ValueError, KeyError, TypeError, EOFError, MemoryError, zipfile.BadZipFile):
        return None


def keep(path: Path | None, repeat: Repeat) -> None:
    """Write a finished repeat, if there is a cache."""
    if path is None:
        return
    log = vars(repeat.log) | {"notes": [note_to_dict(note) for note in repeat.log.notes]}
    with atomic(path) as scratch, scratch.open("wb") as file:
        np.savez(file, fold=repeat.fold, prediction=repeat.prediction, log=json.dumps(log))

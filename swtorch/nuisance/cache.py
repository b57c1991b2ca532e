"""Keep finished repeats of a cross-fit in a folder, so that a run that was killed can go on."""

import json
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from swtorch._utils.devices import training_devices
from swtorch._utils.files import atomic
from swtorch._utils.fingerprint import cache_key
from swtorch.notes import note_from_dict, note_to_dict
from swtorch.nuisance.learners import Setup
from swtorch.nuisance.repeats import Repeat
from swtorch.nuisance.scores.encoder import load_encoder
from swtorch.nuisance.task import Log
from swtorch.options import FIRST_STEP, Options
from swtorch.trial.sample import Sample


def entries(sample: Sample, setup: Setup, options: Options, beside: Sequence[Sample] = ()) -> list[Path | None]:
    """The file for each repeat, named after everything that shapes it; None without a cache.

    `beside` are the rows of any outcomes that are trained with this one.
    """
    if options.cache is None:
        return [None] * options.repeats
    settings = {name: getattr(options, name) for name in FIRST_STEP if name != "repeats"}
    settings["device"] = training_devices(options.device)
    settings["prior"] = setup.prior and setup.prior.sha256
    if setup.learner.encoder and sample.unstructured:
        settings["encoder"] = load_encoder(setup.learner.encoder).digest
    columns: list[Any] = [sample.covariate_names, sample.period_column]
    if not setup.learner.takes_features or setup.prior:  # then the labels and the types matter too
        columns += [[item.levels, item.words, str(item.dtype), item.is_coded] for item in sample.covariates]
    if sample.derived:  # the targets are made of the outcomes that were read
        columns += [sample.as_recorded.digest, sample.derived.kind, sample.derived.horizon, sample.derived.censors]
    key = cache_key(sample.digest, columns, settings, [own.digest for own in beside])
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

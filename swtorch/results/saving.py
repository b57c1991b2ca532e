"""Save and load results. docs/saving.md specifies the format: a zip of one JSON file and plain arrays."""

import json
import os
import zipfile
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils.files import atomic
from swtorch._utils.values import for_json
from swtorch.effects.structures import Term
from swtorch.io.archive import read_archive
from swtorch.notes import Note
from swtorch.results.description import Description, Observed
from swtorch.results.diagnostics import Diagnostics
from swtorch.results.estimates import Estimates
from swtorch.results.inference import Compliance, Satterthwaite
from swtorch.results.method import Method
from swtorch.results.migration import from_version_1, from_version_2
from swtorch.results.randomization import RandomizationTest, Randomized
from swtorch.results.record import Record
from swtorch.results.serialise import deserialise, serialise
from swtorch.results.several import Entry, Joint, OutcomesRecord
from swtorch.results.subgroups import SubgroupsRecord
from swtorch.results.variants import Variant
from swtorch.trial.design import Design
from swtorch.trial.flow import Flow

FORMAT, VERSION = "swtorch result", 3
MANIFEST = "result.json"
OUTCOMES_FORMAT, OUTCOMES_VERSION, OUTCOMES_MANIFEST = "swtorch outcomes", 1, "outcomes.json"
_DESIGN = ("time", "start", "stratum", "size")
_ESTIMATES = ("beta", "vcov", "unsupported", "eventless", "headline_weights")
_SATTERTHWAITE = ("own", "through_fit", "through_data", "omega")
# The attributes of a record that are stored under their own names, and their types.
_SECTIONS = {
    "diagnostics": Diagnostics,
    "subgroups": list[SubgroupsRecord],
    "randomization": RandomizationTest | None,
    "randomized": Randomized | None,
    "compliance": Compliance | None,
    "description": Description,
    "observed": list[Observed],
    "variants": tuple[Variant, ...],
}
# The same of several outcomes.
_SHARED = {
    "trial": dict[str, Any],
    "options": dict[str, Any],
    "flow": Flow,
    "own_notes": tuple[Note, ...],
    "description": Description,
    "joint": Joint,
    "variants": tuple[Variant, ...],
}
_ENTRY = ("name", "label", "is_primary", "failure")


def save(record: Record, path: str | os.PathLike[str]) -> None:
    """Write the current version of the format."""
    _write(path, MANIFEST, *_stored(record))


def save_outcomes(record: OutcomesRecord, path: str | os.PathLike[str]) -> None:
    """Each outcome's result is stored as it would be alone, with its arrays in a folder of its own."""
    entries, arrays = [], dict[str, np.ndarray]()
    for place, entry in enumerate(record.entries):
        result, own_arrays = (None, {}) if entry.record is None else _stored(entry.record)
        entries.append({**{name: getattr(entry, name) for name in _ENTRY}, "result": result})
        arrays |= {f"{place}/{name}": array for name, array in own_arrays.items()}
    shared = {name: serialise(getattr(record, name)) for name in _SHARED}
    manifest = {"format": OUTCOMES_FORMAT, "version": OUTCOMES_VERSION, "outcomes": entries, **shared}
    _write(path, OUTCOMES_MANIFEST, manifest, arrays)


def _stored(record: Record) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    design, estimates = record.design, record.estimates
    arrays = {name: getattr(design, name) for name in _DESIGN}
    arrays |= {name: getattr(estimates, name) for name in _ESTIMATES}
    if design.patterns is not None:
        arrays["patterns"] = design.patterns
    if isinstance(estimates.df, Satterthwaite):
        arrays |= {name: getattr(estimates.df, name) for name in _SATTERTHWAITE}
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "clusters": design.clusters,
        "periods": [_tagged(label) for label in design.periods],
        "strata": design.strata,
        "terms": serialise(record.terms),
        "df": None if isinstance(estimates.df, Satterthwaite) else estimates.df,
        "method": record.method.to_dict(),
        "notes": serialise(record.fit_notes),
        "learning_curves": record.curves,
        **{name: serialise(getattr(record, name)) for name in _SECTIONS},
    }
    return manifest, arrays


def _write(
    path: str | os.PathLike[str], member_name: str, manifest: dict[str, Any], arrays: dict[str, np.ndarray]
) -> None:
    with atomic(path) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(member_name, json.dumps(for_json(manifest), allow_nan=False))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load(path: str | os.PathLike[str]) -> Record:
    """Read any version of the format. Call it under `reporting_damage`."""
    with zipfile.ZipFile(path) as archive:
        manifest, arrays = read_archive(archive, MANIFEST, FORMAT, VERSION)
    return _record(manifest, arrays)


def load_outcomes(path: str | os.PathLike[str]) -> OutcomesRecord:
    """As `load`."""
    with zipfile.ZipFile(path) as archive:
        manifest, arrays = read_archive(archive, OUTCOMES_MANIFEST, OUTCOMES_FORMAT, OUTCOMES_VERSION)
    entries = []
    for place, stored in enumerate(manifest["outcomes"]):
        own_arrays = {name.removeprefix(f"{place}/"): array for name, array in arrays.items()}
        record = stored["result"] and _record(stored["result"], own_arrays)
        entries.append(Entry(**{name: stored[name] for name in _ENTRY}, record=record))
    shared = {name: deserialise(annotation, manifest[name]) for name, annotation in _SHARED.items()}
    if shared["joint"].limits.shape != (len(entries), 2):
        raise ValueError("its arrays do not fit its labels")
    describe, find_joint = (partial(itemgetter(name), shared) for name in ("description", "joint"))
    parts = {name: shared[name] for name in ("trial", "options", "flow", "own_notes", "variants")}
    return OutcomesRecord(tuple(entries), **parts, describe=describe, find_joint=find_joint)


def _record(manifest: dict[str, Any], arrays: dict[str, np.ndarray]) -> Record:
    design = Design(
        clusters=tuple(manifest["clusters"]),
        periods=tuple(_untagged(label) for label in manifest["periods"]),
        strata=tuple(manifest["strata"]),
        **{name: arrays[name] for name in _DESIGN},
        patterns=arrays.get("patterns"),
    )
    if manifest["version"] == 1:
        from_version_1(manifest, arrays)
    if manifest["version"] <= 2:
        from_version_2(manifest, design)
    terms = deserialise(tuple[Term, ...], manifest["terms"])
    if design.size.shape != (len(design.clusters), len(design.periods)) or arrays["vcov"].shape != (len(terms),) * 2:
        raise ValueError("its arrays do not fit its labels")
    df = manifest["df"] or Satterthwaite(**{name: arrays[name] for name in _SATTERTHWAITE})
    sections = {name: deserialise(annotation, manifest[name]) for name, annotation in _SECTIONS.items()}
    parts: dict[str, Any] = {name: arrays[name] for name in _ESTIMATES}
    parts["denominator"] = sections["compliance"] and sections["compliance"].denominator
    method = Method.from_dict(manifest["method"])
    return Record(
        design=design,
        terms=terms,
        estimates=Estimates(**parts, df=df, scale=method.scale, level=method.level),
        method=method,
        fit_notes=deserialise(tuple[Note, ...], manifest["notes"]),
        curves=deserialise(list[dict[str, float]], manifest["learning_curves"]),
        diagnose=partial(itemgetter("diagnostics"), sections),  # unlike a lambda, this can go to another process
        find_subgroups=partial(itemgetter("subgroups"), sections),
        describe=partial(itemgetter("description"), sections),
        observe=partial(itemgetter("observed"), sections),
        variants=sections["variants"],
        randomization=sections["randomization"],
        randomized=sections["randomized"],
        compliance=sections["compliance"],
    )


def _tagged(label: Any) -> Any:
    if isinstance(label, pd.Period):
        return {"date": label.start_time.isoformat(), "frequency": label.freqstr}
    return {"date": label.isoformat()} if isinstance(label, pd.Timestamp) else label


def _untagged(label: Any) -> Any:
    if not isinstance(label, dict):
        return label
    return pd.Period(label["date"], label["frequency"]) if "frequency" in label else pd.Timestamp(label["date"])

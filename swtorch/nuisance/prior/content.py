"""What a saved model holds, and its bytes. docs/saving.md specifies the format."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from swtorch._utils.deferred import torch
from swtorch._utils.devices import working_on
from swtorch.io.archive import read_archive
from swtorch.nuisance.blocks import Categories, Numbers
from swtorch.nuisance.prior.frozen import FrozenEnsemble
from swtorch.nuisance.scores.bases import Kernel, TfIdf
from swtorch.nuisance.scores.encoder import load_encoder
from swtorch.nuisance.scores.fitting import Score, split_covariates
from swtorch.nuisance.scores.levels import LevelScore
from swtorch.nuisance.scores.wide import WideFit, WideScore
from swtorch.trial.new_rows import without_design
from swtorch.trial.reading.recoding import Coding, Column

FORMAT, VERSION = "swtorch model", 1
MANIFEST = "model.json"


@dataclass(frozen=True, eq=False)
class Content:
    """All that is needed to predict, and what the model was trained on."""

    facts: dict[str, Any]  # docs/saving.md lists them
    codings: list[Coding]
    scores: list[Score]  # each of one split
    ensemble: FrozenEnsemble
    rows: np.ndarray  # hashes of the training rows, as `overlap.py` makes them

    def predict(self, columns: Sequence[Column], n_rows: int, device: str = "cpu") -> np.ndarray:
        """(rows,) From columns that have the model's codings."""
        sample = without_design(columns, np.zeros(n_rows, dtype=int))
        plain = split_covariates(sample, self.facts["most_levels"])[0]
        for name in {getattr(score, "encoder", None) for score in self.scores if score.used.any()} - {None}:
            try:
                digest = load_encoder(str(name)).digest
            except ValueError as error:
                raise ValueError(
                    f"The model needs its encoder, under the name that it was trained with. {error}"
                ) from error
            if digest != self.facts["encoder_sha256"]:
                raise ValueError(f"The files of the encoder {name!r} are not those that the model was trained with.")
        scores = [replace(own, device=device) if isinstance(own, WideScore) else own for own in self.scores]
        with working_on(torch.device(device)):
            numbers = np.column_stack([Numbers.of(plain).value, *(score.of(sample)[0] for score in scores)])
        standardised = self.ensemble.predict(numbers, Categories.of(plain).code)
        return np.asarray(self.facts["mean"] + self.facts["sd"] * standardised)


def to_bytes(content: Content) -> bytes:
    """Equal contents give equal bytes, since the archive has neither times nor compression."""
    arrays = {"rows": content.rows, **_named("ensemble", content.ensemble)}
    scores = []
    for place, score in enumerate(content.scores):
        scores.append({"name": score.name, "kind": score.kind, "encoder": getattr(score, "encoder", None)})
        if isinstance(score, LevelScore):
            arrays[f"score{place}/effects"] = score.effects[0]
        elif isinstance(score, WideScore):
            (fit,) = score.fits
            arrays |= {f"score{place}/coefficients": fit.coefficients[:, 0, -1], **_named(f"score{place}", fit.basis)}
    columns = [asdict(coding) for coding in content.codings]
    manifest = {"format": FORMAT, "version": VERSION, "facts": content.facts, "columns": columns, "scores": scores}

    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(MANIFEST), json.dumps(manifest, allow_nan=False))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return stream.getvalue()


def from_bytes(stored: bytes) -> Content:
    """Read any version of the format. Call it under `reporting_damage`."""
    with zipfile.ZipFile(io.BytesIO(stored)) as archive:
        manifest, arrays = read_archive(archive, MANIFEST, FORMAT, VERSION)
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("it holds numbers that are not finite")
    return Content(
        facts=manifest["facts"],
        codings=[Coding(**{**own, "levels": tuple(own["levels"])}) for own in manifest["columns"]],
        scores=[_score(own, f"score{place}", arrays) for place, own in enumerate(manifest["scores"])],
        ensemble=_built(FrozenEnsemble, "ensemble", arrays),
        rows=arrays["rows"],
    )


def _score(about: dict[str, Any], prefix: str, arrays: dict[str, np.ndarray]) -> Score:
    if about["kind"] == "levels":
        return LevelScore(about["name"], arrays[f"{prefix}/effects"][None])
    basis = _built(TfIdf if about["kind"] == "ngrams" else Kernel, prefix, arrays)
    if arrays[f"{prefix}/coefficients"].shape != (basis.width,):
        raise ValueError("its arrays do not fit each other")
    fit = WideFit(basis, arrays[f"{prefix}/coefficients"][:, None, None])
    return WideScore(about["name"], about["kind"], [fit], about["encoder"])


def _named(prefix: str, holder: Any) -> dict[str, np.ndarray]:
    return {f"{prefix}/{field.name}": np.asarray(getattr(holder, field.name)) for field in fields(holder)}


def _built(holder: Any, prefix: str, arrays: dict[str, np.ndarray]) -> Any:
    return holder(**{field.name: arrays[f"{prefix}/{field.name}"] for field in fields(holder)})

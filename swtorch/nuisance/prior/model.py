"""`Prior`, and how a trial takes one."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from swtorch._utils.devices import training_device
from swtorch._utils.files import atomic
from swtorch._utils.words import count, listing
from swtorch.errors import DataError
from swtorch.io.archive import reporting_damage
from swtorch.notes import Note, raise_warnings, warning
from swtorch.nuisance.prior.content import from_bytes
from swtorch.nuisance.prior.overlap import overlap
from swtorch.trial.new_rows import read_columns
from swtorch.trial.reading.columns import as_frame
from swtorch.trial.reading.recoding import Column
from swtorch.trial.sample import Sample
from swtorch.trial.tidying.spellings import fold


class Prior:
    """A model of the outcome that `pretrain` learned from earlier records, to pass to `fit` as `prior`.

    It is not made directly. `load` reads one that was saved.

    Attributes
    ----------
    outcome : str
        The column that it learned to predict.
    covariates, text : list of str
        The columns that it needs.
    n_rows : int
        How many records it learned from.
    sha256 : str
        The hash of its file, for a protocol to name in advance. A report shows it.
    """

    def __init__(self, _stored: bytes) -> None:
        self._stored, self._content = _stored, from_bytes(_stored)
        self.sha256 = hashlib.sha256(_stored).hexdigest()
        self.outcome, self.n_rows = str(self._content.facts["outcome"]), int(self._content.facts["rows"])
        self.covariates = [coding.name for coding in self._content.codings if coding.kind != "text"]
        self.text = [coding.name for coding in self._content.codings if coding.kind == "text"]

    def predict(self, frame: Any) -> np.ndarray:
        """Predict the outcome.

        Parameters
        ----------
        frame : DataFrame
            A pandas, polars or Arrow table with the model's columns.

        Returns
        -------
        ndarray of shape (rows,)
            The predictions, in the outcome's units.

        Raises
        ------
        DataError
            If a column is absent, or of another kind than in training.
        """
        table, notes = as_frame(frame), list[Note]()
        columns = read_columns(table, self._content.codings, self._content.facts["missing"], notes)
        raise_warnings(notes)
        return self._content.predict(columns, len(table))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file, which holds no code and no text of any record.

        Parameters
        ----------
        path : str or path
            The file, such as "earlier.swm".
        """
        with atomic(path) as scratch:
            scratch.write_bytes(self._stored)

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return Prior, (self._stored,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and other.sha256 == self.sha256

    def __hash__(self) -> int:
        return hash(self.sha256)

    def __repr__(self) -> str:
        return f"<Prior of {self.outcome!r} from {count(self.n_rows, 'row')}, SHA-256 {self.sha256[:12]}>"


def load_prior(given: Any) -> Prior:
    """A prior, or the one in a file."""
    if isinstance(given, Prior):
        return given
    if not isinstance(given, str | os.PathLike):
        raise ValueError(f"prior must be a model from swtorch.pretrain, or its file, not a {type(given).__name__}.")
    with reporting_damage(given, "model"):
        prior = Prior(Path(given).expanduser().read_bytes())
        content = prior._content  # noqa: SLF001
        # One row of gaps goes through every array, so that damage shows now and not in some later call.
        ensemble = content.ensemble
        ensemble.predict(np.full((1, len(ensemble.mean)), np.nan), np.zeros((1, len(ensemble.first_level) - 1), int))
    return prior


@dataclass(frozen=True, eq=False)
class PriorScore:
    """A prior's prediction, which is the same in all splits."""

    prior: Prior
    n_splits: int
    device: str
    name = kind = "prior"

    @property
    def used(self) -> np.ndarray:
        """(splits,)"""
        return np.ones(self.n_splits, dtype=bool)

    def of(self, sample: Sample) -> np.ndarray:
        """(splits, rows)"""
        content = self.prior._content  # noqa: SLF001
        device = str(training_device(self.device))
        prediction = content.predict(_columns(self.prior, sample, []), len(sample.cluster), device)
        return np.broadcast_to(prediction, (self.n_splits, len(prediction)))


def check_prior(prior: Prior, sample: Sample) -> list[Note]:
    """Refuse a trial that lacks the prior's columns, and warn of one that shares rows with it."""
    notes: list[Note] = []
    if shared := overlap(prior._content.rows, _columns(prior, sample, notes), sample.outcome):  # noqa: SLF001
        message = (
            f"{shared:,} of the trial's {sample.known.sum():,} rows have the same covariates and outcome as a row that "
            "the prior was trained on. A prior that has seen the trial's outcomes can take the effect away with them. "
            "Train it on earlier records alone."
        )
        notes.append(warning("prior_overlap", message))
    return notes


def _columns(prior: Prior, sample: Sample, notes: list[Note]) -> list[Column]:
    """The trial's covariates, as the prior had them."""
    own: list[Column] = [*sample.covariates, *sample.unstructured]
    named = {fold(column.name): column for column in own} | {column.name: column for column in own}
    codings = prior._content.codings  # noqa: SLF001
    found = [named.get(coding.name) or named.get(fold(coding.name)) for coding in codings]
    if absent := [coding.name for coding, column in zip(codings, found, strict=True) if column is None]:
        raise DataError(
            f"The prior was trained with columns that the trial lacks: {listing(absent, 10)}. Name them in "
            "covariates= or text=, or train the prior without them."
        )
    return [coding.recode(column, notes) for coding, column in zip(codings, found, strict=True) if column]

"""Opens a saved file, which holds a result, those of several outcomes, or a prior."""

import os
import zipfile
from typing import Any

from swtorch.io.archive import reporting_damage
from swtorch.nuisance.prior.content import MANIFEST as MODEL_MANIFEST
from swtorch.nuisance.prior.model import load_prior
from swtorch.results import saving
from swtorch.results.outcomes import Outcomes
from swtorch.results.result import Result


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `Result.save`, `Outcomes.save` or `Prior.save` wrote, in this or any earlier release.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    Result, Outcomes or Prior
        A result can do everything but a new randomization test, which needs the rows.

    Raises
    ------
    DataError
        If the file is damaged, too large, or from a newer release.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import swtorch as sw
    >>> result = sw.fit(sw.simulation.Wedge().draw().trial, learner="none")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(pathlib.Path(folder, "trial.swt"))
    ...     sw.load(pathlib.Path(folder, "trial.swt")).conf_int() == result.conf_int()
    True
    """
    with reporting_damage(path), zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if MODEL_MANIFEST in members:
        return load_prior(path)
    with reporting_damage(path):
        found = _outcomes(path) if saving.OUTCOMES_MANIFEST in members else Result(saving.load(path))
        # These read every part, so that damage shows now and not in some later call.
        found.summary(full=True), found.tables
    return found


def _outcomes(path: str | os.PathLike[str]) -> Outcomes:
    record = saving.load_outcomes(path)
    return Outcomes(record, {own.name: Result(own.record) for own in record.entries if own.record})

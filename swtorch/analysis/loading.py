"""Opens a saved file, which holds a result or a prior."""

import os
import zipfile
from typing import Any

from swtorch.io.archive import reporting_damage
from swtorch.nuisance.prior.content import MANIFEST as MODEL_MANIFEST
from swtorch.nuisance.prior.model import load_prior
from swtorch.results import saving
from swtorch.results.result import Result


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `Result.save` or `Prior.save` wrote, in this or any earlier release.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    Result or Prior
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
        is_model = MODEL_MANIFEST in archive.namelist()
    if is_model:
        return load_prior(path)
    with reporting_damage(path):
        result = Result(saving.load(path))
        result.summary(full=True)  # reads every part, so that damage shows now and not in some later call
    return result

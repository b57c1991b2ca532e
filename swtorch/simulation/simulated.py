"""One simulated trial, with its truth."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from swtorch.data.trial import Trial
from swtorch.results.result import Result


@dataclass(frozen=True, eq=False)
class Simulated:
    """A simulated trial.

    Attributes
    ----------
    frame : DataFrame
        A row per outcome. Its column `g` is the true nuisance function: the mean outcome given the
        covariates, over the randomization.
    columns : mapping
        The arguments with which `Trial` reads the frame.
    effects : ndarray
        The true cluster-average effect at each duration, from 1 up.
    structure : str
        The effect structure that the trial is meant to be analysed with.
    individual_shift : float
        What the individual-average effect adds to that.
    """

    frame: pd.DataFrame
    columns: Mapping[str, Any]
    effects: np.ndarray
    structure: str
    individual_shift: float = 0.0

    @cached_property
    def trial(self) -> Trial:
        return Trial(self.frame, **self.columns)

    def truth(self, result: Result) -> float:
        """The true value of a result's headline effect.

        A structure without durations is held to the mean of the true effects.
        """
        durations = [term.duration for term in result._terms]
        effects = self.effects if durations[0] is None else self.effects[np.array(durations) - 1]
        return float(effects.mean() + self.individual_shift * (result.method["estimand"] == "individual"))

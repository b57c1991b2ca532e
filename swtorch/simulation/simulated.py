"""One simulated trial, with its truth."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from swtorch.effects.estimands import ESTIMANDS
from swtorch.effects.identification import identify
from swtorch.effects.scales import HAZARD, RESTRICTED_MEAN, SCALES
from swtorch.results.record import Record
from swtorch.results.result import Result, record_of
from swtorch.simulation.marginal import Hazards
from swtorch.trial.trial import Trial


@dataclass(frozen=True, eq=False)
class Simulated:
    """A simulated trial and its true effects, as `Wedge.draw` and `Paper.draw` give them.

    Parameters
    ----------
    frame : DataFrame
        A row per outcome. Its column `g` is the true nuisance function: the mean outcome given the
        covariates, over the randomization. For a time to event or an ordinal outcome, it is their part
        in the latent score.
    columns : mapping
        The arguments with which `Trial` reads the frame.
    effects : ndarray
        The true cluster-average effect at each duration, from 1 up.
    structure : str
        The effect structure that the trial is meant to be analysed with.
    individual_shift : float
        What the individual-average effect adds to that.
    scale : str
        The scale of `effects`.
    control : float
        The marginal mean under control, over all periods, through which effects are turned to another scale.
    """

    frame: pd.DataFrame
    columns: Mapping[str, Any]
    effects: np.ndarray
    structure: str
    individual_shift: float = 0.0
    scale: str = "difference"
    control: float = np.nan

    @property
    def allocations(self) -> Any:
        """Those that its starts were drawn from, or None if they were shuffled within strata."""
        return None

    @cached_property
    def trial(self) -> Trial:
        """The frame as a `Trial`."""
        return Trial(self.frame, **self.columns)

    def truth(self, result: Result) -> float:
        """The true value of a result's headline effect.

        An effect that pools several durations, such as that of a period, is their mean over the treated cells
        that it pools. A constant effect is held to the mean of the true effects, which is what it is read as.
        On another scale than the simulated one it is approximate if the control mean changes over time, and NaN if
        that is not known.

        Parameters
        ----------
        result : Result
            An analysis of this trial.

        Returns
        -------
        float
            The value that the result's `estimate` aims at, on the result's scale.
        """
        record = record_of(result)
        shift = self.individual_shift if ESTIMANDS[record.method.estimand].unit == "person" else 0.0
        scale, weights = SCALES[record.method.scale], record.estimates.headline_weights
        true = scale.coefficient(self._on_scale(record.method.scale, record.method.horizon))
        if not record.structure.axes or np.ptp(true) == 0:
            return float(scale.shown(true.mean() + shift))
        if record.structure.axes == ("duration",):  # even if the structure smooths them
            durations = np.array([term.duration for term in record.terms], dtype=int)
            return float(scale.shown(weights @ true[durations.clip(max=len(true)) - 1] + shift))
        return float(scale.shown(weights @ _true_terms(record, true) + shift))

    def _on_scale(self, name: str, horizon: float | None = None) -> np.ndarray:
        """(durations,)"""
        own, other = SCALES[self.scale], SCALES[name]
        if other is own:
            return self.effects
        if (self.effects == own.null).all():
            return np.full(len(self.effects), other.null)
        if not other.compares_means:
            return np.full(len(self.effects), np.nan)
        return np.asarray(other.between(self.control, own.apply(self.control, self.effects)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Followed(Simulated):
    """A time to event. Its `effects` are hazard ratios while they act."""

    hazards: Hazards

    def _on_scale(self, name: str, horizon: float | None = None) -> np.ndarray:
        scale, hazards, end = SCALES[name], self.hazards, min(horizon or 1, 1)
        if scale is HAZARD:
            return np.array([hazards.average_ratio(ratio, end) for ratio in self.effects])
        mean = hazards.mean_times if scale is RESTRICTED_MEAN else hazards.risks
        treated = {ratio: mean(ratio, end).mean() for ratio in set(self.effects)}
        return np.asarray(scale.between(mean(1.0, end).mean(), np.array([treated[ratio] for ratio in self.effects])))


def mean_effect(drawn: Simulated) -> float:
    """Over the durations, on the scale that was simulated."""
    scale = SCALES[drawn.scale]
    return float(scale.shown(scale.coefficient(drawn._on_scale(drawn.scale)).mean()))  # noqa: SLF001


def _true_terms(record: Record, by_duration: np.ndarray) -> np.ndarray:
    """(terms,) What least squares with period intercepts makes of the true effects, without noise."""
    design = record.design
    effects = identify(design, record.structure)
    kept = np.array([term in record.terms for term in effects.terms])  # a ratio may have left some out
    weight = design.per_group(ESTIMANDS[record.method.estimand].cell_weights(design) * effects.used)
    true = np.append(0.0, by_duration)[design.exposure.duration.clip(max=len(by_duration))]
    return np.asarray(effects.least_squares(weight, true)[kept])

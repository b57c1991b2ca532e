"""Trials that keep a data set's real outcomes, and have their starts drawn afresh."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from swtorch.analysis.allocations import listed_allocations
from swtorch.analysis.randomize import with_transitions
from swtorch.errors import DesignError
from swtorch.fingerprint import fingerprint
from swtorch.simulation.simulated import Simulated
from swtorch.trial.build import TrialData
from swtorch.trial.sample import Sample
from swtorch.trial.trial import Trial, trial_of

_ROLES = ("y", "cluster", "period", "start", "stratum", "individual", "size", "g")


@dataclass(frozen=True, eq=False, kw_only=True)
class _Redrawn(Simulated):
    """Its frame is for methods from outside. swtorch's own need not read the table again."""

    data: TrialData

    @cached_property
    def trial(self) -> Trial:
        return trial_of(self.data)


class Rollouts:
    """A generator for `run_study`. Transition rows come back, and the transitions move with the starts."""

    def __init__(self, data: TrialData, sequences: int | None, allocations: Any) -> None:
        self.data = replace(data, untrimmed=None, notes=())
        self.sample = data.sample if data.untrimmed is None else data.untrimmed.sample
        design = self.sample.design
        in_transition = None if data.untrimmed is None else data.untrimmed.in_transition
        self.start, self.lags = with_transitions(design, in_transition)
        self.listed = None if allocations is None else listed_allocations(allocations, design, self.start)
        self.steps = None if sequences is None else _steps(design.time, sequences, len(design.clusters))
        # What a study's cache goes by.
        arrays = [self.start, self.lags, self.listed, self.steps]
        self.identity = fingerprint([self.sample.digest, self.sample.rows_are, *arrays])

    def starts(self, rng: np.random.Generator) -> np.ndarray:
        """(clusters,) One allocation."""
        if self.listed is not None:
            return np.asarray(self.listed[rng.integers(len(self.listed))])
        stratum = self.sample.design.stratum
        shuffled, starts = np.lexsort([rng.random(len(stratum)), stratum]), np.empty(len(stratum))
        if self.steps is None:
            starts[shuffled] = self.start[np.argsort(stratum, kind="stable")]
        else:  # dealing in turn shares out each stratum, and the whole, as evenly as can be
            starts[shuffled] = np.resize(rng.permutation(self.steps), len(stratum))
        return starts

    def draw(self, seed: Any = 0) -> Simulated:
        """One roll-out, in which the true effect is 0."""
        design = replace(self.sample.design, start=self.starts(np.random.default_rng(seed)))
        sample, (frame, columns) = replace(self.sample, design=design), self._table
        frame = frame.assign(start=design.start[sample.cluster] + 1)
        if len(self.lags):
            kept = ~np.isin(design.start[sample.cluster] - design.time[sample.period], self.lags)
            sample, frame = sample.subset(kept), frame[kept]
        return _Redrawn(frame, columns, np.zeros(1), "constant", data=replace(self.data, sample=sample))

    @cached_property
    def _table(self) -> tuple[pd.DataFrame, dict[str, Any]]:
        return _as_table(self.sample)


def _steps(time: np.ndarray, sequences: int, clusters: int) -> np.ndarray:
    """(sequences,) Evenly spaced starts, with about as long before the first as after the last."""
    if sequences > min(len(time) - 1, clusters):
        raise DesignError(
            f"{sequences:,} sequences need as many clusters and one more period, but there are {clusters:,} clusters "
            f"and {len(time):,} periods."
        )
    return time[(np.arange(1, sequences + 1) * len(time) / (sequences + 1) + 0.5).astype(int)].astype(float)


def _as_table(sample: Sample) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The rows with the columns of a simulated trial, and the arguments with which `Trial` reads them."""
    design = sample.design
    parts: dict[str, Any] = {"y": sample.outcome, "cluster": sample.cluster + 1}
    parts["period"] = design.time[sample.period] + 1
    columns: dict[str, Any] = {"outcome": "y", "cluster": "cluster", "period": "period", "start": "start"}
    if len(design.strata) > 1:
        parts["stratum"], columns["strata"] = design.stratum[sample.cluster] + 1, "stratum"
    if sample.person is not None:
        parts["individual"], columns["individual"] = sample.person + 1, "individual"
    if sample.rows_are != "people":
        parts["size"], columns["size"] = sample.people, "size"
    columns["covariates"] = []
    for item in sample.covariates:
        name = str(item.name)
        while name in _ROLES or name in parts:
            name += "_"
        parts[name] = item.value
        if item.levels is not None:
            parts[name] = pd.Categorical.from_codes(np.nan_to_num(item.value, nan=-1).astype(int), item.levels)
        columns["covariates"].append(name)
    return pd.DataFrame(parts), columns

"""Trials that keep a data set's real outcomes, and have their starts drawn afresh."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils.fingerprint import fingerprint
from swtorch._utils.limits import MAX_LEVELS
from swtorch.effects.scales import SCALES
from swtorch.errors import DesignError
from swtorch.inference.randomization.allocations import Timed, listed_allocations
from swtorch.inference.randomization.rerandomize import with_transitions
from swtorch.simulation.simulated import Simulated
from swtorch.trial.build import TrialData
from swtorch.trial.sample import Sample
from swtorch.trial.trial import Trial, trial_of

_ROLES = ("y", "cluster", "period", "start", "treatment", "stratum", "individual", "size", "time", "g")


@dataclass(frozen=True, eq=False, kw_only=True)
class _Redrawn(Simulated):
    """Its frame is for methods from outside. swtorch's own need not read the table again."""

    data: TrialData
    listed: Timed | None

    @property
    def allocations(self) -> Timed | None:
        return self.listed

    @cached_property
    def trial(self) -> Trial:
        return trial_of(self.data)


class Rollouts:
    """A generator for `run_study`. Transition rows come back, and the transitions move with the starts."""

    def __init__(self, data: TrialData, sequences: int | None, allocations: Any, scale: str) -> None:
        self.data, self.scale = replace(data, notes=(), roster=None), scale
        self.sample = data.sample if data.untrimmed is None else data.untrimmed.sample
        self.rows = self.sample if data.incomplete is None else _with_gaps(data, self.sample)
        design = self.sample.design
        in_transition = None if data.untrimmed is None else data.untrimmed.in_transition
        self.start, self.lags = with_transitions(design, in_transition)
        self.listed = None if allocations is None else listed_allocations(allocations, design, self.start)
        if sequences is not None and design.patterns is not None:
            raise DesignError("sequences= draws a wedge. Leave it out to shuffle this trial's own sequences.")
        self.steps = None if sequences is None else _steps(design.time, sequences, len(design.clusters))
        # What a study's cache goes by.
        arrays = [self.start, self.lags, self.listed, self.steps]
        self.identity = fingerprint([self.rows.digest, self.rows.rows_are, scale, *arrays])

    def starts(self, rng: np.random.Generator) -> np.ndarray:
        """(clusters,) One allocation."""
        if self.listed is not None:
            return np.asarray(self.listed[rng.integers(len(self.listed))])
        stratum = self.sample.design.stratum
        shuffled = np.lexsort([rng.random(len(stratum)), stratum])  # by stratum, and at random within each
        starts = np.empty(len(stratum))
        if self.steps is None:
            starts[shuffled] = self.start[np.argsort(stratum, kind="stable")]
        else:  # taking the steps in turn shares out each stratum, and the whole, as evenly as can be
            starts[shuffled] = np.resize(rng.permutation(self.steps), len(stratum))
        return starts

    def draw(self, seed: Any = 0) -> Simulated:
        """One roll-out, in which treatment does nothing."""
        starts = self.starts(np.random.default_rng(seed))
        (frame, columns), lead = self._table, self.lags.max(initial=0)
        sample = self.sample.reallocated(starts, lead)
        kept = ~self._in_transition(sample)
        sample = sample if kept.all() else sample.subset(kept)
        frame = frame.assign(start=starts[self.sample.cluster] + 1)[kept]
        if sample.design.patterns is not None:
            frame = frame.assign(treatment=sample.treated).drop(columns="start")
            columns = columns | {"start": None, "treatment": "treatment", "switching": True}
        data = replace(self.data, sample=sample, all_rows=None, in_transition=None)
        if self.rows is not self.sample or not kept.all():  # a randomization test puts the transition rows back
            rows = self.rows.reallocated(starts, lead)
            data = replace(data, all_rows=rows, in_transition=self._in_transition(rows))
        listed = None if self.listed is None else Timed(self.sample.design.clusters, self.listed)
        null = np.array([SCALES[self.scale].null])
        return _Redrawn(frame, columns, null, "constant", scale=self.scale, data=data, listed=listed)

    def _in_transition(self, sample: Sample) -> np.ndarray:
        """(rows,) Under the sample's starts."""
        return sample.from_cells(np.isin(sample.design.lags(sample.design.start), self.lags))

    @cached_property
    def _table(self) -> tuple[pd.DataFrame, dict[str, Any]]:
        return _as_table(self.sample)


def _with_gaps(data: TrialData, observed: Sample) -> Sample:
    """The observed rows, and those without an outcome in the same clusters and periods."""
    rows = data.all_rows
    assert rows is not None
    clusters = np.bincount(rows.cluster, rows.known) > 0
    return rows.subset(clusters[rows.cluster] & np.isin(rows.design.time, observed.design.time)[rows.period])


def _steps(time: np.ndarray, sequences: int, clusters: int) -> np.ndarray:
    """(sequences,) Evenly spaced starts, with about as long before the first as after the last."""
    if sequences > min(len(time) - 1, clusters):
        raise DesignError(
            f"{sequences:,} sequences need as many clusters and one more period, but there are {clusters:,} clusters "
            f"and {len(time):,} periods."
        )
    places = np.arange(1, sequences + 1) * len(time) / (sequences + 1)
    nearest = (places + 0.5).astype(int)
    return time[nearest].astype(float)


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
    if sample.rows_are == "rates":
        parts["size"], columns["person_time"] = sample.people * sample.time_unit, "size"
        parts["y"] = (sample.outcome * parts["size"]).round()
    elif sample.rows_are != "people":
        parts["size"], columns["size"] = sample.people, "size"
    if sample.times:
        parts["time"], columns["time"] = sample.times.time, "time"
    if sample.times and sample.times.competing.any():
        parts["y"], columns["competing"] = sample.outcome + 2 * sample.times.competing, [2]
    if sample.order and not sample.order.are_numbers:
        columns["order"] = sample.order.values.tolist()
    columns["covariates"] = []

    def add(name: str, role: str, value: Any) -> None:
        while name in _ROLES or name in parts:
            name += "_"
        parts[name] = value
        columns.setdefault(role, []).append(name)

    for item in sample.covariates:
        value: Any = item.value
        if item.levels is not None:
            value = pd.Categorical.from_codes(np.nan_to_num(item.value, nan=-1).astype(int), item.levels)
        add(item.name, "covariates", value)
        if len(item.levels or ()) > MAX_LEVELS:
            columns.setdefault("categorical", []).append(columns["covariates"][-1])
    for column in sample.unstructured:
        add(column.name, "text" if column.kind == "text" else "covariates", column.cells())
    return pd.DataFrame(parts), columns

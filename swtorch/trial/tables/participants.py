"""The flow of clusters and participants, by sequence and period."""

import numpy as np
import pandas as pd

from swtorch.trial.build import TrialData
from swtorch.trial.design import sum_by
from swtorch.trial.flow import Roster
from swtorch.trial.sample import Sample

FLOW = ["sequence", "period", "condition", "clusters", "participants", "missing", "analysed", "smallest", "largest"]


def roster_of(data: TrialData) -> Roster:
    """Of a placebo roll-out, only the rows that are analysed are known."""
    return data.roster or Roster(data.sample.design, {})


def sequences(data: TrialData) -> pd.DataFrame:
    """Each `sequence`, with its `clusters` in the data and how many of those were `analysed`."""
    design = roster_of(data).design
    starts, clusters = np.unique(design.start, return_counts=True)
    analysed = np.bincount(starts.searchsorted(data.sample.design.start), minlength=len(starts))
    return pd.DataFrame(
        {"sequence": list(map(design.sequence_name, starts)), "clusters": clusters, "analysed": analysed}
    )


def flow(data: TrialData) -> pd.DataFrame:
    """A row for each sequence, period and condition that has any participant, with the columns `FLOW`."""
    roster = roster_of(data)
    design, starts = roster.design, np.unique(roster.design.start)
    names, is_treated = list(map(design.sequence_name, starts)), design.exposure_of(starts).treated
    clusters, analysed, smallest, largest = _analysed(data.sample, starts, design.time)
    missing = roster.left_out["missing"][1] if "missing" in roster.left_out else np.zeros(analysed.shape)

    rows: list[tuple[object, ...]] = []
    for place in np.ndindex(analysed.shape):
        labels = names[place[0]], design.period_names[place[1]]
        if people := analysed[place] + missing[place]:
            numbers = clusters[place], people, missing[place], analysed[place], smallest[place], largest[place]
            rows.append((*labels, "treated" if is_treated[place] else "control", *numbers))
        for condition in ("baseline", "transition"):
            if condition in roster.left_out and (counts := roster.left_out[condition][:, *place]).any():
                rows.append((*labels, condition, *counts, 0.0, 0.0, np.nan, np.nan))
    return pd.DataFrame(rows, columns=FLOW).astype({"clusters": int})


def _analysed(sample: Sample, starts: np.ndarray, time: np.ndarray) -> np.ndarray:
    """(4, sequences, periods) The clusters with outcomes, their people, and the fewest and the most in any one."""
    design = sample.design
    size = sample.cell_sums(np.ones(len(sample.cell))) if sample.rows_are == "rates" else design.size
    tables = np.zeros((4, len(starts), len(time)))
    tables[2:] = np.nan
    for start in np.unique(design.start):
        own = size[design.start == start]
        present = np.where(own > 0, own, np.nan)
        found = (own > 0).sum(0), own.sum(0), np.fmin.reduce(present), np.fmax.reduce(present)
        tables[:, starts.searchsorted(start), time.searchsorted(design.time)] = found
    return tables


def adherence(sample: Sample) -> pd.DataFrame | None:
    """For each `sequence` and `period` as assigned, its `condition`, the `n` who say, and the share who `received`."""
    if sample.received is None:
        return None
    design, says = sample.design, ~np.isnan(sample.received)
    starts, sequence = np.unique(design.start, return_inverse=True)
    weight = says * (1.0 if sample.rows_are == "rates" else sample.people)
    n, total = (
        sum_by(sequence, sample.cell_sums(own), len(starts))
        for own in (weight, weight * np.nan_to_num(sample.received))
    )
    row, column = np.nonzero(n)
    return pd.DataFrame(
        {
            "sequence": [design.sequence_name(starts[index]) for index in row],
            "period": [design.period_names[index] for index in column],
            "condition": np.where(design.exposure_of(starts).treated[row, column], "treated", "control"),
            "n": n[row, column],
            "received": total[row, column] / n[row, column],
        }
    )

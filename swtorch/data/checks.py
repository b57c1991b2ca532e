"""Check what is left of a trial once rows have been left out."""

import warnings

import numpy as np

from swtorch.data.sample import Design, Sample
from swtorch.data.table import Table
from swtorch.errors import AnalysisWarning, DesignError, count, listing


def check_design(design: Design, table: Table, notes: list[str]) -> None:
    lost = sorted(set(table.layout.clusters) - set(design.clusters))
    if lost:
        notes.append(f"No row is left of {count(len(lost), 'cluster')} ({listing(lost, 5)}).")
    if len(design.clusters) == 1:
        raise DesignError(f"A trial needs several clusters, but the only one with outcomes is {design.clusters[0]!r}.")
    if len(np.unique(design.start)) == 1:
        when = "are never treated" if np.isinf(design.start[0]) else "start together"
        raise DesignError(
            f"All {len(design.clusters):,} clusters {when}, so the effect cannot be told from the passing of time."
        )
    seen = design.observed.sum(1)
    if np.median(seen) >= 3 and len(once := np.flatnonzero(seen == 1)):
        notes.append(
            f"Seen in one period only: {count(len(once), 'cluster')} "
            f"({listing((design.clusters[i] for i in once), 5)}). "
            "Check that no label is a misspelling of another."
        )
    if never := np.isinf(design.start).sum():
        notes.append(f"Never treated, and so a control throughout: {count(never, 'cluster')}.")
    alone = np.flatnonzero(np.bincount(design.group_stratum) == 1)
    if len(alone):
        notes.append(
            "A stratum with a single sequence says nothing about the effect: "
            f"{listing(design.strata[index] for index in alone)}."
        )


def covariate_notes(sample: Sample, aggregated: bool) -> list[str]:
    """Say how the covariates were understood, and warn of those that cannot be baseline."""
    notes = []
    categories = [f"{item.name!r} ({len(item.levels)} levels)" for item in sample.covariates if item.levels]
    if categories:
        notes.append(f"Categorical covariates: {', '.join(categories)}.")
    person = sample.person
    if person is None and sample.design.one_per_cell and not aggregated:
        person = sample.cluster
    for item in sample.covariates:
        absent = np.isnan(item.value)
        if absent.all() or (not absent.any() and np.ptp(item.value) == 0):
            notes.append(
                f"Covariate {item.name!r} is {'empty' if absent.all() else 'constant'}, so it adjusts nothing."
            )
            continue
        if absent.any():
            notes.append(
                f"Covariate {item.name!r} is missing in {absent.sum():,} of {len(absent):,} rows. They are kept, "
                "filled from the training folds and marked with an indicator."
            )
        if person is not None:
            any_value = np.zeros(person.max() + 1)
            any_value[person[~absent]] = item.value[~absent]
            changing = np.unique(person[~absent & (item.value != any_value[person])])
            if len(changing):
                notes.append(
                    f"Warning: covariate {item.name!r} changes over time within {len(changing):,} of "
                    f"{person.max() + 1:,} {'clusters' if sample.person is None else 'people'}, so it is not "
                    "baseline. If treatment can affect it, adjusting for it biases the estimate."
                )
                warnings.warn(notes[-1], AnalysisWarning, stacklevel=5)
    return notes

"""Each column that a trial uses, as it was understood."""

import numpy as np

from swtorch._utils.words import count, listing
from swtorch.trial.build import TrialData
from swtorch.trial.reading.covariates import Covariate
from swtorch.trial.spec import cluster_name

SHOWN = 5  # labels


def column_rows(data: TrialData) -> list[list[str]]:
    """A header, and for each column its role, its gaps among the rows that have a place, its type and its values."""
    spec, sample = data.spec, data.all_rows or data.sample
    design = sample.design
    scale = {"counts": sample.people, "rates": sample.people * sample.time_unit}.get(sample.rows_are, 1)
    starts = [design.sequence_name(start) for start in np.unique(design.start)]
    rows = [
        ["Column", "Role", "Gaps", "Type", "Values"],
        [str(spec.outcome), "outcome", *_numbers(sample.outcome * scale)],
        [cluster_name(spec.cluster), "cluster", "0", count(len(design.clusters), "label"), _labels(design.clusters)],
        [str(spec.period), "period", "0", count(len(design.periods), "period"), _span(design.period_names)],
    ]
    for role in ("start", "treatment"):
        if getattr(spec, role) is not None:
            rows.append([str(getattr(spec, role)), role, "", count(len(starts), "start"), _labels(starts)])
    if sample.person is not None:
        rows.append([str(spec.individual), "individual", "0", count(sample.person.max() + 1, "label"), ""])
    for role in ("denominator", "size", "person_time"):
        if getattr(spec, role) is not None:
            rows.append([str(getattr(spec, role)), role, *_numbers(sample.people[sample.known] * sample.time_unit)])
    if spec.strata:
        rows.append(
            [cluster_name(spec.strata), "strata", "0", count(len(design.strata), "level"), _labels(design.strata)]
        )
    rows += [[item.name, "covariate", *_covariate(item)] for item in sample.covariates]
    return rows + [[item.name, "subgroups", *_covariate(item)] for item in sample.groupings]


def _labels(labels: tuple[str, ...] | list[str]) -> str:
    return listing([label if len(label) <= 20 else f"{label[:17]}..." for label in labels], SHOWN)


def _span(labels: tuple[str, ...]) -> str:
    return f"{labels[0]} to {labels[-1]}"


def _numbers(value: np.ndarray) -> list[str]:
    present = value[~np.isnan(value)]
    gaps = f"{len(value) - len(present):,}"
    if not len(present):
        return [gaps, "empty", ""]
    if ((present == 0) | (present == 1)).all():
        return [gaps, "binary", f"{present.mean():.1%} are 1"]
    return [gaps, "number", f"{present.min():.6g} to {present.max():.6g}"]


def _covariate(item: Covariate) -> list[str]:
    gaps, kind, shown = _numbers(item.value)
    if item.levels is not None:
        return [gaps, count(len(item.levels), "level"), _labels(item.levels)]
    if item.is_date and kind != "empty":
        ends = np.floor([np.nanmin(item.value), np.nanmax(item.value)]).astype("datetime64[D]")
        return [gaps, "date", f"{ends[0]} to {ends[1]}"]
    return [gaps, kind, f"{np.nanmean(item.value):.1%} are {item.words[1]!r}" if item.words else shown]

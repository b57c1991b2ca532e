"""What was understood of a trial, before anything is fitted."""

import numpy as np

from swtorch._utils.limits import MANY_LEVELS, MAX_EFFECTS
from swtorch._utils.words import count, listing, printable
from swtorch.display import conditions, text
from swtorch.effects.identification import identify, resting_on_one_cluster
from swtorch.effects.structures import STRUCTURES
from swtorch.outcomes.kinds import kind_of as kind_of_outcome
from swtorch.outcomes.survival import events_in_words
from swtorch.trial.build import TrialData
from swtorch.trial.design import Design, sum_by
from swtorch.trial.reading.covariates import Covariate
from swtorch.trial.reading.unstructured import Unstructured
from swtorch.trial.several import Listed, Several
from swtorch.trial.spec import WEIGHTS, cluster_name
from swtorch.trial.tables import describe

MAX_LABELS = 5  # shown of a column
SYMBOLS = {"control": ".", "treated": "#", "no outcomes": " "}


def _by_sequence(design: Design) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The sequences' names and cluster counts, and (sequences, periods) states: 0 control, 1 treated, 2 no outcomes."""
    starts, sequence, clusters = np.unique(design.start, return_inverse=True, return_counts=True)
    seen = sum_by(sequence, design.observed, len(starts)) > 0
    return (
        [design.sequence_name(start) for start in starts],
        clusters,
        np.where(seen, design.exposure_of(starts).treated, 2),
    )


def _range(values: np.ndarray) -> str:
    low, middle, high = (f"{value:,.6g}" for value in np.quantile(values, [0, 0.5, 1]))
    return low if low == high else f"median {middle}, from {low} to {high}"


def _outcome(own: Listed, among_others: bool) -> tuple[str, str]:
    role = f"{'Primary' if own.is_primary else 'Secondary'} outcome" if among_others else "Outcome"
    if own.data is None:
        return role, f"{own.name}: cannot be estimated"
    sample = own.data.sample
    rows = f", in {count(len(sample.outcome), 'row')}" if among_others else ""
    return role, f"{own.name}: {kind_of_outcome(sample).summary(sample, own.data.spec)}{rows}"


def facts(trial: Several) -> list[tuple[str, str]]:
    """The sizes of the trial, as labelled lines."""
    sample, spec = trial.common.sample, trial.common.spec
    design, names = sample.design, sample.design.period_names
    order = names if len(names) <= 10 else [*names[:4], "...", *names[-2:]]
    size = design.size * sample.time_unit
    counted = "Person-time" if sample.rows_are == "rates" else "Outcomes"
    per_cell = _range(size[design.observed])
    if empty_cells := int((~design.observed).sum()):
        per_cell += f"; {count(empty_cells, 'cell')} with none"
    lines = [
        *(_outcome(own, len(trial.outcomes) > 1) for own in trial.outcomes),
        ("Rows", f"{len(sample.outcome):,}"),
        ("Clusters", f"{len(design.clusters):,} ({cluster_name(spec.cluster)})"),
        ("Periods", f"{len(names)} ({spec.period}), in this order: {', '.join(order)}"),
        (f"{counted} per cluster", _range(size.sum(1))),
        (f"{counted} per cell", per_cell),
    ]
    if sample.person is not None:
        people = sample.person.max() + 1
        lines.append(("People", f"{people:,}, each seen {len(sample.outcome) / people:.1f} times on average"))
    if spec.strata:
        sizes = [f"{name} ({size})" for name, size in zip(design.strata, np.bincount(design.stratum), strict=True)]
        lines.append(
            ("Strata (clusters)", "; ".join(sizes[:8]) + (f"; and {len(sizes) - 8} more" if len(sizes) > 8 else ""))
        )
    kinds = [
        f"{item.name} ({'number' if item.levels is None else count(len(item.levels), 'level')})"
        for item in sample.covariates
    ]
    kinds += [f"{item.name} ({_kind(item)})" for item in sample.unstructured]
    lines.append(("Covariates", ", ".join(kinds) or "none"))
    groupings = [f"{item.name} ({count(len(item.levels or ()), 'level')})" for item in sample.groupings]
    return [*lines, ("Subgroups", ", ".join(groupings))] if groupings else lines


def identified(design: Design) -> list[tuple[str, str]]:
    """What each effect structure can estimate."""
    lines = []
    for name, structure in STRUCTURES.items():
        effects = identify(design, structure)
        parts = [count(len(effects.terms), "effect") if effects.terms else "not identified"]
        if effects.loadings is not None:
            parts[0] += f" from {count(effects.n_coefficients, 'coefficient')}"
        if len(effects.terms) > MAX_EFFECTS:
            parts.append(f"over the limit of {MAX_EFFECTS:,}")
        elif fragile := resting_on_one_cluster(design, effects)[0].sum():
            parts.append(f"{fragile:,} resting on one cluster, and so without a standard error")
        if effects.terms and effects.left_out:
            parts.append(f"{len(effects.left_out):,} more that cannot be compared with control")
        lines.append((name, "; ".join(parts)))
    return lines


def wedge(design: Design) -> list[str]:
    """The design, drawn in characters."""
    names, clusters, states = _by_sequence(design)
    labels = [printable(name) for name in design.period_names]
    width = max(map(len, labels))
    labelled = (width + 1) * len(labels) <= text.WIDTH - 30
    symbols = [symbol * (width if labelled else 1) for symbol in SYMBOLS.values()]
    header = " ".join(label.rjust(width) for label in labels) if labelled else f"{labels[0]} to {labels[-1]}"
    rows = [["Start" if design.patterns is None else "Sequence", "Clusters", header]]
    for name, size, row in zip(names, clusters, states, strict=True):
        rows.append([name, f"{size:,}", (" " if labelled else "").join(symbols[state] for state in row)])
    return [*text.columns(rows, left=3), "(. control, # treated, blank: no outcomes)"]


def overview(trial: Several) -> str:
    """What `swtorch check` prints."""
    data, design = trial.common, trial.common.sample.design
    lines = [*text.columns(facts(trial), left=2), "", *text.columns(column_rows(trial), left=5)]
    lines += ["", *wedge(design), "", "Effects that the design identifies"]
    lines += text.columns(identified(design), left=2)
    if data.incomplete is not None:
        lines += [
            "",
            "Missing outcomes" if len(trial.outcomes) == 1 else "Rows without any outcome",
            *text.columns(conditions.missing_rows(describe.missing_outcomes(data.incomplete))),
        ]
    return "\n".join([*lines, *text.bullets(trial.notes)])


def column_rows(trial: Several) -> list[list[str]]:
    """A header, and for each column its role, its number of missing values, its type and its values."""
    spec, sample = trial.common.spec, trial.common.all_rows or trial.common.sample
    design, of_outcomes = sample.design, [_outcome_rows(own.data) for own in trial.outcomes if own.data]
    starts = [design.sequence_name(start) for start in np.unique(design.start)]
    rows = [
        ["Column", "Role", "Gaps", "Type", "Values"],
        *(own[0] for own in of_outcomes),
        [cluster_name(spec.cluster), "cluster", "0", count(len(design.clusters), "label"), _labels(design.clusters)],
        [str(spec.period), "period", "0", count(len(design.periods), "period"), _span(design.period_names)],
    ]
    for role in ("start", "treatment"):
        if getattr(spec, role) is not None:
            rows.append([str(getattr(spec, role)), role, "", count(len(starts), "start"), _labels(starts)])
    if sample.received is not None:
        rows.append([str(spec.received), "received", *_numbers(sample.received)])
    if sample.person is not None:
        rows.append([str(spec.individual), "individual", "0", count(sample.person.max() + 1, "label"), ""])
    rows += {row[0]: row for own in of_outcomes for row in own[1:]}.values()
    if spec.strata:
        rows.append(
            [cluster_name(spec.strata), "strata", "0", count(len(design.strata), "level"), _labels(design.strata)]
        )
    rows += [[item.name, "covariate", *_covariate(item)] for item in sample.covariates]
    rows += [[item.name, "covariate", *_unstructured(item)] for item in sample.unstructured]
    rows += [[item.name, "subgroups", *_covariate(item)] for item in sample.groupings]
    return rows + [[item.name, "described", *_covariate(item)] for item in sample.described]


def _outcome_rows(data: TrialData) -> list[list[str]]:
    """That of the outcome, and of any column that says how much a row counts."""
    spec, sample = data.spec, data.all_rows or data.sample
    scale = {"counts": sample.people, "rates": sample.people * sample.time_unit}.get(sample.rows_are, 1)
    rows = [[str(spec.outcome), "outcome", *_numbers(sample.outcome * scale)]]
    if sample.order and not sample.order.are_numbers:
        rows[0][3:] = count(len(sample.order.labels), "level"), _labels(sample.order.labels)
    if sample.times:
        rows[0][3:] = "end of follow-up", events_in_words(sample)
        rows.append([str(spec.time), "time", *_numbers(sample.times.time)])
    for role in WEIGHTS:
        if getattr(spec, role) is not None:
            rows.append([str(getattr(spec, role)), role, *_numbers(sample.people[sample.known] * sample.time_unit)])
    return rows


def _labels(labels: tuple[str, ...] | list[str]) -> str:
    return listing([label if len(label) <= 20 else f"{label[:17]}..." for label in labels], MAX_LABELS)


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
        return [gaps, count(len(item.levels), "level"), _labels(item.levels) if len(item.levels) <= MANY_LEVELS else ""]
    if item.is_date and kind != "empty":
        ends = np.floor([np.nanmin(item.value), np.nanmax(item.value)]).astype("datetime64[D]")
        return [gaps, "date", f"{ends[0]} to {ends[1]}"]
    return [gaps, kind, f"{np.nanmean(item.value):.1%} are {item.words[1]!r}" if item.words else shown]


def _kind(item: Unstructured) -> str:
    return "text" if item.kind == "text" else f"vector of {item.length:,}"


def _unstructured(item: Unstructured) -> list[str]:
    """No text is ever shown."""
    absent = item.absent
    return [f"{absent.sum():,}", _kind(item), f"{len(np.unique(item.code[~absent])):,} distinct"]

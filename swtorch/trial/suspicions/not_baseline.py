"""Suspicions that a covariate, or a column of subgroups, is not baseline."""

from collections.abc import Iterator

import numpy as np

from swtorch._utils.limits import MANY_LEVELS
from swtorch.notes import Note
from swtorch.trial.reading.columns import Columns
from swtorch.trial.reading.covariates import Covariate
from swtorch.trial.sample import Sample
from swtorch.trial.spec import Spec, is_aggregated
from swtorch.trial.suspicions.copies import copies_outcome
from swtorch.trial.suspicions.doubts import Doubts, as_warnings, checked_columns
from swtorch.trial.suspicions.movement import Movement, Panel

LEVEL = 0.002  # of each test of movement, shared among a trial's columns, and each column's share among its levels
LEVELS_TESTED = 6  # the most common ones of a category

# For each column, those of its measures that follow the starts; None if it is fixed for a cluster.
Movements = dict[str, dict[str, Movement] | None]

_HARM = {"covariates": "adjusting for it biases the estimate", "by": "its subgroups' effects are biased"}


def baseline_warnings(
    columns: Columns, spec: Spec, sample: Sample, all_rows: Sample, movements: Movements
) -> list[Note]:
    """Warn of each column in `covariates` or `by` that treatment may have changed.

    `sample` has the rows that are analysed, and `all_rows` those without an outcome too. Several outcomes share
    their `movements`, which the first of them fills in.
    """
    checked = checked_columns(columns, spec)
    given = sample.covariates[: len(sample.covariates) - len(spec.baseline)]  # those of `baseline=` come last
    items = {item.name: item for item in (*sample.groupings, *given) if item.name not in checked}
    if not movements:
        movements |= _all_moving(list(items.values()), sample, all_rows)
    notes = []
    for name, moving in movements.items():
        if moving is not None:
            roles = {"covariates": given, "by": sample.groupings}
            arguments = [role for role, own in roles.items() if name in [other.name for other in own]]
            notes += as_warnings(_doubts(items[name], arguments, moving, sample, spec), name)
    return notes


def _all_moving(items: list[Covariate], sample: Sample, all_rows: Sample) -> Movements:
    # What is fixed for a cluster cannot have changed.
    varying = [item for item in items if _varies_within_clusters(item.value, sample.cluster)]
    movements: Movements = dict.fromkeys(item.name for item in items)
    if not varying:
        return movements
    whole, level = Panel(sample.design, sample.design.observed), LEVEL / len(varying)
    for item in varying:
        moving = _moving(item, sample, whole, level)
        if moving and not all_rows.known.all():
            # If treatment only changes who has an outcome, the covariate is baseline, and adjusting for it helps.
            of_all = next(own for own in (*all_rows.covariates, *all_rows.groupings) if own.name == item.name)
            if not _moving(of_all, all_rows, Panel(all_rows.design, all_rows.design.observed), level):
                moving = {}
        movements[item.name] = moving
    return movements


def _doubts(item: Covariate, arguments: list[str], moving: dict[str, Movement], sample: Sample, spec: Spec) -> Doubts:
    column = f"{'covariate' if arguments[0] == 'covariates' else 'the subgroup column'} {item.name!r}"
    flags = " and ".join(f"{name}= (--{name})" for name in arguments)
    consequence = f"{_HARM[arguments[0]]}: take it out of {flags}."

    person, units = sample.person, "people"
    if person is None and sample.clusters_may_be_people and not is_aggregated(spec):
        person, units = sample.cluster, "clusters"
    changing = 0 if person is None else _count_changing(item.value, person)
    if person is not None and changing:
        yield (
            "changing_covariate",
            f"{column} changes over time within {changing:,} of {person.max() + 1:,} {units}, so it is not baseline. "
            f"If treatment can affect it, {consequence}",
        )
    is_followed = person is not None and 2 * (person.max() + 1) <= len(person)
    if (changing or not is_followed) and copies_outcome(item, sample):
        yield (
            "covariate_copies_outcome",
            f"{column} nearly is the outcome, and so moves with treatment if that does. Unless it was measured "
            f"before treatment could act, {consequence}",
        )
    elif moving:
        what = min(moving, key=lambda name: moving[name].p_value)
        yield (
            "covariate_moves",
            f"{column} moves with treatment: {what} {'rises' if moving[what].rises else 'falls'} once a cluster "
            f"starts, more than chance explains. If treatment changes it, or it marks another intervention, "
            f"{consequence}",
        )


def _varies_within_clusters(value: np.ndarray, cluster: np.ndarray) -> bool:
    """The rows are in the order of their clusters."""
    absent = np.isnan(value)
    differs = (value[1:] != value[:-1]) & ~(absent[1:] & absent[:-1])
    return bool((differs & (cluster[1:] == cluster[:-1])).any())


def _count_changing(value: np.ndarray, person: np.ndarray) -> int:
    """How many people have more than one value."""
    present = ~np.isnan(value)
    value, person = value[present], person[present]
    any_value = np.zeros(person.max() + 1)
    any_value[person] = value
    return len(np.unique(person[value != any_value[person]]))


def _moving(item: Covariate, sample: Sample, whole: Panel, level: float) -> dict[str, Movement]:
    """Those of a column's measures that follow the starts, with Bonferroni's correction."""
    movements = dict(_movements(item, sample, whole))
    return {what: found for what, found in movements.items() if found.p_value < level / len(movements)}


def _movements(item: Covariate, sample: Sample, whole: Panel) -> Iterator[tuple[str, Movement]]:
    """Test a number's mean, or the shares of a category's levels; and the share missing, which learners see too."""
    shape, absent = whole.observed.shape, np.isnan(item.value)

    def cell_sums(weight: np.ndarray) -> np.ndarray:
        return np.bincount(sample.cell, weight, whole.observed.size).reshape(shape)

    value, weight, size, panel = item.value, sample.people, sample.design.size, whole
    if absent.any():
        yield "the share of gaps", whole.movement(sample.cell_means(absent)[whole.observed])
        value, weight = np.where(absent, 0, value), np.where(absent, 0, weight)
        size = cell_sums(weight)
        if not np.array_equal(size > 0, whole.observed):
            panel = Panel(sample.design, size > 0)

    def movement(measure: np.ndarray) -> Movement:
        return panel.movement(cell_sums(measure * weight)[panel.observed] / size[panel.observed])

    if item.levels is None:
        # From its lowest value, so that a constant leaves no rounding error to test.
        yield "its mean", movement(value - np.fmin.reduce(item.value))
        return
    common = np.argsort(-np.bincount(value.astype(int), weight), kind="stable")[:LEVELS_TESTED]
    for level in [1] if len(item.levels) == 2 else common:
        label = repr(item.levels[level]) if len(item.levels) <= MANY_LEVELS else f"its level number {level + 1}"
        yield f"the share of {label}", movement(value == level)

"""Check the roles of the columns, and what is left of a trial once rows have been left out."""

import numpy as np

from swtorch._utils.limits import MAX_LEVELS
from swtorch._utils.words import count, listing
from swtorch.errors import DataError, DesignError
from swtorch.notes import Ids, Note, info
from swtorch.trial.design import Design
from swtorch.trial.reading.columns import Columns
from swtorch.trial.reading.covariates import FEW_LEVELS
from swtorch.trial.sample import Sample
from swtorch.trial.spec import BESIDE_OUTCOME, Spec

SINGLE_ROLES = ("outcome", "cluster", "period", "treatment", "start", "received", *BESIDE_OUTCOME)
FREE_TEXT = (
    "If it is an id or free text, leave it out; otherwise group its levels. Or, to learn from it, name free text in "
    "text= (--text), and an id that recurs, such as a doctor's, in categorical= (--categorical) too."
)


def check_roles(columns: Columns, spec: Spec) -> None:
    """Refuse a column that is given two roles. Only a size or a denominator may be a covariate too."""
    if spec.competing and spec.time is None:
        raise DataError(f"competing= names events that end follow-up, so {spec.outcome!r} needs time= (--time).")
    named = [(role, getattr(spec, role)) for role in SINGLE_ROLES if getattr(spec, role) is not None]
    named += [("covariate", name) for name in spec.covariates] + [("text", name) for name in spec.text]
    taken: dict[str, str] = {}
    for role, name in named:
        found = str(columns(name, role).name)
        earlier = taken.get(found)
        taken[found] = role
        if earlier is None or (role == "covariate" and earlier in ("denominator", "size")):
            continue
        if earlier == role:
            raise DataError(f"Column {found!r} is named twice among the {'texts' if role == 'text' else 'covariates'}.")
        hint = " To adjust for its value before the first start, use baseline=." if earlier == "outcome" else ""
        raise DataError(f"Column {found!r} cannot be both the {earlier} and the {role}.{hint}")
    for name in spec.by:
        found = str(columns(name, "subgroup").name)
        if taken.get(found) in ("outcome", "cluster", "period", "treatment", "start", "received", "text", "time"):
            raise DataError(f"Column {found!r} is the {taken[found]}, so it cannot form subgroups.")
    for name in spec.baseline:
        found = str(columns(name, "baseline").name)
        if taken.get(found) in ("treatment", "start"):
            raise DataError(f"Column {found!r} cannot be both the {taken[found]} and a baseline covariate.")


def check_clusters(design: Design, all_clusters: list[str], notes: list[Note]) -> None:
    """Refuse a single cluster, and note those that are lost or hardly seen."""
    if len(design.clusters) < len(all_clusters):
        lost = sorted(set(all_clusters) - set(design.clusters))
        notes.append(info("lost_clusters", f"No row is left of {count(len(lost), 'cluster')}", Ids(lost), "."))
    if len(design.clusters) == 1:
        raise DesignError(f"A trial needs several clusters, but the only one with outcomes is {design.clusters[0]!r}.")
    periods_seen = design.observed.sum(1)
    once = [design.clusters[index] for index in np.flatnonzero(periods_seen == 1)]
    if once and np.median(periods_seen) >= 3:
        notes.append(
            info(
                "seen_once",
                f"Seen in one period only: {count(len(once), 'cluster')}",
                Ids(once),
                ". Check that no label is a misspelling of another.",
            )
        )


def check_starts(design: Design, part_way: int, notes: list[Note]) -> None:
    """Refuse a design with no treatment contrast, and note what is unusual in one that does."""
    if len(np.unique(design.start)) == 1:
        when = "are never treated" if np.isinf(design.start[0]) else "start together"
        mixed = (
            f" That is without the periods in which {count(part_way, 'cluster')} had both treated and untreated rows. "
            "If people were randomized, give their id as cluster=."
        )
        raise DesignError(
            f"All {len(design.clusters):,} clusters {when}, so treatment is confounded with period: "
            f"the effect cannot be told from the passing of time.{mixed * bool(part_way)}"
        )
    if never := np.isinf(design.start).sum():
        notes.append(info("never_treated", f"Never treated, and so a control throughout: {count(never, 'cluster')}."))
    sequences = np.bincount(design.group_stratum)
    if idle := [design.strata[index] for index in np.flatnonzero(sequences == 1)]:
        message = f"A stratum with a single sequence carries no information on the effect: {listing(idle)}."
        notes.append(info("idle_strata", message))


def covariate_notes(sample: Sample) -> list[Note]:
    """Say how the covariates were understood."""
    notes = []
    categories = [f"{item.name!r} ({len(item.levels)} levels)" for item in sample.covariates if item.levels]
    if categories:
        notes.append(info("categories", f"Categorical covariates: {', '.join(categories)}."))
    for item in sample.covariates:
        absent = np.isnan(item.value)
        if absent.all() or (not absent.any() and np.ptp(item.value) == 0):
            state = "empty" if absent.all() else "constant"
            notes.append(info("idle_covariate", f"Covariate {item.name!r} is {state}, so it adjusts nothing."))
            continue
        if absent.any():
            notes.append(
                info(
                    "missing_covariate",
                    f"Covariate {item.name!r} is missing in {absent.sum():,} of {len(absent):,} rows. They are kept, "
                    "filled from the training folds and marked with an indicator.",
                )
            )
    for column in sample.unstructured:
        absent = column.absent
        if np.ptp(column.code) == 0:
            state = "empty" if absent.all() else "constant"
            notes.append(
                info("idle_covariate", f"The {column.kind} {column.name!r} is {state}, so it adjusts nothing.")
            )
        elif absent.any():
            gaps = f"{absent.sum():,} of {len(absent):,} rows"
            message = f"The {column.kind} {column.name!r} is missing in {gaps}. They are kept."
            notes.append(info("missing_covariate", message))
    return notes


def refuse_free_text(sample: Sample, vouched_for: set[str]) -> None:
    """Refuse a category with very many levels, or in which most people have their own, unless the user means it."""
    for item in (*sample.covariates, *sample.groupings):
        if len(item.levels or ()) <= FEW_LEVELS or item.name in vouched_for:
            continue
        if len(item.levels or ()) > MAX_LEVELS:
            raise DataError(
                f"A covariate is taken for a category with up to {MAX_LEVELS:,} levels, but {item.name!r} has "
                f"{len(item.levels or ()):,}. {FREE_TEXT}"
            )
        present = ~np.isnan(item.value)
        level = item.value[present].astype(int)
        if sample.person is not None:  # a person's rows count once
            level = np.unique(sample.person[present] * MAX_LEVELS + level) % MAX_LEVELS
        lone = np.count_nonzero(np.bincount(level) == 1)
        if lone > max(FEW_LEVELS, len(level) / 2):
            raise DataError(
                f"The levels of a categorical covariate must recur, but {item.name!r} has "
                f"{len(item.levels or ()):,}, of which {lone:,} occur once. {FREE_TEXT}"
            )

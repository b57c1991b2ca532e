"""What the results of several outcomes hold together, behind their public class. A single result has this form too."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from swtorch._utils.warning_filters import keeping_filters
from swtorch.notes import Note, merged, prefixed
from swtorch.options import HOUSEKEEPING
from swtorch.results.description import Description
from swtorch.results.record import Record
from swtorch.results.variants import MAIN, Headline, Variant
from swtorch.trial.flow import Flow
from swtorch.trial.several import not_estimated

APART = "apart_instead"  # the code of the note on outcomes that could not be read together
Adjustment = Literal["none", "largest t", "permutation", "Holm"]


@dataclass(frozen=True, eq=False)
class Entry:
    """One outcome."""

    name: str
    label: str
    is_primary: bool
    record: Record | None  # None if it could not be estimated
    failure: str = ""  # which then says why


@dataclass(frozen=True, eq=False)
class Joint:
    """What allows for their number. Each array has a place for every outcome, with NaN where there is nothing."""

    correlation: np.ndarray  # (outcomes, outcomes) of the headlines
    p_adjusted: np.ndarray  # (outcomes,)
    limits: np.ndarray  # (outcomes, 2) which hold together in a family, with the largest float for an unbounded side
    adjustments: list[Adjustment]  # of the primary outcomes, and of the secondary ones


@dataclass(frozen=True, eq=False)
class OutcomesRecord:
    """Several results from one trial."""

    entries: tuple[Entry, ...]
    trial: dict[str, Any]  # the arguments of `Trial`
    options: dict[str, Any]  # those of the fit, as they were given
    flow: Flow  # of the rows that have any outcome
    own_notes: tuple[Note, ...]  # those that belong to no outcome
    describe: Callable[[], Description]
    find_joint: Callable[[], Joint]
    variants: tuple[Variant, ...] = ()

    @classmethod
    def of_one(cls, record: Record) -> "OutcomesRecord":
        method = record.method
        entry = Entry(str(method.trial["outcome"]), method.outcome, True, record)
        describe, joint = partial(getattr, record, "description"), partial(_alone, record)
        return cls((entry,), method.trial, method.options, method.flow, (), describe, joint, record.variants)

    @cached_property
    def description(self) -> Description:
        return self.describe()

    @cached_property
    @keeping_filters
    def joint(self) -> Joint:
        return self.find_joint()

    @property
    def records(self) -> dict[str, Record]:
        """Of the outcomes that were estimated, under their labels, with the primary ones first."""
        return {own.label: own.record for own in self.in_order if own.record}

    @property
    def in_order(self) -> list[Entry]:
        """The primary outcomes, and then the others."""
        return sorted(self.entries, key=lambda own: not own.is_primary)

    @property
    def first(self) -> Record:
        """It stands for all in what they share."""
        return next(iter(self.records.values()))

    @property
    def are_several(self) -> bool:
        return len(self.entries) > 1

    @property
    def are_apart(self) -> bool:
        """Whether each outcome was read alone, so that the flow and the description are those of one of them."""
        return any(note.code == APART for note in self.own_notes)

    @property
    def notes(self) -> tuple[Note, ...]:
        """A note that not all outcomes have begins with those that do."""
        failures = [not_estimated(own.label, own.failure) for own in self.entries if own.record is None]
        return (*failures, *merged({label: own.notes for label, own in self.records.items()}), *self.own_notes)

    @property
    def coprimary_p_value(self) -> float:
        """The largest unadjusted one of the primary outcomes; NaN if any has none."""
        found = [own.record.headline.p_value if own.record else np.nan for own in self.entries if own.is_primary]
        return float(np.max(found)) if found else np.nan

    @property
    def headlines(self) -> list[Headline]:
        """Of the outcomes that were estimated, with the primary ones first."""
        return [_headline(own, own.record) for own in self.in_order if own.record]

    def as_variants(self, others: Mapping[str, "OutcomesRecord"]) -> tuple[Variant, ...]:
        """Its own variants, with these after them or in place of any of the same name."""
        found = {variant.name: variant for variant in self.variants}
        for name, other in others.items():
            if not isinstance(name, str) or name.strip() in ("", MAIN):
                raise ValueError(f"Each variant needs a name of its own, which is some text, not {name!r}.")
            warnings = self._new_warnings(other)
            notes = tuple(prefixed(f"{name}: ", note) for note in warnings)
            names = {own.label: own.name for own in self.entries}
            headlines = [replace(own, outcome=names.get(own.label, own.outcome)) for own in other.headlines]
            if not self.are_several and not other.are_several:  # it may have another definition of the outcome
                headlines = [replace(headlines[0], outcome=self.entries[0].name)]
            found[name] = Variant(name, _changes(self, other), headlines, notes)
        return tuple(found.values())

    def _new_warnings(self, other: "OutcomesRecord") -> list[Note]:
        """Those of a variant, but for the kinds that the same outcome has here too, if with other numbers."""
        new: dict[str, list[Note]] = {}
        for label, record in other.records.items():
            known = {note.code for note in self.records.get(label, self.first).notes}
            new[label] = [note for note in record.notes if note.level == "warning" and note.code not in known]
        failed = [own for own in other.entries if own.record is None]
        failures = [not_estimated(own.label, own.failure) for own in failed]
        return [*(note for note in failures if note not in self.notes), *merged(new)]


def bounded(limits: Any) -> np.ndarray:
    """Limits as JSON can hold them."""
    return np.clip(limits, -sys.float_info.max, sys.float_info.max)


def unbounded(limits: Any) -> np.ndarray:
    """The reverse of `bounded`."""
    limits = np.asarray(limits, dtype=float)
    return np.where(np.abs(limits) == sys.float_info.max, np.copysign(np.inf, limits), limits)


def _alone(record: Record) -> Joint:
    headline = record.headline
    numbers = np.array([headline.p_value]), bounded([headline.conf_int()])
    return Joint(np.ones((1, 1)), *numbers, ["none", "none"])


def _headline(entry: Entry, record: Record) -> Headline:
    own, method = record.headline, record.method
    low, high = bounded(own.conf_int()).tolist()
    return Headline(
        outcome=entry.name,
        label=entry.label,
        scale=method.scale,
        measure=method.measure,
        level=method.level,
        estimate=own.estimate,
        std_error=own.std_error,
        conf_low=low,
        conf_high=high,
        p_value=own.p_value,
        clusters=len(record.design.clusters),
        rows=method.n_rows,
    )


def _changes(main: OutcomesRecord, other: OutcomesRecord) -> dict[str, Any]:
    before, after = _arguments(main), _arguments(other)
    changes = {name: after.get(name) for name in before | after if before.get(name) != after.get(name)}
    if labels := _chosen_outcomes(main, other):
        changes["outcome"] = labels
    digests = [[record.method.data_sha256 for record in own.records.values()] for own in (main, other)]
    return changes or ({} if digests[0] == digests[1] else {"data": "another table"})


def _chosen_outcomes(main: OutcomesRecord, other: OutcomesRecord) -> list[str]:
    """The labels of a variant's outcomes, if it only picks some of the main ones."""
    labels = [own.label for own in other.entries]
    return labels if set(labels) < {own.label for own in main.entries} else []


def _arguments(record: OutcomesRecord) -> dict[str, Any]:
    method = record.first.method
    given = {**method.source, **record.trial, **record.options, **method.randomizing}
    return {name: value for name, value in given.items() if name not in (*HOUSEKEEPING, "sha256")}

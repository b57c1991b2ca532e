"""The kinds of outcome: what each is called, which scales it allows, and what in it counts as an event."""

import math
from abc import ABC, abstractmethod

import numpy as np

from swtorch._utils.words import listing
from swtorch.effects.identification import Effects
from swtorch.effects.scales import DIFFERENCE, ODDS, Boundary, Scale
from swtorch.errors import DataError, DesignError
from swtorch.notes import Note, info
from swtorch.trial.sample import Sample
from swtorch.trial.spec import Spec

# If control should have had this many events, their absence has a chance below 0.001, and is evidence in itself.
EXPECTED_EVENTS = 7
ROUNDING = 1e-12  # events for each person


class OutcomeKind(ABC):
    """What an analysis needs to know of an outcome, beside its numbers."""

    name: str
    mean_name: str  # what its mean is called
    unit: str = "person"  # what counts equally under the individual estimand
    is_continuous = False  # if not, a report gives both a difference and a ratio, and no effect can be the same for all
    in_percent = False  # how its means are printed
    value_name: str  # what one value is called

    @abstractmethod
    def describes(self, sample: Sample) -> bool:
        """Whether this is the sample's kind, if none before it in `KINDS` is."""

    @abstractmethod
    def event_counts(self, sample: Sample, scale: Scale) -> dict[str, np.ndarray]:
        """(clusters, periods) What can be counted in each cell, under its name."""

    @abstractmethod
    def summary(self, sample: Sample, spec: Spec) -> str:
        """The outcomes in a line, for `swtorch check`."""

    def measure(self, scale: Scale) -> str:
        """What its effect is called, such as "risk ratio"."""
        return scale.measure(self.mean_name)

    def departures(self, sample: Sample) -> list[np.ndarray]:
        """(clusters, periods) For each end of the outcome's range, how many outcomes in each cell leave it."""
        return list(self.event_counts(sample, DIFFERENCE).values())

    def mean_limits(self, sample: Sample) -> tuple[float, float]:
        """Between which a mean must lie."""
        if sample.outcome.min() < 0:
            return -math.inf, math.inf
        return 0.0, 1.0 if sample.outcome.max() <= 1 else math.inf

    def validate(self, sample: Sample, scale: Scale) -> None:  # noqa: B027  every scale may suit a kind
        """Refuse a scale on which such outcomes cannot be compared."""

    def notes(self, scale: Scale) -> list[Note]:
        """What a reader must know of its effect on this scale."""
        return []


class Rate(OutcomeKind):
    """Counts of events in some person-time."""

    name = mean_name = "rate"
    unit, value_name = "unit of person-time", "count"

    def describes(self, sample: Sample) -> bool:
        return sample.rows_are == "rates"

    def summary(self, sample: Sample, spec: Spec) -> str:
        rate, time = _mean(sample), sample.people.sum() * sample.time_unit
        return f"{rate * time:,.0f} events in {time:,.6g} of {spec.person_time}, a rate of {rate:.4g}"

    def event_counts(self, sample: Sample, scale: Scale) -> dict[str, np.ndarray]:
        return {"events": sample.cell_totals()[1] * sample.time_unit}

    def mean_limits(self, sample: Sample) -> tuple[float, float]:
        return 0.0, math.inf

    def validate(self, sample: Sample, scale: Scale) -> None:
        if scale is ODDS:
            raise _no_odds("is a rate")

    def notes(self, scale: Scale) -> list[Note]:
        message = "A rate ratio is a hazard ratio only if the hazard is constant over each person's follow-up."
        return [info("rate_ratio", message)] if scale.is_ratio else []


class Binary(OutcomeKind):
    """0s and 1s, or counts of them with a denominator."""

    name, mean_name, value_name = "binary", "risk", "binary outcome"
    in_percent = True

    def describes(self, sample: Sample) -> bool:
        return sample.is_binary

    def summary(self, sample: Sample, spec: Spec) -> str:
        return f"binary, {_mean(sample):.1%} are 1"

    def event_counts(self, sample: Sample, scale: Scale) -> dict[str, np.ndarray]:
        people, events = sample.cell_totals()
        return {"events": events, "non-events": people - events}


class Number(OutcomeKind):
    """Any other numbers, or their means."""

    name, mean_name, value_name = "number", "mean", "number"
    is_continuous = True

    def describes(self, sample: Sample) -> bool:
        return True

    def summary(self, sample: Sample, spec: Spec) -> str:
        return f"mean {_mean(sample):.4g}, from {sample.outcome.min():.4g} to {sample.outcome.max():.4g}"

    def event_counts(self, sample: Sample, scale: Scale) -> dict[str, np.ndarray]:
        if scale.is_ratio and sample.rows_are == "people":
            return {"events": sample.cell_means(sample.outcome > 0) * sample.design.size}
        return {}

    def departures(self, sample: Sample) -> list[np.ndarray]:
        """The ends are the trial's lowest and highest outcome, and a departure counts as a share of that range."""
        low, high = np.nanmin(sample.outcome), np.nanmax(sample.outcome)
        people, total = sample.cell_totals()
        return [np.abs(total - extreme * people) / (high - low or 1) for extreme in (low, high)]

    def validate(self, sample: Sample, scale: Scale) -> None:
        if not scale.is_ratio:
            return
        low, high = np.nanmin(sample.outcome), np.nanmax(sample.outcome)
        are_proportions = sample.rows_are == "means" and 0 <= low <= high <= 1
        if scale is ODDS and not are_proportions:
            others = sample.outcome[sample.known & (sample.outcome != 0) & (sample.outcome != 1)]
            raise _no_odds(f"has the value {others[0]:g}")
        if low < 0:
            _require_positive_means(sample, low)


KINDS: dict[str, OutcomeKind] = {kind.name: kind for kind in (Rate(), Binary(), Number())}


def kind_of(sample: Sample) -> OutcomeKind:
    """The first kind that describes the sample's outcome."""
    return next(kind for kind in KINDS.values() if kind.describes(sample))


def _mean(sample: Sample) -> float:
    return float(np.average(sample.outcome, weights=sample.people))


def _no_odds(what: str) -> DataError:
    return DataError(
        f"scale='odds' needs a binary outcome, or counts of one with denominator=, but the outcome {what}. "
        "scale='ratio' compares means and rates."
    )


def _require_positive_means(sample: Sample, lowest: float) -> None:
    """Some outcomes may be negative, as refunds among revenues are, if each period's means are not."""
    people = np.bincount(sample.arm, sample.people * sample.known)
    mean = np.bincount(sample.arm, sample.people * np.nan_to_num(sample.outcome)) / np.where(people > 0, people, 1)
    if mean.min() < 0:
        period, treated = divmod(int(mean.argmin()), 2)
        raise DataError(
            f"scale='ratio' needs positive means. Outcomes are usually not negative, but one is {lowest:g}, and the "
            f"mean under {'treatment' if treated else 'control'} in period {sample.design.period_names[period]!r} "
            f"is {mean.min():.3g}. Use scale='difference'."
        )


def informative_cells(sample: Sample, scale: Scale) -> np.ndarray:
    """(clusters, periods) Those of the periods, within strata, whose outcomes are not all at a boundary."""
    design = sample.design
    informative = design.observed.copy()
    for boundary in scale.boundaries:
        informative &= design.period_means(_leaves(sample, boundary), design.observed)[design.stratum] > 0
    return informative


def require_events(sample: Sample, scale: Scale, effects: Effects) -> None:
    """Refuse separation: an effect that would be infinite on the link's scale."""
    for boundary in scale.boundaries:
        none = effects.per_condition(_leaves(sample, boundary)) == 0
        none_in_control, none_in_terms = none[0], none[1:]
        names = effects.names[effects.throughout(none_in_terms)].tolist()
        if none_in_control:
            where, advice = "control", ""
        elif names:
            where = listing(names, 4) if effects.structure.axes else "treatment"
            advice = "" if none_in_terms.all() else " effect='spline' or 'delayed' pools durations."
        else:
            continue
        raise DesignError(
            f"There are {boundary.lack} under {where}, in the periods that allow a comparison, so the ratio would be 0 "
            f"or infinite. Use scale='difference' and the randomization test.{advice}"
        )


def eventless_terms(sample: Sample, effects: Effects) -> np.ndarray:
    """(terms,) Those under which every outcome is at one end of its range; all, if control is so."""
    people = effects.per_condition(sample.cell_totals()[0])
    eventless = np.zeros(len(effects.terms), dtype=bool)
    for table in kind_of(sample).departures(sample):
        events = effects.per_condition(table)
        none = events <= ROUNDING * people
        expected_in_control = events.sum() * people[0] / people.sum()
        eventless |= effects.throughout(none[1:]) | (none[0] and expected_in_control < EXPECTED_EVENTS)
    return eventless


def _leaves(sample: Sample, boundary: Boundary) -> np.ndarray:
    """(clusters, periods) Whether a cell has any outcome on the inner side of a boundary."""
    return sample.cell_means(boundary.inward * (sample.outcome - boundary.value) > 0) > 0

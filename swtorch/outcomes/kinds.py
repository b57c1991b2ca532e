"""The kinds of outcome: what each is called, which scales it allows, and what in it counts as an event."""

import math

import numpy as np

from swtorch.effects.scales import HAZARD, ODDS, RESTRICTED_MEAN, WIN, Scale
from swtorch.errors import DataError
from swtorch.notes import Note, info
from swtorch.outcomes.kind import OutcomeKind
from swtorch.outcomes.survival import RestrictedMeanTime, RiskByHorizon, TimeToEvent
from swtorch.trial.sample import Sample
from swtorch.trial.spec import Spec


class Rate(OutcomeKind):
    """Counts of events in some person-time."""

    name = mean_name = "rate"
    unit, value_name = "unit of person-time", "count"
    observed_as = "rate"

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

    def notes(self, sample: Sample, scale: Scale) -> list[Note]:
        message = "A rate ratio is a hazard ratio only if the hazard is constant over each person's follow-up."
        return [info("rate_ratio", message)] if scale.is_ratio else []


class Binary(OutcomeKind):
    """0s and 1s, or counts of them with a denominator."""

    name, mean_name, value_name = "binary", "risk", "binary outcome"
    in_percent, observed_as = True, "n/N"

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
    is_continuous, observed_as = True, "mean"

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
        if scale.is_linear:
            return
        low, high = np.nanmin(sample.outcome), np.nanmax(sample.outcome)
        are_proportions = sample.rows_are == "means" and 0 <= low <= high <= 1
        if scale is ODDS and not are_proportions:
            others = sample.outcome[sample.known & (sample.outcome != 0) & (sample.outcome != 1)]
            raise _no_odds(f"has the value {others[0]:g}")
        if low < 0:
            _require_positive_means(sample, low)


class Ordinal(OutcomeKind):
    """Labels in an order, or any outcome of which only the order is used."""

    name, mean_name, value_name = "ordinal", "win odds", "ordinal outcome"
    observed_as = "median"

    def describes(self, sample: Sample) -> bool:
        return sample.order is not None and not sample.order.are_numbers

    def summary(self, sample: Sample, spec: Spec) -> str:
        assert sample.order is not None
        labels = sample.order.labels
        return f"ordinal, with {len(labels)} levels from {labels[0]!r} to {labels[-1]!r}"

    def usual_scale(self, horizon: float | None) -> Scale:
        return WIN

    def notes(self, sample: Sample, scale: Scale) -> list[Note]:
        message = "The effect is win odds, since labels have no difference in means."
        return [info("usual_scale", message)] if self.describes(sample) else []

    def event_counts(self, sample: Sample, scale: Scale) -> dict[str, np.ndarray]:
        outcome, size = sample.as_recorded.outcome, sample.design.size
        ends = {"outcomes above the lowest": outcome.min(), "outcomes below the highest": outcome.max()}
        return {name: sample.cell_means(outcome != end) * size for name, end in ends.items()}

    def validate(self, sample: Sample, scale: Scale) -> None:
        if scale is not WIN:
            raise DataError(
                f"An ordinal outcome's labels have no mean, so it takes scale='win', and not {scale.name!r}. For the "
                "share with some of its labels, name those with event= (--event) in place of an order."
            )


_ALL = TimeToEvent(), RiskByHorizon(), RestrictedMeanTime(), Ordinal(), Rate(), Binary(), Number()
KINDS: dict[str, OutcomeKind] = {kind.name: kind for kind in _ALL}


def kind_of(sample: Sample) -> OutcomeKind:
    """That of the sample's derived numbers, or else the first that describes its outcome."""
    if sample.derived:
        return KINDS[sample.derived.kind]
    return next(kind for kind in KINDS.values() if kind.describes(sample))


def reported_kind(read: Sample, analysed: Sample) -> OutcomeKind:
    """That of any derived numbers, or else of the outcome as it was read, whichever rows the analysis took."""
    return kind_of(analysed if analysed.derived else read)


def validate_scale(sample: Sample, scale: Scale) -> None:
    """Refuse a scale on which the outcomes that were read cannot be compared."""
    if scale in (HAZARD, RESTRICTED_MEAN) and sample.times is None:
        raise DataError(f"scale={scale.name!r} is for a time to event, so the outcome needs time= (--time).")
    if scale is WIN and sample.rows_are != "people":
        raise DataError(f"scale='win' compares people in pairs, so it needs a row for each, and not {sample.rows_are}.")
    kind_of(sample).validate(sample, scale)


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

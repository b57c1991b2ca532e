"""What a trial's report describes before it compares: the flow, the baseline, and the observed outcomes."""

from dataclasses import dataclass, replace
from math import nan

import numpy as np
import pandas as pd

from swtorch.outcomes.follow_up import FollowUp
from swtorch.outcomes.kinds import kind_of
from swtorch.trial.build import TrialData
from swtorch.trial.derived import Order
from swtorch.trial.sample import Sample
from swtorch.trial.tables import characteristics, participants


@dataclass(frozen=True)
class Observed:
    """The outcomes under one condition."""

    n: float  # people, or for a rate their person-time
    mean: float = nan  # NaN for so few people that it would come close to their own data
    sd: float = nan  # NaN unless each row is one person
    quartiles: tuple[str, ...] = ()  # of an outcome whose order alone is used
    follow_up: float = nan  # for a time to event, the mean time at risk
    competing: float = nan  # and the competing events

    @property
    def total(self) -> float:
        """For a risk or a rate, the events."""
        return self.n * self.mean


def observed(sample: Sample, rows: np.ndarray | bool = True) -> list[Observed]:
    """Under control and under treatment, in all rows with an outcome or in a (rows,) mask."""
    found, treated, is_ranked = [], sample.treated, kind_of(sample).observed_as == "median"
    follow_up = FollowUp.as_analysed(sample) if sample.times else None
    outcome = follow_up.event if follow_up else sample.as_recorded.outcome
    for side in (~treated, treated):
        chosen = side & sample.counted & rows
        value, weight = outcome[chosen], sample.people[chosen]
        people = weight.sum() if sample.rows_are in ("counts", "means") else len(value)
        is_described = people >= characteristics.FEWEST_DESCRIBED
        mean = float(np.average(value, weights=weight)) if is_described else nan
        sd = float(value.std(ddof=1)) if is_described and sample.rows_are == "people" else nan
        quartiles = _quartiles(value, sample.order) if is_ranked and is_described else ()
        moments = (nan, nan) if sample.order and not sample.order.are_numbers else (mean, sd)
        own = Observed(float(weight.sum() * sample.time_unit), *moments, quartiles)
        if follow_up and is_described:
            competing = float((follow_up.ended & ~follow_up.event)[chosen].sum())
            own = replace(own, follow_up=float(follow_up.time[chosen].mean()), competing=competing)
        found.append(own)
    return found


def _quartiles(value: np.ndarray, order: Order | None) -> tuple[str, ...]:
    found = np.quantile(order.places(value) if order else value, [0.25, 0.5, 0.75], method="inverted_cdf")
    return tuple(order.labels[own] if order else f"{own:,.6g}" for own in found)


@dataclass(frozen=True, eq=False)
class Description:
    """Of the rows that have an outcome; in a trial with several, of those that have any."""

    unit: str  # what the tables of characteristics count, in the plural
    n_individuals: int | None  # in a cohort
    periods: list[str]  # of the whole calendar
    sequences: pd.DataFrame
    flow: pd.DataFrame
    baseline: pd.DataFrame
    baseline_by_sequence: pd.DataFrame
    clusters: pd.DataFrame  # their own characteristics
    adherence: pd.DataFrame | None = None

    @classmethod
    def of(cls, data: TrialData) -> "Description":
        person = data.sample.person
        return cls(
            unit=characteristics.counted_unit(data.sample),
            n_individuals=None if person is None else int(person.max()) + 1,
            periods=list(participants.roster_of(data).design.period_names),
            sequences=participants.sequences(data),
            flow=participants.flow(data),
            baseline=characteristics.by_condition(data),
            baseline_by_sequence=characteristics.by_sequence(data),
            clusters=characteristics.of_clusters(data),
            adherence=participants.adherence(data.sample),
        )

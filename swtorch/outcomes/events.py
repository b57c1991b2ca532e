"""The guards for few events: periods that say nothing of a ratio, and effects without a finite value or a variance."""

import numpy as np

from swtorch._utils.words import listing
from swtorch.effects.identification import Effects
from swtorch.effects.scales import Boundary, Scale
from swtorch.errors import DesignError
from swtorch.outcomes.kinds import kind_of
from swtorch.trial.sample import Sample

# If control should have had this many events, their absence has a chance below 0.001, and is evidence in itself.
EXPECTED_EVENTS = 7
ROUNDING = 1e-12  # events for each person


def informative_cells(sample: Sample, scale: Scale) -> np.ndarray:
    """(clusters, periods) Those of the periods, within strata, whose outcomes are not all at a boundary."""
    design = sample.design
    informative = sample.usable.copy()
    for boundary in scale.boundaries:
        informative &= design.period_means(_leaves(sample, boundary), design.observed)[design.stratum] > 0
    return informative


def require_events(sample: Sample, scale: Scale, effects: Effects, instead: str = "scale='difference'") -> None:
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
            f"or infinite. Use {instead} and the randomization test.{advice}"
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

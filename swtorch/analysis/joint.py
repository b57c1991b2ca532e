"""The joint inference of several outcomes. The primary ones are one family of tests, and the secondary ones another."""

from collections.abc import Sequence

import numpy as np

from swtorch.inference.multiplicity import LargestT, holm, permutation_step_down
from swtorch.notes import warnings_sent_to
from swtorch.results.record import Record
from swtorch.results.several import Adjustment, Entry, Joint, bounded


def joint_inference(entries: Sequence[Entry]) -> Joint:
    """An outcome without a p-value cannot be rejected, and so does not count."""
    records = {place: own.record for place, own in enumerate(entries) if own.record}
    tested = {place: own for place, own in records.items() if np.isfinite(own.headline.p_value)}
    correlation = np.full((len(entries), len(entries)), np.nan)
    if tested:
        correlation[np.ix_(list(tested), list(tested))] = _correlation(list(tested.values()))
    p_adjusted, pointwise, adjustments = *np.full((2, len(entries)), np.nan), list[Adjustment]()
    for is_primary in (True, False):
        family = [place for place in tested if entries[place].is_primary == is_primary]
        family.sort(key=lambda place: tested[place].headline.p_value)
        members = [tested[place] for place in family]
        p_adjusted[family], pointwise[family], adjustment = _adjust(members, correlation[np.ix_(family, family)])
        adjustments.append(adjustment)
    limits = np.full((len(entries), 2), np.nan)
    with warnings_sent_to(lambda note: None):  # an unbounded limit speaks for itself
        for place, record in tested.items():
            limits[place] = record.headline.conf_int(float(pointwise[place]))
    return Joint(correlation, p_adjusted, bounded(limits), adjustments)


def _common_scores(records: list[Record]) -> np.ndarray | None:
    """(outcomes, 1 + allocations) None unless all were tested against the same allocations."""
    scores = [own.scores for own in records if own.scores]
    if len(scores) < len(records) or len({own.allocations for own in scores}) > 1:
        return None
    return np.array([own.values for own in scores])


def _correlation(records: list[Record]) -> np.ndarray:
    """Of the scores over the allocations, or else of the clusters' influences."""
    scores = _common_scores(records)
    if scores is None:
        first, *others = (own.estimates.only_headline(str(place)) for place, own in enumerate(records))
        influence = first.stack(*others).influence
        assert influence is not None
        found = influence.correlation()
    else:
        unit = scores[:, 1:] / np.linalg.norm(scores[:, 1:], axis=1, keepdims=True).clip(min=np.finfo(float).tiny)
        found = unit @ unit.T
    found = np.nan_to_num(found)
    np.fill_diagonal(found, 1)
    return found


def _adjust(family: list[Record], correlation: np.ndarray) -> tuple[np.ndarray, float, Adjustment]:
    """The adjusted p-values of a family whose own ascend, the level of its simultaneous intervals, and the method."""
    p_values = np.array([own.headline.p_value for own in family])
    level = family[0].method.level if family else np.nan
    if len(family) < 2:
        return p_values, level, "none"
    largest, scores = LargestT(correlation, min(own.headline.df for own in family)), _common_scores(family)
    if scores is not None:
        assert family[0].randomized is not None
        adjusted = permutation_step_down(scores, family[0].randomized.test.exact)
        return adjusted, largest.pointwise_level(level), "permutation"
    if any(own.scores for own in family):  # the outcomes lie in different clusters
        return holm(p_values), 1 - (1 - level) / len(family), "Holm"
    return largest.step_down(p_values), largest.pointwise_level(level), "largest t"

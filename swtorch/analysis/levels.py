"""An effect for each level of a category, from one set of predictions.

Each level has its own equations, with its own period levels and covariance. Their clusters' influences, side by side,
give the joint covariance, whether the levels share clusters or part them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from swtorch._utils.limits import MAX_SUBGROUPS
from swtorch._utils.words import count, listing
from swtorch.analysis import cautions
from swtorch.analysis.predictions import Predictions
from swtorch.analysis.settle import solve
from swtorch.equations import correlation
from swtorch.errors import DataError
from swtorch.notes import Note, info, prefixed, warning
from swtorch.options import Options
from swtorch.results.inference import Contrast, Test, hotelling
from swtorch.results.subgroups import SubgroupsRecord
from swtorch.trial.build import TrialData
from swtorch.trial.design import Design
from swtorch.trial.reading.covariates import Covariate

FEWEST_CLUSTERS = 4  # with fewer, a standard error is mostly noise


@dataclass(frozen=True, eq=False)
class _Level:
    """What one level gave. The arrays are None if it has no standard error."""

    headline: Contrast
    clusters: int
    notes: list[Note]
    terms: tuple[str, ...] = ()  # by name, since a subgroup numbers its own periods
    influence: np.ndarray | None = None  # (repeats, versions, all clusters)
    splits: np.ndarray | None = None  # (repeats,) coefficients


def each_grouping(data: TrialData, predictions: Predictions, options: Options) -> list[SubgroupsRecord]:
    """Those that the trial names with `by`."""
    return [by_level(data, predictions, options, grouping) for grouping in predictions.sample.groupings]


def vet_grouping(grouping: Covariate) -> None:
    """Refuse a column with one value, or with so many that it is no category."""
    levels = len(grouping.levels or ())
    if not 2 <= levels <= MAX_SUBGROUPS:
        advice = " Group them into a new column." if levels > 2 else ""
        raise DataError(
            f"Subgroups need a column with 2 to {MAX_SUBGROUPS} values, but {grouping.name!r} has {levels:,} in the "
            f"rows analysed.{advice}"
        )


def by_level(data: TrialData, predictions: Predictions, options: Options, grouping: Covariate) -> SubgroupsRecord:
    """`grouping` is a category over the rows of the predictions."""
    vet_grouping(grouping)
    names = list(grouping.levels or ())
    masks = [grouping.value == code for code in range(len(names))]
    levels = [_level(predictions, options, rows, name) for rows, name in zip(masks, names, strict=True)]
    vcov = _joint_covariance(levels)
    interaction = _interaction(levels, vcov, f"the effect does not vary with {grouping.name}")

    notes = [note for level in levels for note in level.notes]
    if gaps := int(np.isnan(grouping.value).sum()):
        notes.append(info("no_subgroup", f"Left out {count(gaps, 'row')} without a value of {grouping.name!r}."))
    if len({level.terms for level in levels if level.influence is not None}) > 1:
        message = "the subgroups identify different effects, so their headlines are means over different things."
        notes.append(warning("subgroups_differ_in_terms", message))
    tested = [name for name, level in zip(names, levels, strict=True) if level.influence is not None]
    if interaction is None:
        notes.append(info("no_interaction_test", "Too few subgroups or clusters are left to test the interaction."))
    elif len(tested) < len(names):
        notes.append(info("partial_interaction_test", f"The interaction test compares only {listing(tested, 8)}."))
    return SubgroupsRecord(
        by=str(grouping.name),
        outcome=str(data.spec.outcome),
        outcome_kind=data.sample.kind,
        levels=names,
        headlines=[level.headline for level in levels],
        clusters=[level.clusters for level in levels],
        rows=[int((rows & predictions.sample.known).sum()) for rows in masks],
        vcov=vcov,
        interaction=interaction,
        notes=tuple(notes),
    )


def _level(predictions: Predictions, options: Options, rows: np.ndarray, name: str) -> _Level:
    own, members = predictions.subset(rows), np.unique(predictions.sample.cluster[rows])

    def without_interval(cause: str, estimate: float = np.nan) -> _Level:
        note = warning("subgroup_without_interval", f"subgroup {name!r} gets no interval. {cause}")
        return _Level(Contrast(estimate, np.nan, np.nan, options.scale), len(members), [note])

    too_few = f"It has {count(len(members), 'cluster')}, and needs {FEWEST_CLUSTERS}."
    try:
        if not own.sample.known.any():
            return without_interval("It has no outcomes.")
        model, estimates, choice_notes = solve(own, _for_periods(options, predictions.sample.design, own.sample.design))
    except ValueError as error:  # what suits the whole trial need not suit a part
        return without_interval(too_few if len(members) < FEWEST_CLUSTERS else str(error))
    headline = estimates.inference.headline()
    alarms = cautions.alarms(own.sample, model, estimates)
    alarms += [note for note in choice_notes if note.code == "independence_instead"]
    if len(members) < FEWEST_CLUSTERS:
        return without_interval(too_few, headline.estimate)
    if np.isnan(headline.std_error) or not estimates.converged:
        causes = [note.without_ids.removeprefix("Warning: ") for note in alarms]
        return without_interval(" ".join(cause[0].upper() + cause[1:] for cause in causes), headline.estimate)

    influence = np.zeros((*estimates.influence.shape[:2], len(predictions.sample.design.clusters)))
    influence[:, :, members[model.clusters]] = estimates.influence
    notes = [prefixed(f"Subgroup {name!r}: ", note) for note in alarms]
    return _Level(
        headline, len(members), notes, tuple(model.term_names), influence, np.array(estimates.split_estimates)
    )


def _for_periods(options: Options, whole: Design, part: Design) -> Options:
    """The options, with any basis of the user's own cut down to the periods of a part of the trial."""
    wanted, kept = correlation.parse(options.correlation), np.isin(whole.time, part.time)
    if kept.all() or isinstance(wanted, str) or all(isinstance(spec, str) for spec in wanted):
        return options
    bases = [spec if isinstance(spec, str) else spec.matrix[np.ix_(kept, kept)] for spec in wanted]
    return options.updated({"correlation": bases})


def _joint_covariance(levels: list[_Level]) -> np.ndarray:
    """(levels, levels) The correlations come from the influences, and each level keeps its own standard error."""
    usable = [index for index, level in enumerate(levels) if level.influence is not None]
    stacked = []
    for level in levels:
        if level.influence is not None and level.splits is not None:
            repeats, between = len(level.splits), level.splits - level.splits.mean()
            within = level.influence.mean(1).ravel() / np.sqrt(repeats)
            both = np.concatenate([within, between / np.sqrt(max(repeats * (repeats - 1), 1))])
            stacked.append(both * level.headline.std_error / np.linalg.norm(both))
    vcov = np.full((len(levels), len(levels)), np.nan)
    if stacked:
        vcov[np.ix_(usable, usable)] = np.array(stacked) @ np.array(stacked).T
    return vcov


def _interaction(levels: list[_Level], vcov: np.ndarray, null: str) -> Test | None:
    """Welch's analysis of variance if no two levels share a cluster, and otherwise Hotelling's test."""
    usable = np.flatnonzero(~np.isnan(vcov.diagonal()))
    if len(usable) < 2:
        return None
    value = np.array([levels[index].headline.coefficient for index in usable])
    df = np.array([levels[index].headline.df for index in usable])
    involved = [level.influence.any((0, 1)) for level in levels if level.influence is not None]
    vcov = vcov[np.ix_(usable, usable)]
    share_clusters = np.sum(involved, axis=0).max() > 1
    if not share_clusters:
        return _welch(value, vcov.diagonal(), df, null)
    contrasts = np.diff(np.eye(len(usable)), axis=0)
    return hotelling(contrasts @ value, contrasts @ vcov @ contrasts.T, float(df.min()), null)


def _welch(value: np.ndarray, variance: np.ndarray, df: np.ndarray, null: str) -> Test:
    """Whether independent estimates differ, when their variances are themselves estimated. Each is (levels,)."""
    k, weight = len(value), 1 / variance
    mean_square = weight @ (value - np.average(value, weights=weight)) ** 2 / (k - 1)
    weight_noise = ((1 - weight / weight.sum()) ** 2 / df).sum() / (k**2 - 1)
    statistic = float(mean_square / (1 + 2 * (k - 2) * weight_noise))
    denominator_df = float(1 / (3 * weight_noise))
    p_value = float(special.fdtrc(k - 1, denominator_df, statistic))
    return Test(null, statistic, k - 1, denominator_df, p_value)

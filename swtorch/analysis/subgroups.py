"""An effect for each level of a category, from one set of predictions.

Each level has its own equations, with its own period intercepts and covariance. Their stacked influences give the joint
covariance, whether the levels share clusters or part them.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from swtorch._utils.words import count, listing, suggest
from swtorch.analysis.exposure import exposure_notes
from swtorch.analysis.specification import specify_equations, specify_first_step
from swtorch.diagnostics import cautions
from swtorch.equations import correlation
from swtorch.errors import DataError
from swtorch.notes import WARNING, Note, info, prefixed, raise_warnings, warning
from swtorch.nuisance.predictions import Predictions
from swtorch.options import Options
from swtorch.outcomes.kinds import reported_kind
from swtorch.results.description import observed
from swtorch.results.estimates import Estimates
from swtorch.results.inference import Contrast, Test
from swtorch.results.subgroups import Subgroups, SubgroupsRecord
from swtorch.trial.build import TrialData
from swtorch.trial.design import Design
from swtorch.trial.reading.covariates import Covariate, as_category, validate_grouping
from swtorch.trial.sample import Sample
from swtorch.trial.trial import Trial, data_of

FEWEST_CLUSTERS = 4  # with fewer, a standard error is mostly noise


@dataclass(frozen=True, eq=False)
class _Level:
    """What one level gave."""

    name: str
    headline: Contrast
    clusters: int
    notes: list[Note]
    estimates: Estimates | None = None  # None if it has no standard error


def subgroups(trial: Trial, by: str, **options: Any) -> Subgroups:
    """Estimate the effect in each level of a baseline category, and test whether they differ.

    The learner is cross-fitted once, on everyone. The category may describe clusters or people.

    Parameters
    ----------
    trial : Trial
        The data.
    by : str
        One of the trial's covariates, its stratum, or a column that it names with `by`. A number counts as a category.
    **options
        Those of `fit`, apart from `margin` and the three of the randomization test.

    Returns
    -------
    Subgroups
        Each level's headline effect, their joint covariance and the test of interaction.

    Examples
    --------
    >>> import swtorch as sw
    >>> found = sw.subgroups(sw.simulation.Wedge().draw().trial, by="x2", learner="linear")
    >>> list(found.tidy()["subgroup"]), found.interaction.p_value > 0.05
    (['0', '1'], True)
    """
    settings, data = Options().updated(options), data_of(trial)
    if settings.margin is not None:
        raise ValueError("margin= is for the headline of fit. Subgroups are not tested for non-inferiority.")
    settings = settings.on_scale_of(data)
    specification = specify_first_step(data, settings)
    sample = specification.sample
    grouping = _grouping(data, sample, by)
    validate_grouping(grouping)
    if all(item.name != grouping.name for item in sample.groupings):  # the models of missing outcomes need it
        specification = replace(specification, sample=replace(sample, groupings=(*sample.groupings, grouping)))
    record = _by_level(data, specification.predict(), settings, grouping)
    record = replace(record, notes=(*exposure_notes(specification.data or data, settings), *record.notes))
    raise_warnings(record.notes)
    return Subgroups(record)


def _grouping(data: TrialData, sample: Sample, by: str) -> Covariate:
    design, known = sample.design, [*sample.groupings, *sample.covariates]
    if len(data.spec.strata) == 1:
        known.append(Covariate(str(data.spec.strata[0]), design.stratum[sample.cluster].astype(float), design.strata))
    matches = [item for item in known if item.name == str(by)]
    matches += [item for item in known if item.name.casefold() == str(by).casefold()]  # as Trial finds its columns
    if matches:
        return as_category(matches[0])
    if str(by) in [item.name for item in sample.unstructured]:
        raise DataError(f"Subgroups need a category, but {by!r} holds text or vectors.")
    raise DataError(
        f"The trial did not keep a column {by!r}. Name it among the covariates, or with Trial(by=...). "
        + suggest(str(by), [item.name for item in known])
    )


def each_grouping(data: TrialData, predictions: Predictions, options: Options) -> list[SubgroupsRecord]:
    """Those that the trial names with `by`."""
    return [_by_level(data, predictions, options, grouping) for grouping in predictions.sample.groupings]


def _by_level(data: TrialData, predictions: Predictions, options: Options, grouping: Covariate) -> SubgroupsRecord:
    """`grouping` is a category over the rows of the predictions."""
    validate_grouping(grouping)
    names = list(grouping.levels or ())
    masks = [grouping.value == code for code in range(len(names))]
    levels = [_level(predictions, options, rows, name) for rows, name in zip(masks, names, strict=True)]
    fitted = {level.name: level.estimates for level in levels if level.estimates}
    headlines = [estimates.only_headline(name) for name, estimates in fitted.items()]
    vcov, interaction = np.full((len(levels), len(levels)), np.nan), None
    if headlines:
        joint, has_error = headlines[0].stack(*headlines[1:]), [level.estimates is not None for level in levels]
        vcov[np.ix_(has_error, has_error)] = joint.vcov
        interaction = _interaction(headlines, joint, f"the effect does not vary with {grouping.name}")

    notes = [note for level in levels for note in level.notes]
    if options.inference != "robust":
        notes.append(
            info("robust_instead", "The subgroups' intervals are cluster-robust, and not from permuted starts.")
        )
    if gaps := int(np.isnan(grouping.value).sum()):
        notes.append(info("no_subgroup", f"Left out {count(gaps, 'row')} without a value of {grouping.name!r}."))
    if len({estimates.terms for estimates in fitted.values()}) > 1:
        message = "the subgroups identify different effects, so their headlines are means over different things."
        notes.append(warning("subgroups_differ_in_terms", message))
    if interaction is None:
        notes.append(info("no_interaction_test", "Too few subgroups or clusters are left to test the interaction."))
    elif len(fitted) < len(names):
        notes.append(
            info("partial_interaction_test", f"The interaction test compares only {listing(list(fitted), 8)}.")
        )
    return SubgroupsRecord(
        by=str(grouping.name),
        outcome=data.label,
        outcome_kind=reported_kind(data.sample, predictions.sample).name,
        levels=names,
        headlines=[level.headline for level in levels],
        clusters=[level.clusters for level in levels],
        rows=[int((rows & predictions.sample.counted).sum()) for rows in masks],
        vcov=vcov,
        interaction=interaction,
        notes=tuple(notes),
        observed=[observed(predictions.sample, rows) for rows in masks],
        by_label=data.labels.get(grouping.name),
    )


def _level(predictions: Predictions, options: Options, rows: np.ndarray, name: str) -> _Level:
    own = predictions.subset(rows)
    clusters = len(own.sample.design.clusters)

    def without_interval(cause: str, estimate: float = np.nan) -> _Level:
        note = warning("subgroup_without_interval", f"subgroup {name!r} gets no interval. {cause}")
        return _Level(name, Contrast(estimate, np.nan, np.nan, options.scale, options.level), clusters, [note])

    too_few = f"It has {count(clusters, 'cluster')}, and needs {FEWEST_CLUSTERS}."
    if not own.sample.known.any():
        return without_interval("It has no outcomes.")
    try:
        own_options = _for_periods(options, predictions.sample.design, own.sample.design)
        specification = specify_equations(own.sample, own_options)
        own = replace(own, sample=specification.sample)  # any derived numbers are the level's own
        solved = specification.solve(own)
    except ValueError as error:  # what suits the whole trial need not suit a part
        return without_interval(too_few if clusters < FEWEST_CLUSTERS else str(error))
    headline = solved.estimates.headline()
    alarms = cautions.alarms(own.sample, solved)
    alarms += [note for note in solved.notes if note.code in ("independence_instead", "unbounded_interval")]
    alarms += [note for note in specification.notes if note.code.endswith("_follow_up") and note.level == "warning"]
    if clusters < FEWEST_CLUSTERS:
        return without_interval(too_few, headline.estimate)
    if np.isnan(headline.std_error) or not solved.converged:
        causes = [note.without_ids.removeprefix(WARNING) for note in alarms]
        return without_interval(" ".join(cause[0].upper() + cause[1:] for cause in causes), headline.estimate)
    notes = [prefixed(f"Subgroup {name!r}: ", note) for note in alarms]
    return _Level(name, headline, clusters, notes, solved.estimates)


def _for_periods(options: Options, whole: Design, part: Design) -> Options:
    """The options, with any basis of the user's own cut down to the periods of a part of the trial."""
    wanted, kept = correlation.parse(options.correlation), np.isin(whole.time, part.time)
    if kept.all() or isinstance(wanted, str) or all(isinstance(spec, str) for spec in wanted):
        return options
    bases = [spec if isinstance(spec, str) else spec.matrix[np.ix_(kept, kept)] for spec in wanted]
    return options.updated({"correlation": bases})


def _interaction(levels: list[Estimates], joint: Estimates, null: str) -> Test | None:
    """Welch's analysis of variance if no two levels share a cluster, and otherwise Hotelling's test."""
    if len(levels) < 2:
        return None
    assert joint.influence is not None
    df = np.array([level.headline().df for level in levels])
    share_clusters = joint.influence.values.any((0, 1)).sum(1).max() > 1
    if not share_clusters:
        return _welch(joint.beta, joint.vcov.diagonal(), df, null)
    return joint.joint_test(np.diff(np.eye(len(levels)), axis=0), float(df.min()), null)


def _welch(value: np.ndarray, variance: np.ndarray, df: np.ndarray, null: str) -> Test:
    """Whether independent estimates differ, when their variances are themselves estimated. Each is (levels,)."""
    k, weight = len(value), 1 / variance
    mean_square = weight @ (value - np.average(value, weights=weight)) ** 2 / (k - 1)
    weight_noise = ((1 - weight / weight.sum()) ** 2 / df).sum() / (k**2 - 1)
    statistic = float(mean_square / (1 + 2 * (k - 2) * weight_noise))
    denominator_df = float(1 / (3 * weight_noise))
    p_value = float(special.fdtrc(k - 1, denominator_df, statistic))
    return Test(null, statistic, k - 1, denominator_df, p_value)

"""Refuse whatever can be refused before a long wait, and not after it."""

import numpy as np

from swtorch._utils.devices import resolve_device
from swtorch.analysis import events
from swtorch.analysis.missing import rows_to_analyse
from swtorch.analysis.model import EffectModel
from swtorch.effects.identification import identify, require_effects
from swtorch.effects.scales import ODDS, SCALES, Scale
from swtorch.equations import correlation
from swtorch.errors import DataError, DesignError
from swtorch.nuisance.learners import is_named, make_learner
from swtorch.nuisance.setup import Setup, set_up
from swtorch.options import SINGLE_BASIS_CORRECTIONS, Options
from swtorch.trial.build import TrialData
from swtorch.trial.sample import Sample


def vet_options(options: Options) -> None:
    """What is wrong for any trial: unknown learners, bases and devices, and options that exclude each other."""
    if not is_named(options.learner, "auto"):
        make_learner(options.learner)
    _vet_equations(options, n_periods=None)


def vet_model(sample: Sample, options: Options) -> EffectModel:
    """The model that the options describe, if this trial can estimate it."""
    design, scale = sample.design, SCALES[options.scale]
    wanted = _vet_equations(options, len(design.periods))
    if not isinstance(wanted, str) and "individual" in wanted and not sample.clusters_may_be_people:
        if sample.person is None:
            raise DesignError("The basis 'individual' follows people over time, so the trial needs individual=.")
        if sample.rows_are == "rates":
            raise DesignError("The basis 'individual' counts each row once, so it cannot go with person_time=.")
    effects = require_effects(design, options.structure)
    if not scale.is_ratio:
        return EffectModel(design, effects, options)

    vet_outcome(sample, scale)
    telling = events.telling_cells(sample, scale)
    if not identify(design, options.structure, telling).terms:
        raise DesignError("No period with both treated and control clusters has events to compare, as a ratio needs.")
    model = EffectModel(design, require_effects(design, options.structure, telling), options)
    events.require_events(sample, model)
    return model


def vet_outcome(sample: Sample, scale: Scale) -> None:
    """A ratio needs positive means. Odds need 0 and 1, or counts or proportions of those."""
    low, high = np.nanmin(sample.outcome), np.nanmax(sample.outcome)
    proportions = sample.rows_are == "means" and 0 <= low <= high <= 1
    if scale is ODDS and sample.kind != "binary" and not proportions:
        other = sample.outcome[sample.known & (sample.outcome != 0) & (sample.outcome != 1)]
        what = "is a rate" if sample.kind == "rate" else f"has the value {other[0]:g}"
        raise DataError(
            f"scale='odds' needs a binary outcome, or counts of one with denominator=, but the outcome {what}. "
            "scale='ratio' compares means and rates."
        )
    if low < 0:
        _require_positive_means(sample, low)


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


def vet_analysis(data: TrialData, options: Options) -> Setup:
    """How this trial would be cross-fitted, if both steps of the analysis can run."""
    return vet_sample(rows_to_analyse(data, options), options)


def vet_sample(sample: Sample, options: Options) -> Setup:
    """The same, given the rows to analyse."""
    vet_model(sample, options)
    return set_up(sample, options)


def _vet_equations(options: Options, n_periods: int | None) -> correlation.Wanted:
    resolve_device(options.device)
    wanted = correlation.parse(options.correlation, n_periods)
    is_qif = wanted == "bic" if isinstance(wanted, str) else len(wanted) > 1
    if options.correction in SINGLE_BASIS_CORRECTIONS and is_qif:
        raise DesignError(
            f"correction={options.correction!r} is defined for a single basis, such as 'mixed'. A QIF takes 'md'."
        )
    if SCALES[options.scale].is_ratio and not options.center:
        raise DesignError(f"scale={options.scale!r} needs each period's level, so it cannot go with center=False.")
    return wanted

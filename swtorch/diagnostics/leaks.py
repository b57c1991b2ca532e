"""Signs that predictions which the user supplied were fitted to the outcomes that they predict.

Text that was written after treatment could act leaves the same sign.
"""

import shlex
from dataclasses import replace

import numpy as np
from scipy import special

from swtorch._utils.words import listing
from swtorch.effects.identification import identify
from swtorch.effects.structures import CONSTANT
from swtorch.equations.correlation import automatic_covariance
from swtorch.errors import DesignError
from swtorch.inference.model import Model
from swtorch.notes import Note, info, warning
from swtorch.nuisance.predictions import Predictions
from swtorch.options import Options
from swtorch.trial.build import TrialData
from swtorch.trial.sample import Sample
from swtorch.trial.tidying.spellings import fold

LEVEL = 0.002  # of each of the three tests, so that together they raise few false alarms
TOO_ALIKE = 0.5  # the F statistic of the clusters' residuals, which is 1 or more for honest predictions
EXPLAINED = 0.6  # of the variance of the clusters' levels
NEGLIGIBLE = 0.01  # of the outcome's standard deviation


def leak_notes(sample: Sample, prediction: np.ndarray, options: Options) -> list[Note]:
    """The rule for (rows,) predictions of one's own, and a warning if they seem to break it."""
    rule = info(
        "out_of_fold",
        "Supplied predictions must be out of fold by cluster: no model may have seen the outcomes of a cluster that "
        "it predicts, or else the estimate is biased towards no effect.",
    )
    if not sample.known.all():
        sample, prediction = sample.subset(sample.known), prediction[sample.known]
    if _explain_levels(sample, prediction):
        sign = "explain the clusters' own levels too well"
    elif _move_with_treatment(sample, prediction, options):
        sign = "move with treatment"
    else:
        return [rule]
    message = (
        f"the supplied predictions {sign}, as predictions made in sample do. They then take the effect away with "
        "them. Predict each cluster from the other clusters and from baseline covariates alone, as crossfit does."
    )
    return [warning("in_sample_predictions", message), rule]


def text_notes(data: TrialData, predictions: Predictions, options: Options) -> list[Note]:
    """A warning if predictions from text or vectors move with treatment. Those of baseline columns cannot."""
    checked = {fold(str(name)) for name in data.spec.as_written}
    names = [item.name for item in predictions.sample.unstructured if fold(item.name) not in checked]
    training = predictions.training
    if not names or training is None or training.setup.learner.name == "none":
        return []
    # With `debias` alone do the folds share a level, which could otherwise pass for an effect.
    if not training.options.debias or not _move_with_treatment(
        predictions.completed, np.mean(predictions.columns, 0), options
    ):
        return []
    has_gaps = data.incomplete is not None and predictions.completion is None
    cause = " Treatment may have changed who has an outcome." if has_gaps else ""
    message = (
        f"the predictions move with treatment, more than chance explains.{cause} If {listing(names)} was recorded "
        "after treatment could act, as a discharge note is, adjusting for it takes the effect away: leave it out. "
        f"If it is baseline, say so with --as-written {shlex.quote(','.join(names))}."
    )
    return [warning("predictions_move", message)]


def _explain_levels(sample: Sample, prediction: np.ndarray) -> bool:
    """Whether the clusters' residuals are more alike than sampling allows, or are small copies of the predictions."""
    design = sample.design
    outcome, predicted = (value - sample.period_means(value) for value in (sample.outcome, prediction))
    size, clusters = design.size.sum(1), len(design.clusters)
    df, df_within = clusters - len(design.strata), len(outcome) - clusters - len(design.periods)
    level, predicted_level = (
        np.bincount(sample.cluster, value * sample.people) / size for value in (outcome, predicted)
    )
    left = level - predicted_level
    squares, predicted_squares, squares_left = (size @ value**2 for value in (level, predicted_level, left))
    if df < 2 or not predicted_squares > 0 or squares_left > (1 - EXPLAINED) * squares:
        return False

    squares_within = sample.people @ (outcome - predicted - left[sample.cluster]) ** 2
    # Predictions without the periods' trend leave their residuals alike only before those are centred by period.
    raw = np.bincount(sample.cluster, (sample.outcome - prediction) * sample.people) / size
    squares_between = min(squares_left, size @ (raw - np.average(raw, weights=size)) ** 2)
    if squares_between <= 1e-20 * squares:
        return True
    if df_within > 0 and squares_within > 0:
        statistic = (squares_between / df) / (squares_within / df_within)
        if statistic < TOO_ALIKE and special.fdtr(df, df_within, statistic) < LEVEL:
            return True
    correlation = size @ (left * predicted_level) / np.sqrt(squares_left * predicted_squares)
    t = correlation * np.sqrt((df - 1) / max(1 - correlation**2, 1e-12))
    return bool(special.stdtr(df - 1, -t) < LEVEL and correlation**2 > EXPLAINED)


def _move_with_treatment(sample: Sample, prediction: np.ndarray, options: Options) -> bool:
    """Whether treatment has an effect on the predictions, which it cannot have on those from baseline covariates."""
    design, scale = sample.design, NEGLIGIBLE * sample.outcome.std()
    model = Model(identify(design, CONSTANT), Options(device=options.device), (automatic_covariance(design.size),))
    if (
        not model.effects.terms
        or model.effects.residual_df < 1
        or (prediction - sample.period_means(prediction)).std() < scale
    ):
        return False
    as_outcome = replace(sample, outcome=prediction, rows_are="people" if sample.rows_are == "people" else "means")
    try:
        with model.threads():
            found = model.solve(as_outcome, [np.zeros(len(prediction))])
    except DesignError:
        return False
    effect = found.estimates.headline()
    return bool(effect.p_value < LEVEL and abs(effect.estimate) > scale)

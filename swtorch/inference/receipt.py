"""The effect of receiving the treatment: with assignment as the instrument, or as it was received."""

from dataclasses import replace

import numpy as np

from swtorch.equations.estimator import Fit
from swtorch.equations.moments import Moments
from swtorch.equations.solvers import solve
from swtorch.errors import DesignError
from swtorch.inference.model import INDEPENDENCE, Model, Solved
from swtorch.inference.variances import CR0
from swtorch.notes import warning
from swtorch.nuisance.predictions import Predictions
from swtorch.options import Options
from swtorch.results.estimates import Estimates, Influence
from swtorch.results.inference import Compliance, Contrast, Denominator
from swtorch.trial.sample import Sample

NO_UPTAKE = 1e-9


def goes_by_receipt(sample: Sample, options: Options) -> bool:
    """Whether the effect is that of each row's receipt, and not of the design's own conditions."""
    return options.exposure != "assigned" and sample.received is not None


def solve_exposure(model: Model, predictions: Predictions) -> Solved:
    """The effects of whichever exposure the options name."""
    if not goes_by_receipt(predictions.sample, model.options):
        return model.solve(predictions.completed, predictions.columns)
    return (_complier if model.options.exposure == "complier" else _as_received)(model, predictions)


def with_receipt(predictions: Predictions, effect: float) -> Predictions:
    """Those that count this effect of each row's receipt, so that their residuals are without it."""
    columns = [own + effect * left for own, left in zip(predictions.columns, predictions.receipt_left, strict=True)]
    return replace(predictions, columns=columns)


def _complier(model: Model, predictions: Predictions) -> Solved:
    """Assignment's effect on the outcome over that on receipt.

    Both have the same weights, from the covariance of what a first estimate of the effect leaves.
    """
    plain = replace(model, bases=INDEPENDENCE, variance=CR0)
    first_guess = _ratio(*_both(plain, predictions))
    left, uptake = _both(model, with_receipt(predictions, first_guess))
    step, share = _ratio(left, uptake), float(uptake.estimates.beta[0])
    # Each cluster's influence on the outcome less the effect of receipt, and on receipt, each over the uptake.
    both = Influence(
        left.influence.labels,
        left.influence.clusters,
        np.concatenate([left.influence.values, uptake.influence.values], 3),
        np.hstack([left.influence.splits, uptake.influence.splits]),
    )
    relative = both.combined(np.array([[1, 0], [-step, 1]]) / share)
    vcov, df, level = relative.covariance(), left.estimates.headline().df, model.options.level
    denominator = Denominator(float(vcov[1, 1]), float(vcov[0, 1]))
    estimates = _estimates(left.estimates, first_guess + step, relative.combined(np.eye(2, 1)))
    estimates = replace(estimates, denominator=denominator)

    std_errors = abs(share) * np.sqrt([np.array([1, estimates.beta[0]]) @ vcov @ [1, estimates.beta[0]], vcov[1, 1]])
    std_errors[estimates.unsupported.repeat(2)] = np.nan
    assigned, received = (
        Contrast(float(effect), float(error), df, level=level)
        for effect, error in zip(share * np.append(estimates.beta, 1), std_errors, strict=True)
    )
    notes = []
    if model.options.inference == "robust" and np.isinf(estimates.headline().conf_int()[1]):
        message = (
            f"the interval is unbounded, since the data do not establish that assignment changed receipt at all: it "
            f"did so by {100 * share:.0f} points, with a standard error of {100 * received.std_error:.0f}."
        )
        notes.append(warning("unbounded_interval", message))
    return replace(
        left, estimates=estimates, notes=tuple(notes), compliance=Compliance(assigned, received, denominator)
    )


def _both(model: Model, predictions: Predictions) -> tuple[Solved, Solved]:
    """Assignment's effect on the residuals, and with the same weights on those of receipt."""
    sample = predictions.sample
    fits, of_receipt = [model.fit(sample, column) for column in predictions.columns], []
    for fit, left in zip(fits, predictions.receipt_left, strict=True):
        cells = replace(fit.moments.cells, residual=model.cells(sample.cell_means(left)).residual)
        moments = Moments(cells, fit.moments.bases, center=True)
        of_receipt.append(Fit(moments, solve(moments), fit.covariance))
    return model.average(fits), model.average(of_receipt)


def _ratio(outcome: Solved, uptake: Solved) -> float:
    if abs(uptake.estimates.beta[0]) < NO_UPTAKE:
        raise DesignError("Assignment did not change who received the treatment, so it tells nothing of its effect.")
    return float(outcome.estimates.beta[0] / uptake.estimates.beta[0])


def _as_received(model: Model, predictions: Predictions) -> Solved:
    """Least squares of the outcome's residuals on those of receipt, within periods, and with each leverage undone."""
    sample, effects = predictions.sample, model.effects
    weight = sample.people * sample.from_cells(sample.design.per_person(model.estimand.cell_weights(model.design)))
    splits, influences = [], []
    for column, left in zip(predictions.columns, predictions.receipt_left, strict=True):
        outcome, received = (_centred(sample, own, weight) for own in (sample.outcome - column, left))
        information = sample.cluster_sums(weight * received**2)
        if not information.sum() > NO_UPTAKE * weight.sum():
            raise DesignError("Everyone in a period received the treatment alike, so nothing can be compared.")
        splits.append((weight * received) @ outcome / information.sum())
        scores = sample.cluster_sums(weight * received * (outcome - splits[-1] * received))
        others = information.sum() - information * (model.variance is not CR0)
        influences.append((scores / np.where(others > 0, others, np.nan))[effects.clusters])
    values = np.array(influences)[:, None, :, None]
    influence = Influence(model.design.clusters, effects.clusters, values, np.array(splits)[:, None])
    effect = float(np.mean(splits))
    left_over = model.solve(sample, with_receipt(predictions, effect).columns)
    return replace(left_over, estimates=_estimates(left_over.estimates, effect, influence))


def _centred(sample: Sample, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(rows,) Less their weighted mean in the period and stratum."""
    totals = np.bincount(sample.block, weight)
    return np.asarray(
        values - (np.bincount(sample.block, weight * values) / np.where(totals > 0, totals, 1))[sample.block]
    )


def _estimates(like: Estimates, effect: float, influence: Influence) -> Estimates:
    """Its repeats' coefficients keep their spread, about the effect."""
    influence = replace(influence, splits=influence.splits - influence.splits.mean() + effect)
    return replace(like, beta=np.array([effect]), vcov=influence.covariance(), influence=influence)

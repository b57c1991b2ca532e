"""The permuted score, from which `inference="randomization"` takes the headline's test and interval.

A supposed effect is taken out on the link's scale. The covariance and the period means are then fitted without
treatment, so nothing but the score's regressor depends on the starts.
"""

import math

import numpy as np

from swtorch.effects.identification import identify
from swtorch.effects.structures import CONSTANT
from swtorch.equations.estimator import Fit
from swtorch.equations.links import NoSolutionError
from swtorch.inference.model import Model, Solved
from swtorch.inference.randomization.permuted import PermutedScore, by_sequence, can_permute
from swtorch.inference.randomization.sharp_null import Refits, SharpNull, Shuffling
from swtorch.inference.randomization.weights import blind_covariance, score_variance
from swtorch.nuisance.predictions import Predictions
from swtorch.outcomes.events import informative_cells
from swtorch.trial.sample import Sample


class Score(SharpNull):
    """If the headline averages several effects, their contrasts are estimated under each hypothesis and taken out."""

    divides_ratios = False  # a small one would blow up the treated outcomes, and the predictions with them

    def __init__(self, sample: Sample, predictions: Predictions, solved: Solved, shuffling: Shuffling) -> None:
        model = solved.model
        super().__init__(sample, predictions, solved, shuffling)
        self.effects, self.beta = model.effects, solved.estimates.beta
        self.estimate = float(model.effects.headline @ self.beta)
        self.fit = solved.first
        if model.bases != (self.basis,):
            self.fit = Model(model.effects, model.options, (self.basis,)).fit(predictions.sample, predictions.mean)
        self.direction = headline_direction(model, self.fit)

        used = informative_cells(self.sample, self.scale) if len(shuffling.lags) else model.effects.used
        self.model = Model(identify(sample.design, CONSTANT, used), model.options, (self.basis,))
        standardise = needs_standardising(model) or len(shuffling.lags) > 0
        self.permutes = can_permute(sample.design, shuffling, standardise)
        self.exact &= self.permutes
        self.score = PermutedScore(
            model.effects, self.direction, self.model.effects, shuffling, standardise, self.permutes
        )

    def _refits(self, effect: float) -> Refits:
        design, sample, prediction = self.sample.design, self.supposed.at(effect), self.blind.prediction(effect)
        terms = self.beta + self.direction * (effect - self.estimate)
        table = by_sequence(self.effects, terms, design.group_start, design)
        table[np.isnan(table)] = effect
        with self.model.threads():
            try:
                cells = self.model.without_effects(sample, prediction, table)
            except NoSolutionError:  # with few events, adjustment can take a period's mean out of its range
                cells = self.model.without_effects(sample, np.zeros_like(prediction), table)
            return self.score.of(cells, blind_covariance(cells, self.basis))

    def first_guess(self) -> tuple[float, float]:
        with self.model.threads():
            return self.estimate, score_std_error(self.fit, self.score.standardise) / abs(self.supposed.uptake)

    def approximation(self) -> str | None:
        if not self.permutes:
            return "the trial is so large that the normal distribution stands in for its allocations"
        if self.effects.n_coefficients > 1:
            return "the contrasts between the effects were estimated and taken out, which the p-value rests on too"
        if not self.scale.is_linear:
            return "each supposed ratio is taken out of the periods' fitted means"
        return super().approximation()


def needs_standardising(model: Model) -> bool:
    """Whether the trial's own allocation may differ from the others in its information by more than chance."""
    return model.scale.is_ratio or model.effects.n_coefficients > 1 or not model.effects.used.all()


def headline_direction(model: Model, fit: Fit) -> np.ndarray:
    """(terms,) How the least-squares effects move when their headline is made to rise by 1."""
    weights = model.effects.headline_of_coefficients
    moves = fit.solution.bread.cpu().numpy() @ weights
    return model.effects.to_terms(moves / (weights @ moves))


def score_std_error(fit: Fit, standardise: bool) -> float:
    """The headline's standard error from the spread of its score over allocations, for a fit with a single basis."""
    moments, (basis,) = fit.moments, fit.moments.bases
    regressors = moments.h[0] if basis.is_precision else moments.x
    regressor = regressors @ (fit.solution.bread.T @ moments.cells.headline)
    variance = score_variance(basis.matrices, regressor, moments.residual(fit.solution.beta), standardise)
    return math.sqrt(max(variance, 0))

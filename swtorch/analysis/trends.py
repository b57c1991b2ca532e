"""Test whether a constant effect varies with duration or with period."""

import numpy as np

from swtorch.analysis.model import EffectModel, Estimates
from swtorch.analysis.predictions import Predictions
from swtorch.effects.identification import identify
from swtorch.effects.structures import BY_DURATION, BY_PERIOD, Structure
from swtorch.equations import correlation
from swtorch.errors import DesignError
from swtorch.results.inference import Test

CLUSTERS_PER_DEGREE, MAX_DEGREE = 8, 5  # of the polynomial that a test of the constant effect looks for


def structure_tests(predictions: Predictions, model: EffectModel, estimates: Estimates) -> dict[str, Test]:
    """Against an effect that varies with duration, and with period, where the design allows each."""
    basis = correlation.single_basis(estimates.bases)
    tests = {richer.name: _trend_test(predictions, model, richer, basis) for richer in (BY_DURATION, BY_PERIOD)}
    return {name: test for name, test in tests.items() if test}


def _trend_test(predictions: Predictions, constant: EffectModel, richer: Structure, basis: str) -> Test | None:
    """Test a richer structure's effects for a polynomial trend, of a degree that the clusters can support."""
    sample = predictions.completed
    effects = identify(sample.design, richer, constant.effects.used)
    (axis,) = richer.axes
    model = EffectModel(sample.design, effects, constant.options.updated({"center": True}))
    if len(effects.terms) < 2 or model.residual_df < 1:
        return None
    try:
        inference = model.solve(sample, [np.mean(predictions.columns, axis=0)], [basis], "md").inference
    except DesignError:  # some of its ratios have no events
        return None
    usable = np.flatnonzero(~inference.unsupported)
    degree = min(len(usable) - 1, max(1, len(model.clusters) // CLUSTERS_PER_DEGREE), MAX_DEGREE)
    if degree < 1:
        return None
    place = np.array([getattr(effects.terms[index], axis) for index in usable], dtype=float)
    polynomials = np.polynomial.legendre.legvander(2 * (place - place[0]) / np.ptp(place) - 1, degree)
    # Weighting by the number of cells keeps the sparse ends of the curve from dominating.
    cells = sample.design.per_group(effects.used)
    root = np.sqrt([cells[effects.term == index].sum() for index in usable])
    orthonormal = np.linalg.qr(polynomials * root[:, None])[0]
    contrasts = np.zeros((degree, len(inference.beta)))
    contrasts[:, usable] = orthonormal[:, 1:].T * root
    return inference.joint_test(contrasts, constant.residual_df, f"the effect does not vary with {axis}")

"""Limits on the harm that a learner can do: through stray covariate values, wild predictions, or poor ones."""
